//! Readings to energy and money, in rows of a quarter-hour.

mod battery;
mod book;
mod counter;
mod loads;
mod meters;
mod render;
mod report;
mod row;
mod tally;
#[cfg(test)]
mod tests;
mod totals;

use chrono::{DateTime, TimeDelta};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::model::calendar::{local_date, midnight};
use crate::model::device::{Metering, Reading, Subject};
use crate::model::load::Battery;
use crate::model::tariff::{CapacityTariff, Quote};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};
use battery::HeardCharge;
use book::Book;
use meters::{Flow, Meter};
pub use report::{Grouping, LedgerReport, ReportBuilder};
pub use row::{OwnLogic, Row};
use row::{SLOT, energy};
pub use tally::Tallies;
use totals::Sums;
pub use totals::Totals;

/// From 2000 to 2200. A clock outside this has not been set.
pub const ALL_TIME: Span = Span { start: unix_time(946_684_800), end: unix_time(7_258_118_400) };

/// A counter that is silent for longer has its rise marked as spread.
const LONGEST_COUNTER_GAP: TimeDelta = TimeDelta::minutes(20);
const LONGEST_SPREAD: TimeDelta = TimeDelta::days(366);
/// The ledger's time stands still through a step back of up to this.
const SMALL_STEP_BACK: TimeDelta = TimeDelta::seconds(5);
const HIGHEST_COUNTER: Kwh = Kwh(1e9);

const fn unix_time(seconds: i64) -> Time {
    match DateTime::from_timestamp(seconds, 0) {
        Some(time) => time,
        None => DateTime::UNIX_EPOCH,
    }
}

/// The import and export price of a span.
pub type Prices<'a> = &'a dyn Fn(Span) -> (Quote, Quote);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LedgerSettings {
    pub zone: Tz,
    pub metering: Metering,
    /// The home has PV, with or without a meter on it.
    pub has_pv: bool,
    /// More than any of the meters can really see.
    pub max_power: Kw,
    /// How long a power reading holds.
    pub power_expiry: TimeDelta,
    pub capacity: Option<CapacityTariff>,
    pub battery: Option<Battery>,
}

/// To be stored in the same transaction as the rows from [`Ledger::take_changed`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LedgerState {
    /// The latest time given.
    clock: Option<Time>,
    /// The latest time at which rows could be written.
    good_clock: Option<Time>,
    closed_until: Option<Time>,
    meters: [Meter; 4],
    loads_remainder_wh: f64,
    battery_charge: Option<HeardCharge>,
    /// Rows before this are only in the store, and never change again.
    retired_until: Option<Time>,
    retired: Sums,
    /// The start of the last billing period with retired rows, and their peak.
    retired_peak: Option<(Time, Kw)>,
    /// Lifetime import, export and PV before false energy was last taken back.
    highest: [Kwh; 3],
    tallies: Tallies,
}

impl LedgerState {
    /// The stored rows that [`Ledger::new`] needs with this state.
    pub fn rows_needed(&self) -> Span {
        Span::new(self.retired_until.unwrap_or(ALL_TIME.start), ALL_TIME.end)
    }
}

#[derive(Clone, Debug)]
pub struct Ledger {
    settings: LedgerSettings,
    state: LedgerState,
    book: Book,
}

impl Ledger {
    pub fn new(settings: LedgerSettings, state: LedgerState, rows: Vec<Row>) -> Self {
        let needed = state.rows_needed();
        let rows = rows.into_iter().filter(|row| needed.contains(row.start)).map(|mut row| {
            // A row that an older release opened ahead of time has yet to happen, and so is measured like a new one.
            if state.good_clock.is_some_and(|latest| row.start > latest) {
                row.own_logic.get_or_insert_default();
            }
            row
        });
        let book = Book::new(rows, settings.has_pv);
        let mut ledger = Self { settings, state, book };
        ledger.state.tallies.resume();
        ledger.reconfigure(settings);
        ledger
    }

    pub fn reconfigure(&mut self, settings: LedgerSettings) {
        for (flow, meter) in Flow::ALL.into_iter().zip(&mut self.state.meters) {
            meter.counter.take_if(|_| !flow.has_counter(settings.metering));
        }
        self.book.has_pv = settings.has_pv;
        self.settings = settings;
    }

    pub fn state(&self) -> &LedgerState {
        &self.state
    }

    pub fn tallies(&self) -> &Tallies {
        &self.state.tallies
    }

    pub fn tallies_mut(&mut self) -> &mut Tallies {
        &mut self.state.tallies
    }

    /// The rows that have changed since the last call, with the unfinished one. They pile up until taken.
    pub fn take_changed(&mut self) -> Vec<Row> {
        self.replay_battery();
        self.book.take_changed()
    }

    /// Books a reading of the grid, the PV or the battery. Returns whether the state must be stored at once.
    pub fn observe(&mut self, now: Time, subject: &Subject, reading: Reading, prices: Prices) -> bool {
        let flows: &[Flow] = match (subject, reading) {
            (Subject::Grid, Reading::Power(_)) => &[Flow::Import, Flow::Export],
            (Subject::Grid, Reading::Counter(_)) => &[Flow::Import],
            (Subject::Grid, Reading::ExportCounter(_)) => &[Flow::Export],
            (Subject::Pv, Reading::Power(_) | Reading::Counter(_)) => &[Flow::Pv],
            (Subject::Battery, Reading::Power(_) | Reading::StateOfCharge(_)) => &[Flow::Battery],
            _ => return false,
        };
        let now = self.set_clock(now, prices);
        let mut is_first = false;
        for &flow in flows {
            match reading {
                Reading::Power(power) if power.abs() <= self.settings.max_power => {
                    self.read_power(flow, now, power, prices);
                }
                // A counter loses nothing by waiting until the clock is right.
                Reading::Counter(value) | Reading::ExportCounter(value)
                    if (Kwh::ZERO..HIGHEST_COUNTER).contains(&value) && self.state.good_clock == Some(now) =>
                {
                    is_first = self.read_counter(flow, now, value, prices);
                }
                Reading::StateOfCharge(charge) if self.state.good_clock == Some(now) => self.read_charge(now, charge),
                _ => {}
            }
        }
        is_first
    }

    /// Books held power up to `now`, and returns the rows that have closed: those that have ended,
    /// once every counter has reported past their end or has had its time to.
    pub fn advance(&mut self, now: Time, prices: Prices) -> Vec<Row> {
        let now = self.set_clock(now, prices);
        for flow in Flow::ALL {
            self.book_power(flow, now, prices);
        }
        self.replay_battery();
        if self.state.good_clock != Some(now) {
            return Vec::new();
        }
        let counters = self.state.meters.iter().filter_map(|meter| meter.counter.as_ref());
        let heard_until = counters.map(counter::Counter::booked_until).fold(now, Time::min);
        let until = SLOT.slot_at(heard_until.max(now - LONGEST_COUNTER_GAP)).start;
        let from = *self.state.closed_until.get_or_insert(until - SLOT.duration());
        if until <= from {
            return Vec::new();
        }
        self.state.closed_until = Some(until);
        let closed = self.book.over(Span::new(from, until)).copied().collect();
        // Only what had closed before: after an outage, the other counters have yet to spread their rise.
        self.retire(from - TimeDelta::days(1));
        closed
    }

    /// To be called when prices arrive. A row that has ended changes only from an estimate to a real price.
    pub fn reprice(&mut self, prices: Prices) {
        self.requote(self.state.rows_needed(), self.state.good_clock.unwrap_or(ALL_TIME.end), prices);
    }

    fn requote(&mut self, span: Span, now: Time, prices: Prices) {
        let unfinished = SLOT.slot_at(now).start;
        self.book.revise(span, |row| {
            let has_ended = row.start < unfinished;
            if has_ended && !row.is_estimated() {
                return;
            }
            let (import, export) = prices(row.span());
            for (booked, quote) in [(&mut row.import_price, import), (&mut row.export_price, export)] {
                if !quote.estimated && (booked.estimated || !has_ended) {
                    *booked = quote;
                }
            }
        });
    }

    /// The highest mean import over the capacity tariff's interval in the billing period of `now`.
    pub fn period_peak(&self, now: Time) -> Kw {
        let Some(capacity) = self.settings.capacity else { return Kw::ZERO };
        let period = capacity.period_at(self.settings.zone, now);
        self.retired_peak(period).max(peak(capacity, self.book.over(period)))
    }

    fn retired_peak(&self, period: Span) -> Kw {
        self.state.retired_peak.filter(|(start, _)| *start == period.start).map_or(Kw::ZERO, |(_, peak)| peak)
    }

    /// Everything ever booked. Import, export and PV never fall, as Home Assistant would take that for a reset.
    pub fn lifetime(&self) -> Totals {
        let totals = Totals::from(self.book.over(ALL_TIME).fold(self.state.retired, Sums::with));
        let [import, export, pv] = self.state.highest;
        Totals {
            import_kwh: totals.import_kwh.max(import),
            export_kwh: totals.export_kwh.max(export),
            pv_kwh: totals.pv_kwh.max(pv),
            ..totals
        }
    }

    fn lifetime_energy(&self) -> [Kwh; 3] {
        let totals = self.lifetime();
        [totals.import_kwh, totals.export_kwh, totals.pv_kwh]
    }

    /// The local day of `now`.
    pub fn today(&self, now: Time) -> Totals {
        let zone = self.settings.zone;
        let date = local_date(zone, now);
        let day = Span::new(midnight(zone, date), midnight(zone, date.succ_opt().unwrap_or(date)));
        self.book.over(day).fold(Sums::default(), Sums::with).into()
    }

    /// Follows the clock, opens the row of `now`, and returns the ledger's own time.
    fn set_clock(&mut self, now: Time, prices: Prices) -> Time {
        let before = self.state.clock.unwrap_or(now);
        let now = if before - now <= SMALL_STEP_BACK { now.max(before) } else { now };
        self.state.clock = Some(now);
        if now < before {
            self.state.meters.iter_mut().for_each(|meter| meter.rewind_power(before - now));
        }
        if !self.state.rows_needed().contains(now) {
            return now;
        }
        let slot = SLOT.slot_at(now);
        let good_before = self.state.good_clock.replace(now);
        if !good_before.is_some_and(|good| slot.contains(good)) {
            // The row may have been opened ahead of time, by a load that ran early.
            let is_ahead = self.book.has(slot) && self.state.closed_until.is_none_or(|closed| closed <= slot.start);
            self.book.edit(slot, prices);
            if is_ahead {
                self.requote(slot, now, prices);
            }
        }
        if good_before.is_some_and(|good| now < good) {
            self.state.meters.iter_mut().flat_map(|meter| &mut meter.counter).for_each(|counter| counter.rewind(now));
            self.book.edit(slot, prices).spread = true;
            // Rows close once, unless the clock was so far ahead that none would close for days.
            self.state.closed_until.take_if(|closed| *closed - now > TimeDelta::days(1));
        }
        now
    }

    /// Where energy of `span` is booked: in its own rows where they can be written, or else in the latest.
    fn place(&self, span: Span) -> Option<Span> {
        let open = self.state.rows_needed();
        if span.end < open.start || span.end >= open.end {
            return self.state.good_clock.map(|latest| Span::new(latest, latest));
        }
        Some(Span::new(span.start.max(open.start).max(span.end - LONGEST_SPREAD).min(span.end), span.end))
    }

    fn retire(&mut self, limit: Time) {
        while let Some((hour, rows)) = self.book.retire_hour(limit) {
            self.state.retired_until = Some(hour.end);
            self.state.retired = rows.iter().fold(self.state.retired, Sums::with);
            let Some(capacity) = self.settings.capacity else { continue };
            let period = capacity.period_at(self.settings.zone, hour.end - SLOT.duration());
            let highest = peak(capacity, rows.iter().filter(|row| period.contains(row.start)));
            self.state.retired_peak = Some((period.start, highest.max(self.retired_peak(period))));
        }
    }
}

/// Spread rows are left out: a peak that was never reached would make the planner think that reaching it is free.
fn peak<'a>(capacity: CapacityTariff, rows: impl Iterator<Item = &'a Row>) -> Kw {
    let (mut interval_end, mut watt_hours, mut most) = (ALL_TIME.start, 0, 0);
    for row in rows.filter(|row| !row.spread) {
        if row.start >= interval_end {
            (interval_end, watt_hours) = (capacity.interval.slot_at(row.start).end, 0);
        }
        watt_hours += row.import_wh;
        most = most.max(watt_hours);
    }
    energy(most) / capacity.interval.duration()
}
