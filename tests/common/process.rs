//! Running programs, with their output kept.

use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::Value;
use tempfile::NamedTempFile;

use super::wait_for;

/// The built program, with none of the caller's settings or proxies.
pub fn wattwhen() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wattwhen"));
    command.env_clear();
    command
}

#[derive(Debug)]
pub struct Finished {
    /// None when a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.success()).unwrap()
    }

    /// The standard error of a command that must have failed with `status`.
    #[track_caller]
    pub fn failure(self, status: i32) -> String {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self.stderr
    }
}

pub fn run(command: &mut Command) -> Finished {
    Process::start(command).finish()
}

/// Dropping it kills the program, and shows its log if the test is failing.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::start_reading(command, Stdio::null())
    }

    pub fn start_reading(command: &mut Command, input: impl Into<Stdio>) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let child = command.stdin(input).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap()).spawn();
        let child = child.unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program()));
        Self { child, stdout, stderr }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        read(self.stdout.path())
    }

    /// The standard error so far.
    pub fn log(&self) -> String {
        read(self.stderr.path())
    }

    pub fn is_running(&mut self) -> bool {
        self.status().is_none()
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        wait_for(&format!("{text:?} in the log"), || {
            let (was_running, found) = (self.is_running(), self.log().contains(text));
            assert!(found || was_running, "the program ended without logging {text:?}");
            found.then_some(())
        });
    }

    /// `name` is such as `HUP`.
    pub fn signal(&self, name: &str) {
        run(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())])).success();
    }

    /// Sends SIGTERM, and waits for the end.
    pub fn stop(self) -> Finished {
        self.signal("TERM");
        self.finish()
    }

    pub fn finish(mut self) -> Finished {
        let status = wait_for("the program to end", || self.status()).code();
        Finished { status, stdout: self.output(), stderr: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("--- the log of process {} ---\n{}", self.id(), self.log());
        }
    }
}

fn read(file: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).into_owned()
}
