//! Carries the plan in force over to a new problem, changing as little as it can.

use super::market::Outlook;
use super::model::{Model, Shape, Task};
use super::options::Current;
use super::place::{Costs, Placement, Scratch};
use super::state::State;

pub fn restore(model: &Model, current: &Current) -> State {
    let wish = |(job, task): (usize, &Task)| {
        let power = current.power_kw.get(job)?.as_ref()?;
        let kw: Vec<f64> = (0..model.slots)
            .map(|t| power.get(t).filter(|kw| kw.0.is_finite()).map_or(0.0, |kw| kw.0.max(0.0)))
            .collect();
        (task.worth.is_some() || kw.iter().any(|kw| *kw > 0.0)).then(|| Wish::new(model, job, kw))
    };
    let wishes: Vec<Option<Wish>> = model.tasks.iter().enumerate().map(wish).collect();
    // The plan may have relied on the battery to stay under the import limit.
    let helped = rebuild(model, &wishes, f64::INFINITY);
    if helped.score.overloaded { rebuild(model, &wishes, 0.0) } else { helped }
}

fn rebuild(model: &Model, wishes: &[Option<Wish>], reach: f64) -> State {
    let (mut state, mut scratch) = (State::empty(model), Scratch::default());
    let outlook = Outlook { reach, ..Outlook::plain(model) };
    let mut waiting = model.order.clone();
    // Jobs that can stay as they are go first, so that one that must move does not push them out.
    for exactly in [true, false] {
        let mut later = Vec::new();
        for job in waiting {
            let ready = model.tasks[job].after.is_none_or(|first| !later.contains(&first));
            let wish = wishes[job].as_ref().filter(|_| ready);
            let near = wish.map(|wish| (wish.nearest(model, &state, job, &outlook, &mut scratch), wish));
            match near.filter(|(placement, wish)| !exactly || wish.is_met_by(model, job, placement)) {
                Some((placement, _)) => state.put(model, job, placement),
                None => later.push(job),
            }
        }
        waiting = later;
    }
    state.settle_fully(model);
    let plain = Outlook::plain(model);
    for &job in &waiting {
        match &wishes[job] {
            Some(wish) => state.put(model, job, wish.nearest(model, &state, job, &plain, &mut scratch)),
            None => plain.place(model, &mut state, job, &mut scratch),
        }
    }
    if !waiting.is_empty() {
        state.settle_fully(model);
    }
    state
}

/// Powers that a job should come as near to as its rules allow. Prices play no part.
struct Wish {
    kw: Vec<f64>,
    /// What a kW beyond the wish costs in each slot.
    distance: Vec<f64>,
    first: Option<usize>,
    /// It outweighs waiting, and the worth of an optional job.
    weight: f64,
    /// Whether any power in a wished slot is as good as the wished one.
    on_or_off: bool,
}

impl Wish {
    fn new(model: &Model, job: usize, kw: Vec<f64>) -> Self {
        let mut distance: Vec<f64> = kw.iter().map(|kw| if *kw > 0.0 { 0.0 } else { model.slots as f64 }).collect();
        for t in 1..model.slots {
            distance[t] = distance[t].min(distance[t - 1] + 1.0);
        }
        for t in (1..model.slots).rev() {
            distance[t - 1] = distance[t - 1].min(distance[t] + 1.0);
        }
        distance.iter_mut().for_each(|slots| *slots = 1.0 + *slots / model.slots as f64);
        let first = kw.iter().position(|kw| *kw > 0.0);
        Self { kw, distance, first, weight: 100.0 * model.penalty, on_or_off: !model.tasks[job].is_variable() }
    }

    fn nearest(&self, model: &Model, state: &State, job: usize, outlook: &Outlook, scratch: &mut Scratch) -> Placement {
        state.site(model, job, state.window(model, job), |t| outlook.help(model, state, t)).best(self, scratch)
    }

    /// Whether the placement uses no slot but wished ones.
    fn is_met_by(&self, model: &Model, job: usize, placement: &Placement) -> bool {
        match model.tasks[job].shape {
            Shape::Cycle(_) => placement.span().find(|&t| placement.at(t) > 0.0) == self.first,
            _ => placement.span().all(|t| placement.at(t) == 0.0 || self.kw[t] > 0.0),
        }
    }
}

impl Costs for Wish {
    fn cost(&self, slot: usize, kw: f64) -> f64 {
        let wished = if self.on_or_off && self.kw[slot] > 0.0 { kw } else { kw.min(self.kw[slot]) };
        self.weight * ((kw - wished) * self.distance[slot] - wished)
    }

    fn kinks(&self, slot: usize, kinks: &mut Vec<f64>) {
        kinks.push(self.kw[slot]);
    }

    fn cycle_cost(&self, start: usize, kw: &[f64]) -> f64 {
        let (lead, slots) = (kw.iter().take_while(|kw| **kw == 0.0).count(), self.kw.len() as f64);
        let shift = self.first.map_or(2.0 * slots, |first| first.abs_diff(start + lead) as f64);
        self.weight * (shift - slots)
    }
}
