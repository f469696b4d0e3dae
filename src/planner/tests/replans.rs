use super::*;
use crate::model::units::Money;

fn replanned(problem: &Problem, current: &[Option<&[f64]>], threshold: f64) -> Plan {
    let power_kw = current.iter().map(|power| power.map(|kw| kw.iter().copied().map(Kw).collect())).collect();
    let current = Some(Current { power_kw, keep_threshold: Money(threshold) });
    planned_with(problem, &Options { current, ..Options::default() })
}

#[test]
fn the_current_plan_stays_until_the_gain_passes_the_threshold() {
    let jobs =
        json!([heater("pump", 1.0, 1, json!({})), car(3.0, 1.0, 4.0, json!({})), cycle("washer", &[1.0], json!({}))]);
    let problem = problem(&[0.20, 0.21, 0.21], jobs, json!({}));
    let current: [&[f64]; 3] = [&[0.0, 0.0, 1.0], &[0.0, 1.0, 2.0], &[0.0, 1.0, 0.0]];
    let kept = replanned(&problem, &current.map(Some), 0.06);
    assert!(kept.kept_current);
    assert_eq!(powers(&kept), current);
    let moved = replanned(&problem, &current.map(Some), 0.04);
    assert!(!moved.kept_current);
    assert_eq!(powers(&moved), [[1.0, 0.0, 0.0], [3.0, 0.0, 0.0], [1.0, 0.0, 0.0]]);
}

#[test]
fn a_new_job_is_fitted_in_around_the_others() {
    let jobs = json!([heater("new", 2.0, 1, json!({})), heater("old", 1.0, 1, json!({}))]);
    let plan = replanned(&problem(&[0.1, 0.2, 0.3], jobs, json!({"import_limit_kw": 2})), &[None, Some(&[1.0])], 1.0);
    assert_eq!(powers(&plan), [[0.0, 2.0, 0.0], [1.0, 0.0, 0.0]]);
}

#[test]
fn a_job_that_no_longer_fits_moves_as_little_as_it_can_and_pushes_nobody_out() {
    let jobs = json!([cycle("washer", &[2.0], json!({})), heater("pump", 2.0, 1, json!({}))]);
    let problem = problem(&[0.1, 0.2, 0.2, 0.2, 0.2], jobs, json!({"import_limit_kw": 3, "base_kw": [0, 0, 0, 0, 2]}));
    let plan = replanned(&problem, &[Some(&[0.0, 0.0, 0.0, 0.0, 2.0]), Some(&[0.0, 0.0, 0.0, 2.0])], 1.0);
    assert_eq!(powers(&plan), [[0.0, 0.0, 2.0, 0.0, 0.0], [0.0, 0.0, 0.0, 2.0, 0.0]]);
}

#[test]
fn a_plan_that_serves_more_wins_whatever_the_threshold() {
    let jobs = json!([heater("old", 2.0, 1, json!({})), heater("new", 2.0, 1, json!({"deadline": 1}))]);
    let plan = replanned(&problem(&[0.1, 0.9], jobs, json!({"import_limit_kw": 2})), &[Some(&[2.0]), None], 100.0);
    assert_eq!((plan.kept_current, powers(&plan)), (false, vec![vec![0.0, 2.0], vec![2.0, 0.0]]));
}

#[test]
fn a_replan_on_the_same_problem_changes_nothing_with_any_solver() {
    let problem = household();
    let first = planned(&problem);
    let power_kw = first.jobs.iter().map(|job| Some(job.power_kw.clone())).collect();
    let current = Some(Current { power_kw, keep_threshold: Money(0.02) });
    for solver in [Solver::Auto, Solver::Bpso, Solver::ClJaya] {
        let options = Options { solver, seed: 5, effort: 0.1, current: current.clone(), ..Options::default() };
        assert_eq!(powers(&planned_with(&problem, &options)), powers(&first));
    }
}

#[test]
fn a_kept_plan_does_not_keep_an_optional_job_that_no_longer_pays() {
    let problem = problem(&[0.5, 0.1], json!([heater("pool", 1.0, 2, json!({"max_price": 0.2}))]), json!({}));
    assert_eq!(powers(&replanned(&problem, &[Some(&[1.0, 1.0])], 0.05)), [[0.0, 1.0]]);
}
