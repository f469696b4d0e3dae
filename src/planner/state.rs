//! A plan in the making, and its score. Every solver works on this.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use super::battery::{Dispatch, Setting};
use super::model::{Model, SLACK, Shape, Task};
use super::place::{Placement, Site};
use super::plan::Schedule;

/// Differences in missing energy below this are rounding.
const SAME_SERVICE: f64 = 1e-4;

#[derive(Clone)]
pub struct State {
    placed: Vec<Rc<Placed>>,
    /// Grid power without the battery.
    pub load: Vec<f64>,
    /// What cycles draw above their mean, which counts against the limit only.
    pub surge: Vec<f64>,
    group_busy: Vec<bool>,
    pub battery: Rc<Dispatch>,
    /// The peak that jobs and battery try to stay under.
    pub cap: f64,
    /// As of the last `settle`.
    pub score: Score,
}

#[derive(Default)]
struct Placed {
    placement: Placement,
    missing: f64,
    /// Waiting and tie-breaks, less the worth of an optional job.
    cost: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Score {
    /// Whether a job runs in a slot that is over the import limit.
    pub overloaded: bool,
    /// Missing energy, by rank.
    missing: Vec<f64>,
    /// The objective, with penalties and tie-breaks.
    pub cost: f64,
    pub peak: f64,
    /// By how much the peak intervals exceed the cap, summed.
    pub excess: f64,
}

impl Score {
    /// `Less` is better: safe first, then serving more of the first rank that differs.
    pub fn service(&self, other: &Self) -> Ordering {
        let differing = self.missing.iter().zip(&other.missing).find(|(a, b)| (*a - *b).abs() > SAME_SERVICE);
        self.overloaded.cmp(&other.overloaded).then(differing.map_or(Ordering::Equal, |(a, b)| a.total_cmp(b)))
    }

    /// Whether it serves more, or as much for over `margin` less.
    pub fn beats(&self, other: &Self, margin: f64) -> bool {
        match self.service(other) {
            Ordering::Equal => self.cost < other.cost - margin,
            order => order.is_lt(),
        }
    }

    pub fn serves_all(&self) -> bool {
        self.missing.iter().all(|missing| *missing <= SAME_SERVICE)
    }
}

impl Placed {
    fn new(model: &Model, task: &Task, placement: Placement) -> Self {
        let (total, span) = (placement.total(), placement.span());
        let held = task.held as f64 * task.held_kw();
        let end = if span.is_empty() && task.held > 0 { task.window.start } else { span.end };
        let mut cost = model.wait_cost(task, end) - task.worth.unwrap_or(0.0) * (total + held);
        let mut missing = (task.need - total).max(0.0);
        let mut was_on = false;
        match &task.shape {
            Shape::Cycle(_) if !span.is_empty() => missing = 0.0,
            Shape::Cycle(_) => {}
            Shape::Switched(job) => was_on = job.running && span.start == task.window.start,
            Shape::Variable(job) => cost += model.penalty * (total - job.total - SAME_SERVICE).max(0.0),
        }
        for (&kw, t) in placement.kw.iter().zip(span) {
            cost += model.delay_cost() * t as f64 * kw;
            // A cycle that starts in the middle of a slot touches one more, which is no reason to wait.
            if kw > 0.0 && !matches!(task.shape, Shape::Cycle(_)) {
                cost += model.start_cost() * if was_on { 0.01 } else { 1.01 };
            }
            was_on = kw > 0.0;
        }
        Self { placement, missing: if task.worth.is_some() { 0.0 } else { missing }, cost }
    }
}

impl State {
    /// No job is placed, the battery rests, and nothing is scored yet.
    pub fn empty(model: &Model) -> Self {
        let zeros = vec![0.0; model.slots];
        Self {
            placed: model.tasks.iter().map(|task| Rc::new(Placed::new(model, task, Placement::default()))).collect(),
            load: model.fixed.clone(),
            group_busy: model.group_held.clone(),
            battery: Rc::new(Dispatch { kw: zeros.clone(), worth: zeros.clone(), bent: model.slots }),
            surge: zeros,
            cap: f64::INFINITY,
            score: Score::default(),
        }
    }

    /// No job is placed, and the battery does its best.
    pub fn idle(model: &Model) -> Self {
        let mut state = Self::empty(model);
        state.settle_fully(model);
        state
    }

    pub fn placement(&self, job: usize) -> &Placement {
        &self.placed[job].placement
    }

    pub fn is_short(&self, job: usize) -> bool {
        self.placed[job].missing > SAME_SERVICE
    }

    pub fn put(&mut self, model: &Model, job: usize, placement: Placement) {
        self.book(model, job, false);
        self.placed[job] = Rc::new(Placed::new(model, &model.tasks[job], placement));
        self.book(model, job, true);
    }

    pub fn lift(&mut self, model: &Model, job: usize) {
        self.put(model, job, Placement::default());
    }

    pub fn set_battery(&mut self, kw: Vec<f64>) {
        Rc::make_mut(&mut self.battery).kw = kw;
    }

    fn book(&mut self, model: &Model, job: usize, on: bool) {
        let (task, placement, sign) = (&model.tasks[job], &self.placed[job].placement, if on { 1.0 } else { -1.0 });
        let add = |sums: &mut [f64], kw: &[f64]| sums.iter_mut().zip(kw).for_each(|(sum, kw)| *sum += sign * kw);
        add(&mut self.load[placement.span()], &placement.kw);
        if let Shape::Cycle(cycle) = &task.shape {
            add(&mut self.surge[placement.span()], &cycle.course(placement.start).surge);
        }
        if let Some(group) = task.group {
            let holds = |t: &usize| placement.at(*t) > 0.0 || matches!(task.shape, Shape::Cycle(_));
            placement.span().filter(holds).for_each(|t| self.group_busy[group * model.slots + t] = on);
        }
    }

    /// The first slot after the job, if it runs at all.
    pub fn end(&self, model: &Model, job: usize) -> Option<usize> {
        let (span, task) = (self.placement(job).span(), &model.tasks[job]);
        if span.is_empty() { (task.held > 0).then_some(task.window.start) } else { Some(span.end) }
    }

    /// The part of the job's window that its predecessor leaves.
    pub fn window(&self, model: &Model, job: usize) -> Range<usize> {
        let task = &model.tasks[job];
        let free_from = task.after.map_or(0, |first| self.end(model, first).unwrap_or(usize::MAX));
        free_from.clamp(task.window.start, task.window.end)..task.window.end
    }

    pub fn group_is_busy(&self, model: &Model, task: &Task, slot: usize) -> bool {
        task.group.is_some_and(|group| self.group_busy[group * model.slots + slot])
    }

    /// Where a lifted job may go in `window`, if the battery gives up to `help` in each slot.
    pub fn site<'a>(
        &self,
        model: &'a Model,
        job: usize,
        window: Range<usize>,
        help: impl Fn(usize) -> f64,
    ) -> Site<'a> {
        let task = &model.tasks[job];
        let room = |t: usize| (model.limit[t] - self.load[t] - self.surge[t] + help(t)).max(0.0);
        Site::new(model, task, window, |t| if self.group_is_busy(model, task, t) { -1.0 } else { room(t) })
    }

    /// The import in each slot at which its interval reaches the cap, if it may use `share` times its part of the gap.
    pub fn caps(&self, model: &Model, share: f64) -> Vec<f64> {
        let mut caps = vec![self.cap; model.slots];
        let intervals = model.peak.iter().flat_map(|peak| &peak.intervals);
        if model.peak.as_ref().is_some_and(|peak| peak.intervals.len() < model.slots) && self.cap.is_finite() {
            for interval in intervals {
                let gap = (self.cap - self.mean_import(interval)) * share.min(interval.len() as f64);
                interval.clone().for_each(|t| caps[t] = (self.import(t) + gap).max(0.0));
            }
        }
        caps
    }

    pub fn import(&self, slot: usize) -> f64 {
        (self.load[slot] + self.battery.kw[slot]).max(0.0)
    }

    fn mean_import(&self, interval: &Range<usize>) -> f64 {
        interval.clone().map(|t| self.import(t)).sum::<f64>() / interval.len() as f64
    }

    /// Plans the battery, with `hinge` as the price of each kW above the cap, and scores the result.
    pub fn settle(&mut self, model: &Model, hinge: f64, fresh_anchors: bool) {
        if let Some(store) = &model.store {
            let caps = self.caps(model, 1.0);
            let setting = Setting { model, store, load: &self.load, surge: &self.surge, caps: &caps, hinge };
            let anchors = (fresh_anchors && self.battery.bent > 0).then(|| setting.anchors());
            self.battery = Rc::new(setting.dispatch(anchors.as_ref().unwrap_or(&self.battery.kw)));
        }
        self.rescore(model);
    }

    /// Like `settle`, but also looks for the cap at which the battery does best.
    pub fn settle_fully(&mut self, model: &Model) {
        self.cap = f64::INFINITY;
        self.settle(model, 0.0, true);
        let Some(peak) = &model.peak else { return };
        if let Some(store) = &model.store {
            let highest = self.score.peak.max(peak.floor);
            let lowest = (highest - store.charge - store.discharge).max(peak.floor);
            *self = self.best_cap(lowest..highest, 14, |state| state.settle(model, peak.price, false));
        }
        self.cap = self.score.peak.max(peak.floor);
    }

    /// The best of this state and those that `replan` makes of it, in a golden-section search for the cap.
    pub fn best_cap(&self, range: Range<f64>, tries: usize, mut replan: impl FnMut(&mut Self)) -> Self {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let mut at = |cap: f64| {
            let mut state = Self { cap, ..self.clone() };
            replan(&mut state);
            state
        };
        let (mut far, mut near) = (range.start, range.end);
        let mut best = at(far + GOLDEN * (near - far));
        for _ in 1..tries {
            let other = at(near + GOLDEN * (far - near));
            if other.score.beats(&best.score, 0.0) {
                near = std::mem::replace(&mut best, other).cap;
            } else {
                (far, near) = (near, other.cap);
            }
        }
        [at(range.start), self.clone()].into_iter().fold(best, |a, b| if b.score.beats(&a.score, 0.0) { b } else { a })
    }

    pub fn rescore(&mut self, model: &Model) {
        let mut score = Score { missing: vec![0.0; model.tiers], ..Score::default() };
        for (task, placed) in model.tasks.iter().zip(&self.placed) {
            score.missing[task.tier] += placed.missing;
            score.cost += placed.cost;
        }
        for (t, (load, battery)) in self.load.iter().zip(&self.battery.kw).enumerate() {
            score.cost += model.grid_cost(t, load + battery);
            let over = load + battery + self.surge[t] - model.limit[t];
            if over > 100.0 * SLACK {
                score.overloaded |= load + self.surge[t] > model.fixed[t] + SLACK;
                // Without a battery, nothing can be done about a base load above the limit.
                score.cost += if model.store.is_some() { 10.0 * model.penalty * over } else { 0.0 };
            }
        }
        if let Some(store) = &model.store {
            let level = store.level_after(&self.battery.kw);
            let given: f64 = self.battery.kw.iter().map(|kw| (-kw).max(0.0)).sum();
            score.cost += store.wear * given + store.end_cost(level, model.penalty);
        }
        if let Some(peak) = &model.peak {
            for mean in peak.intervals.iter().map(|interval| self.mean_import(interval)) {
                score.peak = score.peak.max(mean);
                score.excess += (mean - self.cap).max(0.0);
            }
            score.cost += peak.price * (score.peak - peak.floor).max(0.0);
        }
        self.score = score;
    }

    pub fn schedule(&self, model: &Model) -> Schedule {
        let power = |(task, placed): (&Task, &Rc<Placed>)| {
            let mut kw = vec![0.0; model.slots];
            kw[task.window.start - task.held..task.window.start].fill(task.held_kw());
            kw[placed.placement.span()].copy_from_slice(&placed.placement.kw);
            kw
        };
        Schedule { jobs: model.tasks.iter().zip(&self.placed).map(power).collect(), battery: self.battery.kw.clone() }
    }
}
