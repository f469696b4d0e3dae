//! The controller's memory in the store. Every call here may block. Trouble is a fault to show, never a reason to stop.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::control::view::Fault;
use crate::control::{Checkpoint, Recalled, State};
use crate::store::{Store, StoreError};

const STATE: &str = "state";
const MARKET: &str = "market";
const FORECAST: &str = "forecast";

pub struct Disk {
    dir: PathBuf,
    /// None until the folder has been claimed.
    store: Option<Store>,
    /// Where the commands find this daemon.
    address: Option<String>,
    /// What reading found, which stays true until the next start.
    findings: Vec<Fault>,
    read_fault: Option<Fault>,
    save_fault: Option<Fault>,
}

impl Disk {
    /// Fails only where going on would do harm: beside another daemon, or on a newer format.
    pub fn open(dir: &Path) -> Result<(Self, Recalled), StoreError> {
        let mut disk = Self {
            dir: dir.to_owned(),
            store: None,
            address: None,
            findings: Vec::new(),
            read_fault: None,
            save_fault: None,
        };
        match disk.read() {
            Err(error @ (StoreError::AlreadyRunning(_) | StoreError::Newer { .. })) => Err(error),
            recalled => Ok((disk, recalled.unwrap_or_default())),
        }
    }

    pub fn is_read(&self) -> bool {
        self.read_fault.is_none()
    }

    pub fn read(&mut self) -> Result<Recalled, StoreError> {
        let recalled = self.claim_and_recall();
        self.read_fault = recalled.as_ref().err().map(|error| {
            Fault::general("store_unopened", format!("Nothing is stored until the database opens: {error}"))
        });
        recalled
    }

    fn claim_and_recall(&mut self) -> Result<Recalled, StoreError> {
        let store = match &mut self.store {
            Some(store) => store,
            unclaimed => {
                let store = unclaimed.insert(Store::claim(&self.dir)?);
                self.address.iter().for_each(|address| publish(store, address));
                store
            }
        };
        store.prepare()?;
        let (recalled, unreadable) = recall(store)?;
        self.findings.extend(store.set_aside().map(|file| {
            let file = file.display();
            let words = format!("The database was damaged and a new one was started; the old one is kept as {file}.");
            Fault::general("store_damaged", words)
        }));
        for (key, text) in unreadable {
            let copy = format!("{key}.unreadable.{}", crate::sources::fingerprint(&text));
            // A failure keeps the copy in the store's queue, which is written with the next save.
            store.put_document(&copy, &text).ok();
            let words = format!("The stored {key} could not be read and starts afresh; it is kept as {copy}.");
            self.findings.push(Fault::general("store_unreadable", words));
        }
        Ok(recalled)
    }

    /// Tells the commands where to find this daemon.
    pub fn announce(&mut self, address: String) {
        self.store.iter_mut().for_each(|store| publish(store, &address));
        self.address = Some(address);
    }

    /// Also writes what earlier calls could not, and tells whether all is stored now.
    pub fn save(&mut self, checkpoint: Option<&Checkpoint>) -> bool {
        let Some(store) = &mut self.store else { return false };
        let texts = [
            (STATE, json(checkpoint.map(|it| &it.state))),
            (MARKET, json(checkpoint.and_then(|it| it.market.as_ref()))),
            (FORECAST, json(checkpoint.and_then(|it| it.forecast.as_ref()))),
        ];
        let documents: Vec<(&str, &str)> =
            texts.iter().filter_map(|(key, text)| Some((*key, text.as_deref()?))).collect();
        self.save_fault = store
            .save(&documents, checkpoint.map_or(&[], |it| &it.rows))
            .err()
            .map(|error| Fault::general("store_not_saving", format!("Saving fails, but switching goes on: {error}")));
        self.save_fault.is_none()
    }

    pub fn faults(&self) -> Vec<Fault> {
        self.findings.iter().chain(&self.read_fault).chain(&self.save_fault).cloned().collect()
    }
}

fn publish(store: &mut Store, address: &str) {
    if let Err(error) = store.publish(address) {
        tracing::warn!("{error}");
    }
}

fn json(document: Option<&impl Serialize>) -> Option<String> {
    serde_json::to_string(document?).inspect_err(|error| tracing::error!("cannot encode the state: {error}")).ok()
}

/// A document's key and text.
type Unreadable = Vec<(&'static str, String)>;

pub fn recall(store: &Store) -> Result<(Recalled, Unreadable), StoreError> {
    let mut unreadable = Vec::new();
    let state: State = read(store, STATE, &mut unreadable)?;
    let recalled = Recalled {
        rows: store.rows(state.ledger.rows_needed())?,
        market: read(store, MARKET, &mut unreadable)?,
        forecast: read(store, FORECAST, &mut unreadable)?,
        state,
    };
    Ok((recalled, unreadable))
}

fn read<T: DeserializeOwned + Default>(
    store: &Store,
    key: &'static str,
    unreadable: &mut Unreadable,
) -> Result<T, StoreError> {
    let Some(text) = store.document(key)? else { return Ok(T::default()) };
    Ok(serde_json::from_str(&text).unwrap_or_else(|_| {
        unreadable.push((key, text));
        T::default()
    }))
}
