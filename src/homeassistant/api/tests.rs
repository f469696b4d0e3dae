use std::time::Duration;

use serde_json::{Value, json};

use super::mock::{Mock, TOKEN, failure, result};
use super::*;
use crate::model::secret::Secret;

#[test]
fn the_address_of_any_page_leads_to_the_socket() {
    let socket = |url| Server::new(url, Secret::new("t"), None).map(|server| server.socket.to_string());
    for url in
        ["http://ha.local:8123", "ha.local:8123/", " HTTP://ha.local:8123/lovelace/0?a=1#b", "ws://ha.local:8123"]
    {
        assert_eq!(socket(url).unwrap(), "ws://ha.local:8123/api/websocket", "{url}");
    }
    assert_eq!(socket("https://ha.example").unwrap(), "wss://ha.example/api/websocket");
    assert_eq!(socket("ws://supervisor/core/websocket").unwrap(), "ws://supervisor/core/websocket");
    for url in ["ftp://ha.local", "http://", "http://me:secret@ha.local", "http://ha.local:99999"] {
        assert!(socket(url).is_err(), "{url}");
    }
}

#[tokio::test]
async fn a_refused_token_is_tried_three_times_in_a_day_however_many_ask() {
    let mock = Mock::start(|_| Vec::new()).await;
    let server = mock.server("wrong");
    let (first, second) = (server.clone(), server.clone());
    for _ in 0..24 * 60 {
        let (one, other) = tokio::join!(Client::connect(&first), Client::connect(&second));
        assert_eq!([one.err(), other.err()], [Some(Error::TokenRefused), Some(Error::TokenRefused)]);
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(60)).await;
        tokio::time::resume();
    }
    assert_eq!(mock.logins(), 3);
}

#[tokio::test]
async fn an_error_that_quotes_the_token_loses_it_and_a_huge_message_is_refused() {
    let mock = Mock::start(|command| match command["type"].as_str() {
        Some("huge") => vec![result("x".repeat(LARGEST_MESSAGE).into())],
        _ => vec![failure("unauthorized", &format!("{TOKEN}\nmay not"))],
    })
    .await;
    let mut client = Client::connect(&mock.server(TOKEN)).await.unwrap();
    let mut error = async |kind| client.ask::<Value>(json!({"type": kind})).await.unwrap_err().to_string();
    assert_eq!(error("other").await, "Home Assistant says: … may not");
    assert!(error("huge").await.ends_with("over the limit of 32 MiB"));
}

#[test]
fn a_change_keeps_the_attributes_and_the_user_that_it_does_not_name() {
    let changes = |event: Value| serde_json::from_value::<Changes>(event).unwrap();
    let mut states = States::from(changes(json!({"a": {"switch.x": {"s": "off", "a": {"a": 1, "b": 2}, "c": "1"}}})));
    let mut change = |difference: Value| {
        states.apply(changes(json!({"c": {"switch.x": difference, "switch.unknown": {"+": {"s": "on"}}}})));
        let state = states.get("switch.x").unwrap();
        json!([state.value, state.attributes, state.context, state.user])
    };
    let by_person = json!({"+": {"s": "on", "c": {"id": "2", "user_id": "U"}}, "-": {"a": ["b"]}});
    assert_eq!(change(by_person), json!(["on", {"a": 1}, "2", "U"]));
    assert_eq!(change(json!({"+": {"a": {"c": 3}, "c": "3"}})), json!(["on", {"a": 1, "c": 3}, "3", "U"]));
    assert_eq!(change(json!({"+": {"c": {"id": "4", "user_id": null}}}))[3], Value::Null);
    states.apply(changes(json!({"r": ["switch.x"]})));
    assert_eq!(states.iter().count(), 0);
}

#[test]
fn only_a_plain_id_is_subscribed_to() {
    assert_eq!(States::subscription(["switch", "switch.", "switch._a", "Switch.a", "sensor.a'}}", "a.b.c"]), None);
    assert_eq!(States::subscription(["input_boolean.a__1"]).unwrap()["entity_ids"], json!(["input_boolean.a__1"]));
}
