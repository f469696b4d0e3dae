//! Opening the SQLite file, and setting a damaged one aside.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};
use url::Url;

use super::{StoreError, lock, schema};

const LONGEST_WAIT: Duration = Duration::from_secs(3);
const LOG: &str = "-wal";
const LOG_INDEX: &str = "-shm";

/// A write-ahead log writes each changed page once, and never makes the daemon wait for a reader.
/// Syncing it at each commit means that a power cut loses nothing that was saved.
const WRITER_SETTINGS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA wal_autocheckpoint = 256;
    PRAGMA journal_size_limit = 2097152;";

pub fn open_to_write(file: &Path) -> Result<Connection, StoreError> {
    file.parent().map_or(Ok(()), lock::create_folder)?;
    // A newer format is refused before anything can be written to it.
    if let Err(newer @ StoreError::Newer { .. }) = open_to_read(file) {
        return Err(newer);
    }
    let open = || {
        let mut connection = connect(file, "mode=rwc", OpenFlags::default())?;
        connection.execute_batch(WRITER_SETTINGS)?;
        // Migrating needs the write lock, which another program may hold.
        if schema::version(&connection)? < schema::MIGRATIONS.len() as i64 {
            schema::migrate(&mut connection, schema::MIGRATIONS)?;
        }
        Ok(connection)
    };
    open().map_err(|error| StoreError::from_sqlite(file, &error))
}

/// None when nothing has been stored yet.
pub fn open_to_read(file: &Path) -> Result<Option<Connection>, StoreError> {
    if !file.try_exists().map_err(|error| StoreError::unavailable(file, error))? {
        return Ok(None);
    }
    // With no log, nobody has the file open. SQLite would create one even to read, unless told that all is still.
    let options = if with_suffix(file, LOG).exists() { "mode=ro" } else { "immutable=1" };
    let failed = |error| StoreError::from_sqlite(file, &error);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let connection = connect(file, options, flags).map_err(failed)?;
    let (found, known) = (schema::version(&connection).map_err(failed)?, schema::MIGRATIONS.len() as i64);
    if found > known {
        return Err(StoreError::Newer { file: file.to_owned(), found, known });
    }
    Ok((found > 0).then_some(connection))
}

fn connect(file: &Path, options: &str, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let address = std::path::absolute(file).ok().and_then(|path| Url::from_file_path(path).ok());
    let address = address.ok_or_else(|| rusqlite::Error::InvalidPath(file.to_owned()))?;
    let connection = Connection::open_with_flags(format!("{address}?{options}"), flags)?;
    connection.busy_timeout(LONGEST_WAIT)?;
    connection.execute_batch("PRAGMA cache_size = -256")?;
    Ok(connection)
}

/// Reads every page, and changes none.
pub fn verify(file: &Path) -> Result<(), StoreError> {
    let Some(connection) = open_to_read(file)? else { return Ok(()) };
    let verdict: String = connection
        .query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
        .map_err(|error| StoreError::from_sqlite(file, &error))?;
    if verdict == "ok" { Ok(()) } else { Err(StoreError::Damaged { file: file.to_owned(), cause: verdict }) }
}

/// Renames the file and its log to the first name that is free.
pub fn set_aside(file: &Path) -> Result<PathBuf, StoreError> {
    // The log goes first: left behind, it would be taken for that of the new database.
    const PARTS: [&str; 3] = [LOG, LOG_INDEX, ""];
    let refuse = |cause: &str| StoreError::unavailable(file, format!("it is damaged and cannot be set aside: {cause}"));
    let aside = (1..=u16::MAX)
        .map(|number| with_suffix(file, &format!(".corrupt-{number}")))
        .find(|name| PARTS.iter().all(|part| !with_suffix(name, part).exists()))
        .ok_or_else(|| refuse("no name is free"))?;
    for part in PARTS.into_iter().filter(|part| with_suffix(file, part).exists()) {
        fs::rename(with_suffix(file, part), with_suffix(&aside, part)).map_err(|error| refuse(&error.to_string()))?;
    }
    Ok(aside)
}

fn with_suffix(file: &Path, suffix: &str) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
