use std::collections::HashSet;

use super::*;
use crate::mqtt::requests;

fn car(id: &str) -> String {
    let device = format!("{{ type = 'mqtt', command_topic = 'plug/{id}' }}");
    format!("[loads.{id}]\nkind = 'ev'\npower_kw = 11\nenergy_kwh = 20\nwindow = '18:00-07:00'\ndevice = {device}\n")
}

fn discovery(text: &str) -> Discovery {
    Discovery::new(&Config::example(text))
}

fn values(discovery: &Discovery, key: &str) -> Vec<String> {
    let configs = discovery.configs.values().map(|config| serde_json::from_str::<Value>(config).unwrap());
    configs.filter_map(|config| Some(config[key].as_str()?.to_owned())).collect()
}

#[test]
fn every_control_writes_a_topic_that_is_a_request() {
    let config = Config::example(&car("car"));
    let topics = values(&Discovery::new(&config), "command_topic");
    assert_eq!(topics.len(), 6);
    for topic in topics {
        assert!(requests::read(&Message::new(&topic, "x"), "wattwhen", &config.home, Default::default()).is_some());
    }
}

#[test]
fn no_two_entities_share_an_id_whatever_the_prefixes_and_loads() {
    let loads = ["car", "car-fast", "car_fast", "import"].map(car).concat();
    let prefixes = ["wattwhen", "wattwhen/car", "wattwhen-car", "wattwhen_car", "car"];
    let daemons = prefixes.map(|prefix| discovery(&format!("{loads}[mqtt]\nprefix = '{prefix}'")));
    let ids: Vec<_> = daemons.iter().flat_map(|daemon| values(daemon, "unique_id")).collect();
    assert_eq!((ids.len(), ids.iter().collect::<HashSet<_>>().len()), (5 * 53, 5 * 53));
}

#[test]
fn only_our_own_leftovers_are_stale() {
    let (before, now) = (discovery(&car("old-car")), discovery(""));
    let stale: Vec<_> = before.announcements().filter_map(|message| now.stale(&message)).collect();
    assert_eq!(stale.len(), 11);
    assert!(stale.iter().all(|stale| stale.load == Some("old-car".into())));
    assert_eq!(stale.into_iter().map(|stale| stale.removal).collect::<Vec<_>>(), before.removals(&now));
    let neighbour = discovery(&format!("{}[mqtt]\nprefix = 'barn'", car("van")));
    assert!(neighbour.announcements().all(|message| now.stale(&message).is_none()));
}

#[test]
fn discovery_can_be_moved_or_switched_off() {
    let moved = discovery("[homeassistant]\ndiscovery_prefix = 'ha'");
    assert!(moved.configs.contains_key("ha/button/wattwhen/replan/config"));
    assert!(moved.is_birth(&Message::new("homeassistant/status", "online")));
    let off = discovery("[homeassistant]\ndiscovery = false");
    assert_eq!(off.announcements().count(), 0);
    assert!(discovery("").announcements().all(|message| off.stale(&message).is_some()));
}
