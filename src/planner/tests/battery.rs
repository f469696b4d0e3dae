use super::*;

fn course(prices: &[f64], settings: Value, extra: Value) -> Vec<f64> {
    let extra = merged(json!({"battery": battery(settings)}), extra);
    rounded(&planned(&problem(prices, json!([]), extra)).battery_kw.unwrap())
}

#[test]
fn it_buys_cheap_for_dear_hours_unless_losses_and_wear_eat_the_gain() {
    let house = json!({"base_kw": [0, 1]});
    assert_eq!(course(&[0.1, 0.5], json!({"efficiency": 0.8}), house.clone()), [1.563, -1.0]);
    assert_eq!(course(&[0.1, 0.5], json!({"efficiency": 0.8, "wear_per_kwh": 0.35}), house.clone()), [0.0, 0.0]);
    assert_eq!(course(&[0.2, 0.2], json!({}), house), [0.0, 0.0]);
}

#[test]
fn without_grid_charge_it_takes_only_surplus() {
    let extra = json!({"pv_kw": [0, 1.5, 0], "base_kw": [0, 1, 2]});
    assert_eq!(course(&[0.1, 0.1, 0.5], json!({"grid_charge": false}), extra), [0.0, 0.5, -0.5]);
}

#[test]
fn without_grid_export_it_gives_only_what_the_house_draws() {
    let extra = json!({"export_price": [0.4], "base_kw": [0.5]});
    assert_eq!(course(&[0.5], json!({"initial_kwh": 4}), extra.clone()), [-2.0]);
    assert_eq!(course(&[0.5], json!({"initial_kwh": 4, "grid_export": false}), extra), [-0.5]);
}

#[test]
fn energy_with_an_end_value_is_kept_for_better_use() {
    let settings = json!({"initial_kwh": 2, "end_value_per_kwh": 0.3, "grid_charge": false});
    assert_eq!(course(&[0.2, 0.4], settings, json!({"base_kw": [1, 1]})), [0.0, -1.0]);
}

#[test]
fn an_unreachable_final_level_is_approached() {
    assert_eq!(course(&[0.9, 0.9], json!({"final_kwh": 9}), json!({"slot_limits_kw": [1, 5]})), [1.0, 2.0]);
}

#[test]
fn it_trades_when_export_pays_more_than_import() {
    assert_eq!(
        course(&[0.1; 4], json!({"capacity_kwh": 2}), json!({"export_price": [0.3, 0.3, 0.3, 0.3]})),
        [2.0, -2.0, 2.0, -2.0]
    );
}

#[test]
fn it_relieves_a_base_load_above_the_limit_whatever_the_price() {
    let extra = json!({"import_limit_kw": 3, "base_kw": [4, 2]});
    assert_eq!(course(&[0.1, 0.9], json!({"initial_kwh": 1}), extra), [-1.0, 0.0]);
}

#[test]
fn it_makes_room_for_a_job_that_the_limit_alone_would_shut_out() {
    let extra = json!({"import_limit_kw": 3, "battery": battery(json!({}))});
    let plan = planned(&problem(&[0.3, 0.1, 0.2], json!([cycle("oven", &[4.5], json!({}))]), extra));
    assert_eq!(causes(&plan), []);
    assert!(plan.figures.peak_kw <= Kw(3.000_001));
}
