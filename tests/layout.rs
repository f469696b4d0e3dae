//! Rules about the source itself.
#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};

const CORE: [&str; 5] = ["model", "planner", "forecast", "ledger", "control"];
const CLOCKS: [&str; 5] = ["Utc::now", "Local::now", "SystemTime", "Instant", "sleep("];
const STANDARD_IO: [&str; 7] = ["std::fs", "std::io", "std::net", "std::env", "std::process", "println!", "dbg!"];
const EDGE_CRATES: [&str; 6] = ["tokio::", "reqwest::", "rumqttc::", "rusqlite::", "axum::", "tracing::"];

fn sources(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path.to_owned()];
    }
    fs::read_dir(path).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect()
}

/// The lines of code in `folders`, tests left out, that `breaks_rule`, which is also given their folder.
fn offences(folders: &[&str], breaks_rule: impl Fn(&str, &str) -> bool) -> Vec<String> {
    let mut found = Vec::new();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for folder in folders {
        let is_test = |file: &PathBuf| file.strip_prefix(&root).unwrap().to_string_lossy().contains("tests");
        for file in sources(&root.join(folder)).into_iter().filter(|file| !is_test(file)) {
            let text = fs::read_to_string(&file).unwrap();
            let lines = text.lines().zip(1..).take_while(|(line, _)| *line != "mod tests {");
            let guilty = lines.filter(|(line, _)| !line.trim().starts_with("//") && breaks_rule(folder, line));
            found.extend(guilty.map(|(line, number)| format!("{}:{number}: {}", file.display(), line.trim())));
        }
    }
    found
}

#[test]
fn the_core_and_the_finder_read_no_clock_and_do_no_io() {
    let folders = [&CORE[..], &["finder"]].concat();
    let found =
        offences(&folders, |_, line| CLOCKS.iter().chain(&STANDARD_IO).chain(&EDGE_CRATES).any(|it| line.contains(it)));
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn the_core_uses_only_the_layers_below_it() {
    let found = offences(&CORE, |folder, line| {
        let allowed = if folder == "control" { CORE.to_vec() } else { vec![folder, "model"] };
        let is_allowed = |path: &str| allowed.iter().chain(&["text::excerpt"]).any(|start| path.starts_with(start));
        !line.split("crate::").skip(1).all(is_allowed)
    });
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn no_edge_names_a_module_that_it_must_not_know() {
    let rules =
        [("sources", "config"), ("web", "mqtt"), ("daemon", "devices"), ("links", "daemon"), ("links", "control")];
    let naming = |(folder, other)| offences(&[folder], |_, line| line.contains(&format!("crate::{other}")));
    let found = rules.map(naming).concat();
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn only_the_kinds_tell_loads_apart_and_only_the_view_reads_a_reason() {
    let names_a_kind = offences(&["control"], |_, line| {
        ["LoadKind", ".car()", ".cycle()", ".tank()"].iter().any(|it| line.contains(it))
    });
    let reads_a_reason =
        offences(&["control"], |_, line| line.contains("wish.reason") || line.contains("usual.reason"));
    for (found, home) in [(names_a_kind, "control/kinds/mod.rs"), (reads_a_reason, "control/view/reason.rs")] {
        assert!(!found.is_empty() && found.iter().all(|place| place.contains(home)), "{}", found.join("\n"));
    }
}

#[test]
fn the_manual_lists_exactly_the_fault_codes_that_are_raised() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let texts = sources(&root.join("src")).into_iter().filter(|file| !file.to_string_lossy().contains("tests"));
    let code: String = texts.filter_map(|file| fs::read_to_string(file).ok()).collect();
    let manual = fs::read_to_string(root.join("docs/faults.md")).unwrap();
    let listed: Vec<&str> = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    assert!(listed.iter().all(|name| code.contains(&format!("\"{name}\""))), "{listed:?}");
    let calls = ["Fault::general(", "Fault::about("].into_iter().flat_map(|call| code.split(call).skip(1));
    let raised = calls.filter_map(|rest| rest.trim_start().strip_prefix('"')?.split('"').next());
    assert_eq!(raised.filter(|name| !listed.contains(name)).collect::<Vec<_>>(), [""; 0]);
}
