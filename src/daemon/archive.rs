//! The controller's memory in the store. Trouble with the disk is a fault to show, never a reason to stop switching.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::control::{Checkpoint, Recalled, State};
use crate::store::{Store, StoreError};

const STATE: &str = "state";
const MARKET: &str = "market";
const FORECAST: &str = "forecast";

pub struct Archive {
    /// None where what is stored could not be read: saving a fresh state would overwrite it.
    store: Option<Store>,
    /// What happened at the start, and stays true until the next one.
    lasting_fault: Option<String>,
    save_fault: Option<String>,
}

impl Archive {
    /// Fails only where going on would do harm: beside another daemon, or on a newer format.
    pub fn open(dir: &Path) -> Result<(Self, Recalled), StoreError> {
        let opened = Store::open_for_daemon(dir).and_then(|store| Ok((recall(&store)?, store)));
        let ((recalled, unreadable), mut store) = match opened {
            Ok(opened) => opened,
            Err(error @ (StoreError::AlreadyRunning(_) | StoreError::Newer { .. })) => return Err(error),
            Err(error) => {
                let lasting_fault = Some(format!("Nothing is stored until a restart: {error}"));
                return Ok((Self { store: None, lasting_fault, save_fault: None }, Recalled::default()));
            }
        };
        let mut lasting_fault = store.set_aside().map(|file| {
            format!("The database was damaged and a new one was started; the old one is kept as {}.", file.display())
        });
        for (key, text) in unreadable {
            let copy = format!("{key}.unreadable.{}", crate::sources::fingerprint(&text));
            // A failure keeps the copy in the store's queue, which is written with the next save.
            store.put_document(&copy, &text).ok();
            lasting_fault =
                Some(format!("The stored {key} could not be read and starts afresh; it is kept as {copy}."));
        }
        Ok((Self { store: Some(store), lasting_fault, save_fault: None }, recalled))
    }

    /// Tells the commands where to find this daemon.
    pub fn announce(&mut self, address: &str) {
        if let Some(Err(error)) = self.store.as_mut().map(|store| store.publish(address)) {
            tracing::warn!("{error}");
        }
    }

    pub fn save(&mut self, checkpoint: &Checkpoint) {
        let Some(store) = &mut self.store else { return };
        let texts = [
            (STATE, json(Some(&checkpoint.state))),
            (MARKET, json(checkpoint.market.as_ref())),
            (FORECAST, json(checkpoint.forecast.as_ref())),
        ];
        let documents: Vec<(&str, &str)> =
            texts.iter().filter_map(|(key, text)| Some((*key, text.as_deref()?))).collect();
        self.save_fault = store
            .save(&documents, &checkpoint.rows)
            .err()
            .map(|error| format!("Saving fails, but switching goes on: {error}"));
    }

    pub fn faults(&self) -> impl Iterator<Item = &String> {
        self.lasting_fault.iter().chain(&self.save_fault)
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
