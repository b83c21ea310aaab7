//! A TOML file's text, and errors that point into it. They quote no value, which could be a secret.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use serde::de::DeserializeOwned;
use toml::de::DeTable;

use super::section::{TableId, ValidationError};
use crate::{
    error::{Error, Result},
    text,
};

const MAX_BYTES: u64 = 4 << 20;

/// The text of a configuration file, kept so that errors can name a line.
#[derive(Clone)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
}

impl Source {
    /// Reads a file of less than 4 MiB, in UTF-8 or in UTF-16 with a byte-order mark.
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let length = File::open(path)
            .and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes))
            .map_err(|cause| Error::file("read the configuration", path, &cause))
            .map_err(|error| Error::config(error.message))?;
        let name = path.display();
        if length as u64 == MAX_BYTES {
            return Err(Error::config(format!(
                "{name} is larger than 4 MiB; check that it is the configuration file"
            )));
        }
        let text = text::decode(&bytes).map_err(|line| {
            Error::config(format!("{name}, line {line}: this is not UTF-8; save the file as UTF-8"))
        })?;
        Ok(Self { path: path.into(), text: text.into_owned() })
    }

    /// Returns the file's folder, against which relative paths are resolved.
    pub fn folder(&self) -> PathBuf {
        let path = std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone());
        path.parent().map(Path::to_owned).unwrap_or_default()
    }

    /// Deserializes the text. An error names the line and, where possible, the correction.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let at = error.span().map_or(0, |span| span.start);
            let line = self.text.lines().nth(self.line_of(at) - 1).unwrap_or_default();
            self.error_at(at, &with_advice(error.message().trim(), line))
        })
    }

    /// Turns `invalid` into an error that names the line of its key in `table`.
    pub fn locate(&self, table: TableId, invalid: &ValidationError) -> Error {
        let find = || {
            let document = DeTable::parse(&self.text).ok()?;
            let mut found = document.get_ref().get(table.key)?;
            if let Some(index) = table.index {
                found = found.get_ref().get(index)?;
            }
            Some(found.get_ref().get(invalid.key).unwrap_or(found).span().start)
        };
        self.error_at(find().unwrap_or(0), &invalid.message)
    }

    fn line_of(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    /// Names the file and the line in which the byte at `offset` lies.
    pub(super) fn place(&self, offset: usize) -> String {
        format!("{}, line {}", self.path.display(), self.line_of(offset))
    }

    fn error_at(&self, offset: usize, message: &str) -> Error {
        Error::config(format!("{}: {message}", self.place(offset)))
    }

    /// The tables that were added, removed or changed since `old`, by name only.
    pub fn changes_since(&self, old: &Self) -> Vec<String> {
        let before = old.tables();
        let after = self.tables();
        let mut changes = Vec::new();
        for name in before.keys() {
            if !after.contains_key(name) {
                changes.push(format!("{name} removed"));
            }
        }
        for (name, value) in &after {
            match before.get(name) {
                None => changes.push(format!("{name} added")),
                Some(earlier) if earlier != value => changes.push(format!("{name} changed")),
                Some(_) => {}
            }
        }
        changes
    }

    fn tables(&self) -> BTreeMap<String, toml::Value> {
        let mut tables = BTreeMap::new();
        for (key, value) in self.text.parse::<toml::Table>().unwrap_or_default() {
            let toml::Value::Array(repeated) = value else {
                tables.insert(key, value);
                continue;
            };
            for (at, table) in repeated.into_iter().enumerate() {
                let name = table
                    .get("name")
                    .and_then(toml::Value::as_str)
                    .map_or_else(|| (at + 1).to_string(), String::from);
                tables.insert(format!("{key}.{name}"), table);
            }
        }
        tables
    }
}

/// Rewrites the parser's message so that it says what to do.
fn with_advice(message: &str, line: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let word = quoted.next().unwrap_or_default();
    let known: Vec<_> = quoted.collect();
    let guess = text::nearest(word, known.iter().copied())
        .map_or("the".into(), |it| format!("did you mean `{it}`? The"));
    if message.starts_with("unknown field `data_dir`") {
        "data_dir belongs to no table; move it to the top of the file".into()
    } else if message.starts_with("unknown field") {
        format!("unknown key `{word}`; {guess} keys here are {}", known.join(", "))
    } else if message.starts_with("unknown variant") {
        format!("unknown value `{word}`; {guess} choices are {}", known.join(", "))
    } else if message.starts_with("missing field") {
        format!("this table lacks the key `{word}`; add it")
    } else if message.starts_with("invalid type: map, expected a sequence")
        && line.trim_start().starts_with('[')
    {
        format!("this table can repeat, so it needs double brackets: [{}]", line.trim())
    } else if let Some((_, expected)) =
        message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected "))
    {
        format!(
            "this value has the wrong type; write {}",
            expected.replace("a sequence", "a list in [brackets]")
        )
    } else if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}', '\u{a0}']) {
        format!("{message}; replace curly quotes and non-breaking spaces by plain ones")
    } else if message.contains("escape") {
        format!("{message}; put text with backslashes in 'single quotes'")
    } else {
        message.into()
    }
}
