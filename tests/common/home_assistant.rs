//! A real Home Assistant of the test's own, with the made-up home of `tools/ha_serve.py`.

use std::io::{PipeWriter, Read, Write};
use std::net::TcpStream;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{PATIENCE, Process, free_port, run, shared, wait_for};

pub struct HomeAssistant {
    /// Such as `http://127.0.0.1:20123`.
    pub url: String,
    /// An administrator's.
    pub token: String,
    /// That of a second user, who is no administrator.
    pub person_token: String,
    pub version: String,
    port: u16,
    /// It runs until its standard input ends.
    running: Option<(Process, PipeWriter)>,
    folder: TempDir,
}

impl HomeAssistant {
    /// `arguments` are the script's, such as `["--days", "30", "--energy"]`. Returns once it is up.
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_in(TempDir::new().unwrap(), arguments)
    }

    /// With stand-ins for the integrations of these makes, as `tests/makes` describes them.
    pub fn with_makes(makes: &[&str]) -> Self {
        let (folder, mut install) = (TempDir::new().unwrap(), Command::new("python3"));
        install.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/makes/stand_in.py")).arg(folder.path()).args(makes);
        let platforms = run(&mut install).success();
        let server = Self::start_in(folder, &[]);
        for platform in platforms.split_whitespace() {
            server.rest(
                &server.token,
                "POST /api/config/config_entries/flow",
                &json!({"handler": platform}).to_string(),
            );
        }
        server
    }

    fn start_in(folder: TempDir, arguments: &[&str]) -> Self {
        let port = free_port();
        let [token, person_token, version] = Default::default();
        let url = format!("http://127.0.0.1:{port}");
        let mut server = Self { url, token, person_token, version, port, running: None, folder };
        let greeting = server.launch(arguments);
        [server.token, server.person_token, server.version] =
            ["token", "person_token", "version"].map(|key| greeting[key].as_str().unwrap().to_owned());
        server
    }

    fn launch(&mut self, arguments: &[&str]) -> Value {
        let mut command = Command::new(std::env::var_os("WATTWHEN_HA_PYTHON").expect("WATTWHEN_HA_PYTHON is not set"));
        command.arg(shared("tools/ha_serve.py")).args(arguments).args(["--port", &self.port.to_string()]);
        let (input, keep_alive) = std::io::pipe().unwrap();
        let mut process = Process::start_reading(command.arg("--dir").arg(self.folder.path()), input);
        let greeting = wait_for("Home Assistant to start", || {
            assert!(process.is_running(), "Home Assistant ended while starting");
            process.output().lines().find_map(|line| serde_json::from_str::<Value>(line).ok())
        });
        self.running = Some((process, keep_alive));
        greeting
    }

    pub fn stop(&mut self) {
        self.running.take().map(|(process, _keep_alive)| process.stop());
    }

    /// Also starts one that was stopped. The address, tokens and history stay, and the devices are as at first.
    pub fn restart(&mut self) {
        self.stop();
        self.launch(&[]);
    }

    /// The `[homeassistant]` table that reaches it.
    pub fn table(&self) -> String {
        format!("[homeassistant]\nurl = '{}'\ntoken = '{}'\n", self.url, self.token)
    }

    /// `action` is such as `switch.turn_on`, and `data` holds its `entity_id`.
    pub fn call(&self, action: &str, data: Value) {
        self.call_as(&self.token, action, data);
    }

    pub fn call_as_person(&self, action: &str, data: Value) {
        self.call_as(&self.person_token, action, data);
    }

    fn call_as(&self, token: &str, action: &str, data: Value) {
        self.rest(token, &format!("POST /api/services/{}", action.replace('.', "/")), &data.to_string());
    }

    /// Sets what a device of the made-up home reports.
    pub fn report(&self, entity: &str, value: impl Into<Value>) {
        self.call("testhome.set", json!({"entity_id": entity, "value": value.into()}));
    }

    /// With its `state`, `attributes` and `context`.
    pub fn entity(&self, entity: &str) -> Value {
        self.rest(&self.token, &format!("GET /api/states/{entity}"), "")
    }

    pub fn state(&self, entity: &str) -> String {
        self.entity(entity)["state"].as_str().unwrap().to_owned()
    }

    /// Makes or overwrites any entity. It has no device behind it, and is gone after a restart.
    pub fn post_state(&self, entity: &str, state: &str, attributes: Value) {
        let body = json!({"state": state, "attributes": attributes});
        self.rest(&self.token, &format!("POST /api/states/{entity}"), &body.to_string());
    }

    /// HTTP/1.0 keeps the reply in one piece.
    fn rest(&self, token: &str, request: &str, body: &str) -> Value {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let headers = format!("Host: 127.0.0.1\r\nAuthorization: Bearer {token}\r\nContent-Length: {}", body.len());
        stream.write_all(format!("{request} HTTP/1.0\r\n{headers}\r\n\r\n{body}").as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.split(' ').nth(1).is_some_and(|status| status.starts_with('2')), "{request}: {reply}");
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    }
}
