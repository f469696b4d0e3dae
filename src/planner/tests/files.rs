use super::*;

fn refusal(jobs: Value, extra: Value) -> String {
    Problem::from_json(&file(&[0.2, 0.2], jobs, extra).to_string()).unwrap_err().to_string()
}

#[test]
fn a_bad_problem_is_refused_with_its_cause() {
    let pump = |id, extra| heater(id, 1.0, 1, extra);
    for (jobs, extra, cause) in [
        (json!([]), json!({"pv_kw": [0]}), "pv_kw has length 1, but import_price has length 2"),
        (json!([]), json!({"slot_limits_kw": [1, 2, 3]}), "slot_limits_kw has length 3"),
        (json!([]), json!({"version": 2}), "version is 2"),
        (json!([]), json!({"slot_minutes": 0}), "slot_minutes is 0"),
        (json!([]), json!({"peak_interval": 0}), "peak_interval is 0"),
        (json!([]), json!({"base_kw": [0, 1e300]}), "base_kw[1] is 1e300"),
        (json!([]), json!({"import_limit": 3}), "unknown field `import_limit`"),
        (json!([]), json!({"import_price": vec![0.1; 1001]}), "1001 slots, and the limit is 1000"),
        (json!([]), json!({"battery": battery(json!({"efficiency": 95}))}), "battery.efficiency is 95"),
        (json!(vec![pump("a", json!({})); 501]), json!({}), "501 jobs, and the limit is 500"),
        (json!([pump("a", json!({})), pump("a", json!({}))]), json!({}), "job \"a\": this id is a duplicate"),
        (json!([pump("a", json!({"after": "b"}))]), json!({}), "no job has that id"),
        (
            json!([pump("a", json!({"after": "b"})), pump("b", json!({"after": "b"}))]),
            json!({}),
            "job \"b\": after leads back",
        ),
        (json!([pump("a", json!({"min_kw": 1}))]), json!({}), "min_kw belongs to another kind"),
        (json!([pump("a", json!({"kind": "variable"}))]), json!({}), "its kind needs energy_kwh"),
        (json!([car(1.0, 5.0, 4.0, json!({}))]), json!({}), "job \"car\": min_kw is 5"),
    ] {
        let refusal = refusal(jobs, extra);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn numbers_that_are_not_finite_are_refused_in_files_and_in_memory() {
    for number in ["NaN", "Infinity", "-Infinity", "1e999"] {
        let text = file(&[0.25], json!([]), json!({})).to_string().replace("0.25", number);
        assert!(Problem::from_json(&text).unwrap_err().to_string().contains("not finite"), "{number}");
    }
    let problem = Problem { pv_kw: vec![Kw(0.0), Kw(f64::NAN)], ..one_slot_job() };
    assert!(solve(&problem, &Options::default()).unwrap_err().to_string().contains("pv_kw[1] is NaN"));
}

#[test]
fn the_largest_whole_numbers_do_not_overflow() {
    let most = usize::MAX;
    let jobs = json!([
        heater("a", 1.0, 1, json!({"earliest": most, "deadline": most})),
        heater(
            "b",
            1.0,
            2,
            json!({"deadline": most, "min_on": most, "min_off": most, "max_starts": most, "running": most})
        ),
        cycle("c", &[1.0], json!({"after": "a", "earliest": most, "opening": {"profile_kw": [1.0, 1.0]}})),
    ]);
    let problem = problem(&[0.2; 3], jobs, json!({"peak_offset": most}));
    for solver in Solver::ALL {
        let plan = planned_with(&problem, &Options { solver, ..Options::default() });
        assert_eq!(explain(&problem, &plan).concat().len(), 1);
    }
}

#[test]
fn diagnostics_travel_with_a_problem_and_change_nothing() {
    let noted = Problem { diagnostics: Some(json!({"any": ["thing", 1]})), ..household() };
    let replayed = Problem::from_json(&serde_json::to_string(&noted).unwrap()).unwrap();
    assert_eq!(replayed, noted);
    assert_eq!(planned(&replayed), planned(&household()));
}

#[test]
fn a_count_may_be_written_with_a_point_but_not_with_a_fraction() {
    let jobs = |slots: f64| json!([heater("pump", 1.0, 0, json!({"slots": slots}))]);
    assert_eq!(problem(&[0.3, 0.1], jobs(1.0), json!({"slot_minutes": 60.0})), one_slot_job());
    assert!(refusal(jobs(1.5), json!({"slot_minutes": 60.0})).contains("`1.5`"));
}
