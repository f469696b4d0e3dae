//! Lengths of time with units, such as `1h 30min`.

use std::time::Duration;

/// None for anything else, and for a length that no clock can hold.
pub fn parse(text: &str) -> Option<Duration> {
    // humantime panics where a carry overflows its sum, so it is given one term at a time.
    let mut rest = text;
    let mut sum = Duration::ZERO;
    loop {
        let unit = rest.find(char::is_alphabetic).unwrap_or(rest.len());
        let end = rest[unit..].find(|c: char| c.is_ascii_digit()).map_or(rest.len(), |offset| unit + offset);
        sum = sum.checked_add(humantime::parse_duration(&rest[..end]).ok()?)?;
        rest = &rest[end..];
        if rest.is_empty() {
            return Some(sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_are_added_until_their_sum_overflows() {
        assert_eq!(parse("1h 30min 500ms"), Some(Duration::from_millis(5_400_500)));
        for text in ["18446744073709551615s1000ms", "18446744073709551615.5s500ms", "", "h", "1h30"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
