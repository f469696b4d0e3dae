//! What the tests of the built program share. Everything listens on loopback, and ends when it is dropped.
//!
//! A test file declares it as `pub mod common;`, since none of them uses all of it.
#![cfg(test)]

pub mod family;
mod home;
mod home_assistant;
mod http;
pub mod loads;
mod mosquitto;
mod mqtt;
mod process;

use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub use home::Home;
pub use home_assistant::HomeAssistant;
pub use http::Server;
pub use mosquitto::Mosquitto;
pub use mqtt::{Client, Heard};
pub use process::{Finished, Process, run, wattwhen};

/// Long enough for an unoptimised build on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Asks until there is an answer, and fails the test when none comes.
#[track_caller]
pub fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let (deadline, mut pause) = (Instant::now() + PATIENCE, Duration::from_millis(2));
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(200));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A port that stays free while its server is down. It lies below those that the system gives to clients,
/// and the UDP port of the same number is held to keep other tests off it.
pub fn free_port() -> u16 {
    static HELD: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let claim = |port| {
        let claim = UdpSocket::bind(("127.0.0.1", port)).ok()?;
        TcpListener::bind(("127.0.0.1", port)).ok()?;
        HELD.lock().unwrap().push(claim);
        Some(port)
    };
    (20_000 + (std::process::id() % 100) as u16 * 100..32_000).find_map(claim).expect("no port is free")
}

/// A file in the folder of real samples and tools.
pub fn shared(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("WATTWHEN_SHARED").expect("WATTWHEN_SHARED is not set")).join(path)
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from:\n{text}");
}

/// The examples in `config/`, where someone who tried one may also have left a state folder.
pub fn shipped_configurations() -> Vec<PathBuf> {
    let entries = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths.filter(|path| path.extension().is_some_and(|ending| ending == "toml")).collect();
    assert!(files.len() >= 3);
    files
}
