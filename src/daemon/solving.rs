//! Planning and bounding on their own threads, so that the daemon keeps switching meanwhile.

use std::sync::{Arc, mpsc as blocking};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use crate::control::{PlanInput, Schedule};
use crate::model::time::Time;
use crate::model::units::Money;
use crate::planner::{self, Stop};

/// Only a safety net: effort is counted in steps.
const PLAN_TIME_LIMIT: Duration = Duration::from_secs(40);
const BOUND_TIME_LIMIT: Duration = Duration::from_secs(20);
/// A plan is bounded once it has stood for this long.
const BOUND_DELAY: Duration = Duration::from_secs(2);

/// A panic here costs only the bound.
pub const BOUND_THREAD: &str = "bound";

pub enum Solved {
    Plan(Box<Schedule>),
    /// The plan that was created at this time is at most `gap` from the best possible.
    Bound {
        plan: Time,
        gap: Money,
    },
}

pub struct Solving {
    inputs: blocking::Sender<Box<PlanInput>>,
    schedules: blocking::Sender<Arc<Schedule>>,
    results: mpsc::Receiver<Solved>,
    plans_awaited: usize,
}

impl Solving {
    pub fn start() -> std::io::Result<Self> {
        let ((inputs, to_solve), (schedules, to_bound)) = (blocking::channel::<Box<PlanInput>>(), blocking::channel());
        let (planned, results) = mpsc::channel(4);
        let bounded = planned.clone();
        std::thread::Builder::new().name("planner".to_owned()).spawn(move || {
            for input in to_solve {
                planned.blocking_send(Solved::Plan(Box::new(solve(&input)))).ok();
            }
        })?;
        std::thread::Builder::new().name(BOUND_THREAD.to_owned()).spawn(move || bound_each(&to_bound, &bounded))?;
        Ok(Self { inputs, schedules, results, plans_awaited: 0 })
    }

    /// Safe to cancel, as in `select!`.
    pub async fn next(&mut self) -> Option<Solved> {
        let solved = self.results.recv().await?;
        self.plans_awaited -= usize::from(matches!(solved, Solved::Plan(_)));
        Some(solved)
    }

    pub fn is_planning(&self) -> bool {
        self.plans_awaited > 0
    }

    pub fn plan(&mut self, input: Box<PlanInput>) {
        self.plans_awaited += 1;
        self.inputs.send(input).ok();
    }

    pub fn bound(&self, schedule: Arc<Schedule>) {
        self.schedules.send(schedule).ok();
    }
}

pub fn solve(input: &PlanInput) -> Schedule {
    let started = Instant::now();
    input.solve(Stop::when(move || started.elapsed() > PLAN_TIME_LIMIT))
}

fn bound_each(schedules: &blocking::Receiver<Arc<Schedule>>, results: &mpsc::Sender<Solved>) {
    while let Ok(mut schedule) = schedules.recv() {
        while let Ok(newer) = schedules.recv_timeout(BOUND_DELAY) {
            schedule = newer;
        }
        let Ok((problem, plan)) = schedule.solved.as_deref() else { continue };
        if let Some(bound) = planner::lower_bound(problem, plan, BOUND_TIME_LIMIT) {
            let gap = Money((plan.figures.objective - bound).max(0.0));
            results.blocking_send(Solved::Bound { plan: schedule.created, gap }).ok();
        }
    }
}
