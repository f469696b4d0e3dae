use super::*;

const NOTHING: [&str; 0] = [];
const AUTO: &str = "select_option select.mode Auto";
const MODES: &str = r#"
soc.entity = 'sensor.level'
[battery.device]
type = 'homeassistant'
auto = [{ action = 'select.select_option', entity = 'select.mode', data = { option = 'Auto' } }]
hold = [{ action = 'select.select_option', entity = 'select.mode', data = { option = 'Hold' } }]
charge = [
  { action = 'number.set_value', entity = 'number.power', data = { value = '{watts}' } },
  { action = 'select.select_option', entity = 'select.mode', data = { option = 'Charge' } },
]"#;

fn charger(least: u8, most: u8) -> Bench {
    let mut bench = Bench::new(&car("entity = 'switch.it', current = 'number.amps'"));
    let number = json!({"min": least, "max": most, "step": 1, "unit_of_measurement": "A"});
    bench.set("switch.it", "off").add("number.amps", "10", number).report();
    bench
}

fn inverter(options: &[&str], unit: &str) -> Bench {
    let mut bench = Bench::new(&battery(MODES));
    bench.measure("sensor.level", "50", "%").add("select.mode", "Auto", json!({"options": options}));
    bench.add("number.power", "0", json!({"min": 0, "max": 5, "step": 0.1, "unit_of_measurement": unit}));
    bench
}

#[test]
fn each_kind_of_entity_is_switched_by_its_own_action() {
    for (device, on, off) in [
        ("entity = 'input_boolean.it'", "turn_on input_boolean.it", "turn_off input_boolean.it"),
        (
            "entity = 'select.it', option_on = 'A', option_off = 'B'",
            "select_option select.it A",
            "select_option select.it B",
        ),
        (
            "entity = 'water_heater.it'",
            "set_operation_mode water_heater.it performance",
            "set_operation_mode water_heater.it eco",
        ),
        ("on = 'button.it', off = 'script.it'", "press button.it", "it script.it"),
    ] {
        let mut bench = Bench::new(&car(device));
        for domain in ["input_boolean", "select", "water_heater", "button", "script"] {
            bench.set(&format!("{domain}.it"), "unknown");
        }
        assert_eq!([bench.command(ON), bench.command(Command::Off)], [[on], [off]]);
    }
}

#[test]
fn what_already_shows_is_not_written_again() {
    let mut bench = charger(6, 16);
    assert_eq!(bench.command(on_at(8.0)), ["set_value number.amps 8", "turn_on switch.it"]);
    assert_eq!(bench.set("number.amps", "8.0").set("switch.it", "on").command(on_at(8.0)), NOTHING);
    assert_eq!(bench.command(on_at(9.0)), ["set_value number.amps 9"]);
    assert_eq!(bench.command(Command::Release), ["set_value number.amps 16"]);
}

#[test]
fn a_stop_is_sent_although_a_polled_switch_does_not_show_the_start_yet() {
    let mut bench = charger(6, 16);
    bench.command(ON);
    assert_eq!(bench.command(Command::Off), ["turn_off switch.it"]);
}

#[test]
fn a_stop_is_sent_where_the_switch_says_off_and_the_state_does_not() {
    let mut bench = Bench::new(&car("entity = 'switch.it', state = { entity = 'sensor.it', state_on = 'Waiting' }"));
    assert_eq!(bench.set("switch.it", "off").set("sensor.it", "Waiting").command(Command::Off), ["turn_off switch.it"]);
}

#[test]
fn a_button_is_pressed_again_only_if_its_order_may_be_lost() {
    let buttons = "on = 'button.go', off = 'button.stop'";
    let mut bench = Bench::new(&car(buttons));
    bench.set("button.go", "unknown").set("button.stop", "unknown").command(ON);
    assert_eq!(bench.command(ON), NOTHING);
    bench.bindings.start_afresh();
    bench.fails = true;
    assert_eq!(bench.command(ON), ["press button.go"]);
    assert_eq!(bench.command(ON), ["press button.go"]);

    let mut bench = Bench::new(&car(&format!("{buttons}, lapses_after = '10m'")));
    bench.set("button.go", "unknown").command(ON);
    assert_eq!(bench.command(ON), ["press button.go"]);
}

#[test]
fn placeholders_become_numbers_or_parts_of_a_text() {
    let data = "a = '{watts}', b = '-{kilowatts}', c = '{percent}', d = '{minutes}', e = '{duration}', f = '{amps} A'";
    let device = format!("lapses_after = '90m', off = 'scene.it', on = [{{ action = 'x.go', data = {{ {data} }} }}]");
    let mut bench = Bench::new(&car(&device));
    let view = View { states: &bench.states, degrees: "" };
    let calls = bench.bindings.all[0].calls(on_at(8.0), false, view, bench.now).unwrap();
    let filled = json!({"a": 5520, "b": -5.52, "c": 50, "d": 90, "e": "01:30:00", "f": "8 A"});
    assert_eq!(calls[0].command()["service_data"], filled);
}

#[test]
fn a_current_beyond_the_numbers_range_is_a_problem_and_the_car_still_charges() {
    let mut bench = charger(6, 13);
    assert!(bench.problems().starts_with("number.amps takes 6 to 13 A, not 16; correct"), "{}", bench.problems());
    assert_eq!(bench.command(on_at(16.0)), ["set_value number.amps 13", "turn_on switch.it"]);
    assert_eq!(bench.set("number.amps", "13").readings(), [Reading::CurrentLimit(Amps(16.0))]);
    assert!(charger(8, 16).problems().contains("not 6"));
}

#[test]
fn a_power_is_written_in_the_numbers_unit_and_rounded_down_to_its_step() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    assert_eq!(bench.problems(), "");
    let calls = bench.command(order(BatteryMode::Charge, 2.39));
    assert_eq!(calls, ["set_value number.power 2.3", "select_option select.mode Charge"]);
    assert_eq!(bench.command(order(BatteryMode::Charge, 0.0)), ["select_option select.mode Hold"]);

    let mut in_amps = inverter(&["Auto", "Hold", "Charge"], "A");
    assert!(in_amps.problems().starts_with("number.power is in A"));
    assert_eq!(in_amps.set("select.mode", "Hold").command(order(BatteryMode::Charge, 2.0)), [AUTO]);
}

#[test]
fn a_battery_with_no_way_back_is_not_forced() {
    let mut bench = inverter(&["Self use", "Hold", "Charge"], "kW");
    assert_eq!(bench.problems(), r#"select.mode has no option "Auto"; use one of "Self use", "Hold", "Charge""#);
    assert_eq!(bench.command(order(BatteryMode::Hold, 0.0)), NOTHING);
}

#[test]
fn a_battery_that_does_not_show_its_order_is_told_again_ever_more_seldom() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    bench.command(order(BatteryMode::Hold, 0.0));
    let minutes: Vec<_> = (1..=240).filter(|_| !bench.pass(60).recheck().is_empty()).collect();
    assert_eq!(minutes, [1, 2, 4, 7, 13, 24, 46, 89, 149, 209]);
    assert!(bench.problems().starts_with("select.mode stays at \"Auto\""));
    assert_eq!((bench.set("select.mode", "Hold").pass(3600).recheck(), bench.problems()), (vec![], String::new()));
}

#[test]
fn a_mode_that_a_person_sets_on_a_released_battery_stays() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    assert_eq!(bench.set("select.mode", "Hold").command(Command::Release), ["select_option select.mode Auto"]);
    bench.set("select.mode", "Auto").pass(20).recheck();
    assert_eq!(bench.set("select.mode", "Charge").command(Command::Release), NOTHING);
    assert_eq!(bench.pass(3600).recheck(), NOTHING);
}

#[test]
fn a_battery_that_turns_out_to_have_stayed_in_our_forced_mode_is_released_again() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    bench.command(order(BatteryMode::Charge, 3.0));
    assert_eq!(bench.set("select.mode", "Charge").pass(3600).command(Command::Release), [AUTO]);
    assert_eq!(bench.set("select.mode", "Auto").pass(21).recheck(), NOTHING);
    assert_eq!(bench.set("select.mode", "Charge").pass(9).recheck(), [AUTO]);
}

#[test]
fn a_release_that_does_not_show_is_written_once_an_hour_however_often_it_is_repeated() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    bench.set("select.mode", "Hold");
    let writes = (0..24 * 12).map(|_| bench.pass(300).command(Command::Release).len() + bench.recheck().len());
    assert_eq!(writes.skip(12 * 12).sum::<usize>(), 12);
    let view = View { states: &bench.states, degrees: "" };
    assert_eq!(in_words(&bench.bindings.all[0].recheck(true, view, bench.now)), [AUTO]);
}

#[test]
fn a_batterys_failure_clears_once_its_order_shows() {
    let mut bench = inverter(&["Auto", "Hold", "Charge"], "kW");
    bench.fails = true;
    bench.set("select.mode", "Hold").command(Command::Release);
    assert!(bench.bindings.all[0].failure().is_some());
    bench.set("select.mode", "Auto").pass(20).recheck();
    assert_eq!(bench.bindings.all[0].failure(), None);
}

#[test]
fn a_failed_stop_is_repeated_although_the_switch_still_shows_off() {
    let mut bench = charger(6, 16);
    bench.command(ON);
    bench.fails = true;
    assert_eq!([bench.command(Command::Off), bench.command(Command::Off)], [["turn_off switch.it"]; 2]);
}

#[test]
fn a_start_waits_for_its_current_only_if_that_is_lower() {
    let is_vital = |amps| {
        let mut bench = charger(6, 16);
        let view = View { states: &bench.states, degrees: "" };
        bench.bindings.all[0].calls(on_at(amps), false, view, bench.now).unwrap()[0].is_vital
    };
    assert_eq!([6.0, 16.0].map(is_vital), [true, false]);
}

#[test]
fn a_switch_and_a_current_that_lapse_are_written_again() {
    let mut bench = Bench::new(&car("entity = 'switch.it', current = 'number.amps', lapses_after = '10m'"));
    let first = bench.set("switch.it", "off").set("number.amps", "16").command(on_at(8.0));
    assert_eq!(bench.set("switch.it", "on").set("number.amps", "8").command(on_at(8.0)), first);
}

#[test]
fn a_start_that_lapses_is_renewed_with_each_new_current() {
    let mut bench =
        Bench::new(&car("on = 'script.go', off = 'script.stop', current = 'number.amps', lapses_after = '10m'"));
    bench.set("script.go", "off").set("number.amps", "16").command(on_at(8.0));
    assert_eq!(bench.command(on_at(9.0)), ["set_value number.amps 9", "go script.go"]);
}

#[test]
fn a_start_that_came_before_its_entity_was_known_is_made_at_its_repeat() {
    let mut bench = Bench::new(&heater("device = { type = 'homeassistant', on = 'script.go', off = 'script.stop' }"));
    assert_eq!(bench.command(ON), NOTHING);
    bench.set("script.go", "off").set("script.stop", "off").report();
    assert_eq!(bench.command(ON), ["go script.go"]);
}

#[test]
fn a_stop_that_no_state_confirms_is_repeated_while_the_load_draws() {
    let device = "device = { type = 'homeassistant', on = 'script.go', off = 'script.stop' }";
    let mut bench = Bench::new(&heater(&format!("{device}\npower.entity = 'sensor.draw'")));
    bench.set("script.stop", "off").measure("sensor.draw", "2", "kW").report();
    bench.command(Command::Off);
    assert_eq!(bench.pass(1800).command(Command::Off), ["stop script.stop"]);
    bench.set("sensor.draw", "0").report();
    assert_eq!(bench.pass(22).command(Command::Off), NOTHING);
}

#[test]
fn a_batterys_order_that_lapses_is_written_again_although_it_shows() {
    let mut bench = Bench::new(&battery(&format!("{MODES}\nlapses_after = '10m'")));
    let first = bench.set("select.mode", "Auto").set("number.power", "0").command(order(BatteryMode::Charge, 2.0));
    bench.set("select.mode", "Charge").set("number.power", "2000").pass(300);
    assert_eq!(bench.command(order(BatteryMode::Charge, 2.0)), first);
}

fn scripted_inverter() -> Bench {
    let keys =
        "soc.entity = 'sensor.level'\ndevice = { type = 'homeassistant', auto = 'script.auto', hold = 'script.hold' }";
    let mut bench = Bench::new(&battery(keys));
    bench.set("script.auto", "off").set("script.hold", "off").command(order(BatteryMode::Hold, 0.0));
    bench
}

#[test]
fn a_batterys_release_that_nothing_shows_is_repeated_for_some_hours() {
    let mut bench = scripted_inverter();
    bench.command(Command::Release);
    assert_eq!(bench.pass(300).recheck(), NOTHING);
    let repeats = [0; 6].map(|_| bench.pass(3600).command(Command::Release).len());
    assert_eq!(repeats, [1, 1, 0, 0, 0, 0]);
}

#[test]
fn a_batterys_release_that_is_lost_with_the_connection_is_made_again() {
    let mut bench = scripted_inverter();
    let view = View { states: &bench.states, degrees: "" };
    bench.bindings.all[0].calls(Command::Release, false, view, bench.now);
    bench.bindings.start_afresh();
    assert_eq!([bench.pass(60).recheck(), bench.pass(60).recheck()], [vec!["auto script.auto"], vec![]]);
}
