//! Times as people say them.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::time::Time;

/// `1 h 30 min`, to the minute; in seconds below that.
pub fn duration(length: TimeDelta) -> String {
    let minutes = (length.num_seconds() + 30) / 60;
    match (minutes / 60, minutes % 60) {
        _ if length < TimeDelta::minutes(1) => format!("{} s", length.num_seconds()),
        (0, minutes) => format!("{minutes} min"),
        (hours, 0) => format!("{hours} h"),
        (hours, minutes) => format!("{hours} h {minutes} min"),
    }
}

/// `07:00`, with the weekday when it is not within the coming or the last eighteen hours.
pub fn clock(zone: Tz, time: Time, now: Time) -> String {
    let near = (time - now).abs() < TimeDelta::hours(18);
    time.with_timezone(&zone).format(if near { "%H:%M" } else { "%a %H:%M" }).to_string()
}
