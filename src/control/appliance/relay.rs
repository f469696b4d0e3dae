//! Getting a device to do what is wanted: command, read back, retry, raise a fault.

use chrono::TimeDelta;

use super::Appliance;
use crate::control::decision::{Standing, Why};
use crate::control::moment::{Moment, Sensed};
use crate::model::device::Command;
use crate::model::load::{Load, SafeState};
use crate::model::time::Time;
use crate::model::units::Amps;

const RETRY_SECONDS: [i64; 6] = [3, 10, 30, 60, 120, 300];
const RETRIES_BEFORE_FAULT: usize = 3;
const REPEAT: TimeDelta = TimeDelta::minutes(30);
const REPORT_LIFE: TimeDelta = TimeDelta::hours(2);
/// After a reconnect the device may say where it stands before it is told anything.
const LISTENING: TimeDelta = TimeDelta::seconds(5);
/// A contrary report this soon after a change is a late echo, not a finger on the button.
const SLOWEST_ECHO: TimeDelta = TimeDelta::seconds(5);
/// Only a report this soon after a command is surely its answer.
const ECHO_TIME: TimeDelta = TimeDelta::seconds(2);
/// Two reports that are minutes apart can both fall between two turns of a drum, or before a slow start.
const ASK_WHILE_IDLE: TimeDelta = TimeDelta::seconds(30);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Setting {
    on: bool,
    current: Option<Amps>,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    setting: Setting,
    first: Time,
    last: Time,
    /// None once the device has confirmed.
    retries: Option<usize>,
}

#[derive(Debug, Default)]
pub struct Relay {
    sent: Option<Sent>,
    pub observed: Sensed<bool>,
    /// The last report, however old, until the opposite is commanded: some devices report only a change.
    undisputed: Option<bool>,
    pub observed_current: Option<Amps>,
    pub online: Option<bool>,
    pub fault: bool,
    /// The device has reported since the last reconnect, ours or its own.
    pub in_sight: bool,
    /// The device has reported since the last command.
    answered: bool,
    /// It answers even a command that changes nothing, so silence means trouble.
    echoes: bool,
    listening_until: Option<Time>,
    asked_at: Option<Time>,
    resend: bool,
}

impl Relay {
    pub fn reconnected(&mut self, now: Time) {
        self.listening_until = Some(now + LISTENING);
        self.asked_at = None;
        self.in_sight = false;
        self.resend = true;
    }

    pub fn wanted(&self) -> Option<bool> {
        self.sent.map(|sent| sent.setting.on)
    }

    /// It was told to go off, had time to, and is still on.
    pub fn is_stuck_on(&self) -> bool {
        let retried = self.sent.is_some_and(|sent| !sent.setting.on && sent.retries.is_some_and(|retries| retries > 0));
        retried && self.observed.get() == Some(true)
    }

    /// Nothing is heard from it, so no work can be assumed.
    pub fn is_lost(&self) -> bool {
        self.online == Some(false) || (self.fault && !self.answered)
    }

    /// When the device's own timer cuts the power, unless it hears from us again.
    pub fn auto_off_at(&self, load: &Load) -> Option<Time> {
        Some(self.sent.filter(|sent| sent.setting.on)?.last + load.auto_off?)
    }

    /// Whether a report of `on` can only be a person's doing.
    pub fn is_button_press(&self, on: bool, now: Time) -> bool {
        let obeyed = |sent: Sent| self.observed.get().map_or(sent.retries.is_none(), |seen| seen == sent.setting.on);
        self.in_sight
            && self.sent.is_some_and(|sent| sent.setting.on != on && obeyed(sent) && now >= sent.first + SLOWEST_ECHO)
    }

    pub fn hear_switch(&mut self, on: bool, now: Time) {
        let answers_repeat = self.sent.is_some_and(|sent| {
            sent.last > sent.first && sent.retries.is_none() && sent.setting.on == on && now < sent.last + ECHO_TIME
        });
        // The answer to a query proves nothing about how the device treats commands.
        self.echoes |= answers_repeat && self.in_sight && self.asked_at.is_none_or(|asked| now >= asked + ECHO_TIME);
        self.observed.set(on, now);
        self.undisputed = Some(on);
        (self.in_sight, self.answered, self.listening_until) = (true, true, None);
        self.compare();
    }

    pub fn hear_current(&mut self, current: Amps) {
        self.observed_current = Some(current);
        self.compare();
    }

    pub fn shift(&mut self, by: TimeDelta) {
        if let Some(sent) = &mut self.sent {
            sent.first += by;
            sent.last += by;
        }
        [&mut self.listening_until, &mut self.asked_at].into_iter().flatten().for_each(|time| *time += by);
        self.observed.shift(by);
    }

    fn shows(&self, setting: Setting) -> bool {
        let current_fits =
            setting.current.zip(self.observed_current).is_none_or(|(set, seen)| (set - seen).0.abs() < 1.0);
        self.observed.get().or(self.undisputed) == Some(setting.on) && current_fits
    }

    fn compare(&mut self) {
        let Some(sent) = self.sent else { return };
        let retries = if self.shows(sent.setting) { None } else { sent.retries.or(Some(0)) };
        self.fault &= retries.is_some();
        self.sent = Some(Sent { retries, ..sent });
    }

    /// Whether `setting` must go out now.
    fn is_due(&mut self, setting: Setting, load: &Load, moment: &Moment) -> bool {
        let (now, verified) = (moment.now, load.device.reports_switch);
        let sent = match self.sent.filter(|sent| sent.setting == setting) {
            None => {
                self.undisputed.take_if(|on| *on != setting.on);
                let shown = self.shows(setting);
                self.fault &= !shown;
                Sent { setting, first: now, last: now, retries: (verified && !shown).then_some(0) }
            }
            Some(sent @ Sent { retries: Some(retries), .. }) => {
                if !(self.resend || moment.reached(sent.last + retry_delay(retries))) {
                    return false;
                }
                self.fault |= retries + 1 >= RETRIES_BEFORE_FAULT;
                Sent { last: now, retries: Some(if self.resend { 0 } else { retries + 1 }), ..sent }
            }
            Some(sent) => {
                if !(self.resend || moment.reached(sent.last + repeat_delay(setting, load))) {
                    return false;
                }
                Sent { last: now, retries: (verified && self.echoes).then_some(0), ..sent }
            }
        };
        moment.wake_at(now + sent.retries.map_or(repeat_delay(setting, load), retry_delay));
        (self.sent, self.resend, self.answered) = (Some(sent), false, false);
        true
    }
}

fn retry_delay(retries: usize) -> TimeDelta {
    TimeDelta::seconds(RETRY_SECONDS[retries.min(RETRY_SECONDS.len() - 1)])
}

fn repeat_delay(setting: Setting, load: &Load) -> TimeDelta {
    load.auto_off.filter(|_| setting.on).map_or(REPEAT, |timer| (timer / 3).min(REPEAT))
}

impl Appliance {
    /// The commands that bring the device in line with the decision.
    pub fn drive(&mut self, moment: &Moment, power_life: TimeDelta, send: &mut impl FnMut(Command)) {
        self.relay.observed.expire(moment, REPORT_LIFE);
        if self.wants_report(moment, power_life) {
            self.relay.asked_at = Some(moment.now);
            send(Command::Query);
        }
        let Some(on) = self.decision.on else {
            self.relay.fault = false;
            if self.decision.why != Why::NoPlanYet && self.relay.sent.take().is_some() {
                send(Command::Release);
            }
            return;
        };
        if self.is_listening(moment) {
            return;
        }
        let setting = Setting { on, current: self.offered_current().filter(|_| on) };
        let had_fault = self.relay.fault;
        if self.relay.is_due(setting, &self.load, moment) {
            send(if on {
                Command::On { current: setting.current, auto_off: self.load.auto_off }
            } else {
                Command::Off
            });
            if self.relay.observed.get().is_none() {
                self.moved(on, moment.now);
            }
        }
        self.news.replan |= self.relay.fault != had_fault;
    }

    /// What the device is told when the daemon stops.
    pub fn part(&mut self, now: Time, send: &mut impl FnMut(Command)) {
        let may_be_running = self.running_cycle().is_some() || self.decision.why == Why::Standby;
        if self.relay.sent.take().is_none() || may_be_running {
            return;
        }
        match self.load.safe_state {
            SafeState::Keep => send(Command::Release),
            SafeState::On => {
                send(Command::Release);
                send(Command::On { current: None, auto_off: None });
                self.moved(true, now);
            }
            SafeState::Off => {
                send(Command::Off);
                self.moved(false, now);
            }
        }
    }

    fn offered_current(&self) -> Option<Amps> {
        let supply = self.load.car().filter(|_| self.load.device.sets_current)?.supply;
        Some(supply.current_within(self.decision.power).max(supply.min_current))
    }

    fn is_listening(&self, moment: &Moment) -> bool {
        let hurry = self.standing(&self.decision, moment.now) == Standing::Urgent
            || matches!(self.decision.why, Why::NoRoom(_) | Why::Shed);
        // Only "off" can cut a machine that someone started, so "on" waits less.
        let sooner = if self.decision.runs() { LISTENING - ECHO_TIME } else { TimeDelta::zero() };
        self.load.device.reports_switch
            && !hurry
            && self.relay.listening_until.is_some_and(|until| !moment.reached(until - sooner))
    }

    /// After a reconnect, and before the power reading of a working load runs out: some plugs report only on a change.
    fn wants_report(&self, moment: &Moment, power_life: TimeDelta) -> bool {
        let device = self.load.device;
        let Some(asked) = self.relay.asked_at else { return device.reports_switch || device.reports_power };
        if !(device.reports_power && self.kept.on) {
            return false;
        }
        match (self.senses.power.taken_at(), self.kept.switched_at.filter(|switched| *switched >= asked)) {
            (None, Some(switched)) => moment.reached(switched + TimeDelta::seconds(5)),
            (taken, _) => {
                let usual = power_life * 9 / 10;
                let pause = if self.is_idle_with_a_job(moment.now) { ASK_WHILE_IDLE.min(usual) } else { usual };
                moment.reached(taken.map_or(asked, |taken| taken.max(asked)) + pause)
            }
        }
    }

    fn is_idle_with_a_job(&self, now: Time) -> bool {
        let idle = |power| self.load.cycle().map_or(!self.is_drawing(), |cycle| power <= cycle.idle_power);
        self.decision.on == Some(true) && self.active_job(now).is_some() && self.senses.power.get().is_some_and(idle)
    }
}
