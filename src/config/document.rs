//! The configuration as a tree that remembers each key's line and whether anything asked for it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use config::{Environment, Source};
use toml::de::{DeTable, DeValue};

use super::Mistake;

#[derive(Debug)]
pub enum Value {
    Text(String),
    /// From the environment, where a number cannot be told from a word.
    Untyped(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    List(Vec<Node>),
    Table(Table),
}

#[derive(Debug)]
pub struct Node {
    pub value: Value,
    /// None for a value from the environment.
    pub line: Option<usize>,
}

#[derive(Debug, Default)]
pub struct Table {
    pub entries: Vec<(String, Node)>,
    pub asked: RefCell<Vec<String>>,
    /// Set once a reader has taken the table on, so that keys nobody asked for count as unknown.
    pub checked: Cell<bool>,
}

impl Table {
    pub fn find(&self, key: &str) -> Option<&Node> {
        self.entries.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, node)| node)
    }

    /// The table that these keys lead to.
    pub fn below(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |table, key| match &table.find(key)?.value {
            Value::Table(table) => Some(table),
            _ => None,
        })
    }

    fn set(&mut self, path: &[&str], text: String) {
        let Some((key, rest)) = path.split_first() else { return };
        let index = self.entries.iter().position(|(name, _)| name.eq_ignore_ascii_case(key)).unwrap_or_else(|| {
            self.entries.push(((*key).to_owned(), Node { value: Value::Table(Table::default()), line: None }));
            self.entries.len() - 1
        });
        match &mut self.entries[index].1 {
            Node { value: Value::Table(table), .. } if !rest.is_empty() => table.set(rest, text),
            node => *node = Node { value: Value::Untyped(text), line: None },
        }
    }

    /// Applies variables such as `WATTWHEN__MQTT__PASSWORD`.
    pub fn override_from(&mut self, variables: &HashMap<String, String>) {
        let source = Environment::with_prefix("WATTWHEN").separator("__").source(Some(variables.clone()));
        let mut overrides: Vec<_> = source.collect().unwrap_or_default().into_iter().collect();
        overrides.sort_by(|a, b| a.0.cmp(&b.0));
        for (path, value) in overrides {
            self.set(&path.split('.').collect::<Vec<_>>(), value.to_string());
        }
    }
}

/// Parses TOML. A syntax error never quotes the line, which may hold a secret.
pub fn parse(text: &str) -> Result<Table, Mistake> {
    let tidied;
    let (text, table) = match DeTable::parse(text) {
        Ok(table) => (text, table),
        Err(_) => {
            tidied = undo_typography(text);
            (tidied.as_str(), DeTable::parse(&tidied).map_err(|error| syntax_mistake(&tidied, &error))?)
        }
    };
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    Ok(convert_table(table.get_ref(), &|offset| line_ends.partition_point(|end| *end < offset) + 1))
}

/// Word processors and web pages swap quotes and spaces for look-alikes.
fn undo_typography(text: &str) -> String {
    text.replace(['“', '”', '„'], "\"").replace(['\u{a0}', '\u{202f}'], " ").replace('\u{200b}', "")
}

fn syntax_mistake(text: &str, error: &toml::de::Error) -> Mistake {
    let before = error.span().and_then(|span| text.get(..span.start));
    let line = before.map(|before| before.matches('\n').count() + 1);
    let key = line.and_then(|line| text.lines().nth(line - 1)?.split_once('=')).map_or("", |(key, _)| key.trim());
    let remedy = if error.message().contains("duplicate") {
        "keep only one of them"
    } else {
        "put text in \"quotes\", write numbers like 2.4 with no unit, and close every bracket"
    };
    Mistake { line, key: crate::text::excerpt(key), text: format!("not valid TOML ({}); {remedy}", error.message()) }
}

fn convert_table(table: &DeTable<'_>, line_of: &dyn Fn(usize) -> usize) -> Table {
    let entries = table.iter().map(|(key, value)| {
        let line = Some(line_of(key.span().start));
        (key.get_ref().to_string(), Node { value: convert(value.get_ref(), line_of), line })
    });
    Table { entries: entries.collect(), ..Table::default() }
}

fn convert(value: &DeValue<'_>, line_of: &dyn Fn(usize) -> usize) -> Value {
    match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).map_or(Value::Float(f64::INFINITY), Value::Integer)
        }
        DeValue::Float(number) => Value::Float(number.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Boolean(flag) => Value::Bool(*flag),
        DeValue::Datetime(moment) => Value::Text(moment.to_string()),
        DeValue::Array(items) => Value::List(
            items
                .iter()
                .map(|item| Node { value: convert(item.get_ref(), line_of), line: Some(line_of(item.span().start)) })
                .collect(),
        ),
        DeValue::Table(table) => Value::Table(convert_table(table, line_of)),
    }
}
