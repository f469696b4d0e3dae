//! What the retained topics hold.

use serde_json::{Value, json};

use super::handle::Status;
use crate::control::view::{LoadPlan, PlanView, SlotView};
use crate::model::device::LoadId;
use crate::mqtt::Message;

/// Common clients, rumqttc among them, take no packet over 10 kB unless they are told to.
const LARGEST_PAYLOAD: usize = 9_600;

pub fn of_load(prefix: &str, id: &LoadId) -> [String; 2] {
    ["state", "plan"].map(|leaf| format!("{prefix}/{id}/{leaf}"))
}

pub fn states(prefix: &str, status: &Status) -> Vec<Message> {
    let faults = &status.home.faults;
    let mut home = json!(status);
    if let Some(fields) = home.as_object_mut() {
        fields.retain(|key, _| !["now", "loads", "sources", "forecast_accuracy", "broker_connected"].contains(&&**key));
    }
    home["fault_count"] = faults.len().into();
    let loads = status.home.loads.iter().map(|load| {
        let faults: Vec<_> = faults.iter().filter(|fault| fault.load.as_ref() == Some(&load.id)).collect();
        let [topic, _] = of_load(prefix, &load.id);
        fitted(topic, &faults, |faults| with(json!(load), "faults", json!(faults)))
    });
    let home = fitted(format!("{prefix}/state"), faults, |faults| with(home.clone(), "faults", json!(faults)));
    loads.chain([home]).collect()
}

pub fn plans(prefix: &str, plan: &PlanView) -> Vec<Message> {
    let slots = fitted(format!("{prefix}/plan/slots"), &plan.slots, columns);
    let loads = plan.loads.iter().map(|(id, LoadPlan { runs, .. })| {
        let [_, topic] = of_load(prefix, id);
        let runs: Vec<_> =
            runs.iter().map(|run| json!({ "start": run.start, "end": run.end, "power_kw": run.power_kw })).collect();
        fitted(topic, &runs, |runs| json!({ "runs": runs }))
    });
    [Message::retained(format!("{prefix}/plan"), whole_plan(plan)), slots].into_iter().chain(loads).collect()
}

/// No run is ever left out, but a large plan loses their explanations.
fn whole_plan(plan: &PlanView) -> String {
    let mut outline = json!(PlanView { slots: Vec::new(), ..plan.clone() });
    if outline.to_string().len() > LARGEST_PAYLOAD {
        let loads = outline["loads"].as_object_mut().into_iter().flat_map(|loads| loads.values_mut());
        for run in loads.filter_map(|load| load["runs"].as_array_mut()).flatten().filter_map(Value::as_object_mut) {
            run.retain(|key, _| ["start", "end", "power_kw"].contains(&&**key));
        }
    }
    outline.to_string()
}

/// One list for each quantity, which is a third of the size of one object for each slot.
fn columns(slots: &[SlotView]) -> Value {
    let Some(start) = slots.first().map(|slot| slot.start) else { return json!({}) };
    let column = |scale: f64, value: fn(&SlotView) -> Option<f64>| -> Value {
        slots.iter().filter_map(value).map(|value| (value * scale).round() / scale + 0.0).collect()
    };
    json!({
        "start": start,
        "offset_seconds": slots.iter().map(|slot| (slot.start - start).num_seconds()).collect::<Value>(),
        "import_price": column(1e4, |slot| Some(slot.import_price.0)),
        "export_price": column(1e4, |slot| Some(slot.export_price.0)),
        "pv_kw": column(1e2, |slot| Some(slot.pv_kw.0)),
        "grid_kw": column(1e2, |slot| Some(slot.grid_kw.0)),
        "battery_kw": column(1e2, |slot| Some(slot.battery_kw?.0)),
        "prices_estimated_from": slots.iter().find(|slot| slot.price_estimated).map(|slot| slot.start),
    })
}

fn with(mut object: Value, key: &str, value: Value) -> Value {
    object[key] = value;
    object
}

/// Leaves out the last items until the message is small enough.
fn fitted<T>(topic: String, mut items: &[T], render: impl Fn(&[T]) -> Value) -> Message {
    loop {
        let payload = render(items).to_string();
        if payload.len() <= LARGEST_PAYLOAD || items.is_empty() {
            return Message::retained(topic, payload);
        }
        items = &items[..items.len() * 9 / 10];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_list_keeps_its_start_and_nearly_fills_the_message() {
        let numbers: Vec<u32> = (0..10_000).collect();
        let message = fitted("t".into(), &numbers, |numbers| json!(numbers));
        assert!(message.payload.starts_with(b"[0,1,2,"));
        assert!((8_000..=LARGEST_PAYLOAD).contains(&message.payload.len()));
    }
}
