//! Getting a load's device to do what is wanted, at its own pace: command, read back, retry, let go.

mod pace;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::control::moment::{Moment, Sensed, Streak};
use crate::control::wear::Wear;
use crate::model::device::{Abilities, Command};
use crate::model::time::Time;
use crate::model::units::{Amps, Kw};

/// After the first, which comes when the device should have confirmed.
const LATER_RETRY_SECONDS: [i64; 5] = [10, 30, 60, 120, 300];
const RETRIES_BEFORE_FAULT: usize = 3;
const REPEAT: TimeDelta = TimeDelta::minutes(30);
const ASK_WHILE_SILENT: TimeDelta = TimeDelta::minutes(5);
const REPORT_LIFE: TimeDelta = TimeDelta::hours(2);
/// What the network may add to the time that a device takes to confirm.
const ECHO_TIME: TimeDelta = TimeDelta::seconds(2);
/// A move this soon after a person's request is that person's, and no wear.
const BY_HAND: TimeDelta = TimeDelta::seconds(30);

/// What is stored of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SwitchRecord {
    /// The relay's position as far as is known, and when it last moved.
    pub on: bool,
    pub switched_at: Option<Time>,
    pub wear: Wear,
    /// It was given back to its own logic, and has been told nothing since.
    is_released: bool,
    /// The device was lost just then, and may not have heard that.
    may_have_missed_release: bool,
    /// The device is shared, and another load has it.
    pub is_lent: bool,
    /// When a slow device had its last command.
    written_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Setting {
    pub on: bool,
    pub current: Option<Amps>,
    pub auto_off: Option<TimeDelta>,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    setting: Setting,
    first: Time,
    last: Time,
    /// None once the device has confirmed.
    retries: Option<usize>,
}

/// What a report of the relay's position means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    Expected,
    /// It moved against a command that it had obeyed.
    Moved,
    /// It had been out of sight, and is not where it was left.
    Found,
}

/// How it fails to confirm its commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Failure {
    /// Until it is heard again.
    Silent,
    /// Until it has obeyed. A command that asks for what it does anyway proves nothing.
    Disobedient,
}

#[derive(Debug, Default)]
pub struct Switch {
    pub record: SwitchRecord,
    pub abilities: Abilities,
    pub power: Sensed<Kw>,
    pub observed: Sensed<bool>,
    pub observed_current: Option<Amps>,
    pub is_reachable: bool,
    pub online: Option<bool>,
    is_online_retained: bool,
    fault: Option<Failure>,
    /// The device has reported since the last reconnect, ours or its own.
    pub is_in_sight: bool,
    pub by_hand_at: Option<Time>,
    sent: Option<Sent>,
    /// The last report, however old, until the opposite is commanded: some devices report only a change.
    undisputed: Option<bool>,
    /// The device has reported since the last command.
    has_answered: bool,
    /// It answers even a command that changes nothing, so silence means trouble.
    echoes: bool,
    /// After a reconnect the device may say where it stands before it is told anything.
    reconnected_at: Option<Time>,
    asked_at: Option<Time>,
    /// Since when queries have brought no word of its position.
    unanswered: Streak,
    /// The moves that it reports before then have been counted as wear already.
    counted_until: Option<Time>,
    must_resend: bool,
}

impl Switch {
    pub fn new(record: SwitchRecord, abilities: Abilities) -> Self {
        Self { record, abilities, ..Self::default() }
    }

    pub fn wanted(&self) -> Option<bool> {
        self.sent.map(|sent| sent.setting.on)
    }

    /// Nothing is heard from it, so no work can be assumed.
    pub fn is_lost(&self) -> bool {
        self.online == Some(false) || self.fault == Some(Failure::Silent)
    }

    /// A command to it can be relied on.
    pub fn answers(&self) -> bool {
        self.is_reachable && !self.is_failing()
    }

    /// The trouble is its own, and not its link's.
    pub fn is_failing(&self) -> bool {
        self.online == Some(false) || self.has_fault()
    }

    pub fn has_fault(&self) -> bool {
        self.fault.is_some()
    }

    /// It was told to open, has had its time, and has not said that it did.
    pub fn has_failed_to_open(&self) -> bool {
        self.record.on && self.sent.is_some_and(|sent| !sent.setting.on && sent.retries > Some(0))
    }

    /// Where the relay stands and since when, counting a command that is still on its way as carried out.
    pub fn course(&self) -> (bool, Option<Time>) {
        match self.sent.filter(|sent| sent.setting.on != self.record.on && sent.retries == Some(0)) {
            // A move that is reported right after it may still be the answer to the command before.
            Some(sent) if self.record.switched_at < Some(sent.last + self.slowest_answer()) => {
                (sent.setting.on, Some(sent.last))
            }
            _ => (self.record.on, self.record.switched_at),
        }
    }

    /// It was told to close a moment ago, or could not be heard since.
    pub fn may_be_closing(&self, now: Time) -> bool {
        let is_unanswered =
            |sent: Sent| now < sent.last + self.slowest_answer() || (!self.is_reachable && !self.has_fault());
        self.sent.is_some_and(|sent| sent.setting.on && sent.retries.is_some() && is_unanswered(sent))
    }

    /// It is off, and a start and a stop would be more than its wear allows.
    pub fn must_rest(&self, moment: &Moment) -> bool {
        let uncounted = usize::from(self.record.on);
        !self.course().0 && !self.is_by_hand(moment.now) && !self.record.wear.allows(2 + uncounted, moment)
    }

    /// How long a command given now may take to be carried out.
    pub fn delay(&self, now: Time) -> TimeDelta {
        let listening = self.reconnected_at.map(|at| at + self.slowest_answer() - now).unwrap_or_default();
        self.abilities.pace.confirms_within + listening.max(TimeDelta::zero())
    }

    /// The relay is closed, as far as can be told.
    pub fn is_powered(&self) -> bool {
        self.record.on && !self.is_lost()
    }

    /// When the device's own timer cuts the power, unless it hears from us again.
    pub fn auto_off_at(&self) -> Option<Time> {
        self.sent.and_then(|sent| Some(sent.last + sent.setting.auto_off?))
    }

    /// The longest that an answer may take.
    pub fn slowest_answer(&self) -> TimeDelta {
        self.abilities.pace.confirms_within + ECHO_TIME
    }

    pub fn is_by_hand(&self, now: Time) -> bool {
        self.by_hand_at.is_some_and(|at| now < at + BY_HAND + self.abilities.pace.lag())
    }

    pub fn set_reachable(&mut self, is_reachable: bool, now: Time) {
        self.is_reachable = is_reachable;
        self.lose_sight(is_reachable, now);
    }

    /// A device that says "online" has just connected: it has missed our commands, and may be in another state.
    pub fn hear_online(&mut self, online: bool, retained: bool, now: Time) {
        (self.online, self.is_online_retained) = (Some(online), retained);
        if !(online && retained) {
            self.lose_sight(online, now);
        }
    }

    pub fn hear_position(&mut self, on: bool, retained: bool, now: Time) -> News {
        if !retained {
            // A broker keeps an "offline" from a device that has since come back without a word.
            self.online.take_if(|online| !*online && self.is_online_retained);
            self.repeat_missed_release();
        }
        let had_obeyed =
            |sent: Sent| self.observed.get().map_or(sent.retries.is_none(), |seen| seen == sent.setting.on);
        let is_against =
            |sent: Sent| sent.setting.on != on && had_obeyed(sent) && now >= sent.first + self.slowest_answer();
        let news = match self.is_in_sight {
            true if !retained && self.sent.is_some_and(is_against) => News::Moved,
            false if on != self.record.on => News::Found,
            _ => News::Expected,
        };
        let answers_repeat = self.sent.is_some_and(|sent| {
            sent.last > sent.first && sent.retries.is_none() && sent.setting.on == on && now < sent.last + ECHO_TIME
        });
        // The answer to a query proves nothing about how the device treats commands.
        self.echoes |= answers_repeat
            && !retained
            && self.is_in_sight
            && self.asked_at.is_none_or(|asked| now >= asked + ECHO_TIME);
        if on == self.record.on && self.wanted() == Some(on) && self.has_fault() && self.undisputed.is_none() {
            // The move was only assumed, and may have come with the very last try.
            self.record.switched_at = Some(now);
            self.record.wear.note_change(now);
        }
        let was_assumed = news == News::Found || (self.observed.get().is_none() && on != self.record.on);
        self.observed.set(on, now);
        self.unanswered = Streak::default();
        (self.undisputed, self.is_in_sight, self.has_answered, self.reconnected_at) = (Some(on), true, true, None);
        self.note_position(on, now);
        if was_assumed && self.sent.is_some_and(|sent| sent.retries.is_some() && sent.setting.on != on) {
            // The move that was assumed never happened, so no minimum time follows from this one.
            self.record.switched_at = None;
        }
        self.compare();
        news
    }

    pub fn hear_current(&mut self, current: Amps) {
        self.observed_current = Some(current);
        self.compare();
    }

    pub fn note_position(&mut self, on: bool, now: Time) {
        if self.record.on != on {
            (self.record.on, self.record.switched_at) = (on, Some(now));
            self.power.clear();
            let is_ours =
                self.sent.is_some_and(|sent| sent.setting.on == on || now < sent.first + self.slowest_answer());
            if is_ours && self.wears(now) && self.counted_until < Some(now) {
                self.record.wear.note_change(now);
            }
        }
    }

    pub fn expire_readings(&mut self, moment: &Moment, power_life: TimeDelta) {
        self.observed.expire(moment, REPORT_LIFE);
        self.power.expire(moment, power_life);
    }

    /// Whether to ask for a report: after a reconnect, while it is silent, and each `interval` while it is on, as
    /// some plugs tell their power only then. A slow device is also asked where a relay has its command repeated.
    pub fn take_query(&mut self, interval: TimeDelta, moment: &Moment) -> bool {
        let is_due = match self.asked_at {
            None => self.abilities.reports_switch || self.abilities.reports_power,
            Some(asked) if self.fault == Some(Failure::Silent) => moment.reached(asked + ASK_WHILE_SILENT),
            Some(asked) if !self.abilities.reports_power || !self.record.on => {
                self.is_spared_repeats() && moment.reached(asked + REPEAT)
            }
            Some(asked) => match (
                self.power.taken_at(),
                self.record.switched_at.max(self.sent.map(|sent| sent.first)).filter(|changed| *changed >= asked),
            ) {
                // A reading that comes before the device has had its time may be from before the change.
                (taken, Some(changed)) if taken < Some(changed + self.abilities.pace.confirms_within) => {
                    moment.reached(changed + self.slowest_answer())
                }
                (taken, _) => {
                    let is_unseen = self.is_spared_repeats() && moment.reached(asked + REPEAT);
                    is_unseen || moment.reached(taken.map_or(asked, |taken| taken.max(asked)) + interval)
                }
            },
        };
        if self.sent.is_some() && self.unanswered.lasted(moment, REPEAT) {
            self.fault = Some(Failure::Silent);
        }
        if is_due {
            self.asked_at = Some(moment.now);
            self.unanswered.note(self.is_spared_repeats(), moment.now);
        }
        is_due
    }

    /// It has just reconnected, and may yet say that someone has started the machine. Only "off" could cut that,
    /// so "on" waits less.
    pub fn is_listening(&self, on: bool, moment: &Moment) -> bool {
        let wait = if on { self.abilities.pace.confirms_within } else { self.slowest_answer() };
        self.abilities.reports_switch && self.reconnected_at.is_some_and(|at| !moment.reached(at + wait))
    }

    /// The command for `setting`, if one must go out now. During an alarm "off" is repeated even where it was confirmed.
    pub fn drive(&mut self, setting: Setting, is_alarm: bool, moment: &Moment) -> Option<Command> {
        let (now, pace, verified) = (moment.now, self.abilities.pace, self.abilities.reports_switch);
        let slowest_answer = self.slowest_answer();
        let lapse = pace.lapses_after.filter(|_| setting.on);
        let lapses = [setting.auto_off.map(|timer| timer / 3), lapse.map(|lapse| lapse / 2)];
        let delay = |sent: Sent| {
            let usual = match sent.retries {
                None => lapses.into_iter().flatten().fold(REPEAT, TimeDelta::min),
                Some(0) => pace.confirms_within,
                Some(retries) => TimeDelta::seconds(LATER_RETRY_SECONDS[retries.min(LATER_RETRY_SECONDS.len()) - 1])
                    .max(pace.confirms_within),
            };
            if is_alarm && !setting.on { usual.min(slowest_answer) } else { usual }
        };
        let sent = match self.sent {
            Some(sent) if sent.setting == setting => {
                if sent.retries.is_none() && lapses == [None; 2] && self.is_spared_repeats() {
                    self.must_resend = false;
                    return None;
                }
                let is_due = self.must_resend || moment.reached(sent.last + delay(sent));
                if !is_due || !self.may_repeat(sent, is_alarm, moment) {
                    return None;
                }
                if sent.retries.is_some_and(|retries| retries + 1 >= RETRIES_BEFORE_FAULT) {
                    self.fault = Some(if self.has_answered { Failure::Disobedient } else { Failure::Silent });
                }
                let retries = sent.retries.map(|retries| if self.must_resend { 0 } else { retries + 1 });
                Sent {
                    last: now,
                    retries: retries.or((verified && self.echoes && !pace.is_slow()).then_some(0)),
                    ..sent
                }
            }
            _ if setting.on && self.is_busy(moment) => return None,
            // After a restart, an "off" that changes nothing would only make the pause longer.
            None if self.shows(setting) && self.is_busy(moment) => return None,
            _ => {
                if !setting.on && !self.record.on && self.may_be_closing(now) && self.may_lag(now) {
                    self.note_unseen_run(now);
                }
                self.undisputed.take_if(|on| *on != setting.on);
                let shown = self.shows(setting);
                if self.sent.is_some_and(|sent| sent.setting.on && setting.on) {
                    // It was measured at another current.
                    self.power.clear();
                }
                Sent { setting, first: now, last: now, retries: (verified && !shown).then_some(0) }
            }
        };
        moment.wake_at(now + delay(sent));
        self.note_write(now);
        (self.sent, self.must_resend, self.has_answered, self.record.is_released) = (Some(sent), false, false, false);
        if self.observed.get().is_none() {
            self.note_position(setting.on, now);
        }
        Some(if setting.on {
            Command::On { current: setting.current, auto_off: setting.auto_off }
        } else {
            Command::Off
        })
    }

    /// The command that gives the device back to its own logic, unless it has had it.
    pub fn release(&mut self, now: Time) -> Option<Command> {
        let was_released = std::mem::replace(&mut self.record.is_released, true);
        if !was_released {
            self.note_write(now);
        }
        self.record.may_have_missed_release |= !was_released && self.is_lost();
        (self.sent, self.fault) = (None, None);
        (!was_released).then_some(Command::Release)
    }

    pub fn shift(&mut self, by: TimeDelta) {
        let sent = self.sent.iter_mut().flat_map(|sent| [&mut sent.first, &mut sent.last]);
        let times = [&mut self.record.switched_at, &mut self.reconnected_at, &mut self.asked_at, &mut self.by_hand_at];
        let later = [&mut self.record.written_at, &mut self.counted_until];
        self.unanswered = Streak::default();
        times.into_iter().flatten().chain(later.into_iter().flatten()).chain(sent).for_each(|time| *time += by);
        self.record.wear.shift(by);
        self.observed.shift(by);
        self.power.shift(by);
    }

    /// A device that is offline carries nothing out, and must not come back too worn to start.
    fn wears(&self, now: Time) -> bool {
        !self.is_by_hand(now) && self.online != Some(false)
    }

    fn lose_sight(&mut self, is_back: bool, now: Time) {
        (self.is_in_sight, self.unanswered) = (false, Streak::default());
        if is_back {
            (self.reconnected_at, self.asked_at, self.must_resend) = (Some(now), None, true);
            self.repeat_missed_release();
        }
    }

    fn repeat_missed_release(&mut self) {
        if self.online != Some(false) && std::mem::take(&mut self.record.may_have_missed_release) {
            self.record.is_released = false;
        }
    }

    fn shows(&self, setting: Setting) -> bool {
        let current_fits =
            setting.current.zip(self.observed_current).is_none_or(|(set, seen)| (set - seen).0.abs() < 1.0);
        self.observed.get().or(self.undisputed) == Some(setting.on) && current_fits
    }

    fn compare(&mut self) {
        let Some(sent) = self.sent else { return };
        let retries = if self.shows(sent.setting) { None } else { sent.retries.or(Some(0)) };
        self.fault = match self.fault {
            Some(Failure::Silent) => retries.map(|_| Failure::Disobedient),
            _ if retries.is_none() && sent.retries.is_some() => None,
            fault => fault,
        };
        self.sent = Some(Sent { retries, ..sent });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_to_a_device_that_is_offline_are_no_wear() {
        for online in [true, false] {
            let mut switch = Switch::new(SwitchRecord::default(), Abilities::default());
            let at = |minute| Time::UNIX_EPOCH + TimeDelta::days(2) + TimeDelta::minutes(minute);
            switch.hear_online(online, true, at(0));
            for minute in 0..6 {
                let setting = Setting { on: minute % 2 == 0, current: None, auto_off: None };
                assert!(switch.drive(setting, false, &Moment::new(at(minute), at(60))).is_some());
            }
            assert_eq!(switch.must_rest(&Moment::new(at(6), at(60))), online);
        }
    }
}
