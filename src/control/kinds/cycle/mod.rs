//! A machine whose programme must not be cut: seeing it start and end.

mod run;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Kind;
use crate::control::appliance::{Base, Heard, News, Work};
use crate::control::fault::Fault;
use crate::control::job::{Ending, Job, JobKey, Origin};
use crate::control::moment::{Moment, Streak};
use crate::control::planning::{Fixture, Shape};
use crate::control::request::{LoadRequest, Mode};
use crate::control::view::{KindName, LoadView};
use crate::control::wish::{Authority, Order, Reason, Wish};
use crate::model::device::Reading;
use crate::model::load::Cycle;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};
use run::{Learned, Run, expected_shape};

/// A start must stand clear of the idle power, which a display or a door light can double.
const START_FACTOR: f64 = 3.0;
/// Machines soak and dry at no power, so a pause before the estimated end must be this much longer to count as the end.
const EARLY_END_FACTOR: i32 = 5;
/// A start that is not confirmed by then gives up its place in the plan.
const START_PATIENCE: TimeDelta = TimeDelta::minutes(1);
/// Who switches the plug on and within this time off again was only setting the programme.
const SETTING_UP: TimeDelta = TimeDelta::minutes(5);
/// A reading shows that nobody has started the machine only while it is this fresh.
const JUST_READ: TimeDelta = TimeDelta::seconds(2);
/// No programme gets to a pause within this time.
const LONGEST_UNWATCHED: TimeDelta = TimeDelta::minutes(20);
/// A programme that overruns its estimate by this much has long done its heating.
const LAST_HEATING: TimeDelta = TimeDelta::minutes(20);
/// A machine that draws little so long after its estimate has finished, and only its display is lit.
const LONGEST_TAIL: TimeDelta = TimeDelta::hours(1);
/// A drum rests for less than this between two turns.
const DRUM_REST: TimeDelta = TimeDelta::minutes(3);
/// No programme overruns its estimate by this much.
const ENDLESS_AFTER: TimeDelta = TimeDelta::hours(6);
const STARTED: &str = "The cycle has started, and runs to its end.";
const UNSEEN: &str = "Left as it is, as a cycle may have started unseen.";

#[derive(Debug)]
pub struct Machine {
    cycle: Cycle,
    shape: Shape,
    kept: Kept,
    /// It was last seen powered and idle, so a rise in power is the very start of a programme.
    was_seen_idle: bool,
    unpowered: Streak,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Kept {
    phase: Phase,
    learned: Option<Learned>,
    /// When its power was last known, or its plug known to be off.
    watched_at: Option<Time>,
    /// A programme may have begun while it was not watched. Until then, no power may only mean that it soaks.
    in_doubt_until: Option<Time>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    #[default]
    Idle,
    /// The plug was told to close, first and last at these times, and has not said that it did.
    Starting {
        first: Time,
        last: Time,
    },
    Running {
        job: JobKey,
        run: Run,
    },
}

impl Machine {
    pub fn new(cycle: Cycle, rating: Kw, kept: Kept) -> Self {
        let shape = expected_shape(&cycle, rating, kept.learned.as_ref());
        Self { shape, cycle, kept, was_seen_idle: false, unpowered: Streak::default() }
    }

    fn run(&self) -> Option<&Run> {
        if let Phase::Running { run, .. } = &self.kept.phase { Some(run) } else { None }
    }

    /// From now on the run is a fact for every plan. It stands in for a job that was waiting.
    fn begin(&mut self, base: &mut Base, adopted: bool, now: Time) {
        let paused = base.open_jobs().find(|job| job.key.origin == Origin::Paused);
        let key = base.active_job(now).or(paused).map(|job| job.key).unwrap_or_else(|| {
            let job = Job::new(Origin::Hand, Span::starting(now, self.shape.run), now);
            let key = job.key;
            base.add_job(job);
            key
        });
        if let Some(job) = base.job_mut(key) {
            job.under_way = true;
            job.unscheduled_at = if adopted { now } else { job.unscheduled_at };
        }
        self.enter(base, Phase::Running { job: key, run: Run::new(adopted) });
    }

    fn enter(&mut self, base: &mut Base, phase: Phase) {
        (self.kept.phase, base.is_unsaved) = (phase, true);
    }

    /// The plug was on, but no programme ran.
    fn abandon(&mut self, base: &mut Base, key: JobKey) {
        if let Some(job) = base.job_mut(key) {
            (job.done, job.under_way) = (Kwh::ZERO, false);
        }
        if key.origin == Origin::Hand {
            base.close_job(key, Ending::Waived);
        }
        self.enter(base, Phase::Idle);
    }

    fn note_watching(&mut self, base: &Base, now: Time) {
        let switch = &base.switch;
        if !switch.is_reachable || !switch.is_in_sight || (switch.record.on && switch.power.get().is_none()) {
            return;
        }
        let was_unwatched = self.kept.watched_at.replace(now).is_none_or(|last| now > last + LONGEST_UNWATCHED);
        // Heating so long after the expected end may be a second programme, started right after the first.
        let heats_late = switch.power.get() > Some(base.load.power * 0.5)
            && self.run().is_some_and(|run| run.ran > self.shape.run + LAST_HEATING);
        if (was_unwatched && switch.record.on) || heats_late {
            let soak_over = now + self.cycle.idle_time * EARLY_END_FACTOR;
            self.kept.in_doubt_until = self.kept.in_doubt_until.max(Some(soak_over));
        }
    }

    /// A machine that should have finished, and then stood long without power, may have been loaded again.
    fn note_pause(&mut self, base: &Base, moment: &Moment) {
        let is_over = !base.switch.abilities.reports_power && self.run().is_some_and(|run| run.ran >= self.shape.run);
        if self.unpowered.lasted(moment, LONGEST_UNWATCHED) {
            self.kept.in_doubt_until = Some(moment.now + self.shape.run + self.cycle.margin);
        }
        self.unpowered.note(is_over && !base.switch.is_powered(), moment.now);
    }

    fn is_in_doubt(&self, moment: &Moment) -> bool {
        self.kept.in_doubt_until.is_some_and(|until| !moment.reached(until))
    }

    fn watch_for_start(&mut self, base: &mut Base, now: Time) {
        let is_told = base.runs_by().is_some_and(|by| by != Authority::Programme);
        if is_told && base.switch.is_powered() && base.switch.is_reachable && base.active_job(now).is_some() {
            return self.begin(base, base.manual.is_some(), now);
        }
        let Some(power) = base.switch.power.get().filter(|_| base.switch.record.on) else { return };
        let is_pausing = base.open_jobs().any(|job| job.key.origin == Origin::Paused);
        if power <= self.cycle.idle_power * START_FACTOR {
            self.was_seen_idle = true;
        } else if base.switch.has_failed_to_open() {
            self.begin(base, true, now);
        } else if is_pausing || base.switch.wanted() == Some(false) {
            // The plug is about to open.
        } else if self.cycle.pauses_on_start && std::mem::take(&mut self.was_seen_idle) && base.mode() == Mode::Auto {
            let span = base.active_job(now).map_or_else(|| self.span_for_paused(base, now), |requested| requested.span);
            base.jobs.retain(|job| !job.is_open());
            base.add_job(Job { unscheduled_at: now, since: now, ..Job::new(Origin::Paused, span, now) });
        } else {
            self.begin(base, true, now);
        }
    }

    fn span_for_paused(&self, base: &Base, now: Time) -> Span {
        let windows = base.windows(now, now).map(|span| Span::new(span.start.max(now), span.end));
        let mut near = windows.take_while(|span| span.start < now + TimeDelta::days(1));
        near.find(|span| span.length() >= self.shape.run)
            .unwrap_or(Span::starting(now, self.cycle.finish_within.max(self.shape.run)))
    }

    fn watch_for_confirmation(&mut self, base: &mut Base, last: Time, moment: &Moment) {
        let switch = &base.switch;
        let is_drawing = switch.power.get().is_some_and(|power| power > self.cycle.idle_power * START_FACTOR);
        let has_refused = switch.observed.get() == Some(false)
            && (switch.observed.taken_at() > Some(last + switch.slowest_answer())
                || (switch.has_fault() && !switch.is_lost() && moment.reached(last + switch.slowest_answer())));
        if !switch.abilities.reports_switch || switch.observed.get() == Some(true) || (is_drawing && switch.record.on) {
            self.begin(base, base.manual.is_some(), moment.now);
        } else if has_refused || moment.reached(last + self.shape.run + self.cycle.margin) {
            self.enter(base, Phase::Idle);
        }
    }

    fn watch_for_end(&mut self, base: &mut Base, key: JobKey, moment: &Moment) {
        let (cycle, shape, Some(run)) = (&self.cycle, &self.shape, self.run()) else { return };
        let passed = |so_far: TimeDelta, needed: TimeDelta| moment.reached(moment.now + (needed - so_far));
        let is_over = passed(run.ran, shape.run);
        let idle_for = run.idle_for - base.load.device.pace.lag();
        let has_ended = match base.switch.power.get() {
            Some(power) if power > cycle.idle_power || self.is_in_doubt(moment) => false,
            Some(_) if run.adopted && run.drew_until.is_none() => {
                if base.manual.is_none() && passed(idle_for, cycle.idle_time) {
                    self.abandon(base, key);
                }
                return;
            }
            Some(_) if is_over => passed(idle_for, cycle.idle_time),
            Some(_) => cycle.powered_when_idle && passed(idle_for, cycle.idle_time * EARLY_END_FACTOR),
            None => {
                // The expected draw changes with each step of the shape.
                let next_step = i32::try_from(shape.step_at(run.ran) + 1).unwrap_or_default();
                if !is_over {
                    passed(run.ran, shape.step * next_step);
                }
                passed(run.ran, shape.run.max(run.drew_until.unwrap_or_default()) + cycle.margin)
                    && !self.is_in_doubt(moment)
            }
        };
        if has_ended {
            self.kept.learned = run.lesson().or(self.kept.learned.take());
            self.shape = expected_shape(&self.cycle, base.load.power, self.kept.learned.as_ref());
            base.close_job(key, Ending::Met);
            self.enter(base, Phase::Idle);
        }
    }

    /// What a machine with no programme under way does when it is not to run.
    fn idle_wish(&self, base: &Base, usual: Wish, moment: &Moment) -> Wish {
        let standby = Wish::new(Order::Standby, usual.by, "Powered, and ready to be started.");
        let paused = base.open_jobs().find(|job| job.key.origin == Origin::Paused);
        paused.inspect(|job| moment.wake_at(job.span.start));
        let switch = &base.switch;
        let is_seen_idle =
            switch.power.taken_at().is_some_and(|taken| moment.now - taken <= JUST_READ) && !self.is_in_doubt(moment);
        let may_have_been_started = switch.record.on && switch.wanted() != Some(false) && !is_seen_idle;
        match paused.or(base.active_job(moment.now)) {
            _ if usual.by == Authority::Person => usual,
            _ if switch.has_failed_to_open() && switch.abilities.reports_power && !is_seen_idle => {
                Wish::new(Order::Keep, Authority::Safety, UNSEEN)
            }
            _ if switch.is_lost() => Wish::new(Order::Keep, Authority::Safety, UNSEEN),
            _ if !self.cycle.powered_when_idle => usual,
            // Who paused the machine or asked for the job expects the plug to open.
            Some(job) if job.key.origin != Origin::Routine => usual,
            None if usual.by != Authority::Safety => standby,
            _ if may_have_been_started => standby,
            _ => usual,
        }
    }
}

impl Kind for Machine {
    fn hear(&mut self, base: &mut Base, Heard { reading, news, now, .. }: Heard) {
        self.was_seen_idle &= news == News::Expected && base.switch.record.on && base.switch.is_in_sight;
        match (reading, &self.kept.phase) {
            _ if news == News::Expected => {}
            (Reading::Switch(true), Phase::Idle) if !self.cycle.powered_when_idle || base.manual.is_some() => {
                self.begin(base, true, now)
            }
            (Reading::Switch(false), Phase::Running { job, run })
                if run.adopted && run.ran < SETTING_UP && news == News::Moved =>
            {
                self.abandon(base, *job);
            }
            _ => {}
        }
    }

    fn take(&mut self, _: &mut Base, request: &LoadRequest, _: Time) -> Result<bool, String> {
        let refusal = match (request, self.run()) {
            (LoadRequest::Job(job), _) if job.run.is_some() || job.energy.is_some() => {
                "runs whole cycles; leave out the run time and the energy"
            }
            (LoadRequest::Job(_), Some(_)) => "is in the middle of a cycle; ask again when it has ended",
            (LoadRequest::Cancel, Some(_)) => {
                "is in the middle of a cycle, which is not cut; set its mode to off if it must stop"
            }
            _ => return Ok(false),
        };
        Err(refusal.to_owned())
    }

    fn need(&self, base: &Base, job: &Job, _: Time) -> Kwh {
        match &self.kept.phase {
            Phase::Running { job: key, run } if *key == job.key => {
                job.done + base.load.power * (self.shape.run - run.ran).max(TimeDelta::zero())
            }
            _ => job.done + base.load.power * self.shape.run,
        }
    }

    fn wish(&self, base: &Base, usual: Wish, moment: &Moment) -> Wish {
        let is_stopped_by_person = usual.by == Authority::Person && !usual.order.runs();
        // The room for the heater is kept, whatever the first minutes draw.
        let opening = || self.shape.within(moment.now, Span::starting(moment.now, self.shape.step)).1;
        // A slow plug that failed before may be carrying out this start.
        let is_on_its_way = base.switch.wanted() == Some(true) && base.switch.may_lag(moment.now);
        let patience = START_PATIENCE + base.load.device.pace.lag();
        match (&self.kept.phase, usual.order) {
            _ if is_stopped_by_person => usual,
            (Phase::Running { run, .. }, _) => {
                let words = if run.ran < self.shape.run {
                    STARTED
                } else {
                    "The cycle should be over; the plug stays on until that is certain."
                };
                let reason = if base.mode() == Mode::On { Reason::Mode } else { words.into() };
                // A machine that was cut may resume with its heater.
                Wish::run(if base.switch.record.on { base.draw } else { base.load.power }, Authority::Programme, reason)
            }
            (Phase::Starting { first, .. }, _)
                if is_on_its_way || (base.switch.answers() && !moment.reached(*first + patience)) =>
            {
                Wish::run(opening(), Authority::Programme, STARTED)
            }
            (_, Order::Run(_)) => Wish { order: Order::Run(opening()), ..usual },
            (Phase::Starting { .. }, _) => Wish::new(Order::Keep, Authority::Safety, UNSEEN),
            (Phase::Idle, Order::Off) => self.idle_wish(base, usual, moment),
            (Phase::Idle, _) => usual,
        }
    }

    fn faults(&self, base: &Base, _: &Moment) -> Vec<Fault> {
        let is_endless =
            base.switch.power.get().is_some() && self.run().is_some_and(|run| run.ran > self.cycle.run + ENDLESS_AFTER);
        let idle = self.cycle.idle_power.watts();
        let words = || format!("never draws under {idle:.0} W, so its cycle does not end; raise idle_w.");
        Vec::from_iter(is_endless.then(|| Fault::about("cycle_endless", &base.load, words())))
    }

    fn show(&self, _: &Base, view: &mut LoadView) {
        view.kind = KindName::Uninterruptible;
    }

    fn update(&mut self, base: &mut Base, moment: &Moment) {
        self.was_seen_idle &= base.switch.record.on && base.switch.is_reachable;
        self.note_watching(base, moment.now);
        self.note_pause(base, moment);
        match self.kept.phase {
            Phase::Idle => self.watch_for_start(base, moment.now),
            Phase::Starting { last, .. } => self.watch_for_confirmation(base, last, moment),
            Phase::Running { job, .. } if base.job_mut(job).is_none() => self.enter(base, Phase::Idle),
            Phase::Running { .. } => {}
        }
        // While the plug cannot be heard, the time that was counted may yet be taken back.
        if let Phase::Running { job, .. } = self.kept.phase
            && base.switch.is_powered()
            && base.switch.is_reachable
        {
            self.watch_for_end(base, job, moment);
        }
    }

    fn count(&mut self, base: &mut Base, work: Work) {
        if let Phase::Running { run, .. } = &mut self.kept.phase {
            let is_drawing = base.switch.power.get() > Some(self.cycle.idle_power);
            match run.drew_until {
                // The programme starts only now, and so does the estimate.
                None if is_drawing && run.idle_for >= SETTING_UP => *run = Run::new(true),
                // After so long a rest, this may be the last pump or the next load.
                Some(_) if is_drawing && run.idle_for >= self.cycle.idle_time * EARLY_END_FACTOR => {
                    (run.adopted, self.kept.in_doubt_until) = (true, Some(work.until + self.shape.run));
                }
                _ => {}
            }
            run.count(work.amount / base.load.power, base.switch.power.get(), self.cycle.idle_power);
        }
    }

    fn told_to_start(&mut self, base: &mut Base, now: Time) {
        match &mut self.kept.phase {
            Phase::Idle if base.switch.abilities.reports_switch => {
                self.enter(base, Phase::Starting { first: now, last: now })
            }
            Phase::Idle => self.begin(base, base.manual.is_some(), now),
            Phase::Starting { last, .. } => *last = now,
            Phase::Running { .. } => {}
        }
    }

    fn to_store(&self) -> Value {
        json!(self.kept)
    }

    fn forget_work(&mut self) {
        self.kept.phase = Phase::Idle;
    }

    fn shift(&mut self, by: TimeDelta) {
        [&mut self.kept.watched_at, &mut self.kept.in_doubt_until].into_iter().flatten().for_each(|time| *time += by);
        self.unpowered = Streak::default();
        if let Phase::Starting { first, last } = &mut self.kept.phase {
            (*first, *last) = (*first + by, *last + by);
        }
    }

    /// The windows of a machine that is paused at its start only set its deadlines.
    fn routine(&self, base: &Base, now: Time) -> Vec<Span> {
        base.windows(now, now).filter(|_| !self.cycle.pauses_on_start).collect()
    }

    fn is_under_way(&self, _: &Base, job: &Job, _: &Moment) -> bool {
        matches!(self.kept.phase, Phase::Running { job: key, .. } if key == job.key)
    }

    fn fixtures(&self, base: &Base, start: Time, horizon: Span) -> Vec<Fixture> {
        let (start, shape, reason) = match self.run().filter(|_| base.mode() != Mode::Off) {
            Some(run) if run.ran < self.shape.run => (start - run.ran, self.shape.clone(), STARTED),
            Some(_) if base.is_drawing => {
                (horizon.start, Shape::for_a_while(base.load.power), "The cycle takes longer than expected.")
            }
            _ => return Vec::new(),
        };
        Vec::from_iter(
            base.fixture(start, shape, reason, horizon.start).map(|fixture| Fixture { is_programme: true, ..fixture }),
        )
    }

    fn programme(&self) -> Option<&Shape> {
        Some(&self.shape)
    }

    fn work_rate(&self, base: &Base, _: Time) -> Kw {
        if self.run().is_some() && base.switch.is_powered() { base.load.power } else { Kw::ZERO }
    }

    fn expected_draw(&self, base: &Base, _: Time) -> Kw {
        let run = self.run().filter(|run| run.ran < self.shape.run && base.switch.is_powered());
        run.and_then(|run| self.shape.powers.get(self.shape.step_at(run.ran)).copied()).unwrap_or_default()
    }

    fn is_at_work(&self, base: &Base) -> bool {
        let Some(run) = self.run().filter(|run| run.ran < self.shape.run + LONGEST_TAIL) else {
            return base.is_drawing;
        };
        let has_overrun = run.drew_until > Some(self.shape.run + TimeDelta::minutes(1));
        base.draw > self.cycle.idle_power || (has_overrun && run.idle_for < DRUM_REST)
    }
}
