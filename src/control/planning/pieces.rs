//! From reserved slots to the time that a job really needs: clipped to its span, in whole amps, and trimmed.

use chrono::TimeDelta;

use super::input::{Demand, Manner, PlanInput};
use crate::control::guard::Steps;
use crate::model::time::Span;
use crate::model::units::{Kw, Kwh, Price};
use crate::planner::{JobKind, Plan, Problem};

/// Steady running within one slot.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub slot: usize,
    pub span: Span,
    pub power: Kw,
}

impl Piece {
    pub fn energy(&self) -> Kwh {
        self.power * self.span.length()
    }
}

/// A run may fall this much short; it then simply goes on a little longer.
pub fn tolerance(demand: &Demand) -> TimeDelta {
    (demand.work / 50).min(TimeDelta::seconds(30))
}

/// The work that the pieces leave undone, beyond the tolerance; none for an optional job.
pub fn missing(demand: &Demand, pieces: &[Piece]) -> TimeDelta {
    Some(undone(demand, pieces))
        .filter(|undone| *undone > tolerance(demand) && demand.load.max_price.is_none())
        .unwrap_or_default()
}

/// Negative where the pieces hold more than the work.
pub fn undone(demand: &Demand, pieces: &[Piece]) -> TimeDelta {
    match demand.manner {
        Manner::Cycle(_) if pieces.is_empty() => demand.work,
        Manner::Cycle(_) => TimeDelta::zero(),
        _ => demand.work - pieces.iter().map(Piece::energy).sum::<Kwh>() / demand.load.power,
    }
}

pub fn cut(input: &PlanInput, span: Span, power: Kw) -> impl Iterator<Item = Piece> {
    let slots = input.slots.iter().enumerate().skip(input.index(span.start));
    let touched = slots.take_while(move |(_, slot)| slot.span.start < span.end);
    touched.filter_map(move |(index, slot)| {
        Some(Piece { slot: index, span: input.ahead(slot).intersection(span)?, power })
    })
}

/// What is left of earlier runs, less what the job no longer needs.
pub fn still_needed(input: &PlanInput, demand: &Demand, runs: &[(Span, Kw)]) -> Vec<Piece> {
    let inside = runs.iter().filter_map(|(span, power)| Some((span.intersection(demand.span)?, *power)));
    let mut pieces: Vec<Piece> =
        inside.flat_map(|(span, power)| cut(input, span, power.min(demand.load.power))).collect();
    trim(demand, &mut pieces, |piece| input.slots[piece.slot].import.price);
    pieces
}

/// The pieces of each demand under `plan`.
pub fn place(input: &PlanInput, problem: &Problem, plan: &Plan) -> Vec<Vec<Piece>> {
    let mut free = free_room(problem, plan);
    let battery = |slot: usize| plan.battery_kw.as_ref().map_or(Kw::ZERO, |powers| powers[slot]);
    let placed = input.demands.iter().zip(&plan.jobs).map(|(demand, job)| {
        let reserved = job.power_kw.iter().enumerate().filter(|(_, power)| **power > Kw(1e-6));
        let mut pieces: Vec<Piece> = reserved
            .filter_map(|(slot, power)| {
                Some(Piece { slot, span: input.slots[slot].span.intersection(demand.span)?, power: *power })
            })
            .collect();
        if let Manner::Cycle(shape) = &demand.manner {
            let steps = pieces.first().into_iter().flat_map(|first| shape.steps(first.span.start));
            return steps.flat_map(|(span, power)| cut(input, span, power)).collect();
        }
        let price = |piece: &Piece| {
            let slot = &input.slots[piece.slot];
            let imported = ((plan.figures.grid_kw[piece.slot] - battery(piece.slot)) / piece.power).clamp(0.0, 1.0);
            slot.import.price * imported + slot.export.price * (1.0 - imported)
        };
        if let Manner::Variable(steps) = demand.manner {
            let bought = |piece: &Piece| plan.figures.grid_kw[piece.slot] >= piece.power;
            to_whole_steps(demand, steps, &mut pieces, &mut free, |piece| input.slots[piece.slot].import.price, bought);
        }
        hold_present(input, demand, &mut pieces);
        trim(demand, &mut pieces, price);
        pieces
    });
    placed.collect()
}

/// A slow device that runs in this slot or the next spends the rest of this one as it is.
fn hold_present(input: &PlanInput, demand: &Demand, pieces: &mut Vec<Piece>) {
    let power = demand.held_at.filter(|_| pieces.first().is_some_and(|first| first.slot <= 1));
    if let Some(present) = power.and_then(|power| cut(input, demand.span, power).next()) {
        pieces.retain(|piece| piece.slot > 0);
        pieces.insert(0, present);
    }
}

/// How much more each slot could import without passing the limit or a peak that is charged for.
fn free_room(problem: &Problem, plan: &Plan) -> Vec<Kw> {
    let paid_peak = (problem.weights.peak > 0.0).then(|| plan.figures.peak_kw.max(problem.peak_so_far_kw));
    let room = |(slot, grid): (usize, &Kw)| {
        let limit = problem.slot_limits_kw.as_ref().map_or(Kw(f64::INFINITY), |limits| limits[slot]);
        let surges = problem.jobs.iter().zip(&plan.jobs).filter_map(|(job, planned)| match &job.kind {
            JobKind::Uninterruptible { profile, .. } if planned.power_kw[slot] > Kw::ZERO => {
                let highest =
                    profile.peak_kw.as_ref().unwrap_or(&profile.profile_kw).iter().copied().fold(Kw::ZERO, Kw::max);
                Some(highest - planned.power_kw[slot])
            }
            _ => None,
        });
        (limit - surges.sum()).min(paid_peak.unwrap_or(limit)) - *grid
    };
    plan.figures.grid_kw.iter().enumerate().map(room).collect()
}

/// Rounds down, and then up again where there is room, cheapest first, until the work is covered.
/// The planner holds the least current for a whole slot, where a real run can stop early. So cheaper slots also take
/// over from a slot at the least current that is wholly `bought`, which trimming then shortens.
fn to_whole_steps(
    demand: &Demand,
    steps: Steps,
    pieces: &mut [Piece],
    free: &mut [Kw],
    price: impl Fn(&Piece) -> Price,
    bought: impl Fn(&Piece) -> bool,
) {
    let full = demand.load.power;
    for piece in pieces.iter_mut() {
        let whole = (steps.step * steps.count(piece.power)).min(piece.power);
        free[piece.slot] += piece.power - whole;
        piece.power = whole;
    }
    let at_least = pieces.iter().filter(|piece| steps.count(piece.power) <= steps.count(steps.least) && bought(piece));
    let dearest = at_least.max_by(|a, b| price(a).0.total_cmp(&price(b).0)).copied();
    let mut order: Vec<usize> = (0..pieces.len()).collect();
    order.sort_by(|a, b| price(&pieces[*a]).0.total_cmp(&price(&pieces[*b]).0));
    for index in order {
        let relieves = dearest.filter(|dear| price(dear) > price(&pieces[index]));
        let enough = relieves.map_or(tolerance(demand), |dear| -(dear.energy() / full));
        while undone(demand, pieces) > enough {
            let Piece { slot, power, .. } = pieces[index];
            let raised = (steps.step * (steps.count(power) + 1.0)).min(full);
            if raised <= power || raised - power > free[slot] {
                break;
            }
            free[slot] -= raised - power;
            pieces[index].power = raised;
        }
    }
}

/// Takes surplus time off the dearest end of a run. Runs keep starting on slot boundaries.
fn trim(demand: &Demand, pieces: &mut Vec<Piece>, price: impl Fn(&Piece) -> Price) {
    loop {
        let surplus = demand.load.power * -undone(demand, pieces);
        let cuts = (0..pieces.len()).filter_map(|index| Some((index, possible_cut(demand, pieces, index, surplus)?)));
        // Of equal prices the last is taken, so that the job ends sooner.
        let dearest = cuts.max_by_key(|(index, _)| (price(&pieces[*index]).0 * 1e6).round() as i64);
        match dearest {
            Some((index, length)) if length >= pieces[index].span.length() => drop(pieces.remove(index)),
            Some((index, length)) => pieces[index].span.end -= length,
            None => return,
        }
    }
}

/// How much of one piece can go without splitting its run or making it shorter than the minimum on time.
fn possible_cut(demand: &Demand, pieces: &[Piece], index: usize, surplus: Kwh) -> Option<TimeDelta> {
    let piece = pieces[index];
    let run = runs(pieces).into_iter().find(|run| run.contains(piece.span.start))?;
    let whole = piece.span.length();
    let wanted = TimeDelta::seconds((surplus / piece.power + TimeDelta::milliseconds(100)).num_seconds()).min(whole);
    let (going_on, shortest) = match demand.manner {
        Manner::Switched { on_until: Some(until), .. } if run.start == demand.span.start => (true, until - run.start),
        _ if demand.held_at.is_some() && run.start == demand.span.start => (true, TimeDelta::zero()),
        _ => (false, demand.min_on()),
    };
    let spare = run.length() - shortest;
    let length = match (piece.span.start == run.start, piece.span.end == run.end) {
        (true, true) if wanted == whole && (!going_on || shortest <= TimeDelta::zero()) => whole,
        (_, true) => wanted.min(spare),
        (true, false) if wanted == whole && whole <= spare && !going_on => whole,
        _ => return None,
    };
    (length >= TimeDelta::seconds(1).min(whole)).then_some(length)
}

/// The unbroken stretches.
fn runs(pieces: &[Piece]) -> Vec<Span> {
    let stretches = pieces.chunk_by(|a, b| a.span.end == b.span.start);
    stretches.filter_map(|run| Some(Span::new(run.first()?.span.start, run.last()?.span.end))).collect()
}

/// A partial slot at either end of the span can leave a run or a pause shorter than its slots promise.
pub fn breaks_minimum_times(demand: &Demand, pieces: &[Piece]) -> bool {
    let Manner::Switched { on_until, .. } = demand.manner else { return false };
    let (runs, slack) = (runs(pieces), TimeDelta::minutes(1));
    let goes_on = |run: &Span| on_until.is_some() && run.start == demand.span.start;
    let short_run = runs.len() > 1 && runs.iter().any(|run| !goes_on(run) && run.length() + slack < demand.min_on());
    let short_pause = on_until.is_some()
        && runs.first().is_some_and(|run| !goes_on(run) && run.start - demand.span.start + slack < demand.min_off());
    short_run || short_pause
}
