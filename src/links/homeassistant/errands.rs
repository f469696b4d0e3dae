//! The calls under way. A device's calls are made one after the other, and no device waits for another.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Deserialize;

use crate::devices::homeassistant::Call;
use crate::homeassistant::api::{Client, Error, Incoming, State};
use crate::model::device::Subject;

/// A script may run for long, so a call with no answer is no failure. The next one goes ahead after this.
const PATIENCE: Duration = Duration::from_mins(1);
/// A new command, which may be a stop for the fuse, waits this long at most for an older call.
const HASTE: Duration = Duration::from_secs(3);
const CONTEXTS_KEPT: usize = 100;

#[derive(Default)]
pub struct Errands {
    /// By the device's address.
    all: BTreeMap<String, Errand>,
    /// Home Assistant's names for our latest calls.
    contexts: VecDeque<String>,
}

struct Errand {
    subject: Subject,
    /// Each with whether it lets the device go, and so is made even after a newer command.
    waiting: VecDeque<(Call, bool)>,
    under_way: Option<UnderWay>,
    failure: Option<String>,
}

struct UnderWay {
    id: u64,
    call: Call,
    is_overruled: bool,
    until: Instant,
}

#[derive(Deserialize)]
struct Outcome {
    context: Context,
}

#[derive(Deserialize)]
struct Context {
    id: String,
}

impl Errands {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn is_busy(&self, address: &str) -> bool {
        self.all.contains_key(address)
    }

    /// `calls` take the place of those that the device has not had yet.
    pub fn add(&mut self, address: String, subject: Subject, calls: Vec<Call>, is_release: bool, now: Instant) {
        if calls.is_empty() && !self.is_busy(&address) {
            return;
        }
        let empty = || Errand { subject: subject.clone(), waiting: VecDeque::new(), under_way: None, failure: None };
        let errand = self.all.entry(address).or_insert_with(empty);
        errand.waiting.retain(|(_, is_release)| *is_release);
        errand.waiting.extend(calls.into_iter().map(|call| (call, is_release)));
        (errand.subject, errand.failure) = (subject, None);
        if let Some(old) = &mut errand.under_way {
            (old.until, old.is_overruled) = (old.until.min(now + HASTE), true);
        }
    }

    /// Makes each call whose turn has come. Returns the errands that have ended, each with its first failure.
    pub async fn advance(
        &mut self,
        client: &mut Client,
        now: Instant,
    ) -> Result<Vec<(Subject, Option<String>)>, Error> {
        for errand in self.all.values_mut().filter(|it| it.under_way.as_ref().is_none_or(|call| now >= call.until)) {
            errand.under_way = None;
            if let Some((call, _)) = errand.waiting.pop_front() {
                tracing::debug!("calling {}", call.name());
                let id = client.send(call.command()).await?;
                errand.under_way = Some(UnderWay { id, call, is_overruled: false, until: now + PATIENCE });
            }
        }
        let ended = self.all.extract_if(.., |_, errand| errand.under_way.is_none());
        Ok(ended.map(|(_, errand)| (errand.subject, errand.failure)).collect())
    }

    /// For a shutdown that can wait no longer. Home Assistant finishes the calls that it has begun.
    pub async fn send_all(self, client: &mut Client) -> Result<(), Error> {
        for (call, _) in self.all.into_values().flat_map(|errand| errand.waiting) {
            client.send(call.command()).await?;
        }
        Ok(())
    }

    /// Takes the result of a call.
    pub fn hear(&mut self, incoming: Incoming) {
        let id = incoming.id;
        let outcome = incoming.read::<Outcome>();
        if let Ok(Outcome { context }) = &outcome {
            self.contexts.push_front(context.id.clone());
            self.contexts.truncate(CONTEXTS_KEPT);
        }
        for errand in self.all.values_mut() {
            let Some(ended) = errand.under_way.take_if(|call| call.id == id) else { continue };
            if let (Err(error @ Error::Failed { .. }), false) = (&outcome, ended.is_overruled) {
                errand.failure.get_or_insert(format!("{} failed. {error}", ended.call.name()));
                errand.waiting.retain(|_| !ended.call.is_vital);
            }
        }
    }

    /// A person may share our user, so a change is ours only if it names one of our calls. It can come before the
    /// call's result does.
    pub fn is_by_person(&self, state: &State, own_user: Option<&str>) -> bool {
        let may_be_ours = self.contexts.contains(&state.context) || !self.is_empty();
        state.user.as_deref().is_some_and(|user| own_user.is_some_and(|own| own != user) || !may_be_ours)
    }
}
