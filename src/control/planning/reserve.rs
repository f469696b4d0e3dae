//! Filling a battery that has fallen below its reserve. The planner sees only what lies above it.

use super::input::PlanInput;
use super::schedule::SlotPlan;
use crate::model::units::{Kw, Kwh};

const ROUNDING: Kw = Kw(1e-6);

impl PlanInput {
    /// Adds the missing energy to the cheapest slots before the battery is first to give any.
    pub(super) fn refill_reserve(&self, slots: &mut [SlotPlan]) {
        let Some(battery) = self.frame.battery.filter(|_| self.reserve_gap > Kwh::ZERO) else { return };
        let first_use = slots.iter().position(|slot| slot.battery < -ROUNDING).unwrap_or(0);
        let price = |slot: &SlotPlan| if slot.grid < Kw::ZERO { slot.export.price } else { slot.import.price };
        let mut order: Vec<usize> = (0..first_use).collect();
        order.sort_by(|a, b| price(&slots[*a]).0.total_cmp(&price(&slots[*b]).0));
        slots.iter_mut().for_each(|slot| slot.stored_after -= self.reserve_gap);
        let mut missing = self.reserve_gap;
        for index in order {
            let (slot, length) = (&mut slots[index], self.ahead(&self.slots[index]).length());
            let ceiling = if battery.grid_charge { self.limit } else { Some(Kw::ZERO) };
            let room = ceiling.map_or(battery.max_charge_kw, |ceiling| ceiling - slot.grid);
            let power = (missing / battery.efficiency / length)
                .min(battery.max_charge_kw - slot.battery)
                .min(room)
                .max(Kw::ZERO);
            (slot.battery, slot.grid) = (slot.battery + power, slot.grid + power);
            let gain = power * length * battery.efficiency;
            slots[index..].iter_mut().for_each(|later| later.stored_after += gain);
            missing -= gain;
        }
    }
}
