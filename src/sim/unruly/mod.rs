//! Random homes in which everything is a little wrong, and the invariants that hold in them all the same.
//!
//! `WATTWHEN_SEEDS=0..2000 cargo test --lib unruly_homes -- --nocapture` lives those weeks, and `WATTWHEN_SEEDS=17`
//! prints the whole timeline of one.

mod cloud;
mod dice;
mod household;
mod judges;
mod reports;
mod run;
mod script;
mod timeline;
mod world;

use std::ops::Range;
use std::sync::Mutex;

use crate::control::Action;
use crate::model::device::{Command, Subject};
use judges::Invariant;
use run::{Run, Sabotage};

const USUAL_SEEDS: Range<u64> = 0..36;
const LINES_SHOWN: usize = 80;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("WATTWHEN_SEEDS") else { return USUAL_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("WATTWHEN_SEEDS is a seed, or a range such as 0..2000");
    text.split_once("..").map_or_else(|| number(&text)..number(&text) + 1, |(first, end)| number(first)..number(end))
}

#[test]
fn unruly_homes_keep_every_invariant() {
    let (waiting, failures, count) = (Mutex::new(seeds()), Mutex::new(Vec::new()), seeds().count());
    let live_each = || {
        while let Some(seed) = { waiting.lock().unwrap().next() } {
            let mut run = Run::new(seed, |actions| actions);
            let outcome = run.live().inspect_err(|violation| println!("seed {seed}: {violation}"));
            if count == 1 {
                println!("{}{} plans", run.timeline.ending(usize::MAX), run.timeline.plans);
            }
            failures
                .lock()
                .unwrap()
                .extend(outcome.err().map(|violation| (seed, violation, run.timeline.ending(LINES_SHOWN))));
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from)).for_each(|_| drop(scope.spawn(live_each)));
    });
    let mut failures = failures.into_inner().unwrap();
    failures.sort_by_key(|(seed, violation, _)| (violation.invariant, *seed));
    failures
        .iter()
        .take(1)
        .filter(|_| count > 1)
        .for_each(|(seed, violation, timeline)| println!("{timeline}Seed {seed}: {violation}"));
    println!("{count} home-weeks, {} with a violation", failures.len());
    assert!(failures.is_empty());
}

#[test]
fn a_slow_plug_that_was_silent_is_not_stopped_while_it_carries_out_a_start() {
    for seed in [1431, 1447] {
        assert_eq!(Run::new(seed, |actions| actions).live().map_err(|violation| violation.to_string()), Ok(()));
    }
}

/// Replaces each command with what `change` makes of it.
fn with_commands(actions: Vec<Action>, change: fn(&Subject, Command) -> Option<Command>) -> Vec<Action> {
    let each = |action| match action {
        Action::Send(subject, command) => change(&subject, command).map(|command| Action::Send(subject, command)),
        other => Some(other),
    };
    actions.into_iter().filter_map(each).collect()
}

#[test]
fn each_judge_notices_a_controller_that_breaks_its_invariant() {
    let never_off: Sabotage =
        |actions| with_commands(actions, |_, command| (command != Command::Off).then_some(command));
    let never_on: Sabotage = |actions| with_commands(actions, |_, command| (!command.is_start()).then_some(command));
    let never_released: Sabotage =
        |actions| with_commands(actions, |_, command| (command != Command::Release).then_some(command));
    let off_for_a_query: Sabotage =
        |actions| with_commands(actions, |_, it| Some(if it == Command::Query { Command::Off } else { it }));
    let says_all_twice: Sabotage = |mut actions| {
        let again = |action: &Action| match action {
            Action::Send(subject, command) => Some(Action::Send(subject.clone(), *command)),
            _ => None,
        };
        actions.extend(actions.iter().filter_map(again).collect::<Vec<_>>());
        actions
    };
    let no_rows: Sabotage = |mut actions| {
        for action in &mut actions {
            if let Action::Save(checkpoint) = action {
                checkpoint.rows.clear();
            }
        }
        actions
    };
    for (invariant, sabotage) in [
        (Invariant::Fuse, never_off),
        (Invariant::Deadline, never_on),
        (Invariant::Cycle, off_for_a_query),
        (Invariant::Wear, off_for_a_query),
        (Invariant::Wear, says_all_twice),
        (Invariant::LettingGo, never_released),
        (Invariant::Books, no_rows),
        (Invariant::Quiet, never_on),
    ] {
        let breaks_it = |seed| Run::new(seed, sabotage).live().is_err_and(|violation| violation.invariant == invariant);
        assert!(USUAL_SEEDS.into_iter().any(breaks_it), "{invariant:?}");
    }
}
