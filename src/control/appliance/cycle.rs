//! Programmes that must not be cut: seeing them start and end, and learning their shape.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::{Appliance, News};
use crate::control::job::{CycleRun, Ending, Job, Origin};
use crate::control::moment::Moment;
use crate::control::request::Mode;
use crate::control::state::LearnedCycle;
use crate::model::load::Cycle;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, in_hours};

/// A start must stand clear of the idle power, which a display or a door light can double.
const START_FACTOR: f64 = 3.0;
/// Machines soak and dry at no power, so a pause before the estimated end must be this much longer to count as the end.
const EARLY_END_FACTOR: i32 = 5;
const LONGEST_TRACE: usize = 72;

/// The power that a cycle is expected to draw.
#[derive(Clone, Debug)]
pub struct CycleShape {
    pub run: TimeDelta,
    step: TimeDelta,
    powers: Vec<Kw>,
    /// What to keep free under the import limit, where the powers are only means of some past programme.
    reserve: Option<Kw>,
}

impl CycleShape {
    pub fn steady(run: TimeDelta, power: Kw) -> Self {
        Self { run, step: run, powers: vec![power], reserve: None }
    }

    /// Its steps for a run that starts at `start`.
    pub fn steps(&self, start: Time) -> impl Iterator<Item = (Span, Kw)> {
        let whole = Span::starting(start, self.run);
        (0..).zip(&self.powers).filter_map(move |(index, power)| {
            Some((Span::starting(start + self.step * index, self.step).intersection(whole)?, *power))
        })
    }

    /// The energy, and the room that it needs, within `part` of a run that starts at `start`.
    pub fn within(&self, start: Time, part: Span) -> (Kwh, Kw) {
        let touched = self.steps(start).filter_map(|(span, power)| Some((span.intersection(part)?, power)));
        let (energy, peak) = touched.fold((Kwh::ZERO, Kw::ZERO), |(energy, peak), (span, power)| {
            (energy + power * span.length(), peak.max(power))
        });
        let running = Span::starting(start, self.run).intersection(part).is_some();
        (energy, self.reserve.filter(|_| running).map_or(peak, |reserve| reserve.max(peak)))
    }

    fn step_at(&self, ran: TimeDelta) -> usize {
        (ran.num_milliseconds() / self.step.num_milliseconds().max(1)) as usize
    }
}

impl Appliance {
    pub fn cycle_shape(&self) -> Option<CycleShape> {
        let cycle = self.load.cycle()?;
        Some(match &self.kept.learned {
            // The next programme may be a longer one, so learning never shortens the estimate.
            Some(learned) => CycleShape {
                run: learned.run.max(cycle.run),
                step: CycleRun::TRACE_STEP,
                powers: learned.profile.clone(),
                reserve: Some(self.load.power),
            },
            None if cycle.profile.is_empty() => CycleShape::steady(cycle.run, self.load.power),
            None => CycleShape {
                run: cycle.run,
                step: cycle.run / i32::try_from(cycle.profile.len()).unwrap_or(i32::MAX),
                powers: cycle.profile.clone(),
                reserve: None,
            },
        })
    }

    /// What the cycle of `job` draws now, or will draw when it starts or resumes.
    pub fn cycle_draw(&self, job: &Job) -> Kw {
        let (Some(cycle), Some(shape)) = (self.load.cycle(), self.cycle_shape()) else { return Kw::ZERO };
        let ran = job.cycle.as_ref().map_or(TimeDelta::zero(), |run| run.ran);
        match self.senses.power.get().filter(|_| self.kept.on && job.cycle.is_some()) {
            Some(power) if power > cycle.idle_power => power,
            Some(_) => Kw::ZERO,
            None if ran >= shape.run => Kw::ZERO,
            None => shape.powers.get(shape.step_at(ran)).copied().unwrap_or_default(),
        }
    }

    /// Marks the active job's cycle as started, which from then on is a fact for every plan.
    pub fn start_cycle(&mut self, now: Time) {
        let by_hand = self.kept.manual.is_some() && !self.kept.on;
        match self.active_job_mut(now) {
            Some(job) if job.cycle.is_none() => {
                job.cycle = Some(CycleRun::default());
                self.news.save = true;
            }
            None if by_hand => self.adopt_cycle(now),
            _ => {}
        }
    }

    /// Protects a cycle that we did not start. It stands in for a job that was waiting.
    pub(super) fn adopt_cycle(&mut self, now: Time) {
        let Some(cycle) = self.load.cycle().filter(|_| self.running_cycle().is_none()) else { return };
        if self.active_job(now).is_none() {
            self.add_job(Job::new(Origin::Hand, Span::starting(now, cycle.run), self.load.power * cycle.run, now));
        }
        if let Some(job) = self.active_job_mut(now) {
            job.cycle = Some(CycleRun { adopted: true, ..CycleRun::default() });
            job.unscheduled_at = now;
        }
        self.news = News::BOTH;
    }

    /// Returns the time counted.
    pub(super) fn count_cycle(&mut self, elapsed: Span) -> Option<TimeDelta> {
        let (idle_power, measured, length) = (self.load.cycle()?.idle_power, self.senses.power.get(), elapsed.length());
        let estimate = self.cycle_shape()?.run;
        let (rating, powered) = (self.load.power, self.is_powered());
        let job = self.kept.jobs.iter_mut().find(|job| job.is_running_cycle() && powered)?;
        let run = job.cycle.as_mut()?;
        let before = run.ran;
        run.ran += length;
        match measured {
            Some(power) => {
                run.record(before, power);
                if power > idle_power {
                    (run.drew_until, run.idle_for) = (Some(run.ran), TimeDelta::zero());
                } else {
                    run.idle_for += length;
                }
            }
            None => run.unmeasured += length,
        }
        if measured.map_or(before < estimate, |power| power > idle_power) {
            job.last_work = Some(elapsed.end);
        }
        job.done = (rating * run.ran).min(job.need);
        Some(length)
    }

    pub(super) fn watch_cycle(&mut self, moment: &Moment, zone: Tz) {
        let load = self.load.clone();
        let Some(cycle) = load.cycle() else { return };
        match self.kept.jobs.iter().position(Job::is_running_cycle) {
            Some(index) if self.is_powered() => self.watch_for_end(index, cycle, moment),
            Some(_) => {}
            None => self.watch_for_start(cycle, moment.now, zone),
        }
    }

    fn watch_for_start(&mut self, cycle: &Cycle, now: Time, zone: Tz) {
        let Some(power) = self.senses.power.get().filter(|_| self.kept.on) else { return };
        let pausing = self.kept.jobs.iter().any(|job| job.is_pending() && job.key.origin == Origin::Paused);
        if power <= cycle.idle_power * START_FACTOR {
            self.senses.was_idle = true;
        } else if pausing || self.relay.wanted() == Some(false) {
            // The plug is about to open.
        } else if cycle.pauses_on_start && self.senses.was_idle && self.mode() == Mode::Auto {
            self.senses.was_idle = false;
            let requested = self.active_job(now).map(|job| job.span);
            self.kept.jobs.retain(|job| !job.is_pending());
            let span = requested.unwrap_or_else(|| self.span_for_paused(cycle, now, zone));
            let job = Job::new(Origin::Paused, span, self.load.power * cycle.run, now);
            self.add_job(Job { unscheduled_at: now, since: now, ..job });
        } else {
            self.adopt_cycle(now);
        }
    }

    fn span_for_paused(&self, cycle: &Cycle, now: Time, zone: Tz) -> Span {
        let run = self.cycle_shape().map_or(cycle.run, |shape| shape.run);
        let windows = self.routine_from(zone, now).into_iter().map(|span| Span::new(span.start.max(now), span.end));
        let mut near = windows.take_while(|span| span.start < now + TimeDelta::days(1));
        near.find(|span| span.length() >= run).unwrap_or(Span::starting(now, cycle.finish_within.max(run)))
    }

    fn watch_for_end(&mut self, index: usize, cycle: &Cycle, moment: &Moment) {
        let (Some(shape), Some(run)) = (self.cycle_shape(), &self.kept.jobs[index].cycle) else { return };
        let passed = |so_far: TimeDelta, needed: TimeDelta| moment.reached(moment.now + (needed - so_far));
        let over = passed(run.ran, shape.run);
        let ended = match self.senses.power.get() {
            Some(power) if power > cycle.idle_power => false,
            Some(_) if run.adopted && run.drew_until.is_none() => {
                if self.kept.manual.is_none() && passed(run.idle_for, cycle.idle_time) {
                    self.forget_adoption(index);
                }
                return;
            }
            Some(_) if over => passed(run.idle_for, cycle.idle_time),
            Some(_) => cycle.powered_when_idle && passed(run.idle_for, cycle.idle_time * EARLY_END_FACTOR),
            None => {
                let next_step = i32::try_from(shape.step_at(run.ran) + 1).unwrap_or_default();
                if !over {
                    passed(run.ran, shape.step * next_step);
                }
                passed(run.ran, shape.run.max(run.drew_until.unwrap_or_default()) + cycle.margin)
            }
        };
        if ended {
            if let Some(learned) = run.lesson() {
                self.kept.learned = Some(learned);
            }
            self.kept.jobs[index].ending = Some(Ending::Met);
            self.news.save = true;
        }
    }

    /// The plug was on, but no programme ran.
    fn forget_adoption(&mut self, index: usize) {
        let job = &mut self.kept.jobs[index];
        (job.cycle, job.done) = (None, Kwh::ZERO);
        job.ending = (job.key.origin == Origin::Hand).then_some(Ending::Waived);
        self.news = News::BOTH;
    }
}

impl CycleRun {
    /// Adds `power` to the trace from `from` up to `self.ran`.
    fn record(&mut self, mut from: TimeDelta, power: Kw) {
        while from < self.ran {
            let step = from.num_seconds() / Self::TRACE_STEP.num_seconds();
            let to = self.ran.min(TimeDelta::seconds((step + 1) * Self::TRACE_STEP.num_seconds()));
            let Some(index) = usize::try_from(step).ok().filter(|index| *index < LONGEST_TRACE) else { return };
            self.trace.resize(self.trace.len().max(index + 1), 0.0);
            self.trace[index] += (power * (to - from)).watt_hours() as f32;
            from = to;
        }
    }

    /// The shape of a finished cycle, if it was measured from its start and is long enough to be a programme.
    fn lesson(&self) -> Option<LearnedCycle> {
        let run = self.drew_until.filter(|run| *run >= Self::TRACE_STEP * 2)?;
        let steps = (in_hours(run) / in_hours(Self::TRACE_STEP)).ceil() as usize;
        let whole = !self.adopted && self.unmeasured * 10 < run && steps <= LONGEST_TRACE;
        let mean = |watt_hours: &f32| Kwh::from_watt_hours(watt_hours.round().into()) / Self::TRACE_STEP;
        whole.then(|| LearnedCycle { run, profile: self.trace.iter().take(steps).map(mean).collect() })
    }
}
