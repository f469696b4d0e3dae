//! Prices and the solar forecast from a scripted Home Assistant.

use serde_json::Value;

use super::*;
use crate::homeassistant::api::mock::{Mock, TOKEN, event, failure, result};
use crate::model::time::Span;
use crate::sources::Role;

const TODAY: &str = "2026-03-10";

fn home_of(mock: &Mock, token: &str, tables: &str) -> Home {
    Home::new(&format!("{tables}\n[homeassistant]\nurl = '{}'\ntoken = '{token}'", mock.url))
}

async fn polled(mock: &Mock, tables: &str) -> Home {
    let mut home = home_of(mock, TOKEN, tables);
    home.poll(hour(10.0)).await;
    home
}

fn import(keys: &str) -> String {
    format!("[tariff.import]\nsource = 'homeassistant'\n{keys}\n")
}

/// `respond` takes an action's data. Each title is an entry whose id is that in capitals.
async fn integration(titles: &'static [&str], respond: fn(&Value) -> Result<Value, &'static str>) -> Mock {
    Mock::start(move |command| {
        let entry = |title: &&str| json!({"entry_id": title.to_uppercase(), "title": title, "state": "loaded"});
        vec![match command["type"].as_str().unwrap() {
            "config_entries/get" => result(titles.iter().map(entry).collect()),
            _ => respond(&command["service_data"])
                .map_or_else(|code| failure(code, "no"), |response| result(json!({"response": response}))),
        }]
    })
    .await
}

/// Today's rows of `minutes` each.
fn rows(minutes: i64, row: impl Fn(Time, Time) -> Value) -> Value {
    let time = |index| today() + TimeDelta::minutes(index * minutes);
    (0..24 * 60 / minutes).map(|index| row(time(index), time(index + 1))).collect()
}

/// The price at noon, the minutes that it holds, and whether the whole day is known.
fn at_noon(home: &Home) -> (f64, i64, bool) {
    assert_eq!(home.error(), "");
    let point = home.prices.over(Span::new(hour(12.0), hour(12.01)))[0];
    (point.value.0, point.span().length().num_minutes(), home.prices.covers(Span::new(hour(0.0), hour(24.0))))
}

#[tokio::test]
async fn nord_pool_is_asked_in_the_homes_currency_and_several_areas_need_a_choice() {
    let mock = integration(&["Nord Pool"], |data| {
        assert_eq!([&data["config_entry"], &data["currency"]], ["NORD POOL", "SEK"]);
        let day = rows(15, |start, end| json!({"start": start, "end": end, "price": 812.5}));
        let day = if data["date"] == TODAY { day } else { json!([]) };
        Ok(if data["areas"] == json!(["SE3"]) { json!({"SE3": day}) } else { json!({"SE3": day, "SE4": day}) })
    })
    .await;
    let tables = |keys| format!("currency = 'SEK'\n{}", import(&format!("integration = 'nordpool'\n{keys}")));
    assert_eq!(at_noon(&polled(&mock, &tables("area = 'se3'")).await), (0.8125, 15, true));
    assert!(polled(&mock, &tables("")).await.error().ends_with("set area to one of: \"SE3\", \"SE4\""));
}

#[tokio::test]
async fn tibber_gives_the_chosen_home() {
    let mock = integration(&["Tibber"], |data| {
        assert_eq!(data["end"], "2026-03-11T23:00:00Z");
        let day = |price: f64| rows(15, |start, _| json!({"start_time": start, "price": price}));
        Ok(json!({"prices": {"Hütte": day(0.4), "Town": day(0.3)}}))
    })
    .await;
    assert_eq!(at_noon(&polled(&mock, &import("integration = 'tibber'\nhome = 'hütte'")).await), (0.4, 15, true));
    assert!(polled(&mock, &import("integration = 'tibber'\nhome = 'Barn'")).await.error().contains("no such home"));
}

fn dutch_day(data: &Value, minutes: i64) -> Result<Value, &'static str> {
    assert_eq!(data["incl_vat"], false);
    let row = |start: Time, _| json!({"timestamp": start.format("%F %T+00:00").to_string(), "price": 0.1});
    if data["start"] == TODAY { Ok(json!({"prices": rows(minutes, row)})) } else { Err("service_validation_error") }
}

#[tokio::test]
async fn a_dutch_integration_gives_quarter_hours_where_it_can_and_a_missing_tomorrow_is_no_fault() {
    let new = integration(&["a"], |data| dutch_day(data, 15)).await;
    let old = integration(&["a"], |data| match data.as_object().unwrap().len() {
        4 => dutch_day(data, 60),
        _ => Err("invalid_format"),
    })
    .await;
    for name in ["energyzero", "easyenergy"] {
        let tables = import(&format!("integration = '{name}'"));
        assert_eq!(at_noon(&polled(&new, &tables).await), (0.1, 15, true));
        assert_eq!(at_noon(&polled(&old, &tables).await), (0.1, 60, true));
    }
}

#[tokio::test]
async fn ambers_feed_in_keeps_its_sign_and_its_intervals_join_up() {
    let mock = integration(&["Home", "Shed"], |data| {
        assert_eq!([&data["config_entry_id"], &data["channel_type"]], ["SHED", "feed_in"]);
        let row = |start, end| json!({"start_time": start + TimeDelta::seconds(1), "end_time": end, "per_kwh": 0.07});
        Ok(json!({"forecasts": rows(5, row)}))
    })
    .await;
    let export = "[tariff.export]\nsource = 'homeassistant'\nintegration = 'amberelectric'";
    let tables = |entry| format!("currency = 'AUD'\n{FLAT}{export}\n{entry}");
    assert_eq!(at_noon(&polled(&mock, &tables("entry = 'shed'")).await), (0.07, 5, true));
    assert!(polled(&mock, &tables("")).await.error().ends_with("set entry to one of: \"Home\", \"Shed\""));
}

#[tokio::test]
async fn a_missing_integration_or_action_is_named() {
    let tables = import("integration = 'nordpool'");
    let (none, old) = (integration(&[], |_| Err("")).await, integration(&["a"], |_| Err("not_found")).await);
    assert!(polled(&none, &tables).await.error().contains("has no nordpool integration"));
    assert!(polled(&old, &tables).await.error().contains("no action nordpool.get_prices_for_date"));
}

async fn with_entities(entities: Value) -> Mock {
    Mock::start(move |_| vec![result(Value::Null), event(json!({"a": entities}))]).await
}

async fn from_sensor(attributes: Value, keys: &str) -> Home {
    let mock = with_entities(json!({"sensor.price": {"s": "1", "a": attributes}})).await;
    polled(&mock, &import(&format!("entity = 'sensor.price'\n{keys}"))).await
}

fn sensor(list: &str, [from, to, value]: [&str; 3], price: f64, unit: &str) -> Value {
    json!({list: rows(60, |start, end| json!({from: start, to: end, value: price})), "unit_of_measurement": unit})
}

#[tokio::test]
async fn the_usual_sensors_are_read_in_their_own_units_with_no_settings() {
    for attributes in [
        sensor("raw_today", ["start", "end", "value"], 25.0, "c/kWh"),
        sensor("raw_today", ["hour", "-", "price"], 0.25, "EUR/kWh"),
        sensor("prices", ["time", "-", "price"], 250.0, "€/MWh"),
        sensor("data", ["start_time", "end_time", "price_per_kwh"], 0.25, "€/kWh"),
    ] {
        assert_eq!(at_noon(&from_sensor(attributes, "").await), (0.25, 60, true));
    }
}

#[tokio::test]
async fn a_unit_a_currency_or_a_layout_is_never_guessed() {
    let usual = |unit| sensor("raw_today", ["start", "end", "value"], 2.5, unit);
    let mut in_ore = usual("Öre/kWh");
    in_ore["currency"] = "SEK".into();
    let odd = sensor("tariff", ["from", "till", "cost"], 2.5, "ct/kWh");
    for (attributes, words) in [
        (usual(""), "sensor.price: it states no unit; set unit"),
        (usual("EUR/Wh"), "\"EUR/Wh\" is not known as a price"),
        (usual("gr/kWh"), "\"gr/kWh\" is not known as a price"),
        (in_ore, "the prices are in SEK, not EUR"),
        (odd.clone(), "(tariff, unit_of_measurement); choose another entity, or set list"),
    ] {
        let home = from_sensor(attributes, "").await;
        assert!(home.error().contains(words) && home.prices.is_empty(), "{}", home.error());
    }
    assert_eq!(at_noon(&from_sensor(usual(""), "unit = 'cents-per-kwh'").await).0, 0.025);
    assert_eq!(at_noon(&from_sensor(odd, "list = 'tariff'\nstart = 'from'\nvalue = 'cost'").await).0, 0.025);
}

#[tokio::test]
async fn octopus_rates_come_from_one_event_for_each_day_and_a_lost_one_is_named() {
    let today = sensor("rates", ["start", "end", "value_inc_vat"], 0.25, "");
    let mock = with_entities(json!({"event.today": {"a": today}, "event.next": {"a": {"rates": []}}})).await;
    let tables = |other| format!("currency = 'GBP'\n{}", import(&format!("entity = ['{other}', 'event.today']")));
    assert_eq!(at_noon(&polled(&mock, &tables("event.next")).await), (0.25, 60, true));
    let home = polled(&mock, &tables("event.gone")).await;
    assert!(home.error().starts_with("event.gone: Home Assistant has no such entity") && !home.prices.is_empty());
}

#[tokio::test]
async fn a_refused_token_is_tried_once_by_all_sources_and_shown_nowhere() {
    let mock = with_entities(json!({})).await;
    let tables = format!("{}[pv]\nsource = 'homeassistant'", import("entity = 'sensor.price'"));
    let mut home = home_of(&mock, "wrong-secret", &tables);
    assert!(home.live(hour(10.0), hour(10.1)).await.len() > 3);
    assert!(home.error().contains("refuses the token") && mock.logins() == 1);
    let text =
        format!("[home]\ntimezone = 'UTC'\n{tables}\n[homeassistant]\nurl = '{}'\ntoken = 'wrong-secret'", mock.url);
    assert!(!format!("{:?}{:?}", home.health, from_text(&text).unwrap()).contains("wrong-secret"));
}

#[test]
fn a_source_in_home_assistant_needs_its_address_and_one_way_to_the_prices() {
    let mistakes = from_text(&format!("[home]\ntimezone = 'UTC'\n{}", import(""))).unwrap_err();
    assert!(mistakes.contains("add url and token under [homeassistant]") && mistakes.contains("either integration"));
}

/// Each forecast is watt-hours by hour of the day. Gives the power at each of `hours`.
async fn sun(forecasts: &[&[(f64, f64)]], hours: &[f64]) -> Vec<f64> {
    let energies = |marks: &[(f64, f64)]| marks.iter().map(|(time, wh)| (stamp(hour(*time)), *wh)).collect::<Value>();
    let reply: Value =
        forecasts.iter().zip(["a", "b"]).map(|(marks, entry)| (entry, json!({"wh_hours": energies(marks)}))).collect();
    let mock = Mock::start(move |_| vec![result(reply.clone())]).await;
    let mut home = home_of(&mock, TOKEN, &format!("{FLAT}[pv]\nsource = 'homeassistant'"));
    home.poll(hour(2.0)).await;
    assert_eq!(home.error(), "");
    hours.iter().map(|time| home.pv.at(hour(*time)).unwrap().mean.0).collect()
}

#[tokio::test]
async fn forecast_solar_reads_alike_whether_its_times_are_starts_or_ends() {
    let times = [6.6, 7.0, 8.0, 9.0, 10.0, 10.2, 30.6, 31.0, 32.0, 33.0, 34.0];
    let energies = [0.0, 200.0, 1000.0, 2000.0, 1500.0, 20.0, 0.0, 400.0, 3000.0, 3000.0, 3000.0];
    let ends: Vec<_> = times.into_iter().zip(energies).collect();
    let starts: Vec<_> = times.into_iter().zip(energies.into_iter().skip(1)).collect();
    for marks in [ends, starts] {
        assert_eq!(sun(&[&marks], &[2.0, 6.8, 7.5, 8.5, 10.1, 20.0, 31.5]).await, [0.0, 0.5, 1.0, 2.0, 0.1, 0.0, 3.0]);
    }
}

#[tokio::test]
async fn half_hours_and_hours_of_two_roofs_add_up_as_power() {
    let halves = [(8.0, 500.0), (8.5, 1000.0), (9.0, 1000.0), (9.5, 250.0), (32.0, 500.0)];
    let hours = [(8.0, 100.0), (9.0, 200.0), (32.0, 300.0)];
    assert_eq!(sun(&[&halves, &hours], &[8.2, 8.7, 9.7, 12.0, 32.2]).await, [1.1, 2.1, 0.7, 0.0, 1.3]);
}

#[tokio::test]
async fn a_dashboard_with_no_solar_forecast_says_where_to_choose_one() {
    let mock = Mock::start(|_| vec![result(json!({}))]).await;
    assert!(polled(&mock, &format!("{FLAT}[pv]\nsource = 'homeassistant'")).await.error().contains("Energy dashboard"));
}

#[tokio::test]
async fn past_prices_go_back_as_far_as_the_source_has_them() {
    let mock = integration(&["a"], |data| {
        let start = at(&format!("{}T00:00:00+01:00", data["date"].as_str().unwrap()));
        let day = json!({"AT": [{"start": start, "end": start + TimeDelta::days(1), "price": 100}]});
        if start >= hour(-40.0 * 24.0) { Ok(day) } else { Err("service_validation_error") }
    })
    .await;
    let mut home = home_of(&mock, TOKEN, &import("integration = 'nordpool'"));
    let past = home.fetcher.past_prices(Role::Import, Span::new(hour(-365.0 * 24.0), today()), hour(10.0)).await;
    assert!(past.series.covers(Span::new(hour(-40.0 * 24.0), today())));
    assert_eq!((past.series.points().len(), past.errors.len(), mock.logins()), (40, 1, 2));
}
