//! Carrying out what a person asks of one load.

use chrono::{NaiveTime, TimeDelta};
use chrono_tz::Tz;

use super::{Appliance, Base};
use crate::control::job::{Ending, Job, Origin};
use crate::control::request::{Deadline, LoadRequest, Mode, OneOff};
use crate::control::state::Manual;
use crate::control::wish::Authority;
use crate::model::calendar::{local_date, resolve};
use crate::model::time::{Span, Time};
use crate::model::units::Kwh;
use crate::model::words;

const FURTHEST_DEADLINE: TimeDelta = TimeDelta::days(7);
const LONGEST_MODE: TimeDelta = TimeDelta::days(366);
const LARGEST_ENERGY: Kwh = Kwh(300.0);
/// How long a job that is to run at once may wait for room under the import limit.
const HURRIED_SLACK: TimeDelta = TimeDelta::hours(12);

impl Appliance {
    /// The error completes a sentence that starts with the load's name. Asking twice is the same as asking once.
    pub fn grant(&mut self, request: &LoadRequest, now: Time) -> Result<(), String> {
        if let LoadRequest::Mode(_, Some(length)) = *request
            && (length <= TimeDelta::zero() || length > LONGEST_MODE)
        {
            return Err("can keep a mode for between a second and a year; leave the time out for no end".to_owned());
        }
        if !self.kind.take(&mut self.base, request, now)? {
            match request {
                &LoadRequest::Mode(mode, length) => {
                    let until = length.map(|length| now + length);
                    self.base.manual =
                        (mode != Mode::Auto).then_some(Manual { mode, until, by_button: false, is_guess: false });
                }
                LoadRequest::RunNow => self.run_now(now)?,
                LoadRequest::Job(one_off) => self.add_one_off(one_off, now)?,
                LoadRequest::Cancel => self.cancel(),
                _ => return Err("is not a car".to_owned()),
            }
        }
        let is_start =
            matches!(request, LoadRequest::RunNow | LoadRequest::FastCharge(_) | LoadRequest::Mode(Mode::On, _));
        // A person does not wait for a slow device's pause, but asking again buys no second command.
        if is_start && self.base.runs_by() != Some(Authority::Person) {
            self.base.switch.waive_pause();
        }
        (self.base.switch.by_hand_at, self.base.routine, self.base.is_unsaved) = (Some(now), None, true);
        Ok(())
    }

    fn run_now(&mut self, now: Time) -> Result<(), String> {
        self.base.take_control(&[Mode::Off, Mode::HandsOff])?;
        let waiting = self
            .base
            .open_jobs()
            .find(|job| !(self.base.is_done(job) || (self.base.is_away && job.key.origin == Origin::Routine)));
        let key = self.base.active_job(now).or(waiting).map(|job| job.key);
        if let Some(job) = key.and_then(|key| self.base.job_mut(key)) {
            (job.hurried, job.span.start) = (true, job.span.start.min(now));
            return Ok(());
        }
        let mut job = self.sized(Span::starting(now, HURRIED_SLACK), None)?;
        (job.hurried, job.is_open_ended, job.span.end) = (true, true, job.span.end + self.work_left(&job));
        self.base.jobs.retain(|other| !other.is_open() || other.key != job.key);
        self.base.add_job(job);
        Ok(())
    }

    /// A new request replaces the last one, and a paused machine takes the new deadline.
    fn add_one_off(&mut self, one_off: &OneOff, now: Time) -> Result<(), String> {
        let deadline = match one_off.deadline {
            Deadline::At(time) => time,
            Deadline::Next(time) => next_time(time, now, self.base.zone),
            Deadline::In(length) => now + length.clamp(TimeDelta::zero(), FURTHEST_DEADLINE * 2),
        };
        if deadline <= now || deadline > now + FURTHEST_DEADLINE {
            return Err("needs a deadline within the next seven days".to_owned());
        }
        let asked = match (one_off.run, one_off.energy) {
            (None, None) => None,
            (Some(_), Some(_)) => return Err("takes a run time or an energy, not both".to_owned()),
            (Some(run), None) if run > TimeDelta::zero() => Some(self.base.load.power * run),
            (Some(_), None) => return Err("needs a run time above zero".to_owned()),
            (None, Some(energy)) => Some(check_energy(energy)?),
        };
        let mut job = self.sized(Span::new(now, deadline), asked)?;
        let run = self.work_left(&job);
        // The size of a store's job may be only a cautious guess, so it gets what fits.
        if run > job.span.length() && (asked.is_some() || !self.kind.fills_a_store()) {
            let (run, left) = (words::duration(run), words::duration(job.span.length()));
            return Err(format!("needs {run}, but only {left} are left; choose a later deadline, or run it now"));
        }
        if let Some(index) = self.base.jobs.iter().position(|job| job.is_open() && job.key.origin != Origin::Routine) {
            let earlier = self.base.jobs.remove(index);
            job.key.origin = earlier.key.origin;
            if earlier.asked == job.asked && (earlier.span.end - deadline).abs() < TimeDelta::minutes(1) {
                job = earlier;
            }
        }
        self.base.add_job(job);
        Ok(())
    }

    fn sized(&self, span: Span, asked: Option<Kwh>) -> Result<Job, String> {
        let mut job = Job { asked, ..Job::new(Origin::Request, span, span.start) };
        job.need = Some(self.kind.need(&self.base, &job, span.start));
        if job.is_met() { Err("needs nothing now".to_owned()) } else { Ok(job) }
    }

    /// With a one-off job in hand, that is what is meant, and tonight's routine stays.
    fn cancel(&mut self) {
        let is_one_off = |job: &&Job| job.key.origin != Origin::Routine;
        let has_one_off = self.base.open_jobs().any(|job| is_one_off(&job));
        let keys: Vec<_> =
            self.base.open_jobs().filter(|job| is_one_off(job) || !has_one_off).map(|job| job.key).collect();
        keys.into_iter().for_each(|key| self.base.close_job(key, Ending::Cancelled));
    }
}

impl Base {
    /// A request to run is newer than a press of the button, but does not undo a mode that was chosen.
    pub fn take_control(&mut self, refused: &[Mode]) -> Result<(), String> {
        self.manual.take_if(|manual| manual.by_button);
        let mode = self.mode();
        if refused.contains(&mode) { Err(format!("is in mode {mode}; set it to auto first")) } else { Ok(()) }
    }
}

pub fn check_energy(energy: Kwh) -> Result<Kwh, String> {
    let plausible = energy > Kwh::ZERO && energy <= LARGEST_ENERGY;
    plausible.then_some(energy).ok_or_else(|| format!("needs an energy above 0 and up to {} kWh", LARGEST_ENERGY.0))
}

pub fn next_time(time: NaiveTime, now: Time, zone: Tz) -> Time {
    let mut candidates = local_date(zone, now).iter_days().take(3).map(|date| resolve(zone, date.and_time(time)));
    candidates.find(|candidate| *candidate > now).unwrap_or(now)
}
