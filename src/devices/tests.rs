//! Payloads as the makers document them. `sim::wire` has the round trips.

use chrono::TimeDelta;

use super::Wiring;
use crate::config::devices::fixture::Devices;
use crate::model::device::{Command, Reading, Subject};
use crate::model::units::{Amps, Celsius, Kw, Kwh, Percent};
use crate::mqtt::Message;

const ON: Command = Command::On { current: None, auto_off: None };

fn wiring(text: &str) -> Wiring {
    Devices::read(text).unwrap().wiring()
}

fn hear(wiring: &mut Wiring, topic: &str, payload: &str) -> Vec<Reading> {
    let decoded = wiring.decode(&Message::new(topic, payload));
    assert_eq!(decoded.errors, []);
    decoded.readings.into_iter().map(|(_, reading)| reading).collect()
}

fn refusal(wiring: &mut Wiring, topic: &str, payload: &str) -> String {
    let decoded = wiring.decode(&Message::new(topic, payload));
    assert_eq!(decoded.readings, []);
    decoded.errors[0].to_string()
}

fn say(wiring: &mut Wiring, command: Command) -> Vec<String> {
    let line = |message: Message| format!("{} {}", message.topic, String::from_utf8(message.payload).unwrap());
    wiring.encode(&Subject::Load("x".into()), command).into_iter().map(line).collect()
}

#[test]
fn a_tasmota_timer_is_touched_only_once_it_has_been_used() {
    let mut plug = wiring("loads.x.device = { type = 'tasmota', topic = 'T' }");
    assert_eq!(say(&mut plug, ON), ["cmnd/T/POWER ON"]);
    assert!(say(&mut plug, Command::Release).is_empty());
    let timed = Command::On { current: None, auto_off: Some(TimeDelta::minutes(15)) };
    assert_eq!(say(&mut plug, timed), ["cmnd/T/PulseTime1 1000", "cmnd/T/POWER ON"]);
    assert_eq!(say(&mut plug, ON), ["cmnd/T/PulseTime1 0", "cmnd/T/POWER ON"]);
    assert_eq!(say(&mut plug, Command::Release), ["cmnd/T/PulseTime1 0"]);
}

#[test]
fn a_second_tasmota_relay_reads_its_own_state_and_channel() {
    let mut plug =
        wiring("loads.x.device = { type = 'tasmota', topic = 'T', relay = 2, full_topic = '%topic%/%prefix%/' }");
    assert_eq!(hear(&mut plug, "T/stat/RESULT", r#"{"POWER1":"ON","POWER2":"OFF"}"#), [Reading::Switch(false)]);
    assert_eq!(hear(&mut plug, "T/tele/SENSOR", r#"{"ENERGY":{"Power":[5,1840]}}"#), [Reading::Power(Kw(1.84))]);
    assert_eq!(hear(&mut plug, "T/tele/SENSOR", r#"{"DS18B20":{"Temperature":20}}"#), []);
}

#[test]
fn a_generic_device_gets_only_its_own_payloads_even_when_they_are_reversed() {
    let keys = "command_topic = 'set', state_topic = 'state', payload_on = '0', payload_off = '1'";
    let mut relay = wiring(&format!("loads.x.device = {{ type = 'mqtt', {keys} }}"));
    let full = Command::On { current: Some(Amps(6.0)), auto_off: Some(TimeDelta::hours(1)) };
    let sent = [full, Command::Query, Command::Release, Command::Off].map(|command| say(&mut relay, command));
    assert_eq!(sent.concat(), ["set 0", "set 1"]);
    assert_eq!(hear(&mut relay, "state", "0"), [Reading::Switch(true)]);
    assert_eq!(hear(&mut relay, "state", "off"), [Reading::Switch(false)]);
}

#[test]
fn implausible_values_are_refused_with_the_name_of_the_input() {
    let mut meter =
        wiring("meter.grid.power = { topic = 'p', unit = 'kW' }\nmeter.grid.import_energy = { topic = 'e' }");
    assert_eq!(
        refusal(&mut meter, "p", "136"),
        "meter.grid: power on p: 136 kW is not between -100 and 100 kW; check unit and scale"
    );
    for junk in ["136000", "nan", "-inf", "1e999", "1,5", "{\"value\":1}", "\u{0}"] {
        assert!(refusal(&mut meter, "p", junk).starts_with("meter.grid: power on p: "));
    }
    assert!(refusal(&mut meter, "e", "-5").contains("energy on e"));
}

#[test]
fn numbers_may_be_quoted_or_padded_and_may_be_missing() {
    let mut meter = wiring("meter.grid.power = { topic = 'p', invert = true, scale = 10 }");
    for payload in ["-150", " -150.0\r\n", "\"-150\"", "\u{feff}-1.5e2"] {
        assert_eq!(hear(&mut meter, "p", payload), [Reading::Power(Kw(1.5))]);
    }
    for payload in ["", "null", "unavailable", "None"] {
        assert_eq!(hear(&mut meter, "p", payload), []);
    }
}

#[test]
fn fahrenheit_and_json_paths_with_an_index_are_understood() {
    let mut tank = wiring("loads.x.temperature = { topic = 't', path = '$.probes[1].t', unit = 'F' }");
    assert_eq!(hear(&mut tank, "t", r#"{"probes":[{"t":0},{"t":"122"}]}"#), [Reading::Temperature(Celsius(50.0))]);
}

#[test]
fn a_sum_over_topics_is_given_once_a_round_and_never_in_part() {
    let mut meter = wiring("meter.grid.type = 'dsmr-reader'");
    let mut hear = |name: &str, payload| hear(&mut meter, &format!("dsmr/reading/electricity_{name}"), payload);
    assert_eq!(hear("delivered_2", "300"), []);
    assert_eq!(hear("delivered_1", "1000"), []);
    assert_eq!(hear("delivered_2", "300"), [Reading::Counter(Kwh(1300.0))]);
    assert_eq!(hear("currently_delivered", "2"), []);
    assert_eq!(hear("currently_returned", "0"), [Reading::Power(Kw(2.0))]);
    assert_eq!(hear("currently_delivered", "0"), []);
    assert_eq!(hear("currently_returned", "1.5"), [Reading::Power(Kw(-1.5))]);
}

#[test]
fn a_meter_that_reports_changes_only_is_summed_until_a_phase_turns_invalid() {
    let mut meter = wiring("meter.grid = { type = 'victron', portal_id = 'id' }");
    let mut total = |phase: u8, watts: &str| {
        let message = Message::new(format!("N/id/system/0/Ac/Grid/L{phase}/Power"), format!("{{\"value\":{watts}}}"));
        let readings = meter.decode(&message).readings;
        readings.iter().find_map(|(_, reading)| if let Reading::Power(power) = reading { Some(power.0) } else { None })
    };
    assert_eq!([total(1, "1000"), total(2, "500"), total(3, "250")], [None, None, Some(1.75)]);
    assert_eq!([total(2, "9e9"), total(1, "2000"), total(1, "3000")], [None, None, Some(3.75)]);
    assert_eq!([total(2, "null"), total(1, "1000"), total(3, "250")], [None, None, None]);
}

#[test]
fn one_victron_system_gets_one_keepalive() {
    let system = "{ type = 'victron', portal_id = 'id' }";
    let home = wiring(&format!("meter.grid = {system}\nbattery.device = {system}"));
    assert_eq!(home.keepalives(true), [Message::new("R/id/keepalive", "")]);
    assert_eq!(home.keepalives(false)[0].payload, br#"{"keepalive-options":["suppress-republish"]}"#);
}

#[test]
fn a_tesla_counts_as_plugged_in_only_at_home() {
    let mut car = wiring("loads.x.teslamate = { car = 2, geofence = 'Home' }");
    let mut hear = |key: &str, payload| hear(&mut car, &format!("teslamate/cars/2/{key}"), payload);
    assert_eq!(hear("battery_level", "55"), [Reading::StateOfCharge(Percent(55.0))]);
    assert_eq!(hear("plugged_in", "true"), []);
    assert_eq!(hear("geofence", "Home"), [Reading::PluggedIn(true)]);
    assert_eq!(hear("geofence", ""), [Reading::PluggedIn(false), Reading::CarFull(false)]);
}

#[test]
fn a_car_that_we_stopped_is_not_taken_for_full() {
    let mut charger = wiring("loads.x.device = { type = 'go-e', topic = '012345' }");
    let mut hear = |key: &str, payload| hear(&mut charger, &format!("go-eCharger/012345/{key}"), payload);
    assert_eq!(hear("frc", "1"), [Reading::Switch(false)]);
    assert_eq!(hear("car", "4"), [Reading::PluggedIn(true)]);
    assert_eq!(hear("frc", "2"), [Reading::Switch(true)]);
    assert_eq!(hear("car", "2"), [Reading::PluggedIn(true), Reading::CarFull(false)]);
    assert_eq!(hear("car", "4"), [Reading::PluggedIn(true), Reading::CarFull(true)]);
}

#[test]
fn a_released_charger_gets_its_full_current_back() {
    let mut charger = wiring("loads.x.device = { type = 'evcc', release_mode = 'pv' }");
    hear(&mut charger, "evcc/loadpoints/1/maxCurrent", "16");
    say(&mut charger, Command::On { current: Some(Amps(6.0)), auto_off: None });
    assert_eq!(
        say(&mut charger, Command::Release),
        ["evcc/loadpoints/1/maxCurrent/set 16", "evcc/loadpoints/1/mode/set pv"]
    );
}

#[test]
fn a_zigbee_plug_is_offline_while_either_it_or_its_bridge_is() {
    let mut plug = wiring("loads.x.device = { type = 'zigbee2mqtt', topic = 'cellar/Pump' }");
    assert_eq!(hear(&mut plug, "zigbee2mqtt/bridge/state", "online"), [Reading::Online(true)]);
    assert_eq!(
        hear(&mut plug, "zigbee2mqtt/cellar/Pump/availability", r#"{"state":"offline"}"#),
        [Reading::Online(false)]
    );
    assert_eq!(hear(&mut plug, "zigbee2mqtt/bridge/state", r#"{"state":"online"}"#), [Reading::Online(false)]);
}

#[test]
fn opendtu_totals_are_not_believed_while_an_inverter_is_missing() {
    let mut pv = wiring("meter.pv.type = 'opendtu'");
    hear(&mut pv, "solar/ac/is_valid", "0");
    assert_eq!(hear(&mut pv, "solar/ac/yieldtotal", "0"), []);
    assert_eq!(hear(&mut pv, "solar/ac/power", "300"), []);
    assert_eq!(hear(&mut pv, "solar/ac/power", "0"), [Reading::Power(Kw(0.0))]);
    hear(&mut pv, "solar/ac/is_valid", "1");
    assert_eq!(hear(&mut pv, "solar/ac/yieldtotal", "812.5"), [Reading::Counter(Kwh(812.5))]);
}
