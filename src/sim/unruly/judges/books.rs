//! Books: the ledger is within 1 % of the true energy, as far as anything measured it.

use chrono::TimeDelta;

use super::super::script::{Defect, Trouble};
use super::super::world::World;
use super::{Invariant, Violation};
use crate::ledger::Row;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh};
use crate::sim::rig::Disk;

/// A device that has come back, or reports only now and then, is in sight again after this.
const TELEMETRY: TimeDelta = TimeDelta::minutes(6);

/// What a ledger can rightly hold.
#[derive(Clone, Copy, Debug, Default)]
struct Range {
    least: Kwh,
    most: Kwh,
}

pub struct Books {
    import: Range,
    export: Range,
    loads: Range,
    /// For each load, its power, and until when the controller cannot know it.
    unseen: Vec<(Kw, Time)>,
}

impl Range {
    /// Of a power that nobody could see, anything from none to `most` may be booked.
    fn add(&mut self, power: Kw, unseen_up_to: Option<Kw>, length: TimeDelta) {
        self.least += if unseen_up_to.is_some() { Kwh::ZERO } else { power * length };
        self.most += unseen_up_to.unwrap_or(power).max(power) * length;
    }
}

impl Books {
    pub fn new(world: &World) -> Self {
        let unseen = vec![(Kw::ZERO, world.now()); world.loads().len()];
        Self { import: Range::default(), export: Range::default(), loads: Range::default(), unseen }
    }

    pub fn watch(&mut self, world: &World, span: Span) {
        let (grid, has_counters) = (world.home.flows().grid, world.household.settings.metering.import_counter);
        // A last reading is believed for a while, and a battery can hold the grid within the meter's noise.
        let unseen = (!has_counters && !world.meter_works()).then_some(Kw(30.0));
        let unseen = unseen
            .or((!has_counters && grid.abs() < world.household.meter.noise).then_some(world.household.meter.noise));
        self.import.add(grid.max(Kw::ZERO), unseen, span.length());
        self.export.add((-grid).max(Kw::ZERO), unseen, span.length());
        for (index, (appliance, (power, until))) in world.home.appliances().iter().zip(&mut self.unseen).enumerate() {
            let load = &world.loads()[index];
            let is_cut_off = !world.is_connected()
                || world.has(Trouble::Removed(index))
                || world.defect(index).is_some_and(|defect| defect != Defect::IgnoresCurrent);
            let has_changed = std::mem::replace(power, appliance.power()) != *power;
            let cloud = world.cloud(index);
            if is_cut_off
                || !load.device.reports_power
                || (has_changed && !cloud.is_polled() && !world.household.manners[index].reports_power_at_once)
            {
                *until = span.end + TELEMETRY + cloud.polled_every;
            } else if has_changed && cloud.is_polled() {
                *until = (*until).max(span.start + cloud.polled_every);
            }
            // Work may be assumed only while the relay is really closed, or nothing says that it is not.
            let was_on = appliance.truth.on.last().is_some_and(|on| span.start < on.end + cloud.polled_every);
            let may_be_on = appliance.is_on() || was_on || !load.device.reports_switch || load.is_fixed();
            let most = if may_be_on { load.power.max(appliance.load.power) } else { Kw::ZERO };
            self.loads.add(*power, (span.start < *until).then_some(most), span.length());
        }
    }

    pub fn close(&self, world: &World, disk: &Disk) -> Result<(), Violation> {
        let booked = |field: fn(&Row) -> i64| Kwh::from_watt_hours(disk.rows.values().map(field).sum::<i64>() as f64);
        let grid = [
            ("import", booked(|row| row.import_wh), self.import),
            ("export", booked(|row| row.export_wh), self.export),
        ];
        let metered = grid.into_iter().filter(|_| world.household.settings.metering.grid_power);
        for (name, booked, Range { least, most }) in
            metered.chain([("the loads", booked(|row| row.loads_wh), self.loads)])
        {
            // The last minutes may not have been reported yet.
            let holds = booked >= least * 0.99 - Kwh(0.3) && booked <= most * 1.01 + Kwh(0.3);
            Invariant::Books.holds(holds, world.now(), || {
                format!("{:.2} kWh are booked for {name}, of a true {:.2} to {:.2}", booked.0, least.0, most.0)
            })?;
        }
        Ok(())
    }
}
