use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::model::time::at;

/// The times and prices of a file from Vienna.
fn read(text: &str) -> Result<Vec<(Time, Option<f64>)>, String> {
    let rows = || -> Result<Vec<_>, TableError> {
        let table = Table::parse(text.to_owned(), &[&["time"], &["price"]])?;
        let mut times = table.times(table.required(&["time"])?, Tz::Europe__Vienna, None);
        let prices = table.numbers(table.required(&["price"])?);
        table.rows().map(|row| row.and_then(|row| Ok((times.read(&row)?, prices.read(&row)?)))).collect()
    };
    rows().map_err(|error| error.to_string())
}

#[test]
fn a_file_reads_the_same_however_a_spreadsheet_saved_it() {
    for text in [
        "time,price\n2026-03-13T13:30:00Z,-0.25",
        "sep=;\nPrices; March\n\n Time ;PRICE (EUR/kWh);;\n;;;\n13.03.2026 14:30;-0,25;;\n\nTotal;-0,25",
        "price\ttime\n−0.25 €\t3/13/26 2:30 PM\n# the end",
        "\"Time\", \"Price\"\n\"13 Mar 2026, 14:30\",\"(0,25)\"\nTime,Price",
        "date|time|price\n2026/03/13|14:30|-2.5E-1",
        "time,note,price\n\"Friday, March 13th, 2026 14:30\",\"two\nlines\",-.25",
        "time,price\n46094.6041667,-0.25",
        "time,price\n1773408600000,-0.25",
        "time,price\n20260313T083000-0500,-0.25",
        "time,price\n2026-03-13 13:30:00.000 UTC,-0.25",
    ] {
        assert_eq!(read(text), Ok(vec![(at("2026-03-13T13:30:00Z"), Some(-0.25))]), "{text}");
    }
}

#[test]
fn the_repeated_autumn_hour_is_read_twice_in_either_direction() {
    let mut clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"];
    let mut expected: Vec<_> =
        (0..7).map(|half| at("2026-10-24T23:30:00Z") + chrono::TimeDelta::minutes(30 * half)).collect();
    for _ in 0..2 {
        let rows = read(&format!("time,price\n{}", clock.map(|time| format!("2026-10-25 {time},1\n")).concat()));
        assert_eq!(rows.unwrap().iter().map(|row| row.0).collect::<Vec<_>>(), expected);
        clock.reverse();
        expected.reverse();
    }
}

#[test]
fn a_later_row_settles_what_an_earlier_one_leaves_open() {
    let rows = read("time;price\n01/02/2026 01:00;1.234\n13/02/2026 01:00;0,5\n14/02/2026 01:00;unavailable").unwrap();
    assert_eq!((rows[0], rows[2].1), ((at("2026-02-01T00:00:00Z"), Some(1234.0)), None));
}

#[test]
fn what_cannot_be_told_is_refused_with_line_value_and_remedy() {
    for (text, error) in [
        ("time,price\n\n01/02/2026 10:00,1", "line 3: time \"01/02/2026 10:00\" could have the day or the month first"),
        ("time;price\n2026-02-01;1.234", "line 2: price \"1.234\" could be a fraction or a number of thousands"),
        ("time,price\n2026-02-01,0,25", "line 2: there are more cells than the header has names"),
        ("time,price\n2026-03-29 02:30,1", "line 2: time \"2026-03-29 02:30\" does not exist"),
        ("time,price\n9026-03-29 02:30,1", "line 2: time \"9026-03-29 02:30\" is not between 1990 and 2099"),
        ("time,price\n2026-02-01,inf", "line 2: price \"inf\" is not a number"),
        ("time,price,note\n2026-02-01,1,\"open\n2026-02-02,2,", "line 2: a quotation mark is never closed"),
        ("time,price,Price\n2026-02-01,1,2", "line 1: there are two columns named price"),
        ("2026-02-01,1", "no header names the columns time, price"),
    ] {
        let found = read(text).unwrap_err();
        assert!(found.starts_with(error), "{found}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::with_cases(1000) })]

    #[test]
    fn any_row_is_read_or_refused_by_its_line(row in "([0-9]{1,8}|[-/.:, T+;\"é]|mar|pm|z){0,14}") {
        if let Err(error) = read(&format!("time;price\n{row}")) {
            prop_assert!(error.starts_with("line 2: "), "{}", error);
        }
    }

    #[test]
    fn any_time_and_price_survive_a_german_spreadsheet(minutes in 0..2_000_000_i64, tenths in -99_999..99_999_i32) {
        let (time, price) = (at("2024-01-01T00:00:00Z") + chrono::TimeDelta::minutes(minutes), f64::from(tenths) / 1000.0);
        let written = time.with_timezone(&Tz::Europe__Vienna).format("%d.%m.%Y %H:%M %Z");
        let text = format!("Time;Price\n{written};{}", price.to_string().replace('.', ","));
        prop_assert_eq!(read(&text), Ok(vec![(time, Some(price))]));
    }
}
