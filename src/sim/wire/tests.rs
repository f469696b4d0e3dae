//! Round trips: the codecs against the emulators, with a simulated home behind them.

use chrono::TimeDelta;

use super::Wire;
use crate::config::Config;
use crate::config::devices::fixture::Devices;
use crate::devices::Wiring;
use crate::model::device::{BatteryCommand, BatteryMode, Command, Reading, Subject};
use crate::model::load::LoadKind;
use crate::model::mains::Mains;
use crate::model::series::{Point, Series};
use crate::model::time::{Span, at};
use crate::model::units::{Amps, Kw, Percent};
use crate::mqtt::Message;
use crate::sim::home::{Act, Fault, Home, HomeSpec, examples};

const ON: Command = Command::On { current: None, auto_off: None };
const HOUR: TimeDelta = TimeDelta::hours(1);

const PLUGS: [&str; 8] = [
    "type = 'tasmota', topic = 'boiler'",
    "type = 'tasmota', topic = 'boiler', relay = 2, full_topic = 'home/%topic%/%prefix%/'",
    "type = 'shelly', topic = 'shellyplus1pm-a1', channel = 1",
    "type = 'zigbee2mqtt', topic = 'cellar/Pump 1'",
    "type = 'shelly-gen1', topic = 'shellyplug-s-A1'",
    "type = 'esphome', topic = 'pool', switch = 'relay', power_sensor = 'watts'",
    "type = 'mqtt', command_topic = 'set', state_topic = 'state', availability_topic = 'will'",
    "type = 'mqtt', command_topic = 'set', payload_on = 'go', payload_off = 'halt', state_topic = 'state', \
     state_path = 'relays[1].is', state_on = 'closed', state_off = 'open', availability_topic = 'will'",
];

struct Bench {
    wiring: Wiring,
    wire: Wire,
    home: Home,
}

fn x() -> Subject {
    Subject::Load("x".into())
}

impl Bench {
    /// The house takes 1 kW, and the roof gives `pv`.
    fn new(text: &str, kind: LoadKind, pv: f64) -> Self {
        let devices = Devices::read(text).unwrap();
        let start = at("2026-06-01T12:00:00Z");
        let steady = |power| Series::from_iter([Point::new(Span::starting(start, HOUR * 24), Kw(power))]);
        let spec = HomeSpec {
            loads: devices
                .loads
                .iter()
                .map(|(_, spec)| examples::load(kind.clone(), Kw(2.0), spec.abilities()))
                .collect(),
            battery: devices.battery.as_ref().map(|spec| (examples::battery(spec.abilities()), Percent(50.0))),
            metering: devices.meters.metering(),
            reports_phases: true,
            base: steady(1.0),
            pv: steady(pv),
            ..HomeSpec::default()
        };
        let wiring = devices.wiring();
        let wire = Wire::new(devices.loads, devices.meters, devices.battery, Mains::default());
        let mut bench = Self { wiring, wire, home: Home::new(spec, start) };
        bench.send(bench.wiring.keepalives(true));
        bench.report();
        bench
    }

    fn heater(text: &str, pv: f64) -> Self {
        Self::new(text, LoadKind::Interruptible { run: HOUR }, pv)
    }

    fn command(&mut self, subject: Subject, command: Command) -> Vec<Reading> {
        let messages = self.wiring.encode(&subject, command);
        self.send(messages)
    }

    fn send(&mut self, messages: Vec<Message>) -> Vec<Reading> {
        let heard = self.wire.subscriptions();
        assert!(messages.iter().all(|message| !message.retained && heard.contains(&message.topic)), "{messages:?}");
        let replies = messages.iter().flat_map(|message| self.wire.serve(&mut self.home, message)).collect();
        self.hear(replies).into_iter().map(|(_, reading)| reading).collect()
    }

    fn report(&mut self) -> Vec<(Subject, Reading)> {
        let messages = self.wire.report(&self.home.readings());
        self.hear(messages)
    }

    fn hear(&mut self, messages: Vec<Message>) -> Vec<(Subject, Reading)> {
        let decode = |message| {
            let decoded = self.wiring.decode(&Message { retained: false, ..message });
            assert_eq!(decoded.errors, []);
            decoded.readings
        };
        messages.into_iter().flat_map(decode).collect()
    }

    fn wait(&mut self, time: TimeDelta) -> Vec<(Subject, Reading)> {
        self.home.advance(self.home.now() + time);
        self.report()
    }
}

#[test]
fn every_plug_switches_confirms_and_tells_when_it_is_gone() {
    for keys in PLUGS {
        let mut bench = Bench::heater(&format!("loads.x.device = {{ {keys} }}"), 0.0);
        let replies = bench.command(x(), ON);
        assert!(replies.contains(&Reading::Switch(true)), "{keys}");
        assert_eq!(replies.contains(&Reading::Power(Kw(2.0))), !keys.contains("'mqtt'"), "{keys}");
        let answers = !keys.contains("'mqtt'") && !keys.contains("esphome");
        assert_eq!(bench.command(x(), Command::Query).contains(&Reading::Switch(true)), answers, "{keys}");
        assert!(bench.command(x(), Command::Off).contains(&Reading::Switch(false)), "{keys}");
        bench.home.set_fault(x(), Some(Fault::IgnoresCommands));
        assert!(!bench.command(x(), ON).contains(&Reading::Switch(true)), "{keys}");
        bench.home.set_fault(x(), Some(Fault::Offline));
        assert_eq!(bench.report(), [(x(), Reading::Online(false))], "{keys}");
    }
}

#[test]
fn a_plug_with_a_timer_switches_itself_off_unless_it_is_released() {
    for keys in &PLUGS[..4] {
        let mut bench = Bench::heater(&format!("loads.x.device = {{ {keys} }}"), 0.0);
        let timed = Command::On { current: None, auto_off: Some(HOUR) };
        assert!(bench.command(x(), timed).contains(&Reading::Switch(true)), "{keys}");
        assert!(bench.wait(HOUR - TimeDelta::seconds(1)).contains(&(x(), Reading::Switch(true))), "{keys}");
        assert!(bench.wait(TimeDelta::seconds(1)).contains(&(x(), Reading::Switch(false))), "{keys}");
        bench.command(x(), timed);
        bench.command(x(), Command::Release);
        assert!(bench.wait(HOUR * 2).contains(&(x(), Reading::Switch(true))), "{keys}");
    }
}

#[test]
fn every_charger_takes_a_current_and_sees_the_car_leave() {
    let generic = "device = { type = 'mqtt', command_topic = 'set', state_topic = 'state', current_topic = 'amps' }\n\
                   power = { topic = 'meter', path = 'kw', unit = 'kW' }";
    for keys in [
        "device = { type = 'go-e', topic = '/go-eCharger/012345' }",
        "device = { type = 'openevse', topic = 'openevse-a1b2' }",
        "device = { type = 'evcc', loadpoint = 2 }",
        &format!("{generic}\nplugged_in = {{ topic = 'meter', path = 'cp', state_on = ['B', 'C'] }}"),
        &format!("{generic}\nteslamate = {{ geofence = 'Home' }}"),
    ] {
        let mut bench = Bench::new(&format!("[loads.x]\n{keys}"), LoadKind::Car(examples::car()), 0.0);
        for (amps, power) in [(10.0, 6.9), (6.0, 4.14)] {
            let replies = bench.command(x(), Command::On { current: Some(Amps(amps)), auto_off: None });
            for expected in [Reading::Switch(true), Reading::Power(Kw(power)), Reading::PluggedIn(true)] {
                assert!(replies.contains(&expected), "{keys}: {replies:?}");
            }
            assert_eq!(replies.contains(&Reading::CurrentLimit(Amps(amps))), !keys.contains("'mqtt'"), "{keys}");
        }
        let replies = bench.command(x(), Command::Off);
        assert!(replies.contains(&Reading::Switch(false)) && !replies.contains(&Reading::CarFull(true)), "{keys}");
        let knows_charge = keys.contains("evcc") || keys.contains("teslamate");
        assert_eq!(replies.contains(&Reading::StateOfCharge(Percent(40.0))), knows_charge, "{keys}");
        bench.home.act(&"x".into(), Act::Unplug);
        assert!(bench.report().contains(&(x(), Reading::PluggedIn(false))), "{keys}");
        bench.command(x(), Command::Release);
    }
}

/// The kind of a meter's reading, and its value to the watt or watt-hour.
fn rounded((subject, reading): (Subject, Reading)) -> Option<String> {
    let (kind, value) = match reading {
        Reading::Power(power) => ("power".to_owned(), power.0),
        Reading::Counter(energy) => ("counter".to_owned(), energy.0),
        Reading::ExportCounter(energy) => ("export".to_owned(), energy.0),
        Reading::PhaseCurrent { phase, current } => (format!("L{phase}"), current.0),
        _ => return None,
    };
    Some(format!("{subject:?} {kind} {value:.3}"))
}

#[test]
fn every_meter_gives_the_true_power_counters_and_currents() {
    let phases = "phase_power = [{ topic = 'm', path = 'p[0]' }, { topic = 'm', path = 'p[1]' }, { topic = 'm', path = 'p[2]' }]";
    for (text, count) in [
        ("meter.grid = { type = 'shelly-em', topic = 'em', channel = 1, invert = true }", 3),
        ("meter.grid = { type = 'shelly-3em', topic = 'em', billed_per_phase = true }", 6),
        ("meter.grid = { type = 'shelly-pro-em', topic = 'em' }", 3),
        ("meter.grid = { type = 'shelly-pro-3em', topic = 'em', invert = true }", 4),
        ("meter.grid = { type = 'shelly-pro-3em', topic = 'em', billed_per_phase = true }", 6),
        ("meter.grid = { type = 'dsmr-reader' }", 6),
        ("meter.grid = { type = 'victron', portal_id = 'c0' }", 4),
        ("meter.pv = { type = 'opendtu' }", 2),
        ("meter.pv = { type = 'shelly-em', topic = 'em' }", 2),
        (
            "[meter.pv]\npower = [{ topic = 'east' }, { topic = 'west', invert = true }]\nenergy = { topic = 'e', unit = 'Wh' }",
            2,
        ),
        (
            &format!("[meter.grid]\npower.topic = 'p'\nimport_energy.topic = 'i'\nexport_energy.topic = 'e'\n{phases}"),
            6,
        ),
    ] {
        let mut bench = Bench::heater(text, 2.38);
        bench.home.advance(bench.home.now() + HOUR);
        bench.home.switch_on_kettle(Kw(2.3), HOUR);
        let heard: Vec<_> = bench.report().into_iter().filter_map(rounded).collect();
        let truth: Vec<_> = bench.home.readings().into_iter().filter_map(rounded).collect();
        assert!(
            heard.len() == count && heard.iter().all(|reading| truth.contains(reading)),
            "{text}: {heard:?} {truth:?}"
        );
        let answers = text.contains("grid = { type = 'sh") || text.contains("victron");
        assert_eq!(!bench.command(Subject::Grid, Command::Query).is_empty(), answers, "{text}");
    }
}

#[test]
fn watts_per_phase_become_amps_at_the_voltage_of_the_home() {
    for meter in [
        "type = 'shelly-3em'\ntopic = 'em'",
        "type = 'shelly-pro-3em'\ntopic = 'em'",
        "type = 'dsmr-reader'",
        "type = 'victron'\nportal_id = 'c0'",
        "power.topic = 'p'\nphase_power = [{ topic = 'l1' }, { topic = 'l2', unit = 'kW' }]",
    ] {
        let config =
            Config::example(&format!("[home]\ntimezone = 'America/Denver'\nvolts = 240\n[meter.grid]\n{meter}"));
        let (mut wiring, mut wire) = (config.wiring(), Wire::new([], config.meters.clone(), None, config.home.mains));
        wire.decode(&Message::new("R/c0/keepalive", ""));
        let leg = |phase| Reading::PhaseCurrent { phase, current: Amps(20.0) };
        let messages = wire.report(&[Reading::Power(Kw(4.8)), leg(0), leg(1)].map(|reading| (Subject::Grid, reading)));
        let readings = messages.iter().flat_map(|message| wiring.decode(message).readings);
        let mut heard: Vec<_> = readings.filter_map(rounded).collect();
        heard.sort();
        assert_eq!(heard, ["Grid L0 20.000", "Grid L1 20.000", "Grid power 4.800"], "{meter}");
    }
}

#[test]
fn every_battery_holds_charges_and_is_released() {
    let sensors = "soc.topic = 'soc'\npower.topic = 'power'";
    for keys in [
        "device = { type = 'victron', portal_id = 'c0' }",
        "device = { type = 'evcc' }",
        &format!("device = {{ type = 'mqtt', command_topic = 'set', invert = true, unit = 'kW' }}\n{sensors}"),
        &format!("device = {{ type = 'mqtt', command_topic = 'set', setpoint = 'grid' }}\n{sensors}"),
    ] {
        let mut bench = Bench::heater(&format!("meter.grid.power.topic = 'grid'\n[battery]\n{keys}"), 0.0);
        let order =
            |mode, power| Command::Battery(BatteryCommand { mode, power: Kw(power), grid_target: Kw(power + 1.0) });
        for (command, power) in [
            (order(BatteryMode::Hold, 0.0), 0.0),
            (order(BatteryMode::SelfConsume, 0.0), -1.0),
            (order(BatteryMode::Export, -2.0), if keys.contains("evcc") { -1.0 } else { -2.0 }),
            (order(BatteryMode::Charge, 3.0), 3.0),
            (Command::Release, -1.0),
        ] {
            let replies = bench.command(Subject::Battery, command);
            assert_eq!(
                replies,
                [Reading::StateOfCharge(Percent(50.0)), Reading::Power(Kw(power))],
                "{keys}: {command:?}"
            );
        }
    }
}
