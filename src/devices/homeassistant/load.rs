//! Commanding a load. The controller reads back its state, and repeats what does not show. What it cannot read back,
//! a release or a current with no entity, is repeated here.

use std::time::{Duration, Instant};

use super::lists::Lists;
use super::writes::{Again, Writes};
use super::{Call, Verb};
use crate::homeassistant::api::States;
use crate::model::device::{Command, Pace};
use crate::model::units::{Amps, Kw};

const FIRST_REST: Duration = Duration::from_mins(1);
const LONGEST_REST: Duration = Duration::from_mins(30);
/// The controller's routine repeats are further apart, so a stop that comes again this soon is the fuse guard's.
const PRESSING: Duration = Duration::from_mins(15);
/// A release may fail for good, as for a full car, and each try may wake that or cost a quota.
const RELEASE_RETRIES: u32 = 5;

/// What the device says of itself.
#[derive(Clone, Copy, Debug)]
pub struct Shown {
    pub is_on: Option<bool>,
    pub is_car_full: bool,
    pub is_drawing: Option<bool>,
    pub tells_current: bool,
}

#[derive(Clone, Debug, Default)]
pub struct LoadMemory {
    /// The last command, unless the device may have lost it.
    holding: Option<Command>,
    pub is_wanted_on: bool,
    highest_current: Option<Amps>,
    /// The last current that was asked for, and what the charger's number could take of it.
    fitted_current: Option<(Amps, f64)>,
    /// How long it rests after its last failure, and until when.
    rest: Option<(Duration, Instant)>,
    commanded_at: Option<Instant>,
    retries: u32,
    retry_at: Option<Instant>,
}

impl LoadMemory {
    pub fn forget_command(&mut self) {
        self.holding = None;
    }

    /// Takes the current that the charger shows, and gives the one to report. A number that has taken all that it
    /// can of an order has obeyed it.
    pub fn hear_current(&mut self, shown: Amps) -> Amps {
        self.highest_current = Some(self.highest_current.map_or(shown, |highest| highest.max(shown)));
        self.fitted_current.filter(|(_, fitted)| (fitted - shown.0).abs() < 0.5).map_or(shown, |(asked, _)| asked)
    }

    pub fn note_outcome(&mut self, has_failed: bool, now: Instant) {
        if has_failed {
            let rest = self.rest.map_or(FIRST_REST, |(last, _)| LONGEST_REST.min(last * 2));
            (self.rest, self.holding) = (Some((rest, now + rest)), None);
        } else if self.is_wanted_on {
            self.rest = None;
        }
    }

    pub fn has_just_failed(&self, now: Instant) -> bool {
        self.rest.is_some_and(|(_, until)| now < until)
    }

    pub fn forget_retries(&mut self) {
        (self.retries, self.retry_at) = (0, None);
    }

    /// Whether to give `command` again now, because it may be lost and the controller cannot see that.
    pub fn take_retry(&mut self, command: Command, has_failed: bool, shown: Shown, pace: Pace, now: Instant) -> bool {
        let is_current_unseen = shown.is_on == Some(true) && !shown.tells_current;
        let pause = match command {
            Command::Release if has_failed && self.retries < RELEASE_RETRIES => pace.confirms_within,
            Command::On { current: Some(_), .. } if self.holding.is_none() && is_current_unseen => {
                pace.shortest_spell()
            }
            _ => return false,
        };
        let wait = LONGEST_REST.min(FIRST_REST * (1 << self.retries.min(5))).max(pause.to_std().unwrap_or_default());
        let is_due = now >= *self.retry_at.get_or_insert(now + wait);
        if is_due {
            (self.holding, self.retries, self.retry_at) = (None, self.retries.saturating_add(1), None);
        }
        is_due
    }

    pub fn calls(
        &mut self,
        command: Command,
        shown: Shown,
        lists: &Lists,
        writes: &mut Writes,
        states: &States,
        now: Instant,
    ) -> Vec<Call> {
        let full = lists.usual_current().map(|usual| usual.max(self.highest_current.unwrap_or(usual)));
        let (verb, current) = match command {
            Command::On { current, .. } => (Verb::On, current),
            Command::Off => (Verb::Off, None),
            _ => (Verb::Release, full),
        };
        let power = if verb == Verb::Off { Kw::ZERO } else { lists.power_at(current.or(full)) };
        // Right after a reload, a new entity is not known yet.
        let before = std::mem::replace(&mut self.holding, lists.is_sound(verb, power, states).then_some(command));
        let is_pressing = self.commanded_at.replace(now).is_some_and(|at| now < at + PRESSING);
        self.is_wanted_on = verb == Verb::On;
        // To start a full car again would only wake it.
        if before == Some(command) && shown.is_car_full && verb == Verb::On {
            return Vec::new();
        }
        let (again_current, again) = match shown.is_on {
            // The controller counts each start as a renewal, also one for a new current.
            _ if verb == Verb::On && lists.remote.pace.lapses_after.is_some() => (Again::All, Again::All),
            None if before == Some(Command::Off) && verb == Verb::Off && shown.is_drawing.unwrap_or(is_pressing) => {
                (Again::None, Again::AllButNumbers)
            }
            Some(is_on) if verb != Verb::Release && is_on != self.is_wanted_on => {
                (Again::Traceless, Again::AllButNumbers)
            }
            _ if before == Some(command) => (Again::None, Again::None),
            // Only the current has changed.
            _ if before.is_some_and(Command::is_start) && verb == Verb::On && !lists.remote.sets_level(verb) => {
                (Again::Traceless, Again::None)
            }
            _ => (Again::Traceless, Again::Traceless),
        };
        // The current goes first, and a car does not start at a higher one than it was granted.
        let mut calls = Vec::new();
        if let Some(asked) = current {
            let mut list = lists.calls(Verb::Current, power, states);
            self.fitted_current = list.first().and_then(Call::amount).map(|fitted| (asked, fitted));
            for call in list.iter_mut().filter(|_| verb == Verb::On) {
                call.is_vital = call.lowers(states).unwrap_or(Some(asked) < lists.usual_current());
            }
            calls = writes.needed(list, again_current, states);
        }
        calls.extend(writes.needed(lists.calls(verb, power, states), again, states));
        // Some chargers are started by setting their current.
        calls.dedup_by(|next, call| next.action == call.action);
        calls
    }
}
