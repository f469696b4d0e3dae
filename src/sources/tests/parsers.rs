//! The traps of each service's format, on small replies.

use super::*;
use crate::sources::services::PARSERS;
use crate::sources::{Cause, Fault};

pub fn parse(source: &str, area: Option<&str>, body: &str) -> Result<Reading, Fault> {
    PARSERS.iter().find(|(name, _)| *name == source).unwrap().1(body, area)
}

pub const NORDPOOL: &str = r#"{"currency": "SEK", "multiAreaEntries": [
    {"deliveryStart": "2026-03-10T10:00:00Z", "deliveryEnd": "2026-03-10T11:00:00Z", "entryPerArea": {"SE3": 410, "SE4": 1}},
    {"deliveryStart": "2026-03-10T11:00:00Z", "deliveryEnd": "2026-03-10T11:15:00Z", "entryPerArea": {"SE3": -7.3, "SE4": 2}}]}"#;

pub const OCTOPUS: &str = r#"{"next": null, "results": [
    {"value_inc_vat": -2.1, "valid_from": "2026-03-10T10:30:00Z", "valid_to": "2026-03-10T11:00:00Z", "payment_method": null},
    {"value_inc_vat": 30, "valid_from": "2026-03-10T10:00:00Z", "valid_to": "2026-03-10T10:30:00Z", "payment_method": "NON_DIRECT_DEBIT"},
    {"value_inc_vat": 21, "valid_from": "2026-03-10T10:00:00Z", "valid_to": "2026-03-10T10:30:00Z", "payment_method": "DIRECT_DEBIT"}]}"#;

pub const TIBBER: &str = r#"{"data": {"viewer": {"homes": [{"id": "cabin", "currentSubscription": null},
    {"id": "flat", "currentSubscription": {"priceInfo": {"tomorrow": [], "today": [
    {"startsAt": "2026-10-25T02:00:00.000+02:00", "total": 1.5, "currency": "NOK"},
    {"startsAt": "2026-10-25T02:00:00.000+01:00", "total": 1, "currency": "NOK"}]}}}]}}}"#;

pub const ENERGI: &str = r#"{"total": 3, "records": [
    {"TimeUTC": "2026-03-10T10:15:00", "PriceArea": "DK1", "DayAheadPriceEUR": 50, "DayAheadPriceDKK": null},
    {"TimeUTC": "2026-03-10T10:00:00", "PriceArea": "DK2", "DayAheadPriceEUR": 99, "DayAheadPriceDKK": 740},
    {"TimeUTC": "2026-03-10T10:00:00", "PriceArea": "DK1", "DayAheadPriceEUR": 40.5, "DayAheadPriceDKK": 302}]}"#;

pub const CHARTS: &str =
    r#"{"unit": "EUR / MWh", "unix_seconds": [1773136800, 1773137700, 1773138600], "price": [80, null, 60.5]}"#;

pub const FORECAST_SOLAR: &str = r#"{"message": {"code": 0, "info": {"timezone": "Europe/Vienna"}}, "result":
    {"watt_hours_period": {"2026-03-10 06:30:00": 0, "2026-03-10 07:00:00": 100, "2026-03-10 08:00:00": 900}}}"#;

pub const OPEN_METEO: &str = r#"{"utc_offset_seconds": 3600,
    "hourly": {"time": ["2026-03-29T03:00", "2026-03-29T04:00"], "global_tilted_irradiance": [null, 12.5]}}"#;

/// Extra elements, the step, and the positions with their prices.
type TimeSeries<'a> = (&'a str, &'a str, &'a [(u32, f64)]);

/// An ENTSO-E document for Austria.
pub fn entsoe(start: &str, end: &str, series: &[TimeSeries]) -> String {
    let series = series.iter().map(|(extra, step, points)| {
        let point = |(position, price): &(u32, f64)| {
            format!("<Point><position>{position}</position><price.amount>{price}</price.amount></Point>")
        };
        format!(
            "<TimeSeries><in_Domain.mRID>10YAT-APG------L</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>\
             <price_Measure_Unit.name>MWH</price_Measure_Unit.name>{extra}<Period><timeInterval><start>{start}</start>\
             <end>{end}</end></timeInterval><resolution>{step}</resolution>{}</Period></TimeSeries>",
            points.iter().map(point).collect::<String>()
        )
    });
    format!("<Publication_MarketDocument xmlns='urn:x:7:3'>{}</Publication_MarketDocument>", series.collect::<String>())
}

pub const A03: &str = "<curveType>A03</curveType>";

fn one_hour(series: &[TimeSeries]) -> String {
    entsoe("2026-03-10T10:00Z", "2026-03-10T11:00Z", series)
}

#[track_caller]
fn assert_reads(source: &str, area: Option<&str>, body: &str, unit: &str, expected: &[&str]) {
    let reading = parse(source, area, body).unwrap();
    assert_eq!(lines(&reading), expected);
    assert_eq!(reading.unit.to_string(), unit);
}

#[track_caller]
fn assert_refused(source: &str, area: Option<&str>, body: &str, cause: &str) {
    let fault = parse(source, area, body).unwrap_err();
    assert!(fault.text.contains(cause), "{fault}");
}

#[test]
fn nord_pool_gives_the_area_asked_for_at_any_mix_of_steps() {
    assert_reads("nordpool", Some("se3"), NORDPOOL, "SEK/kWh", &["10:00-11:00 0.41", "11:00-11:15 -0.0073"]);
    assert_refused("nordpool", Some("FI"), NORDPOOL, "is for SE3, SE4, not for the area FI");
    assert_refused("nordpool", None, NORDPOOL, "choose one with --area");
}

#[test]
fn octopus_gives_pounds_oldest_first_at_the_direct_debit_rate() {
    assert_reads("octopus", None, OCTOPUS, "GBP/kWh", &["10:00-10:30 0.21", "10:30-11:00 -0.021"]);
    let open_ended = parse("octopus", None, &OCTOPUS.replace("\"2026-03-10T11:00:00Z\"", "null")).unwrap();
    assert_eq!(open_ended.series.end(), Some(at("2027-03-10T10:30:00Z")));
}

#[test]
fn tibber_gives_both_passes_of_the_repeated_hour_for_the_home_with_a_contract() {
    assert_reads("tibber", None, TIBBER, "NOK/kWh", &["00:00-01:00 1.5", "01:00-02:00 1"]);
    let two = TIBBER.replace("null", r#"{"priceInfo": {"today": []}}"#);
    assert_refused("tibber", None, &two, "set home to one of: cabin, flat");
    assert_eq!(parse("tibber", Some("Flat"), &two).unwrap().series.points().len(), 2);
}

#[test]
fn energi_data_service_gives_utc_quarter_hours_of_one_area() {
    assert_reads("energi-data-service", Some("DK1"), ENERGI, "EUR/kWh", &["10:00-10:15 0.0405", "10:15-10:30 0.05"]);
    let crowns = crate::sources::services::energi_data_service::parse(ENERGI, Some("DK1"), "DKK").unwrap();
    assert_eq!(lines(&crowns), ["10:00-10:15 0.302"]);
    assert_refused("energi-data-service", Some("DK1"), &ENERGI.replace("\": 3,", "\": 192,"), "only 3 of its 192");
}

#[test]
fn a_null_price_is_missing_and_not_zero_and_stretches_no_neighbour() {
    assert_reads("energy-charts", None, CHARTS, "EUR/kWh", &["10:00-10:15 0.08", "10:30-10:45 0.0605"]);
    assert!(parse("energy-charts", None, CHARTS).unwrap().remark().unwrap().contains("2026-03-10T10:15:00Z"));
    assert_refused("energy-charts", None, &CHARTS.replace("null, ", ""), "has 3 entries");
    assert_refused("energy-charts", None, &CHARTS.replace("MWh", "kWh"), "not EUR/MWh");
}

#[test]
fn rows_with_no_end_take_their_length_from_their_neighbours_and_a_hole_stays_a_hole() {
    let starts = [0, 60, 120, 135, 150, 195, 210].map(|minutes| 1_773_136_800 + minutes * 60);
    let reading = parse("energy-charts", None, &json!({"unix_seconds": starts, "price": vec![1; 7]}).to_string());
    let lengths: Vec<_> = reading.unwrap().series.points().iter().map(|p| p.span().length().num_minutes()).collect();
    assert_eq!(lengths, [60, 60, 15, 15, 15, 15, 15]);
}

#[test]
fn entsoe_carries_a_price_forward_to_the_end_of_a_day_of_92_or_100_quarter_hours() {
    for (start, end, count) in
        [("2026-03-28T23:00Z", "2026-03-29T22:00Z", 92), ("2026-10-24T22:00Z", "2026-10-25T23:00Z", 100)]
    {
        let reading = parse("entsoe", Some("AT"), &entsoe(start, end, &[(A03, "PT15M", &[(1, 10.0), (90, -5.0)])]));
        let prices: Vec<_> = reading.unwrap().series.points().iter().map(|point| point.value.mean).collect();
        assert_eq!(prices, [vec![0.01; 89], vec![-0.005; count - 89]].concat());
    }
    let listed = one_hour(&[("<curveType>A01</curveType>", "PT30M", &[(1, 10.0)])]);
    assert_reads("entsoe", None, &listed, "EUR/kWh", &["10:00-10:30 0.01"]);
}

#[test]
fn entsoes_second_auction_is_never_used_and_the_finer_step_wins_in_either_order() {
    let tag = "classificationSequence_AttributeInstanceComponent.position";
    let second = format!("{A03}<{tag}>2</{tag}>");
    assert_reads("entsoe", None, &one_hour(&[(&second, "PT15M", &[(1, 10.0)])]), "EUR/kWh", &[]);
    let (fine, coarse) = ((A03, "PT30M", &[(1, 10.0), (2, 30.0)][..]), (A03, "PT60M", &[(1, 20.0)][..]));
    for series in [[fine, coarse], [coarse, fine]] {
        assert_reads("entsoe", None, &one_hour(&series), "EUR/kWh", &["10:00-10:30 0.01", "10:30-11:00 0.03"]);
    }
}

#[test]
fn entsoe_refuses_another_zone_a_stray_position_and_documents_built_to_exhaust_it() {
    assert_refused("entsoe", Some("BE"), &one_hour(&[(A03, "PT60M", &[(1, 1.0)])]), "is for AT, not for the area BE");
    assert_refused("entsoe", None, &one_hour(&[(A03, "PT60M", &[(2, 1.0)])]), "position cannot be \"2\"");
    let century = entsoe("1999-01-01T00:00Z", "2099-01-01T00:00Z", &[(A03, "PT1M", &[(1, 1.0)])]);
    assert_refused("entsoe", None, &century, "more than 36000");
    assert_refused("entsoe", None, &"<a>".repeat(500_000), "not valid XML");
    assert_refused("entsoe", None, "<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>", "not valid XML");
}

#[test]
fn forecast_solars_energy_belongs_to_the_time_before_its_key() {
    assert_reads("forecast-solar", None, FORECAST_SOLAR, "kW", &["05:30-06:00 0.2", "06:00-07:00 0.9"]);
    let limited = r#"{"result": "Stop", "message": {"code": 429, "text": "Stop", "info": [],
        "ratelimit": {"zone": "IP x", "retry-at": "2026-03-10T12:00:38+01:00"}}}"#;
    assert_eq!(parse("forecast-solar", None, limited).unwrap_err().retry_at, Some(at("2026-03-10T11:00:38Z")));
}

#[test]
fn open_meteos_label_ends_its_hour_and_keeps_one_offset_across_a_clock_change() {
    assert_reads("open-meteo", None, OPEN_METEO, "W/m2", &["02:00-03:00 12.5"]);
    assert_refused("open-meteo", None, &OPEN_METEO.replace("global_tilted", "shortwave"), "no global_tilted");
}

#[test]
fn solcasts_timestamp_ends_its_period() {
    let body =
        r#"{"forecasts": [{"pv_estimate": 2, "period_end": "2026-03-10T10:30:00.0000000Z", "period": "PT30M"}]}"#;
    assert_reads("solcast", None, body, "kW", &["10:00-10:30 2"]);
}

fn acknowledgement(reason: &str) -> String {
    format!("<Acknowledgement_MarketDocument><Reason><text>{reason}</text></Reason></Acknowledgement_MarketDocument>")
}

#[test]
fn not_published_yet_is_no_error_however_a_service_says_it() {
    for (source, body) in [
        ("awattar", r#"{"data": []}"#),
        ("energy-charts", "no content available"),
        ("energy-charts", r#"{"unix_seconds": null, "price": null}"#),
        ("nordpool", ""),
        ("nordpool", r#"{"version": 0, "multiIndexEntries": []}"#),
        ("entsoe", &acknowledgement("No matching data found for Data item")),
        ("octopus", r#"{"count": 0, "results": []}"#),
        ("energi-data-service", r#"{"total": 0, "records": []}"#),
    ] {
        assert_eq!(parse(source, Some("AT"), body).map(|reading| reading.series.is_empty()), Ok(true), "{source}");
    }
}

#[test]
fn a_services_own_error_is_passed_on_in_its_words() {
    for (source, body) in [
        ("energy-charts", r#"{"detail": [{"msg": "why"}]}"#),
        ("nordpool", r#"{"title": "why"}"#),
        ("entsoe", &acknowledgement("why")),
        ("octopus", r#"{"detail": "why"}"#),
        ("tibber", r#"{"data": null, "errors": [{"message": "why"}]}"#),
        ("energi-data-service", r#"{"statusCode": 429, "message": "why"}"#),
        ("forecast-solar", r#"{"result": null, "message": {"type": "error", "text": "why"}}"#),
        ("open-meteo", r#"{"error": true, "reason": "why"}"#),
        ("solcast", r#"{"response_status": {"error_code": "Forbidden", "message": "why"}}"#),
    ] {
        let fault = parse(source, None, body).unwrap_err();
        assert!(fault.cause == Cause::Refused && fault.text.contains("why"), "{source}: {fault}");
    }
}

#[test]
fn no_parser_takes_a_web_page_or_another_services_reply_for_data() {
    for (source, _) in PARSERS {
        assert_refused(source, None, "\n<html><body>Bad gateway</body></html>", "HTML page");
        assert!(parse(source, None, if source == "octopus" { NORDPOOL } else { OCTOPUS }).is_err(), "{source}");
    }
}
