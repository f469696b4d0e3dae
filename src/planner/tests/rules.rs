use super::*;

fn alone(prices: &[f64], job: Value) -> Vec<f64> {
    powers(&planned(&problem(prices, json!([job]), json!({})))).remove(0)
}

#[test]
fn on_a_flat_tariff_each_job_is_one_early_run() {
    assert_eq!(alone(&[0.2; 5], heater("pump", 1.0, 3, json!({"earliest": 1}))), [0.0, 1.0, 1.0, 1.0, 0.0]);
    assert_eq!(alone(&[0.2; 5], car(9.0, 1.0, 4.0, json!({}))), [4.0, 4.0, 1.0, 0.0, 0.0]);
    assert_eq!(alone(&[0.2; 3], cycle("washer", &[2.0, 1.0], json!({}))), [2.0, 1.0, 0.0]);
}

#[test]
fn among_equal_prices_a_job_takes_the_slots_next_to_its_run() {
    let prices = [0.2, 0.2, 0.2, 0.1, 0.1, 0.3];
    assert_eq!(alone(&prices, heater("pump", 4.0, 3, json!({}))), [0.0, 0.0, 4.0, 4.0, 4.0, 0.0]);
    assert_eq!(alone(&prices, car(12.0, 1.0, 4.0, json!({}))), [0.0, 0.0, 4.0, 4.0, 4.0, 0.0]);
}

#[test]
fn a_job_shorter_than_its_minimum_on_time_is_one_run() {
    assert_eq!(alone(&[0.1, 0.9, 0.1, 0.5], heater("pump", 1.0, 2, json!({"min_on": 5}))), [0.0, 0.0, 1.0, 1.0]);
}

#[test]
fn a_car_gets_the_least_above_its_need_where_the_floor_rules_out_the_exact_amount() {
    assert_eq!(alone(&[0.3, 0.1, 0.2], car(5.0, 4.0, 4.5, json!({}))), [0.0, 4.0, 4.0]);
}

#[test]
fn a_running_job_stays_on_as_promised_and_then_pauses_for_its_minimum() {
    let job = heater("pump", 1.0, 3, json!({"running": 1, "min_on": 2, "min_off": 2}));
    assert_eq!(alone(&[0.9, 0.9, 0.1, 0.1, 0.3, 0.9], job), [1.0, 0.0, 0.0, 1.0, 1.0, 0.0]);
}

#[test]
fn a_running_job_goes_on_without_a_start_or_a_fresh_minimum() {
    let no_starts = heater("pump", 1.0, 2, json!({"running": 0, "max_starts": 0}));
    assert_eq!(alone(&[0.9, 0.9, 0.1, 0.1], no_starts), [1.0, 1.0, 0.0, 0.0]);
    let brief = heater("pump", 1.0, 3, json!({"running": 0, "min_on": 2}));
    assert_eq!(alone(&[0.1, 0.9, 0.2, 0.2, 0.9], brief), [1.0, 0.0, 1.0, 1.0, 0.0]);
}

#[test]
fn a_running_job_keeps_its_slots_against_a_higher_rank_but_not_against_the_fuse() {
    let jobs = json!([
        heater("first", 2.0, 1, json!({"rank": 1, "deadline": 1})),
        heater("on", 2.0, 2, json!({"running": 2}))
    ]);
    let plan = planned(&problem(&[0.2; 3], jobs, json!({"import_limit_kw": 3, "base_kw": [0, 2, 0]})));
    assert_eq!(powers(&plan), [[0.0, 0.0, 0.0], [2.0, 0.0, 2.0]]);
}

#[test]
fn the_peak_of_a_cycle_counts_against_the_limit_and_its_mean_against_the_bill() {
    let jobs = json!([cycle("kettle", &[1.0], json!({"peak_kw": [3.0]}))]);
    let plan = planned(&problem(&[0.1, 0.2], jobs, json!({"slot_limits_kw": [2, 3], "import_limit_kw": 9})));
    assert_eq!((powers(&plan), plan.figures.bill.0), (vec![vec![0.0, 1.0]], 0.2));
}

#[test]
fn a_cycle_that_starts_in_its_first_slot_has_its_opening_shape() {
    let job = cycle("washer", &[2.0], json!({"opening": {"profile_kw": [0.5, 1.5]}}));
    assert_eq!(alone(&[0.1, 0.2, 0.3], job.clone()), [0.5, 1.5, 0.0]);
    assert_eq!(alone(&[0.3, 0.2, 0.3], job), [0.0, 2.0, 0.0]);
}

#[test]
fn base_load_above_the_limit_only_takes_that_slot_away() {
    let extra = json!({"import_limit_kw": 3, "base_kw": [5, 0]});
    let plan = planned(&problem(&[0.1, 0.9], json!([heater("pump", 1.0, 1, json!({}))]), extra));
    assert_eq!((powers(&plan), causes(&plan)), (vec![vec![0.0, 1.0]], vec![]));
}

#[test]
fn when_not_all_fits_the_first_rank_is_served_and_the_limit_is_blamed() {
    let jobs = json!([
        cycle("oven", &[2.0, 2.0], json!({})),
        car(9.0, 1.0, 4.0, json!({"rank": 2})),
        heater("boiler", 3.0, 1, json!({"rank": 1}))
    ]);
    let plan = planned(&problem(&[0.1, 0.2], jobs, json!({"import_limit_kw": 4})));
    assert_eq!(causes(&plan), [("oven", 4.0, Cause::ImportLimit), ("car", 4.0, Cause::ImportLimit)]);
    assert_eq!(plan.shortfalls[1].reason, "4.00 of 9.00 kWh do not fit: the import limit of 4 kW leaves no room");
}

#[test]
fn each_shortfall_names_its_own_cause() {
    let jobs = json!([
        cycle("late", &[1.0], json!({"earliest": 7, "deadline": 2})),
        heater("follower", 1.0, 1, json!({"after": "late"})),
        heater("long", 1.0, 5, json!({"group": "heat", "rank": 1})),
        heater("mate", 1.0, 1, json!({"group": "heat"})),
        heater("spent", 1.0, 1, json!({"max_starts": 0})),
    ]);
    let expected = [
        ("late", 1.0, Cause::Window),
        ("follower", 1.0, Cause::Predecessor),
        ("long", 2.0, Cause::Window),
        ("mate", 1.0, Cause::Group),
        ("spent", 1.0, Cause::OwnRules),
    ];
    assert_eq!(causes(&planned(&problem(&[0.2; 3], jobs, json!({})))), expected);
}

#[test]
fn a_job_leaves_room_for_its_follower() {
    let jobs = json!([cycle("washer", &[1.0], json!({})), car(2.0, 1.0, 1.0, json!({"after": "washer"}))]);
    let plan = planned(&problem(&[0.5, 0.4, 0.3, 0.1], jobs, json!({})));
    assert_eq!(powers(&plan), [[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0]]);
}

#[test]
fn an_optional_job_runs_only_where_it_costs_less_than_its_price() {
    let cheap = json!({"max_price": 0.15});
    let extra = json!({"pv_kw": [0, 3, 0], "export_price": [0.05, 0.05, 0.05]});
    let plan = |job| planned(&problem(&[0.3, 0.3, 0.2], json!([job]), extra.clone()));
    assert_eq!(powers(&plan(car(9.0, 1.0, 5.0, cheap.clone()))), [[0.0, 3.0, 0.0]]);
    assert_eq!(powers(&plan(heater("pool", 2.0, 3, cheap.clone()))), [[0.0, 2.0, 0.0]]);
    let skipped = plan(cycle("dryer", &[2.0, 3.0, 2.0], cheap));
    assert_eq!((powers(&skipped), causes(&skipped)), (vec![vec![0.0; 3]], vec![]));
}

#[test]
fn only_the_rise_above_the_peak_so_far_is_charged() {
    let extra = |so_far: f64| json!({"weights": {"peak": 1}, "peak_so_far_kw": so_far});
    let plan = |so_far| planned(&problem(&[0.1, 0.2, 0.3], json!([car(6.0, 0.0, 6.0, json!({}))]), extra(so_far)));
    assert_eq!(powers(&plan(4.0)), [[4.0, 2.0, 0.0]]);
    assert!((plan(4.0).figures.objective - 0.8).abs() < 1e-9);
    assert!((plan(0.5).figures.objective - 2.7).abs() < 0.01);
}

#[test]
fn the_peak_is_a_mean_over_its_interval() {
    let extra = json!({"weights": {"peak": 1}, "peak_so_far_kw": 2, "peak_interval": 2, "peak_offset": 1});
    let plan = planned(&problem(&[0.1, 0.3, 0.2, 0.9, 0.9], json!([heater("boiler", 4.0, 1, json!({}))]), extra));
    assert_eq!((powers(&plan), plan.figures.peak_kw), (vec![vec![0.0, 0.0, 4.0, 0.0, 0.0]], Kw(2.0)));
}

#[test]
fn every_solver_stops_when_asked_and_still_serves_all() {
    for solver in Solver::ALL {
        let options = Options { solver, effort: 1e9, should_stop: Stop::when(|| true), ..Options::default() };
        assert_eq!(causes(&planned_with(&household(), &options)), []);
    }
}
