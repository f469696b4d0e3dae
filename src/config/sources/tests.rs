use chrono::TimeDelta;

use super::*;
use crate::model::tariff::{Direction, Market};
use crate::model::time::{SlotLength, Span, at};

const FLAT: &str = "[tariff.import]\nsource = 'flat'\nprice = 0.3\n";

fn in_vienna(tables: &str) -> Result<SourceConfig, String> {
    from_text(&format!("[home]\ntimezone = 'Europe/Vienna'\n{tables}"))
}

/// The price for the hour from `start`, in thousandths.
fn price(config: &SourceConfig, direction: Direction, start: &str) -> f64 {
    let span = Span::starting(at(&format!("2026-{start}")), TimeDelta::hours(1));
    (config.tariffs.quote(&Market::default(), direction, span).price.0 * 1000.0).round()
}

#[test]
fn a_time_of_use_table_follows_weekdays_seasons_holidays_and_the_clock_change() {
    let config = in_vienna(
        "[tariff.import]\nsource = 'time-of-use'\nprice = 0.2\nholidays = ['25 Dec', 2026-06-04, 'Easter + 1']\n\
         periods = [{ window = '16:30-20:00', days = 'mon-fri', season = '15 nov - feb', price = 0.5 },\n\
         { window = '07:00-22:00', days = 'mon-fri', price = 0.3 },\n\
         { window = '23:00-05:00', days = 'sat', price = 0.1 }]",
    )
    .unwrap();
    for (start, expected) in [
        ("01-05T17:00:00+01:00", 500.0),
        ("01-05T16:00:00+01:00", 400.0),
        ("11-13T17:00:00+01:00", 300.0),
        ("01-04T17:00:00+01:00", 200.0),
        ("12-25T17:00:00+01:00", 200.0),
        ("06-04T12:00:00+02:00", 200.0),
        ("04-06T12:00:00+02:00", 200.0),
        ("03-28T04:00:00+01:00", 200.0),
        ("03-29T04:00:00+02:00", 100.0),
        ("03-29T05:00:00+02:00", 200.0),
        ("10-25T04:00:00+01:00", 100.0),
    ] {
        assert_eq!(price(&config, Direction::Import, start), expected, "{start}");
    }
    let now = at("2026-01-05T00:00:00Z");
    assert_eq!(config.tariffs.own_step(&Market::default(), now), SlotLength::Half);
    assert_eq!(config.tariffs.known_until(&Market::default(), now), None);
}

#[test]
fn a_grid_fee_is_taxed_with_the_price_and_export_left_out_earns_nothing() {
    let fee = "vat_percent = 25\n[tariff.import.grid_fee]\nprice = 0.02\nperiods = [{ window = '17-21', price = 0.1 }]";
    let config = in_vienna(&format!("{FLAT}{fee}")).unwrap();
    assert_eq!(price(&config, Direction::Import, "01-05T17:00:00+01:00"), 500.0);
    assert_eq!(price(&config, Direction::Import, "01-05T21:00:00+01:00"), 400.0);
    assert_eq!(price(&config, Direction::Export, "01-05T12:00:00+01:00"), 0.0);
    assert!(config.pv.is_none() && config.feeds.chains.is_empty());
}

#[test]
fn a_clear_sky_array_has_planes_and_nothing_to_fetch() {
    let roof = "latitude = 48\nlongitude = 16\nplanes = { kwp = 5, tilt = 30, azimuth = 180 }";
    let config = in_vienna(&format!("{FLAT}[pv]\nsource = 'clear-sky'\n{roof}")).unwrap();
    assert_eq!((config.pv.unwrap().planes.len(), config.feeds.chains.len()), (1, 0));
}

#[test]
fn a_changed_secret_is_a_changed_setting_and_no_secret_is_printed() {
    let with = |token: &str| {
        in_vienna(&format!("[tariff.import]\nsource = 'json'\nurl = 'http://localhost/?key=inner'\ntoken = '{token}'"))
    };
    assert_eq!(with("outer"), with("outer"));
    assert_ne!(with("outer"), with("other"));
    let printed = format!("{:?}", with("outer").unwrap());
    assert!(!printed.contains("outer") && !printed.contains("inner"), "{printed}");
}

#[test]
fn each_mistake_is_named_once_with_its_remedy() {
    let import = |lines: &str| format!("[tariff.import]\n{lines}");
    let awattar = "source = 'awattar'\narea = 'AT'\n";
    for (tables, error) in [
        (String::new(), "[tariff.import] is missing"),
        (import("source = 'awatar'\narea = 'AT'"), "use one of \"flat\""),
        (import("source = 'flat'\nprice = 30"), "0.25 for 25 cents"),
        (import("source = 'flat'\nprice = 0.3\nvat_percent = 0.2"), "looks like a fraction"),
        (format!("currency = 'CHF'\n{}", import(awattar)), "add conversion_rate = the CHF that one EUR costs"),
        (import(&format!("{awattar}conversion_rate = 2")), "remove conversion_rate"),
        (import(&format!("{awattar}url = 'localhost:80'")), "start it with http://"),
        (import(&format!("source = 'tibber'\ntoken = 't'\n[[tariff.import.fallback]]\n{awattar}")), "includes taxes"),
        (import("source = 'time-of-use'\nperiods = [{ days = 'mon-sat', price = 1 }]"), "covers 00:00 on a Sunday"),
        (import("source = 'time-of-use'\nperiods = [{ season = 'summer', price = 1 }]"), "is not a season"),
        (import("source = 'json'\ntopic = 'prices/#'"), "no + or #"),
        (import("source = 'json'"), "either url"),
        (format!("{FLAT}[tariff.export]\nsource = 'import'"), "needs market prices"),
        (format!("{FLAT}[tariff.capacity]\nprice_per_kw = 4\ninterval_minutes = 20"), "use 15, 30 or 60"),
        (format!("{FLAT}[pv]\nsource = 'open-meteo'\nlatitude = 1\nlongitude = 1"), "planes is missing"),
        (format!("{FLAT}[pv]\nsource = 'daily'\npower_kw = [1, 2]"), "give 24, 48 or 96"),
        (
            format!(
                "{FLAT}[pv]\nsource = 'solcast'\nsite = 'a'\napi_key = 'k'\nplanes = {{ kwp = 5, tilt = 9, azimuth = -90 }}"
            ),
            "90 for east",
        ),
    ] {
        let found = in_vienna(&tables).unwrap_err();
        assert!(found.contains(error) && found.lines().count() == 1, "{error}: {found}");
    }
}
