//! What a load's readings mean, and when a move of its relay is a person's doing.

use chrono::TimeDelta;

use super::switch::News;
use super::{Appliance, Delivery};
use crate::control::job::Origin;
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::control::state::Manual;
use crate::model::device::Reading;
use crate::model::time::Time;

/// A second press this soon takes the first one back. A stop this soon after we overruled one is meant.
const SECOND_THOUGHTS: TimeDelta = TimeDelta::minutes(5);
/// A device that has stopped by itself is left this long to start again.
const SHORTEST_HOLD: TimeDelta = TimeDelta::seconds(30);
/// A guess is given up this long before the job would have no time left.
const GUESS_MARGIN: TimeDelta = TimeDelta::minutes(2);

#[derive(Clone, Copy, Debug)]
pub struct Heard {
    pub reading: Reading,
    /// It tells of a state, but is no event and no measurement of this moment.
    pub retained: bool,
    pub news: News,
    pub now: Time,
}

impl Appliance {
    /// Returns a booking to reverse, if the reading shows that assumed work was not done.
    pub fn hear(&mut self, reading: Reading, retained: bool, now: Time) -> Option<Delivery> {
        let (reading, is_by_person) = match reading {
            Reading::SwitchedByPerson(on) => (Reading::Switch(on), true),
            other => (other, false),
        };
        let switch = &mut self.base.switch;
        let (can, was_on) = (switch.abilities, switch.record.on);
        let (mut news, mut reversal) = (News::Expected, None);
        match reading {
            Reading::Switch(_) | Reading::Power(_) | Reading::Online(_) | Reading::CurrentLimit(_)
                if switch.record.is_lent =>
            {
                return None;
            }
            Reading::Switch(on) if can.reports_switch => {
                let (was_told_off, is_against) = (switch.wanted() == Some(false), switch.wanted() == Some(!on));
                news = switch.hear_position(on, retained, now);
                news = if is_by_person && is_against { News::Moved } else { news };
                reversal = self.settle_assumed(news == News::Found && !on && !was_told_off);
                self.heed_button(on, news, was_on, is_by_person, now);
            }
            Reading::Power(power) if can.reports_power && !retained => switch.power.set(power, now),
            Reading::Online(online) => switch.hear_online(online, retained, now),
            Reading::CurrentLimit(current) if can.reports_switch => switch.hear_current(current),
            _ => {}
        }
        self.kind.hear(&mut self.base, Heard { reading, retained, news, now });
        self.note_move(was_on, now);
        reversal
    }

    pub(super) fn note_move(&mut self, was_on: bool, now: Time) {
        let base = &mut self.base;
        base.is_unsaved |= base.switch.record.on != was_on;
        let started = base.active_job(now).map(|job| job.key).filter(|_| base.switch.record.on && !was_on);
        started.and_then(|key| base.job_mut(key)).into_iter().for_each(|job| job.starts += 1);
    }

    fn heed_button(&mut self, on: bool, news: News, was_on: bool, is_by_person: bool, now: Time) {
        let (base, hold) = (&self.base, self.base.load.button_hold);
        let pressed = base.manual.filter(|manual| manual.by_button);
        let comes_back = on && !was_on && pressed.is_some_and(|manual| manual.mode == Mode::Off);
        let has_timed_out = !on && base.switch.auto_off_at().is_some_and(|cut| now >= cut);
        if !(news == News::Moved || comes_back)
            || has_timed_out
            || hold.is_zero()
            || (!is_by_person && self.kind.moves_by_itself(base, on))
        {
            return;
        }
        let is_recent = |time: Time| now < time + SECOND_THOUGHTS;
        let takes_back = pressed.and_then(|manual| manual.until).is_some_and(|until| is_recent(until - hold));
        let resumes = comes_back && self.kind.programme().is_some() && base.open_jobs().any(|job| job.under_way);
        let is_guess = !on && !is_by_person && !base.overruled_at.is_some_and(is_recent);
        let mode = if on { Mode::On } else { Mode::Off };
        self.base.manual =
            (!takes_back && !resumes).then_some(Manual { mode, until: Some(now + hold), by_button: true, is_guess });
        self.base.is_unsaved = true;
    }

    /// When the mode ends; none if it does not. A guess ends as soon as it would cost a deadline.
    pub fn mode_end(&self, manual: Manual, now: Time) -> Option<Time> {
        let until = manual.until?;
        if !manual.is_guess {
            return Some(until);
        }
        let job = self.base.active_job(now).filter(|job| job.key.origin != Origin::Hand);
        let last_chance = job.map(|job| self.latest_start(job) - GUESS_MARGIN);
        let wanted_from = if self.is_urgent(now) { Some(now) } else { last_chance };
        Some(wanted_from.map_or(until, |time| time.max(until - self.base.load.button_hold + SHORTEST_HOLD).min(until)))
    }

    pub(super) fn end_mode(&mut self, moment: &Moment) {
        let is_over = |manual: &Manual| self.mode_end(*manual, moment.now).is_some_and(|end| moment.reached(end));
        if let Some(manual) = self.base.manual.filter(is_over) {
            self.base.overruled_at = manual.is_guess.then_some(moment.now);
            (self.base.manual, self.base.is_unsaved) = (None, true);
        }
    }
}
