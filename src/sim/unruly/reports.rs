//! What the devices and the meter say, and when. Each is late, and some lie.

use std::mem::discriminant;

use chrono::TimeDelta;

use super::dice::Dice;
use super::script::{Defect, SensorDefect, Trouble};
use super::world::World;
use crate::model::device::{Command, Reading, Subject};
use crate::model::time::Time;
use crate::model::units::{Celsius, Kw, Percent};

const TELEMETRY: TimeDelta = TimeDelta::minutes(5);
/// The link to a polled device repeats its power and its plug this often.
const LINK_REPEAT: TimeDelta = TimeDelta::minutes(1);
/// The meter keeps its period during an overload and for this many readings after a change. The rest would all say the same.
const READINGS_AFTER_A_CHANGE: u8 = 4;
const CALM_PERIOD: TimeDelta = TimeDelta::minutes(3);
/// The meter's beat would also show, about this much later, that a start has come to nothing.
const AFTER_A_FAILED_START: TimeDelta = TimeDelta::seconds(75);

pub struct Report {
    pub delay: TimeDelta,
    pub readings: Vec<(Subject, Reading)>,
    /// It answers a command, or says what the device had not said before.
    pub has_news: bool,
}

pub struct Reporter {
    dice: Dice,
    /// What each device last said, or would have said if it had been asked.
    said: Vec<Vec<Reading>>,
    /// What of that it has sent.
    told: Vec<Vec<Reading>>,
    next_telemetry: Time,
    polls: Vec<Poll>,
    next_repeat: Option<Time>,
    sampled: Vec<(Subject, Reading)>,
    sampled_at: Time,
    sampled_grid: Kw,
    readings_owed: u8,
    failed_start: Option<Time>,
    pub spike: Option<Kw>,
}

/// What the link knows of a polled device.
#[derive(Clone, Default)]
struct Poll {
    cache: Vec<Reading>,
    /// The next poll, if it would find something new.
    due: Option<Time>,
}

impl Poll {
    /// Turns the truth into what the last poll saw. Sensors have a lag of their own.
    fn delay(&mut self, readings: &mut [Reading], period: TimeDelta, now: Time) {
        if self.cache.is_empty() || self.due.take_if(|due| *due <= now).is_some() {
            self.cache = readings.to_vec();
        }
        for (reading, cached) in readings.iter_mut().zip(&self.cache) {
            if reading != cached && !matches!(reading, Reading::StateOfCharge(_) | Reading::Temperature(_)) {
                let period = period.num_milliseconds();
                self.due = Some(now + TimeDelta::milliseconds(period - now.timestamp_millis() % period));
                *reading = *cached;
            }
        }
    }
}

impl Reporter {
    pub fn new(seed: u64, world: &World) -> Self {
        Self {
            dice: Dice::new(seed, 2),
            said: vec![Vec::new(); world.devices.len()],
            told: vec![Vec::new(); world.devices.len()],
            next_telemetry: world.now(),
            polls: vec![Poll::default(); world.devices.len()],
            next_repeat: world.household.clouds.iter().any(|cloud| cloud.is_polled()).then(|| world.now()),
            sampled: Vec::new(),
            sampled_at: world.now(),
            sampled_grid: Kw::ZERO,
            readings_owed: 20,
            failed_start: None,
            spike: None,
        }
    }

    pub fn next_report(&self, world: &World) -> Time {
        let polled = self.polls.iter().filter_map(|poll| poll.due).chain(self.next_repeat);
        polled.fold(self.next_telemetry.min(self.next_sample(world)), Time::min)
    }

    /// What the devices say now. One of them may have just been given a command.
    pub fn devices(&mut self, world: &World, addressed: Option<(usize, Command)>) -> Vec<Report> {
        let telemetry = self.next_telemetry <= world.now();
        if telemetry {
            self.next_telemetry = world.now() + TELEMETRY;
        }
        let repeats = self.next_repeat.is_some_and(|time| time <= world.now());
        if repeats {
            self.next_repeat = Some(world.now() + LINK_REPEAT);
        }
        if addressed.is_some_and(|(index, command)| command.is_start() && !world.obeys(index)) {
            self.failed_start.get_or_insert(world.now());
        }
        let mut reports = Vec::new();
        for (index, manners) in world.household.manners.iter().enumerate() {
            let command = addressed.filter(|(to, _)| world.device_index(*to) == world.device_index(index));
            let is_queried = command.is_some_and(|(_, command)| command == Command::Query);
            let (is_asked, cloud) = (telemetry || is_queried, world.cloud(index));
            let is_silent = matches!(world.defect(index), Some(Defect::Offline | Defect::Silent | Defect::Reboots));
            let mut readings = told_by(world, index);
            if cloud.is_polled() {
                self.polls[index].delay(&mut readings, cloud.polled_every, world.now());
            }
            let (mut prompt, mut late) = (Vec::new(), Vec::new());
            for reading in &mut readings {
                let is_news = !self.said[index].contains(reading);
                let (list, is_sent) = match reading {
                    Reading::StateOfCharge(_) | Reading::Temperature(_) => {
                        let defect = world.sensor_defect(index);
                        let same_kind = |old: &&Reading| discriminant(*old) == discriminant(reading);
                        if let Some(old) = self.said[index].iter().find(same_kind).filter(|_| defect.is_some()) {
                            *reading = *old;
                        }
                        (&mut late, telemetry && defect != Some(SensorDefect::Dead))
                    }
                    _ if is_silent => continue,
                    _ if cloud.is_polled() => {
                        let is_repeated = repeats && matches!(reading, Reading::Power(_) | Reading::PluggedIn(_));
                        (&mut prompt, is_queried || is_repeated || !self.told[index].contains(reading))
                    }
                    Reading::Power(_) => (&mut prompt, is_asked || (is_news && manners.reports_power_at_once)),
                    _ => (&mut prompt, is_asked || is_news || command.is_some()),
                };
                list.extend(is_sent.then(|| (world.subject(index), *reading)));
            }
            for (delay, list) in
                [(manners.delay, prompt), (manners.sensor_lag, late)].into_iter().filter(|(_, list)| !list.is_empty())
            {
                let has_news = command.is_some() || list.iter().any(|(_, reading)| !self.told[index].contains(reading));
                for (_, reading) in &list {
                    self.told[index].retain(|old| discriminant(old) != discriminant(reading));
                    self.told[index].push(*reading);
                }
                reports.push(Report { delay, readings: list, has_news });
            }
            self.said[index] = readings;
        }
        reports
    }

    /// The meters' readings, if they are due, and how long they take to arrive.
    pub fn meters(&mut self, world: &World) -> Option<(TimeDelta, Vec<(Subject, Reading)>)> {
        let (meter, grid) = (world.household.meter, world.home.flows().grid);
        let is_over = world.lines().any(|line| line.import > line.limit);
        if is_over || (grid - self.sampled_grid).abs() > Kw(0.02) || self.spike.is_some() {
            self.readings_owed = self.readings_owed.max(READINGS_AFTER_A_CHANGE);
        }
        if self.next_sample(world) > world.now() {
            return None;
        }
        (self.sampled_at, self.sampled_grid) = (world.now(), grid);
        self.readings_owed = self.readings_owed.saturating_sub(1);
        self.failed_start.take_if(|at| world.now() >= *at + AFTER_A_FAILED_START);
        let (spike, mains) = (self.spike.take().unwrap_or_default(), world.household.settings.fuse.mains);
        if world.has(Trouble::Meter(SensorDefect::Dead)) {
            return None;
        }
        if !world.has(Trouble::Meter(SensorDefect::Stuck)) {
            self.sampled = world.home.readings();
            self.sampled.retain(|(subject, _)| matches!(subject, Subject::Grid | Subject::Pv));
            for (subject, reading) in &mut self.sampled {
                let noise = meter.noise * self.dice.wobble();
                match reading {
                    Reading::Power(power) if *subject == Subject::Grid => *power += noise + spike,
                    Reading::PhaseCurrent { current, .. } => *current += mains.current(noise),
                    _ => {}
                }
            }
        }
        Some((meter.lag, self.sampled.clone()))
    }

    /// The meter keeps its beat, so a change may just miss a reading.
    fn next_sample(&self, world: &World) -> Time {
        if self.readings_owed == 0 {
            let calm = self.sampled_at + CALM_PERIOD;
            return self.failed_start.map_or(calm, |at| calm.min(at + AFTER_A_FAILED_START));
        }
        let period = world.household.meter.period.num_milliseconds();
        let beats = ((world.now() - self.sampled_at).num_milliseconds() + period - 1) / period;
        self.sampled_at + TimeDelta::milliseconds(beats.max(1) * period)
    }
}

/// The truth about one device, as coarse and as false as it tells it.
fn told_by(world: &World, index: usize) -> Vec<Reading> {
    let appliances = world.home.appliances();
    let Some(appliance) = appliances.get(index) else {
        let told = |charge: Percent| {
            [Reading::StateOfCharge(Percent(charge.0.round())), Reading::Power(world.home.flows().battery)]
        };
        return world.home.battery_charge().into_iter().flat_map(told).collect();
    };
    let tell = |reading| match (reading, world.defect(index), world.device(index).taken) {
        (Reading::Switch(_), Some(Defect::OwnLogic), _) => Reading::Switch(false),
        (
            Reading::CurrentLimit(_),
            Some(Defect::IgnoresCurrent),
            Some((_, Command::On { current: Some(given), .. })),
        ) => Reading::CurrentLimit(given),
        (Reading::Power(_), ..) => Reading::Power(world.sharers(index).map(|sharer| appliances[sharer].power()).sum()),
        (Reading::StateOfCharge(charge), ..) => Reading::StateOfCharge(Percent(charge.0.floor())),
        (Reading::Temperature(water), ..) => Reading::Temperature(Celsius((water.0 * 2.0).round() / 2.0)),
        _ => reading,
    };
    appliance.readings().into_iter().flatten().map(tell).collect()
}
