//! The grid, the battery and the peak.

use microlp::{Solution, Variable};

use super::Service;
use super::jobs::JobColumns;
use super::programme::{Programme, Terms, minus};
use crate::planner::model::{Model, SLACK, Store};
use crate::planner::state::State;

/// Power one way and the other, with the most of each.
#[derive(Clone, Copy)]
struct Flow {
    inward: (Variable, f64),
    outward: (Variable, f64),
}

pub struct BatteryColumns(Vec<Flow>);

impl Flow {
    fn new(programme: &mut Programme, costs: (f64, f64), most: (f64, f64)) -> Self {
        let mut side = |cost, most: f64| (programme.real(cost, 0.0, most), most.max(0.0));
        Self { inward: side(costs.0, most.0), outward: side(costs.1, most.1) }
    }

    fn net(&self) -> Terms {
        vec![(self.inward.0, 1.0), (self.outward.0, -1.0)]
    }

    /// Lets power go only inward while the returned flag is set, and only outward while it is not.
    fn one_way(&self, programme: &mut Programme, hint: bool) -> Variable {
        let flag = programme.flag(0.0, hint);
        only_unless(programme, self.outward, flag);
        only_if(programme, self.inward, flag);
        flag
    }
}

fn only_if(programme: &mut Programme, (kw, most): (Variable, f64), flag: Variable) {
    programme.at_most(vec![(kw, 1.0), (flag, -most)], 0.0);
}

fn only_unless(programme: &mut Programme, (kw, most): (Variable, f64), flag: Variable) {
    programme.at_most(vec![(kw, 1.0), (flag, most)], most);
}

pub fn add(
    programme: &mut Programme,
    model: &Model,
    service: &Service,
    jobs: &[JobColumns],
    hint: &State,
) -> Option<BatteryColumns> {
    let (charge, discharge) = model.store.as_ref().map_or((0.0, 0.0), |store| (store.charge, store.discharge));
    let flow = |t: usize| {
        let drawing: f64 = jobs.iter().filter(|job| !job.power[t].is_empty()).map(|job| job.highest_kw).sum();
        let most = (model.fixed[t] + drawing + charge).min(service.overloads[t].unwrap_or(model.limit[t]) + SLACK);
        let grid = Flow::new(programme, (model.buy[t], -model.sell[t]), (most, discharge - model.fixed[t]));
        if model.sell[t] > model.buy[t] && grid.inward.1 > 0.0 && grid.outward.1 > 0.0 {
            grid.one_way(programme, hint.import(t) > 0.0);
        }
        grid
    };
    let grid: Vec<Flow> = (0..model.slots).map(flow).collect();
    let battery = model.store.as_ref().map(|store| BatteryColumns::new(programme, model, store, service, &grid, hint));
    for (t, grid) in grid.iter().enumerate() {
        let power: Terms = jobs.iter().flat_map(|job| job.power[t].clone()).collect();
        let surge: Terms = jobs.iter().flat_map(|job| job.surge[t].clone()).filter(|term| term.1 > 0.0).collect();
        let stored = battery.as_ref().map(|battery| battery.0[t].net()).unwrap_or_default();
        programme.equal(minus(minus(grid.net(), &power), &stored), model.fixed[t]);
        if let Some(overload) = service.overloads[t] {
            programme.at_most([power, surge].concat(), 0.0);
            programme.at_most(grid.net(), overload + SLACK);
        } else if model.limit[t] < 0.0 || model.limit[t].is_finite() && !surge.is_empty() {
            programme.at_most([grid.net(), surge].concat(), model.limit[t] + SLACK);
        }
    }
    if let Some(peak) = &model.peak {
        let rise = programme.real(peak.price, 0.0, f64::INFINITY);
        for interval in &peak.intervals {
            let mean = grid[interval.clone()].iter().map(|flow| (flow.inward.0, 1.0 / interval.len() as f64));
            programme.at_most(mean.chain([(rise, -1.0)]).collect(), peak.floor);
        }
    }
    battery
}

impl BatteryColumns {
    fn new(
        programme: &mut Programme,
        model: &Model,
        store: &Store,
        service: &Service,
        grid: &[Flow],
        hint: &State,
    ) -> Self {
        let end_value = if service.final_level >= store.target - 10.0 * SLACK { store.end_value } else { 0.0 };
        programme.constant += end_value * store.target;
        let (mut flows, mut before) = (Vec::new(), None);
        for (t, grid) in grid.iter().enumerate() {
            let flow = Flow::new(programme, (0.0, store.wear), (store.charge, store.discharge));
            // Charging and discharging at once wastes energy, which only a price of zero or less makes attractive.
            if model.buy[t].min(model.sell[t]) <= 0.0 || !store.grid_charge || !store.grid_export {
                let (kw, exporting) = (hint.battery.kw[t], hint.load[t] < 0.0);
                let charging = flow.one_way(programme, kw > 0.0 || kw == 0.0 && exporting);
                if !store.grid_charge {
                    only_unless(programme, grid.inward, charging);
                }
                if !store.grid_export {
                    only_if(programme, grid.outward, charging);
                }
            }
            let (cost, lowest) = if t + 1 == model.slots { (-end_value, service.final_level) } else { (0.0, 0.0) };
            let level = programme.real(cost, lowest, store.capacity);
            let gain = [(flow.inward.0, store.efficiency), (flow.outward.0, -1.0 / store.efficiency)];
            let change: Terms = [(level, 1.0)].into_iter().chain(before.map(|before| (before, -1.0))).collect();
            programme.equal(minus(change, &gain), if t == 0 { store.initial } else { 0.0 });
            before = Some(level);
            flows.push(flow);
        }
        Self(flows)
    }

    pub fn power(&self, store: &Store, solution: &Solution) -> Vec<f64> {
        let gain = |flow: &Flow| {
            store.gain(solution.var_value(flow.inward.0)) + store.gain(-solution.var_value(flow.outward.0))
        };
        self.0.iter().map(gain).map(|gain| if gain.abs() < SLACK / 100.0 { 0.0 } else { store.power(gain) }).collect()
    }
}
