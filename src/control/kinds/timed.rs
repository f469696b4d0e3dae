//! A load that needs so much run time in each window, in any parts.

use chrono::TimeDelta;

use super::Kind;
use crate::control::appliance::Base;
use crate::control::fault::Fault;
use crate::control::job::Job;
use crate::control::moment::Moment;
use crate::control::view::{KindName, LoadView};
use crate::model::time::Time;
use crate::model::units::{Kw, Kwh};

#[derive(Debug)]
pub struct Timed {
    run: TimeDelta,
    element: Element,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Element {
    /// It draws, is off, or has only just stopped.
    Usual,
    /// It worked, and its own thermostat has stopped it. It is not behind, so its time goes on counting.
    Resting,
    NeverDrew,
}

impl Timed {
    pub fn new(run: TimeDelta) -> Self {
        Self { run, element: Element::Usual }
    }
}

impl Kind for Timed {
    fn need(&self, base: &Base, job: &Job, now: Time) -> Kwh {
        let size = job.asked.unwrap_or(base.load.power * self.run);
        // A heater that rested had all the time that it was promised.
        let had_its_time = now >= job.span.end && job.seen_working && base.load.power * job.powered >= size;
        if had_its_time { size.min(job.done) } else { size }
    }

    fn faults(&self, base: &Base, _: &Moment) -> Vec<Fault> {
        Vec::from_iter((self.element == Element::NeverDrew).then(|| draws_no_power(base)))
    }

    fn show(&self, _: &Base, view: &mut LoadView) {
        view.kind = KindName::Interruptible;
    }

    fn update(&mut self, base: &mut Base, moment: &Moment) {
        self.element = match base.takes_nothing(moment) {
            false => Element::Usual,
            true if base.open_jobs().any(|job| job.seen_working) => Element::Resting,
            true => Element::NeverDrew,
        };
    }

    fn work_rate(&self, base: &Base, _: Time) -> Kw {
        if base.is_drawing || self.element == Element::Resting { base.load.power } else { Kw::ZERO }
    }
}

pub fn draws_no_power(base: &Base) -> Fault {
    Fault::about("no_power", &base.load, "is on but draws no power; check its own switch and its thermostat.")
}
