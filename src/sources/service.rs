//! What the fetcher needs to know of a web service.

use std::fmt;

use chrono::{NaiveDate, NaiveTime, TimeDelta};
use chrono_tz::Tz;
use url::Url;

use super::mapping::Mapping;
use super::memory::fingerprint;
use super::reading::{Fault, Reading};
use crate::model::calendar::local_date;
use crate::model::secret::Secret;
use crate::model::time::{Span, Time};

/// Europe's day-ahead auctions count their days in Central European Time.
pub const MARKET_ZONE: Tz = Tz::Europe__Brussels;

/// The `Debug` text of a service identifies its settings in the cache, so it holds them all and no secret.
pub trait Service: fmt::Debug + Send + Sync {
    fn name(&self) -> &'static str;

    /// Scheme and host.
    fn home(&self) -> &str;

    fn rhythm(&self) -> Rhythm;

    fn quota(&self) -> Option<Quota> {
        None
    }

    /// The user's mapping, for a service that has no parser of its own.
    fn mapping(&self) -> Option<&Mapping> {
        None
    }

    /// The replies of a PV service are added up, and those of a price service laid side by side.
    fn requests(&self, query: &Query) -> Vec<Request>;

    /// Reads the reply to request number `index`.
    fn read(&self, body: &str, index: usize, query: &Query) -> Result<Reading, Fault>;
}

#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub now: Time,
    /// The stretch for which data is wanted.
    pub span: Span,
    /// The home's zone.
    pub zone: Tz,
}

impl Query {
    /// For a service that gives a day at a time. A round stops at its first error, so today and tomorrow come first,
    /// and the oldest day last.
    pub fn market_days(&self) -> impl Iterator<Item = NaiveDate> + use<> {
        let (first, today) = (local_date(MARKET_ZONE, self.span.start), local_date(MARKET_ZONE, self.now));
        let past = std::iter::successors(today.pred_opt(), NaiveDate::pred_opt).take_while(move |day| *day >= first);
        [today, today + TimeDelta::days(1)].into_iter().chain(past)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rhythm {
    /// Tomorrow's prices come at about this time of day in the market's zone.
    DayAhead(NaiveTime),
    Every(TimeDelta),
}

impl Rhythm {
    pub fn day_ahead(hour: u32) -> Self {
        Self::DayAhead(NaiveTime::from_hms_opt(hour, 0, 0).unwrap_or_default())
    }
}

/// So many calls in each window. Windows count from midnight UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    pub calls: u32,
    pub window: TimeDelta,
}

impl Quota {
    /// Whether a few hasty retries would use up the whole day.
    pub fn is_scarce(self) -> bool {
        self.window / self.calls.clamp(1, 100_000) as i32 > TimeDelta::minutes(20)
    }
}

#[derive(Clone, Default)]
pub struct Request {
    /// Segments to append to the service's address. They are escaped.
    pub path: Vec<String>,
    pub query: Vec<(&'static str, String)>,
    pub bearer: Option<Secret>,
    /// JSON to POST.
    pub body: Option<String>,
    /// Secrets that travel in the address, to be kept out of messages.
    pub hidden: Vec<Secret>,
    /// What to ask instead if the reply has nothing for the present.
    pub otherwise: Option<Box<Request>>,
}

impl Request {
    pub fn to<S: Into<String>>(path: impl IntoIterator<Item = S>) -> Self {
        Self { path: path.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.query.push((name, value.to_string()));
        self
    }

    pub fn url(&self, base: &Url) -> Url {
        let mut url = base.clone();
        if let (false, Ok(mut segments)) = (self.path.is_empty(), url.path_segments_mut()) {
            segments.pop_if_empty().extend(&self.path);
        }
        if !self.query.is_empty() {
            url.query_pairs_mut().extend_pairs(&self.query);
        }
        url
    }
}

/// A configured address. It may hold a token, so only its host is ever shown.
#[derive(Clone, PartialEq, Eq)]
pub struct Address(pub Url);

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{:x}", self.0.host_str().unwrap_or_default(), fingerprint(self.0.as_str()))
    }
}
