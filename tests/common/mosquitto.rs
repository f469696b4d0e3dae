//! A Mosquitto of the test's own.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

pub struct Mosquitto {
    pub port: u16,
    process: Option<Process>,
    folder: TempDir,
}

impl Mosquitto {
    pub fn start() -> Self {
        let mut broker = Self { port: free_port(), process: None, folder: TempDir::new().unwrap() };
        let settings = format!("listener {} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n", broker.port);
        std::fs::write(broker.folder.path().join("conf"), settings).unwrap();
        broker.resume();
        broker
    }

    /// As in a power cut: retained messages are lost, and no will is sent.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Starts it on the same port.
    pub fn resume(&mut self) {
        // Debian keeps it off an ordinary user's path.
        let program = ["/usr/sbin/mosquitto"].into_iter().find(|path| Path::new(path).exists()).unwrap_or("mosquitto");
        self.process = Some(Process::start(Command::new(program).arg("-c").arg(self.folder.path().join("conf"))));
        wait_until("Mosquitto to listen", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }
}
