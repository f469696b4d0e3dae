use super::*;
use crate::planner::plan::Schedule;

#[track_caller]
fn refuses(jobs: Value, extra: Value, power: &[[f64; 4]], battery: [f64; 4], rule: &str) {
    let schedule = Schedule { jobs: power.iter().map(|kw| kw.to_vec()).collect(), battery: battery.to_vec() };
    let fault = check::check(&problem(&[0.2; 4], jobs, extra), &schedule).unwrap_err();
    assert!(fault.contains(rule), "{fault}");
}

#[test]
fn it_refuses_a_job_that_breaks_its_own_rules() {
    let pump = |slots, extra| heater("pump", 1.0, slots, extra);
    for (job, power, rule) in [
        (pump(1, json!({"earliest": 1})), [1.0, 0.0, 0.0, 0.0], "outside its window"),
        (pump(1, json!({"deadline": 3})), [0.0, 0.0, 0.0, 1.0], "outside its window"),
        (pump(1, json!({})), [1.0, 1.0, 0.0, 0.0], "too long"),
        (pump(1, json!({})), [0.5, 0.0, 0.0, 0.0], "power is wrong"),
        (pump(1, json!({})), [f64::NAN, 0.0, 0.0, 0.0], "not finite"),
        (pump(3, json!({"min_on": 2})), [1.0, 1.0, 0.0, 1.0], "run is too short"),
        (pump(2, json!({"min_off": 2})), [1.0, 0.0, 1.0, 0.0], "pause is too short"),
        (pump(1, json!({"min_off": 2, "running": 0})), [0.0, 1.0, 0.0, 0.0], "pause is too short"),
        (pump(2, json!({"max_starts": 1})), [1.0, 0.0, 1.0, 0.0], "too often"),
        (pump(2, json!({"running": 2})), [1.0, 0.0, 1.0, 0.0], "must stay on"),
        (cycle("washer", &[2.0, 1.0], json!({})), [2.0, 0.0, 1.0, 0.0], "profile"),
        (cycle("washer", &[2.0, 1.0], json!({})), [0.0, 0.0, 0.0, 2.0], "profile"),
        (car(4.0, 2.0, 3.0, json!({})), [3.0, 1.0, 0.0, 0.0], "out of range"),
        (car(4.0, 2.0, 3.0, json!({})), [3.0, 2.0, 0.0, 0.0], "too much energy"),
    ] {
        refuses(json!([job]), json!({}), &[power], [0.0; 4], rule);
    }
}

#[test]
fn it_refuses_jobs_that_get_in_each_others_way() {
    let (first, none) = ([1.0, 0.0, 0.0, 0.0], [0.0; 4]);
    let pair = |a, b| json!([heater("a", 1.0, 1, a), cycle("b", &[1.0], b)]);
    refuses(pair(json!({}), json!({"after": "a"})), json!({}), &[first, first], none, "does not wait");
    refuses(pair(json!({}), json!({"after": "a"})), json!({}), &[none, first], none, "does not wait");
    refuses(pair(json!({"group": "g"}), json!({"group": "g"})), json!({}), &[first, first], none, "group");
    refuses(pair(json!({}), json!({})), json!({"import_limit_kw": 1.5}), &[first, first], none, "import limit");
    refuses(
        pair(json!({}), json!({"peak_kw": [2]})),
        json!({"import_limit_kw": 1.5}),
        &[none, first],
        none,
        "import limit",
    );
}

#[test]
fn it_refuses_a_battery_that_does_the_impossible() {
    for (settings, power, rule) in [
        (json!({}), [2.5, 0.0, 0.0, 0.0], "power"),
        (json!({"grid_charge": false}), [1.0, 0.0, 0.0, 0.0], "power"),
        (json!({"grid_export": false}), [1.0, -1.0, 0.0, 0.0], "power"),
        (json!({"efficiency": 0.9}), [1.0, -1.0, 0.0, 0.0], "level"),
        (json!({}), [2.0, 2.0, 1.0, -2.0], "level"),
        (json!({"final_kwh": 2}), [1.0, 0.0, 0.0, 0.0], "too low"),
    ] {
        refuses(json!([]), json!({"battery": battery(settings)}), &[], power, rule);
    }
}

#[test]
fn a_refused_plan_gives_way_to_a_simple_one_that_says_so() {
    let problem = one_slot_job();
    let plan = fall_back(&problem, &Model::new(&problem), "pump: it runs too long".into()).unwrap();
    assert_eq!((powers(&plan), plan.fallback.unwrap()), (vec![vec![0.0, 1.0]], "pump: it runs too long".into()));
}
