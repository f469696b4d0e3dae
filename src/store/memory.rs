//! The store as the fetcher's memory, which the daemon and the commands share.

use super::{Store, StoreError};
use crate::sources::Memory;

impl Memory for Store {
    fn load(&self, key: &str) -> Option<String> {
        self.document(key).ok().flatten()
    }

    fn save(&mut self, key: &str, text: &str) -> Result<(), String> {
        self.put_document(key, text).map_err(|error| error.to_string())
    }
}

/// A store that could not be opened keeps nothing. Sources still work, except those whose few calls must be counted.
impl Memory for Result<Store, StoreError> {
    fn load(&self, key: &str) -> Option<String> {
        self.as_ref().ok()?.load(key)
    }

    fn save(&mut self, key: &str, text: &str) -> Result<(), String> {
        Memory::save(self.as_mut().map_err(|error| error.to_string())?, key, text)
    }
}
