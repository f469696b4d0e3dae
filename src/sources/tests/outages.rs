//! When sources are asked, and what remains when they fail.

use std::sync::mpsc;

use super::server::{Server, reply};
use super::*;
use crate::model::time::Span;

fn spot(server: &Server) -> String {
    format!("[tariff.import]\nsource = 'awattar'\narea = 'AT'\nurl = '{}'\n", server.url)
}

fn sunny(server: &Server) -> String {
    format!("[pv]\nsource = 'solcast'\nsite = 'a'\napi_key = 'key'\nurl = '{}'\n", server.url)
}

fn serve(server: &Server, body: String) {
    server.answer(move |_| reply("200 OK", &body));
}

#[tokio::test]
async fn tomorrow_is_asked_for_from_its_usual_time_with_growing_pauses_until_it_comes() {
    let server = Server::always("200 OK", &awattar(today(), 24, 100.0));
    let mut home = Home::new(&spot(&server));
    let polls = home.live(hour(8.0), hour(14.0)).await;
    assert!(hour(13.0) <= polls[1] && polls[1] <= hour(13.1), "{polls:?}");
    let pauses: Vec<_> = polls[1..].array_windows().map(|[a, b]| (*b - *a).num_minutes()).collect();
    assert!(matches!(pauses[..], [5..=6, 10..=12, 20..=24]), "{pauses:?}");
    assert_eq!(home.error(), "");
    serve(&server, awattar(today(), 48, 100.0));
    assert_eq!(home.live(hour(14.0), hour(24.0)).await.len(), 1);
    assert_eq!(home.prices.end(), Some(hour(48.0)));
}

#[tokio::test]
async fn no_bad_reply_touches_the_stored_prices_and_each_names_its_cause() {
    let good = awattar(today(), 24, 100.0);
    let server = Server::always("200 OK", &good);
    let memory = InMemory::default();
    Home::remembering(&spot(&server), memory.clone()).poll(hour(1.0)).await;
    for (status, body, cause) in [
        ("500 Oops", r#"{"message": "database down"}"#, "database down"),
        ("200 OK", "<!DOCTYPE html><html>Log in</html>", "HTML page"),
        ("502 Bad Gateway", "<html></html>", "HTTP 502"),
        ("200 OK", &good[..200], "cut off"),
        ("200 OK", "", "empty"),
        ("200 OK", &"[".repeat(100_000), "recursion limit"),
        ("200 OK", &" ".repeat(3_000_000), "larger than the limit"),
        ("200 OK", &awattar(today(), 24, 99_999.0), "not plausible"),
        (
            "200 OK",
            &awattar(today(), 24, 5.0).replacen('{', r#"{"url":"/de/v1/marketdata","#, 1),
            "not for the area AT",
        ),
        ("503 Busy", &awattar(today(), 24, 5.0), "HTTP 503"),
    ] {
        let whole = reply(status, body);
        server.answer(move |_| whole.clone());
        let mut home = Home::remembering(&spot(&server), memory.clone());
        home.fetcher.refresh(hour(2.0));
        home.poll(hour(2.0)).await;
        assert!(home.error().contains(cause), "{cause}: {}", home.error());
        assert_eq!(home.prices.mean(Span::new(hour(2.0), hour(3.0))), Some(Price(0.1)), "{cause}");
    }
}

#[tokio::test]
async fn a_restart_has_the_last_prices_without_a_call_unless_the_area_changed() {
    let server = Server::always("200 OK", &awattar(today(), 24, 100.0));
    let memory = InMemory::default();
    Home::remembering(&spot(&server), memory.clone()).poll(hour(1.0)).await;
    let mut restarted = Home::remembering(&spot(&server), memory.clone());
    let cached = restarted.fetcher.cached(hour(2.0));
    restarted.take(cached);
    assert_eq!(restarted.prices.points().len(), 24);
    assert!(restarted.fetcher.next_due(hour(2.0)) > Some(hour(12.0)));
    let mut moved = Home::remembering(&spot(&server).replace("'AT'", "'DE'"), memory);
    assert!(matches!(moved.fetcher.cached(hour(2.0))[..], [Update::Health(_)]));
    assert_eq!(moved.fetcher.next_due(hour(2.0)), Some(hour(2.0)));
}

#[tokio::test]
async fn what_a_second_process_fetched_reaches_the_first_without_another_call() {
    let server = Server::always("200 OK", &awattar(today(), 24, 100.0));
    let memory = InMemory::default();
    let [mut daemon, mut command] = [(); 2].map(|()| Home::remembering(&spot(&server), memory.clone()));
    daemon.poll(hour(12.0)).await;
    serve(&server, awattar(today(), 48, 100.0));
    command.poll(hour(13.5)).await;
    assert_eq!(daemon.live(hour(13.6), hour(20.0)).await, [hour(13.6)]);
    assert_eq!((daemon.prices.end(), server.requests().len()), (Some(hour(48.0)), 2));
}

#[tokio::test]
async fn a_source_that_is_down_at_the_start_is_tried_again_within_seconds_and_within_its_quota() {
    let server = Server::always("503 Busy", "");
    let polls = Home::new(&spot(&server)).live(hour(1.0), hour(25.0)).await;
    assert!(polls[1] - polls[0] < TimeDelta::seconds(5));
    assert!((60..100).contains(&polls.len()), "{}", polls.len());
}

#[tokio::test]
async fn retry_after_is_obeyed_across_a_restart_and_a_refresh() {
    for header in ["7200", "Tue, 10 Mar 2026 02:00:00 GMT"] {
        let server = Server::always(&format!("429 Slow\r\nretry-after: {header}"), "");
        let memory = InMemory::default();
        Home::remembering(&spot(&server), memory.clone()).poll(hour(1.0)).await;
        let mut home = Home::remembering(&spot(&server), memory);
        home.fetcher.refresh(hour(1.5));
        assert_eq!(home.fetcher.next_due(hour(1.5)), Some(hour(3.0)), "{header}");
    }
}

#[tokio::test]
async fn a_crash_loop_cannot_spend_solcasts_calls() {
    let server = Server::always("200 OK", &solcast(today(), 1.0));
    let memory = InMemory::default();
    for restart in 0..360 {
        let mut home = Home::remembering(&format!("{FLAT}{}", sunny(&server)), memory.clone());
        // The process dies as soon as its call has begun.
        futures_util::FutureExt::now_or_never(home.fetcher.poll(hour(2.0) + TimeDelta::seconds(restart * 10)));
    }
    assert!(memory.load("quota/solcast").unwrap().contains("\"calls\":4"), "{memory:?}");
}

#[tokio::test]
async fn solcast_gets_ten_calls_a_day_however_often_a_refresh_is_asked_for() {
    let server = Server::always("200 OK", &solcast(today(), 1.0));
    let tables = format!("{FLAT}{}", sunny(&server));
    assert_eq!(Home::new(&tables).live(hour(1.0), hour(25.0)).await.len(), 8);
    let mut home = Home::new(&tables);
    for quarter in 4..100 {
        let now = hour(f64::from(quarter) / 4.0);
        home.fetcher.refresh(now);
        home.poll(now).await;
    }
    assert_eq!(server.requests().len(), 8 + 10);
    assert_eq!(home.fetcher.next_due(hour(24.9)), Some(at("2026-03-11T00:00:00Z")));
}

#[tokio::test]
async fn a_spent_allowance_waits_for_midnight_utc_and_a_busy_server_does_not() {
    let spent = r#"{"response_status": {"error_code": "TooManyRequests", "message": "Daily limit"}}"#;
    for (body, earliest, latest) in [(spent, 25.0, 25.0), ("", 10.0, 10.01)] {
        let mut home = Home::new(&format!("{FLAT}{}", sunny(&Server::always("429 Too Many", body))));
        home.poll(hour(10.0)).await;
        assert!((hour(earliest)..=hour(latest)).contains(&home.health[0].next_try.unwrap()), "{:?}", home.health);
    }
}

#[tokio::test]
async fn a_mended_key_is_tried_at_once() {
    let server = Server::always("401 Unauthorized", "");
    let (tables, memory) = (format!("{FLAT}{}", sunny(&server)), InMemory::default());
    Home::remembering(&tables, memory.clone()).live(hour(2.0), hour(5.0)).await;
    assert!(Home::remembering(&tables, memory.clone()).fetcher.next_due(hour(5.0)) > Some(hour(6.0)));
    let mended = Home::remembering(&tables.replace("'key'", "'right'"), memory);
    assert_eq!(mended.fetcher.next_due(hour(5.0)), Some(hour(5.0)));
}

#[tokio::test]
async fn a_call_that_never_arrived_costs_no_quota() {
    // Bound, so that nobody else has the port, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let mut home = Home::new(&format!("{FLAT}[pv]\nsource = 'solcast'\nsite = 'a'\napi_key = 'k'\nurl = '{url}'"));
    assert!(home.live(hour(2.0), hour(8.0)).await.len() > 20);
    assert!(home.error().starts_with("cannot reach 127.0.0.1"), "{}", home.error());
}

#[tokio::test]
async fn with_a_full_disk_prices_still_come_but_no_uncounted_call_goes_to_solcast() {
    struct FullDisk;
    impl Memory for FullDisk {
        fn load(&self, _: &str) -> Option<String> {
            None
        }
        fn save(&mut self, _: &str, _: &str) -> Result<(), String> {
            Err("no space".to_owned())
        }
    }
    let (prices, sun) = (Server::always("200 OK", &awattar(today(), 24, 100.0)), Server::always("200 OK", ""));
    let mut home = Home::remembering(&format!("{}{}", spot(&prices), sunny(&sun)), FullDisk);
    home.live(hour(1.0), hour(5.0)).await;
    assert_eq!((home.prices.points().len(), prices.requests().len(), sun.requests().len()), (24, 1, 0));
    assert!(home.health[1].error.as_ref().unwrap().contains("cannot be stored"));
}

#[tokio::test]
async fn times_stored_under_a_wrong_clock_do_not_block_a_source() {
    let server = Server::always("429 Slow\r\nretry-after: 86400", "");
    let mut home = Home::new(&format!("{FLAT}{}", sunny(&server)));
    home.poll(at("2037-01-01T00:00:00Z")).await;
    serve(&server, solcast(today(), 1.0));
    home.poll(hour(10.0)).await;
    assert_eq!((home.error(), home.pv.points().len()), ("", 96));
}

#[tokio::test]
async fn after_an_outage_the_request_reaches_back_to_the_first_missing_day() {
    let server = Server::always("200 OK", &awattar(today(), 24, 100.0));
    let mut home = Home::new(&spot(&server));
    home.poll(hour(1.0)).await;
    serve(&server, awattar(hour(24.0), 96, 100.0));
    home.poll(hour(4.0 * 24.0 + 1.0)).await;
    home.poll(hour(4.0 * 24.0 + 14.0)).await;
    let starts_at =
        |index: usize, time: Time| server.requests()[index].contains(&format!("start={}", time.timestamp_millis()));
    assert!(starts_at(1, hour(24.0)) && starts_at(2, hour(96.0)), "{:?}", server.requests());
    assert_eq!(home.prices.points().len(), 120);
}

#[tokio::test]
async fn a_fallback_is_asked_only_once_the_first_source_is_late_and_never_overrides_it() {
    let first = Server::always("200 OK", &awattar(today(), 24, 1000.0));
    let second = Server::always("200 OK", &awattar(today(), 48, 50.0));
    let tables = format!(
        "currency = 'SEK'\n{}conversion_rate = 1.5\n{}conversion_rate = 10\n",
        spot(&first),
        spot(&second).replace("[tariff.import]", "[[tariff.import.fallback]]")
    );
    let mut home = Home::new(&tables);
    home.live(hour(8.0), hour(14.4)).await;
    assert_eq!(second.requests().len(), 0);
    home.live(hour(14.4), hour(15.0)).await;
    assert_eq!([12.0, 36.0].map(|time| home.prices.at(hour(time))), [Some(Price(1.5)), Some(Price(0.5))]);
    serve(&first, awattar(today(), 48, 1000.0));
    home.live(hour(15.0), hour(30.0)).await;
    assert_eq!((home.prices.at(hour(36.0)), second.requests().len()), (Some(Price(1.5)), 1));
}

#[tokio::test]
async fn a_fixed_daily_shape_stands_in_for_a_forecast_until_that_comes() {
    let server = Server::always("500 Oops", "");
    let shape: Vec<_> = (0..24).collect();
    let mut home =
        Home::new(&format!("{FLAT}{}[[pv.fallback]]\nsource = 'daily'\npower_kw = {shape:?}", sunny(&server)));
    home.poll(hour(10.0)).await;
    assert_eq!(home.pv.at(hour(24.0 + 13.5)).unwrap().mean.0, 13.0);
    serve(&server, solcast(today(), 1.0));
    home.poll(hour(11.0)).await;
    assert_eq!(home.pv.at(hour(24.0 + 13.5)).unwrap().mean.0, 1.0);
}

#[tokio::test]
async fn a_source_that_hangs_does_not_hold_up_the_others() {
    let (prices, sun) = (Server::always("200 OK", &awattar(today(), 24, 100.0)), Server::always("200 OK", ""));
    let (release, released) = mpsc::channel::<()>();
    sun.answer(move |_| {
        released.recv().ok();
        reply("200 OK", &solcast(today(), 1.0))
    });
    let mut home = Home::new(&format!("{}{}", spot(&prices), sunny(&sun)));
    while home.prices.is_empty() {
        assert_eq!(home.fetcher.next_due(hour(1.0)), Some(hour(1.0)));
        let updates = home.fetcher.poll(hour(1.0)).await;
        home.take(updates);
    }
    assert!(home.pv.is_empty() && home.health[1].error.is_none());
    drop(release);
    // A task of the runtime must be able to own the fetcher.
    let home = tokio::spawn(async move {
        home.poll(hour(1.0)).await;
        home
    });
    assert!(!home.await.unwrap().pv.is_empty());
}

#[tokio::test]
async fn import_and_export_from_the_same_source_share_one_call() {
    let server = Server::always("200 OK", &awattar(today(), 24, 100.0));
    let mut home = Home::new(&format!("{}{}", spot(&server), spot(&server).replace("import", "export")));
    let updates = home.fetcher.poll_to_end(hour(1.0)).await;
    assert!(matches!(updates[..], [Update::Prices { .. }, Update::Prices { .. }, Update::Health(_)]));
    assert_eq!(server.requests().len(), 1);
}

#[tokio::test]
async fn prices_in_another_currency_and_power_beyond_the_roof_are_refused() {
    let entry =
        json!({"deliveryStart": stamp(today()), "deliveryEnd": stamp(hour(24.0)), "entryPerArea": {"NO1": 900}});
    let server = Server::always("200 OK", &json!({"currency": "NOK", "multiAreaEntries": [entry]}).to_string());
    let mut home = Home::new(&format!("[tariff.import]\nsource = 'nordpool'\narea = 'NO1'\nurl = '{}'", server.url));
    home.poll(hour(1.0)).await;
    assert!(home.prices.is_empty() && home.error().contains("in NOK, not EUR"), "{}", home.error());
    let mut home = Home::new(&format!("{FLAT}{}{ROOF}", sunny(&Server::always("200 OK", &solcast(today(), 136.0)))));
    home.poll(hour(1.0)).await;
    assert!(home.pv.is_empty() && home.error().contains("twice the array's 5 kWp"), "{}", home.error());
}
