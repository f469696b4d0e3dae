use super::*;
use crate::model::units::{Celsius, Kwh};

const GRID: &str = "[meter.grid]\npower = { entity = 'sensor.grid' }\n";

fn power(kilowatts: f64) -> Vec<Reading> {
    vec![Reading::Power(Kw(kilowatts))]
}

#[test]
fn a_value_is_read_in_the_unit_that_its_entity_states_just_then() {
    let mut bench = Bench::new("[meter.pv]\npower = { entity = 'Sensor.PV', unit = 'kW', invert = true }");
    for (state, unit, kilowatts) in [("-1500", "W", 1.5), ("-2", "kw", 2.0), ("-0.004", "MW", 4.0), ("-3", "", 3.0)] {
        assert_eq!(bench.measure("sensor.pv", state, unit).readings(), power(kilowatts), "{unit}");
    }
    let mut bench = Bench::new("[meter.pv]\nenergy = { entity = 'sensor.pv' }");
    assert_eq!(bench.measure("sensor.pv", "36", "MJ").readings(), [Reading::Counter(Kwh(10.0))]);
}

#[test]
fn an_attribute_has_the_written_unit_and_a_heaters_temperature_has_home_assistants() {
    let mut bench = Bench::new("[meter.pv]\npower = { entity = 'sensor.pv', attribute = 'now.dc', unit = 'W' }");
    assert_eq!(
        bench.add("sensor.pv", "7", json!({"unit_of_measurement": "kWh", "now.dc": 250})).readings(),
        power(0.25)
    );
    let tank = "[loads.it]\nkind = 'interruptible'\npower_kw = 2\ntank_litres = 200\ntarget_c = 55\nwindow = '22-7'\n\
        temperature.entity = 'water_heater.tank'\ndevice = { type = 'mqtt', command_topic = 'tank' }";
    let readings = Bench::new(tank).add("water_heater.tank", "eco", json!({"current_temperature": 122})).readings();
    assert_eq!(readings, [Reading::Temperature(Celsius(50.0))]);
}

#[test]
fn a_wrong_entity_gives_no_reading_and_a_problem_that_names_it() {
    let mut bench = Bench::new(GRID);
    assert!(bench.problems().starts_with("Home Assistant has no sensor.grid"));
    for (state, unit, problem) in [
        ("5", "kWh", "sensor.grid is in kWh, where W or kW is needed"),
        ("5", "", "sensor.grid states no unit"),
        ("5000", "kW", "sensor.grid: 5000 kW is not between"),
        ("high", "W", "sensor.grid: \"high\" is not a number"),
    ] {
        assert_eq!(bench.measure("sensor.grid", state, unit).readings(), []);
        assert!(bench.problems().starts_with(problem), "{}", bench.problems());
    }
    for state in ["unknown", "unavailable"] {
        assert_eq!((bench.measure("sensor.grid", state, "").readings(), bench.problems()), (vec![], String::new()));
    }
}

#[test]
fn a_sum_needs_all_its_parts() {
    let mut bench =
        Bench::new("[meter.grid]\npower = [{ entity = 'sensor.in' }, { entity = 'sensor.out', invert = true }]");
    assert_eq!(bench.measure("sensor.in", "0", "kW").measure("sensor.out", "800", "W").readings(), power(-0.8));
    assert_eq!(bench.set("sensor.out", "unknown").pass(600).readings(), []);
}

#[test]
fn an_unchanged_power_is_repeated_while_its_entity_lives_but_a_counter_is_not() {
    let mut bench = Bench::new("[meter.pv]\npower.entity = 'sensor.pv'\nenergy.entity = 'sensor.yield'");
    assert_eq!(bench.measure("sensor.pv", "0", "W").measure("sensor.yield", "9", "kWh").readings().len(), 2);
    assert_eq!(bench.pass(59).readings(), []);
    assert!((0..600).all(|_| bench.pass(60).readings() == power(0.0)));
    assert_eq!(bench.set("sensor.pv", "unavailable").pass(60).readings(), []);
}

/// For how many minutes the grid's power goes on being told, up to a day.
fn minutes_believed(bench: &mut Bench) -> usize {
    let is_told = |_: &usize| bench.pass(60).report().iter().any(|(subject, _)| *subject == Subject::Grid);
    (1..=24 * 60).filter(is_told).last().unwrap_or(0)
}

#[test]
fn a_grid_meter_that_stands_still_is_believed_only_while_it_may_be_alive() {
    let start = |watts| {
        let mut bench = Bench::new(&format!("{GRID}[meter.pv]\npower.entity = 'sensor.pv'"));
        bench.measure("sensor.grid", watts, "W").measure("sensor.pv", "0", "W").report();
        bench
    };
    assert_eq!(minutes_believed(&mut start("300")), 55);
    assert_eq!(minutes_believed(&mut start("0")), 24 * 60);

    let mut blind = start("300");
    blind.pass(200).set("sensor.pv", "2000").report();
    assert_eq!(minutes_believed(&mut blind), 0);
    assert_eq!(blind.set("sensor.grid", "301").readings(), power(0.301));

    let mut regular = start("300");
    for _ in 0..40 {
        let now = regular.pass(300).now;
        regular.bindings.note_grid_report(now);
        assert!(regular.readings().contains(&power(0.3)[0]));
    }
    assert_eq!(minutes_believed(&mut regular), 5);
}

#[test]
fn an_unavailable_switch_is_offline_unless_its_charger_has_no_car() {
    let mut bench = Bench::new(&(car("entity = 'switch.it'") + "plugged_in.entity = 'binary_sensor.cable'"));
    bench.set("switch.it", "on").set("binary_sensor.cable", "on").report();
    assert_eq!(bench.set("switch.it", "unavailable").readings(), [Reading::Online(false)]);
    let without_car = [Reading::Online(true), Reading::Switch(false), Reading::PluggedIn(false)];
    assert_eq!(bench.set("binary_sensor.cable", "off").readings(), without_car);
}

#[test]
fn a_query_is_answered_from_what_is_known() {
    let mut bench = Bench::new(&heater("device = { type = 'homeassistant', entity = 'switch.it' }"));
    bench.set("switch.it", "off").report();
    assert_eq!((bench.command(Command::Query), bench.readings()), (vec![], vec![Reading::Switch(false)]));
}

#[test]
fn a_grid_meter_at_zero_is_dead_once_the_loads_draw_more_than_sun_and_battery_give() {
    let minutes = |sun| {
        let heater = heater("power.entity = 'sensor.it'\ndevice = { type = 'mqtt', command_topic = 'it' }");
        let mut bench = Bench::new(&format!("{GRID}[meter.pv]\npower.entity = 'sensor.pv'\n{heater}"));
        bench.measure("sensor.grid", "0", "W").measure("sensor.pv", sun, "kW").measure("sensor.it", "2", "kW").report();
        minutes_believed(&mut bench)
    };
    assert_eq!(["0", "2.5"].map(minutes), [0, 24 * 60]);
}
