//! Writing down, for the planner, what is fixed and what is still to place.

use chrono::TimeDelta;

use super::input::{Demand, Fixture, PlanInput};
use super::schedule::{Schedule, SlotPlan};
use crate::control::appliance::Appliance;
use crate::control::battery::{HomeBattery, usable};
use crate::control::bookkeeping::quotes;
use crate::control::house::House;
use crate::control::job::JobKey;
use crate::control::settings::Settings;
use crate::forecast::Forecaster;
use crate::ledger::Ledger;
use crate::model::device::LoadId;
use crate::model::tariff::Market;
use crate::model::time::{SlotLength, Span, Time};
use crate::model::units::{Kw, Kwh, Percent, Price};
use crate::planner::{self, Current, Options, Problem, Weights};

/// A battery's charge must last until the next day's cheap hours, so its plan is replaced before it reaches less far.
pub(super) const SHORTEST_HORIZON: TimeDelta = TimeDelta::hours(24);
/// Looking further, on estimated prices, raised the bills of the back-tests.
const SHORTEST_WITH_BATTERY: TimeDelta = TimeDelta::hours(27);
/// Some sources know their prices for months; planning that far gains nothing.
const LONGEST_PRICE_HORIZON: TimeDelta = TimeDelta::hours(60);
const LONGEST_HORIZON: TimeDelta = TimeDelta::days(9);

/// All that a plan is made from.
#[derive(Clone, Copy)]
pub struct Home<'a> {
    pub settings: &'a Settings,
    pub appliances: &'a [Appliance],
    pub battery: Option<&'a HomeBattery>,
    pub house: &'a House,
    pub market: &'a Market,
    pub forecaster: &'a Forecaster,
    pub ledger: &'a Ledger,
    /// The plan in force.
    pub schedule: Option<&'a Schedule>,
    pub step: SlotLength,
}

impl Home<'_> {
    /// For the time from `now` to `end`, or else for as long as is worth planning.
    pub fn draft(&self, now: Time, end: Option<Time>) -> PlanInput {
        let routines: Vec<Vec<Span>> = self.appliances.iter().map(|appliance| appliance.routine_from(now)).collect();
        let horizon = Span::new(now, end.unwrap_or_else(|| self.horizon(&routines, now)));
        let prices = quotes(self.settings, self.market);
        let slot = |span| {
            let ((import, export), outlook) = (prices(span), self.outlook(now, span));
            SlotPlan { span, import, export, outlook, grid: Kw::ZERO, battery: Kw::ZERO, stored_after: Kwh::ZERO }
        };
        let slots: Vec<SlotPlan> = self.step.slots_over(horizon).map(slot).collect();
        let free_at = self.protected_until(now);
        let fixtures: Vec<Fixture> =
            self.appliances.iter().flat_map(|appliance| appliance.fixtures(horizon, free_at)).collect();
        let mut demands = Vec::new();
        for (appliance, routine) in self.appliances.iter().zip(&routines) {
            let in_hand = |span, work| self.time_in_hand(appliance, span, work);
            let jobs = appliance.jobs_within(routine, horizon);
            demands.extend(jobs.iter().filter_map(|job| appliance.demand(job, &fixtures, horizon, self.step, in_hand)));
        }
        demands.iter_mut().for_each(|demand| demand.current = self.planned_runs(demand));
        self.link_followers(&mut demands, &slots);
        let planning = &self.settings.planning;
        let current = self.schedule.map(|_| Current { power_kw: Vec::new(), keep_threshold: planning.replan_gain });
        PlanInput {
            now,
            step: self.step,
            currency: self.settings.currency.clone(),
            limit: self.settings.fuse.import_limit,
            headroom: self.headroom(&slots),
            frame: self.frame(&slots, now),
            reserve_gap: self
                .battery
                .and_then(HomeBattery::stored)
                .map_or(Kwh::ZERO, |stored| (-stored).max(Kwh::ZERO)),
            options: Options {
                solver: planning.solver,
                seed: planning.seed,
                effort: planning.effort,
                current,
                ..Options::default()
            },
            slots,
            fixtures,
            demands,
        }
    }

    /// A job follows its leader's first job whose span reaches into its own, if that one can be counted on.
    pub fn link_followers(&self, demands: &mut [Demand], slots: &[SlotPlan]) {
        let appliance = |id: &LoadId| self.appliances.iter().find(|appliance| appliance.base.load.id == *id);
        for index in 0..demands.len() {
            let Demand { load, key, work, span: Span { end, .. }, .. } = &demands[index];
            let has_begun = appliance(&load.id).is_some_and(|follower| follower.has_begun(*key));
            let Some(leader) = load.after.as_ref().and_then(appliance).filter(|_| !has_begun) else { continue };
            let span = Span::new(key.opened, *end);
            let on_record: Option<JobKey> = leader.job_leading(span).map(|job| job.key);
            let first = demands.iter().position(|other| {
                other.load.id == leader.base.load.id
                    && on_record.map_or(other.span.intersection(span).is_some(), |key| key == other.key)
            });
            let is_in_time = |first: &Demand| {
                leader.can_lead(first.work, *work, *end) && fits_its_price_limit(first, *end - *work, slots)
            };
            demands[index].after = first.filter(|first| is_in_time(&demands[*first]));
        }
    }

    /// To the end of the known prices, and on to the deadline of each load's open or next job.
    fn horizon(&self, routines: &[Vec<Span>], now: Time) -> Time {
        let known = self.settings.tariffs.known_until(self.market, now).unwrap_or(now);
        let shortest = if self.battery.is_some() { SHORTEST_WITH_BATTERY } else { SHORTEST_HORIZON };
        let end = known.clamp(now + shortest, now + LONGEST_PRICE_HORIZON);
        let deadlines = self.appliances.iter().zip(routines).flat_map(|(appliance, routine)| {
            let base = &appliance.base;
            let open = base.open_jobs().filter(|job| !base.is_done(job) && job.span.start < now + LONGEST_HORIZON);
            let is_to_do = |span: &&Span| {
                appliance
                    .routine_job(**span, now)
                    .is_none_or(|index| base.jobs[index].is_open() && !base.is_away && !base.is_done(&base.jobs[index]))
            };
            let next = routine.iter().find(is_to_do).filter(|span| span.start < end);
            open.map(|job| job.span.end.max(now + appliance.work_left(job))).chain(next.map(|span| span.end))
        });
        deadlines.fold(end, Time::max).min(now + LONGEST_HORIZON)
    }

    fn frame(&self, slots: &[SlotPlan], now: Time) -> Problem {
        let weights = self.settings.planning.weights;
        let battery =
            self.battery.and_then(|battery| Some((&battery.settings, battery.stored()?))).map(|(battery, stored)| {
                planner::Battery {
                    capacity_kwh: usable(battery, Percent(100.0)),
                    initial_kwh: stored.max(Kwh::ZERO),
                    final_kwh: Kwh::ZERO,
                    max_charge_kw: battery.max_charge,
                    max_discharge_kw: battery.max_discharge,
                    efficiency: battery.efficiency,
                    wear_per_kwh: battery.wear,
                    grid_charge: battery.device.charges_from_grid,
                    grid_export: battery.may_export,
                    end_value_per_kwh: ((low_price(slots) - battery.wear) * battery.efficiency).max(Price::ZERO),
                }
            });
        let Some(capacity) = self.settings.tariffs.capacity else {
            return Problem { weights, battery, ..Problem::default() };
        };
        let interval = (capacity.interval.minutes() / self.step.minutes()).max(1) as usize;
        let into_interval = (now - capacity.interval.slot_at(now).start).num_minutes() / i64::from(self.step.minutes());
        Problem {
            weights: Weights { peak: weights.peak + weights.cost * capacity.per_kw.0, ..weights },
            peak_so_far_kw: self.ledger.period_peak(now).max(capacity.included),
            peak_interval: interval,
            peak_offset: (interval - usize::try_from(into_interval).unwrap_or(0) % interval) % interval,
            battery,
            ..Problem::default()
        }
    }

    /// When the started programmes and the minimum on times, which cannot yield, are over.
    fn protected_until(&self, now: Time) -> Time {
        let ends =
            self.appliances.iter().filter(|appliance| appliance.base.switch.is_powered()).flat_map(|appliance| {
                let started =
                    appliance.base.open_jobs().filter(|job| job.under_way && appliance.kind.programme().is_some());
                started.map(|job| now + appliance.work_left(job)).chain(appliance.base.min_on_until())
            });
        ends.fold(now, Time::max)
    }

    fn planned_runs(&self, demand: &Demand) -> Option<Vec<(Span, Kw)>> {
        let runs = self.schedule?.job(&demand.load.id, demand.key)?.runs.iter().filter(|run| !run.fixed);
        Some(runs.map(|run| (run.span(), run.power_kw)).collect::<Vec<_>>()).filter(|runs| !runs.is_empty())
    }
}

/// Whether there are enough cheap slots to do all of the work by `end`.
fn fits_its_price_limit(demand: &Demand, end: Time, slots: &[SlotPlan]) -> bool {
    let Some(most) = demand.load.max_price else { return true };
    let cheap = slots.iter().filter(|slot| slot.import.price <= most);
    let span = Span::new(demand.span.start, demand.span.end.min(end).max(demand.span.start));
    cheap.map(|slot| slot.span.overlap(span)).sum::<TimeDelta>() >= demand.work
}

/// What energy left in the battery is worth at least: the price that the cheapest tenth of the slots stay under.
fn low_price(slots: &[SlotPlan]) -> Price {
    let mut prices: Vec<f64> = slots.iter().map(|slot| slot.import.price.0).collect();
    prices.sort_by(f64::total_cmp);
    Price(prices.get(prices.len() / 10).copied().unwrap_or_default())
}
