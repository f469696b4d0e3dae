//! A job of variable power: buy the cheapest slices of power first, and branch where one falls below the floor.

use super::{Costs, Placement, Scratch, Site};
use crate::planner::model::{SLACK, Variable};

/// Nodes of branching, beyond one for each slot that the job needs at its floor.
const SPARE_NODES: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Part {
    /// From off to the power with the lowest mean price.
    Entry,
    /// From the floor towards that power; it takes the entry's place in a slot that is forced on.
    Inner,
    /// Above that power.
    Outer,
}

#[derive(Clone, Copy)]
struct Slice {
    price: f64,
    kw: f64,
    step: usize,
    part: Part,
}

#[derive(Clone, Copy, PartialEq)]
enum Switch {
    Open,
    On,
    Off,
}

/// The cheapest purchase if a slot could be entered in part.
struct Relaxed {
    cost: f64,
    end: usize,
    /// The slot that is entered in part.
    split: Option<usize>,
}

struct Buyer<'a, C> {
    site: &'a Site<'a>,
    job: &'a Variable,
    costs: &'a C,
    /// Cheapest first.
    slices: Vec<Slice>,
    switches: Vec<Switch>,
    forced: Vec<usize>,
    nodes_left: usize,
    best: Option<(f64, Vec<f64>)>,
}

pub fn best(site: &Site, job: &Variable, costs: &impl Costs, scratch: &mut Scratch) -> Placement {
    let steps = site.room.len();
    let mut buyer = Buyer {
        site,
        job,
        costs,
        slices: Vec::with_capacity(3 * steps),
        switches: vec![Switch::Open; steps],
        forced: Vec::new(),
        nodes_left: SPARE_NODES + ((job.total / job.min) as usize).min(steps),
        best: None,
    };
    buyer.cut_slices();
    let (ends, nodes) = (buyer.promising_ends(), buyer.nodes_left);
    for &(estimate, end) in &ends {
        if estimate < buyer.best_cost() {
            buyer.branch(end, site.ending[end]);
        }
    }
    scratch.work += (3 * buyer.slices.len() * (20 + ends.len() + nodes - buyer.nodes_left)) as f64;
    let kw = buyer.best.take().map_or_else(|| buyer.widest_first(), |(_, kw)| kw);
    Placement::trimmed(site.window.start, &kw)
}

impl<C: Costs> Buyer<'_, C> {
    fn cost(&self, step: usize, kw: f64) -> f64 {
        let slot = self.site.window.start + step;
        self.costs.cost(slot, kw) + self.site.own_cost(slot, kw)
    }

    fn best_cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |(cost, _)| cost - self.site.model.delay_cost() / 100.0)
    }

    /// The most power in a slot, if the floor fits.
    fn ceiling(&self, step: usize) -> Option<f64> {
        let room = self.site.room[step];
        (room >= self.job.min - SLACK).then(|| room.min(self.job.max).min(self.job.total).max(self.job.min))
    }

    /// Cuts each slot's cost, made convex, into slices of one price each.
    fn cut_slices(&mut self) {
        let (mut kinks, mut hull) = (Vec::new(), Vec::<(f64, f64)>::new());
        let slope = |from: (f64, f64), to: (f64, f64)| (to.1 - from.1) / (to.0 - from.0);
        let (min, rounding) = (self.job.min, self.site.model.delay_cost() / 10.0);
        for step in 0..self.switches.len() {
            let Some(ceiling) = self.ceiling(step) else { continue };
            kinks.clear();
            self.costs.kinks(self.site.window.start + step, &mut kinks);
            kinks.retain(|kw| *kw > min && *kw < ceiling - SLACK);
            kinks.sort_unstable_by(f64::total_cmp);
            kinks.push(ceiling);
            hull.clear();
            hull.push((min, self.cost(step, min)));
            for &kw in &kinks {
                if hull.last().is_some_and(|last| kw <= last.0 + SLACK) {
                    continue;
                }
                let point = (kw, self.cost(step, kw));
                while matches!(hull[..], [.., a, b] if slope(a, b) >= slope(b, point) - rounding) {
                    hull.pop();
                }
                hull.push(point);
            }
            let lowers_mean = |pair: &&[(f64, f64)]| slope(pair[0], pair[1]) <= pair[0].1 / pair[0].0 + rounding;
            let entry = hull.windows(2).take_while(lowers_mean).count();
            let (kw, cost) = hull[entry];
            self.slices.push(Slice { price: cost / kw, kw, step, part: Part::Entry });
            self.slices.extend(hull.windows(2).enumerate().map(|(index, pair)| Slice {
                price: slope(pair[0], pair[1]),
                kw: pair[1].0 - pair[0].0,
                step,
                part: if index < entry { Part::Inner } else { Part::Outer },
            }));
        }
        if self.site.task.worth.is_some() {
            self.slices.retain(|slice| slice.price < 0.0);
        }
        self.slices.sort_unstable_by(|a, b| a.price.total_cmp(&b.price));
    }

    /// Buys in the slots before `end`, and reports each purchase.
    fn relax(&self, end: usize, mut bought: impl FnMut(usize, f64)) -> Option<Relaxed> {
        let mut result = Relaxed { cost: 0.0, end: 0, split: None };
        let mut left = self.job.total;
        for &step in &self.forced {
            left -= self.job.min;
            result.cost += self.cost(step, self.job.min);
            result.end = result.end.max(step + 1);
            bought(step, self.job.min);
        }
        for slice in self.slices.iter().filter(|slice| slice.step < end) {
            if left <= SLACK {
                break;
            }
            match (self.switches[slice.step], slice.part) {
                (Switch::Off, _) | (Switch::On, Part::Entry) | (Switch::Open, Part::Inner) => continue,
                (_, Part::Entry) if left < slice.kw - SLACK => result.split = Some(slice.step),
                _ => {}
            }
            let kw = slice.kw.min(left);
            left -= kw;
            result.cost += kw * slice.price;
            result.end = result.end.max(slice.step + 1);
            bought(slice.step, kw);
        }
        (left >= -SLACK && (left <= SLACK || self.site.task.worth.is_some())).then_some(result)
    }

    /// The ends that may be best once waiting is counted, each with an estimate, best first.
    fn promising_ends(&self) -> Vec<(f64, usize)> {
        let ending = &self.site.ending;
        let (mut ends, mut end, mut least) = (Vec::new(), self.switches.len(), f64::INFINITY);
        while let Some(relaxed) = self.relax(end, |_, _| ()) {
            ends.push((relaxed.cost + ending[relaxed.end], relaxed.end));
            if end > relaxed.end {
                // Keeping to the floor may call for a slot that the relaxation leaves out.
                ends.push((relaxed.cost + ending[relaxed.end + 1], relaxed.end + 1));
                ends.push((relaxed.cost + ending[end], end));
            }
            least = least.min(relaxed.cost + ending[relaxed.end]);
            if ending[relaxed.end] == ending[0] || relaxed.cost + ending[0] > least {
                break;
            }
            end = relaxed.end - 1;
        }
        ends.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
        ends.dedup_by(|later, first| ending[later.1] == ending[first.1] && later.1 <= first.1);
        ends
    }

    fn branch(&mut self, end: usize, ending: f64) {
        let Some(nodes_left) = self.nodes_left.checked_sub(1) else { return };
        self.nodes_left = nodes_left;
        let relaxed = self.relax(end, |_, _| ()).filter(|relaxed| relaxed.cost + ending < self.best_cost());
        let Some(relaxed) = relaxed else { return };
        let Some(step) = relaxed.split else {
            let kw = self.powers(end);
            let power: f64 = (0..end).filter(|&step| kw[step] > 0.0).map(|step| self.cost(step, kw[step])).sum();
            let cost = power + self.site.ending[relaxed.end];
            if cost < self.best_cost() {
                self.best = Some((cost, kw));
            }
            return;
        };
        self.switches[step] = Switch::On;
        self.forced.push(step);
        self.branch(end, ending);
        self.forced.pop();
        self.switches[step] = Switch::Off;
        self.branch(end, ending);
        self.switches[step] = Switch::Open;
    }

    fn powers(&self, end: usize) -> Vec<f64> {
        let mut powers = vec![0.0; end];
        self.relax(end, |step, kw| powers[step] += kw);
        powers
    }

    /// Where room is tight: the fewest slots that hold the energy, or all that there are.
    fn widest_first(&mut self) -> Vec<f64> {
        let (steps, Variable { total, min, .. }) = (self.switches.len(), *self.job);
        let mut kw = vec![0.0; steps];
        if self.site.task.worth.is_some() {
            return kw;
        }
        let mut usable: Vec<(usize, f64)> = (0..steps).filter_map(|step| Some((step, self.ceiling(step)?))).collect();
        usable.sort_by(|a, b| self.cost(a.0, min).total_cmp(&self.cost(b.0, min)));
        let mut widest = usable.clone();
        widest.sort_by(|a, b| b.1.total_cmp(&a.1));
        self.switches.fill(Switch::Off);
        let mut held = 0.0;
        for (step, ceiling) in widest {
            if held < total - SLACK {
                held += ceiling;
                kw[step] = ceiling;
                self.switches[step] = Switch::On;
                self.forced.push(step);
            }
        }
        if held < total - SLACK {
            return kw;
        }
        if self.forced.len() as f64 * min <= total + SLACK {
            return self.powers(steps);
        }
        kw.fill(0.0);
        usable.iter().take(self.forced.len()).for_each(|&(step, _)| kw[step] = min);
        kw
    }
}
