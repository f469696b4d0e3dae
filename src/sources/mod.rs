//! Prices and PV forecasts from outside. A service builds requests and parses replies; the fetcher does the rest.

mod critical_peak;
mod feed;
mod fetcher;
pub mod homeassistant;
mod http;
mod json;
mod mapping;
mod measure;
mod memory;
mod reading;
mod records;
mod schedule;
mod service;
pub mod services;
mod shape;
mod sheet;
mod supplier;
#[cfg(test)]
mod tests;

pub use critical_peak::parse_critical_peak;
pub use feed::{Chain, Conversion, Feed, Feeds, Origin, Role};
pub use fetcher::{Fetcher, Health, Update};
pub use http::saved_reply;
pub use mapping::{MappedUrl, Mapping, PRESETS};
pub use measure::Measure;
pub use memory::{InMemory, Memory, fingerprint};
pub use reading::{Cause, Fault, LARGEST_ARRAY_KW, Reading, stamp};
pub use service::{Address, MARKET_ZONE, Service};
pub use sheet::Sheet;
