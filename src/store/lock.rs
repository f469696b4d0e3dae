//! One daemon per state folder, and a line by which other commands find it.
//!
//! The lock is on the folder itself, which needs no write. The line is in a file with a lock of its own,
//! so that looking for a daemon can never make one that is starting think that it is the second.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::StoreError;

const NOTICE: &str = "daemon.address";
const LONGEST_NOTICE: u64 = 4096;

#[derive(Debug)]
pub struct DaemonLock {
    dir: PathBuf,
    folder: File,
    notice: Option<File>,
}

pub fn create_folder(dir: &Path) -> Result<(), StoreError> {
    fs::create_dir_all(dir).map_err(|error| StoreError::unavailable(dir, format!("cannot create the folder: {error}")))
}

impl DaemonLock {
    pub fn take(dir: &Path) -> Result<Self, StoreError> {
        create_folder(dir)?;
        // An empty path means the current folder, but cannot be opened.
        let folder = File::open(dir.join(".")).map_err(|error| StoreError::unavailable(dir, error))?;
        match folder.try_lock() {
            Ok(()) => Ok(Self { dir: dir.to_owned(), folder, notice: None }),
            Err(TryLockError::WouldBlock) => Err(StoreError::AlreadyRunning(dir.to_owned())),
            Err(TryLockError::Error(error)) => Err(StoreError::unavailable(dir, format!("cannot lock it: {error}"))),
        }
    }

    pub fn publish(&mut self, line: &str) -> Result<(), StoreError> {
        let path = self.dir.join(NOTICE);
        self.notice = Some(write_locked(&path, line).map_err(|error| StoreError::unavailable(&path, error))?);
        Ok(())
    }
}

/// The file gets its name only when it is whole and locked.
fn write_locked(path: &Path, line: &str) -> io::Result<File> {
    let draft = path.with_extension("new");
    let mut file = File::create(&draft)?;
    file.try_lock()?;
    writeln!(file, "{line}")?;
    fs::rename(draft, path)?;
    Ok(file)
}

impl Drop for DaemonLock {
    fn drop(&mut self) {
        if self.notice.is_some() {
            fs::remove_file(self.dir.join(NOTICE)).ok();
        }
        // Closing is not enough while a child process that is being started shares the descriptor.
        self.folder.unlock().ok();
    }
}

pub fn published(dir: &Path) -> Option<String> {
    let file = File::open(dir.join(NOTICE)).ok()?;
    if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
        return None;
    }
    io::read_to_string(file.take(LONGEST_NOTICE)).ok()?.lines().next().map(str::to_owned)
}
