//! Planning and bounding on their own threads, so that the daemon keeps switching meanwhile.

use std::sync::{Arc, mpsc as blocking};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::inbox::Report;
use crate::control::{PlanInput, Schedule};
use crate::model::units::Money;
use crate::planner::{self, Stop};

/// Only a safety net: effort is counted in steps.
const PLAN_TIME_LIMIT: Duration = Duration::from_secs(40);
const BOUND_TIME_LIMIT: Duration = Duration::from_secs(20);
/// A plan is bounded once it has stood for this long.
const BOUND_DELAY: Duration = Duration::from_secs(2);

/// A panic here costs only the bound.
pub const BOUND_THREAD: &str = "bound";

pub struct Solving {
    briefs: blocking::Sender<Box<PlanInput>>,
    schedules: blocking::Sender<Arc<Schedule>>,
}

impl Solving {
    pub fn start(reports: &mpsc::Sender<Report>) -> std::io::Result<Self> {
        let ((briefs, to_solve), (schedules, to_bound)) = (blocking::channel::<Box<PlanInput>>(), blocking::channel());
        let (planned, bounded) = (reports.clone(), reports.clone());
        std::thread::Builder::new().name("planner".to_owned()).spawn(move || {
            for brief in to_solve {
                planned.blocking_send(Report::Planned(Box::new(solve(&brief)))).ok();
            }
        })?;
        std::thread::Builder::new().name(BOUND_THREAD.to_owned()).spawn(move || bound_each(&to_bound, &bounded))?;
        Ok(Self { briefs, schedules })
    }

    pub fn plan(&self, brief: Box<PlanInput>) {
        self.briefs.send(brief).ok();
    }

    pub fn bound(&self, schedule: Arc<Schedule>) {
        self.schedules.send(schedule).ok();
    }
}

pub fn solve(brief: &PlanInput) -> Schedule {
    let started = Instant::now();
    brief.solve(Stop::when(move || started.elapsed() > PLAN_TIME_LIMIT))
}

fn bound_each(schedules: &blocking::Receiver<Arc<Schedule>>, reports: &mpsc::Sender<Report>) {
    while let Ok(mut schedule) = schedules.recv() {
        while let Ok(newer) = schedules.recv_timeout(BOUND_DELAY) {
            schedule = newer;
        }
        let Ok((problem, plan)) = schedule.solved.as_deref() else { continue };
        if let Some(bound) = planner::lower_bound(problem, plan, BOUND_TIME_LIMIT) {
            let gap = Money((plan.figures.objective - bound).max(0.0));
            reports.blocking_send(Report::Bounded { plan: schedule.created, gap }).ok();
        }
    }
}
