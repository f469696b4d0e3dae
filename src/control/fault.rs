//! Something that is wrong. A fault is derived from the state, so it clears by itself.

use serde::{Deserialize, Serialize};

use crate::model::device::LoadId;
use crate::model::load::Load;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    /// Stays the same in every release, while the words may change.
    #[serde(default)]
    pub code: String,
    /// The load that it is about, if any.
    pub load: Option<LoadId>,
    pub message: String,
}

impl Fault {
    pub fn general(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), load: None, message: message.into() }
    }

    /// `words` complete a sentence that starts with the load's name.
    pub fn about(code: &str, load: &Load, words: impl std::fmt::Display) -> Self {
        Self { load: Some(load.id.clone()), ..Self::general(code, format!("{} {words}", load.name)) }
    }
}
