//! The last touches: on true prices, no job can do better alone, and none is scattered for nothing.

use crate::planner::figures::runs;
use crate::planner::market::Outlook;
use crate::planner::model::{Model, SLACK};
use crate::planner::options::Stop;
use crate::planner::place::{MOST_WORK, Placement, Scratch};
use crate::planner::state::State;

const MOST_PASSES: usize = 3;

pub fn tidy(model: &Model, mut best: State, stop: &Stop) -> State {
    let mut scratch = Scratch::default();
    let spent = |scratch: &Scratch| stop.now() || scratch.work > MOST_WORK / 4.0;
    let mut settled = best.clone();
    settled.settle_fully(model);
    adopt(model, &mut best, settled);
    for _ in 0..MOST_PASSES {
        let mut changed = false;
        for &job in &model.order {
            if spent(&scratch) {
                return best;
            }
            changed |= replace(model, &mut best, job, &mut scratch);
            while model.tasks[job].is_variable() && !spent(&scratch) && join_runs(model, &mut best, job, &mut scratch) {
            }
        }
        if !changed {
            break;
        }
    }
    best
}

fn adopt(model: &Model, best: &mut State, other: State) -> bool {
    let better = other.score.beats(&best.score, model.delay_cost() / 10.0);
    if better {
        *best = other;
    }
    better
}

fn settle_and_adopt(model: &Model, best: &mut State, mut other: State) -> bool {
    other.settle(model, Outlook::plain(model).hinge, false);
    adopt(model, best, other)
}

/// Places the job and its followers anew, under the peak that is paid for anyway.
fn replace(model: &Model, best: &mut State, job: usize, scratch: &mut Scratch) -> bool {
    let mut family = vec![job];
    let mut index = 0;
    while let Some(&member) = family.get(index) {
        family.extend(&model.tasks[member].followers);
        index += 1;
    }
    let mut next = best.clone();
    next.cap = model.peak.as_ref().map_or(f64::INFINITY, |peak| best.score.peak.max(peak.floor));
    family.iter().for_each(|&job| next.lift(model, job));
    family.iter().for_each(|&job| Outlook::plain(model).place(model, &mut next, job, scratch));
    family.iter().any(|&job| next.placement(job) != best.placement(job)) && settle_and_adopt(model, best, next)
}

/// Slides one run of a variable job up to its neighbour, if that costs nothing.
fn join_runs(model: &Model, best: &mut State, job: usize, scratch: &mut Scratch) -> bool {
    let old = best.placement(job).clone();
    let mut others = best.clone();
    others.lift(model, job);
    let site = others.site(model, job, old.span(), |t| Outlook::plain(model).help(model, &others, t));
    runs(&old.kw).windows(2).any(|pair| {
        let gap = pair[1].start - pair[0].end;
        let (mut back, mut forth) = (old.kw.clone(), old.kw.clone());
        back[pair[0].end..pair[1].end].rotate_left(gap);
        forth[pair[0].start..pair[1].start].rotate_right(gap);
        let fits = |kw: &Vec<f64>| kw.iter().zip(&site.room).all(|(kw, room)| *kw == 0.0 || *kw <= room + SLACK);
        [back, forth].into_iter().filter(fits).any(|kw| {
            scratch.work += model.settling_work();
            let mut next = others.clone();
            next.put(model, job, Placement::trimmed(old.start, &kw));
            settle_and_adopt(model, best, next)
        })
    })
}
