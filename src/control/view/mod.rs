//! The controller's state as people and other programs see it. The JSON names are public.

mod faults;
mod reason;

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde::Serialize;

pub use super::fault::Fault;

use super::Controller;
use super::appliance::Appliance;
use super::bookkeeping::quotes;
use super::planning::{JobPlan, Run, Schedule};
use super::request::Mode;
use crate::forecast::Accuracy;
use crate::ledger::Totals;
use crate::model::device::{BatteryMode, LoadId};
use crate::model::time::{SlotLength, Time};
use crate::model::units::{Celsius, Kw, Kwh, Money, Percent, Price};

#[derive(Clone, Debug, Serialize)]
pub struct HomeView {
    pub now: Time,
    pub timezone: Tz,
    pub currency: String,
    pub dry_run: bool,
    pub import_price: Price,
    pub export_price: Price,
    pub price_estimated: bool,
    /// The signal to curtail the PV.
    pub export_costs_money: bool,
    pub grid_kw: Option<Kw>,
    pub pv_kw: Option<Kw>,
    pub battery: Option<BatteryView>,
    pub loads: Vec<LoadView>,
    pub today: Totals,
    pub lifetime: Totals,
    pub forecast_accuracy: Accuracy,
    pub faults: Vec<Fault>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BatteryView {
    pub charge_percent: Option<Percent>,
    pub power_kw: Option<Kw>,
    /// None while the battery is left to its own logic.
    pub mode: Option<BatteryMode>,
    /// Ever, by its measured power. Neither falls.
    pub charged_kwh: Kwh,
    pub discharged_kwh: Kwh,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LoadView {
    pub id: LoadId,
    pub name: String,
    pub kind: KindName,
    pub mode: Mode,
    pub mode_until: Option<Time>,
    /// What the device is told, and what it last reported.
    pub wanted_on: Option<bool>,
    pub observed_on: Option<bool>,
    pub online: Option<bool>,
    /// At work, as opposed to off or on standby.
    pub running: bool,
    pub power_kw: Kw,
    pub power_measured: bool,
    /// All that it has used. It never falls.
    pub energy_kwh: Kwh,
    pub reason: String,
    pub next_start: Option<Time>,
    pub job: Option<JobView>,
    pub car: Option<CarView>,
    pub temperature_c: Option<Celsius>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum KindName {
    Fixed,
    Interruptible,
    Uninterruptible,
    Ev,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct JobView {
    pub deadline: Time,
    pub done_percent: Percent,
    /// At full power.
    pub minutes_left: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CarView {
    pub plugged_in: Option<bool>,
    pub charge_percent: Option<Percent>,
    pub target_percent: Percent,
    pub departure: Option<Time>,
    /// The same on the home's clocks, as `06:30`.
    pub departure_time: Option<String>,
    pub fast_charge: Option<FastChargeView>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FastChargeView {
    pub remaining_kwh: Kwh,
    pub until: Time,
}

#[derive(Clone, Debug, Serialize)]
pub struct PlanView {
    pub created: Time,
    pub slot_minutes: u32,
    pub currency: String,
    pub bill: Money,
    pub unscheduled_bill: Money,
    pub loads: BTreeMap<LoadId, LoadPlan>,
    /// Left out over MQTT, where many clients take only small messages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<SlotView>,
}

#[derive(Clone, Debug, Serialize)]
pub struct LoadPlan {
    pub name: String,
    pub runs: Vec<Run>,
    /// In words; empty when all fits.
    pub shortfalls: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SlotView {
    pub start: Time,
    pub end: Time,
    pub import_price: Price,
    pub export_price: Price,
    pub price_estimated: bool,
    pub pv_kw: Kw,
    pub pv_estimated: bool,
    pub base_kw: Kw,
    pub grid_kw: Kw,
    pub battery_kw: Option<Kw>,
}

impl Controller {
    pub fn view(&self, now: Time) -> HomeView {
        let (import, export) = quotes(&self.settings, &self.market)(SlotLength::Quarter.slot_at(now));
        HomeView {
            now,
            timezone: self.settings.zone,
            currency: self.settings.currency.clone(),
            dry_run: self.settings.dry_run,
            import_price: import.price,
            export_price: export.price,
            price_estimated: import.estimated,
            export_costs_money: export.price < Price::ZERO && !export.estimated,
            grid_kw: self.house.grid.get(),
            pv_kw: self.house.pv.get(),
            battery: self.battery.as_ref().map(|battery| battery.view(self.ledger.tallies())),
            loads: self.appliances.iter().map(|appliance| self.load_view(appliance, now)).collect(),
            today: self.ledger.today(now),
            lifetime: self.ledger.lifetime(),
            forecast_accuracy: self.forecaster.accuracy(),
            faults: self.faults(now),
        }
    }

    pub fn plan_view(&self) -> Option<PlanView> {
        let schedule = self.schedule.as_deref()?;
        let load_plan = |appliance: &Appliance| {
            let load = &appliance.base.load;
            let mut runs: Vec<Run> = schedule.runs_of(&load.id).cloned().collect();
            runs.sort_by_key(|run| run.start);
            let shortfalls = appliance.shortfalls(schedule.jobs_of(&load.id), schedule.created);
            let shortfalls = shortfalls.into_iter().map(|fault| fault.message).collect();
            (load.id.clone(), LoadPlan { name: load.name.clone(), runs, shortfalls })
        };
        Some(PlanView {
            created: schedule.created,
            slot_minutes: schedule.step.minutes(),
            currency: self.settings.currency.clone(),
            bill: schedule.bill,
            unscheduled_bill: schedule.unscheduled_bill,
            loads: self.appliances.iter().map(load_plan).collect(),
            slots: slot_views(schedule),
        })
    }

    fn load_view(&self, appliance: &Appliance, now: Time) -> LoadView {
        let (base, load) = (&appliance.base, &appliance.base.load);
        let is_held_off = base.mode() == Mode::Off && !base.order.runs();
        let mut view = LoadView {
            id: load.id.clone(),
            name: load.name.clone(),
            kind: KindName::Interruptible,
            mode: base.mode(),
            mode_until: base.manual.and_then(|manual| appliance.mode_end(manual, now)),
            wanted_on: base.order.position().or(is_held_off.then_some(false)),
            observed_on: base.switch.observed.get(),
            online: base.switch.online,
            running: (base.order.runs() && (base.switch.record.on || !base.switch.has_fault()))
                || (base.order.position().is_none() && base.is_drawing),
            power_kw: base.draw,
            power_measured: base.switch.power.get().is_some(),
            energy_kwh: self.ledger.tallies().of_load(&load.id).shown(),
            reason: self.words_for(appliance, now),
            next_start: self.next_run(appliance, now).map(|run| run.start),
            job: base.active_job(now).map(|job| JobView {
                deadline: job.span.end,
                done_percent: Percent((100.0 * (job.done / job.size().max(Kwh(1e-9)))).min(100.0).round()),
                minutes_left: (appliance.work_left(job).num_seconds() + 59) / 60,
            }),
            car: None,
            temperature_c: None,
        };
        appliance.kind.show(base, &mut view);
        view
    }

    /// The next run that is a start, and not the present run going on at another power.
    fn next_run<'a>(&'a self, appliance: &'a Appliance, now: Time) -> Option<&'a Run> {
        let schedule = self.schedule.as_deref()?;
        let (base, id) = (&appliance.base, &appliance.base.load.id);
        let wanted = |job: &&JobPlan| {
            base.jobs.iter().all(|kept| Some(kept.key) != job.key || (kept.is_open() && !base.is_done(kept)))
        };
        let runs = schedule.jobs_of(id).filter(wanted).flat_map(|job| &job.runs);
        runs.filter(|run| run.start > now && schedule.runs_of(id).all(|other| other.end != run.start))
            .min_by_key(|run| run.start)
    }
}

fn slot_views(schedule: &Schedule) -> Vec<SlotView> {
    let views = schedule.slots.iter().map(|slot| SlotView {
        start: slot.span.start,
        end: slot.span.end,
        import_price: slot.import.price,
        export_price: slot.export.price,
        price_estimated: slot.import.estimated,
        pv_kw: slot.outlook.pv,
        pv_estimated: slot.outlook.pv_estimated,
        base_kw: slot.outlook.base,
        grid_kw: slot.grid,
        battery_kw: schedule.has_battery.then_some(slot.battery),
    });
    views.collect()
}
