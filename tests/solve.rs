//! `solve` and `compare`, as a user runs them.
#![cfg(test)]

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

fn problem() -> Value {
    json!({"version": 1, "slot_minutes": 60, "import_price": [0.4, 0.1, 0.3], "export_price": [0.05, 0.05, 0.05],
        "pv_kw": [0, 0, 1], "base_kw": [0.5, 0.5, 0.5], "import_limit_kw": 3, "weights": {"cost": 1, "wait": 0.01, "peak": 0},
        "jobs": [{"id": "pump", "kind": "interruptible", "earliest": 0, "deadline": 3, "power_kw": 2, "slots": 1}]})
}

/// Runs the program in a folder of its own, in which `p.json` holds these bytes.
fn run(file: impl AsRef<[u8]>, arguments: &[&str]) -> (Output, TempDir) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("p.json"), file).unwrap();
    (Command::new(env!("CARGO_BIN_EXE_wattwhen")).current_dir(&folder).args(arguments).output().unwrap(), folder)
}

fn printed(output: &Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout.clone()).unwrap()
}

fn answer(file: impl AsRef<[u8]>, arguments: &[&str]) -> Value {
    serde_json::from_str(&printed(&run(file, arguments).0)).unwrap()
}

#[track_caller]
fn near(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() - expected).abs() < 1e-6, "{found} is not {expected}");
}

#[test]
fn every_solver_prints_the_plan_and_its_figures() {
    for solver in ["auto", "exact", "bpso", "soh-pso", "jaya", "cl-jaya"] {
        let plan = answer(problem().to_string(), &["solve", "p.json", "--solver", solver, "--seed", "7", "--json"]);
        assert_eq!(plan["jobs"], json!([{"id": "pump", "power_kw": [0.0, 2.0, 0.0]}]));
        for (key, expected) in [("bill", 0.425), ("wait_hours", 1.0), ("objective", 0.435), ("par", 2.5)] {
            near(&plan[key], expected);
        }
        assert_eq!((plan.get("lower_bound"), &plan["shortfalls"]), (Some(&Value::Null), &json!([])));
        assert_eq!(plan["proved_optimal"], solver == "exact");
    }
}

#[test]
fn the_text_gives_each_run_a_reason_and_says_how_good_the_plan_is() {
    let text = printed(&run(problem().to_string(), &["solve", "p.json", "--solver", "exact", "--bound"]).0);
    assert!(
        text.contains("pump  01:00-02:00  Timed for cheaper power. 2.0 kWh for 0.20, against 0.80 at once."),
        "{text}"
    );
    assert!(text.contains("Objective 0.4350 by exact, proved optimal; lower bound 0.41"), "{text}");
}

#[test]
fn a_job_that_does_not_fit_is_a_shortfall_and_no_failure() {
    let mut problem = problem();
    problem["import_limit_kw"] = json!(1);
    let plan = answer(problem.to_string(), &["solve", "p.json", "--json", "--bound"]);
    assert_eq!(plan["shortfalls"][0]["id"], "pump");
    assert_eq!(plan["shortfalls"][0]["reason"], "2.00 of 2.00 kWh do not fit: the import limit of 1 kW leaves no room");
    near(&plan["lower_bound"], 0.225);
}

#[test]
fn a_file_saved_on_windows_reads_like_any_other() {
    let text = format!("\u{feff}{:#}", problem()).replace('\n', "\r\n");
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    near(&answer(bytes, &["solve", "p.json", "--json"])["objective"], 0.435);
}

#[test]
fn bad_input_gets_status_2_and_its_cause() {
    let good = problem().to_string();
    for (file, arguments, cause) in [
        (good.replace("0.4,", "NaN,"), &["solve", "p.json"][..], "p.json: line 1 column"),
        (good.replace("0.4,", ""), &["compare", "p.json"], "import_price has length 2"),
        (" ".repeat(17 << 20), &["solve", "p.json"], "larger than the limit"),
        (String::new(), &["solve", "p.json"], "it is empty"),
        (good.clone(), &["solve", "other.json"], "other.json: cannot read it"),
        (good.clone(), &["solve", "p.json", "--solver", "best"], "use one of auto, exact"),
        (good.clone(), &["solve", "p.json", "--effort", "NaN"], "from 0.01 to 100"),
        (good.clone(), &["compare", "p.json", "--charts", "p.json"], "cannot write charts there"),
        (good.clone(), &["compare", "p.json", "--config", "home.toml"], "cannot be used with"),
    ] {
        let (output, _) = run(file, arguments);
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && output.stdout.is_empty() && complaint.contains(cause),
            "{complaint}"
        );
    }
}

#[test]
fn compare_tabulates_every_solver_with_and_without_pv_and_draws_its_charts() {
    let (output, folder) =
        run(problem().to_string(), &["compare", "p.json", "--json", "--seeds", "2", "--charts", "out"]);
    let tables: Value = serde_json::from_str(&printed(&output)).unwrap();
    for (table, scenario, unscheduled, planned) in [(0, "grid", 1.2, 0.6), (1, "pv", 1.025, 0.425)] {
        let rows = tables[table]["rows"].as_array().unwrap();
        assert_eq!((&tables[table]["scenario"], rows.len()), (&json!(scenario), 7));
        near(&rows[0]["bill"]["median"], unscheduled);
        rows[1..].iter().for_each(|row| near(&row["saving_percent"]["median"], 100.0 * (1.0 - planned / 1.2)));
        for chart in ["load", "cost", "convergence", "trade-off"] {
            let svg = fs::read_to_string(folder.path().join(format!("out/{scenario}-{chart}.svg"))).unwrap();
            assert!(roxmltree::Document::parse(&svg).is_ok() && svg.contains(">cl-jaya<"));
        }
    }
}

#[test]
fn the_shipped_study_has_the_papers_demand_and_unscheduled_bill() {
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/config/paper.toml");
    let quick = ["--seeds", "1", "--effort", "0.05", "--time-limit", "0.1", "--json"];
    let tables = answer("", &[&["compare", "--config", config, "--date", "2026-07-01"][..], &quick].concat());
    for (key, expected) in [("import_kwh", 234.48), ("bill", 28.67)] {
        let found = tables[0]["rows"][0][key]["median"].as_f64().unwrap();
        assert!((found - expected).abs() < 0.01, "{key} is {found}");
    }
}
