//! Carrying out what a person asks of one load.

use chrono::{NaiveTime, TimeDelta};
use chrono_tz::Tz;

use super::{Appliance, News};
use crate::control::job::{Ending, Job, Origin};
use crate::control::request::{Deadline, LoadRequest, Mode, OneOff};
use crate::control::state::{FastCharge, Manual};
use crate::model::calendar::{local_date, resolve};
use crate::model::car::Car;
use crate::model::time::{Span, Time};
use crate::model::units::{Kwh, Percent};
use crate::model::words;

const FURTHEST_DEADLINE: TimeDelta = TimeDelta::days(7);
const LONGEST_MODE: TimeDelta = TimeDelta::days(366);
const LARGEST_CHARGE: Kwh = Kwh(300.0);
/// How long a job that is to run at once may wait for room under the import limit.
const HURRIED_SLACK: TimeDelta = TimeDelta::hours(12);

impl Appliance {
    /// The error completes a sentence that starts with the load's name. Asking twice is the same as asking once.
    pub fn grant(&mut self, request: LoadRequest, now: Time, zone: Tz) -> Result<(), String> {
        if self.load.is_fixed() {
            return Err("is a fixed load, which is never switched".to_owned());
        }
        match request {
            LoadRequest::FastCharge(energy) => self.fast_charge(energy, now)?,
            LoadRequest::StopFastCharge => {
                self.require_car()?;
                self.kept.fast_charge = None;
            }
            LoadRequest::Mode(mode, length) => self.set_mode(mode, length, now)?,
            LoadRequest::RunNow => self.run_now(now)?,
            LoadRequest::Job(one_off) => self.add_one_off(&one_off, now, zone)?,
            LoadRequest::Cancel => self.cancel()?,
            LoadRequest::TargetCharge(target) => self.set_target(target, now)?,
            LoadRequest::Departure(time) => {
                self.require_car()?;
                self.kept.departure = time.map(|time| Span::new(now, next_time(time, now, zone)));
                self.routine = None;
            }
        }
        self.news = News::BOTH;
        Ok(())
    }

    fn require_car(&self) -> Result<&Car, String> {
        self.load.car().ok_or_else(|| "is not a car".to_owned())
    }

    /// A request to run is newer than a press of the button, but does not undo a mode that was chosen.
    fn take_control(&mut self, refused: &[Mode]) -> Result<(), String> {
        self.kept.manual.take_if(|manual| manual.by_button);
        let mode = self.mode();
        if refused.contains(&mode) { Err(format!("is in mode {mode}; set it to auto first")) } else { Ok(()) }
    }

    fn fast_charge(&mut self, energy: Option<Kwh>, now: Time) -> Result<(), String> {
        let limit = self.require_car()?.fast_limit;
        energy.map(check_energy).transpose()?;
        self.take_control(&[Mode::HandsOff])?;
        if self.kept.fast_charge.is_some_and(|fast| energy.is_none_or(|energy| energy == fast.energy)) {
            return Ok(());
        }
        // Who asks with the target already reached wants more than the target.
        let usual = Some(self.charge_needed()).filter(|needed| *needed > Kwh(0.5)).or(self.energy_to(Percent(100.0)));
        let energy = energy.or(usual).unwrap_or_else(|| self.charge_needed());
        if energy <= Kwh::ZERO {
            return Err("is full".to_owned());
        }
        self.kept.fast_charge = Some(FastCharge { energy, done: Kwh::ZERO, until: now + limit });
        Ok(())
    }

    fn set_mode(&mut self, mode: Mode, length: Option<TimeDelta>, now: Time) -> Result<(), String> {
        if length.is_some_and(|length| length <= TimeDelta::zero() || length > LONGEST_MODE) {
            return Err("can keep a mode for between a second and a year; leave the time out for no end".to_owned());
        }
        let until = length.map(|length| now + length);
        self.kept.manual = (mode != Mode::Auto).then_some(Manual { mode, until, by_button: false });
        self.kept.fast_charge.take_if(|_| matches!(mode, Mode::Off | Mode::HandsOff));
        Ok(())
    }

    fn run_now(&mut self, now: Time) -> Result<(), String> {
        self.take_control(&[Mode::Off, Mode::HandsOff])?;
        let index = self.active_index(now).or_else(|| self.kept.jobs.iter().position(Job::is_pending));
        if let Some(job) = index.map(|index| &mut self.kept.jobs[index]) {
            (job.hurried, job.span.start) = (true, job.span.start.min(now));
            return Ok(());
        }
        let need = self.need_of(None, None, now)?;
        let span = Span::starting(now, self.time_for(need, self.load.power) + HURRIED_SLACK);
        self.add_job(Job { hurried: true, ..Job::new(Origin::Request, span, need, now) });
        Ok(())
    }

    /// A new request replaces the last one, and a paused machine takes the new deadline.
    fn add_one_off(&mut self, one_off: &OneOff, now: Time, zone: Tz) -> Result<(), String> {
        let deadline = match one_off.deadline {
            Deadline::At(time) => time,
            Deadline::Next(time) => next_time(time, now, zone),
            Deadline::In(length) => now + length.clamp(TimeDelta::zero(), FURTHEST_DEADLINE * 2),
        };
        if deadline <= now || deadline > now + FURTHEST_DEADLINE {
            return Err("needs a deadline within the next seven days".to_owned());
        }
        let mut job = Job::new(
            Origin::Request,
            Span::new(now, deadline),
            self.need_of(one_off.run, one_off.energy, deadline)?,
            now,
        );
        let run = self.work_left(&job);
        if run > job.span.length() {
            let (run, left) = (words::duration(run), words::duration(job.span.length()));
            return Err(format!("needs {run}, but only {left} are left; choose a later deadline, or run it now"));
        }
        if self.running_cycle().is_some() {
            return Err("is in the middle of a cycle; ask again when it has ended".to_owned());
        }
        if let Some(index) = self.kept.jobs.iter().position(|job| job.is_pending() && job.key.origin != Origin::Routine)
        {
            let earlier = self.kept.jobs.remove(index);
            job.key.origin = earlier.key.origin;
            if earlier.need == job.need && (earlier.span.end - deadline).abs() < TimeDelta::minutes(1) {
                job = earlier;
            }
        }
        self.add_job(job);
        Ok(())
    }

    fn need_of(&self, run: Option<TimeDelta>, energy: Option<Kwh>, deadline: Time) -> Result<Kwh, String> {
        match (run, energy) {
            (None, None) => Some(self.usual_need(deadline))
                .filter(|need| *need > Kwh::ZERO)
                .ok_or_else(|| "needs nothing now".to_owned()),
            _ if self.load.cycle().is_some() => {
                Err("runs whole cycles; leave out the run time and the energy".to_owned())
            }
            (Some(_), Some(_)) => Err("takes a run time or an energy, not both".to_owned()),
            (Some(run), None) if run > TimeDelta::zero() => Ok(self.load.power * run),
            (Some(_), None) => Err("needs a run time above zero".to_owned()),
            (None, Some(energy)) => check_energy(energy),
        }
    }

    fn cancel(&mut self) -> Result<(), String> {
        if self.running_cycle().is_some() {
            return Err("is in the middle of a cycle, which is not cut; set its mode to off if it must stop".to_owned());
        }
        let waiting = |job: &Job| job.is_pending() && job.key.origin != Origin::Routine;
        // With a one-off job in hand, that is what is meant, and tonight's routine stays.
        let only_one_off = self.kept.jobs.iter().any(waiting);
        for job in self.kept.jobs.iter_mut().filter(|job| waiting(job) || (job.is_pending() && !only_one_off)) {
            job.ending = Some(Ending::Waived);
        }
        Ok(())
    }

    fn set_target(&mut self, target: Percent, now: Time) -> Result<(), String> {
        self.require_car()?;
        if !(1.0..=100.0).contains(&target.0) {
            return Err("needs a target between 1 and 100 %".to_owned());
        }
        self.kept.target = Some(target);
        self.resize_by_charge(now);
        Ok(())
    }
}

fn check_energy(energy: Kwh) -> Result<Kwh, String> {
    let plausible = energy > Kwh::ZERO && energy <= LARGEST_CHARGE;
    plausible.then_some(energy).ok_or_else(|| format!("needs an energy above 0 and up to {} kWh", LARGEST_CHARGE.0))
}

fn next_time(time: NaiveTime, now: Time, zone: Tz) -> Time {
    let mut candidates = local_date(zone, now).iter_days().take(3).map(|date| resolve(zone, date.and_time(time)));
    candidates.find(|candidate| *candidate > now).unwrap_or(now)
}
