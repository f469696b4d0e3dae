//! How long a plan takes: `cargo bench --bench planner`.

use criterion::{Criterion, criterion_group, criterion_main};
use serde_json::{Value, json};

/// One home's seven jobs on the day that starts in slot `start`.
fn jobs(home: usize, start: usize) -> [Value; 7] {
    let job = |name: &str, from: usize, to: usize, mut job: Value| {
        job["id"] = json!(format!("{name}-{home}-{start}"));
        job["earliest"] = json!(start + from + home);
        job["deadline"] = json!(start + to);
        job
    };
    let cycle = |profile: &[f64]| json!({"kind": "uninterruptible", "profile_kw": profile});
    let heater = |kw: f64, slots: usize| json!({"kind": "interruptible", "power_kw": kw, "slots": slots, "min_on": 3});
    let mut dryer = cycle(&[2.3, 2.3, 2.3, 2.3, 1.2]);
    dryer["after"] = json!(format!("washer-{home}-{start}"));
    [
        job("washer", 30, 78, cycle(&[2.0, 2.0, 0.3, 0.2, 0.2, 0.6])),
        job("dryer", 30, 90, dryer),
        job("dishwasher", 50, 96, cycle(&[0.2, 1.9, 1.9, 0.1, 1.9, 0.2])),
        job("boiler", 0, 72, heater(2.2, 12)),
        job("pool", 24, 84, heater(0.9, 22)),
        job("heat-pump", 0, 96, heater(1.7, 26)),
        job("car", 36, 96, json!({"kind": "variable", "energy_kwh": 24, "min_kw": 1.4, "max_kw": 11})),
    ]
}

fn problem(homes: usize, days: usize) -> Value {
    let series = |value: &dyn Fn(f64) -> f64| (0..96 * days).map(|t| value(t as f64 / 4.0)).collect::<Vec<_>>();
    let wave = |hour: f64, period: f64| (std::f64::consts::TAU * hour / period).cos();
    let size = homes as f64;
    let jobs: Vec<Value> = (0..homes * days).flat_map(|index| jobs(index / days, 96 * (index % days))).collect();
    json!({
        "slot_minutes": 15,
        "import_price": series(&|hour| 0.24 - 0.06 * wave(hour, 12.0) + 0.02 * wave(hour, 1.7)),
        "export_price": series(&|_| 0.08),
        "pv_kw": series(&|hour| size * (-5.0 * wave(hour, 24.0) + 0.5 * wave(hour, 1.1) - 0.5).max(0.0)),
        "base_kw": series(&|hour| size * (0.6 + 0.3 * wave(hour, 2.3))),
        "import_limit_kw": 11.0 * size,
        "weights": {"wait": 0.01},
        "jobs": jobs,
    })
}

fn planner(criterion: &mut Criterion) {
    let mut tied = problem(1, 2);
    tied["weights"]["peak"] = json!(0.1);
    tied["battery"] = json!({"capacity_kwh": 10, "initial_kwh": 5, "final_kwh": 5, "max_charge_kw": 5,
        "max_discharge_kw": 5, "efficiency": 0.95});
    let cases = [
        ("one day", problem(1, 1)),
        ("two days", problem(1, 2)),
        ("battery and peak", tied),
        ("ten homes", problem(10, 2)),
    ];
    let mut group = criterion.benchmark_group("auto");
    group.sample_size(10);
    for (name, problem) in cases {
        let text = problem.to_string();
        assert!(wattwhen::bench_objective(&text).is_some(), "{name} has no plan");
        group.bench_function(name, |bencher| bencher.iter(|| wattwhen::bench_objective(&text)));
    }
}

criterion_group!(benches, planner);
criterion_main!(benches);
