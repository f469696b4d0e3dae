//! Where the fetcher keeps what must outlive the process.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

pub trait Memory: Send {
    fn load(&self, key: &str) -> Option<String>;

    /// The error is a sentence for the log.
    fn save(&mut self, key: &str, text: &str) -> Result<(), String>;
}

/// A memory that ends with the process. Its clones share their contents.
#[derive(Clone, Debug, Default)]
pub struct InMemory(Arc<Mutex<HashMap<String, String>>>);

impl Memory for InMemory {
    fn load(&self, key: &str) -> Option<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(key).cloned()
    }

    fn save(&mut self, key: &str, text: &str) -> Result<(), String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key.to_owned(), text.to_owned());
        Ok(())
    }
}

/// FNV-1a, which unlike the standard hasher gives the same number in every release.
pub fn fingerprint(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
