//! When the grid meter last reported. Only a template tells of a report that changes nothing, and only since 2024.4.

use std::time::Duration;

use serde_json::{Value, json};

/// A subscription to the time now, and to when these entities last reported and last changed.
pub fn subscription(entities: &[&str], version: &str) -> Option<Value> {
    let release: Vec<u32> = version.split('.').take(2).map_while(|part| part.parse().ok()).collect();
    let times = |field| format!("expand({entities:?}) | map(attribute='{field}') | map('as_timestamp') | list");
    let template = format!("{{{{ [[now().timestamp()], {}, {}] }}}}", times("last_reported"), times("last_updated"));
    (!entities.is_empty() && release >= vec![2024, 4]).then(|| json!({"type": "render_template", "template": template}))
}

/// How long ago the last report was, if it changed nothing.
pub fn age_of_unchanged(times: &Value) -> Option<Duration> {
    let latest = |index: usize| times[index].as_array()?.iter().filter_map(Value::as_f64).reduce(f64::max);
    let (now, reported, changed) = (latest(0)?, latest(1)?, latest(2)?);
    Duration::try_from_secs_f64((now - reported).max(0.0)).ok().filter(|_| reported > changed + 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_release_that_knows_reports_is_asked_and_only_a_report_without_change_counts() {
        let asks = |version| subscription(&["sensor.grid"], version).is_some();
        assert_eq!(["2024.3.3", "2024.10.0b1", "2026.12.2", ""].map(asks), [false, true, true, false]);
        let age = |reported, changed| age_of_unchanged(&json!([[100.0], [reported, 5.0], [changed]]));
        assert_eq!([age(90.0, 10.0), age(90.0, 90.0)], [Some(Duration::from_secs(10)), None]);
    }
}
