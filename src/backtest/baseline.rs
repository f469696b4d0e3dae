//! The three ways that wattwhen is compared with. Each settles one day's jobs at a time, and sees the truth ahead.

use chrono::TimeDelta;

use super::account::{Account, Flows};
use super::history::Quarter;
use super::rules::{self, Runs, end_of};
use super::track::QUARTER;
use crate::control::{Demand, Manner, PlanInput};
use crate::forecast::Outlook;
use crate::model::device::LoadId;
use crate::model::tariff::Quote;
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Price};
use crate::planner::{self, Battery, Problem, Stop};

/// A job that ends this late still counts as met.
pub const GRACE: TimeDelta = TimeDelta::minutes(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Unscheduled,
    Timer,
    Hindsight,
}

/// One day, and the days after it as far as hindsight looks.
pub struct Day {
    pub span: Span,
    /// The jobs that open from the day's start on, and the fixed loads.
    pub input: PlanInput,
    pub quarters: Vec<Quarter>,
    /// What a kilowatt-hour that is in the battery at the end of `quarters` is worth.
    pub end_value: Price,
}

/// A job whose runs are settled.
#[derive(Clone, Debug)]
pub struct Settled {
    pub load: LoadId,
    pub window: Span,
    pub runs: Runs,
}

#[derive(Debug)]
pub struct Baseline {
    way: Way,
    pub account: Account,
    /// Above the reserve.
    pub stored: Kwh,
    /// Those that are not long over.
    pub jobs: Vec<Settled>,
}

fn energy<'a>(runs: impl IntoIterator<Item = &'a (Span, Kw)>, within: Span) -> Kwh {
    runs.into_iter().map(|(span, power)| *power * span.overlap(within)).sum()
}

impl Day {
    pub fn own_quarters(&self) -> impl Iterator<Item = &Quarter> {
        self.quarters.iter().take_while(|quarter| quarter.span.start < self.span.end)
    }

    pub fn opens_today(&self, demand: &Demand) -> bool {
        self.span.contains(demand.key.opened)
    }

    /// What the grid would carry with no jobs and no battery.
    fn idle(&self, quarter: &Quarter) -> Kwh {
        let fixed = self.input.fixtures.iter().map(|fixture| fixture.shape.within(fixture.start, quarter.span).0);
        (quarter.base - quarter.pv) * quarter.span.length() + fixed.sum()
    }
}

impl Baseline {
    pub fn new(way: Way, account: Account) -> Self {
        Self { way, account, stored: Kwh::ZERO, jobs: Vec::new() }
    }

    /// When the job of `load` ends whose window opens at `opened`.
    pub fn end_of_job(&self, load: &LoadId, opened: Time) -> Option<Time> {
        end_of(&self.jobs.iter().find(|job| job.load == *load && job.window.start == opened)?.runs)
    }

    /// `unscheduled` has lived this day already; it is none for itself.
    pub fn live(&mut self, day: &Day, unscheduled: Option<&Self>) {
        self.jobs.retain(|job| job.window.end + TimeDelta::days(2) > day.span.start);
        let demands: Vec<Demand> = day.input.demands.iter().map(|demand| self.behind_its_leader(demand)).collect();
        let (placed, battery_plan) = match self.way {
            Way::Unscheduled => {
                (rules::place_each(&demands, |demand, span| rules::started_at(demand, span.start)), vec![])
            }
            Way::Timer => {
                (rules::place_each(&demands, |demand, span| rules::cheapest_hours(demand, span, &day.quarters)), vec![])
            }
            Way::Hindsight => self.plan(day, demands),
        };
        for (demand, runs) in day.input.demands.iter().zip(placed).filter(|(demand, _)| day.opens_today(demand)) {
            self.settle(demand, runs, unscheduled);
        }
        for (index, quarter) in day.own_quarters().enumerate() {
            let jobs = self.jobs_within(quarter.span);
            let house = day.idle(quarter) + jobs;
            let wanted = match self.way {
                Way::Unscheduled => Kwh::ZERO,
                Way::Timer => -house,
                Way::Hindsight => battery_plan.get(index).map_or(Kwh::ZERO, |power| *power * QUARTER.duration()),
            };
            let battery = day.input.frame.battery.map_or(Kwh::ZERO, |battery| self.run_battery(&battery, wanted));
            self.account.book(quarter, Flows { grid: house + battery, jobs, discharged: (-battery).max(Kwh::ZERO) });
        }
    }

    fn jobs_within(&self, span: Span) -> Kwh {
        energy(self.jobs.iter().flat_map(|job| &job.runs), span)
    }

    /// An input links only the jobs that it holds, and a leader may have been settled the day before.
    fn behind_its_leader(&self, demand: &Demand) -> Demand {
        let leads = |job: &&Settled| {
            Some(&job.load) == demand.load.after.as_ref() && job.window.intersection(demand.span).is_some()
        };
        match self.jobs.iter().find(leads).and_then(|leader| end_of(&leader.runs)) {
            Some(end) => Demand {
                span: Span { start: demand.span.start.max(end), ..demand.span },
                after: None,
                ..demand.clone()
            },
            None => demand.clone(),
        }
    }

    fn settle(&mut self, demand: &Demand, runs: Runs, unscheduled: Option<&Self>) {
        let (load, window) = (demand.load.id.clone(), demand.span);
        let in_time = Span { end: window.end + GRACE, ..window };
        let met = energy(&runs, in_time) + demand.load.power * GRACE >= energy_of(demand);
        let earliest = unscheduled.and_then(|unscheduled| unscheduled.end_of_job(&load, window.start));
        self.account
            .book_job(met, end_of(&runs).zip(earliest).map(|(end, earliest)| end - earliest).unwrap_or_default());
        self.account.book_switches(2 * runs.chunk_by(|a, b| a.0.end == b.0.start).count() as u32);
        self.jobs.push(Settled { load, window, runs });
    }

    /// The jobs' runs, and the battery's power in each quarter-hour.
    fn plan(&self, day: &Day, demands: Vec<Demand>) -> (Vec<Runs>, Vec<Kw>) {
        let mut input = PlanInput { demands, ..day.input.clone() };
        for (slot, quarter) in input.slots.iter_mut().zip(&day.quarters) {
            [slot.import, slot.export] =
                [quarter.import, quarter.export].map(|price| Quote { price, estimated: false });
            let base = quarter.base + self.jobs_within(quarter.span) / QUARTER.duration();
            slot.outlook = Outlook { base, pv: quarter.pv, pv_low: quarter.pv, pv_estimated: false };
        }
        input.frame.peak_so_far_kw = self.account.paid_peak(day.span.start);
        if let Some(battery) = &mut input.frame.battery {
            (battery.initial_kwh, battery.end_value_per_kwh) = (self.stored, day.end_value);
        }
        let schedule = input.solve(Stop::default());
        let runs = |demand: &Demand| -> Runs {
            let runs = schedule.job(&demand.load.id, demand.key).into_iter().flat_map(|job| &job.runs);
            match demand.manner {
                Manner::Cycle(_) => runs.flat_map(|run| rules::started_at(demand, run.start)).collect(),
                _ => completed(demand, runs.map(|run| (run.span(), run.power_kw)).collect()),
            }
        };
        let placed: Vec<Runs> = input.demands.iter().map(runs).collect();
        // The plan reserved whole slots, so the battery is planned again for what the jobs really take.
        let house = schedule.slots.iter().map(|slot| slot.grid - slot.battery + slot.outlook.pv);
        let battery_plan = input.frame.battery.and_then(|_| {
            let alone = Problem { base_kw: house.collect(), jobs: Vec::new(), ..input.problem() };
            planner::solve(&alone, &input.options).ok()?.battery_kw
        });
        (placed, battery_plan.unwrap_or_default())
    }

    /// Takes or gives as much of `wanted` as the battery can in a quarter-hour; charging is positive.
    fn run_battery(&mut self, battery: &Battery, wanted: Kwh) -> Kwh {
        let most =
            (battery.max_charge_kw * QUARTER.duration()).min((battery.capacity_kwh - self.stored) / battery.efficiency);
        let least = -(battery.max_discharge_kw * QUARTER.duration()).min(self.stored * battery.efficiency);
        let moved = wanted.min(most).max(least);
        let at_cells = if moved > Kwh::ZERO { moved * battery.efficiency } else { moved / battery.efficiency };
        self.stored = (self.stored + at_cells).max(Kwh::ZERO).min(battery.capacity_kwh);
        moved
    }
}

/// A plan may fall some seconds short, and the daemon then lets its last run go on.
fn completed(demand: &Demand, mut runs: Runs) -> Runs {
    let missing = energy_of(demand) - runs.iter().map(|(span, power)| *power * span.length()).sum();
    if let Some((last, power)) = runs.last_mut().filter(|_| missing <= demand.load.power * GRACE) {
        last.end += missing / *power;
    }
    runs
}

pub fn energy_of(demand: &Demand) -> Kwh {
    rules::started_at(demand, demand.span.start).iter().map(|(span, power)| *power * span.length()).sum()
}
