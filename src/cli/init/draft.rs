//! The file as it grows. Each answer is judged by the reader that the daemon uses.

use std::collections::HashMap;
use std::path::Path;

use super::script::{Answers, Blank, Form, Question};
use crate::config::Config;
use crate::text::excerpt;

const HEAD: &str = "\
# wattwhen's settings. After an edit, run `wattwhen check`.
# `wattwhen discover` prints the lines for further plugs, chargers and meters.
";

const HOME_ENDING: &str = "\
# To watch it for a few days before it switches anything, remove the mark below.
# dry_run = true
";

const METER: &str = "
# The ledger, the fuse guard and following the sun need a meter at the grid connection.
# [meter.grid]
# type = \"shelly-pro-3em\"
# topic = \"shellypro3em-a1b2c3\"
";

#[derive(Clone)]
pub struct Draft {
    text: String,
    table: &'static str,
    pub answers: Answers,
}

impl Draft {
    pub fn new() -> Self {
        Self { text: HEAD.to_owned(), table: "", answers: Answers::new() }
    }

    /// The file with one more answer, which is empty when blank, or what is wrong with that answer.
    pub fn with(&self, question: &Question, answer: &str) -> Result<Self, String> {
        let answer = match (answer, question.blank) {
            ("", Blank::Refused(example)) => return Err(format!("an answer is needed, such as {example}")),
            ("", Blank::Skips(_)) => return Ok(self.clone()),
            ("", Blank::Means(usual)) => usual,
            (answer, _) => answer,
        };
        let mut next = self.clone();
        next.answers.insert(question.flag, answer.to_owned());
        if let Some(table) = question.table.filter(|table| *table != self.table) {
            let ending = if self.table == "[home]" { HOME_ENDING } else { "" };
            next.text += &format!("{ending}\n{table}\n");
            next.table = table;
        }
        next.text += &format!("# {}.\n", question.meaning);
        next.text += &format!("{} = {}\n", question.key, value(question.form, answer)?);
        next.text += (question.brings)(&next.answers);
        first_wrong_value(&next.text).map_or(Ok(next), Err)
    }

    pub fn finish(self) -> Result<String, String> {
        let (text, mistakes) = (self.text.clone() + METER, mistakes(&self.text));
        if mistakes.is_empty() { Ok(text) } else { Err(mistakes) }
    }
}

/// A key that is missing, because it has not been asked for yet, is reported on its table's line or on none.
fn first_wrong_value(text: &str) -> Option<String> {
    mistakes(text).lines().find_map(|mistake| {
        let (number, cause) = mistake.strip_prefix(':')?.split_once(": ")?;
        let line = text.lines().nth(number.parse::<usize>().ok()?.checked_sub(1)?)?;
        (!line.starts_with('[')).then(|| cause.to_owned())
    })
}

/// One on a line, each starting like `:12: `.
fn mistakes(text: &str) -> String {
    Config::parse(text, Path::new(""), HashMap::new()).err().map(|mistakes| mistakes.to_string()).unwrap_or_default()
}

fn value(form: Form, answer: &str) -> Result<String, String> {
    if answer.contains(char::is_control) {
        return Err("it holds a control character; type it again".to_owned());
    }
    match form {
        Form::Text => Ok(quoted(answer)),
        Form::Number => {
            let number = answer.replace(',', ".").parse().ok().filter(|number: &f64| number.abs() < 1e12);
            let refusal = || format!("\"{}\" is not a number; write it like 2.4, with no unit", excerpt(answer));
            number.map(|number| number.to_string()).ok_or_else(refusal)
        }
        Form::Device => {
            let types = "tasmota, shelly, shelly-gen1, zigbee2mqtt, go-e, openevse, evcc or mqtt";
            let refusal = || format!("write the type, a colon and the topic, like tasmota:boiler; the type is {types}");
            let (family, topic) = answer.split_once(':').ok_or_else(refusal)?;
            let key = if family.trim().eq_ignore_ascii_case("mqtt") { "command_topic" } else { "topic" };
            Ok(format!("{{ type = {}, {key} = {} }}", quoted(family.trim()), quoted(topic.trim())))
        }
    }
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}
