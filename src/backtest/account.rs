//! What one way of running the home costs, and its other figures.

use chrono::{Datelike, NaiveDate, TimeDelta, Timelike};
use chrono_tz::Tz;
use serde::Serialize;

use super::history::Quarter;
use super::track::{QUARTER, QUARTERS_A_DAY};
use crate::control::Settings;
use crate::model::tariff::CapacityTariff;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh, Money, Percent, Price, in_hours};

/// A charger's whole amps exceed its rating by up to this.
pub const OVERLOAD_TOLERANCE: Kw = Kw(0.05);

/// The energy of one quarter-hour.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flows {
    /// Import is positive.
    pub grid: Kwh,
    pub jobs: Kwh,
    pub discharged: Kwh,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Figures {
    /// The sum of the next four.
    pub bill: Money,
    /// Import at its price, less export at its price.
    pub energy_cost: Money,
    pub capacity_charge: Money,
    pub battery_wear: Money,
    /// What the jobs' undelivered energy would cost, less the worth of what is left in the battery.
    pub settlement: Money,
    pub import_kwh: Kwh,
    pub export_kwh: Kwh,
    pub jobs_kwh: Kwh,
    pub wait_hours: f64,
    pub peak_kw: Kw,
    pub par: f64,
    pub self_consumption_percent: Option<Percent>,
    pub switches: u32,
    pub missed_jobs: u32,
    pub overload_hours: f64,
    pub months: Vec<Month>,
    /// The jobs' mean power in each quarter-hour of the local day.
    #[serde(skip)]
    pub jobs_by_time_of_day: Vec<Kw>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Month {
    pub start: NaiveDate,
    /// With wear and the capacity charge.
    pub bill: Money,
    /// The highest mean import over the capacity tariff's interval.
    #[serde(skip)]
    peak: Kw,
}

/// Import and export cancel within one step of the history, as they do in a planning problem.
#[derive(Clone, Copy, Debug, Default)]
struct Netting {
    energy: Kwh,
    as_import: Money,
    as_export: Money,
}

#[derive(Clone, Debug)]
pub struct Account {
    figures: Figures,
    zone: Tz,
    step: SlotLength,
    limit: Option<Kw>,
    capacity: Option<CapacityTariff>,
    wear: Price,
    netting: Netting,
    /// The capacity tariff's present interval, and the import in it.
    interval: Option<(Span, Kwh)>,
    hours: f64,
    pv: Kwh,
    /// The sum of the import prices, each times its hours.
    price_hours: f64,
}

impl Account {
    pub fn new(settings: &Settings, step: SlotLength) -> Self {
        Self {
            figures: Figures { jobs_by_time_of_day: vec![Kw::ZERO; QUARTERS_A_DAY], ..Figures::default() },
            zone: settings.zone,
            step,
            limit: settings.fuse.import_limit,
            capacity: settings.tariffs.capacity,
            wear: settings.battery.as_ref().map_or(Price::ZERO, |battery| battery.wear),
            netting: Netting::default(),
            interval: None,
            hours: 0.0,
            pv: Kwh::ZERO,
            price_hours: 0.0,
        }
    }

    pub fn book(&mut self, quarter: &Quarter, flows: Flows) {
        let (length, local) = (quarter.span.length(), quarter.span.start.with_timezone(&self.zone));
        let (hours, power, figures) = (in_hours(length), flows.grid / length, &mut self.figures);
        let start = local.date_naive().with_day(1).unwrap_or_default();
        if figures.months.last().is_none_or(|month| month.start != start) {
            figures.months.push(Month { start, bill: Money::ZERO, peak: Kw::ZERO });
        }
        figures.jobs_kwh += flows.jobs;
        figures.jobs_by_time_of_day[((local.hour() * 60 + local.minute()) / QUARTER.minutes()) as usize] +=
            flows.jobs / length;
        figures.peak_kw = figures.peak_kw.max(power);
        if self.limit.is_some_and(|limit| power > limit + OVERLOAD_TOLERANCE) {
            figures.overload_hours += hours;
        }
        figures.battery_wear += flows.discharged * self.wear;
        self.charge(flows.discharged * self.wear);
        self.hours += hours;
        self.pv += quarter.pv * length;
        self.price_hours += quarter.import.0 * hours;
        self.note_peak(quarter.span, flows.grid);
        self.netting.energy += flows.grid;
        self.netting.as_import += flows.grid * quarter.import;
        self.netting.as_export += flows.grid * quarter.export;
        if self.step.slot_at(quarter.span.start).end == quarter.span.end {
            self.close_step();
        }
    }

    pub fn close_step(&mut self) {
        let Netting { energy, as_import, as_export } = std::mem::take(&mut self.netting);
        let cost = if energy > Kwh::ZERO { as_import } else { as_export };
        self.figures.energy_cost += cost;
        self.figures.import_kwh += energy.max(Kwh::ZERO);
        self.figures.export_kwh += (-energy).max(Kwh::ZERO);
        self.charge(cost);
    }

    /// `waited` is how much later than unscheduled it ended.
    pub fn book_job(&mut self, met: bool, waited: TimeDelta) {
        self.figures.missed_jobs += u32::from(!met);
        self.figures.wait_hours += in_hours(waited).max(0.0);
    }

    pub fn book_switches(&mut self, switches: u32) {
        self.figures.switches += switches;
    }

    /// What the capacity tariff has charged for so far in the month of `time`.
    pub fn paid_peak(&self, time: Time) -> Kw {
        let start = time.with_timezone(&self.zone).date_naive().with_day(1);
        let peak = self.figures.months.last().filter(|month| Some(month.start) == start).map(|month| month.peak);
        peak.unwrap_or_default().max(self.capacity.map_or(Kw::ZERO, |capacity| capacity.included))
    }

    /// Energy short of `needed` is charged at the mean import price, so that a missed job saves nothing.
    pub fn finish(self, needed: Kwh, left_in_battery: Money) -> Figures {
        let Self { mut figures, hours, pv, .. } = self;
        figures.settlement = (needed - figures.jobs_kwh) * Price(self.price_hours / hours) - left_in_battery;
        figures.bill = figures.energy_cost + figures.capacity_charge + figures.battery_wear + figures.settlement;
        if figures.import_kwh > Kwh::ZERO {
            figures.par = figures.peak_kw.0 / (figures.import_kwh.0 / hours);
        }
        figures.self_consumption_percent =
            (pv > Kwh::ZERO).then(|| Percent(100.0 * (1.0 - figures.export_kwh / pv).max(0.0)));
        figures.jobs_by_time_of_day.iter_mut().for_each(|sum| *sum = *sum / (hours / 24.0).max(1.0));
        figures
    }

    fn note_peak(&mut self, quarter: Span, grid: Kwh) {
        let Some(capacity) = self.capacity else { return };
        let (span, paid) = (capacity.interval.slot_at(quarter.start), self.paid_peak(quarter.start));
        let before = self.interval.filter(|(known, _)| *known == span).map_or(Kwh::ZERO, |(_, energy)| energy);
        let imported = before + grid.max(Kwh::ZERO);
        self.interval = Some((span, imported));
        let peak = paid.max(imported / span.length());
        self.figures.months.last_mut().into_iter().for_each(|month| month.peak = peak);
        self.figures.capacity_charge += capacity.per_kw * (peak - paid).0;
        self.charge(capacity.per_kw * (peak - paid).0);
    }

    fn charge(&mut self, cost: Money) {
        self.figures.months.last_mut().into_iter().for_each(|month| month.bill += cost);
    }
}
