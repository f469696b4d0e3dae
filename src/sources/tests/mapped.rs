//! JSON through a mapping, and CSV files.

use super::server::Server;
use super::*;
use crate::mqtt::Message;

fn listening(settings: &str) -> Home {
    Home::new(&format!("[tariff.import]\nsource = 'json'\ntopic = 'ha/sensor/price'\n{settings}"))
}

fn hear(home: &mut Home, topic: &str, payload: &str) {
    let updates = home.fetcher.on_message(&Message::retained(topic, payload), hour(10.0));
    home.take(updates);
}

#[test]
fn each_home_assistant_preset_reads_its_sensor() {
    let (from, to) = ("2026-03-10T10:00:00+01:00", "2026-03-10T11:00:00+01:00");
    for (preset, attribute, payload) in [
        ("nordpool-custom", "/raw_today", json!([{"start": from, "end": to, "value": 0.25}])),
        ("energi-data-service", "/raw_tomorrow", json!([{"hour": from, "price": 0.25}])),
        ("entsoe", "/prices", json!([{"time": "2026-03-10 10:00:00+01:00", "price": 0.25}])),
        ("epex-spot", "/data", json!([{"start_time": from, "end_time": to, "price_per_kwh": 0.25}])),
        ("octopus", "/rates", json!([{"start": from, "end": to, "value_inc_vat": 0.25}])),
        ("nordpool-action", "", json!({"SE3": [{"start": from, "end": to, "price": 250}]})),
        ("tibber-action", "", json!({"prices": {"My flat": [{"start_time": from, "price": 0.25}]}})),
    ] {
        let mut home = listening(&format!("preset = '{preset}'"));
        hear(&mut home, &format!("ha/sensor/price{attribute}"), &payload.to_string());
        assert_eq!((home.prices.at(hour(10.0)), home.prices.end()), (Some(Price(0.25)), Some(hour(11.0))), "{preset}");
    }
}

#[test]
fn a_message_that_is_empty_or_wrong_leaves_the_prices_as_they_were() {
    let mut home = listening("");
    assert_eq!((home.fetcher.topics(), home.fetcher.next_due(today())), (vec!["ha/sensor/price".to_owned()], None));
    hear(&mut home, "ha/sensor/price", r#"[{"start": "2026-03-10 10:00", "value": "0,25"}]"#);
    for (payload, cause) in [
        ("[]", ""),
        ("null", ""),
        ("unavailable", "the sensor is unavailable"),
        (r#"{"prices": []}"#, "set list to one of: prices"),
        (r#"[{"from": "2026-03-10 10:00", "value": 1}]"#, "set start to one of: from, value"),
        (r#"[{"start": "2026-03-10 10:00", "value": 25}]"#, "not plausible"),
    ] {
        hear(&mut home, "ha/sensor/price", payload);
        assert!(home.error().contains(cause) && home.error().is_empty() == cause.is_empty(), "{}", home.error());
        assert_eq!(home.prices.at(hour(10.0)), Some(Price(0.25)));
    }
}

#[tokio::test]
async fn a_sensor_is_read_from_home_assistants_rest_interface_in_its_own_cents() {
    let day = |start, value| json!([{"start": stamp(hour(start)), "end": stamp(hour(start + 24.0)), "value": value}]);
    let attributes = json!({"price_in_cents": true, "raw_today": day(0.0, 25), "raw_tomorrow": day(24.0, 30)});
    let server = Server::always("200 OK", &json!({ "attributes": attributes }).to_string());
    let settings = "source = 'json'\npreset = 'nordpool-custom'\ntoken = 'abc'";
    let mut home = Home::new(&format!("[tariff.import]\n{settings}\nurl = '{}/api/states/sensor.x?a=1'", server.url));
    home.poll(hour(10.0)).await;
    assert_eq!(server.requests(), ["GET /api/states/sensor.x?a=1 | Bearer abc"]);
    assert_eq!([1.0, 25.0].map(|time| home.prices.at(hour(time))), [Some(Price(0.25)), Some(Price(0.3))]);
}

#[test]
fn pv_may_come_as_energy_marked_by_its_end_or_as_watts_keyed_by_time() {
    let ended = json!({"out": {"rows": [[stamp(hour(10.5)), 500], [stamp(hour(11.0)), 1000]]}});
    let keyed = json!({"watts": {stamp(hour(10.0)): 1000, stamp(hour(10.5)): 2000}});
    for (settings, payload) in
        [("list = 'out.rows'\nend = '0'\nvalue = '1'\nunit = 'Wh'", ended), ("list = 'watts'\nunit = 'W'", keyed)]
    {
        let mut home = Home::new(&format!("{FLAT}[pv]\nsource = 'json'\ntopic = 'sun'\n{settings}"));
        hear(&mut home, "sun", &payload.to_string());
        assert_eq!([10.0, 10.9].map(|time| home.pv.at(hour(time)).unwrap().mean.0), [1.0, 2.0], "{settings}");
    }
}

#[tokio::test]
async fn a_csv_file_is_read_again_when_it_changes_and_a_broken_one_changes_nothing() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let settings = format!("source = 'csv'\nunit = 'cents-per-kwh'\npath = '{}'", file.path().display());
    let mut home = Home::new(&format!("[tariff.import]\n{settings}"));
    for (now, text, price, error) in [
        (10.0, "Date;From;To;Price (ct/kWh)\n10.03.2026;06:00;00:00;25,5", 0.255, ""),
        (11.0, "start,end,price\n2026-03-10 06:00,2026-03-11,30", 0.3, ""),
        (12.0, "start,price\n\n2026-03-10 23:00,cheap", 0.3, "line 3: price \"cheap\" is not a number"),
        (13.0, "start,price [EUR/MWh]\n2026-03-10 23:00,9", 0.3, "set unit = \"per-mwh\""),
        (14.0, "start,price\n2026-03-10 23:00,9\n2026-03-10 23:00,8", 0.3, "two different values"),
    ] {
        std::fs::write(file.path(), text).unwrap();
        home.poll(hour(now)).await;
        assert!(home.error().contains(error), "{}", home.error());
        assert_eq!((home.prices.at(hour(23.5)), home.prices.end()), (Some(Price(price)), Some(hour(24.0))), "{text}");
    }
}
