//! Tries the broker, and listens for every device. All that it sends are requests for a report.

use std::mem::discriminant;
use std::time::Duration;

use chrono::Utc;
use tokio::time::{Instant, timeout_at};

use super::readings::{describe, in_words, lacking, of_entities};
use super::{Checklist, Finding};
use crate::cli::failure::Outcome;
use crate::config::Config;
use crate::config::mqtt::{Broker, MqttConfig};
use crate::devices::{Meters, Wiring};
use crate::model::device::{Command, Reading, Subject};
use crate::model::units::{Celsius, Kw, Kwh, Percent};
use crate::mqtt::{Client, ClientEvent, Message, Role, broker};
use crate::sources::Fetcher;

const CONNECT_LIMIT: Duration = Duration::from_secs(20);
const MOST_TOPICS_SHOWN: usize = 3;

pub async fn examine(
    config: &Config,
    daemon_runs: bool,
    fetcher: &mut Fetcher,
    patience: Duration,
    checklist: &mut Checklist,
) -> Outcome {
    let mut probes = probes(config);
    let topics = [config.wiring().subscriptions(), fetcher.topics()].concat();
    if config.homeassistant.server.is_some() && !config.uses_broker() {
        return checklist.add("broker", Finding::Good("not tried, as no device or source uses it".to_owned()));
    }
    let broker = if daemon_runs { Ok(config.mqtt.clone()) } else { broker::start(&config.mqtt) };
    let mut client = match broker.and_then(|broker| Client::start(&broker, Role::Visitor, topics)) {
        Ok(client) => client,
        Err(error) => return checklist.add("broker", Finding::Bad(error.to_string())),
    };
    let (mut deadline, mut is_up) = (Instant::now() + CONNECT_LIMIT, false);
    let awaits_source = |fetcher: &Fetcher| {
        fetcher.health(Utc::now()).iter().any(|source| source.next_try.is_none() && source.last_success.is_none())
    };
    while !(is_up && probes.iter().all(Probe::is_settled) && !awaits_source(fetcher)) {
        let Ok(event) = timeout_at(deadline, client.next()).await else { break };
        match event {
            ClientEvent::Up => {
                (deadline, is_up) = (Instant::now() + patience, true);
                checklist.add("broker", reach(&config.mqtt, !probes.is_empty()))?;
                probes.iter_mut().for_each(|probe| probe.ask(&client));
            }
            ClientEvent::Down(reason) => return checklist.add("broker", Finding::Bad(reason)),
            ClientEvent::Warning(text) => checklist.add("broker", Finding::Bad(text))?,
            ClientEvent::Message(message) => {
                fetcher.on_message(&message, Utc::now());
                probes.iter_mut().for_each(|probe| probe.hear(&message, &client));
            }
        }
    }
    client.shutdown().await;
    if !is_up {
        return checklist.add("broker", Finding::Bad("it did not confirm our subscriptions; see its log".to_owned()));
    }
    probes.iter().try_for_each(|probe| checklist.add(&probe.table, probe.finding()))
}

fn reach(config: &MqttConfig, has_devices: bool) -> Finding {
    match &config.broker {
        Broker::External { host, port, .. } => Finding::Good(format!("connected to {host}:{port}")),
        Broker::Embedded { listen } if listen.ip().is_loopback() && has_devices => Finding::Note(format!(
            "the built-in one listens on {listen}, which only this machine can reach; \
             for plugs, set listen = \"0.0.0.0:1883\", username and password under [mqtt]"
        )),
        Broker::Embedded { listen } => Finding::Good(format!("the built-in one listens on {listen}")),
    }
}

/// A device or a meter, and what has been heard from it.
struct Probe {
    /// Its place in the configuration.
    table: String,
    subject: Subject,
    wiring: Wiring,
    /// One reading of each kind that it should give; the values mean nothing.
    awaited: Vec<Reading>,
    heard: Vec<Reading>,
    /// Something was heard that was not retained.
    is_live: bool,
    refusal: Option<String>,
}

const SWITCH: Reading = Reading::Switch(false);
const POWER: Reading = Reading::Power(Kw::ZERO);
const COUNTER: Reading = Reading::Counter(Kwh::ZERO);
const CHARGE: Reading = Reading::StateOfCharge(Percent::ZERO);

fn probes(config: &Config) -> Vec<Probe> {
    let probe = |table: &str, subject, wiring, kinds: &[(bool, Reading)]| Probe {
        table: table.to_owned(),
        subject,
        wiring,
        awaited: kinds.iter().filter_map(|(is_given, kind)| is_given.then_some(*kind)).collect(),
        heard: Vec::new(),
        is_live: false,
        refusal: None,
    };
    let loads = config.loads.iter().filter(|(_, spec)| *spec != Default::default()).map(|(load, spec)| {
        let kinds = [
            (load.device.reports_switch, SWITCH),
            (load.device.reports_power, POWER),
            (load.device.reports_plugged_in, Reading::PluggedIn(false)),
            (load.device.reports_charge, CHARGE),
            (load.device.reports_temperature, Reading::Temperature(Celsius::ZERO)),
        ];
        let wiring = Wiring::new([(load.id.clone(), spec.clone())], Meters::default(), None);
        probe(&format!("loads.{}", load.id), Subject::Load(load.id.clone()), wiring, &kinds)
    });
    let (Meters { grid, pv }, gives) = (config.meters.clone(), config.meters.metering());
    let grid = grid.map(|meter| {
        let export = (gives.export_counter, Reading::ExportCounter(Kwh::ZERO));
        let wiring = Wiring::new([], Meters { grid: Some(meter), pv: None }, None);
        probe(
            "meter.grid",
            Subject::Grid,
            wiring,
            &[(gives.grid_power, POWER), (gives.import_counter, COUNTER), export],
        )
    });
    let pv = pv.map(|meter| {
        let wiring = Wiring::new([], Meters { grid: None, pv: Some(meter) }, None);
        probe("meter.pv", Subject::Pv, wiring, &[(gives.pv_power, POWER), (gives.pv_counter, COUNTER)])
    });
    let battery = config.battery_device().map(|spec| {
        probe("battery", Subject::Battery, Wiring::new([], Meters::default(), Some(spec)), &[(true, CHARGE)])
    });
    let without_entities = |mut probe: Probe| {
        let elsewhere = of_entities(config, &probe.subject);
        probe.awaited = lacking(&probe.awaited, &elsewhere).collect();
        let is_remote = config.remote(&probe.subject).is_some();
        (!probe.awaited.is_empty() || (elsewhere.is_empty() && !is_remote)).then_some(probe)
    };
    loads.chain(grid).chain(pv).chain(battery).filter_map(without_entities).collect()
}

impl Probe {
    fn ask(&mut self, client: &Client) {
        for message in [self.wiring.keepalives(true), self.wiring.encode(&self.subject, Command::Query)].concat() {
            client.publish(message);
        }
    }

    fn hear(&mut self, message: &Message, client: &Client) {
        let decoded = self.wiring.decode(message);
        if let Some(error) = decoded.errors.first() {
            self.refusal = Some(error.to_string().replacen(&format!("{}: ", self.table), "", 1));
        }
        for (_, reading) in decoded.readings {
            // It has only now found the broker, and missed the question.
            if reading == Reading::Online(true) && !message.retained && !self.heard.contains(&reading) {
                self.ask(client);
            }
            self.is_live |= !message.retained;
            self.heard.retain(|older| discriminant(older) != discriminant(&reading));
            self.heard.push(reading);
        }
    }

    fn missing(&self) -> Vec<&'static str> {
        lacking(&self.awaited, &self.heard).filter_map(|kind| Some(describe(kind)?.0)).collect()
    }

    fn is_settled(&self) -> bool {
        self.awaited.is_empty() || self.refusal.is_some() || (self.is_live && self.missing().is_empty())
    }

    fn finding(&self) -> Finding {
        let values = in_words(&self.heard);
        let missing = self.missing().join(" or ");
        if let Some(refusal) = &self.refusal {
            Finding::Bad(format!("{refusal}; check the topic, and the path and unit of the value"))
        } else if self.heard.contains(&Reading::Online(false)) {
            Finding::Bad("the broker says that it is offline; check its power and its network".to_owned())
        } else if self.awaited.is_empty() {
            Finding::Note("it reports nothing, so nobody can tell whether it obeys; add state_topic".to_owned())
        } else if values.is_empty() {
            let topics = self.wiring.subscriptions();
            let more = if topics.len() > MOST_TOPICS_SHOWN { " and others" } else { "" };
            Finding::Bad(format!(
                "nothing was heard on {}{more}; check that it uses this broker, and find its topic with \
                 `wattwhen discover`; if it speaks only on a change, switch it by hand while this runs",
                topics.into_iter().take(MOST_TOPICS_SHOWN).collect::<Vec<_>>().join(", ")
            ))
        } else if !missing.is_empty() {
            let is_plug = matches!(self.subject, Subject::Load(_)) && missing == "power";
            let remedy = if is_plug { "if it has no meter, set measures_power = false" } else { "check its topics" };
            Finding::Bad(format!("{values}, but no {missing}; {remedy}, or wait longer with --seconds"))
        } else if self.is_live {
            Finding::Good(values)
        } else {
            Finding::Note(format!("{values}, but only in retained messages, which may be old"))
        }
    }
}
