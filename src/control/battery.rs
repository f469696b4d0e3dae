//! Turning the battery's planned power into a mode that its inverter understands.

use chrono::TimeDelta;

use super::guard::BatteryPart;
use super::house::House;
use super::moment::Moment;
use super::planning::{Schedule, SlotPlan};
use crate::model::device::{BatteryCommand, BatteryMode, Command};
use crate::model::load::Battery;
use crate::model::time::Time;
use crate::model::units::{Kw, Kwh, Percent, Price};

/// Planned powers below this are rounding.
const TRIFLE: Kw = Kw(0.05);
/// A set point that moves by less is not sent before its regular repeat.
const NOTABLE: Kw = Kw(0.25);
const FASTEST_UPDATE: TimeDelta = TimeDelta::seconds(5);

/// The energy above the reserve.
pub fn usable(battery: &Battery, charge: Percent) -> Kwh {
    battery.capacity * (charge - battery.reserve).fraction().max(0.0)
}

/// What the battery's mode depends on beyond the plan.
#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// What is left under the import limit, where it is measured.
    pub room: Option<Kw>,
    /// A car charges that the plan knows nothing of.
    pub unplanned_car: bool,
}

#[derive(Debug, Default)]
pub struct BatteryDriver {
    sent: Option<(BatteryCommand, Time)>,
}

impl BatteryDriver {
    pub fn mode(&self) -> Option<BatteryMode> {
        self.sent.map(|(command, _)| command.mode)
    }

    pub fn part(&self, battery: Option<&Battery>, house: &House) -> BatteryPart {
        let Some((battery, (command, _))) = battery.zip(self.sent) else { return BatteryPart::default() };
        let flow = house.battery.get();
        let has_energy = house.battery_charge.get().is_some_and(|charge| charge > battery.reserve + Percent(5.0));
        match command.mode {
            BatteryMode::Charge => {
                BatteryPart { charging: flow.unwrap_or(command.power).max(Kw::ZERO), spare: Kw::ZERO }
            }
            // One that still imports is giving all that it can.
            BatteryMode::SelfConsume if has_energy && house.grid.get().is_some_and(|grid| grid < NOTABLE) => {
                BatteryPart {
                    charging: Kw::ZERO,
                    spare: (battery.max_discharge + flow.unwrap_or_default()).max(Kw::ZERO),
                }
            }
            _ => BatteryPart::default(),
        }
    }

    /// The command to send now, if any.
    pub fn drive(&mut self, wanted: Option<BatteryCommand>, repeat: TimeDelta, moment: &Moment) -> Option<Command> {
        let Some(wanted) = wanted else { return self.release() };
        let due = self.sent.is_none_or(|(sent, at)| {
            let moved = (sent.grid_target - wanted.grid_target).abs().max((sent.power - wanted.power).abs()) > NOTABLE;
            let cut_back = wanted.power < sent.power - NOTABLE && wanted.mode == BatteryMode::Charge;
            sent.mode != wanted.mode || cut_back || moment.reached(at + if moved { FASTEST_UPDATE } else { repeat })
        });
        due.then(|| {
            self.sent = Some((wanted, moment.now));
            moment.wake_at(moment.now + repeat);
            Command::Battery(wanted)
        })
    }

    pub fn release(&mut self) -> Option<Command> {
        self.sent.take().map(|_| Command::Release)
    }
}

/// None, for lack of a plan or a state of charge, leaves the battery to its own logic.
pub fn wanted(
    battery: &Battery,
    house: &House,
    schedule: &Schedule,
    situation: Situation,
    now: Time,
) -> Option<BatteryCommand> {
    let slot = schedule.slot_at(now).filter(|_| schedule.has_battery)?;
    let stored = usable(battery, house.battery_charge.get()?);
    let planned_need = slot.grid - slot.battery;
    let need = house.grid.get().zip(house.battery.get()).map_or(planned_need, |(grid, flow)| grid - flow);
    let (mode, power) = match planned_mode(battery, slot, stored, schedule) {
        // More sun than the plan would charge with is stored, not sold.
        (BatteryMode::Charge, power) if need < -power && slot.export.price < slot.import.price => {
            (BatteryMode::SelfConsume, Kw::ZERO)
        }
        (BatteryMode::Charge, power) => match situation.room.map_or(power, |room| power.min(room)) {
            allowed if allowed > TRIFLE && (allowed >= power || battery.device.sets_power()) => {
                (BatteryMode::Charge, allowed)
            }
            // A device that takes only a mode cannot charge slowly.
            _ => (BatteryMode::Hold, Kw::ZERO),
        },
        (BatteryMode::Export | BatteryMode::SelfConsume, _) if situation.unplanned_car && need > Kw::ZERO => {
            (BatteryMode::Hold, Kw::ZERO)
        }
        // Need that the plan did not expect is bought, if the stored energy saves more later.
        (BatteryMode::SelfConsume, _)
            if need > TRIFLE && slot.battery > -TRIFLE && slot.import.price < cost_of_use(battery, slot, schedule) =>
        {
            (BatteryMode::Hold, Kw::ZERO)
        }
        // Sun that the plan did not expect is stored.
        (BatteryMode::Hold, _) if need < -TRIFLE && planned_need > Kw::ZERO => (BatteryMode::SelfConsume, Kw::ZERO),
        planned => planned,
    };
    let grid_target = if mode == BatteryMode::SelfConsume { Kw::ZERO } else { need + power };
    Some(BatteryCommand { mode, power, grid_target })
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

fn planned_mode(battery: &Battery, slot: &SlotPlan, stored: Kwh, schedule: &Schedule) -> (BatteryMode, Kw) {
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
