//! What holds for every value of the configuration, however extreme.

use chrono::{Datelike, TimeDelta, Timelike};
use chrono_tz::Tz;
use proptest::prelude::*;

use super::Config;
use super::values::{parse_days, parse_duration, parse_time_of_day};
use crate::model::calendar::Days;
use crate::model::time::at;
use crate::text::extremes::{seeded, text};
use crate::text::moment;

const PUMP: &str =
    "[loads.pump]\nkind = 'interruptible'\npower_kw = 1\nrun = '1s'\ndevice = { type = 'tasmota', topic = 't' }";

#[test]
fn a_file_that_is_nested_deeply_is_refused() {
    for nested in ["[".repeat(100_000), "{a=".repeat(50_000), format!("{{{}a=1}}", "a.".repeat(100_000))] {
        assert!(Config::try_example(&format!("x = {nested}")).unwrap_err().contains("not valid TOML"));
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_length_of_time_is_refused_or_is_up_to_a_year(
        text in text(&["@", "@h", "@:@", "@s@ms", "@s@ns", "@.@s@.@ms", "@y @w @d @h @m @s", "@µs@µs"]),
    ) {
        prop_assert!(parse_duration(&text).is_none_or(|length| (TimeDelta::zero()..=TimeDelta::days(366)).contains(&length)));
    }

    #[test]
    fn a_time_of_day_is_refused_or_reads_back_the_same(text in text(&["@", "@:@", "@.@.@", "@pm", "@:@ am", "@:@:60"])) {
        if let Some(time) = parse_time_of_day(&text) {
            prop_assert_eq!((parse_time_of_day(&time.to_string()), time.nanosecond()), (Some(time), 0));
        }
    }

    #[test]
    fn days_are_refused_or_name_at_least_one(text in "((mon|Sun|friday|weekend|İ|9{0,20}|)(-|–|,| to |)){1,4}") {
        prop_assert_ne!(parse_days(&text), Some(Days::NONE));
    }

    #[test]
    fn a_date_is_refused_or_is_within_the_calendar(
        text in text(&["@", "@-@-@", "@-12-31T24:00-14:00", "@/@/@ @:@ pm", "1 may @ @.@ utc+@", "@-01-01T00:00:00Z"]),
    ) {
        if let Ok(moment) = moment::parse(&text, None) {
            prop_assert!((1989..=2100).contains(&moment.or_in(Tz::Pacific__Apia).year()));
        }
    }

    #[test]
    fn windows_are_refused_or_follow_each_other_round_the_clock(
        windows in prop::collection::vec(prop_oneof![text(&["'@-@'", "'@:@ to @pm'"]), "'1?[0-9]-1?[0-9]'"], 1..4),
    ) {
        let Ok(config) = Config::try_example(&format!("{PUMP}\nwindow = [{}]", windows.join(","))) else { return Ok(()) };
        let read = &config.loads[0].0.windows;
        let days = at("2026-03-28T00:00:00Z").date_naive().iter_days().take(3);
        let spans: Vec<_> = days.flat_map(|date| read.iter().map(move |window| window.on(Tz::Europe__Vienna, date))).collect();
        prop_assert!(read.len() >= windows.len() && spans.array_windows().all(|[one, next]| one.end <= next.start));
    }

    #[test]
    fn a_schedule_is_refused_or_comes_again(
        schedule in text(&["@ @ * * *", "@ @ @ @ @", "*/@ @-@ * * @/@", "@ 0 0 @-@/@ * *", "0 0 * @/@ @-@", "0 0 ?/@ * *"]),
    ) {
        if let Ok(config) = Config::try_example(&format!("[planner]\nschedule = '{schedule}'")) {
            let now = at("2026-03-29T00:30:00Z");
            prop_assert!(config.planning.nightly.next_after(Tz::Europe__Vienna, now) > Some(now));
        }
    }
}
