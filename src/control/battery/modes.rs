//! Turning the battery's planned power into a mode that its inverter understands.

use crate::control::planning::{Schedule, SlotPlan};
use crate::model::device::BatteryMode;
use crate::model::load::Battery;
use crate::model::units::{Kw, Kwh, Price};

/// Planned powers below this are rounding.
const TRIFLE: Kw = Kw(0.05);

/// What the house does that the plan did not foresee.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// What the grid would carry without the battery.
    pub need: Kw,
    /// A load fills a store of its own, and the plan knows nothing of it.
    pub has_unplanned_charging: bool,
}

/// Corrects the `planned` mode by what the house really does.
pub fn corrected(
    planned: (BatteryMode, Kw),
    battery: &Battery,
    slot: &SlotPlan,
    schedule: &Schedule,
    situation: Situation,
) -> (BatteryMode, Kw) {
    let (need, planned_need) = (situation.need, slot.grid - slot.battery);
    let (hold, self_consume) = ((BatteryMode::Hold, Kw::ZERO), (BatteryMode::SelfConsume, Kw::ZERO));
    match planned {
        // More sun than the plan would charge with is stored, not sold.
        (BatteryMode::Charge, power) if need < -power && slot.export.price < slot.import.price => self_consume,
        (BatteryMode::Export | BatteryMode::SelfConsume, _) if situation.has_unplanned_charging && need > Kw::ZERO => {
            hold
        }
        // Need that the plan did not expect is bought, if the stored energy saves more later.
        (BatteryMode::SelfConsume, _)
            if need > TRIFLE && slot.battery > -TRIFLE && slot.import.price < cost_of_use(battery, slot, schedule) =>
        {
            hold
        }
        // Sun that the plan did not expect is stored.
        (BatteryMode::Hold, _) if need < -TRIFLE && planned_need > Kw::ZERO => self_consume,
        planned => planned,
    }
}

/// What a kilowatt-hour costs that is taken against the plan: the cheapest way to make up for it before the battery is empty.
fn cost_of_use(battery: &Battery, present: &SlotPlan, schedule: &Schedule) -> Price {
    let later = || schedule.slots.iter().filter(|slot| slot.span.start > present.span.start);
    let empty = later().position(|slot| slot.battery < -TRIFLE && slot.stored_after < TRIFLE * slot.span.length());
    let refill = |price: Price| price / battery.efficiency.powi(2) + battery.wear;
    let make_up = |slot: &SlotPlan| match slot {
        _ if slot.battery < -TRIFLE => Some(slot.import.price),
        _ if slot.grid < -TRIFLE => Some(refill(slot.export.price)),
        _ => battery.device.charges_from_grid.then(|| refill(slot.import.price)),
    };
    later().take(empty.map_or(usize::MAX, |last| last + 1)).filter_map(make_up).reduce(Price::min).unwrap_or_default()
}

/// `stored` is the energy above the reserve, and negative below it.
pub fn planned(battery: &Battery, slot: &SlotPlan, stored: Kwh, schedule: &Schedule) -> (BatteryMode, Kw) {
    let (hold, self_consume) = ((BatteryMode::Hold, Kw::ZERO), (BatteryMode::SelfConsume, Kw::ZERO));
    let (imports, exports) = (slot.grid > TRIFLE, slot.grid < -TRIFLE);
    if slot.battery > TRIFLE {
        return match imports {
            true if battery.device.charges_from_grid && stored < slot.stored_after => {
                (BatteryMode::Charge, slot.battery)
            }
            true => hold,
            false => self_consume,
        };
    }
    if slot.battery < -TRIFLE {
        return match stored > slot.stored_after {
            true if exports && battery.may_export => (BatteryMode::Export, slot.battery),
            false if imports => hold,
            _ => self_consume,
        };
    }
    // The plan sells now and fills up later only where the later sun sells for less.
    let sells_dear = || {
        schedule.slots.iter().any(|later| {
            later.span.start > slot.span.start && later.battery > TRIFLE && later.export.price < slot.export.price
        })
    };
    if imports || (exports && sells_dear()) { hold } else { self_consume }
}
