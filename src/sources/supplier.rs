//! One configured source at work: its turn, its call, and what is stored of the outcome.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::feed::{Feed, Origin, Role};
use super::http::{self, Harvest, LARGEST_REPLY};
use super::reading::{Cause, Fault, Reading, Sample, Unit, stamp};
use super::records::Records;
use super::schedule::{self, LONGEST_HOLD, Pace, State};
use super::service::{MARKET_ZONE, Query, Quota};
use super::shape;
use crate::homeassistant::api::Server;
use crate::model::calendar::{local_date, midnight};
use crate::model::series::Series;
use crate::model::time::{Span, Time};
use crate::text;

/// How far back prices are asked for after an outage.
const LONGEST_CATCH_UP: TimeDelta = TimeDelta::days(14);
/// Data is kept up to the end of the day after tomorrow.
const DAYS_KEPT_AHEAD: TimeDelta = TimeDelta::days(3);
/// A month of quarter-hours fits the limits of one round with every service.
const PAST_PER_ROUND: TimeDelta = TimeDelta::days(31);

pub struct Supplier {
    pub feed: Feed,
    pub role: Role,
    /// 0 for the first source, 1 for its first fallback.
    pub rank: usize,
    key: String,
    zone: Tz,
    homeassistant: Option<Server>,
    pace: Option<Pace>,
    urgent: bool,
    /// Whether this process has called yet. A start retries at once, since a setting may have been mended.
    has_called: bool,
    /// The calls that were counted for the round under way.
    under_way: Option<u32>,
    seen_success: Option<Time>,
}

impl Supplier {
    pub fn new(feed: Feed, role: Role, rank: usize, zone: Tz, homeassistant: Option<Server>, seed: u64) -> Self {
        let scarce = feed.origin.quota().is_some_and(Quota::is_scarce);
        let pace = feed.origin.rhythm().map(|rhythm| Pace { rhythm, scarce, seed });
        let key = feed.origin.key();
        Self {
            feed,
            role,
            rank,
            key,
            zone,
            homeassistant,
            pace,
            urgent: false,
            has_called: false,
            under_way: None,
            seen_success: None,
        }
    }

    pub fn state(&self, records: &Records, now: Time) -> State {
        records.state(&self.key, now).with_key(self.feed.origin.key_mark())
    }

    /// In the home's figures.
    pub fn data(&self, records: &Records, now: Time) -> Series<Sample> {
        // What a wrong clock stored for the far future is of no use.
        let data = shape::clip(&records.data(&self.key), Span::new(Time::UNIX_EPOCH, self.kept(now).end));
        data.map(|sample| sample.map(|value| self.feed.conversion.apply(value)))
    }

    pub fn topics(&self) -> &[String] {
        self.feed.origin.topics()
    }

    /// Whether another process has stored a reply since `note_seen`.
    pub fn has_news(&self, records: &Records, now: Time) -> bool {
        self.state(records, now).last_success != self.seen_success
    }

    pub fn note_seen(&mut self, records: &Records, now: Time) {
        self.seen_success = self.state(records, now).last_success;
    }

    /// Whether the call under way will answer for `other` too, which has the same settings.
    pub fn is_calling_for(&self, other: &Self) -> bool {
        self.under_way.is_some() && self.key == other.key
    }

    /// A source that may not be asked at this moment keeps its rhythm.
    pub fn hurry(&mut self, records: &Records, now: Time) {
        self.urgent = self.pace.is_some_and(|pace| pace.due(&self.state(records, now), true, now) <= now);
    }

    pub fn due(&self, records: &Records, now: Time) -> Option<Time> {
        let pace = self.pace?;
        let state = self.state(records, now);
        if !matches!(self.feed.origin, Origin::Web { .. }) && !self.has_called {
            return Some(now);
        }
        let unsatisfied = state.failures > 0 || state.misses > 0;
        let due = pace.due(&state, self.urgent || (unsatisfied && !self.has_called), now);
        Some(self.quota_refill(records, &self.query(&state, now), now).map_or(due, |refill| due.max(refill)))
    }

    /// None while a source that has been well is being asked.
    pub fn falls_short(&self, records: &Records, now: Time) -> Option<Time> {
        let state = self.state(records, now);
        (self.under_way.is_none() || state.error.is_some())
            .then(|| schedule::falls_short(self.feed.origin.rhythm(), self.role == Role::Pv, &state, now))
    }

    /// Why a source that has no data is not being asked.
    pub fn quota_note(&self, records: &Records, now: Time) -> Option<String> {
        let state = self.state(records, now);
        let refill = self.quota_refill(records, &self.query(&state, now), now).filter(|_| state.until <= Some(now))?;
        self.under_way.is_none().then(|| used_up_until(refill))
    }

    /// Records the try as failed and counts its calls first, so that a crash in mid-call forgets neither.
    pub fn begin(&mut self, records: &mut Records, now: Time) -> Option<impl Future<Output = Harvest> + use<>> {
        let mut state = self.state(records, now);
        let query = self.query(&state, now);
        let calls = self.calls(&query);
        state.last_try = Some(now);
        state.owed_since.get_or_insert(now);
        state.failures = state.failures.saturating_add(1);
        state.costly_failures = state.costly_failures.saturating_add(1);
        (self.urgent, self.has_called) = (false, true);
        let counted = self.count(records, now, |used, _| used.saturating_add(calls));
        let allowed = counted || !self.pace.is_some_and(|pace| pace.scarce);
        if !allowed {
            self.count(records, now, |used, _| used.saturating_sub(calls));
            state.error = Some("the count of calls cannot be stored, so none is made; check state_dir".to_owned());
        }
        records.put_state(&self.key, &state);
        self.under_way = allowed.then_some(calls);
        allowed.then(|| call(self.feed.origin.clone(), self.homeassistant.clone(), query))
    }

    pub fn finish(&mut self, records: &mut Records, harvest: &Harvest, now: Time) {
        let calls = self.under_way.take().unwrap_or(0);
        let mut state = self.absorb(records, harvest, now);
        match harvest.fault.as_ref().map(|fault| fault.cause) {
            Some(Cause::Unreached) if harvest.readings.is_empty() => {
                state.costly_failures = state.costly_failures.saturating_sub(1);
                self.count(records, now, |used, _| used.saturating_sub(calls));
            }
            Some(Cause::Spent) => {
                state.costly_failures = 0;
                self.count(records, now, |_, quota| quota.calls);
            }
            _ => {}
        }
        // The pause counts from the end of a slow call.
        state.last_try = Some(now);
        records.put_state(&self.key, &state);
    }

    /// The prices of `span` in the home's figures, from its end back to where the source has no more, and the fault
    /// that ended them. The calls count against the quota, and nothing else is stored.
    pub async fn past(&self, records: &mut Records, span: Span, now: Time) -> (Series<Sample>, Option<Fault>) {
        let (mut prices, mut end) = (Series::default(), span.end);
        while end > span.start {
            let part = Span::new(span.start.max(end - PAST_PER_ROUND), end);
            let query = Query { now: end - TimeDelta::seconds(1), span: part, zone: self.zone };
            if let Some(refill) = self.quota_refill(records, &query, now) {
                return (prices, Some(Fault::new(Cause::Spent, used_up_until(refill))));
            }
            self.count(records, now, |used, _| used.saturating_add(self.calls(&query)));
            let harvest = call(self.feed.origin.clone(), self.homeassistant.clone(), query).await;
            let gathered = self.feed.conversion.gather(&harvest);
            let found = gathered.as_ref().map(|series| shape::clip(series, part)).unwrap_or_default();
            prices.merge(&found.map(|sample| sample.map(|value| self.feed.conversion.apply(value))));
            let fault = gathered.err().or(harvest.fault);
            if fault.is_some() || found.is_empty() {
                return (prices, fault);
            }
            end = part.start;
        }
        (prices, None)
    }

    pub fn hear(&self, records: &mut Records, payload: &[u8], now: Time) {
        let Origin::Mqtt { mapping, .. } = &self.feed.origin else { return };
        let reading = match payload.len() as u64 {
            // An empty message clears a retained topic.
            0 => return,
            1..=LARGEST_REPLY => mapping.read(&text::decode(payload)),
            _ => Err(http::too_large()),
        };
        let state = self.absorb(records, &reading.into(), now);
        records.put_state(&self.key, &state);
    }

    /// Stores whatever is good in `harvest`, and gives the state that follows.
    fn absorb(&self, records: &mut Records, harvest: &Harvest, now: Time) -> State {
        for remark in harvest.readings.iter().filter_map(Reading::remark) {
            tracing::warn!("{} from {}: {remark}", self.role, self.feed.origin.name());
        }
        let gathered = self.feed.conversion.gather(harvest);
        let before = self.state(records, now);
        let mut state = before.clone();
        let fresh = gathered.as_ref().map(|series| shape::clip(series, self.kept(now))).unwrap_or_default();
        let data = self.store(records, &fresh, now);
        let unbroken_from = |start| data.gaps(Span::new(start, Time::MAX_UTC)).next().map_or(start, |gap| gap.start);
        let until = unbroken_from(first_known(&data, now));
        state.until = Some(until).filter(|until| *until > now).or(data.end().filter(|end| *end <= now));
        state.owed_since = state.owed_since.map(|since| unbroken_from(since.max(now - LONGEST_CATCH_UP)));
        if !fresh.is_empty() {
            state.last_success = Some(now);
        }
        let fault = gathered.err().or_else(|| harvest.fault.clone()).or_else(|| (until <= now).then(|| stale(&data)));
        state.hold = fault.as_ref().and_then(|fault| fault.retry_at).map(|time| time.min(now + LONGEST_HOLD));
        state.error = fault.map(|fault| fault.text);
        if state.error.is_none() {
            let late = self.pace.is_some_and(|pace| pace.is_late(until, now));
            state.misses = if late { state.misses.saturating_add(1) } else { 0 };
            (state.failures, state.costly_failures) = (0, 0);
        }
        self.log(&before, &state);
        state
    }

    fn store(&self, records: &mut Records, fresh: &Series<Sample>, now: Time) -> Series<Sample> {
        let mut data = records.data(&self.key);
        if !fresh.is_empty() {
            data.merge(fresh);
            data = shape::clip(&data, self.kept(now));
            records.put_data(&self.key, &data);
        }
        data
    }

    fn log(&self, before: &State, after: &State) {
        let (role, name) = (self.role, self.feed.origin.name());
        match (&after.error, after.until) {
            (Some(error), _) if after.error != before.error => tracing::warn!("{role} from {name}: {error}"),
            (None, Some(until)) if after.until != before.until || before.error.is_some() => {
                tracing::info!("{role} from {name}: known until {}", stamp(until));
            }
            _ => {}
        }
    }

    /// Whole days, so that what is stored does not change with every look at an unchanged source.
    fn kept(&self, now: Time) -> Span {
        let today = local_date(self.zone, now);
        Span::new(midnight(self.zone, today - self.role.history()), midnight(self.zone, today + DAYS_KEPT_AHEAD))
    }

    fn query(&self, state: &State, now: Time) -> Query {
        let owed = state.owed_since.filter(|_| self.role != Role::Pv).unwrap_or(now).clamp(now - LONGEST_CATCH_UP, now);
        let end_of_tomorrow = |zone| midnight(zone, local_date(zone, now) + TimeDelta::days(2));
        let end = end_of_tomorrow(self.zone).max(end_of_tomorrow(MARKET_ZONE));
        Query { now, span: Span::new(midnight(self.zone, local_date(self.zone, owed)), end), zone: self.zone }
    }

    fn calls(&self, query: &Query) -> u32 {
        let Origin::Web { service, .. } = &self.feed.origin else { return 0 };
        service.requests(query).len().try_into().unwrap_or(u32::MAX)
    }

    fn quota_refill(&self, records: &Records, query: &Query, now: Time) -> Option<Time> {
        let quota = self.feed.origin.quota()?;
        let usage = records.usage(self.feed.origin.name()).as_of(quota, now);
        usage.blocks_until(quota, self.calls(query))
    }

    /// Changes the service's count of calls, and tells whether that was stored.
    fn count(&self, records: &mut Records, now: Time, change: impl FnOnce(u32, Quota) -> u32) -> bool {
        let Some(quota) = self.feed.origin.quota() else { return true };
        let mut usage = records.usage(self.feed.origin.name()).as_of(quota, now);
        usage.calls = change(usage.calls, quota);
        records.put_usage(self.feed.origin.name(), usage)
    }
}

async fn call(origin: Origin, homeassistant: Option<Server>, query: Query) -> Harvest {
    match origin {
        Origin::Web { service, address, .. } => http::fetch(service.as_ref(), address.as_ref(), &query).await,
        Origin::HomeAssistant(source) => source.fetch(homeassistant.as_ref(), &query).await,
        Origin::Mqtt { .. } => Harvest::default(),
        Origin::File(sheet) => {
            let reading = tokio::task::spawn_blocking(move || sheet.read()).await;
            reading.unwrap_or_else(|_| Err(Fault::malformed("reading the file failed"))).into()
        }
        Origin::Daily(day) => {
            let span = Span::new(query.span.start, query.span.end + TimeDelta::days(2));
            Ok(Reading { series: shape::repeat_daily(&day, query.zone, span), ..Reading::empty(Unit::Kw) }).into()
        }
    }
}

/// Now, or the start of data that begins within the hour, as a forecast may.
fn first_known(data: &Series<Sample>, now: Time) -> Time {
    data.over(Span::starting(now, TimeDelta::hours(1))).first().map_or(now, |point| point.start.max(now))
}

fn used_up_until(refill: Time) -> String {
    format!("the allowance of calls is used up until {}", stamp(refill))
}

fn stale(data: &Series<Sample>) -> Fault {
    Fault::malformed(match data.points().first().zip(data.end()) {
        Some((first, end)) => format!("nothing for the present, only from {} to {}", stamp(first.start), stamp(end)),
        None => "nothing for the present; check the source's settings and this machine's clock".to_owned(),
    })
}
