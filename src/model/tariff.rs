//! What the household pays and is paid.

use chrono::{Datelike, Months, TimeDelta};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::calendar::{local_date, midnight, resolve};
use super::estimate::estimate;
use super::series::Series;
use super::time::{SlotLength, Span, Time};
use super::timetable::Timetable;
use super::units::{Kw, Money, Percent, Price, in_hours};

/// How long market prices are kept, to estimate from and to correct the ledger with.
pub const PRICE_HISTORY: TimeDelta = TimeDelta::days(15);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Import,
    Export,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tariffs {
    pub zone: Tz,
    pub import: Tariff,
    pub export: Tariff,
    pub capacity: Option<CapacityTariff>,
}

/// The price is (basis × `factor` + `add` + `grid_fee`) × (1 + `vat`).
#[derive(Clone, Debug, PartialEq)]
pub struct Tariff {
    pub basis: Basis,
    pub factor: f64,
    pub add: Price,
    pub grid_fee: Option<Timetable>,
    pub vat: Percent,
    /// The level of market prices to assume until the first one arrives.
    pub typical: Price,
}

impl Tariff {
    pub fn flat(price: Price) -> Self {
        Self { basis: Basis::Flat(price), ..Self::market() }
    }

    /// Takes market prices as they come, with no fees.
    pub fn market() -> Self {
        let (add, vat) = (Price::ZERO, Percent::ZERO);
        Self { basis: Basis::Market, factor: 1.0, add, grid_fee: None, vat, typical: Price(0.25) }
    }

    fn timetables(&self) -> impl Iterator<Item = &Timetable> {
        let own = if let Basis::TimeOfUse(timetable) = &self.basis { Some(timetable) } else { None };
        own.into_iter().chain(&self.grid_fee)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Basis {
    Flat(Price),
    TimeOfUse(Timetable),
    Market,
    /// The market prices of the import side, for an export price that follows the same exchange.
    ImportMarket,
}

/// A charge on the billing period's highest mean import.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CapacityTariff {
    pub per_kw: Money,
    pub interval: SlotLength,
    /// A peak up to this is paid for anyway.
    pub included: Kw,
}

impl CapacityTariff {
    /// The billing period that contains `time`: a calendar month in the home's zone.
    pub fn period_at(&self, zone: Tz, time: Time) -> Span {
        let today = local_date(zone, time);
        let first = today.with_day(1).unwrap_or(today);
        Span::new(midnight(zone, first), midnight(zone, first + Months::new(1)))
    }
}

/// The price on the bill.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quote {
    pub price: Price,
    pub estimated: bool,
}

/// The prices that have arrived from outside, in the home's currency and before fees.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Market {
    pub import: Series<Price>,
    pub export: Series<Price>,
    /// Critical-peak events: import prices as on the bill, which replace all others.
    pub critical: Series<Price>,
}

impl Market {
    /// Drops what is too old to estimate from or to correct the ledger with.
    pub fn forget_old(&mut self, now: Time) {
        self.critical.forget_before(now - PRICE_HISTORY);
        for series in [&mut self.import, &mut self.export] {
            // However long an outage lasts, the last known prices remain to estimate from.
            series.forget_before(series.end().map_or(now, |end| end.min(now)) - PRICE_HISTORY);
        }
    }
}

impl Tariffs {
    /// The mean price over `span`.
    pub fn quote(&self, market: &Market, direction: Direction, span: Span) -> Quote {
        let span = Span::new(span.start, span.end.max(span.start + TimeDelta::milliseconds(1)));
        match direction {
            Direction::Import => {
                patched(&market.critical, span, |gap| self.billed(&self.import, &market.import, market, gap))
            }
            Direction::Export => self.billed(&self.export, &market.export, market, span),
        }
    }

    /// Where the known import prices end; none for a tariff that is known for ever.
    pub fn known_until(&self, market: &Market, now: Time) -> Option<Time> {
        (self.import.basis == Basis::Market).then(|| market.import.end().unwrap_or(now).max(now))
    }

    /// The step of the import prices from `now` on: the longest slot within which they do not change.
    pub fn own_step(&self, market: &Market, now: Time) -> SlotLength {
        let today = local_date(self.zone, now);
        let by_clock = self.import.timetables().flat_map(Timetable::edges);
        let mut edges: Vec<Time> = by_clock.map(|edge| resolve(self.zone, today.and_time(edge))).collect();
        if let (Basis::Market, Some(end)) = (&self.import.basis, market.import.end()) {
            // In an outage the last known hour stands for the estimates that follow it.
            let ahead = Span::new(now.min(end - TimeDelta::hours(1)), now + TimeDelta::days(2));
            edges.extend(market.import.over(ahead).iter().flat_map(|point| [point.start, point.end]));
        }
        [SlotLength::Hour, SlotLength::Half]
            .into_iter()
            .find(|step| edges.iter().all(|edge| step.slot_at(*edge).start == *edge))
            .unwrap_or(SlotLength::Quarter)
    }

    fn billed(&self, tariff: &Tariff, own_prices: &Series<Price>, market: &Market, span: Span) -> Quote {
        let basis = match &tariff.basis {
            Basis::Flat(price) => Quote { price: *price, estimated: false },
            Basis::TimeOfUse(timetable) => Quote { price: timetable.mean(self.zone, span), estimated: false },
            Basis::Market => self.traded(own_prices, tariff.typical, span),
            Basis::ImportMarket => self.traded(&market.import, self.import.typical, span),
        };
        let grid_fee = tariff.grid_fee.as_ref().map_or(Price::ZERO, |fee| fee.mean(self.zone, span));
        Quote { price: (basis.price * tariff.factor + tariff.add + grid_fee) * (1.0 + tariff.vat.fraction()), ..basis }
    }

    fn traded(&self, prices: &Series<Price>, typical: Price, span: Span) -> Quote {
        patched(prices, span, |gap| {
            let quarters = SlotLength::Quarter
                .slots_over(gap)
                .map(|quarter| estimate(prices, self.zone, quarter.start, typical) * share(quarter.overlap(gap), gap));
            Quote { price: quarters.sum(), estimated: true }
        })
    }
}

/// The mean of `prices` over `span`, with `fill` asked about each stretch that they leave open.
fn patched(prices: &Series<Price>, span: Span, fill: impl Fn(Span) -> Quote) -> Quote {
    let known = prices.over(span).iter().map(|point| point.value * share(point.span().overlap(span), span));
    prices.gaps(span).fold(Quote { price: known.sum(), estimated: false }, |sum, gap| {
        let part = fill(gap);
        Quote { price: sum.price + part.price * share(gap.length(), span), estimated: sum.estimated || part.estimated }
    })
}

fn share(part: TimeDelta, whole: Span) -> f64 {
    in_hours(part) / in_hours(whole.length())
}

#[cfg(test)]
mod tests;
