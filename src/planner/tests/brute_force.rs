//! Tries every plan of a tiny problem in whole kilowatts, and lets the checker judge each.

use super::*;
use crate::planner::plan::Schedule;

/// Every way to pick one item from each list.
fn combinations<T: Clone>(lists: &[Vec<T>]) -> Vec<Vec<T>> {
    let extend = |heads: Vec<Vec<T>>, list: &Vec<T>| {
        heads.iter().flat_map(|head| list.iter().map(|item| [&head[..], std::slice::from_ref(item)].concat())).collect()
    };
    lists.iter().fold(vec![Vec::new()], extend)
}

fn whole_numbers(lowest: f64, highest: f64) -> Vec<f64> {
    (lowest as i32..=highest as i32).map(f64::from).collect()
}

/// All powers that keep the job's own rules and give it exactly its energy, or any part if it is optional.
fn placements(problem: &Problem, job: &Job) -> Vec<Vec<f64>> {
    let alone = Problem {
        jobs: vec![Job { after: None, ..job.clone() }],
        import_limit_kw: None,
        slot_limits_kw: None,
        battery: None,
        ..problem.clone()
    };
    let valid = |power: &Vec<f64>| {
        let schedule = Schedule { jobs: vec![power.clone()], battery: vec![0.0; problem.slots()] };
        let enough = |kwh: f64| job.max_price.is_some() || kwh == job.energy(1.0).0;
        check::check(&alone, &schedule).is_ok_and(|got| enough(got[0].kwh))
    };
    combinations(&vec![whole_numbers(0.0, 3.0); problem.slots()]).into_iter().filter(valid).collect()
}

/// The lowest objective of a plan that serves every job, if there is one.
pub fn optimum(problem: &Problem) -> Option<f64> {
    let choices: Vec<_> = problem.jobs.iter().map(|job| placements(problem, job)).collect();
    let range = problem.battery.map_or(vec![0.0], |b| whole_numbers(-b.max_discharge_kw.0, b.max_charge_kw.0));
    let courses = combinations(&vec![range; problem.slots()]);
    let mut best: Option<f64> = None;
    for jobs in combinations(&choices) {
        let mut schedule = Schedule { jobs, battery: Vec::new() };
        for course in &courses {
            schedule.battery.clone_from(course);
            if let Ok(deliveries) = check::check(problem, &schedule) {
                let objective = figures::figures(problem, &schedule, &deliveries).objective;
                best = Some(best.map_or(objective, |best| best.min(objective)));
            }
        }
    }
    best
}
