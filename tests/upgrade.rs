//! The built program on a state folder of the first release. `src/daemon/upgrade.rs` runs the controller on it.
#![cfg(test)]

pub mod common;

use std::fs;
use std::path::Path;

use common::{Process, run, wait_until, wattwhen};
use tempfile::{TempDir, tempdir};

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/first-release").join(name)).unwrap()
}

/// The old database, in a home with no source and no device, so that a daemon there talks to nobody.
fn old_folder() -> TempDir {
    let folder = tempdir().unwrap();
    let config = "[home]\ntimezone = 'Europe/Vienna'\nstate_dir = '.'\n[mqtt]\nlisten = '127.0.0.1:0'\n\
        [web]\nlisten = '127.0.0.1:0'\n[tariff.import]\nsource = 'flat'\nprice = 0.3\n";
    fs::write(folder.path().join("home.toml"), config).unwrap();
    fs::write(folder.path().join("wattwhen.db"), fixture("wattwhen.db")).unwrap();
    folder
}

fn ledger(folder: &Path, arguments: &str) -> String {
    run(wattwhen().current_dir(folder).args(["ledger", "--config", "home.toml"]).args(arguments.split(' '))).success()
}

fn printed(name: &str) -> String {
    String::from_utf8(fixture(name)).unwrap()
}

#[test]
fn the_ledger_prints_what_the_first_release_printed_and_leaves_the_file_alone() {
    let folder = old_folder();
    assert_eq!(ledger(folder.path(), "--json"), printed("ledger.json"));
    assert_eq!(ledger(folder.path(), "--csv --by slot"), printed("ledger.csv"));
    assert!(fs::read(folder.path().join("wattwhen.db")).unwrap() == fixture("wattwhen.db"));
}

#[test]
fn the_ledger_prints_the_same_once_a_daemon_has_upgraded_the_file() {
    let folder = old_folder();
    let _daemon = Process::start(wattwhen().current_dir(folder.path()).args(["run", "--config", "home.toml"]));
    wait_until("the daemon", || folder.path().join("daemon.address").exists());
    let file = rusqlite::Connection::open(folder.path().join("wattwhen.db")).unwrap();
    wait_until("the upgrade", || {
        file.query_row("PRAGMA user_version", [], |row| row.get(0)).is_ok_and(|format: i64| format > 1)
    });
    // The second day ends in the unfinished row, to which the daemon adds.
    let first_day = ledger(folder.path(), "--csv --by slot --from 2026-06-01 --to 2026-06-01");
    assert!(first_day.lines().eq(printed("ledger.csv").lines().take(1 + 10 * 4)), "{first_day}");
}
