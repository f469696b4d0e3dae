//! An interruptible job: a dynamic programme over time, slots done and starts used.

use std::ops::Range;

use super::{Costs, Placement, Scratch, Site};
use crate::planner::figures::runs;
use crate::planner::model::{SLACK, Switched, lesser};

const NEVER: f64 = f64::INFINITY;
/// Bounds the memory. A job whose table would be larger gets fewer starts than it may have.
const MOST_CELLS: usize = 2_000_000;
/// Up to this many starts, it is quicker to count them than to first try without.
const FEW_STARTS: usize = 2;

pub fn best(site: &Site, job: &Switched, costs: &impl Costs, scratch: &mut Scratch) -> Placement {
    let price = |(t, room): (usize, &f64)| {
        if job.kw <= room + SLACK { costs.cost(t, job.kw) + site.own_cost(t, job.kw) } else { NEVER }
    };
    let prices: Vec<f64> = site.window.clone().zip(&site.room).map(price).collect();
    let width = job.slots.min(prices.iter().filter(|price| **price < NEVER).count()) + 1;
    let mut solve = |layers| Table::new(site, job, &prices, width, layers, scratch).solve();
    let uncounted = (job.max_starts > FEW_STARTS).then(|| solve(None)).filter(|kw| {
        let starts = runs(kw).iter().filter(|run| run.start > 0 || !job.running).count();
        starts <= job.max_starts
    });
    let affordable = (MOST_CELLS / (width * (prices.len() + 1))).max(2) - 1;
    let kw = uncounted.unwrap_or_else(|| solve(Some(job.max_starts.min(affordable) + 1)));
    Placement::trimmed(site.window.start, &kw)
}

/// A cell is named by the slots of the window that have passed, the starts used, and the slots done.
#[derive(Clone, Copy)]
struct Cell {
    time: usize,
    layer: usize,
    done: usize,
}

struct Table<'a> {
    site: &'a Site<'a>,
    job: &'a Switched,
    prices: &'a [f64],
    width: usize,
    layers: usize,
    /// How many layers a start moves up: none if starts are not counted.
    climb: usize,
    /// The least cost of being in a run that is long enough to end here.
    on: &'a mut [f64],
    /// The least cost of being off, and free to start here.
    free: &'a mut [f64],
}

impl<'a> Table<'a> {
    fn new(
        site: &'a Site,
        job: &'a Switched,
        prices: &'a [f64],
        width: usize,
        layers: Option<usize>,
        scratch: &'a mut Scratch,
    ) -> Self {
        let (climb, layers) = (usize::from(layers.is_some()), layers.unwrap_or(1));
        let cells = (prices.len() + 1) * layers * width;
        scratch.work += 2.0 * cells as f64;
        for table in [&mut scratch.on, &mut scratch.free] {
            table.resize(table.len().max(cells), NEVER);
        }
        Self { site, job, prices, width, layers, climb, on: &mut scratch.on, free: &mut scratch.free }
    }

    fn solve(mut self) -> Vec<f64> {
        self.on[..self.layers * self.width].fill(NEVER);
        self.free[..self.layers * self.width].fill(NEVER);
        *(if self.job.running { &mut self.on[0] } else { &mut self.free[0] }) = 0.0;
        for time in 1..=self.prices.len() {
            let opening = self.opening(time);
            for layer in 0..self.layers {
                self.fill_on(time, layer, opening);
                self.fill_free(time, layer);
            }
        }
        let mut kw = vec![0.0; self.prices.len()];
        let mut cell = self.last_cell();
        while let Some(end) = cell {
            let (run, before) = self.run_ending_at(end);
            kw[run].fill(self.job.kw);
            cell = before;
        }
        kw
    }

    fn row(&self, time: usize, layer: usize) -> usize {
        (time * self.layers + layer) * self.width
    }

    /// The cost of a start and the shortest run, which ends at `time`.
    fn opening(&self, time: usize) -> f64 {
        let run = |start| self.prices[start..time].iter().sum::<f64>() + self.site.model.start_cost();
        time.checked_sub(self.job.min_on).map_or(NEVER, run)
    }

    fn fill_on(&mut self, time: usize, layer: usize, opening: f64) {
        let (here, previous, min_on) = (self.row(time, layer), self.row(time - 1, layer), self.job.min_on);
        let may_open = opening < NEVER && layer >= self.climb && min_on < self.width;
        let source = may_open.then(|| self.row(time - min_on, layer - self.climb));
        let (past, row) = self.on.split_at_mut(here);
        let (row, past, price) = (&mut row[..self.width], &past[previous..], self.prices[time - 1]);
        let (short, long) = row.split_at_mut(if may_open { min_on } else { self.width });
        short[0] = NEVER;
        for (cell, past) in short[1..].iter_mut().zip(past) {
            *cell = past + price;
        }
        if let Some(source) = source {
            for ((cell, past), free) in long.iter_mut().zip(&past[min_on - 1..]).zip(&self.free[source..]) {
                *cell = lesser(past + price, free + opening);
            }
        }
    }

    fn fill_free(&mut self, time: usize, layer: usize) {
        let (here, previous) = (self.row(time, layer), self.row(time - 1, layer));
        let stopped = time.checked_sub(self.job.min_off).map(|stop| self.row(stop, layer));
        let (past, row) = self.free.split_at_mut(here);
        let (row, past) = (&mut row[..self.width], &past[previous..previous + self.width]);
        let Some(stopped) = stopped else { return row.copy_from_slice(past) };
        for ((cell, past), on) in row.iter_mut().zip(past).zip(&self.on[stopped..]) {
            *cell = lesser(*past, *on);
        }
    }

    /// Where the best placement's last run ends.
    fn last_cell(&self) -> Option<Cell> {
        let cheapest = |done: usize| {
            let mut best = (NEVER, None);
            for time in done..=self.prices.len() {
                for layer in 0..self.layers {
                    let cost = self.on[self.row(time, layer) + done] + self.site.ending[time];
                    if cost < best.0 {
                        best = (cost, Some(Cell { time, layer, done }));
                    }
                }
            }
            best
        };
        let mut amounts = (1..self.width).rev().map(cheapest);
        match self.site.task.worth {
            Some(_) => amounts.filter(|(cost, _)| *cost < 0.0).min_by(|a, b| a.0.total_cmp(&b.0))?.1,
            None => amounts.find_map(|(_, cell)| cell),
        }
    }

    /// The run that ends in this cell, and the cell in which the run before it ends.
    fn run_ending_at(&self, end: Cell) -> (Range<usize>, Option<Cell>) {
        let Cell { mut time, layer, mut done } = end;
        let on = |time, layer, done| self.on[self.row(time, layer) + done];
        while done > 0 && on(time, layer, done) == on(time - 1, layer, done - 1) + self.prices[time - 1] {
            (time, done) = (time - 1, done - 1);
        }
        if done == 0 {
            return (time..end.time, None);
        }
        let (start, layer, done) = (time - self.job.min_on, layer - self.climb, done - self.job.min_on);
        let cost = self.free[self.row(start, layer) + done];
        let mut stops = (0..(start + 1).saturating_sub(self.job.min_off)).rev();
        let stop = if done > 0 { stops.find(|&stop| on(stop, layer, done) == cost) } else { None };
        (start..end.time, stop.map(|time| Cell { time, layer, done }))
    }
}
