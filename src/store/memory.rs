//! The store as the fetcher's memory, which the daemon and the commands share.

use super::Store;
use crate::sources::Memory;

impl Memory for Store {
    fn load(&self, key: &str) -> Option<String> {
        self.document(key).ok().flatten()
    }

    fn save(&mut self, key: &str, text: &str) -> Result<(), String> {
        self.put_document(key, text).map_err(|error| error.to_string())
    }
}
