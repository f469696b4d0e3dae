//! Shelly energy meters, DSMR-reader, OpenDTU and the Victron grid meter.

use serde_json::json;

use super::batteries::Venus;
use super::plugs::shelly_will;
use super::state::{State, watts};
use super::{Around, Emulator, retained, split, text, will};
use crate::devices::meter::{Clamps, MeterFamily};
use crate::model::device::Command;
use crate::model::units::{Kw, Kwh};
use crate::mqtt::Message;

pub fn emulator(family: MeterFamily) -> Box<dyn Emulator> {
    match family {
        MeterFamily::ShellyGen1(clamps) => Box::new(Shelly { clamps, is_pro: false }),
        MeterFamily::ShellyGen2(clamps) => Box::new(Shelly { clamps, is_pro: true }),
        MeterFamily::DsmrReader { topic } => Box::new(DsmrReader(topic)),
        MeterFamily::OpenDtu { topic } => Box::new(OpenDtu(topic)),
        MeterFamily::Victron { system, phases } => Box::new(Venus::new(system.portal_id, Some(phases))),
    }
}

#[derive(Debug)]
struct Shelly {
    clamps: Clamps,
    is_pro: bool,
}

impl Emulator for Shelly {
    fn topics(&self) -> Vec<String> {
        vec![format!("{}/command", self.clamps.topic)]
    }

    fn hear(&mut self, _: usize, payload: &str, _: Around) -> Option<Command> {
        (payload == if self.is_pro { "status_update" } else { "update" }).then_some(Command::Query)
    }

    fn availability(&self, online: bool) -> Option<Message> {
        shelly_will(&self.clamps.topic, online)
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let Clamps { topic, channel, inverted, .. } = &self.clamps;
        let signed = |power: Option<Kw>| power.map(|power| watts(if *inverted { -power } else { power }));
        let phase = |phase| signed(state.phase_power(phase));
        let mut counters = [state.counter, state.export_counter].map(|energy| energy.map(Kwh::watt_hours));
        counters.rotate_left((*inverted).into());
        let [forward, returned] = counters;
        let emeter = |channel: usize, power: Option<f64>, share: f64| {
            let part = |counter: Option<f64>| text(counter.map(|total| format!("{:.1}", total * share)));
            let values = [("power", text(power)), ("total", part(forward)), ("total_returned", part(returned))];
            split(&format!("{topic}/emeter/{channel}"), values)
        };
        let status = |component: String, body: serde_json::Value| {
            Message::new(format!("{topic}/status/{component}"), body.to_string())
        };
        match (self.is_pro, *channel) {
            (false, Some(channel)) => emeter(channel.into(), signed(state.power), 1.0),
            (false, None) => (0..3).flat_map(|channel| emeter(channel, phase(channel), 1.0 / 3.0)).collect(),
            (true, Some(id)) => vec![
                status(format!("em1:{id}"), json!({"id": id, "act_power": signed(state.power)})),
                status(format!("em1data:{id}"), json!({"total_act_energy": forward, "total_act_ret_energy": returned})),
            ],
            (true, None) => {
                let (a, b, c, total) = (phase(0), phase(1), phase(2), signed(state.power));
                let powers = json!({"a_act_power": a, "b_act_power": b, "c_act_power": c, "total_act_power": total});
                let totals = json!({"total_act": forward, "total_act_ret": returned});
                vec![status("em:0".into(), powers), status("emdata:0".into(), totals)]
            }
        }
    }
}

#[derive(Debug)]
struct DsmrReader(String);

impl Emulator for DsmrReader {
    fn speak(&self, state: &State) -> Vec<Message> {
        let stem = format!("{}/reading", self.0);
        let decimal = |value: Option<f64>| value.map(|value| format!("{:.3}", value.max(0.0) + 0.0));
        let both_ways = |what: &str, suffix: &str, power: Option<Kw>| {
            let [delivered, returned] = ["delivered", "returned"].map(|way| format!("{what}_currently_{way}{suffix}"));
            split(&stem, [(&delivered, decimal(power.map(|kw| kw.0))), (&returned, decimal(power.map(|kw| -kw.0)))])
        };
        // The night tariff's counter stands still at a tenth of a megawatt-hour.
        let night = |counter: Option<Kwh>| counter.map(|total| total.0.min(100.0));
        let day = |counter: Option<Kwh>| counter.map(|total| total.0 - 100.0);
        let counters = [
            ("electricity_delivered_1", decimal(night(state.counter))),
            ("electricity_returned_1", decimal(night(state.export_counter))),
            ("electricity_delivered_2", decimal(day(state.counter))),
            ("electricity_returned_2", decimal(day(state.export_counter))),
        ];
        let mut messages = [split(&stem, counters), both_ways("electricity", "", state.power)].concat();
        for phase in 0..3 {
            messages.extend(both_ways("phase", &format!("_l{}", phase + 1), state.phase_power(phase)));
        }
        retained(messages)
    }
}

#[derive(Debug)]
struct OpenDtu(String);

impl Emulator for OpenDtu {
    fn availability(&self, online: bool) -> Option<Message> {
        will(format!("{}/dtu/status", self.0), online, "online", "offline")
    }

    fn speak(&self, state: &State) -> Vec<Message> {
        let total = state.counter.map(|total| format!("{:.3}", total.0));
        split(&self.0, [("ac/power", text(state.watts())), ("ac/yieldtotal", total), ("ac/is_valid", text(Some(1)))])
    }
}
