//! One quarter-hour of the ledger, and what it cost and saved.

use crate::model::tariff::Quote;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh, Money, Price};

pub const SLOT: SlotLength = SlotLength::Quarter;
pub const SLOT_MS: i64 = 900_000;
/// How far the measured time may be from a quarter-hour, through rounding, in a row that counts as whole.
pub const ROUNDING_MS: i64 = 10_000;

/// Money in units of 10⁻¹² of the currency. Sums of these are exact, so parts add up and savings cancel.
pub type Picos = i128;

pub fn worth(watt_hours: i64, price: Price) -> Picos {
    Picos::from(watt_hours) * Picos::from((price.0 * 1e9).round() as i64)
}

pub fn money(picos: Picos) -> Money {
    Money(picos as f64 / 1e12)
}

pub fn energy(watt_hours: i64) -> Kwh {
    Kwh::from_watt_hours(watt_hours as f64)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub start: Time,
    pub import_wh: i64,
    pub export_wh: i64,
    pub pv_wh: i64,
    /// What the switched loads used.
    pub loads_wh: i64,
    /// Charging less discharging.
    pub battery_wh: i64,
    /// What the switched loads would have used here if nothing had been scheduled.
    pub unscheduled_wh: i64,
    /// The unscheduled cost of energy moved into this row, less that of energy moved out, in [`Picos`].
    /// It puts a saving on the day on which the load really ran.
    pub carried: i64,
    pub import_price: Quote,
    pub export_price: Quote,
    /// For how long the grid meter was heard.
    pub grid_ms: i64,
    pub pv_ms: i64,
    /// The home had PV, with or without a meter on it.
    pub has_pv: bool,
    /// The energy was not measured in this very quarter-hour, or some of it is missing.
    pub spread: bool,
    /// None in a row of the first format, whose savings stay measured against an idle battery.
    pub own_logic: Option<OwnLogic>,
}

/// The battery as it would have run by itself in the unscheduled home, beside what is known of the real one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OwnLogic {
    /// Its charging less its discharging.
    pub battery_wh: i64,
    /// How much more than the real battery it holds at the end.
    pub lead_wh: i64,
    /// What the real battery holds at the end, by its state of charge.
    pub stored_wh: Option<i64>,
    /// The real battery's power was measured.
    pub metered: bool,
    /// Where it was not, its charging less its discharging by its state of charge.
    pub unmetered_wh: i64,
    /// The real battery was under an order.
    pub steered: bool,
}

impl Row {
    pub fn empty(start: Time, (import_price, export_price): (Quote, Quote), has_pv: bool) -> Self {
        Self {
            start,
            import_wh: 0,
            export_wh: 0,
            pv_wh: 0,
            loads_wh: 0,
            battery_wh: 0,
            unscheduled_wh: 0,
            carried: 0,
            import_price,
            export_price,
            grid_ms: 0,
            pv_ms: 0,
            has_pv,
            spread: false,
            own_logic: Some(OwnLogic::default()),
        }
    }

    pub fn span(&self) -> Span {
        Span::starting(self.start, SLOT.duration())
    }

    pub fn is_estimated(&self) -> bool {
        self.import_price.estimated || self.export_price.estimated
    }

    /// Mean grid power less the switched loads and the battery; none unless the whole row was measured.
    pub fn grid_less_loads(&self) -> Option<Kw> {
        self.mean_power(self.import_wh - self.export_wh - self.loads_wh - self.battery_wh, self.grid_ms)
    }

    /// Mean PV power; none unless the whole row was measured.
    pub fn pv(&self) -> Option<Kw> {
        self.mean_power(self.pv_wh, self.pv_ms)
    }

    fn mean_power(&self, watt_hours: i64, measured_ms: i64) -> Option<Kw> {
        (!self.spread && measured_ms >= SLOT_MS - ROUNDING_MS).then(|| energy(watt_hours) / SLOT.duration())
    }

    pub(super) fn knows_grid(&self) -> bool {
        self.grid_ms > 0 || self.import_wh > 0 || self.export_wh > 0
    }

    /// PV energy that stayed in the home.
    pub(super) fn self_consumed_wh(&self) -> i64 {
        if self.knows_grid() { (self.pv_wh - self.export_wh).max(0) } else { 0 }
    }

    /// The bill with loads unscheduled and the battery on its own logic, less the real bill.
    pub(super) fn shifting_saving(&self) -> Picos {
        self.cost_of(self.unscheduled_change_wh()) + Picos::from(self.carried)
    }

    /// The unscheduled bill with no PV, less the unscheduled bill. With no PV a battery on its own logic has nothing
    /// to store, so what it gains by itself counts here.
    pub(super) fn solar_saving(&self) -> Picos {
        if !self.knows_grid() || !self.has_pv {
            return 0;
        }
        let idle = self.idle_change_wh();
        let export = self.export_wh_after(idle);
        let battery_gain = self.cost_of(idle) - self.cost_of(self.unscheduled_change_wh());
        worth((self.pv_wh - export).max(0), self.import_price.price)
            + worth(export, self.export_price.price)
            + battery_gain
    }

    /// How much more the home would have drawn with its loads unscheduled and the battery idle.
    fn idle_change_wh(&self) -> i64 {
        self.unscheduled_wh - self.loads_wh - self.battery_wh - self.own_logic.map_or(0, |own| own.unmetered_wh)
    }

    /// The same with the battery on its own logic.
    fn unscheduled_change_wh(&self) -> i64 {
        self.idle_change_wh() + self.own_logic.map_or(0, |own| own.battery_wh)
    }

    /// What it would have cost to draw `change` watt-hours more.
    fn cost_of(&self, change: i64) -> Picos {
        let more_export = self.export_wh_after(change) - self.export_wh;
        worth(change + more_export, self.import_price.price) - worth(more_export, self.export_price.price)
    }

    fn export_wh_after(&self, change: i64) -> i64 {
        if change >= 0 {
            return (self.export_wh - change).max(0);
        }
        // Only the sun makes a surplus. Any other is a load that took less than it was thought to.
        let sun_at_home = match (self.has_pv && self.knows_grid(), self.pv_ms > 0) {
            (false, _) => 0,
            (true, true) => self.self_consumed_wh(),
            (true, false) => i64::MAX,
        };
        self.export_wh + (-change - self.import_wh).clamp(0, sun_at_home)
    }
}
