//! Why a run is where it is, in words for a householder.

use std::ops::Range;

use super::figures::{house, runs};
use super::job::JobKind;
use super::plan::Plan;
use super::problem::Problem;
use super::unscheduled::at_once;
use crate::model::units::{Kwh, Money, Percent, Price};

/// Less than this does not show in two decimals.
const NOTICEABLE: Money = Money(0.005);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunFacts {
    pub energy: Kwh,
    /// What it adds to the bill, the battery aside. Solar power counts at the export price.
    pub cost: Money,
    /// The same for the same energy, had the job started as early as it may.
    pub cost_at_once: Money,
    /// The share that solar surplus covers.
    pub sun: Percent,
    pub at_once: bool,
    /// Running at once would exceed the import limit.
    pub held_by_limit: bool,
    /// Running at once would meet a job of its group.
    pub held_by_group: bool,
    /// Running at once would raise a peak that is charged for.
    pub avoids_peak: bool,
    /// The name of the load that it had to wait for.
    pub follows: Option<String>,
    /// The battery discharges during the run.
    pub uses_battery: bool,
    /// The most that an optional job may cost.
    pub max_price: Option<Price>,
}

impl RunFacts {
    /// For example: "Timed for cheaper power. 2.4 kWh for 0.31 EUR, against 0.55 EUR at once."
    pub fn words(&self, currency: &str) -> String {
        let money = |amount: Money| {
            let amount = if amount.abs() < NOTICEABLE { 0.0 } else { amount.0 };
            format!("{amount:.2} {currency}").trim_end().to_owned()
        };
        let why = match self.max_price {
            Some(price) => format!("Runs because power costs less than {} per kWh", money(Money(price.0))),
            None => self.motive(),
        };
        let sun = if self.sun.0 >= 1.0 { format!(", {:.0} % from the sun", self.sun.0) } else { String::new() };
        let other =
            if self.at_once { String::new() } else { format!(", against {} at once", money(self.cost_at_once)) };
        format!("{why}{sun}. {:.1} kWh for {}{other}.", self.energy.0, money(self.cost))
    }

    fn motive(&self) -> String {
        let cheaper = self.cost_at_once - self.cost >= NOTICEABLE;
        let motive = match &self.follows {
            Some(first) if self.at_once || !cheaper => return format!("Runs after {first}"),
            _ if self.at_once => "As early as it can",
            _ if cheaper && self.sun.0 >= 50.0 => "Timed for solar power",
            _ if cheaper => "Timed for cheaper power",
            _ if self.held_by_limit => "Timed to stay under the import limit",
            _ if self.held_by_group => "Timed around another load of its group",
            _ if self.avoids_peak => "Timed to keep the peak low",
            _ if self.uses_battery => "Runs when the battery can supply it",
            _ => "Runs where it fits best with the other loads",
        };
        motive.to_owned()
    }
}

/// One unbroken stretch of a job. A cycle is one run, pauses and all.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub slots: Range<usize>,
    pub facts: RunFacts,
}

/// The runs of each job, for the plan that `solve` gave for this problem. `follows` holds a job's id.
pub fn explain(problem: &Problem, plan: &Plan) -> Vec<Vec<Run>> {
    let planned = plan.schedule(problem.slots()).jobs;
    let scene = Scene { problem, plan, house: house(problem, &planned), prompt: at_once(problem), planned };
    (0..problem.jobs.len()).map(|job| scene.runs_of(job)).collect()
}

struct Scene<'a> {
    problem: &'a Problem,
    plan: &'a Plan,
    house: Vec<f64>,
    planned: Vec<Vec<f64>>,
    prompt: Vec<Vec<f64>>,
}

impl Scene<'_> {
    fn runs_of(&self, job: usize) -> Vec<Run> {
        let mut stretches = runs(&self.planned[job]);
        if let (JobKind::Uninterruptible { .. }, Some(end)) = (&self.problem.jobs[job].kind, stretches.last().cloned())
        {
            stretches.truncate(1);
            stretches[0].end = end.end;
        }
        stretches.into_iter().map(|slots| Run { facts: self.facts(job, &slots), slots }).collect()
    }

    /// The slots and powers in which the unscheduled job takes the energy of this run.
    fn counterpart(&self, job: usize, slots: &Range<usize>) -> Vec<(usize, f64)> {
        let until = |end: usize| self.planned[job][..end].iter().sum::<f64>();
        let (from, to, mut done) = (until(slots.start), until(slots.end), 0.0);
        let shares = self.prompt[job].iter().map(|kw| {
            done += kw;
            done.min(to) - (done - kw).max(from)
        });
        shares.enumerate().filter(|(_, kw)| *kw > 1e-9).collect()
    }

    fn facts(&self, job: usize, slots: &Range<usize>) -> RunFacts {
        let (problem, power, own) = (self.problem, &self.planned[job], &self.problem.jobs[job]);
        let others = |t: usize| self.house[t] - power[t];
        let added = |t: usize, kw: f64| problem.slot_bill(t, others(t) + kw) - problem.slot_bill(t, others(t));
        let prompt = self.counterpart(job, slots);
        let prompt_grid = |t: usize| others(t) + self.prompt[job][t];
        let any_prompt = |test: &dyn Fn(usize) -> bool| prompt.iter().any(|&(t, _)| test(t));
        let total: f64 = power[slots.clone()].iter().sum();
        let paid_peak = self.plan.figures.peak_kw.max(problem.peak_so_far_kw).0;
        let mate_runs = |t: usize| {
            let mut all = problem.jobs.iter().zip(&self.planned);
            all.any(|(other, power)| other.id != own.id && other.group == own.group && power[t] > 0.0)
        };
        let just_ended = |first: &usize| runs(&self.planned[*first]).last().is_some_and(|run| run.end == slots.start);
        RunFacts {
            energy: Kwh(total * problem.slot_hours()),
            cost: Money(slots.clone().map(|t| added(t, power[t])).sum()),
            cost_at_once: Money(prompt.iter().map(|&(t, kw)| added(t, kw)).sum()),
            sun: Percent(100.0 * slots.clone().map(|t| (-others(t)).clamp(0.0, power[t])).sum::<f64>() / total),
            at_once: prompt.first().is_some_and(|&(t, _)| t == slots.start),
            held_by_limit: any_prompt(&|t| prompt_grid(t) > problem.limit(t) + 1e-6),
            held_by_group: own.group.is_some() && any_prompt(&mate_runs),
            avoids_peak: problem.weights.peak > 0.0 && any_prompt(&|t| prompt_grid(t) > paid_peak + 1e-6),
            follows: problem.predecessor(own).filter(just_ended).map(|first| problem.jobs[first].id.clone()),
            uses_battery: self.plan.battery_kw.iter().any(|power| power[slots.clone()].iter().any(|kw| kw.0 < -0.01)),
            max_price: own.max_price,
        }
    }
}
