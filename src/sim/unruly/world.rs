//! All that is really so, which the judges see and the controller does not.

use chrono::TimeDelta;

use super::cloud::Cloud;
use super::household::Household;
use super::script::{Defect, SensorDefect, Trouble};
use crate::model::device::{BatteryMode, Command, Pace, Subject};
use crate::model::load::Load;
use crate::model::time::{Span, Time};
use crate::model::units::Kw;
use crate::sim::home::{Appliance, Home};

pub struct World {
    pub household: Household,
    pub home: Home,
    pub troubles: Vec<Trouble>,
    /// One for each load, and then the battery's.
    pub devices: Vec<Device>,
    /// When something last went wrong, or somebody did something unusual.
    pub disturbed_at: Option<Time>,
    /// When the last three readings of the grid meter were taken that the controller has heard, oldest first.
    pub readings_heard: [Time; 3],
}

#[derive(Clone, Debug, Default)]
pub struct Device {
    /// The last order that was sent to it, and the last that it took.
    pub sent: Option<(Time, Command)>,
    pub taken: Option<(Time, Command)>,
    /// When a person has had a say in what it does.
    pub by_hand: Vec<Span>,
    pub hands_off: Option<Span>,
}

/// The whole connection, or one phase.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub phase: Option<usize>,
    pub limit: Kw,
    pub import: Kw,
}

impl Line {
    pub fn share_of(self, appliance: &Appliance) -> f64 {
        self.phase.map_or(1.0, |phase| appliance.share_on(phase))
    }
}

impl Device {
    pub fn was_by_hand(&self, span: Span) -> bool {
        self.by_hand.iter().any(|known| known.start <= span.end && span.start <= known.end)
    }
}

pub fn is_stop(command: Command) -> bool {
    match command {
        Command::Battery(order) => order.mode == BatteryMode::SelfConsume,
        _ => matches!(command, Command::Off | Command::Release),
    }
}

pub fn battery_mode(order: Option<(Time, Command)>) -> BatteryMode {
    if let Some((_, Command::Battery(order))) = order { order.mode } else { BatteryMode::SelfConsume }
}

impl World {
    pub fn new(household: Household, start: Time) -> Self {
        Self {
            home: Home::new(household.truth.clone(), start),
            devices: vec![Device::default(); household.manners.len()],
            household,
            troubles: Vec::new(),
            disturbed_at: None,
            readings_heard: [start; 3],
        }
    }

    pub fn now(&self) -> Time {
        self.home.now()
    }

    pub fn last(&self, length: TimeDelta) -> Span {
        Span::new(self.now() - length, self.now())
    }

    /// As they are configured.
    pub fn loads(&self) -> &[Load] {
        &self.household.settings.loads
    }

    pub fn battery(&self) -> usize {
        self.loads().len()
    }

    pub fn pace(&self, index: usize) -> Pace {
        let battery = || self.household.settings.battery.map(|battery| battery.device.pace).unwrap_or_default();
        self.loads().get(index).map_or_else(battery, |load| load.device.pace)
    }

    pub fn cloud(&self, index: usize) -> Cloud {
        self.household.clouds[index]
    }

    /// When a slow battery forgets the order that it follows.
    pub fn lapse(&self) -> Option<Time> {
        let (pace, taken) = (self.pace(self.battery()), self.devices[self.battery()].taken);
        let is_forced = pace.is_slow() && battery_mode(taken) != BatteryMode::SelfConsume;
        Some(taken.filter(|_| is_forced)?.0 + pace.lapses_after?)
    }

    pub fn subject(&self, index: usize) -> Subject {
        self.loads().get(index).map_or(Subject::Battery, |load| Subject::Load(load.id.clone()))
    }

    pub fn index_of(&self, subject: &Subject) -> Option<usize> {
        match subject {
            Subject::Load(id) => self.loads().iter().position(|load| load.id == *id),
            Subject::Battery => Some(self.battery()),
            Subject::Grid | Subject::Pv => None,
        }
    }

    /// Where the device of a load is kept: with the first of the cars that share it.
    pub fn device_index(&self, index: usize) -> usize {
        let first = self.loads().get(index).and_then(|load| load.shared_device.as_ref());
        first.and_then(|id| self.loads().iter().position(|load| load.id == *id)).unwrap_or(index)
    }

    pub fn device(&self, index: usize) -> &Device {
        &self.devices[self.device_index(index)]
    }

    /// The loads that are switched by the same device.
    pub fn sharers(&self, index: usize) -> impl Iterator<Item = usize> {
        (0..self.devices.len()).filter(move |other| self.device_index(*other) == self.device_index(index))
    }

    pub fn defect(&self, index: usize) -> Option<Defect> {
        self.troubles.iter().find_map(|trouble| match trouble {
            Trouble::Device(device, defect) if *device == self.device_index(index) => Some(*defect),
            _ => None,
        })
    }

    pub fn sensor_defect(&self, index: usize) -> Option<SensorDefect> {
        [SensorDefect::Dead, SensorDefect::Stuck].into_iter().find(|defect| self.has(Trouble::Sensor(index, *defect)))
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.troubles.contains(&trouble)
    }

    pub fn is_daemon_running(&self) -> bool {
        !self.has(Trouble::Killed) && !self.has(Trouble::Stopped)
    }

    pub fn is_connected(&self) -> bool {
        self.is_daemon_running() && !self.has(Trouble::LinkDown)
    }

    pub fn meter_works(&self) -> bool {
        let is_faulty = self.troubles.iter().any(|trouble| matches!(trouble, Trouble::Meter(_)));
        self.household.settings.metering.grid_power && self.is_connected() && !is_faulty
    }

    /// An order to switch would reach it, and be carried out.
    pub fn obeys(&self, index: usize) -> bool {
        let is_ours = !self.has(Trouble::Removed(index)) && !self.has(Trouble::Rewired(index));
        self.is_connected() && is_ours && self.defect(index).is_none_or(|defect| defect == Defect::IgnoresCurrent)
    }

    pub fn is_hands_off(&self, index: usize) -> bool {
        self.devices[index].hands_off.is_some_and(|span| span.contains(self.now()))
    }

    pub fn lines(&self) -> impl Iterator<Item = Line> {
        let (fuse, grid) = (self.household.settings.fuse, self.home.flows().grid);
        let whole = fuse.import_limit.map(|limit| Line { phase: None, limit, import: grid });
        let phases = (0..fuse.mains.phases.into()).filter_map(move |phase| {
            let limit = fuse.mains.power(fuse.phase_limit.filter(|_| self.household.truth.reports_phases)?);
            Some(Line { phase: Some(phase), limit, import: self.home.phase_power(phase, grid) })
        });
        whole.into_iter().chain(phases)
    }
}
