//! The state on disk: text documents and the ledger's rows, in one SQLite file.

mod database;
mod lock;
mod memory;
mod rows;
mod schema;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, ErrorCode, OptionalExtension, TransactionBehavior};

use crate::ledger::Row;
use crate::model::time::{Span, Time};
use lock::DaemonLock;

const FILE_NAME: &str = "wattwhen.db";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}: another wattwhen is already running on this state; stop it, or give this one its own state_dir", .0.display())]
    AlreadyRunning(PathBuf),
    #[error(
        "{}: it was written by a newer wattwhen (format {found}, and this one knows up to {known}); \
         upgrade wattwhen, or use another state_dir",
        file.display()
    )]
    Newer { file: PathBuf, found: i64, known: i64 },
    #[error("{}: the database is damaged ({cause}); the daemon sets it aside when it next starts", file.display())]
    Damaged { file: PathBuf, cause: String },
    #[error("{}: {cause}; check state_dir, its permissions and the free space on its disk", path.display())]
    Unavailable { path: PathBuf, cause: String },
}

impl StoreError {
    fn unavailable(path: &Path, cause: impl ToString) -> Self {
        Self::Unavailable { path: path.to_owned(), cause: cause.to_string() }
    }

    fn from_sqlite(file: &Path, error: &rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Damaged { file: file.to_owned(), cause: error.to_string() }
            }
            _ => Self::unavailable(file, error),
        }
    }
}

#[derive(Debug)]
pub struct Store {
    file: PathBuf,
    may_write: bool,
    /// None until the disk lets the file be opened for writing. Each read then opens it by itself.
    writer: Option<Connection>,
    unsaved_documents: BTreeMap<String, String>,
    unsaved_rows: BTreeMap<Time, Row>,
    set_aside: Option<PathBuf>,
    /// Comes last, so that it is released after the file is closed.
    lock: Option<DaemonLock>,
}

impl Store {
    /// Takes the state for this process alone. `prepare` comes next.
    pub fn claim(dir: &Path) -> Result<Self, StoreError> {
        Ok(Self { lock: Some(DaemonLock::take(dir)?), ..Self::unopened(dir, true) })
    }

    /// Sets a damaged database aside, and may be called again after a failure.
    /// A full, locked or read-only disk is no reason to refuse: `save` reports that, and tries again each time.
    pub fn prepare(&mut self) -> Result<(), StoreError> {
        self.writer = None;
        match database::verify(&self.file) {
            Err(StoreError::Damaged { .. }) => self.set_aside = Some(database::set_aside(&self.file)?),
            Err(newer @ StoreError::Newer { .. }) => return Err(newer),
            Err(_) => return Ok(()),
            Ok(()) => {}
        }
        self.writer = database::open_to_write(&self.file).ok();
        Ok(())
    }

    /// For a command that shares caches and quotas with a daemon that may be running.
    pub fn open_shared(dir: &Path) -> Result<Self, StoreError> {
        let mut store = Self::unopened(dir, true);
        store.writer = Some(database::open_to_write(&store.file)?);
        Ok(store)
    }

    /// Like `open_shared`, but a database that cannot be opened now is tried again with each use.
    pub fn shared(dir: &Path) -> Self {
        Self::open_shared(dir).unwrap_or_else(|_| Self::unopened(dir, true))
    }

    /// Creates nothing, and works while the daemon runs. An absent database reads as an empty one.
    pub fn open_read_only(dir: &Path) -> Result<Self, StoreError> {
        let store = Self::unopened(dir, false);
        database::open_to_read(&store.file)?;
        Ok(store)
    }

    fn unopened(dir: &Path, may_write: bool) -> Self {
        Self {
            file: dir.join(FILE_NAME),
            may_write,
            writer: None,
            unsaved_documents: BTreeMap::new(),
            unsaved_rows: BTreeMap::new(),
            set_aside: None,
            lock: None,
        }
    }

    /// Where `prepare` put a damaged database.
    pub fn set_aside(&self) -> Option<&Path> {
        self.set_aside.as_deref()
    }

    /// Leaves a line for `running_daemon` to find for as long as this store is open.
    pub fn publish(&mut self, line: &str) -> Result<(), StoreError> {
        let lock = self.lock.as_mut().ok_or_else(|| StoreError::unavailable(&self.file, "it is not the daemon's"))?;
        lock.publish(line)
    }

    /// What the daemon that holds `dir` has published; none when no daemon does.
    pub fn running_daemon(dir: &Path) -> Option<String> {
        lock::published(dir)
    }

    pub fn document(&self, key: &str) -> Result<Option<String>, StoreError> {
        if let Some(text) = self.unsaved_documents.get(key) {
            return Ok(Some(text.clone()));
        }
        self.read(|connection| {
            connection.query_row("SELECT text FROM documents WHERE key = ?1", [key], |row| row.get(0)).optional()
        })
    }

    pub fn put_document(&mut self, key: &str, text: &str) -> Result<(), StoreError> {
        self.save(&[(key, text)], &[])
    }

    /// Stores all or nothing. What could not be stored is kept, and goes with the next call.
    pub fn save(&mut self, documents: &[(&str, &str)], rows: &[Row]) -> Result<(), StoreError> {
        if !self.may_write {
            return Err(StoreError::unavailable(&self.file, "it is open for reading only"));
        }
        self.unsaved_documents.extend(documents.iter().map(|&(key, text)| (key.to_owned(), text.to_owned())));
        self.unsaved_rows.extend(rows.iter().map(|row| (row.start, *row)));
        // After a failure the file is opened anew, as a disk that was mounted again needs that.
        let mut writer = self.writer.take().map_or_else(|| database::open_to_write(&self.file), Ok)?;
        self.write_unsaved(&mut writer).map_err(|error| StoreError::from_sqlite(&self.file, &error))?;
        self.writer = Some(writer);
        self.unsaved_documents.clear();
        self.unsaved_rows.clear();
        Ok(())
    }

    fn write_unsaved(&self, writer: &mut Connection) -> rusqlite::Result<()> {
        const PUT: &str = "INSERT INTO documents (key, text) VALUES (?1, ?2)
                           ON CONFLICT (key) DO UPDATE SET text = excluded.text WHERE text <> excluded.text";
        let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for document in &self.unsaved_documents {
            transaction.execute(PUT, document)?;
        }
        rows::write(&transaction, self.unsaved_rows.values())?;
        transaction.commit()
    }

    /// The rows that start in `span`, oldest first.
    pub fn rows(&self, span: Span) -> Result<Vec<Row>, StoreError> {
        let mut rows = Vec::new();
        self.each_row(span, |row| rows.push(*row))?;
        Ok(rows)
    }

    /// Like `rows`, with one row in memory at a time. `ledger::ALL_TIME` gives every row.
    pub fn each_row(&self, span: Span, visit: impl FnMut(&Row)) -> Result<(), StoreError> {
        self.read(|connection| rows::read(connection, span, visit))
    }

    fn read<T: Default>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, StoreError> {
        let result = match &self.writer {
            Some(writer) => query(writer),
            None => database::open_to_read(&self.file)?.map_or_else(|| Ok(T::default()), |reader| query(&reader)),
        };
        result.map_err(|error| StoreError::from_sqlite(&self.file, &error))
    }
}
