//! The jobs' variables and rules.

use std::ops::Range;

use microlp::{Solution, Variable};

use super::Service;
use super::programme::{Programme, Terms, minus, ones};
use crate::planner::model::{self, Cycle, Model, SLACK, Shape, Switched, Task};
use crate::planner::place::Placement;
use crate::planner::state::State;

/// One job in the programme. The lists of terms have one entry for each slot of the problem.
pub struct JobColumns {
    window: Range<usize>,
    /// A cycle's starts; otherwise, whether it is on. One for each slot from the window's first.
    flags: Vec<Variable>,
    pub power: Vec<Terms>,
    pub surge: Vec<Terms>,
    /// The most that it can draw in any slot.
    pub highest_kw: f64,
    /// 1 in a slot that it holds.
    holding: Vec<Terms>,
    /// 1 in a slot before its end.
    unfinished: Vec<Terms>,
}

/// Roughly how many coefficients the task's rows have.
pub fn coefficients(task: &Task) -> usize {
    let slots = task.window.len();
    let own = match &task.shape {
        Shape::Cycle(_) => slots,
        Shape::Switched(job) => (job.min_on + job.min_off).min(2 * slots),
        Shape::Variable(_) => 0,
    };
    slots * (20 + own + task.after.map_or(0, |_| 2 * slots))
}

pub fn add(programme: &mut Programme, model: &Model, service: &Service, hint: &State) -> Vec<JobColumns> {
    let columns = |(job, task): (usize, &Task)| {
        let from = model.predecessors(job).map(|link| model.tasks[link].window.start).max().unwrap_or(0);
        let window = from.clamp(task.window.start, task.window.end)..task.window.end;
        let (amount, hint) = (service.amounts[job], hint.placement(job));
        Builder { programme, model, task, amount, hint, columns: JobColumns::new(model.slots, window) }.build()
    };
    let jobs: Vec<JobColumns> = model.tasks.iter().enumerate().map(columns).collect();
    for (task, columns) in model.tasks.iter().zip(&jobs) {
        if let Some(first) = task.after {
            follow(programme, (task, columns), (&model.tasks[first], &jobs[first]));
        }
    }
    for (seat, held) in model.group_held.iter().enumerate() {
        let members = model.tasks.iter().zip(&jobs).filter(|(task, _)| task.group == Some(seat / model.slots));
        let holding = members.flat_map(|(_, job)| job.holding[seat % model.slots].clone());
        programme.at_most(holding.collect(), f64::from(!held));
    }
    jobs
}

fn follow(programme: &mut Programme, (task, job): (&Task, &JobColumns), (first_task, first): (&Task, &JobColumns)) {
    for (step, t) in job.window.clone().enumerate().take(job.flags.len()) {
        let begun = ones(&job.flags[if matches!(task.shape, Shape::Cycle(_)) { 0 } else { step }..=step]);
        programme.at_most([&begun[..], &first.unfinished[t]].concat(), 1.0);
        if first_task.held == 0 && (first_task.worth.is_some() || first.flags.is_empty()) {
            programme.at_most(minus(begun, &ones(&first.flags)), 0.0);
        }
    }
}

impl JobColumns {
    fn new(slots: usize, window: Range<usize>) -> Self {
        let none = vec![Terms::new(); slots];
        let (power, surge, holding) = (none.clone(), none.clone(), none.clone());
        Self { window, flags: Vec::new(), power, surge, highest_kw: 0.0, holding, unfinished: none }
    }

    pub fn placement(&self, task: &Task, solution: &Solution) -> Placement {
        let mut flags =
            self.flags.iter().zip(self.window.clone()).map(|(flag, t)| (solution.var_value(*flag) > 0.5, t));
        let kw: Vec<f64> = match &task.shape {
            Shape::Cycle(cycle) => {
                let run = |(_, start)| Placement { start, kw: cycle.course(start).kw.clone() };
                return flags.find(|(set, _)| *set).map(run).unwrap_or_default();
            }
            Shape::Switched(job) => flags.map(|(on, _)| if on { job.kw } else { 0.0 }).collect(),
            Shape::Variable(job) => {
                let power = |t: usize| self.power[t].iter().map(|(kw, _)| solution.var_value(*kw)).sum::<f64>();
                flags.map(|(on, t)| if on { power(t).max(job.min).min(job.max) } else { 0.0 }).collect()
            }
        };
        Placement::trimmed(self.window.start, &kw)
    }
}

struct Builder<'a> {
    programme: &'a mut Programme,
    model: &'a Model,
    task: &'a Task,
    amount: f64,
    hint: &'a Placement,
    columns: JobColumns,
}

impl Builder<'_> {
    fn build(mut self) -> JobColumns {
        let task = self.task;
        self.programme.constant -= self.worth() * task.held as f64 * task.held_kw();
        if task.need > SLACK && (task.worth.is_some() || self.amount > SLACK) {
            match &task.shape {
                Shape::Cycle(cycle) => self.cycle(cycle),
                Shape::Switched(job) => self.switched(job),
                Shape::Variable(job) => self.variable(job),
            }
        }
        self.columns
    }

    fn worth(&self) -> f64 {
        self.task.worth.unwrap_or(0.0)
    }

    fn deliver(&mut self, terms: Terms, most: f64, needed: f64) {
        if self.task.worth.is_some() {
            self.programme.at_most(terms, most)
        } else {
            self.programme.equal(terms, needed)
        }
    }

    fn cycle(&mut self, cycle: &Cycle) {
        for start in self.columns.window.clone() {
            let course = cycle.course(start);
            let end = start + course.kw.len();
            let cost = self.model.wait_cost(self.task, end) - self.worth() * course.kw.iter().sum::<f64>();
            let flag = self.programme.flag(cost, self.hint.span() == (start..end));
            let columns = &mut self.columns;
            columns.flags.push(flag);
            if end > columns.window.end {
                self.programme.at_most(ones(&[flag]), 0.0);
                continue;
            }
            for (t, (kw, surge)) in (start..end).zip(course.kw.iter().zip(&course.surge)) {
                columns.power[t].push((flag, *kw));
                columns.surge[t].push((flag, *surge));
                columns.holding[t].push((flag, 1.0));
                columns.highest_kw = columns.highest_kw.max(*kw);
            }
            columns.unfinished[columns.window.start..end].iter_mut().for_each(|terms| terms.push((flag, 1.0)));
        }
        self.deliver(ones(&self.columns.flags), 1.0, 1.0);
    }

    /// A flag for each slot, and what waiting and followers need to know of the last.
    fn slot_flags(&mut self, cost: f64) {
        let wait = if self.task.worth.is_some() { 0.0 } else { self.model.wait };
        let mut earlier = None;
        for t in self.columns.window.clone() {
            let flag = self.programme.flag(cost, self.hint.at(t) > 0.0);
            self.columns.flags.push(flag);
            self.columns.holding[t].push((flag, 1.0));
            let wait = if t >= self.task.prompt_end { wait } else { 0.0 };
            if wait > 0.0 || !self.task.followers.is_empty() {
                let unfinished = self.programme.real(wait, 0.0, 1.0);
                self.programme.at_most(vec![(flag, 1.0), (unfinished, -1.0)], 0.0);
                if let Some(earlier) = earlier.replace(unfinished) {
                    self.programme.at_most(vec![(unfinished, 1.0), (earlier, -1.0)], 0.0);
                }
                self.columns.unfinished[t].push((unfinished, 1.0));
            }
        }
    }

    fn switched(&mut self, job: &Switched) {
        self.slot_flags(-self.worth() * job.kw);
        let on = self.columns.flags.clone();
        self.columns.window.clone().zip(&on).for_each(|(t, flag)| self.columns.power[t].push((*flag, job.kw)));
        self.columns.highest_kw = job.kw;
        self.deliver(ones(&on), job.slots as f64, (self.amount / job.kw).round());
        if job.min_on > 1 || job.min_off > 1 || job.max_starts < on.len() {
            self.starts(job, &on);
        }
    }

    fn starts(&mut self, job: &Switched, on: &[Variable]) {
        let programme = &mut *self.programme;
        let may_start = |step: usize| step + job.min_on <= on.len() && !(job.running && step < job.min_off);
        let starts: Vec<Variable> =
            (0..on.len()).map(|step| programme.real(0.0, 0.0, may_start(step).into())).collect();
        for step in 0..on.len() {
            let before = ones(&on[step.saturating_sub(1)..step]);
            let rise = minus(vec![(on[step], 1.0), (starts[step], -1.0)], &before);
            programme.at_most(rise, f64::from(step == 0 && job.running));
            let within = |slots: usize| ones(&starts[(step + 1).saturating_sub(slots)..=step]);
            programme.at_most(minus(within(job.min_on), &ones(&[on[step]])), 0.0);
            if job.min_off > 1 {
                let earlier = step.checked_sub(job.min_off).map(|earlier| (on[earlier], 1.0));
                programme.at_most(within(job.min_off).into_iter().chain(earlier).collect(), 1.0);
            }
        }
        if job.max_starts < on.len() {
            programme.at_most(ones(&starts), job.max_starts as f64);
        }
    }

    fn variable(&mut self, job: &model::Variable) {
        self.slot_flags(0.0);
        let mut total = Terms::new();
        for (t, flag) in self.columns.window.clone().zip(self.columns.flags.clone()) {
            let kw = self.programme.real(-self.worth(), 0.0, job.max);
            self.programme.at_most(vec![(kw, 1.0), (flag, -job.max)], 0.0);
            self.programme.at_most(vec![(flag, job.min), (kw, -1.0)], 0.0);
            self.columns.power[t].push((kw, 1.0));
            total.push((kw, 1.0));
        }
        self.columns.highest_kw = job.max;
        self.deliver(total, job.total, self.amount);
    }
}
