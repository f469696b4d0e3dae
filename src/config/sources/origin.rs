//! Settings that price and PV sources share.

use std::sync::Arc;

use url::Url;

use crate::config::Secret;
use crate::config::section::Section;
use crate::sources::{Address, Origin, Service};

const MOST_FALLBACKS: usize = 4;

/// The kind of source. Where it cannot be told, the table's other keys cannot be judged either.
pub fn kind<T: Copy>(section: &Section, kinds: &[(&str, T)], example: &str) -> Option<T> {
    let kind = section.require("source", example).choice("source", kinds);
    if kind.is_none() {
        section.skip_unread();
    }
    kind
}

pub fn fallbacks<'a>(section: &Section<'a>) -> Vec<Section<'a>> {
    let fallbacks = section.sections("fallback");
    if fallbacks.len() > MOST_FALLBACKS {
        section.complain("fallback", format!("there are more than {MOST_FALLBACKS} fallbacks; remove some"));
    }
    fallbacks
}

pub fn address(section: &Section) -> Option<Address> {
    section.parse("url", |text: String| {
        let url = Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && url.has_host());
        url.map(Address).ok_or_else(|| "is not a web address; start it with http:// or https://".to_owned())
    })
}

/// `service` is none where one of its settings was wrong; `url` is still checked.
pub fn web(section: &Section, service: Option<impl Service + 'static>, secret: Option<Secret>) -> Option<Origin> {
    let address = address(section);
    Some(Origin::Web { service: Arc::new(service?), address, secret })
}

/// A code that becomes part of an address.
pub fn code(text: String) -> Result<String, String> {
    if text.len() <= 64 && text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_')) {
        Ok(text)
    } else {
        Err("is not a code; use only letters, digits and dashes".to_owned())
    }
}
