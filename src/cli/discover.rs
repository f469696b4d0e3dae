//! `wattwhen discover`

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::failure::{Failure, Outcome, print};
use super::reach::{self, Access, secret};
use super::{ConfigArg, block_on};
use crate::config::devices::topic;
use crate::config::homeassistant::HomeAssistantConfig;
use crate::config::mqtt::{self, Broker, Login, MqttConfig, Tls};
use crate::devices::discovery::{Finding, Place, Setting, question_for, recognise};
use crate::finder::{Finder, load_table};
use crate::model::secret::Secret;
use crate::mqtt::{Client, ClientEvent, Role, broker};

const CONNECT_LIMIT: Duration = Duration::from_secs(20);
const MOST_FINDINGS: usize = 500;
const USUAL_SECONDS: u64 = 35;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    access: Access,
    /// Listen to this broker, and read no configuration
    #[arg(long)]
    host: Option<String>,
    /// The broker's port [default: 1883, or 8883 with TLS]
    #[arg(long, requires = "host", value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// The user name at the broker
    #[arg(long, requires = "host")]
    username: Option<String>,
    /// Its password; the variable keeps it out of the shell's history
    #[arg(long, env = "WATTWHEN__MQTT__PASSWORD", hide_env_values = true, value_parser = secret)]
    password: Option<Secret>,
    /// Connect with TLS
    #[arg(long, requires = "host")]
    tls: bool,
    /// Connect with TLS, trusting this authority
    #[arg(long, requires = "host", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// How long to listen; many devices speak every 30 seconds [default: 35]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: Option<u64>,
}

pub fn run(args: Args) -> Outcome {
    let (file, mut taken) = (args.config.config.clone(), HashSet::new());
    let reads_file = args.host.is_none() && args.access.url.is_none();
    let in_file = if reads_file { HomeAssistantConfig::load(&file)?.server } else { None };
    let (server, seconds) = (args.access.server()?.or(in_file), args.seconds);
    let broker = (reads_file || args.host.is_some()).then(|| broker_settings(args)).transpose()?;
    // Every home has the built-in broker, but only one that is open to the network is likely to have devices.
    let is_closed = |it: &MqttConfig| matches!(it.broker, Broker::Embedded { listen } if listen.ip().is_loopback());
    let broker = broker.filter(|broker| server.is_none() || seconds.is_some() || !is_closed(broker));
    // Either may fail, and the other is still shown.
    let found = server.map_or(Ok(()), |server| print(entities(&reach::find(&server, &file)?, &mut taken)));
    let time = Duration::from_secs(seconds.unwrap_or(USUAL_SECONDS));
    let heard = broker.map_or(Ok(()), |broker| print(render(&hear(broker, time)?, &mut taken)));
    found.and(heard)
}

fn entities(finder: &Finder, taken: &mut HashSet<String>) -> String {
    let meters = finder.meters();
    taken.extend(meters.iter().map(|meter| meter.table.clone()));
    let meters: String = meters.iter().map(|meter| format!("\n{}", meter.active())).collect();
    match meters + &finder.unchosen(&[], taken, None) {
        text if text.is_empty() => {
            "# Home Assistant has no switch with a power sensor, no known charger or battery, and no Energy dashboard."
                .to_owned()
        }
        text => text.trim_start().to_owned(),
    }
}

fn hear(config: MqttConfig, time: Duration) -> Result<BTreeSet<Finding>, Failure> {
    // With no daemon running, plugs that are set up for the built-in broker need one to speak to.
    let config = broker::start(&config).unwrap_or(config);
    let mut findings = BTreeSet::new();
    block_on(async {
        let mut client = Client::start(&config, Role::Visitor, vec!["#".to_owned()]).map_err(Failure::input)?;
        let outcome = listen(&mut client, &mut findings, time).await;
        client.shutdown().await;
        outcome
    })?;
    Ok(findings)
}

fn broker_settings(args: Args) -> Result<MqttConfig, Failure> {
    let Some(host) = args.host else { return Ok(MqttConfig::load(&args.config.config)?) };
    mqtt::check_host(&host).map_err(|cause| Failure::input(format!("--host {cause}")))?;
    let tls = (args.tls || args.ca_file.is_some()).then_some(Tls { ca_file: args.ca_file });
    let port = args.port.unwrap_or(if tls.is_some() { mqtt::TLS_PORT } else { mqtt::PLAIN_PORT });
    let login = args.username.map(|username| Login { username, password: args.password });
    Ok(MqttConfig { broker: Broker::External { host, port, tls }, login, ..MqttConfig::default() })
}

/// The time counts from when the connection is up, so a broker that never answers is an error and not an empty list.
async fn listen(client: &mut Client, findings: &mut BTreeSet<Finding>, time: Duration) -> Outcome {
    let mut deadline = None;
    loop {
        let event = tokio::select! {
            event = client.next() => event,
            () = sleep_until(deadline.unwrap_or_else(|| Instant::now() + CONNECT_LIMIT)) => break,
        };
        match event {
            ClientEvent::Up => deadline = deadline.or(Some(Instant::now() + time)),
            ClientEvent::Down(reason) if findings.is_empty() => return Err(Failure::Other(reason)),
            ClientEvent::Down(text) | ClientEvent::Warning(text) => tracing::warn!("{text}"),
            ClientEvent::Message(message) => {
                for question in question_for(&message) {
                    client.publish(question);
                }
                let room = MOST_FINDINGS.saturating_sub(findings.len());
                findings.extend(recognise(&message).into_iter().filter(can_be_configured).take(room));
            }
        }
    }
    deadline.map(drop).ok_or_else(|| Failure::other("the broker did not confirm our subscription; see its log"))
}

/// The configuration trims its text and refuses some topics.
fn can_be_configured(finding: &Finding) -> bool {
    texts(finding)
        .all(|text| !text.trim_matches('/').is_empty() && text.trim() == text && topic::checked(text.into()).is_ok())
}

fn texts(finding: &Finding) -> impl Iterator<Item = &str> {
    finding
        .settings
        .iter()
        .filter_map(|(_, value)| if let Setting::Text(text) = value { Some(text.as_str()) } else { None })
}

fn render(findings: &BTreeSet<Finding>, taken: &mut HashSet<String>) -> String {
    if findings.is_empty() {
        return "# No known device was heard. Switch one by hand while this runs, or listen longer with --seconds."
            .into();
    }
    let mut blocks: Vec<_> = findings.iter().map(|finding| block(finding, taken)).collect();
    if findings.len() >= MOST_FINDINGS {
        blocks.push(format!("# Only the first {MOST_FINDINGS} devices are shown."));
    }
    blocks.join("\n\n")
}

fn block(finding: &Finding, taken: &mut HashSet<String>) -> String {
    let pair = |(key, value): &(&str, Setting)| match value {
        Setting::Text(text) => format!("{key} = {}", toml::Value::from(text.as_str())),
        Setting::Number(number) => format!("{key} = {number}"),
    };
    let pairs: Vec<_> = finding.settings.iter().map(pair).collect();
    let device = format!("device = {{ {} }}", pairs.join(", "));
    // A load is named after the last level of its topic.
    let name = texts(finding).nth(1).and_then(|topic| topic.rsplit('/').next()).unwrap_or_default();
    let new_load = || load_table(name, taken);
    let (advice, table, body) = match finding.place {
        Place::Plug => ("A plug: add kind, power_kw, run and window.", new_load(), device),
        Place::Charger => ("A charger: add kind = \"ev\", power_kw and what the car needs.", new_load(), device),
        Place::Car => {
            return format!("# A Tesla: add this to its charger's load.\n# teslamate = {{ {} }}", pairs.join(", "));
        }
        Place::GridMeter => ("A meter, if it measures the grid connection.", "meter.grid".into(), pairs.join("\n")),
        Place::PvMeter => ("A PV meter.", "meter.pv".into(), pairs.join("\n")),
        Place::Battery => ("A battery: add its capacity and power.", "battery".into(), device),
    };
    let lines = format!("[{table}]\n{body}");
    // A table may stand only once, so further choices are commented out.
    if taken.insert(table) {
        format!("# {advice}\n{lines}")
    } else {
        format!("# Or:\n# {}", lines.replace('\n', "\n# "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::devices::fixture::Devices;
    use crate::model::device::{Reading, Subject};
    use crate::model::units::{Amps, Kw, Percent};
    use crate::mqtt::Message;
    use crate::sim::wire::Wire;

    fn output(messages: &[Message]) -> String {
        render(&messages.iter().flat_map(recognise).filter(can_be_configured).collect(), &mut HashSet::new())
    }

    #[test]
    fn what_is_printed_for_each_emulated_device_reads_back_as_that_device() {
        for text in [
            "loads.x.device = { type = 'tasmota', topic = 'x' }",
            "loads.x.device = { type = 'tasmota', topic = 'x', full_topic = '%topic%/%prefix%/' }",
            "loads.x.device = { type = 'shelly', topic = 'cellar/x', channel = 1 }",
            "loads.x.device = { type = 'shelly-gen1', topic = 'x' }",
            "loads.x.device = { type = 'zigbee2mqtt', topic = 'cellar/X' }",
            "loads.x.device = { type = 'esphome', topic = 'x', switch = 'relay' }",
            "loads.x.device = { type = 'go-e', topic = '/go-eCharger/x' }",
            "loads.x.device = { type = 'openevse', topic = 'x' }",
            "loads.x.device = { type = 'evcc', topic = 'x', loadpoint = 2 }",
            "meter.grid = { type = 'shelly-em', topic = 'shellyem-A1', channel = 1 }",
            "meter.grid = { type = 'shelly-3em', topic = 'shellyem3-A1' }",
            "meter.grid = { type = 'shelly-pro-em', topic = 'em' }",
            "meter.grid = { type = 'shelly-pro-3em', topic = 'em' }",
            "meter.grid.type = 'dsmr-reader'\nmeter.pv.type = 'opendtu'\nbattery.device.type = 'evcc'",
            "meter.grid = { type = 'victron', portal_id = 'c0' }\nbattery.device = { type = 'victron', portal_id = 'c0' }",
        ] {
            let real = Devices::read(text).unwrap();
            let mut wire = Wire::new(real.loads.clone(), real.meters.clone(), real.battery.clone(), Default::default());
            wire.decode(&Message::new("R/c0/keepalive", ""));
            let (power, charge) = (Reading::Power(Kw(1.0)), Reading::StateOfCharge(Percent(50.0)));
            let own = [Reading::Switch(true), Reading::CurrentLimit(Amps(6.0)), power, charge];
            let subjects = [Subject::Load("x".into()), Subject::Grid, Subject::Pv, Subject::Battery];
            let readings: Vec<_> =
                subjects.iter().flat_map(|subject| own.map(|reading| (subject.clone(), reading))).collect();
            assert_eq!(Devices::read(&output(&wire.report(&readings))), Ok(real), "{text}");
        }
    }

    #[test]
    fn a_device_name_stays_text_and_tables_never_repeat() {
        let names = ["a\" }]\\ 'b'", "A b", "Küche", "ü", "line\n[home]", " padded", ""];
        let mut messages = names.map(|name| Message::new(format!("zigbee2mqtt/{name}"), r#"{"state":"ON"}"#)).to_vec();
        let others = ["one/status/em:0", "two/status/em:0", "teslamate/cars/1/battery_level"];
        messages.extend(others.map(|topic| Message::new(topic, "{}")));
        let loads = Devices::read(&output(&messages)).unwrap().loads;
        let mut topics: Vec<_> = loads.iter().filter_map(|(_, spec)| spec.address()).collect();
        topics.sort();
        assert_eq!(topics, [1, 2, 0, 3].map(|index| format!("zigbee2mqtt/{}/set", names[index])));
    }

    #[test]
    fn the_zigbee_device_list_gives_switches_and_no_lamps() {
        let device =
            |name, kind| serde_json::json!({"friendly_name": name, "definition": {"exposes": [{"type": kind}]}});
        let list = serde_json::json!([device("Pump", "switch"), device("Lamp", "light"), {"definition": null}]);
        let printed = output(&[Message::new("zigbee2mqtt/bridge/devices", list.to_string())]);
        assert!(printed.contains("[loads.pump]") && !printed.contains("Lamp"), "{printed}");
    }
}
