//! Reading the loads of format 1, which kept every kind's fields side by side.

use std::collections::BTreeMap;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value, json};

use super::LoadState;
use crate::model::device::LoadId;

pub fn loads<'de, D: Deserializer<'de>>(stored: D) -> Result<BTreeMap<LoadId, LoadState>, D::Error> {
    let read = |(id, load): (LoadId, Map<String, Value>)| {
        let load = if load.contains_key("kind") { load } else { from_format_1(load) };
        Ok((id, serde_json::from_value(load.into()).map_err(D::Error::custom)?))
    };
    BTreeMap::deserialize(stored)?.into_iter().map(read).collect()
}

fn from_format_1(mut load: Map<String, Value>) -> Map<String, Value> {
    let mut take = |keys: &[&str]| -> Map<_, _> { keys.iter().filter_map(|key| load.remove_entry(*key)).collect() };
    let switch = take(&["on", "switched_at"]);
    let mut kind = take(&["fast_charge", "credit", "target", "departure", "pace", "learned", "last_hygiene"]);
    if load.get("reheating") == Some(&json!(true)) {
        kind.insert("water".to_owned(), json!("below_floor"));
    }
    let jobs = load.get_mut("jobs").and_then(Value::as_array_mut).into_iter().flatten();
    for job in jobs.filter(|job| job.is_object()) {
        let (is_closed, is_cycle) = (job["closed"] == true, job["cycle"].is_object());
        if job["key"]["origin"] == "request" {
            job["asked"] = job["need"].clone();
        }
        match job["ending"].as_str() {
            None if is_cycle => {
                kind.insert("phase".to_owned(), json!({ "running": { "job": job["key"], "run": job["cycle"] } }));
            }
            // Whether a job is met is now worked out anew until it closes.
            Some("met") if !is_closed && !is_cycle => (job["need"], job["ending"]) = (job["done"].clone(), Value::Null),
            Some("unplugged") if !is_closed && job["key"]["origin"] == "routine" => {
                (job["done"], job["ending"]) = (json!(0.0), Value::Null);
            }
            Some("waived") if !is_closed => job["ending"] = json!("cancelled"),
            Some("unplugged") => job["ending"] = json!("waived"),
            _ => {}
        }
    }
    load.extend([("switch".to_owned(), switch.into()), ("kind".to_owned(), kind.into())]);
    load
}

#[cfg(test)]
mod tests {
    use super::super::State;
    use super::*;
    use crate::control::job::Ending;

    /// The file is what the demo stored during a fast charge. It must never be edited.
    #[test]
    fn a_state_of_the_first_format_opens_whole() {
        let text = include_str!("state-format-1.json");
        let (old, state): (Value, State) = (serde_json::from_str(text).unwrap(), serde_json::from_str(text).unwrap());
        let [boiler, car, dishwasher] = ["boiler", "car", "dishwasher"].map(|id| &state.loads[&id.into()]);
        assert!(boiler.jobs[0].is_open() && boiler.jobs[0].is_met());
        assert_eq!((car.switch.on, &car.kind["fast_charge"]), (true, &old["loads"]["car"]["fast_charge"]));
        assert_eq!(dishwasher.jobs[0].ending, Some(Ending::Met));
        assert_eq!(dishwasher.kind["learned"], old["loads"]["dishwasher"]["learned"]);
        let ledger = json!(state.ledger);
        assert!(["meters", "closed_until", "highest"].iter().all(|key| ledger[key] == old["ledger"][key]));
    }
}
