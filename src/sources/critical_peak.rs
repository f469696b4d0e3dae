//! Critical-peak events, as sent to `<prefix>/critical_peak/set`.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde_json::Value;

use super::json;
use crate::model::critical_peak::CriticalPeak;
use crate::model::currency::highest_price;
use crate::model::series::Point;
use crate::model::time::{Span, Time};
use crate::model::units::Price;
use crate::text::{self, moment};

const LARGEST_MESSAGE: usize = 4096;
const LONGEST_EVENT: TimeDelta = TimeDelta::days(2);
const LONGEST_NOTICE: TimeDelta = TimeDelta::days(31);
const EXAMPLE: &str = r#"send {"start": "2026-07-01T16:00", "end": "2026-07-01T20:00", "price": 1.2} or OFF"#;

/// Times with no offset are local. With no `start` the event begins now.
pub fn parse_critical_peak(payload: &[u8], now: Time, zone: Tz, currency: &str) -> Result<CriticalPeak, String> {
    if payload.len() > LARGEST_MESSAGE {
        return Err(format!("the message is larger than the limit of {LARGEST_MESSAGE} bytes"));
    }
    let text = text::decode(payload);
    if ["off", "cancel"].iter().any(|word| text.trim().trim_matches('"').eq_ignore_ascii_case(word)) {
        return Ok(CriticalPeak::Cancel);
    }
    let Ok(Value::Object(fields)) = serde_json::from_str(&text) else {
        return Err(format!("\"{}\" is not an event; {EXAMPLE}", text::excerpt(&text)));
    };
    if let Some(key) = fields.keys().find(|key| !["start", "end", "price"].contains(&key.as_str())) {
        return Err(format!("unknown key {}; {EXAMPLE}", text::excerpt(key)));
    }
    let field = |key: &str| fields.get(key).map(json::plain).ok_or_else(|| format!("{key} is missing; {EXAMPLE}"));
    let time = |key: &str| {
        let written = field(key)?;
        let moment = moment::parse(&written, None).map_err(|_| format!("{key} is not a time; {EXAMPLE}"))?;
        Ok::<_, String>(moment.or_in(zone))
    };
    let span = Span::new(if fields.contains_key("start") { time("start")? } else { now }, time("end")?);
    let price = field("price")?.trim().parse().ok().filter(|price: &f64| price.abs() <= highest_price(currency).0);
    let price = price.ok_or_else(|| format!("price is not plausible; give whole {currency} per kWh, such as 1.2"))?;
    check_times(span, now)?;
    Ok(CriticalPeak::Announce(Point::new(span, Price(price))))
}

fn check_times(span: Span, now: Time) -> Result<(), &'static str> {
    match span {
        _ if span.end <= now => Err("the event is over already; check its date"),
        _ if span.end <= span.start => Err("end is not after start; check both"),
        _ if span.length() > LONGEST_EVENT => Err("the event lasts more than two days; check its dates"),
        _ if span.start > now + LONGEST_NOTICE => Err("the event is more than 31 days away; send it nearer the time"),
        _ => Ok(()),
    }
}
