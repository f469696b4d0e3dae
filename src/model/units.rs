//! Quantities whose unit is their type, so that watts cannot pass for kilowatts.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

/// A quantity that can be averaged over time.
pub trait Quantity: Copy + Default + Add<Output = Self> + Mul<f64, Output = Self> {}

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub f64);

        #[allow(dead_code, reason = "every unit gets the same arithmetic")]
        impl $name {
            pub const ZERO: Self = Self(0.0);

            pub fn min(self, other: Self) -> Self { Self(self.0.min(other.0)) }
            pub fn max(self, other: Self) -> Self { Self(self.0.max(other.0)) }
            pub fn abs(self) -> Self { Self(self.0.abs()) }
        }

        impl Quantity for $name {}
        impl Add for $name { type Output = Self; fn add(self, other: Self) -> Self { Self(self.0 + other.0) } }
        impl Sub for $name { type Output = Self; fn sub(self, other: Self) -> Self { Self(self.0 - other.0) } }
        impl Neg for $name { type Output = Self; fn neg(self) -> Self { Self(-self.0) } }
        impl AddAssign for $name { fn add_assign(&mut self, other: Self) { self.0 += other.0; } }
        impl SubAssign for $name { fn sub_assign(&mut self, other: Self) { self.0 -= other.0; } }
        impl Mul<f64> for $name { type Output = Self; fn mul(self, factor: f64) -> Self { Self(self.0 * factor) } }
        impl Div<f64> for $name { type Output = Self; fn div(self, divisor: f64) -> Self { Self(self.0 / divisor) } }
        impl Div for $name { type Output = f64; fn div(self, other: Self) -> f64 { self.0 / other.0 } }
        impl Sum for $name { fn sum<I: Iterator<Item = Self>>(items: I) -> Self { items.fold(Self::ZERO, Add::add) } }
    };
}

quantity!(
    /// Power in kilowatts.
    Kw
);
quantity!(
    /// Energy in kilowatt-hours.
    Kwh
);
quantity!(
    /// Whole currency per kilowatt-hour. It may be negative.
    Price
);
quantity!(
    /// Whole currency.
    Money
);
quantity!(
    /// Current on one phase.
    Amps
);
quantity!(
    /// A temperature.
    Celsius
);
quantity!(
    /// A share from 0 to 100.
    Percent
);

impl Kw {
    pub fn from_watts(watts: f64) -> Self {
        Self(watts / 1000.0)
    }

    pub fn watts(self) -> f64 {
        self.0 * 1000.0
    }
}

impl Kwh {
    pub fn from_watt_hours(watt_hours: f64) -> Self {
        Self(watt_hours / 1000.0)
    }

    pub fn watt_hours(self) -> f64 {
        self.0 * 1000.0
    }
}

impl Percent {
    pub fn fraction(self) -> f64 {
        self.0 / 100.0
    }
}

pub fn in_hours(duration: TimeDelta) -> f64 {
    duration.as_seconds_f64() / 3600.0
}

/// Saturates at ten years either way, so that adding the result to a time cannot overflow.
pub fn from_hours(hours: f64) -> TimeDelta {
    const TEN_YEARS: f64 = 87_600.0;
    TimeDelta::milliseconds((hours.clamp(-TEN_YEARS, TEN_YEARS) * 3_600_000.0).round() as i64)
}

impl Mul<TimeDelta> for Kw {
    type Output = Kwh;
    fn mul(self, duration: TimeDelta) -> Kwh {
        Kwh(self.0 * in_hours(duration))
    }
}

impl Div<TimeDelta> for Kwh {
    type Output = Kw;
    fn div(self, duration: TimeDelta) -> Kw {
        Kw(self.0 / in_hours(duration))
    }
}

impl Div<Kw> for Kwh {
    type Output = TimeDelta;
    fn div(self, power: Kw) -> TimeDelta {
        from_hours(self.0 / power.0)
    }
}

impl Mul<Price> for Kwh {
    type Output = Money;
    fn mul(self, price: Price) -> Money {
        Money(self.0 * price.0)
    }
}
