//! The file as it grows. Each answer is judged by the reader that the daemon uses.

use std::collections::HashMap;
use std::path::Path;

use super::connection::Connection;
use super::forms::{is_yes, number, on_mqtt, quoted, source};
use super::script::{Answers, Blank, FROM_HOME_ASSISTANT, Form, HOME_ASSISTANT, Question};
use crate::config::Config;
use crate::finder::{Finder, Offer, Role, comment, lines};
use crate::homeassistant::api::is_entity_id;

const HEAD: &str = "\
# wattwhen's settings. After an edit, run `wattwhen check`.
# `wattwhen discover` prints the lines for further plugs, chargers and meters.
";

const HOME_ENDING: &str = "\
# To watch it for a few days before it switches anything, remove the mark below.
# dry_run = true
";

#[derive(Clone)]
pub struct Draft<'a> {
    /// Where it will be, since the household's own presets are beside it.
    file: &'a Path,
    pub finder: Option<&'a Finder>,
    pub text: String,
    table: &'static str,
    pub answers: Answers,
    pub chosen: Vec<Offer>,
}

impl<'a> Draft<'a> {
    pub fn new(file: &'a Path, connection: Option<&'a Connection>) -> Self {
        Self {
            file,
            finder: connection.map(|connection| &connection.finder),
            text: connection.map_or(HEAD.to_owned(), |connection| format!("{HEAD}\n{}", connection.table)),
            table: "",
            answers: connection.iter().map(|_| (HOME_ASSISTANT, String::new())).collect(),
            chosen: Vec::new(),
        }
    }

    /// The file with one more answer, which is empty when blank, or what is wrong with that answer.
    pub fn with(&self, question: &Question, answer: &str) -> Result<Self, String> {
        let answer = match (answer, question.blank) {
            ("", Blank::Refused(example)) => return Err(format!("an answer is needed, such as {example}")),
            ("", Blank::Skips(_)) => return Ok(self.clone()),
            ("", Blank::Means(usual)) => usual,
            (answer, _) => answer,
        };
        if answer.contains(char::is_control) {
            return Err("it holds a control character; type it again".to_owned());
        }
        let mut next = self.clone();
        next.answers.insert(question.flag, answer.to_owned());
        let lines = match question.form {
            Form::YesOrNo => return Ok(if is_yes(answer)? { next } else { self.clone() }),
            Form::Text => format!("{} = {}\n", question.key, quoted(answer)),
            Form::Number => format!("{} = {}\n", question.key, number(answer)?),
            Form::Source => source(answer),
            Form::Device(role) => next.device(role, answer)?,
        };
        if let Some(table) = question.table.filter(|table| *table != self.table) {
            let ending = if self.table == "[home]" { HOME_ENDING } else { "" };
            next.text += &format!("{ending}\n{table}\n");
            next.table = table;
        }
        next.text += &(comment(&format!("{}.", question.meaning)) + &lines + (question.brings)(&next.answers));
        next.first_wrong_value().map_or(Ok(next), Err)
    }

    /// Those that could answer a question about `role`. A car may also charge on a plug.
    pub fn open_offers(&self, role: Role) -> Vec<&'a Offer> {
        let offers = self.finder.into_iter().flat_map(|finder| finder.offers.iter());
        let fits = |offer: &&Offer| offer.role == role || (offer.role, role) == (Role::Plug, Role::Charger);
        let mut open: Vec<_> =
            offers.filter(fits).filter(|it| it.entity.is_some() && !self.chosen.contains(it)).collect();
        open.sort_by_key(|offer| offer.role != role);
        open
    }

    fn device(&mut self, role: Role, answer: &str) -> Result<String, String> {
        let (wanted, prefix) = (answer.trim_start_matches(FROM_HOME_ASSISTANT), answer.split_once(':').map(|it| it.0));
        let Some(finder) = self.finder else {
            let is_entity = wanted != answer || is_entity_id(answer);
            return if is_entity {
                Err("an entity needs Home Assistant's address and token".into())
            } else {
                on_mqtt(answer)
            };
        };
        let is_preset =
            |name: &str| finder.offers.iter().flat_map(|it| &it.preset).any(|it| it.eq_ignore_ascii_case(name));
        if wanted == answer && role != Role::Battery && prefix.is_some_and(|prefix| !is_preset(prefix.trim())) {
            return on_mqtt(answer);
        }
        let offer = finder.choose(wanted)?;
        if (offer.role == Role::Battery) != (role == Role::Battery) {
            let is = if role == Role::Battery { "is no battery with a preset" } else { "is a battery" };
            return Err(format!("{} {is}; name another device", offer.label()));
        }
        let text = offer.note.iter().map(|note| comment(note)).chain([lines(&offer.keys)]).collect();
        self.chosen.push(offer);
        Ok(text)
    }

    /// A key that is missing, because it has not been asked for yet, is reported on its table's line or on none.
    pub fn first_wrong_value(&self) -> Option<String> {
        let file = format!("{}:", self.file.display());
        self.read().err()?.lines().find_map(|mistake| {
            let (number, cause) = mistake.strip_prefix(&file)?.split_once(": ")?;
            let line = self.text.lines().nth(number.parse::<usize>().ok()?.checked_sub(1)?)?;
            (!line.starts_with('[')).then(|| cause.to_owned())
        })
    }

    /// The mistakes come one on a line, each starting like `home.toml:12: `.
    pub fn read(&self) -> Result<Config, String> {
        Config::parse(&self.text, self.file, HashMap::new()).map_err(|mistakes| mistakes.to_string())
    }
}
