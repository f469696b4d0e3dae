//! What the runs cost, why they are where they are, and what does not fit.

use std::sync::Arc;

use chrono::TimeDelta;

use super::input::{Demand, Fixture, Manner, PlanInput};
use super::pieces::{self, Piece};
use super::schedule::{JobPlan, Run, Schedule, Shortfall, SlotPlan};
use crate::model::time::{Span, Time};
use crate::model::units::{Kw, Kwh, Money, Percent, Price};
use crate::planner::{self, Cause, Plan, Problem, RunFacts};

/// Every load's pieces, and the house's net use in each slot without the battery.
pub struct Layout<'a> {
    input: &'a PlanInput,
    placed: &'a [Vec<Piece>],
    net: Vec<Kwh>,
}

impl<'a> Layout<'a> {
    pub fn new(input: &'a PlanInput, placed: &'a [Vec<Piece>]) -> Self {
        let idle = |slot: &SlotPlan| (slot.outlook.base - slot.outlook.pv) * input.ahead(slot).length();
        let mut net: Vec<Kwh> = input.slots.iter().map(idle).collect();
        let fixed = input.fixtures.iter().flat_map(|fixture| fixed_pieces(input, fixture));
        fixed.chain(placed.iter().flatten().copied()).for_each(|piece| net[piece.slot] += piece.energy());
        Self { input, placed, net }
    }

    pub fn into_schedule(self, solved: Result<Arc<(Problem, Plan)>, String>) -> Schedule {
        let input = self.input;
        let mut jobs = Vec::new();
        if let Ok((problem, plan)) = solved.as_deref() {
            let explained = planner::explain(problem, plan);
            for (index, demand) in input.demands.iter().enumerate() {
                let cause = plan.shortfalls.iter().find(|shortfall| shortfall.id == problem.jobs[index].id);
                jobs.push(self.job_plan(
                    demand,
                    &self.placed[index],
                    &explained[index],
                    cause.map(|shortfall| shortfall.cause),
                ));
            }
        }
        input.fixtures.iter().for_each(|fixture| self.add_fixture(fixture, &mut jobs));
        let mut slots = self.slots(solved.as_ref().ok().and_then(|solved| solved.1.battery_kw.as_deref()));
        input.refill_reserve(&mut slots);
        let grid =
            slots.iter().enumerate().map(|(index, slot)| self.bill(index, slot.grid * input.ahead(slot).length()));
        Schedule {
            created: input.now,
            step: input.step,
            has_battery: input.frame.battery.is_some(),
            bill: grid.sum(),
            unscheduled_bill: self.unscheduled_bill(),
            slots,
            jobs,
            solved,
        }
    }

    fn slots(&self, battery_powers: Option<&[Kw]>) -> Vec<SlotPlan> {
        let battery = self.input.frame.battery;
        let mut stored = battery.map_or(Kwh::ZERO, |battery| battery.initial_kwh);
        let fill = |(index, slot): (usize, &SlotPlan)| {
            let length = self.input.ahead(slot).length();
            let power = battery_powers.map_or(Kw::ZERO, |powers| powers[index]);
            if let Some(battery) = battery {
                let factor = if power > Kw::ZERO { battery.efficiency } else { 1.0 / battery.efficiency };
                stored = (stored + power * length * factor).max(Kwh::ZERO).min(battery.capacity_kwh);
            }
            SlotPlan { grid: self.net[index] / length + power, battery: power, stored_after: stored, ..*slot }
        };
        self.input.slots.iter().enumerate().map(fill).collect()
    }

    fn bill(&self, slot: usize, net: Kwh) -> Money {
        let slot = &self.input.slots[slot];
        net * if net > Kwh::ZERO { slot.import.price } else { slot.export.price }
    }

    /// The same work as is planned, each job as early as it may, with no limit and the battery idle.
    fn unscheduled_bill(&self) -> Money {
        let mut net = self.net.clone();
        for (index, pieces) in self.placed.iter().enumerate() {
            pieces.iter().for_each(|piece| net[piece.slot] -= piece.energy());
            let energy = pieces.iter().map(Piece::energy).sum();
            let demand = &self.input.demands[index];
            let prompt = if pieces.is_empty() { Vec::new() } else { self.at_once(demand, Kwh::ZERO, energy) };
            prompt.iter().for_each(|piece| net[piece.slot] += piece.energy());
        }
        net.iter().enumerate().map(|(slot, net)| self.bill(slot, *net)).sum()
    }

    fn earliest_start(&self, demand: &Demand) -> Time {
        let leader = demand.after.map(|leader| &self.input.demands[leader]);
        leader.map_or(demand.span.start, |leader| (self.earliest_start(leader) + leader.work).max(demand.span.start))
    }

    /// Where the `energy` that comes after the first `before` falls when the job runs at once.
    fn at_once(&self, demand: &Demand, before: Kwh, energy: Kwh) -> Vec<Piece> {
        let (start, power) = (self.earliest_start(demand), demand.load.power);
        match &demand.manner {
            Manner::Cycle(shape) => {
                shape.steps(start).flat_map(|(span, power)| pieces::cut(self.input, span, power)).collect()
            }
            _ => pieces::cut(self.input, Span::starting(start + before / power, energy / power), power).collect(),
        }
    }

    /// What `pieces` add to the bill of the house without `own`, and how much of them the sun covers.
    fn added(&self, pieces: &[Piece], own: &[Piece]) -> (Money, Kwh) {
        let in_slot = |pieces: &[Piece], slot: usize| {
            pieces.iter().filter(|piece| piece.slot == slot).map(Piece::energy).sum::<Kwh>()
        };
        pieces.chunk_by(|a, b| a.slot == b.slot).fold(Default::default(), |(cost, sun): (Money, Kwh), part| {
            let slot = part[0].slot;
            let (others, energy) = (self.net[slot] - in_slot(own, slot), in_slot(part, slot));
            (
                cost + self.bill(slot, others + energy) - self.bill(slot, others),
                sun + (-others).max(Kwh::ZERO).min(energy),
            )
        })
    }

    fn job_plan(&self, demand: &Demand, own: &[Piece], explained: &[planner::Run], cause: Option<Cause>) -> JobPlan {
        let load = &demand.load;
        let is_cycle = matches!(demand.manner, Manner::Cycle(_));
        let (mut runs, mut before) = (Vec::new(), Kwh::ZERO);
        for part in own.chunk_by(|a, b| is_cycle || (a.span.end == b.span.start && a.power == b.power)) {
            let (first, energy) = (part[0], part.iter().map(Piece::energy).sum::<Kwh>());
            let prompt = self.at_once(demand, before, energy);
            let (cost, sun) = self.added(part, own);
            let motives = explained
                .iter()
                .find(|run| run.slots.contains(&first.slot))
                .map(|run| run.facts.clone())
                .unwrap_or_default();
            let facts = RunFacts {
                energy,
                cost,
                cost_at_once: self.added(&prompt, own).0,
                sun: Percent(100.0 * (sun / energy.max(Kwh(1e-9)))),
                at_once: prompt
                    .first()
                    .is_some_and(|piece| (piece.span.start - first.span.start).abs() < TimeDelta::minutes(1)),
                follows: motives
                    .follows
                    .as_ref()
                    .and(demand.after)
                    .map(|leader| self.input.demands[leader].load.name.clone()),
                ..motives
            };
            runs.push(Run {
                start: first.span.start,
                end: if is_cycle { first.span.start + demand.work } else { part[part.len() - 1].span.end },
                power_kw: if is_cycle { load.power } else { first.power },
                energy_kwh: energy,
                cost,
                cost_at_once: facts.cost_at_once,
                reason: facts.words(&self.input.currency),
                fixed: false,
            });
            before += energy;
        }
        let missing = pieces::missing(demand, own);
        // What is lost only to whole slots and whole amps is made up by running on.
        let is_rounding = cause.is_none() && demand.work <= demand.span.length();
        let missing = if is_rounding { TimeDelta::zero() } else { missing };
        let is_left_out = !missing.is_zero() || load.max_price.is_some();
        let undone =
            Some(pieces::undone(demand, own)).filter(|undone| is_left_out && *undone > pieces::tolerance(demand));
        let unit_price = |piece: &Piece| Price(self.added(&[*piece], own).0.0 / piece.energy().0.max(1e-9));
        let dearest = own.iter().map(unit_price).reduce(Price::max);
        JobPlan {
            load: load.id.clone(),
            key: Some(demand.key),
            full_power: load.power,
            runs,
            shortfall: (!missing.is_zero()).then(|| Shortfall {
                deadline: demand.span.end,
                missing: load.power * missing,
                cause: self.blame(demand, cause),
            }),
            price_to_beat: if undone.is_some() { load.max_price.or(Some(Price(f64::INFINITY))) } else { dearest },
            unplanned: undone.unwrap_or_default(),
        }
    }

    fn blame(&self, demand: &Demand, cause: Option<Cause>) -> String {
        let leader = demand.after.map(|leader| &self.input.demands[leader].load.name);
        match (cause.unwrap_or(Cause::Window), self.input.limit, leader) {
            (Cause::ImportLimit, Some(limit), _) => format!("the import limit of {} kW leaves no room", limit.0),
            (Cause::Predecessor, _, Some(leader)) => format!("it must wait for {leader}"),
            (Cause::Group, ..) => "it must not run together with another load".to_owned(),
            (Cause::OwnRules, ..) => "its minimum on and off times, or its cap on starts, do not allow more".to_owned(),
            _ => "too little of its window is left".to_owned(),
        }
    }

    fn add_fixture(&self, fixture: &Fixture, jobs: &mut Vec<JobPlan>) {
        let pieces = fixed_pieces(self.input, fixture);
        let (cost, _) = self.added(&pieces, &pieces);
        let horizon = self.input.slots.last().map_or(self.input.now, |slot| slot.span.end);
        let Some(span) = Span::new(fixture.start, fixture.end()).intersection(Span::new(self.input.now, horizon))
        else {
            return;
        };
        let run = Run {
            start: span.start,
            end: span.end,
            power_kw: fixture.power,
            energy_kwh: pieces.iter().map(Piece::energy).sum(),
            cost,
            cost_at_once: cost,
            reason: fixture.reason.to_owned(),
            fixed: true,
        };
        match jobs.iter_mut().find(|job| job.key == fixture.key && job.load == fixture.load.id) {
            Some(job) => job.runs.insert(job.runs.partition_point(|other| other.start < run.start), run),
            None => jobs.push(JobPlan {
                load: fixture.load.id.clone(),
                key: fixture.key,
                full_power: fixture.load.power,
                runs: vec![run],
                shortfall: None,
                price_to_beat: None,
                unplanned: TimeDelta::zero(),
            }),
        }
    }
}

fn fixed_pieces(input: &PlanInput, fixture: &Fixture) -> Vec<Piece> {
    fixture.shape.steps(fixture.start).flat_map(|(span, power)| pieces::cut(input, span, power)).collect()
}
