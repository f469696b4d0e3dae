//! A household in a temporary folder, with a broker port and a web port of its own.

use std::path::PathBuf;
use std::process::Command;

use chrono::{Timelike, Utc};
use serde_json::Value;
use tempfile::TempDir;

use super::{Client, Finished, Mosquitto, Process, free_port, run, wattwhen};

pub struct Home {
    folder: TempDir,
    pub mqtt_port: u16,
    pub web_port: u16,
    /// A zone in which it was between 12:00 and 13:00 at the start, so that windows can be plain text.
    pub zone: String,
    mqtt_keys: String,
}

impl Home {
    /// On the built-in broker. See `configure` for `text`.
    pub fn new(text: &str) -> Self {
        let port = free_port();
        Self::with_broker(port, format!("listen = '127.0.0.1:{port}'"), text)
    }

    pub fn on(broker: &Mosquitto, text: &str) -> Self {
        Self::with_broker(broker.port, format!("host = '127.0.0.1'\nport = {}", broker.port), text)
    }

    fn with_broker(mqtt_port: u16, mqtt_keys: String, text: &str) -> Self {
        // These names count hours west of Greenwich.
        let zone = format!("Etc/GMT{:+}", Utc::now().hour() as i32 - 12);
        let home = Self { folder: TempDir::new().unwrap(), mqtt_port, web_port: free_port(), zone, mqtt_keys };
        home.configure(text);
        home
    }

    /// Writes the configuration. The zone and the addresses are added to `[home]`, `[mqtt]` and `[web]`, which
    /// `text` may have for further keys. With no `[tariff.import]`, the price is a flat 0.30.
    pub fn configure(&self, text: &str) {
        let mut text = text.to_owned();
        if !text.contains("[tariff.import]") && !text.contains("[tariff]") {
            text += "\n[tariff.import]\nsource = 'flat'\nprice = 0.3\n";
        }
        let own = [
            ("[home]", format!("timezone = '{}'", self.zone)),
            ("[mqtt]", self.mqtt_keys.clone()),
            ("[web]", format!("listen = '127.0.0.1:{}'", self.web_port)),
        ];
        for (table, keys) in own {
            let filled = format!("{table}\n{keys}");
            text = if text.contains(table) { text.replacen(table, &filled, 1) } else { format!("{text}\n{filled}\n") };
        }
        std::fs::write(self.config(), text).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn config(&self) -> PathBuf {
        self.path("home.toml")
    }

    /// The program with `arguments` and this home's `--config`.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = wattwhen();
        command.args(arguments).arg("--config").arg(self.config());
        command
    }

    /// The daemon, in the process of a shell that has run `prelude`.
    pub fn daemon_after(&self, prelude: &str) -> Command {
        let (mut shell, daemon) = (Command::new("/bin/sh"), self.command(&["run"]));
        shell.env_clear().args(["-c", &format!("{prelude}; exec \"$0\" \"$@\"")]);
        shell.arg(daemon.get_program()).args(daemon.get_args());
        shell
    }

    pub fn run(&self, arguments: &[&str]) -> Finished {
        run(&mut self.command(arguments))
    }

    /// Starts the daemon, and waits until it has a broker and a plan.
    pub fn start(&self) -> Process {
        let mut daemon = Process::start(&mut self.command(&["run"]));
        daemon.wait_for_log("connected to the broker");
        daemon.wait_for_log("planned:");
        daemon
    }

    pub fn client(&self) -> Client {
        Client::connect(self.mqtt_port)
    }

    pub fn ledger_total(&self) -> Value {
        self.run(&["ledger", "--json"]).json()["total"].take()
    }
}
