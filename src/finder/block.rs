//! One table of the configuration, as text.

use toml::Value;

pub type Keys = Vec<(&'static str, Value)>;

const LINE_WIDTH: usize = 110;

#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub remarks: Vec<String>,
    pub table: String,
    pub keys: Keys,
}

impl Block {
    pub fn active(&self) -> String {
        let remarks: String = self.remarks.iter().map(|remark| comment(remark)).collect();
        format!("{remarks}[{}]\n{}", self.table, lines(&self.keys))
    }

    /// Taking the first `#` off every line makes it active, and leaves the remarks as comments.
    pub fn commented(&self) -> String {
        let marked = |line: &str| format!("#{}{line}\n", if line.starts_with('#') { "" } else { " " });
        self.active().lines().map(marked).collect()
    }
}

pub fn lines(keys: &Keys) -> String {
    keys.iter().map(|(key, value)| format!("{key} = {value}\n")).collect()
}

/// Nothing in `text` can end the comment.
pub fn comment(text: &str) -> String {
    let (mut done, mut line) = (String::new(), "#".to_owned());
    for word in text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()) {
        if line.len() + word.len() >= LINE_WIDTH && line != "#" {
            done += &(std::mem::replace(&mut line, "#".to_owned()) + "\n");
        }
        line += &format!(" {word}");
    }
    done + &line + "\n"
}

pub(super) fn table(keys: Keys) -> Value {
    Value::Table(keys.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
}

/// A sensor, or the sum of several. None for none.
pub(super) fn sensors(ids: &[&str], more: &Keys) -> Option<Value> {
    let sensor = |id: &&str| table([vec![("entity", (*id).into())], more.clone()].concat());
    match ids {
        [] => None,
        [id] => Some(sensor(id)),
        _ => Some(Value::Array(ids.iter().map(sensor).collect())),
    }
}

/// The keys that have a value.
pub(super) fn present(keys: impl IntoIterator<Item = (&'static str, Option<Value>)>) -> Keys {
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}
