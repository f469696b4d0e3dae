//! What has been written to a device. What already shows is not written again, which spares its flash or its cloud.

use std::collections::BTreeMap;

use super::{Action, Call};
use crate::homeassistant::api::States;

/// Which calls are made although nothing shows that they are needed. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Again {
    None,
    /// Those that leave no trace, such as buttons and scripts.
    Traceless,
    AllButNumbers,
    All,
}

#[derive(Clone, Debug, Default)]
pub struct Writes {
    /// The last write to each entity, and whether it is known to have been made. A polled entity shows it late.
    last: BTreeMap<String, (Action, bool)>,
    /// For each entity, in the order of their first writes, the call that brings it back to how it was found.
    found: Vec<Call>,
}

impl Writes {
    pub fn needed(&mut self, mut list: Vec<Call>, again: Again, states: &States) -> Vec<Call> {
        list.retain(|call| {
            let (action, entity) = (&call.action, call.action.to_string());
            let Some(is_shown) = call.is_shown(states) else { return action.always || again > Again::None };
            let is_settled = match self.last.get(&entity) {
                Some((last, is_made)) => *is_made && last.service == action.service && last.data == action.data,
                None => {
                    self.found.extend(call.opposite(states));
                    true
                }
            };
            let is_forced = again >= if call.amount().is_some() { Again::All } else { Again::AllButNumbers };
            let is_needed = action.always || is_forced || !is_shown || !is_settled;
            self.last.insert(entity, (action.clone(), !is_needed));
            is_needed
        });
        list
    }

    /// All calls so far have been made, and none has failed.
    pub fn note_success(&mut self) {
        self.last.values_mut().for_each(|(_, is_made)| *is_made = true);
    }

    pub fn undoing(&self) -> Vec<Call> {
        self.found.iter().rev().cloned().collect()
    }
}
