//! Tries Home Assistant, and reads every entity that the configuration uses. It calls no action.

use std::collections::BTreeSet;
use std::path::Path;

use super::Finding;
use super::readings::{describe, in_words, lacking, of_entities};
use crate::config::Config;
use crate::config::devices::preset::Preset;
use crate::devices::homeassistant::{Action, Binding, Remote, View};
use crate::homeassistant::api::{Survey, is_entity_id};
use crate::model::device::{Reading, Subject};
use crate::sources::Origin;
use crate::sources::homeassistant::Source;

const TABLE: &str = "homeassistant";

/// Each finding with its table. The household's own presets are in `folder`.
pub async fn examine(config: &Config, folder: &Path) -> Vec<(String, Finding)> {
    let Some(server) = &config.homeassistant.server else { return Vec::new() };
    match Survey::fetch(server).await {
        Ok(survey) => {
            let connected = Finding::Good(format!("connected to {server}, version {}", survey.installation.version));
            [(TABLE.to_owned(), connected)].into_iter().chain(findings(config, folder, &survey)).collect()
        }
        Err(error) => vec![(TABLE.to_owned(), Finding::Bad(format!("{error}; no entity was tried")))],
    }
}

fn findings(config: &Config, folder: &Path, survey: &Survey) -> Vec<(String, Finding)> {
    let mut all = Vec::new();
    if survey.actions.is_empty() {
        let text = "it fails to list its actions, so their names were not checked; its log says why";
        all.push((TABLE.to_owned(), Finding::Note(text.to_owned())));
    }
    for binding in config.bindings(&survey.registry).all {
        let remote = config.remote(&binding.subject);
        let problems = problems(&binding, remote, survey);
        let values = values(config, &binding, survey, !problems.is_empty());
        let advice = remote.map(|remote| advice(&binding.subject, remote, folder)).unwrap_or_default();
        let findings = values.into_iter().chain(problems.into_iter().map(Finding::Bad)).chain(advice);
        all.extend(findings.map(|finding| (binding.subject.table(), finding)));
    }
    let feeds = config.sources.feeds.chains.iter().flat_map(|chain| &chain.feeds);
    let price_entities = feeds.flat_map(|feed| match &feed.origin {
        Origin::HomeAssistant(Source::Sensor(sensor)) => sensor.entities.as_slice(),
        _ => &[],
    });
    // The source's own finding counts as the failure.
    let missing = price_entities.filter_map(|id| survey.missing_entity(id));
    all.into_iter().chain(missing.map(|cause| ("tariff".to_owned(), Finding::Note(cause)))).collect()
}

fn view(survey: &Survey) -> View<'_> {
    View { states: &survey.states, degrees: &survey.installation.unit_system.temperature }
}

fn problems(binding: &Binding, remote: Option<&Remote>, survey: &Survey) -> Vec<String> {
    let ids: BTreeSet<_> = binding.entities().filter(|id| is_entity_id(id)).collect();
    let missing: Vec<_> = ids.into_iter().filter_map(|id| Some((id, survey.missing_entity(id)?))).collect();
    // The binding names a missing entity too, but knows no other to suggest.
    let mut problems = binding.problems(view(survey));
    problems.retain(|problem| missing.iter().all(|(id, _)| !problem.contains(&format!("has no {id},"))));
    let has_target = |action: &&Action| missing.iter().all(|(id, _)| action.entity.as_deref() != Some(id));
    let actions = remote.into_iter().flat_map(|remote| remote.actions.values().flatten()).filter(has_target);
    let names: BTreeSet<_> = actions.map(|action| format!("{}.{}", action.domain, action.service)).collect();
    // A preset whose device was not found lacks its actions for the same reason.
    let is_found = !binding.address().is_empty();
    problems.extend(names.iter().filter(|_| is_found).filter_map(|name| survey.missing_action(name)));
    missing.into_iter().map(|(_, cause)| cause).chain(problems).collect()
}

/// The present values, and the entities that have none.
fn values(config: &Config, binding: &Binding, survey: &Survey, has_problems: bool) -> Option<Finding> {
    let (readings, kinds) = (binding.readings(view(survey)), of_entities(config, &binding.subject));
    let silence = |id: &str| {
        let value = &survey.states.get(id)?.value;
        // A button that was never pressed is unknown too.
        let is_silent = value == "unavailable" || (value == "unknown" && !id.contains("button."));
        is_silent.then(|| format!("{id} is {value}"))
    };
    let silent: BTreeSet<_> = binding.entities().filter_map(silence).collect();
    let (values, silent) = (in_words(&readings), Vec::from_iter(silent).join(", "));
    if silent.is_empty() {
        return match (values.is_empty(), has_problems) {
            (false, _) => Some(Finding::Good(values)),
            (true, true) => None,
            (true, false) => Some(Finding::Note("it reports nothing, so nobody can tell whether it obeys".to_owned())),
        };
    }
    let text = if values.is_empty() { silent } else { format!("{values}, but {silent}") };
    // Many chargers show little while they have no car, or a full one.
    let is_idle = readings.contains(&Reading::PluggedIn(false)) || readings.contains(&Reading::CarFull(true));
    let lacks_a_value = lacking(&kinds, &readings).any(|kind| describe(kind).is_some());
    Some(if (lacks_a_value || values.is_empty()) && !is_idle {
        Finding::Bad(format!("{text}; check the device and its integration in Home Assistant"))
    } else {
        Finding::Note(text)
    })
}

fn advice(subject: &Subject, remote: &Remote, folder: &Path) -> Vec<Finding> {
    let note = remote.lookup.as_ref().and_then(|lookup| Preset::load(&lookup.preset, folder).ok()?.note);
    let name = if let Subject::Load(id) = subject { id.to_string() } else { "battery".to_owned() };
    note.into_iter().chain([format!("to prove that it obeys, run `wattwhen try {name}`")]).map(Finding::Note).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::finder::tests::{Home, SERVER};
    use crate::homeassistant::api::mock::{Mock, TOKEN, event, failure, result};

    fn report(home: &Home, text: &str) -> Vec<String> {
        let all = findings(&Config::example(&format!("{text}\n{SERVER}")), Path::new("nowhere"), &home.survey);
        all.iter().map(|(table, finding)| format!("{table} {finding:?}")).collect()
    }

    fn heater(keys: &str) -> String {
        format!("[loads.it]\nkind = 'interruptible'\npower_kw = 2\nrun = '1h'\n{keys}")
    }

    #[test]
    fn a_mistyped_entity_or_action_is_named_once_with_the_nearest_name() {
        let mut home = Home::with_makes(&[]);
        home.plug("Boiler", "boiler");
        let device =
            "device = { type = 'homeassistant', on = [{ action = 'switch.turnon' }], off = 'script.zzzzzzzzzzzz' }";
        assert_eq!(
            report(&home, &heater(&format!("{device}\npower.entity = 'sensor.boilr_power'"))),
            [
                r#"loads.it Bad("Home Assistant has no script.zzzzzzzzzzzz; copy the entity's id from there")"#,
                r#"loads.it Bad("Home Assistant has no sensor.boilr_power; did you mean sensor.boiler_power?")"#,
                r#"loads.it Bad("Home Assistant has no action switch.turnon; did you mean switch.turn_on?")"#,
                r#"loads.it Note("to prove that it obeys, run `wattwhen try it`")"#,
            ]
        );
    }

    #[test]
    fn an_unavailable_sensor_needs_fixing_and_the_other_values_are_still_shown() {
        let mut home = Home::with_makes(&[]);
        home.plug("Boiler", "boiler").set("sensor.boiler_power", "unavailable", json!({}));
        let keys =
            "device = { type = 'homeassistant', entity = 'switch.boiler' }\npower.entity = 'sensor.boiler_power'";
        let found = report(&home, &heater(keys));
        assert!(found[0].starts_with("loads.it Bad(\"state off, but sensor.boiler_power is unavailable;"), "{found:?}");
    }

    #[test]
    fn a_preset_shows_its_values_its_note_and_an_action_that_is_missing() {
        let mut home = Home::with_makes(&["huawei"]);
        home.survey.actions.remove("huawei_solar.forcible_charge");
        let battery =
            "[battery]\ncapacity_kwh = 9\nmax_charge_kw = 3\ndevice = { type = 'homeassistant', preset = 'huawei' }";
        let found = report(&home, battery).join("\n");
        for part in ["charge 55 %", "has no action huawei_solar.forcible_charge;", "elevate permissions", "try battery"]
        {
            assert!(found.contains(part), "{part} is missing from {found}");
        }
        assert_eq!(report(&Home::with_makes(&[]), battery).join("\n").matches("Bad(").count(), 1);
    }

    #[tokio::test]
    async fn entities_are_still_read_where_the_actions_cannot_be_listed() {
        let mock = Mock::start(|command| match command["type"].as_str().unwrap() {
            "get_services" => vec![failure("unknown_error", "Unknown error")],
            "subscribe_entities" => vec![event(json!({"a": {"switch.it": {"s": "on"}}}))],
            _ => vec![result(json!([]))],
        })
        .await;
        let load = heater("device = { type = 'homeassistant', entity = 'switch.it' }");
        let config = Config::example(&format!("{load}\n[homeassistant]\nurl = '{}'\ntoken = '{TOKEN}'", mock.url));
        let found = format!("{:?}", examine(&config, Path::new("")).await);
        assert!(found.contains("fails to list") && found.contains("state on") && !found.contains("Bad"), "{found}");
    }

    #[tokio::test]
    async fn a_refused_token_is_one_finding_and_one_login() {
        let mock = Mock::start(|_| Vec::new()).await;
        let config = Config::example(&format!("[homeassistant]\nurl = '{}'\ntoken = 'stale'", mock.url));
        let found = examine(&config, Path::new("")).await;
        assert!(matches!(&found[..], [(_, Finding::Bad(text))] if text.contains("refuses") && !text.contains("stale")));
        assert_eq!(mock.logins(), 1);
    }
}
