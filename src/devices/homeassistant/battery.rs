//! Commanding a battery, and reading back whether its entities show the order.

use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::lists::Lists;
use super::writes::{Again, Writes};
use super::{Call, Verb};
use crate::homeassistant::api::States;
use crate::model::device::{BatteryMode, Command};
use crate::model::units::Kw;
use crate::text::excerpt;

/// An order that does not show is given again after a wait that doubles up to this.
const LONGEST_WAIT: TimeDelta = TimeDelta::hours(1);
/// An entity may show an order at once, and the truth only at a poll this much later.
const LATEST_POLL: Duration = Duration::from_hours(1);
/// A release that leaves no trace is repeated for this long. After that, a forced mode is taken for a person's.
const RELEASE_IN_DOUBT: Duration = Duration::from_hours(3);

#[derive(Clone, Copy, Debug)]
struct Order {
    verb: Verb,
    power: Kw,
    first_given: Instant,
    /// When it should show.
    due: Instant,
    tries: u32,
    shown_at: Option<Instant>,
}

#[derive(Clone, Debug, Default)]
pub struct BatteryMemory {
    order: Option<Order>,
    /// The calls of the last order that took it off its own logic.
    forcing: Vec<Call>,
}

impl BatteryMemory {
    /// None where that order stands, and needs no renewal.
    pub fn calls(
        &mut self,
        command: Command,
        is_busy: bool,
        lists: &Lists,
        writes: &mut Writes,
        states: &States,
        now: Instant,
    ) -> Option<Vec<Call>> {
        let wanted = match command {
            Command::Battery(order) => match order.mode {
                BatteryMode::SelfConsume => None,
                BatteryMode::Charge if order.power > Kw::ZERO => Some((Verb::Charge, order.power)),
                BatteryMode::Export if order.power < Kw::ZERO => Some((Verb::Export, -order.power)),
                _ => Some((Verb::Hold, Kw::ZERO)),
            },
            _ => None,
        };
        // It is forced into a mode only where both that and the way back can be said.
        let is_possible = |(verb, power): &(Verb, Kw)| {
            lists.is_sound(*verb, *power, states) && lists.is_sound(Verb::Auto, Kw::ZERO, states)
        };
        let (verb, power) = wanted.filter(is_possible).unwrap_or((Verb::Auto, Kw::ZERO));
        let standing = self.order.filter(|order| (order.verb, order.power) == (verb, power));
        if standing.is_some_and(|order| verb == Verb::Auto && (is_busy || !is_in_doubt(order, lists, states, now))) {
            return None;
        }
        let first_given = standing.map_or(now, |order| order.first_given);
        let tries = standing.filter(|order| order.shown_at.is_none()).map_or(0, |order| order.tries);
        Some(self.give(Order { verb, power, first_given, due: now, tries, shown_at: None }, lists, writes, states, now))
    }

    /// The calls that repeat an order which has had its time and does not show.
    pub fn recheck(
        &mut self,
        has_failed: bool,
        lists: &Lists,
        writes: &mut Writes,
        states: &States,
        now: Instant,
    ) -> Vec<Call> {
        let Some(mut order) = self.order.filter(|order| now >= order.due) else { return Vec::new() };
        let list = lists.calls(order.verb, order.power, states);
        let is_owed = match order.shown_at {
            None => {
                unshown(&list, states).next().is_some()
                    || (has_failed && list.iter().any(|it| it.is_shown(states).is_none()))
            }
            // Any other change is a person's, and stays until the next order.
            Some(at) => {
                order.verb == Verb::Auto
                    && now < at + LATEST_POLL
                    && unshown(&list, states).any(|it| self.has_relapsed(it, states))
            }
        };
        if is_owed {
            return self.give(
                Order { tries: order.tries.saturating_add(1), shown_at: None, ..order },
                lists,
                writes,
                states,
                now,
            );
        }
        order.shown_at.get_or_insert(now);
        self.order = Some(order);
        Vec::new()
    }

    /// The next recheck does not wait, as it is the last.
    pub fn hurry(&mut self, now: Instant) {
        self.order.iter_mut().for_each(|order| order.due = now);
    }

    pub fn forget_order(&mut self) {
        self.order = None;
    }

    pub fn is_order_shown(&self) -> bool {
        self.order.is_some_and(|order| order.shown_at.is_some())
    }

    pub fn problems(&self, lists: &Lists, states: &States) -> Vec<String> {
        let overdue = self.order.filter(|order| order.tries > 0 && order.shown_at.is_none());
        let list = overdue.map(|order| lists.calls(order.verb, order.power, states)).unwrap_or_default();
        let complaint = |call: &Call| {
            let shown = excerpt(&call.state(states)?.value);
            Some(format!("{} stays at \"{shown}\"; check that the inverter allows outside control", call.action))
        };
        unshown(&list, states).filter_map(complaint).collect()
    }

    fn give(&mut self, order: Order, lists: &Lists, writes: &mut Writes, states: &States, now: Instant) -> Vec<Call> {
        let (pace, list) = (lists.remote.pace, lists.calls(order.verb, order.power, states));
        let mut wait = (pace.confirms_within * (1 << order.tries.min(12))).min(LONGEST_WAIT);
        // The way back to its own logic does not wait for the pace.
        if order.verb != Verb::Auto {
            wait = wait.max(pace.between_writes);
            self.forcing.clone_from(&list);
        }
        self.order = Some(Order { due: now + wait.to_std().unwrap_or_default(), ..order });
        // An order that lapses is renewed by what is written each time, or else by all of it.
        let renews_itself = list.iter().any(|call| call.action.always || call.is_shown(states).is_none());
        let would_lapse = pace.lapses_after.is_some() && order.verb != Verb::Auto && !renews_itself;
        writes.needed(list, if would_lapse { Again::All } else { Again::Traceless }, states)
    }

    /// Its entity shows what we forced on it before, and names no person.
    fn has_relapsed(&self, call: &Call, states: &States) -> bool {
        let mut forced = self.forcing.iter().filter(|forced| forced.action.entity == call.action.entity);
        forced.any(|forced| forced.is_shown(states) == Some(true))
            && call.state(states).is_some_and(|it| it.user.is_none())
    }
}

/// The order is recent, a part of it leaves no trace, and no entity shows that it was missed or changed.
fn is_in_doubt(order: Order, lists: &Lists, states: &States, now: Instant) -> bool {
    let list = lists.calls(order.verb, order.power, states);
    now < order.first_given + RELEASE_IN_DOUBT
        && list.iter().any(|call| call.is_shown(states).is_none())
        && unshown(&list, states).next().is_none()
}

fn unshown<'a>(list: &'a [Call], states: &'a States) -> impl Iterator<Item = &'a Call> {
    list.iter().filter(|call| call.is_shown(states) == Some(false))
}
