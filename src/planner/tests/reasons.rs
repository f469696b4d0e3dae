use super::*;

fn words(problem: &Problem) -> Vec<String> {
    explain(problem, &planned(problem)).into_iter().flatten().map(|run| run.facts.words("EUR")).collect()
}

#[test]
fn each_run_has_its_own_cost_and_the_cost_of_the_same_energy_at_once() {
    let extra = json!({"pv_kw": [0, 0, 0, 1.5], "export_price": [0.04, 0.04, 0.04, 0.04]});
    let problem = problem(&[0.1, 0.4, 0.5, 0.3], json!([heater("boiler", 2.0, 2, json!({}))]), extra);
    let expected = [
        "As early as it can. 2.0 kWh for 0.20 EUR.",
        "Timed for solar power, 75 % from the sun. 2.0 kWh for 0.21 EUR, against 0.80 EUR at once.",
    ];
    assert_eq!(words(&problem), expected);
}

#[test]
fn a_run_that_waits_for_no_saving_says_what_holds_it_back() {
    let second = |first: Value, second: Value, extra: Value| {
        let jobs =
            json!([cycle("washer", &[2.0], merged(json!({"deadline": 1}), first)), cycle("dryer", &[2.0], second)]);
        words(&problem(&[0.2, 0.2], jobs, extra)).remove(1)
    };
    let (none, group) = (|| json!({}), || json!({"group": "laundry"}));
    assert!(second(none(), none(), json!({"import_limit_kw": 3})).starts_with("Timed to stay under the import limit."));
    assert!(second(group(), group(), none()).starts_with("Timed around another load of its group."));
    assert!(second(none(), none(), json!({"weights": {"peak": 1}})).starts_with("Timed to keep the peak low."));
    assert!(second(none(), json!({"after": "washer"}), none()).starts_with("Runs after washer."));
}

#[test]
fn a_cycle_with_a_pause_is_one_run() {
    let problem = problem(&[0.9, 0.1, 0.1, 0.1], json!([cycle("washer", &[1.0, 0.0, 1.0], json!({}))]), json!({}));
    assert_eq!(words(&problem), ["Timed for cheaper power. 2.0 kWh for 0.20 EUR, against 1.00 EUR at once."]);
}

#[test]
fn the_unscheduled_home_starts_everything_at_once_and_ignores_the_limit() {
    let jobs = json!([car(5.0, 1.0, 4.0, json!({})), cycle("washer", &[2.0], json!({"after": "car"}))]);
    let figures =
        unscheduled(&problem(&[0.3, 0.2, 0.1], jobs, json!({"import_limit_kw": 1, "pv_kw": [0, 2, 0]}))).unwrap();
    assert_eq!(rounded(&figures.grid_kw), [4.0, -1.0, 2.0]);
    assert_eq!((figures.wait_hours, figures.par, figures.self_consumption_percent.unwrap().0), (0.0, 2.0, 50.0));
}
