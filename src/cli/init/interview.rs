//! Each question is answered by its flag, or else by Home Assistant, or else by the person.

use std::fs;
use std::io::{self, BufRead, Write};

use chrono_tz::Tz;

use super::draft::Draft;
use super::known::{Known, PLACEHOLDER};
use super::script::{Answers, Blank, Form, QUESTIONS, Question};
use crate::cli::failure::Failure;
use crate::cli::talk::plain;
use crate::text;

pub fn hint(blank: Blank, when_blank: &str) -> String {
    match blank {
        Blank::Refused(example) => format!("(such as {example})"),
        Blank::Skips(example) => format!("(such as {example}; may be {when_blank})"),
        Blank::Means(usual) => format!("[{usual}]"),
    }
}

pub fn interview<'a>(
    mut draft: Draft<'a>,
    flags: &Answers,
    known: &Known,
    mut person: Option<impl BufRead>,
) -> Result<Draft<'a>, Failure> {
    let (mut place, mut earlier) = (0, Vec::new());
    while let Some(mut question) = QUESTIONS.get(place).copied() {
        if let Some(zone) = (question.flag == "timezone").then(system_zone).flatten() {
            question.blank = Blank::Means(zone.name());
        }
        if question.flag == "price" && known.has_placeholder_price {
            question.meaning = PLACEHOLDER;
        }
        let (given, flag) = (flags.get(question.flag).map(|answer| answer.trim()), question.flag);
        let by_flag = |cause| Failure::Input(format!("--{flag}: {cause}"));
        let applies = (question.applies)(&draft.answers);
        let found = known.answers.get(flag).filter(|_| applies).map(|answer| draft.with(&question, answer));
        match (applies, given, found, &mut person) {
            (false, None, ..) => {}
            (false, Some(_), ..) => {
                return Err(Failure::Input(format!("--{flag} has no use with the other answers; remove it")));
            }
            (true, None, Some(Ok(next)), _) => draft = next,
            (true, None, _, Some(person)) => {
                let Some(next) = ask(person, &question, &draft)? else {
                    (place, draft) = earlier.pop().unwrap_or((place, draft));
                    continue;
                };
                earlier.push((place, std::mem::replace(&mut draft, next)));
            }
            (true, None, Some(Err(cause)), None) => {
                return Err(by_flag(format!("give it, as Home Assistant's answer does not fit: {cause}")));
            }
            (true, ..) => draft = draft.with(&question, given.unwrap_or_default()).map_err(by_flag)?,
        }
        place += 1;
    }
    Ok(draft)
}

/// Asks until the answer is good. None means that the person wants the question before.
fn ask<'a>(person: &mut impl BufRead, question: &Question, draft: &Draft<'a>) -> Result<Option<Draft<'a>>, Failure> {
    let offers = if let Form::Device(role) = question.form { draft.open_offers(role) } else { Vec::new() };
    let mut hint = hint(question.blank, "left empty");
    for (number, offer) in (1..).zip(&offers) {
        tell(&format!("{number:3}  {}", offer.label()));
        hint = "(such as 1, from the list above; may be left empty)".to_owned();
    }
    loop {
        let answer = prompt_for(person, &format!("{} {hint}", question.meaning))?;
        if answer.eq_ignore_ascii_case("back") {
            return Ok(None);
        }
        let numbered = answer.parse().ok().and_then(|number: usize| offers.get(number.checked_sub(1)?));
        match draft.with(question, numbered.and_then(|offer| offer.entity.as_ref()).unwrap_or(&answer)) {
            Ok(next) => {
                let notes = next.chosen.iter().skip(draft.chosen.len()).flat_map(|offer| &offer.note);
                notes.for_each(|note| tell(&format!("  {note}")));
                return Ok(Some(next));
            }
            Err(cause) => {
                tell(&format!("  {cause}"));
                tell("  Try again, or type back to change an earlier answer.");
            }
        }
    }
}

fn tell(line: &str) {
    writeln!(io::stderr(), "{}", plain(line)).ok();
}

pub fn prompt_for(person: &mut impl BufRead, prompt: &str) -> Result<String, Failure> {
    write!(io::stderr(), "{prompt}: ").ok();
    let mut line = Vec::new();
    match person.read_until(b'\n', &mut line) {
        Ok(1..) => Ok(text::decode(&line).trim().to_owned()),
        _ => Err(Failure::input("\nthe answers ended early, so nothing was written")),
    }
}

/// None for UTC, which is what a machine says when nobody has set its zone.
fn system_zone() -> Option<Tz> {
    let linked = || Some(fs::read_link("/etc/localtime").ok()?.to_str()?.split_once("zoneinfo/")?.1.to_owned());
    let name = std::env::var("TZ").ok().or_else(linked)?;
    name.trim_start_matches(':').parse().ok().filter(|_| !name.ends_with("UTC"))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use serde_json::json;

    use super::*;
    use crate::cli::init::connection::Connection;
    use crate::config::Config;
    use crate::finder::tests::{Home, SERVER};

    fn answer(lines: &[&str]) -> Result<String, Failure> {
        answer_with(None, lines)
    }

    fn answer_with(connection: Option<&Connection>, lines: &[&str]) -> Result<String, Failure> {
        let (flags, lines) = (Answers::new(), lines.join("\n"));
        let known = connection.map(|it| Known::new(&it.finder, &flags, true)).unwrap_or_default();
        let draft = interview(Draft::new(Path::new("home.toml"), connection), &flags, &known, Some(lines.as_bytes()))?;
        Ok(draft.finish().unwrap().text)
    }

    #[test]
    fn a_bad_answer_is_asked_for_again_and_leaves_no_trace() {
        let home = ["Atlantis", "Europe/Vienna", "", "14 kW", "14"];
        let prices = ["oracle", "awattar", "FR", "AT", "0,09", "0.2", "20"];
        let boiler = ["plug", "tasmota:boiler", "2400", "2.4", "22:00 – 1:00", "4h", "1h30m"];
        let text = answer(&[&home[..], &prices, &["", "", ""], &boiler, &["", "\n"]].concat()).unwrap();
        let config = Config::example(&text);
        assert_eq!((config.home.zone, config.loads[0].0.power.0), (Tz::Europe__Vienna, 2.4));
        for line in ["add_per_kwh = 0.09", "vat_percent = 20", "run = \"1h30m\""] {
            assert!(text.contains(line), "{text}");
        }
    }

    #[test]
    fn an_answer_that_leads_to_a_dead_end_can_be_taken_back() {
        let in_euros = ["Europe/London", "EUR", "", "octopus", "C", "AGILE-24-10-01"];
        let in_pounds = ["back", "back", "back", "back", "GBP", "", "octopus", "C", "AGILE-24-10-01"];
        let text = answer(&[&in_euros[..], &in_pounds, &[""; 7]].concat()).unwrap();
        assert_eq!(Config::example(&text).home.currency, "GBP");
    }

    #[test]
    fn nothing_that_home_assistant_knows_is_asked_and_an_offer_is_chosen_by_its_number() {
        let mut home = Home::with_makes(&["easee", "huawei"]);
        home.plug("Pump", "pump").plug("Boiler", "boiler").dashboard(json!([
            {"type": "grid", "number_energy_price": 0.27, "number_energy_price_export": 0.06},
            {"type": "solar", "stat_energy_from": "sensor.sun", "config_entry_solar_forecast": ["entry"]},
            {"type": "battery", "stat_energy_from": "sensor.out", "capacity": 15},
        ]));
        let connection = Connection { table: SERVER.to_owned(), finder: home.finder() };
        let (limit_and_broker, boiler) = (["14", "", ""], ["9", "switch.boilr", "1", "", "", ""]);
        let (car, battery) = (["huawei", "1", "", "", ""], ["switch.pump", "1", "5\n"]);
        let answers = [&limit_and_broker[..], &boiler, &[""], &car, &battery].concat();
        let text = answer_with(Some(&connection), &answers).unwrap();
        let config = Config::example(&text);
        let devices: Vec<_> = config.loads.iter().filter_map(|(_, spec)| spec.address()).collect();
        assert_eq!(devices, ["switch.boiler", "the easee device"]);
        assert_eq!(config.battery.map(|(battery, _)| (battery.capacity.0, battery.max_charge.0)), Some((15.0, 5.0)));
        for part in ["price = 0.27", "price = 0.06", "latitude = 48.2", "# [loads.pump]", "# In the Easee app"] {
            assert!(text.contains(part), "{part} is missing from {text}");
        }
        assert!(!text.contains("# [battery]") && !text.contains("boiler_2") && !text.contains(PLACEHOLDER), "{text}");
    }

    #[test]
    fn answers_that_end_early_make_no_file() {
        assert_eq!(answer(&["Europe/Vienna", "EUR"]).unwrap_err().status(), 2);
    }

    #[test]
    fn a_price_that_was_not_asked_for_is_named() {
        let mut home = Home::with_makes(&[]);
        home.dashboard(json!([{"type": "grid", "number_energy_price": 0.27}]));
        assert!(Known::new(&home.finder(), &Answers::new(), true).notes.concat().contains("price of 0.27 is taken"));
    }
}
