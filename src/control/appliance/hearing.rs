//! What a load's readings mean.

use chrono::TimeDelta;

use super::{Appliance, News};
use crate::control::job::Ending;
use crate::control::request::Mode;
use crate::control::state::Manual;
use crate::model::device::Reading;
use crate::model::time::Time;

impl Appliance {
    /// A retained reading tells of a state, but is no event and no measurement of this moment.
    pub fn hear(&mut self, reading: Reading, retained: bool, now: Time) {
        match reading {
            Reading::Switch(on) if self.load.device.reports_switch => self.hear_switch(on, retained, now),
            Reading::Power(power) if self.load.device.reports_power && !retained => self.senses.power.set(power, now),
            Reading::Online(online) => self.hear_online(online, retained, now),
            Reading::CurrentLimit(current) if self.load.device.reports_switch => self.relay.hear_current(current),
            Reading::PluggedIn(plugged) => self.hear_plugged_in(plugged, now),
            Reading::CarFull(full) => self.senses.full.set(full, now),
            Reading::StateOfCharge(charge) => self.hear_charge(charge, now),
            Reading::Temperature(temperature) => self.hear_temperature(temperature, now),
            _ => {}
        }
    }

    pub fn link_changed(&mut self, up: bool, now: Time) {
        self.senses.was_idle = false;
        self.relay.in_sight = false;
        if up {
            self.relay.reconnected(now);
        }
    }

    /// Notes that the relay now stands at `on`.
    pub(super) fn moved(&mut self, on: bool, now: Time) {
        if self.kept.on == on {
            return;
        }
        (self.kept.on, self.kept.switched_at) = (on, Some(now));
        self.senses.power.clear();
        self.senses.was_idle = false;
        self.news.save = true;
        if let Some(job) = self.active_job_mut(now).filter(|_| on) {
            job.starts += 1;
        }
    }

    fn hear_online(&mut self, online: bool, retained: bool, now: Time) {
        let before = self.relay.online.replace(online);
        // A device that says "online" has just connected: it has missed our commands, and may be in another state.
        if !(online && retained) {
            self.link_changed(online, now);
        }
        self.news.replan |= before.unwrap_or(true) != online;
    }

    fn hear_switch(&mut self, on: bool, retained: bool, now: Time) {
        let pressed = !retained && self.relay.is_button_press(on, now) && self.is_a_persons_doing(on, now);
        let found = !self.relay.in_sight && on != self.kept.on;
        let unseen = std::mem::take(&mut self.unseen);
        if found && !on && self.relay.wanted() != Some(false) {
            self.take_back(unseen);
        }
        if pressed {
            self.respect_button(on, now);
        }
        if on && (pressed || found) && self.load.cycle().is_some_and(|cycle| !cycle.powered_when_idle) {
            self.adopt_cycle(now);
        }
        self.moved(on, now);
        self.relay.hear_switch(on, now);
    }

    /// A charger may reset itself when the car leaves and stop when it is full, and a plug's timer runs out.
    fn is_a_persons_doing(&self, on: bool, now: Time) -> bool {
        let timed_out = self.relay.auto_off_at(&self.load).is_some_and(|cut| now >= cut);
        let explained = self.is_unplugged() || (!on && (timed_out || self.senses.full.get() == Some(true)));
        !explained && self.load.button_hold > TimeDelta::zero()
    }

    fn respect_button(&mut self, on: bool, now: Time) {
        // A second press takes the first one back.
        let undone = self.kept.manual.is_some_and(|manual| manual.by_button) && on;
        let mode = if on { Mode::On } else { Mode::Off };
        let until = Some(now + self.load.button_hold);
        let resumes = undone
            && (self.running_cycle().is_some() || self.load.cycle().is_some_and(|cycle| cycle.powered_when_idle));
        self.kept.manual = (!resumes).then_some(Manual { mode, until, by_button: true });
        self.kept.fast_charge.take_if(|_| !on);
        self.news = News::BOTH;
    }

    fn take_back(&mut self, unseen: super::Unseen) {
        let last_worked = self.kept.jobs.iter_mut().filter(|job| !job.closed).max_by_key(|job| job.last_work);
        if let Some(job) = last_worked.filter(|_| unseen.time > TimeDelta::zero()) {
            job.done -= unseen.work.min(job.done);
            job.powered -= unseen.time.min(job.powered);
            if let Some(cycle) = &mut job.cycle {
                cycle.ran -= unseen.time.min(cycle.ran);
            }
            job.ending.take_if(|ending| *ending == Ending::Met);
        }
        if let Some(fast) = &mut self.kept.fast_charge {
            fast.done -= unseen.work.min(fast.done);
        }
        self.news = News::BOTH;
    }
}
