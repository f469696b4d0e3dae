//! The link against a scripted Home Assistant. `tests/interop_ha_devices.rs` has the real one.

use std::sync::Mutex;

use serde_json::{Value, json};

use super::*;
use crate::homeassistant::api::mock::{Mock, TOKEN, event, failure, result};
use crate::links::Router;
use crate::model::device::{BatteryCommand, BatteryMode, Command, Reading};
use crate::model::units::Kw;

const HOME: &str = r#"
[loads.pump]
kind = 'interruptible'
power_kw = 1
run = '1h'
device = { type = 'homeassistant', entity = 'switch.pump' }

[battery]
capacity_kwh = 10
max_charge_kw = 3
soc.entity = 'sensor.level'
device.type = 'homeassistant'
device.auto = [{ action = 'x.fails' }, { action = 'x.hangs' }, { action = 'x.auto' }]
device.hold = [{ action = 'x.fails' }, { action = 'x.hold' }]
"#;
const ON: Command = Command::On { current: None, auto_off: None };

struct Scene {
    router: Router,
    calls: Arc<Mutex<Vec<String>>>,
    mock: Mock,
}

fn config(mock: &Mock, token: &str) -> Arc<Config> {
    Config::example(&format!("{HOME}\n[homeassistant]\nurl = '{}'\ntoken = '{token}'", mock.url)).into()
}

fn pump() -> Subject {
    Subject::Load("pump".into())
}

/// A call to the pump moves it in the name of `user`, and shows that before its result.
async fn scene(token: &str, user: &'static str) -> Scene {
    let (calls, subscription) = (Arc::new(Mutex::new(Vec::new())), Mutex::new(Value::Null));
    let noted = calls.clone();
    let mock = Mock::start(move |command| {
        let (service, done) = (command["service"].as_str(), result(json!({"context": {"id": "call"}})));
        noted.lock().unwrap().extend(service.map(str::to_owned));
        match (command["type"].as_str().unwrap(), service.unwrap_or_default()) {
            ("auth/current_user", _) => vec![result(json!({"id": "us"}))],
            ("subscribe_entities", _) => {
                subscription.lock().unwrap().clone_from(&command["id"]);
                vec![
                    result(Value::Null),
                    event(json!({"a": {"switch.pump": {"s": "off"}, "sensor.level": {"s": "50"}}})),
                ]
            }
            (_, "turn_on") => {
                let mut change =
                    event(json!({"c": {"switch.pump": {"+": {"s": "on", "c": {"id": "call", "user_id": user}}}}}));
                change["id"] = subscription.lock().unwrap().clone();
                vec![change, done]
            }
            (_, "fails") => vec![failure("home_assistant_error", "the inverter is busy")],
            (_, "hangs") => Vec::new(),
            _ => vec![done],
        }
    })
    .await;
    let config = config(&mock, token);
    Scene { router: Router::start(config.clone(), vec![link(config)]), calls, mock }
}

impl Scene {
    async fn wait_for<T>(&mut self, pick: impl Fn(News) -> Option<T>) -> T {
        let found = async {
            loop {
                if let Some(found) = pick(self.router.next().await) {
                    return found;
                }
            }
        };
        tokio::time::timeout(Duration::from_secs(120), found).await.unwrap()
    }

    async fn fault(&mut self, code: &str) -> Option<String> {
        self.wait_for(|news| if let News::Fault(of, words) = news { (of == code).then_some(words) } else { None }).await
    }

    async fn pump_reading(&mut self) -> Reading {
        let pick = |news| match news {
            News::Readings { readings, .. } => readings.into_iter().find(|(subject, _)| *subject == pump()),
            _ => None,
        };
        self.wait_for(pick).await.1
    }
}

#[tokio::test]
async fn only_another_users_change_is_a_persons() {
    for (user, reading) in [("us", Reading::Switch(true)), ("them", Reading::SwitchedByPerson(true))] {
        let mut scene = scene(TOKEN, user).await;
        assert_eq!(scene.pump_reading().await, Reading::Switch(false));
        scene.router.send(pump(), ON);
        assert_eq!(scene.pump_reading().await, reading);
    }
}

#[tokio::test]
async fn an_order_ends_at_its_first_failure_and_a_release_is_made_whole_even_at_shutdown() {
    let mut scene = scene(TOKEN, "us").await;
    scene.pump_reading().await;
    let hold = BatteryCommand { mode: BatteryMode::Hold, power: Kw::ZERO, grid_target: Kw::ZERO };
    scene.router.send(Subject::Battery, Command::Battery(hold));
    let words = scene.fault(ACTION_FAILED).await.unwrap();
    assert_eq!(words, "battery: x.fails failed. Home Assistant says: the inverter is busy");
    scene.router.send(Subject::Battery, Command::Release);
    scene.router.stop_listening();
    scene.router.shutdown().await;
    assert_eq!(*scene.calls.lock().unwrap(), ["fails", "fails", "hangs", "auto"]);
}

#[tokio::test]
async fn a_call_that_hangs_holds_up_no_other_device() {
    let mut scene = scene(TOKEN, "us").await;
    scene.pump_reading().await;
    scene.router.send(Subject::Battery, Command::Release);
    scene.router.send(pump(), ON);
    assert_eq!(scene.pump_reading().await, Reading::Switch(true));
    assert!(!scene.calls.lock().unwrap().contains(&"auto".to_owned()));
}

#[tokio::test]
async fn a_refused_token_is_a_fault_until_a_reload_brings_the_right_one() {
    let mut scene = scene("secret-but-wrong", "us").await;
    let words = scene.fault(TOKEN_REFUSED).await.unwrap();
    assert!(words.contains("refuses the token") && !words.contains("secret"), "{words}");
    scene.router.reconfigure(config(&scene.mock, TOKEN));
    assert_eq!(scene.fault(TOKEN_REFUSED).await, None);
    assert_eq!((scene.pump_reading().await, scene.mock.logins()), (Reading::Switch(false), 2));
}

#[tokio::test]
async fn a_shutdown_does_not_cancel_a_way_back_that_is_still_waiting() {
    let mut scene = scene(TOKEN, "us").await;
    scene.pump_reading().await;
    let own_logic = BatteryCommand { mode: BatteryMode::SelfConsume, power: Kw::ZERO, grid_target: Kw::ZERO };
    scene.router.send(Subject::Battery, Command::Battery(own_logic));
    scene.router.send(Subject::Battery, Command::Release);
    scene.router.stop_listening();
    scene.router.shutdown().await;
    assert_eq!(*scene.calls.lock().unwrap(), ["fails", "hangs", "auto"]);
}
