use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::units::Money;

/// Makes random problems. Tiny ones have whole powers only, so that their optimum is in whole kilowatts too.
struct Maker {
    rng: Xoshiro256PlusPlus,
    slots: usize,
    tiny: bool,
}

impl Maker {
    fn problem(seed: u64, tiny: bool) -> Problem {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let with_battery = rng.random_bool(0.4);
        let (slots, jobs) = match (tiny, with_battery) {
            (true, true) => (4, 2),
            (true, false) => (5, 3),
            _ => (rng.random_range(1..=14), rng.random_range(0..=5)),
        };
        let mut maker = Self { rng, slots, tiny };
        let jobs: Vec<Value> = (0..jobs).map(|index| maker.job(index)).collect();
        let smooth = with_battery || jobs.iter().any(|job| job["kind"] == "variable");
        let mut extra = maker.home(!(tiny && smooth));
        if with_battery {
            extra["battery"] = maker.battery();
        }
        problem(&maker.prices(-10, 40), json!(jobs), extra)
    }

    fn number(&mut self, lowest: u8, highest: u8) -> f64 {
        let whole = self.tiny || self.rng.random_bool(0.3);
        if whole {
            self.rng.random_range(lowest..=highest).into()
        } else {
            self.rng.random_range(lowest.into()..=highest.into())
        }
    }

    fn numbers(&mut self, count: usize, lowest: u8, highest: u8) -> Vec<f64> {
        (0..count).map(|_| self.number(lowest, highest)).collect()
    }

    fn prices(&mut self, lowest: i32, highest: i32) -> Vec<f64> {
        (0..self.slots).map(|_| f64::from(self.rng.random_range(lowest..=highest)) / 100.0).collect()
    }

    /// Keeps each key with this chance.
    fn some_of(&mut self, chance: f64, mut keys: Value) -> Value {
        keys.as_object_mut().unwrap().retain(|_, value| self.rng.random_bool(chance) && !value.is_null());
        keys
    }

    fn home(&mut self, may_price_peak: bool) -> Value {
        let peak = if may_price_peak && self.rng.random() { 0.2 } else { 0.0 };
        let base = self.numbers(self.slots, 0, if self.tiny { 2 } else { 4 });
        let limits: Vec<f64> = self.numbers(self.slots, 0, 8).iter().map(|kw| kw - 1.0).collect();
        let keys = json!({
            "export_price": self.prices(-10, 20), "pv_kw": self.numbers(self.slots, 0, 3), "base_kw": base,
            "import_limit_kw": self.number(2, 6), "slot_limits_kw": (!self.tiny && self.rng.random()).then_some(limits),
            "weights": {"wait": self.number(0, 2) / 50.0, "peak": peak}, "peak_so_far_kw": self.number(0, 3),
            "peak_interval": self.rng.random_range(1..=3), "peak_offset": self.rng.random_range(0..=2),
            "slot_minutes": if self.tiny { 60 } else { 15 },
        });
        self.some_of(0.7, keys)
    }

    fn battery(&mut self) -> Value {
        let power = if self.tiny { 1 } else { 3 };
        let settings = json!({"capacity_kwh": 2, "max_charge_kw": self.number(1, power), "max_discharge_kw": self.number(1, power)});
        let keys = json!({
            "initial_kwh": self.number(0, 2), "final_kwh": self.number(0, 2), "wear_per_kwh": 0.02,
            "efficiency": if self.tiny { 1.0 } else { 0.85 }, "grid_charge": false, "grid_export": false,
            "end_value_per_kwh": 0.15,
        });
        let mut keys = merged(settings, self.some_of(0.4, keys));
        if self.tiny {
            // The battery's final level yields to the jobs, which brute force would exploit to save money.
            keys["final_kwh"] = json!(0);
        }
        battery(keys)
    }

    fn job(&mut self, index: usize) -> Value {
        let (reach, length) = if self.tiny {
            (1, self.rng.random_range(1..=2))
        } else {
            (self.slots / 2 + 1, self.rng.random_range(1..=4))
        };
        let ties = json!({
            "earliest": self.rng.random_range(0..=reach), "deadline": self.slots - self.rng.random_range(0..=reach),
            "after": index.checked_sub(1).map(|_| self.rng.random_range(0..index).to_string()),
            "rank": self.rng.random_range(1..=2), "group": "g", "max_price": self.number(0, 3) / 10.0 + 0.005,
        });
        let ties = merged(self.some_of(0.25, ties), json!({"id": index.to_string()}));
        match self.rng.random_range(0..3) {
            0 => {
                let mut profile = self.numbers(length, 0, 3);
                profile[self.rng.random_range(0..length)] = self.number(1, 3);
                let opening = [&[0.0], &profile[..]].concat();
                let keys = json!({"peak_kw": self.numbers(length, 1, 4), "opening": {"profile_kw": opening}});
                cycle("", &profile, merged(ties, self.some_of(0.3, keys)))
            }
            1 => {
                let keys = json!({"min_on": self.rng.random_range(0..=3), "min_off": self.rng.random_range(0..=3),
                    "max_starts": self.rng.random_range(0..=3), "running": self.rng.random_range(0..=usize::from(!self.tiny) * 3)});
                heater("", self.number(1, 3), length + 1, merged(ties, self.some_of(0.4, keys)))
            }
            _ => {
                let (kwh, min) = (self.number(2, 4), self.number(0, 2));
                car(kwh, if self.tiny { min.max(1.0) } else { min }, 3.0, ties)
            }
        }
    }
}

fn quick(solver: Solver, seed: u64) -> Options {
    Options { solver, seed, effort: 0.05, time_limit: Duration::from_millis(500), ..Options::default() }
}

fn patient_exact() -> Options {
    Options { solver: Solver::Exact, effort: 0.01, time_limit: Duration::from_secs(600), ..Options::default() }
}

/// An optional job that a needed one waits for runs only if it pays by itself, which the objective does not express.
fn leans_on_optional(problem: &Problem) -> bool {
    problem.jobs.iter().filter_map(|job| problem.predecessor(job)).any(|first| problem.jobs[first].max_price.is_some())
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn every_solvers_plan_passes_the_checker(seed: u64) {
        let problem = Maker::problem(seed, false);
        for solver in Solver::ALL {
            let plan = solve(&problem, &quick(solver, seed)).unwrap();
            prop_assert_eq!(plan.fallback, None, "{:?} on {}", solver, json!(problem));
        }
    }

    #[test]
    fn any_current_plan_gives_a_checked_plan(seed: u64) {
        let (problem, other) = (Maker::problem(seed, false), Maker::problem(seed / 2, false));
        let power_kw = solve(&other, &quick(Solver::Auto, 0)).unwrap().jobs.into_iter().map(|job| Some(job.power_kw));
        let current = Some(Current { power_kw: power_kw.collect(), keep_threshold: Money(1e9) });
        let plan = solve(&problem, &Options { current, ..quick(Solver::Auto, seed) }).unwrap();
        prop_assert_eq!(plan.fallback, None, "{}", json!(problem));
    }

    #[test]
    fn on_tiny_problems_auto_and_exact_equal_brute_force_and_the_bound_is_no_higher(seed: u64) {
        let problem = Maker::problem(seed, true);
        prop_assume!(!leans_on_optional(&problem));
        let (auto, exact) = (planned(&problem), planned_with(&problem, &patient_exact()));
        let Some(optimum) = brute_force::optimum(&problem) else {
            prop_assert!(!exact.proved_optimal, "{}", json!(problem));
            return Ok(());
        };
        for plan in [&auto, &exact] {
            let gap = plan.figures.objective - optimum;
            prop_assert!(plan.shortfalls.is_empty() && gap.abs() < 1e-4, "{:?} for {} on {}", plan, optimum, json!(problem));
        }
        prop_assert!(exact.proved_optimal, "{}", json!(problem));
        prop_assert!(lower_bound(&problem, &auto, Duration::MAX).unwrap() <= optimum + 1e-5);
    }

    #[test]
    fn the_bound_is_never_above_the_plan(seed: u64) {
        let problem = Maker::problem(seed, false);
        let plan = planned_with(&problem, &quick(Solver::Auto, seed));
        let bound = lower_bound(&problem, &plan, Duration::MAX);
        prop_assert!(bound.is_some_and(|bound| bound <= plan.figures.objective), "{:?} {:?} on {}", bound, plan, json!(problem));
    }

    #[test]
    fn a_problem_read_back_gives_the_same_plan_for_the_same_seed(seed: u64) {
        let problem = Maker::problem(seed, false);
        let again = Problem::from_json(&serde_json::to_string(&problem).unwrap()).unwrap();
        let solver = [Solver::Auto, Solver::Bpso, Solver::SohPso, Solver::Jaya, Solver::ClJaya][seed as usize % 5];
        prop_assert_eq!(solve(&problem, &quick(solver, seed)), solve(&again, &quick(solver, seed)));
    }
}
