//! Deadline: a job that fits, and whose own device works, is done in time. Any miss is announced by a fault
//! before the deadline, and gets all the work that still fits.
//!
//! A job has no time to spare once its work takes all the time that is left. From then on, each minute in which it
//! could run and does not is wasted. A job that ends short with wasted minutes would have fitted, or fitted better.

use chrono::TimeDelta;

use super::super::household::{each_day, week};
use super::super::script::{Happening, SensorDefect, Trouble};
use super::super::world::World;
use super::wear::Wear;
use super::{Invariant, Violation};
use crate::control::LoadRequest;
use crate::control::view::Fault;
use crate::model::load::{Load, LoadKind};
use crate::model::time::{Span, Time};
use crate::model::units::{Celsius, Kw, Kwh, Percent, from_hours, in_hours};
use crate::sim::home::{Act, CAR_AT_HOME};

const TOLERANCE: TimeDelta = TimeDelta::minutes(3);
/// After a hindrance: the longest pause between two tries of a command, or between two reports.
const RECOVERY: TimeDelta = TimeDelta::minutes(6);
/// A tank is left to cool by five degrees, and its sensor rounds.
const WARM_ENOUGH: Celsius = Celsius(6.0);
const CHARGED_ENOUGH: Percent = Percent(2.5);
/// How long a sensor can be dead or stuck before that must be noticed.
const SENSOR_SILENCE: TimeDelta = TimeDelta::minutes(130);
const SENSOR_STUCK: TimeDelta = TimeDelta::minutes(490);

struct Job {
    index: usize,
    span: Span,
    /// As time at full power.
    done: TimeDelta,
    wasted: TimeDelta,
    is_announced: bool,
    /// A person decided otherwise, or nothing could have told the controller.
    is_excused: bool,
}

#[derive(Clone, Copy, Default)]
struct LoadRecord {
    hindered_until: Option<Time>,
    /// Until then the controller cannot know how much there is to do.
    unknowable_until: Option<Time>,
    /// How long it has been seen to draw, which shows how fast a car really charges.
    drawn: TimeDelta,
}

pub struct Deadlines {
    /// Those that are not yet due, the soonest last.
    jobs: Vec<Job>,
    loads: Vec<LoadRecord>,
}

impl Deadlines {
    pub fn new(world: &World) -> Self {
        let mut jobs = Vec::new();
        for (index, load) in world.loads().iter().enumerate().filter(|(_, load)| !load.is_fixed()) {
            let windows = if load.windows.is_empty() { &[CAR_AT_HOME][..] } else { &load.windows };
            // The first shower comes at the very deadline.
            let just_short = |span: Span| Span::new(span.start, span.end - TimeDelta::seconds(1));
            let zero = TimeDelta::zero();
            let job = |span| Job { index, span, done: zero, wasted: zero, is_announced: false, is_excused: false };
            jobs.extend(windows.iter().flat_map(|window| each_day(*window)).map(just_short).map(job));
        }
        jobs.sort_by_key(|job| std::cmp::Reverse(job.span.end));
        Self { jobs, loads: vec![LoadRecord::default(); world.loads().len()] }
    }

    /// The faults are read a second before the next deadline, and the job is judged at it.
    pub fn looks(&self) -> impl Iterator<Item = Time> {
        self.jobs.last().into_iter().flat_map(|job| [job.span.end - TimeDelta::seconds(1), job.span.end])
    }

    pub fn hear_of(&mut self, world: &World, happening: &Happening) {
        let now = world.now();
        let (index, wait) = match *happening {
            Happening::Begins(Trouble::Sensor(index, SensorDefect::Stuck)) => (index, SENSOR_STUCK),
            Happening::Begins(Trouble::Sensor(index, SensorDefect::Dead)) => (index, SENSOR_SILENCE),
            Happening::Act(index, Act::PlugIn(_) | Act::DrawWater { .. }) => (index, RECOVERY * 2),
            // One press that stops a load may as well be a hiccup, so it is no excuse.
            Happening::Act(index, Act::PressButton) if is_first_stop(world, index) => (index, RECOVERY),
            Happening::Act(index, Act::PressButton)
            | Happening::Ask(index, _)
            | Happening::Begins(Trouble::Removed(index)) => {
                // A fast charge counts toward the next job within a day of its end.
                let reach = TimeDelta::hours(if matches!(happening, Happening::Ask(_, LoadRequest::FastCharge(_))) {
                    30
                } else {
                    12
                });
                let is_near = |job: &Job| Span::new(job.span.start - reach, job.span.end).contains(now);
                let touched =
                    self.jobs.iter_mut().filter(|job| is_near(job) && world.sharers(index).any(|it| it == job.index));
                return touched.for_each(|job| job.is_excused = true);
            }
            _ => return,
        };
        if let Some(record) = self.loads.get_mut(index) {
            record.unknowable_until = record.unknowable_until.max(Some(now + wait + world.pace(index).lead()));
        }
        let is_draw = matches!(happening, Happening::Act(_, Act::DrawWater { .. }));
        let is_unseen = is_draw && (world.sensor_defect(index).is_some() || !world.is_connected());
        for job in self.jobs.iter_mut().filter(|job| job.index == index && job.span.contains(now)) {
            job.is_excused |= is_unseen;
            // Water that is drawn in the last hour is what the job was for.
            job.is_announced |= is_draw && now + TimeDelta::hours(1) + RECOVERY >= job.span.end;
        }
    }

    pub fn read_faults(&mut self, world: &World, faults: &[Fault]) {
        for job in self.jobs.iter_mut().filter(|job| job.span.contains(world.now())) {
            // Without a link or a daemon, the daemon's own fault or its last will says that nothing can be switched.
            job.is_announced |= !world.is_connected()
                || faults.iter().any(|fault| fault.load.as_ref() == Some(&world.loads()[job.index].id));
        }
    }

    pub fn watch(&mut self, world: &World, span: Span, wear: &Wear) -> Result<(), Violation> {
        while let Some(job) = self.jobs.pop_if(|job| job.span.end <= span.start) {
            job.judge(world, self.loads[job.index])?;
        }
        let due_within_a_day = self.jobs.partition_point(|job| job.span.end >= span.end + TimeDelta::days(1));
        for position in due_within_a_day..self.jobs.len() {
            let (jobs, job) = (&self.jobs[due_within_a_day..], &self.jobs[position]);
            let Some(part) = job.span.intersection(span) else { continue };
            let (record, load) = (&mut self.loads[job.index], &world.loads()[job.index]);
            let (rate, left) = (rate(world, job.index), job.work_left(world));
            let is_unfinished = |other: &&Job| {
                let is_in_progress = world.home.appliances()[other.index].progress().is_some();
                other.index != job.index
                    && other.span.contains(span.start)
                    && (is_in_progress || !other.work_left(world).is_zero())
            };
            let yet_to_draw =
                |other: &Job| world.loads()[other.index].power - world.home.appliances()[other.index].power();
            let waiting = || jobs.iter().filter(is_unfinished).map(|other| yet_to_draw(other).max(Kw::ZERO)).sum();
            let is_pressed_for_time = job.span.end - left - RECOVERY - load.device.pace.lead() <= part.end;
            let is_blocked = || wear.must_rest(world, job.index) || !has_room(world, job, waiting());
            let recovered_at = part.end + RECOVERY + load.device.pace.lead();
            if !world.obeys(job.index) || world.defect(job.index).is_some() {
                // A device that comes back and says "off" may have stopped just then.
                record.hindered_until = Some(recovered_at + load.min_off);
            } else if is_pressed_for_time && is_blocked() {
                record.hindered_until = record.hindered_until.max(Some(recovered_at));
            }
            let job = &mut self.jobs[position];
            job.is_excused |= !load.device.reports_switch && !world.obeys(job.index);
            let is_learning = load.car().is_some() && record.drawn < TimeDelta::minutes(30);
            job.is_excused |= is_learning && full_power(world, job.index) < load.power * 0.99;
            let from = [record.hindered_until, record.unknowable_until, Some(job.span.end - left)];
            let idle = part.end - from.into_iter().flatten().fold(part.start, Time::max);
            job.wasted += scaled(idle.max(TimeDelta::zero()), (1.0 - rate).max(0.0));
            job.done += scaled(part.length(), rate);
            record.drawn += scaled(part.length(), f64::from(u8::from(rate > 0.99)));
        }
        Ok(())
    }
}

impl Job {
    fn judge(&self, world: &World, record: LoadRecord) -> Result<(), Violation> {
        let (left, id) = (self.work_left(world), &world.loads()[self.index].id);
        if self.is_excused || left <= TOLERANCE {
            return Ok(());
        }
        let (short, wasted) = (left.num_minutes(), self.wasted.num_minutes());
        Invariant::Deadline.holds(self.wasted <= TOLERANCE, world.now(), || {
            format!("{id} is {short} min short, and stood idle for {wasted} min when it had no time to spare")
        })?;
        let is_unknowable = record.unknowable_until >= Some(self.span.end);
        Invariant::Deadline.holds(self.is_announced || is_unknowable, world.now(), || {
            format!("{id} is {short} min short, with no fault")
        })
    }

    fn work_left(&self, world: &World) -> TimeDelta {
        let (load, appliance) = (&world.loads()[self.index], &world.home.appliances()[self.index]);
        let power = full_power(world, self.index);
        let left = match &load.kind {
            LoadKind::Fixed { run } | LoadKind::Interruptible { run } => *run - self.done,
            LoadKind::Cycle(_) if appliance.truth.cycles_finished.last() > Some(&self.span.start) => TimeDelta::zero(),
            LoadKind::Cycle(cycle) => cycle.run - self.done,
            LoadKind::Tank(tank) => {
                appliance.temperature().map_or(Kwh::ZERO, |water| tank.energy_to_heat(water, tank.target - WARM_ENOUGH))
                    / power
            }
            LoadKind::Car(car) => match (appliance.charge(), car.energy) {
                (None, _) => TimeDelta::zero(),
                (Some(charge), _) if charge >= Percent(100.0) && load.device.reports_plugged_in => TimeDelta::zero(),
                // With no power reading, the energy can only be counted at the rated power.
                (_, Some(energy)) => energy / if load.device.reports_power { power } else { load.power } - self.done,
                (Some(charge), None) => {
                    car.energy_between(charge, car.target - CHARGED_ENOUGH).unwrap_or_default() / power
                }
            },
        };
        left.max(TimeDelta::zero())
    }
}

fn is_first_stop(world: &World, index: usize) -> bool {
    let is_first = !world.device(index).was_by_hand(world.last(TimeDelta::hours(1)));
    world.home.appliances()[index].is_on() && is_first && world.defect(index).is_none()
}

fn scaled(time: TimeDelta, factor: f64) -> TimeDelta {
    from_hours(in_hours(time) * factor)
}

/// The most that it really takes.
fn full_power(world: &World, index: usize) -> Kw {
    let real = &world.home.appliances()[index].load;
    match real.car().filter(|_| real.device.sets_current) {
        Some(car) => {
            let current =
                world.loads()[index].car().map(|car| car.supply.current_within(real.power)).unwrap_or_default();
            car.curve.draw(Percent::ZERO, car.supply.power(current))
        }
        None => real.power,
    }
}

/// The share of its full speed at which it works.
fn rate(world: &World, index: usize) -> f64 {
    let appliance = &world.home.appliances()[index];
    match appliance.load.kind {
        LoadKind::Car(_) => appliance.power() / full_power(world, index),
        _ => f64::from(u8::from(appliance.power() > Kw::ZERO)),
    }
}

/// Whether it could run at full power beside the rest. In a calm home whose jobs fit one after another, the other
/// jobs are no excuse. A battery that charges is none, unless it disobeys. A cycle cannot yield, so it must leave room for what is `waiting`.
fn has_room(world: &World, job: &Job, waiting: Kw) -> bool {
    let (appliances, load) = (world.home.appliances(), &world.loads()[job.index]);
    let is_calm =
        world.troubles.is_empty() && world.disturbed_at.is_none_or(|time| time < job.span.start - TimeDelta::hours(12));
    let in_turn = || world.loads().iter().map(|load| longest_job(load) + TimeDelta::hours(1)).sum::<TimeDelta>();
    let should_fit = is_calm && job.span.start > week().start + TimeDelta::days(1) && in_turn() <= job.span.length();
    let own = &appliances[job.index];
    let power =
        load.power.max(own.load.power * 1.05) + if load.cycle().is_some() && !should_fit { waiting } else { Kw::ZERO };
    // With no meter the controller has only a forecast of the house, and the other loads' ratings.
    let margin = if world.meter_works() { Kw(0.1) } else { Kw(1.0) };
    let flows = world.home.flows();
    let battery = if world.obeys(world.battery()) { flows.battery } else { flows.battery.min(Kw::ZERO) };
    world.lines().all(|line| {
        let even = line.phase.map_or(1.0, |_| 1.0 / f64::from(world.household.settings.fuse.mains.phases));
        let yielding = appliances
            .iter()
            .enumerate()
            .filter(|(index, it)| *index == job.index || (should_fit && !it.load.is_fixed()));
        let unseen = if world.meter_works() { Kw::ZERO } else { flows.pv + rated_beyond_draw(world, job.index) };
        let rest = line.import - yielding.map(|(_, it)| it.power() * line.share_of(it)).sum() - battery * even + unseen;
        // The controller does not know its phase, and so needs room on each.
        let share = line.phase.map_or(1.0, |_| 1.0 / f64::from(own.load.phases));
        rest + power * share + margin <= line.limit * 0.98
    })
}

fn rated_beyond_draw(world: &World, except: usize) -> Kw {
    let others = world
        .home
        .appliances()
        .iter()
        .zip(world.loads())
        .enumerate()
        .filter(|(index, (it, _))| *index != except && it.is_on());
    others.map(|(_, (appliance, load))| (load.power - appliance.power()).max(Kw::ZERO)).sum()
}

fn longest_job(load: &Load) -> TimeDelta {
    match &load.kind {
        LoadKind::Fixed { run } => *run,
        LoadKind::Interruptible { run } => *run * load.windows.len() as i32,
        LoadKind::Cycle(cycle) => cycle.run * 2,
        LoadKind::Tank(tank) => tank.blind_run,
        LoadKind::Car(car) => {
            car.energy.or(car.energy_between(Percent::ZERO, Percent(100.0))).unwrap_or_default() / load.power * 3 / 2
        }
    }
}
