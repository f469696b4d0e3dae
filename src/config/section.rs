//! Reading one table of the configuration. A mistake is noted and reading goes on, so all are reported at once.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use chrono::TimeDelta;

use super::document::{Node, Table, Value};
use super::values::FromValue;
use super::{Mistake, Secret};
use crate::model::words;
use crate::text;

const LARGEST_SECRET_FILE: u64 = 16 * 1024;

/// What all sections of one file share.
#[derive(Debug)]
pub struct Context {
    /// Relative paths start here.
    pub folder: PathBuf,
    pub environment: HashMap<String, String>,
    pub mistakes: RefCell<Vec<Mistake>>,
    pub questions: RefCell<Vec<String>>,
}

#[derive(Clone, Debug)]
pub struct Section<'a> {
    table: &'a Table,
    root: &'a Table,
    path: String,
    line: Option<usize>,
    context: &'a Context,
}

impl<'a> Section<'a> {
    pub fn root(table: &'a Table, context: &'a Context) -> Self {
        table.checked.set(true);
        Self { table, root: table, path: String::new(), line: None, context }
    }

    /// The dotted name, such as `loads.boiler`.
    pub fn name(&self) -> &str {
        &self.path
    }

    /// Whether the key is there. This does not count as reading it.
    pub fn has(&self, key: &str) -> bool {
        self.table.find(key).is_some()
    }

    /// Looks ahead at what another reader will judge. This does not count as reading it.
    pub fn peek<T: FromValue>(&self, path: &[&str]) -> Option<T> {
        let (key, tables) = path.split_last()?;
        T::from_value(&self.table.below(tables)?.find(key)?.value).ok()
    }

    /// Like `peek`, from the top of the file.
    pub fn peek_from_root<T: FromValue>(&self, path: &[&str]) -> Option<T> {
        Section { table: self.root, path: String::new(), ..*self }.peek(path)
    }

    /// The keys of the table at `key`. This does not count as reading it.
    pub fn keys_of(&self, key: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.table.below(&[key]).into_iter().flat_map(|table| &table.entries).map(|(key, _)| key.as_str())
    }

    pub fn has_table(&self, key: &str) -> bool {
        self.table.below(&[key]).is_some()
    }

    pub fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.table.entries.iter().map(|(key, _)| key.as_str())
    }

    /// None where the key is absent or wrong.
    pub fn get<T: FromValue>(&self, key: &str) -> Option<T> {
        self.convert(key, T::from_value)
    }

    /// Like `get`, through a function whose error completes the sentence `key = value …`.
    pub fn parse<V: FromValue, T>(&self, key: &str, parse: impl FnOnce(V) -> Result<T, String>) -> Option<T> {
        self.convert(key, |value| parse(V::from_value(value)?))
    }

    /// Notes a mistake if the key is absent; `example` is a value as it would be written.
    pub fn require(&self, key: &str, example: &str) -> &Self {
        if !self.has(key) {
            self.complain(key, format!("{key} is missing; add a line such as {key} = {example}"));
        }
        self
    }

    pub fn required<T: FromValue>(&self, key: &str, example: &str) -> Option<T> {
        self.require(key, example).get(key)
    }

    pub fn number(&self, key: &str, range: RangeInclusive<f64>) -> Option<f64> {
        self.parse(key, |number: f64| {
            if range.contains(&number) {
                return Ok(number);
            }
            let hint = match key.rsplit('_').next() {
                _ if key.contains("price") || key.contains("per_") => {
                    "; write whole currency, such as 0.25 for 25 cents".to_owned()
                }
                Some("kw" | "kwp") if range.contains(&(number / 1000.0)) => {
                    format!("; the unit is kilowatts, so for {number} W write {}", number / 1000.0)
                }
                Some("kwh") if range.contains(&(number / 1000.0)) => {
                    format!("; the unit is kilowatt-hours, so for {number} Wh write {}", number / 1000.0)
                }
                _ => "; use a value in that range".to_owned(),
            };
            Err(format!("is not between {} and {}{hint}", range.start(), range.end()))
        })
    }

    pub fn whole<T: TryFrom<i64>>(&self, key: &str, range: RangeInclusive<i64>) -> Option<T> {
        self.parse(key, |number: i64| {
            let within = range.contains(&number).then(|| T::try_from(number).ok()).flatten();
            within
                .ok_or_else(|| format!("is out of range; use a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn duration(&self, key: &str, range: RangeInclusive<TimeDelta>) -> Option<TimeDelta> {
        self.parse(key, |length: TimeDelta| {
            let [least, most] = [range.start(), range.end()].map(|bound| words::duration(*bound));
            range.contains(&length).then_some(length).ok_or_else(|| format!("is out of range; use {least} to {most}"))
        })
    }

    /// One of a few words, whatever its case, and with `-` and `_` alike.
    pub fn choice<T: Copy>(&self, key: &str, options: &[(&str, T)]) -> Option<T> {
        let plain = |word: &str| word.trim().to_lowercase().replace(['_', ' '], "-");
        self.parse(key, |word: String| {
            options.iter().find(|(name, _)| plain(name) == plain(&word)).map(|(_, value)| *value).ok_or_else(|| {
                let names: Vec<_> = options.iter().map(|(name, _)| format!("\"{name}\"")).collect();
                format!("is not known; use one of {}", names.join(", "))
            })
        })
    }

    /// A path, taken from the configuration's folder where it is relative.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        self.get::<String>(key).map(|path| self.context.folder.join(path))
    }

    pub fn folder(&self) -> &Path {
        &self.context.folder
    }

    fn variable(&self, name: &str) -> Option<&str> {
        self.context.environment.get(name).map(String::as_str)
    }

    /// A secret given as `key`, in the file `key_file` or in the variable `key_env`. No message shows it.
    pub fn secret(&self, key: &str) -> Option<Secret> {
        let inline = self.node(key).and_then(|node| match &node.value {
            Value::Text(secret) | Value::Untyped(secret) => Some(secret.clone()),
            _ => {
                self.complain(key, format!("{key} must be text; put it in \"quotes\""));
                None
            }
        });
        let filed = self.parse(&format!("{key}_file"), |path: String| {
            text::read_file(&self.context.folder.join(path), LARGEST_SECRET_FILE)
                .map(|secret| secret.trim().to_owned())
                .map_err(|error| format!("is of no use ({error}); check the path and who may read it"))
        });
        let named = self.parse(&format!("{key}_env"), |name: String| {
            self.variable(&name).map(str::to_owned).ok_or_else(|| "names a variable that is not set; set it".to_owned())
        });
        let secret = inline.or(filed).or(named)?;
        if secret.is_empty() {
            self.complain(key, format!("{key} is empty; fill it in or remove it"));
        }
        Some(Secret::new(secret))
    }

    pub fn required_secret(&self, key: &str) -> Option<Secret> {
        if !["", "_file", "_env"].iter().any(|suffix| self.has(&format!("{key}{suffix}"))) {
            self.complain(key, format!("{key} is missing; add {key} = \"…\", or {key}_file or {key}_env"));
        }
        self.secret(key)
    }

    pub fn section(&self, key: &str) -> Option<Section<'a>> {
        self.child(key, self.path_to(key), self.node(key)?)
    }

    /// The tables of a list. One table on its own counts as a list of one.
    pub fn sections(&self, key: &str) -> Vec<Section<'a>> {
        match self.node(key) {
            Some(Node { value: Value::List(items), .. }) => (1..)
                .zip(items)
                .filter_map(|(number, item)| self.child(key, format!("{}[{number}]", self.path_to(key)), item))
                .collect(),
            _ => self.section(key).into_iter().collect(),
        }
    }

    /// Notes a mistake at the line of `key`. `text` gives the cause and the remedy.
    pub fn complain(&self, key: &str, text: impl Into<String>) {
        let line = self.table.find(key).map_or(self.line, |node| node.line);
        self.context.mistakes.borrow_mut().push(Mistake { line, key: self.path.clone(), text: text.into() });
    }

    /// Notes a guess that may be wrong. `text` asks, and says which key answers. The file stays valid.
    pub fn ask(&self, text: impl std::fmt::Display) {
        self.context.questions.borrow_mut().push(format!("{}: {text}", self.path));
    }

    /// All that have been asked of the file so far.
    pub fn questions(&self) -> Vec<String> {
        self.context.questions.borrow().clone()
    }

    /// Stops unread keys from being reported, for a table whose kind could not be told.
    pub fn skip_unread(&self) {
        self.table.checked.set(false);
    }

    /// Reports every key below this table that no reader asked for.
    pub fn report_unknown_keys(&self) {
        let asked = self.table.asked.borrow();
        for (index, (key, node)) in self.table.entries.iter().enumerate() {
            let is_key = |name: &String| name.eq_ignore_ascii_case(key);
            let mistake = |text| Mistake { line: node.line, key: self.path.clone(), text };
            if self.table.entries[..index].iter().any(|(name, _)| is_key(name)) {
                let text = format!("{} is there twice, in different case; keep one", text::excerpt(key));
                self.context.mistakes.borrow_mut().push(mistake(text));
            } else if asked.iter().any(is_key) {
                self.descend(self.path_to(key), node);
            } else if self.table.checked.get() {
                self.context.mistakes.borrow_mut().push(mistake(unknown_key(key, &asked)));
            }
        }
    }

    fn descend(&self, path: String, node: &Node) {
        match &node.value {
            Value::Table(table) => Section { table, path, line: node.line, ..*self }.report_unknown_keys(),
            Value::List(items) => {
                (1..).zip(items).for_each(|(number, item)| self.descend(format!("{path}[{number}]"), item))
            }
            _ => {}
        }
    }

    fn node(&self, key: &str) -> Option<&'a Node> {
        let mut asked = self.table.asked.borrow_mut();
        if !asked.iter().any(|name| name == key) {
            asked.push(key.to_owned());
        }
        self.table.find(key)
    }

    fn convert<T>(&self, key: &str, convert: impl FnOnce(&Value) -> Result<T, String>) -> Option<T> {
        let value = &self.node(key)?.value;
        // An address can carry a password or a token.
        let shown = if key.ends_with("url") { String::new() } else { format!(" = {}", show(value)) };
        convert(value).map_err(|cause| self.complain(key, format!("{key}{shown} {cause}"))).ok()
    }

    fn child(&self, key: &str, path: String, node: &'a Node) -> Option<Section<'a>> {
        let Value::Table(table) = &node.value else {
            self.complain(key, format!("{key} must be a table; write [{}] or {key} = {{ … }}", self.path_to(key)));
            return None;
        };
        table.checked.set(true);
        Some(Section { table, path, line: node.line, ..*self })
    }

    fn path_to(&self, key: &str) -> String {
        let key = text::excerpt(key);
        if self.path.is_empty() { key } else { format!("{}.{key}", self.path) }
    }
}

fn unknown_key(key: &str, known: &[String]) -> String {
    let key = text::excerpt(key);
    let likeness = |name: &&String| strsim::jaro_winkler(name, &key.to_lowercase());
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|name| likeness(name) > 0.85);
    match nearest {
        Some(name) => format!("unknown key {key}; did you mean {name}?"),
        None => format!("unknown key {key}; remove it, or use one of {}", known.join(", ")),
    }
}

fn show(value: &Value) -> String {
    match value {
        Value::Text(words) | Value::Untyped(words) => format!("\"{}\"", text::excerpt(words)),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}").to_lowercase(),
        Value::Bool(flag) => flag.to_string(),
        Value::List(_) => "[…]".to_owned(),
        Value::Table(_) => "{…}".to_owned(),
    }
}
