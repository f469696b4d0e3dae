//! What the battery would have done on its own logic, in the home with its loads unscheduled.
//!
//! No configuration describes a battery exactly, and a plain simulation would book its own errors as savings.
//! So the imagined battery does what the real one did, and parts from it only for a cause that is wattwhen's:
//! an order, a shifted load, or the difference in charge that these have left.

use serde::{Deserialize, Serialize};

use super::row::{OwnLogic, Row, SLOT, energy};
use super::{Ledger, Prices};
use crate::model::load::Battery;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Percent};

/// A state of charge that the real battery reported.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeardCharge {
    at: Time,
    stored: Kwh,
}

impl HeardCharge {
    /// On the straight line from this reading to the next, and level after that.
    fn toward(self, next: Self, time: Time) -> Kwh {
        if time >= next.at {
            return next.stored;
        }
        let passed = (time - self.at).as_seconds_f64() / (next.at - self.at).as_seconds_f64();
        self.stored + (next.stored - self.stored) * passed
    }
}

impl Ledger {
    /// The battery was told to hold, charge or export during `span`. At any other time it follows its own logic.
    pub fn steer_battery(&mut self, span: Span, prices: Prices) {
        for slot in span.intersection(self.state.rows_needed()).into_iter().flat_map(|span| SLOT.slots_over(span)) {
            self.book.edit(slot, prices).own_logic.iter_mut().for_each(|own| own.steered = true);
        }
    }

    pub(super) fn read_charge(&mut self, now: Time, charge: Percent) {
        let Some(battery) = self.settings.battery.filter(|_| (0.0..=100.0).contains(&charge.0)) else { return };
        let heard = HeardCharge { at: now, stored: battery.capacity * charge.fraction() };
        let before = self.state.battery_charge.replace(heard).filter(|before| before.at <= now).unwrap_or(heard);
        self.book.revise(Span::new(before.at, SLOT.slot_at(now).end), |row| {
            let stored = before.toward(heard, row.span().end);
            row.own_logic.iter_mut().for_each(|own| own.stored_wh = Some(whole(stored)));
        });
    }

    /// Runs the imagined battery again from the oldest row that has changed, as unscheduled energy is also booked
    /// into the past.
    pub(super) fn replay_battery(&mut self) {
        let Some(stale) = self.book.stale_from() else { return };
        let battery = self.settings.battery;
        let earlier = || self.book.before(stale).map_while(|row| battery.and(row.own_logic));
        let mut stored = earlier().find_map(|own| own.stored_wh).map(energy);
        let mut lead = energy(earlier().next().map_or(0, |own| own.lead_wh));
        self.book.refresh(|row| {
            let Some(known) = row.own_logic else { return };
            let own = match battery {
                Some(battery) => step(&battery, row, known, stored, lead),
                None => OwnLogic { battery_wh: row.battery_wh, unmetered_wh: 0, lead_wh: 0, ..known },
            };
            (stored, lead) = (own.stored_wh.map(energy).or(stored), energy(own.lead_wh));
            row.own_logic = Some(own);
        });
    }
}

/// One quarter-hour of both batteries. At its start the real one held `stored`, and the imagined one `lead` more.
fn step(battery: &Battery, row: &Row, known: OwnLogic, stored: Option<Kwh>, lead: Kwh) -> OwnLogic {
    let reserve = battery.capacity * battery.reserve.fraction();
    let after = known.stored_wh.map(energy).or(stored).unwrap_or(reserve);
    let before = stored.unwrap_or(after);
    let unmetered_wh = if known.metered { 0 } else { whole(at_terminals(battery, after - before)) };
    let real = energy(row.battery_wh + unmetered_wh);

    // It can do what its configuration allows, and also whatever the real one was seen to do.
    let most = |power: Kw, seen: Kwh| (power * SLOT.duration()).max(seen);
    let room = (battery.capacity - before - lead).max(real * battery.efficiency - lead) / battery.efficiency;
    let left = (before + lead - reserve).max(lead - real / battery.efficiency) * battery.efficiency;
    let can_take = most(battery.max_charge, real).min(room).max(Kwh::ZERO);
    let can_give = most(battery.max_discharge, -real).min(left).max(Kwh::ZERO);
    let battery_wh = whole((real + wanted_change(battery, row, known.steered, lead)).min(can_take).max(-can_give));
    // Only the sun makes a surplus. Any other is a load that took less than it was thought to.
    let battery_wh = if row.has_pv { battery_wh } else { battery_wh.min((whole(real) + row.export_wh).max(0)) };

    // What the configuration fails to explain of the real charge befalls both, as far as they did the same.
    let own = energy(battery_wh);
    let alike = if real == Kwh::ZERO { f64::from(!known.steered) } else { (own / real).clamp(0.0, 1.0) };
    let unexplained = after - before - in_cells(battery, real);
    let lowest = reserve.min(after).min(before + lead);
    let lead = lead + in_cells(battery, own) - in_cells(battery, real) - unexplained * (1.0 - alike);
    let lead = lead.max(lowest - after).min((battery.capacity - after).max(Kwh::ZERO));
    OwnLogic { battery_wh, unmetered_wh, lead_wh: whole(lead), ..known }
}

/// How much more than the real battery the imagined one wants to take, to bring the unscheduled home's meter to zero.
fn wanted_change(battery: &Battery, row: &Row, steered: bool, lead: Kwh) -> Kwh {
    if !row.knows_grid() {
        return Kwh::ZERO;
    }
    let moved_away = energy(row.unscheduled_wh - row.loads_wh);
    let wanted = energy(row.export_wh - row.import_wh) - moved_away;
    if steered {
        return wanted;
    }
    // What a battery on its own logic left to the grid was beyond it, and so is beyond one with the same charge.
    let causes = [-moved_away, at_terminals(battery, -lead)];
    let sum = |side: fn(Kwh, Kwh) -> Kwh| causes.into_iter().map(|cause| side(cause, Kwh::ZERO)).sum::<Kwh>();
    wanted.max(sum(Kwh::min)).min(sum(Kwh::max))
}

/// The change of charge that `taken` from the house makes.
fn in_cells(battery: &Battery, taken: Kwh) -> Kwh {
    if taken > Kwh::ZERO { taken * battery.efficiency } else { taken / battery.efficiency }
}

/// What must be taken from the house for a `change` of charge.
fn at_terminals(battery: &Battery, change: Kwh) -> Kwh {
    if change > Kwh::ZERO { change / battery.efficiency } else { change * battery.efficiency }
}

fn whole(energy: Kwh) -> i64 {
    energy.watt_hours().round() as i64
}
