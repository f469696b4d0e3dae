//! Prices and PV forecasts from outside. A service builds requests and parses replies; the fetcher does the rest.

mod critical_peak;
mod feed;
mod fetcher;
mod http;
mod json;
mod memory;
mod reading;
mod records;
mod schedule;
mod service;
pub mod services;
mod shape;
mod supplier;

pub use critical_peak::{CriticalPeak, parse_critical_peak};
pub use feed::{Chain, Conversion, Feed, Feeds, Origin, Role};
pub use fetcher::{Fetcher, Health, Update};
pub use memory::{InMemory, Memory};
pub use reading::{Cause, Fault, LARGEST_ARRAY_KW, Reading, Unit};
pub use service::{Address, Service};
