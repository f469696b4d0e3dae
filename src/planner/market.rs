//! What power costs one more job, given the other jobs, the peak and the battery.

use std::ops::Range;

use super::bid::Bid;
use super::model::{Model, SLACK, Store, greater, lesser};
use super::place::{Costs, Placement, Scratch};
use super::state::State;

/// How a job looks at the rest of the plan. None of this is exact, so each result is scored afterwards.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    /// The price of each kW above the cap.
    pub hinge: f64,
    /// How many times its own part of a peak interval's room one slot may take.
    pub share: f64,
    /// How far the battery may move from its course, in kW, paying for energy what it is worth to it.
    pub reach: f64,
    /// Whether a job minds what its end does to its followers, of which it has only an estimate.
    pub considerate: bool,
    /// Added to the price in each slot; empty for none.
    pub noise: &'a [f64],
    /// Jobs that are still to be placed. The first of variable power counts, and `MOST_BIDS` others.
    pub bids: &'a [Bid],
}

const MOST_BIDS: usize = 3;

impl Outlook<'_> {
    /// True prices, and a battery that keeps its course.
    pub fn plain(model: &Model) -> Self {
        Self {
            hinge: model.peak.as_ref().map_or(0.0, |peak| peak.price),
            share: 1.0,
            reach: 0.0,
            considerate: true,
            noise: &[],
            bids: &[],
        }
    }

    /// The most that the battery may give to keep a slot under the import limit.
    pub fn help(&self, model: &Model, state: &State, slot: usize) -> f64 {
        let able = model.store.as_ref().filter(|store| store.grid_export || model.limit[slot] >= 0.0);
        able.map_or(0.0, |store| (self.reach - state.battery.kw[slot]).clamp(0.0, store.discharge))
    }

    /// Places a lifted job, whose followers are lifted too, where it costs least.
    pub fn place(&self, model: &Model, state: &mut State, job: usize, scratch: &mut Scratch) {
        let placement = self.best(model, state, job, scratch);
        state.put(model, job, placement);
    }

    fn best(&self, model: &Model, state: &State, job: usize, scratch: &mut Scratch) -> Placement {
        let task = &model.tasks[job];
        let site = |job, window| state.site(model, job, window, |t| self.help(model, state, t));
        let mut own = site(job, state.window(model, job));
        let last = task.followers.iter().map(|&next| model.tasks[next].window.end).fold(own.window.end, usize::max);
        // Noise must not talk an optional job into running, as serving its follower would then keep it there.
        let noise = if task.worth.is_some() && !task.followers.is_empty() { &[] } else { self.noise };
        let market = Market::new(model, state, &Outlook { noise, ..*self }, own.window.start..last);
        for &next in task.followers.iter().filter(|_| self.considerate) {
            let window = &model.tasks[next].window;
            scratch.work += window.len().pow(2) as f64;
            own.leave_room_for(&site(next, own.window.start.clamp(window.start, window.end)..window.end), &market);
        }
        own.best(&market, scratch)
    }
}

pub struct Market<'a> {
    store: Option<&'a Store>,
    hinge: f64,
    first: usize,
    elastic: Option<&'a Bid>,
    slots: Vec<Slot>,
    /// The power and the price of each set of bids, by its bits.
    sets: [(f64, f64); 1 << MOST_BIDS],
}

#[derive(Default)]
struct Slot {
    buy: f64,
    sell: f64,
    noise: f64,
    load: f64,
    cap: f64,
    /// The cost with no more load.
    before: f64,
    /// The load at the import limit.
    limit: f64,
    /// A bit for each bid that may take this slot.
    bidders: usize,
    /// The grid power up to which the bid of variable power would fill this slot, if it may.
    fill: Option<f64>,
    battery: Response,
}

/// How the battery answers a slot's load.
#[derive(Default)]
struct Response {
    /// It charges while grid power is below the first, and discharges while it is above the second.
    band: (f64, f64),
    reach: (f64, f64),
    charge_worth: f64,
    discharge_cost: f64,
}

impl<'a> Market<'a> {
    pub fn new(model: &'a Model, state: &State, outlook: &Outlook<'a>, span: Range<usize>) -> Self {
        let slots = Vec::with_capacity(span.len());
        let bids = outlook.bids.iter().filter(|bid| !bid.is_elastic()).take(MOST_BIDS).enumerate();
        let elastic = outlook.bids.iter().find(|bid| bid.is_elastic());
        let sets = std::array::from_fn(|set| {
            let members = bids.clone().filter(|(bit, _)| set >> bit & 1 == 1);
            members.fold((0.0, 0.0), |(kw, price), (_, bid)| (kw + bid.max_kw, price + bid.price * bid.max_kw))
        });
        let mut market =
            Self { store: model.store.as_ref(), hinge: outlook.hinge, first: span.start, slots, sets, elastic };
        let caps = model.peak.as_ref().map(|_| state.caps(model, outlook.share));
        for t in span {
            let mut slot = Slot {
                buy: model.buy[t],
                sell: model.sell[t],
                noise: outlook.noise.get(t).copied().unwrap_or(0.0),
                load: state.load[t],
                cap: caps.as_ref().map_or(f64::INFINITY, |caps| caps[t]),
                limit: model.limit[t] - state.surge[t],
                bidders: bids.clone().map(|(bit, bid)| usize::from(bid.slots.contains(&t)) << bit).sum(),
                ..Slot::default()
            };
            if let Some(store) = market.store {
                let (kw, worth) = (state.battery.kw[t], state.battery.worth[t]);
                let (charge_worth, discharge_cost) = (worth * store.efficiency, worth / store.efficiency + store.wear);
                slot.battery = Response {
                    band: (market.level(&slot, charge_worth), market.level(&slot, discharge_cost.max(charge_worth))),
                    reach: ((kw - outlook.reach).max(-store.discharge), (kw + outlook.reach).min(store.charge)),
                    charge_worth,
                    discharge_cost,
                };
            }
            slot.fill = elastic.filter(|bid| bid.slots.contains(&t)).map(|bid| market.fill(&slot, bid.price));
            slot.before = market.with_bids(&slot, slot.load);
            market.slots.push(slot);
        }
        market
    }

    /// The grid power up to which one more kW costs less than `price`.
    fn level(&self, slot: &Slot, price: f64) -> f64 {
        match price {
            _ if price > slot.buy + self.hinge => f64::INFINITY,
            _ if price > slot.buy => slot.cap,
            _ if price > slot.sell => 0.0,
            _ => f64::NEG_INFINITY,
        }
    }

    fn with_bids(&self, slot: &Slot, load: f64) -> f64 {
        let (mut least, mut set) = (self.with_elastic(slot, load), slot.bidders);
        while set != 0 {
            let (kw, price) = self.sets[set % self.sets.len()];
            if load + kw <= slot.limit {
                least = lesser(least, self.with_elastic(slot, load + kw) - price);
            }
            set = (set - 1) & slot.bidders;
        }
        least
    }

    /// The load up to which one more kW costs less than `price`, with the battery's answer.
    fn fill(&self, slot: &Slot, price: f64) -> f64 {
        let Response { reach, charge_worth, discharge_cost, .. } = slot.battery;
        let battery = match price {
            _ if price > discharge_cost => reach.0,
            _ if price > charge_worth => lesser(greater(0.0, reach.0), reach.1),
            _ => reach.1,
        };
        lesser(self.level(slot, price), slot.limit) - battery
    }

    #[inline(always)]
    fn with_elastic(&self, slot: &Slot, load: f64) -> f64 {
        let without = self.total(slot, load);
        let Some((bid, fill)) = self.elastic.zip(slot.fill) else { return without };
        let kw = greater(lesser(fill - load, bid.max_kw), bid.min_kw);
        if fill <= load || load + kw > greater(slot.limit, fill) + SLACK {
            return without;
        }
        lesser(without, self.total(slot, load + kw) - bid.price * kw)
    }

    #[inline(always)]
    fn total(&self, slot: &Slot, load: f64) -> f64 {
        let grid =
            |kw: f64| kw * if kw > 0.0 { slot.buy } else { slot.sell } + self.hinge * greater(kw - slot.cap, 0.0);
        let Some(store) = self.store else { return grid(load) };
        let Response { band, reach, charge_worth, discharge_cost } = slot.battery;
        let limit = slot.limit;
        let (lowest, highest) = store.range(load, limit - load);
        let wanted = lesser(greater(load, band.0), band.1) - load;
        let kw = lesser(greater(lesser(wanted, reach.1), reach.0), lesser(highest, limit - load));
        let kw = greater(kw, lowest);
        grid(load + kw) - kw * if kw > 0.0 { charge_worth } else { discharge_cost }
    }
}

impl Costs for Market<'_> {
    fn cost(&self, slot: usize, kw: f64) -> f64 {
        let slot = &self.slots[slot - self.first];
        self.with_bids(slot, slot.load + kw) - slot.before + slot.noise * kw
    }

    fn kinks(&self, slot: usize, kinks: &mut Vec<f64>) {
        let Slot { load, cap, limit, battery, .. } = &self.slots[slot - self.first];
        kinks.extend([-load, cap - load]);
        if self.store.is_some() {
            for kw in [battery.reach.0, battery.reach.1] {
                kinks.extend([-load - kw, cap - load - kw, limit - load - kw]);
            }
            kinks.push(limit - load);
        }
    }
}
