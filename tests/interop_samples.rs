//! Every captured response in `data/samples`, read by the built program.

use std::collections::BTreeSet;
use std::error::Error;
use std::path::PathBuf;
use std::process::{Command, Output};

use chrono::DateTime;
use serde_json::Value;

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

/// File, area and `summary`. The figures come from a separate reading of the files, not from this program.
const READ: &[(&str, &str, &str)] = &[
    ("awattar/AT_dst_autumn_2025-10-26.json", "AT", "24 EUR/kWh 2025-10-25T22:00:00Z 2025-10-26T22:00:00Z 24.0131"),
    ("awattar/AT_dst_spring_2026-03-29.json", "AT", "24 EUR/kWh 2026-03-28T23:00:00Z 2026-03-29T23:00:00Z 23.3327"),
    ("awattar/AT_negative_2026-05-01.json", "AT", "24 EUR/kWh 2026-04-30T22:00:00Z 2026-05-01T22:00:00Z -2.8623"),
    ("awattar/DE_partial_day_2025-08-02.json", "DE", "17 EUR/kWh 2025-08-02T05:00:00Z 2025-08-02T22:00:00Z 10.1950"),
    // The file lists each record twice.
    (
        "energi-data-service/elspotprices_records_only_2024-08-26.json",
        "SE3",
        "2 DKK/kWh 2024-08-26T20:00:00Z 2024-08-26T22:00:00Z -0.0142",
    ),
    ("energy-charts/15min_with_null_trimmed.json", "", "3 EUR/kWh 2026-11-23T23:00:00Z 2026-11-23T23:45:00Z 0.3155"),
    ("energy-charts/DE-LU_hourly_2024-12-10.json", "", "48 EUR/kWh 2024-12-09T23:00:00Z 2024-12-11T23:00:00Z 290.5411"),
    (
        "entsoe/BE_A03_trailing_points_omitted_2024-10-06.xml",
        "BE",
        "216 EUR/kWh 2024-10-05T22:00:00Z 2024-10-08T22:00:00Z 667.7336",
    ),
    (
        "entsoe/DE-LU_tomorrow_only_sequence2_2025-02-25.xml",
        "DE-LU",
        "24 EUR/kWh 2025-02-24T23:00:00Z 2025-02-25T23:00:00Z 45.3382",
    ),
    (
        "entsoe/ES_switch_to_15min_2025-10-01.xml",
        "ES",
        "240 EUR/kWh 2025-09-28T22:00:00Z 2025-10-02T22:00:00Z 695.5386",
    ),
    ("entsoe/NO1_dst_25h_2022-10-30.xml", "NO1", "25 EUR/kWh 2022-10-29T22:00:00Z 2022-10-30T23:00:00Z 39.6837"),
    (
        "forecast-solar/personal_30min_4days_2024-04-27.json",
        "",
        "127 kW 2024-04-27T04:18:15Z 2024-04-30T19:06:12Z 1651.9490",
    ),
    (
        "forecast-solar/public_time_seconds_2026-03-18.json",
        "",
        "27 kW 2026-03-18T05:25:08Z 2026-03-19T17:29:16Z 1084.1990",
    ),
    (
        "nordpool/dayahead_15min_NO1-NO5_NOK_2025-10-17.json",
        "NO2",
        "96 NOK/kWh 2025-10-16T22:00:00Z 2025-10-17T22:00:00Z 978.8403",
    ),
    (
        "nordpool/dayahead_N2EX_negative_2025-05-31.json",
        "UK",
        "24 GBP/kWh 2025-05-30T22:00:00Z 2025-05-31T22:00:00Z 16.1071",
    ),
    (
        "nordpool/dayahead_hourly_SE3_2024-11-05.json",
        "SE3",
        "24 EUR/kWh 2024-11-04T23:00:00Z 2024-11-05T23:00:00Z 26.9976",
    ),
    (
        "nordpool/indices_15min_FI_2025-05-07.json",
        "FI",
        "96 EUR/kWh 2025-05-06T22:00:00Z 2025-05-07T22:00:00Z 102.7441",
    ),
    (
        "octopus/agile_import_negative_2026-08-05.json",
        "",
        "145 GBP/kWh 2026-08-02T16:00:00Z 2026-08-05T16:30:00Z 1023.5973",
    ),
    ("octopus/variable_tariff_open_ended.json", "", "5 GBP/kWh 2017-01-11T10:00:00Z 2021-11-01T00:00:00Z 25566.6946"),
    (
        "open-meteo/hourly_tilted_GMT_2026-05-13.json",
        "",
        "168 W/m2 2026-05-12T23:00:00Z 2026-05-19T23:00:00Z 2680225.7000",
    ),
    ("solcast/forecasts_2026-03-18.json", "", "97 kW 2026-03-18T10:00:00Z 2026-03-20T10:30:00Z 4428.8886"),
    ("solcast/forecasts_winter_2024-12-26.json", "", "97 kW 2024-12-26T17:00:00Z 2024-12-28T17:30:00Z 92.9821"),
    (
        "tibber/hourly_tomorrow_empty_2024-10-31.json",
        "",
        "24 currency/kWh 2024-10-30T23:00:00Z 2024-10-31T23:00:00Z 77.6833",
    ),
    (
        "tibber/quarter_hourly_2025-09-19.json",
        "",
        "192 currency/kWh 2025-09-18T22:00:00Z 2025-09-20T22:00:00Z 1230.9223",
    ),
];

const NOT_PUBLISHED: &[&str] = &["entsoe/acknowledgement_no_data_http200.xml", "nordpool/indices_not_published.json"];

/// File, area, exit status and cause.
const REFUSED: &[(&str, &str, i32, &str)] = &[
    ("forecast-solar/error_rate_limit_http429.json", "", 1, "Rate limit"),
    ("tibber/error_invalid_token_http400.json", "", 1, "invalid token"),
    ("tibber/no_subscription.json", "", 1, "subscription"),
    ("octopus/product_list_with_agile_outgoing.json", "", 2, "list of products"),
    ("open-meteo/hourly_local_time_2026-03-02.json", "", 2, "no global_tilted_irradiance"),
    ("open-meteo/minutely15_instant_local_time_2025-02-24.json", "", 2, "no global_tilted_irradiance"),
    ("nordpool/dayahead_hourly_SE3_2024-11-05.json", "FI", 2, "not for the area FI"),
    ("entsoe/NO1_dst_25h_2022-10-30.xml", "NO2", 2, "not for the area NO2"),
];

fn samples() -> Fallible<PathBuf> {
    Ok(PathBuf::from(std::env::var_os("WATTWHEN_SHARED").ok_or("WATTWHEN_SHARED is not set")?).join("data/samples"))
}

fn inspect(file: &str, area: &str) -> Fallible<Output> {
    let source = file.split('/').next().unwrap_or_default();
    let mut command = Command::new(env!("CARGO_BIN_EXE_wattwhen"));
    command.args(["inspect", "--json", "--source", source]).arg(samples()?.join(file));
    if !area.is_empty() {
        command.args(["--area", area]);
    }
    Ok(command.env("TZ", "Pacific/Chatham").env("LC_ALL", "de_DE.UTF-8").output()?)
}

/// Count, unit, first start, last end, and the sum of rank × value × hours, which any shift or swap changes.
fn summary(output: &Output) -> Fallible<String> {
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let points = report["points"].as_array().ok_or("no list of points")?;
    let (Some(first), Some(last)) = (points.first(), points.last()) else { return Ok("nothing".to_owned()) };
    let mut sum = 0.0;
    for (rank, point) in (1..).zip(points) {
        let time = |key| DateTime::parse_from_rfc3339(&text(&point[key]));
        let hours = (time("end")? - time("start")?).as_seconds_f64() / 3600.0;
        sum += f64::from(rank) * point["value"].as_f64().ok_or("no value")? * hours;
    }
    Ok(format!("{} {} {} {} {sum:.4}", points.len(), text(&report["unit"]), text(&first["start"]), text(&last["end"])))
}

#[test]
#[ignore = "needs the captured responses; run scripts/interop"]
fn real_responses_give_the_right_values() -> Fallible {
    for (file, area, expected) in READ.iter().copied().chain(NOT_PUBLISHED.iter().map(|file| (*file, "", "nothing"))) {
        let output = inspect(file, area)?;
        assert!(output.status.success(), "{file}: {output:?}");
        let found = summary(&output)?;
        // The last decimal of the sum may be rounded either way.
        let close =
            |a: &str, b: &str| a.parse::<f64>().is_ok_and(|a| b.parse::<f64>().is_ok_and(|b| (a - b).abs() < 1.5e-4));
        let agrees = found.split(' ').zip(expected.split(' ')).all(|(a, b)| a == b || close(a, b));
        assert!(agrees, "{file}: {found}, not {expected}");
    }
    Ok(())
}

#[test]
#[ignore = "needs the captured responses; run scripts/interop"]
fn real_errors_are_refused_with_their_cause() -> Fallible {
    for (file, area, status, cause) in REFUSED {
        let output = inspect(file, area)?;
        assert_eq!(output.status.code(), Some(*status), "{file}");
        assert!(output.stdout.is_empty() && String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
    Ok(())
}

#[test]
#[ignore = "needs the captured responses; run scripts/interop"]
fn real_responses_all_have_an_expectation() -> Fallible {
    let listed = READ.iter().map(|case| case.0).chain(REFUSED.iter().map(|case| case.0));
    let folder = samples()?;
    let listed: BTreeSet<_> = listed.chain(NOT_PUBLISHED.iter().copied()).map(|file| folder.join(file)).collect();
    let services = folder.read_dir()?.flatten().filter_map(|entry| entry.path().read_dir().ok());
    assert_eq!(services.flatten().flatten().map(|file| file.path()).collect::<BTreeSet<_>>(), listed);
    Ok(())
}
