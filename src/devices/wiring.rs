//! All devices of one home: which topics to hear, what a message means, and what to send.

use std::collections::{BTreeSet, HashMap};

use super::battery::{BatteryDevice, BatterySpec};
use super::input::{Input, Measure};
use super::load::{Device, DeviceSpec, History, Switch};
use super::meter::{Meter, MeterFamily, Meters, USUAL_MAX_POWER};
use super::payload::Payload;
use super::tracker::Tracker;
use crate::model::device::{Command, LoadId, Reading, Subject};
use crate::model::units::{Amps, Kw};
use crate::mqtt::Message;

/// A value that was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {input} on {topic}: {cause}", .subject.table())]
pub struct DecodeError {
    pub subject: Subject,
    input: &'static str,
    topic: String,
    cause: String,
}

/// One bad value does not spoil the others in its message.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Decoded {
    pub readings: Vec<(Subject, Reading)>,
    pub errors: Vec<DecodeError>,
}

#[derive(Clone, Debug, Default)]
pub struct Wiring {
    switches: HashMap<LoadId, Device>,
    /// By command topic, since two cars may take turns at one charger.
    histories: HashMap<String, History>,
    meters: Meters,
    battery: Option<BatterySpec>,
    trackers: Vec<(Subject, Tracker)>,
    /// Positions in `trackers`.
    by_topic: HashMap<String, BTreeSet<usize>>,
}

impl Wiring {
    pub fn new(
        loads: impl IntoIterator<Item = (LoadId, DeviceSpec)>,
        meters: Meters,
        battery: Option<BatterySpec>,
    ) -> Self {
        let mut wiring = Self::default();
        for (id, spec) in loads {
            wiring.listen(Subject::Load(id.clone()), spec.inputs(), USUAL_MAX_POWER);
            if let Some(device) = spec.device
                && let Some(family) = device.family()
            {
                wiring.histories.entry(family.command_topic()).or_default().timer_used |= spec.uses_timer;
                wiring.switches.insert(id, device);
            }
        }
        if let Some(grid) = &meters.grid {
            wiring.listen(Subject::Grid, grid.inputs(), grid.max_power);
        }
        if let Some(pv) = &meters.pv {
            let mut inputs = pv.inputs();
            inputs.retain(|input| matches!(input.measure, Measure::Power | Measure::Counter | Measure::Online));
            wiring.listen(Subject::Pv, inputs, pv.max_power);
        }
        if let Some(battery) = &battery {
            wiring.listen(Subject::Battery, battery.inputs(), USUAL_MAX_POWER);
        }
        Self { meters, battery, ..wiring }
    }

    fn listen(&mut self, subject: Subject, inputs: Vec<Input>, max_power: Kw) {
        for input in inputs.into_iter().filter(|input| !input.is_of_entities()) {
            let tracker = Tracker::new(input, max_power);
            for topic in tracker.topics() {
                self.by_topic.entry(topic.to_owned()).or_default().insert(self.trackers.len());
            }
            self.trackers.push((subject.clone(), tracker));
        }
    }

    /// Keeps what `old` knew of the devices and inputs that are still there.
    pub fn continue_from(&mut self, old: &Self) {
        for (topic, history) in &mut self.histories {
            let Some(before) = old.histories.get(topic) else { continue };
            history.timer_used |= before.timer_used;
            history.timer_running = before.timer_running;
            before.full_current.into_iter().for_each(|current| history.note_current(current));
        }
        for (subject, tracker) in &mut self.trackers {
            let same = old.trackers.iter().find(|(other, before)| other == subject && before.reads_as(tracker));
            same.into_iter().for_each(|(_, before)| tracker.clone_from(before));
        }
    }

    /// The load's charger is known to give this much, so a release leaves it with no less.
    pub fn note_current(&mut self, id: &LoadId, current: Amps) {
        if let Some((_, history)) = self.switch_of(id) {
            history.note_current(current);
        }
    }

    fn switch_of(&mut self, id: &LoadId) -> Option<(&dyn Switch, &mut History)> {
        let family = self.switches.get(id)?.family()?;
        Some((family, self.histories.get_mut(&family.command_topic())?))
    }

    pub fn listens_to(&self, topic: &str) -> bool {
        self.by_topic.contains_key(topic)
    }

    /// Exact topics, in order.
    pub fn subscriptions(&self) -> Vec<String> {
        let mut topics: Vec<_> = self.by_topic.keys().cloned().collect();
        topics.sort();
        topics
    }

    /// The readings of a retained message are of unknown age; that is for the caller to weigh.
    pub fn decode(&mut self, message: &Message) -> Decoded {
        let mut decoded = Decoded::default();
        let Some(positions) = self.by_topic.get(&message.topic) else { return decoded };
        let payload = Payload::new(&message.payload);
        for position in positions {
            let (subject, tracker) = &mut self.trackers[*position];
            match tracker.take(message, &payload) {
                Ok(reading) => decoded.readings.extend(reading.map(|reading| (subject.clone(), reading))),
                Err(cause) => decoded.errors.push(DecodeError {
                    subject: subject.clone(),
                    input: tracker.measure().name(),
                    topic: message.topic.clone(),
                    cause,
                }),
            }
        }
        for (subject, reading) in &decoded.readings {
            if let (Subject::Load(id), Reading::CurrentLimit(current)) = (subject, reading) {
                self.note_current(id, *current);
            }
        }
        decoded
    }

    /// Empty where the device has no such command. Nothing is retained.
    pub fn encode(&mut self, subject: &Subject, command: Command) -> Vec<Message> {
        let query = |meter: &Option<Meter>| meter.as_ref().filter(|_| command == Command::Query).map(Meter::query);
        match subject {
            Subject::Load(id) => self.switch_of(id).map(|(family, history)| switch(family, history, command)),
            Subject::Grid => query(&self.meters.grid),
            Subject::Pv => query(&self.meters.pv),
            Subject::Battery => self.battery.as_ref().map(|battery| battery.encode(command)),
        }
        .unwrap_or_default()
    }

    /// What keeps devices talking. Send it on each connect and then every 30 seconds.
    pub fn keepalives(&self, first_after_connect: bool) -> Vec<Message> {
        let mut systems = BTreeSet::new();
        if let Some(Meter { family: Some(MeterFamily::Victron { system, .. }), .. }) = &self.meters.grid {
            systems.insert(system);
        }
        if let Some(BatterySpec { device: BatteryDevice::Victron(system), .. }) = &self.battery {
            systems.insert(system);
        }
        systems.into_iter().map(|system| system.keepalive(first_after_connect)).collect()
    }
}

fn switch(family: &dyn Switch, history: &mut History, command: Command) -> Vec<Message> {
    let clear_timer = family.clear_timer().filter(|_| history.timer_used);
    let mut messages = Vec::new();
    match command {
        Command::On { current, auto_off } => {
            // The current goes first, so that the car never starts at an older, higher one.
            if let Some(current) = current {
                history.note_current(current);
                messages.extend(family.set_current(current.0 as u8));
            }
            let timed = auto_off.and_then(|time| family.on_for(time));
            history.timer_running = timed.is_some();
            history.timer_used |= timed.is_some();
            messages.extend(timed.unwrap_or_else(|| clear_timer.into_iter().chain(family.set(true)).collect()));
        }
        Command::Off => {
            history.timer_running = false;
            messages.extend(family.set(false).into_iter().chain(clear_timer));
        }
        Command::Release => {
            messages.extend(clear_timer.into_iter().chain(family.release(*history)));
            history.timer_running = false;
        }
        Command::Query => messages = family.query(),
        Command::Battery(_) => {}
    }
    messages
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::devices::go_e;

    fn one_charger_for(cars: &[&str]) -> Wiring {
        let device = Some(Device::GoE(go_e::Charger { topic: "go".to_owned() }));
        let spec = DeviceSpec { device, ..DeviceSpec::default() };
        Wiring::new(cars.iter().map(|id| (LoadId::from(*id), spec.clone())), Meters::default(), None)
    }

    fn car(id: &str) -> Subject {
        Subject::Load(id.into())
    }

    #[test]
    fn two_cars_at_one_charger_share_its_readings_and_its_full_current() {
        let mut wiring = one_charger_for(&["van", "bus"]);
        let heard = wiring.decode(&Message::new("go/amp", "6")).readings;
        assert_eq!(heard, ["van", "bus"].map(|id| (car(id), Reading::CurrentLimit(Amps(6.0)))));
        wiring.encode(&car("van"), Command::On { current: Some(Amps(16.0)), auto_off: None });
        assert_eq!(wiring.encode(&car("bus"), Command::Release)[0], Message::new("go/amp/set", "16"));
    }

    #[test]
    fn a_new_wiring_goes_on_with_what_was_heard_of_a_device_that_stays() {
        let (mut old, mut new) = (one_charger_for(&["van"]), one_charger_for(&["van"]));
        old.decode(&Message::new("go/amp", "32"));
        old.decode(&Message::new("go/frc", "2"));
        new.note_current(&"van".into(), Amps(16.0));
        new.continue_from(&old);
        assert!(new.decode(&Message::new("go/car", "4")).readings.contains(&(car("van"), Reading::CarFull(true))));
        assert_eq!(new.encode(&car("van"), Command::Release)[0], Message::new("go/amp/set", "32"));
    }
}
