//! The unit file, as systemd reads it.
#![cfg(test)]

pub mod common;

use std::process::Command;

#[test]
#[ignore = "needs systemd-analyze; run scripts/interop"]
fn systemd_finds_nothing_wrong_with_the_unit() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("wattwhen.service");
    // It checks that the program exists, and this one is not installed.
    let unit = include_str!("../systemd/wattwhen.service").replace("/usr/bin/wattwhen", env!("CARGO_BIN_EXE_wattwhen"));
    std::fs::write(&file, unit).unwrap();
    let verdict = common::run(Command::new("systemd-analyze").arg("verify").arg(&file));
    // An unknown key is only a warning.
    assert!(!verdict.stderr.contains("wattwhen"), "{}", verdict.stderr);
    verdict.success();
}
