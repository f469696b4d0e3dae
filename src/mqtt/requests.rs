//! The topics `<prefix>/…/set`, which carry requests.

use crate::config::home::Home;
use crate::control::Request;
use crate::model::time::Time;
use crate::mqtt::Message;
use crate::requests::{for_home, for_load};
use crate::text::decode;

pub fn filters(prefix: &str) -> Vec<String> {
    vec![format!("{prefix}/+/set"), format!("{prefix}/+/+/set")]
}

/// None for a message that is no request.
pub fn read(message: &Message, prefix: &str, home: &Home, now: Time) -> Option<Result<Request, String>> {
    let path = message.topic.strip_prefix(prefix)?.strip_prefix('/')?.strip_suffix("/set")?;
    let request = match path.split_once('/') {
        // An empty message is how a retained one is cleared.
        _ if message.payload.is_empty() => return None,
        Some((load, verb)) => for_load(verb, &message.payload)?.map(|request| Request::Load(load.into(), request)),
        None => for_home(path, &message.payload, home, now)?,
    };
    // A critical peak names its own times, so its age does no harm.
    let dated = matches!(request, Ok(Request::CriticalPeak(_))) && decode(&message.payload).contains("\"start\"");
    Some(if message.retained && !dated {
        Err("it is retained, and so of unknown age; send it without retain".to_owned())
    } else {
        request
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::control::LoadRequest;
    use crate::model::time::at;

    fn heard(message: &Message) -> Option<Result<Request, String>> {
        read(message, "wattwhen", &Config::example("").home, at("2026-06-01T10:00:00Z"))
    }

    #[test]
    fn the_topic_names_the_load_and_the_verb() {
        let fast_charge = Request::Load("car".into(), LoadRequest::FastCharge(None));
        assert_eq!(heard(&Message::new("wattwhen/car/fast_charge/set", "ON")), Some(Ok(fast_charge)));
        assert_eq!(heard(&Message::new("wattwhen/replan/set", "PRESS")), Some(Ok(Request::Replan)));
        assert_eq!(heard(&Message::new("wattwhen/car/dance/set", "ON")), None);
    }

    #[test]
    fn a_stale_retained_request_is_ignored() {
        let refusal = heard(&Message::retained("wattwhen/car/fast_charge/set", "ON")).unwrap().unwrap_err();
        assert!(refusal.contains("retained"), "{refusal}");
        assert_eq!(heard(&Message::new("wattwhen/replan/set", "")), None);
    }
}
