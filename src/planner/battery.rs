//! The battery's best course beside given loads.
//!
//! The least cost of reaching each level is a convex, piecewise linear function, kept as its pieces in order of slope.
//! A slot merges its own pieces in, and the capacity cuts both ends off. A slot whose cost is not convex (export dearer
//! than import, or a price so negative that losses pay) is made so around an anchor.

use super::model::{Model, SLACK, Store};

/// Levels at which courses with different anchors are compared.
const PROBES: usize = 24;

/// What the battery faces.
pub struct Setting<'a> {
    pub model: &'a Model,
    pub store: &'a Store,
    /// Grid power without the battery.
    pub load: &'a [f64],
    pub surge: &'a [f64],
    /// Each kW of import above a slot's cap costs `hinge` more.
    pub caps: &'a [f64],
    pub hinge: f64,
}

#[derive(Clone, Default)]
pub struct Dispatch {
    pub kw: Vec<f64>,
    /// What one more unit in the battery would be worth in each slot.
    pub worth: Vec<f64>,
    /// The number of slots whose cost is not convex.
    pub bent: usize,
}

#[derive(Clone, Copy, Default)]
struct Piece {
    slope: f64,
    length: f64,
}

/// One slot's cost against the change in level.
#[derive(Clone, Copy, Default)]
struct Step {
    lowest: f64,
    pieces: [Piece; 5],
    count: usize,
    /// What making it convex added to the cost at `lowest`.
    lift: f64,
}

/// The least cost of each level that can be reached.
#[derive(Clone)]
struct Curve {
    lowest: f64,
    /// The cost at `lowest`, less a part that all anchors share.
    cost: f64,
    pieces: Vec<Piece>,
}

/// What the way back needs to know of a slot.
struct Trail {
    step: Step,
    /// The level from which each of the slot's pieces is used.
    from: [f64; 5],
    /// The slopes at which the empty and the full battery cut the curve.
    cuts: (f64, f64),
}

impl Step {
    fn pieces(&self) -> &[Piece] {
        &self.pieces[..self.count]
    }

    fn bends(&self) -> impl Iterator<Item = usize> {
        (1..self.count).filter(|&index| self.pieces[index].slope < self.pieces[index - 1].slope)
    }

    fn start_of(&self, index: usize) -> f64 {
        self.lowest + self.pieces[..index].iter().map(|piece| piece.length).sum::<f64>()
    }

    /// A convex cost that is true around the anchor, and nowhere too low.
    fn convex_around(mut self, anchor: f64) -> Self {
        let home = (1..self.count).take_while(|&index| self.start_of(index) <= anchor).count();
        for index in home + 1..self.count {
            self.pieces[index].slope = self.pieces[index].slope.max(self.pieces[index - 1].slope);
        }
        for index in (0..home).rev() {
            let slope = self.pieces[index].slope.min(self.pieces[index + 1].slope);
            self.lift += (self.pieces[index].slope - slope) * self.pieces[index].length;
            self.pieces[index].slope = slope;
        }
        self
    }
}

impl Curve {
    fn advance(&mut self, step: Step, capacity: f64) -> Trail {
        self.lowest += step.lowest;
        self.cost += step.lift;
        let (mut from, mut level, mut index) = ([0.0; 5], self.lowest, 0);
        for (piece, from) in step.pieces().iter().zip(&mut from) {
            while let Some(cheaper) = self.pieces.get(index).filter(|old| old.slope <= piece.slope) {
                level += cheaper.length;
                index += 1;
            }
            *from = level;
            self.pieces.insert(index, *piece);
        }
        let highest = level + self.pieces[index..].iter().map(|piece| piece.length).sum::<f64>();
        let full = self.cut_top(highest - capacity);
        Trail { step, from, cuts: (self.cut_bottom(), full) }
    }

    fn cut_top(&mut self, mut excess: f64) -> f64 {
        let mut slope = f64::INFINITY;
        while let Some(last) = self.pieces.last_mut().filter(|_| excess > 0.0) {
            slope = last.slope;
            last.length -= excess;
            excess = -last.length;
            if excess >= 0.0 {
                self.pieces.pop();
            }
        }
        slope
    }

    fn cut_bottom(&mut self) -> f64 {
        let (mut slope, mut spent) = (f64::NEG_INFINITY, 0);
        while let Some(first) = self.pieces.get_mut(spent).filter(|_| self.lowest < 0.0) {
            let cut = first.length.min(-self.lowest);
            slope = first.slope;
            first.length -= cut;
            self.lowest += cut;
            self.cost += cut * slope;
            spent += usize::from(first.length <= 0.0);
        }
        self.pieces.drain(..spent);
        slope
    }

    fn cost_at(&self, level: f64) -> f64 {
        let (mut cost, mut left) = (self.cost, level - self.lowest);
        for piece in &self.pieces {
            cost += piece.slope * piece.length.min(left);
            left -= piece.length;
            if left <= 0.0 {
                break;
            }
        }
        cost
    }

    /// The level up to which a unit costs less than this.
    fn level_at(&self, price: f64) -> f64 {
        self.lowest + self.pieces.iter().take_while(|piece| piece.slope < price).map(|piece| piece.length).sum::<f64>()
    }

    fn slope_at(&self, level: f64) -> f64 {
        let mut reached = self.lowest;
        let holding = self.pieces.iter().find(|piece| {
            reached += piece.length;
            reached >= level - SLACK
        });
        holding.map_or(f64::INFINITY, |piece| piece.slope)
    }
}

impl Setting<'_> {
    fn step(&self, t: usize) -> Step {
        let (model, store, load) = (self.model, self.store, self.load[t]);
        let room = model.limit[t] - load - self.surge[t];
        let (mut kw, highest) = store.range(load, room);
        let mut step = Step { lowest: store.gain(kw), ..Step::default() };
        // Among equal courses the battery does least, and does it early.
        let reluctance = model.delay_cost() * (1000 + t) as f64;
        let to_cap = self.caps[t] - load;
        while kw < highest {
            let edges = [0.0, -load, to_cap, room];
            let next = edges.into_iter().fold(highest, |next, edge| if edge > kw && edge < next { edge } else { next });
            let mut price = if kw >= -load { model.buy[t] } else { model.sell[t] };
            if kw >= to_cap {
                price += self.hinge;
            }
            if kw >= room {
                // Relieving the fuse comes before the final level, and most of all where a job relies on it.
                price += model.penalty * if load + self.surge[t] > model.fixed[t] + SLACK { 100.0 } else { 10.0 };
            }
            step.pieces[step.count] = if kw >= 0.0 {
                Piece { slope: (price + reluctance) / store.efficiency, length: (next - kw) * store.efficiency }
            } else {
                let slope = (price - store.wear - reluctance) * store.efficiency;
                Piece { slope, length: (next - kw) / store.efficiency }
            };
            step.count += 1;
            kw = next;
        }
        step
    }

    fn start(&self) -> Curve {
        Curve { lowest: self.store.initial, cost: 0.0, pieces: Vec::with_capacity(32) }
    }

    /// The best level to end at, and the worth of a unit there.
    fn end(&self, curve: &Curve) -> (f64, f64) {
        let Store { target, end_value, .. } = *self.store;
        let (wanted, reachable) = (curve.level_at(end_value), curve.level_at(self.model.penalty));
        if wanted >= target {
            (wanted, end_value)
        } else {
            (reachable.min(target), curve.slope_at(target).clamp(end_value, self.model.penalty))
        }
    }

    /// The best course among those that stay, in each slot that is not convex, on the side of `anchors`.
    pub fn dispatch(&self, anchors: &[f64]) -> Dispatch {
        let (store, slots) = (self.store, self.model.slots);
        let mut dispatch = Dispatch { kw: vec![0.0; slots], worth: vec![0.0; slots], bent: 0 };
        let mut curve = self.start();
        let advance = |t| {
            let mut step = self.step(t);
            if step.bends().next().is_some() {
                dispatch.bent += 1;
                step = step.convex_around(store.gain(anchors[t]));
            }
            curve.advance(step, store.capacity)
        };
        let trails: Vec<Trail> = (0..slots).map(advance).collect();
        let (mut level, mut worth) = self.end(&curve);
        for (t, Trail { step, from, cuts }) in trails.iter().enumerate().rev() {
            let used = step.pieces().iter().zip(from).map(|(piece, from)| (level - from).max(0.0).min(piece.length));
            let gain = step.lowest + used.sum::<f64>();
            level -= gain;
            worth = worth.max(cuts.0).min(cuts.1);
            dispatch.worth[t] = worth;
            if gain.abs() > SLACK / 100.0 {
                dispatch.kw[t] = store.power(gain);
            }
        }
        dispatch
    }

    /// Good anchors, from following every choice of side that is the best way to some level.
    pub fn anchors(&self) -> Vec<f64> {
        let store = self.store;
        let mut courses = vec![(self.start(), vec![0.0; self.model.slots])];
        for t in 0..self.model.slots {
            let step = self.step(t);
            let count = courses.len();
            for bend in step.bends() {
                let gain = step.start_of(bend) + step.pieces[bend].length / 2.0;
                for index in 0..count {
                    let (mut curve, mut anchors) = courses[index].clone();
                    curve.advance(step.convex_around(gain), store.capacity);
                    anchors[t] = store.power(gain);
                    courses.push((curve, anchors));
                }
            }
            for (curve, anchors) in &mut courses[..count] {
                curve.advance(step.convex_around(f64::NEG_INFINITY), store.capacity);
                anchors[t] = f64::NEG_INFINITY;
            }
            if courses.len() > 1 && t + 1 < self.model.slots {
                self.prune(&mut courses);
            }
        }
        let total = |curve: &Curve| {
            let (level, _) = self.end(curve);
            curve.cost_at(level) + store.end_cost(level, self.model.penalty)
        };
        courses.into_iter().min_by(|a, b| total(&a.0).total_cmp(&total(&b.0))).map(|best| best.1).unwrap_or_default()
    }

    fn prune(&self, courses: &mut Vec<(Curve, Vec<f64>)>) {
        let (lowest, highest) = (courses[0].0.lowest, courses[0].0.level_at(f64::INFINITY));
        let mut wanted = vec![false; courses.len()];
        for probe in 0..=PROBES {
            let level = lowest + (highest - lowest) * probe as f64 / PROBES as f64;
            let mut best = (f64::INFINITY, 0);
            for (index, (curve, _)) in courses.iter().enumerate() {
                let cost = curve.cost_at(level);
                if cost < best.0 - self.model.delay_cost() {
                    best = (cost, index);
                }
            }
            wanted[best.1] = true;
        }
        let mut wanted = wanted.into_iter();
        courses.retain(|_| wanted.next().unwrap_or(false));
    }
}
