use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::homeassistant::api::mock::{Mock, TOKEN, event, result};
use crate::model::device::Command;
use crate::model::units::Kw;

#[test]
fn a_machine_is_cut_only_where_its_sensor_shows_it_idle() {
    let text = "[loads.dish]\nkind = 'uninterruptible'\npower_kw = 2\nrun = '2h'\ndevice = { type = 'tasmota', topic = 'dish' }";
    let dishwasher = candidate(&Config::example(text), "Dish").unwrap();
    let is_refused = |power: Option<f64>| {
        dishwasher.obstacle(Sight { is_on: Some(true), power: power.map(Kw), ..Sight::default() }).is_some()
    };
    assert_eq!([None, Some(0.02), Some(0.001)].map(is_refused), [true, true, false]);
}

#[tokio::test]
async fn a_battery_that_stays_held_is_not_said_to_be_put_back() {
    let subscription = Mutex::new(Value::Null);
    let mock = Mock::start(move |command| {
        if command["type"] == "subscribe_entities" {
            subscription.lock().unwrap().clone_from(&command["id"]);
            return vec![event(json!({"a": {"select.mode": {"s": "Auto"}, "sensor.level": {"s": "50"}}}))];
        }
        let mut held = event(json!({"c": {"select.mode": {"+": {"s": "Hold"}}}}));
        held["id"] = subscription.lock().unwrap().clone();
        let done = result(json!({"context": {"id": "call"}}));
        if command["service_data"]["option"] == "Hold" { vec![held, done] } else { vec![done] }
    })
    .await;
    let mode =
        |option| format!("[{{ action = 'select.select_option', entity = 'select.mode', data.option = '{option}' }}]");
    let config = Config::example(&format!(
        "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 3\nsoc.entity = 'sensor.level'\n\
         device = {{ type = 'homeassistant', auto = {}, hold = {} }}\n[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'",
        mode("Auto"),
        mode("Hold"),
        mock.url
    ));
    let battery = candidate(&config, "battery").unwrap();
    let mut watch = Watch::start(config.into(), &battery).unwrap();
    let found = watch.first_sight().await.unwrap();
    let patience = Duration::from_secs(2);
    watch.command(battery.steps(found, None)[0].command, patience, |_| true).await.unwrap();
    assert!(!watch.restore(Command::Release, patience, |_| true).await);
}
