//! What the household pays and is paid.

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::series::Series;
use super::time::{SlotLength, Span, Time};
use super::units::{Kw, Money, Price};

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

#[derive(Clone, Debug, PartialEq)]
pub struct Tariff {
    pub basis: Basis,
}

impl Tariff {
    pub fn flat(price: Price) -> Self {
        Self { basis: Basis::Flat(price) }
    }

    /// Takes market prices as they come, with no fees.
    pub fn market() -> Self {
        Self { basis: Basis::Market }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Basis {
    Flat(Price),
    Market,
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
    /// The billing period that contains `time`.
    pub fn period_at(&self, _zone: Tz, time: Time) -> Span {
        Span::starting(time, TimeDelta::days(30))
    }
}

/// The price on the bill.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quote {
    pub price: Price,
    pub estimated: bool,
}

/// The prices that have arrived from outside, before fees.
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
        for series in [&mut self.import, &mut self.export, &mut self.critical] {
            series.forget_before(now - TimeDelta::days(15));
        }
    }
}

impl Tariffs {
    /// The mean price over `span`.
    pub fn quote(&self, market: &Market, direction: Direction, span: Span) -> Quote {
        let (tariff, series) = match direction {
            Direction::Import => (&self.import, &market.import),
            Direction::Export => (&self.export, &market.export),
        };
        let known = match tariff.basis {
            Basis::Flat(price) => Some(price),
            Basis::Market => series.mean(span),
        };
        Quote { price: known.unwrap_or(Price(0.25)), estimated: known.is_none() }
    }

    /// Where the known import prices end; none for a tariff that is known for ever.
    pub fn known_until(&self, market: &Market, now: Time) -> Option<Time> {
        (self.import.basis == Basis::Market).then(|| market.import.end().unwrap_or(now).max(now))
    }

    /// The step of the import prices from `now` on.
    pub fn own_step(&self, _market: &Market, _now: Time) -> SlotLength {
        SlotLength::Hour
    }
}
