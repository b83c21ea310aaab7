//! The examples that a rule carries, and how an entry is compared with one.

use serde::Deserialize;
use serde_json::Value;
use toml::Spanned;

use crate::{entry::Micros, text};

/// Each field by its name in a rule, with its path in an entry.
const FIELDS: [(&str, &str); 12] = [
    ("action", "action"),
    ("category", "category"),
    ("severity", "severity"),
    ("success", "success"),
    ("description", "description"),
    ("timestamp", "timestamp"),
    ("actor_id", "actor.id"),
    ("actor_type", "actor.type"),
    ("ip_address", "actor.ipAddress"),
    ("resource_type", "resource.type"),
    ("resource_id", "resource.id"),
    ("resource_name", "resource.name"),
];
const OTHER_PATHS: [&str; 6] = ["metadata", "syslog", "source", "raw", "masked", "recognized"];

/// A `[[rule.example]]` table.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Example {
    record: Spanned<String>,
    /// The listener whose way of reading applies.
    pub listener: Option<String>,
    /// `false` if the rule must leave the record alone.
    matches: Option<bool>,
    #[serde(default)]
    expect: toml::Table,
    #[serde(default)]
    absent: Vec<String>,
}

impl Example {
    /// Returns the record as its sender would write it.
    pub fn record(&self) -> &str {
        self.record.get_ref()
    }

    /// Returns the offset of the record in the configuration file.
    pub fn offset(&self) -> usize {
        self.record.span().start
    }

    /// Returns a phrase for each way in which `entry` differs from this example of the rule named
    /// `rule`. `taken_by` is what read the record.
    pub fn differences(&self, rule: &str, taken_by: Option<&str>, entry: &Value) -> Vec<String> {
        // With the wrong rule most fields differ too, and would hide the cause.
        if let Some(difference) = self.wrong_rule(rule, taken_by) {
            return vec![difference];
        }
        let mut expected = Vec::new();
        flatten("", &self.expect, &mut expected);
        expected.extend(self.absent.iter().map(|name| (name.clone(), None)));
        expected.iter().filter_map(|(name, value)| difference(name, *value, entry)).collect()
    }

    fn wrong_rule(&self, rule: &str, taken_by: Option<&str>) -> Option<String> {
        if self.matches == Some(false) {
            let advice = "the rule takes it despite matches = false; narrow the rule";
            return (taken_by == Some(rule)).then(|| advice.into());
        }
        match taken_by {
            Some(name) if name == rule => None,
            Some(name) => Some(format!(
                "{name:?} takes it instead; if that is an earlier rule, narrow it or move it \
                 down, and otherwise check this rule's conditions"
            )),
            None => Some(
                "no rule takes it; check this rule's conditions against what `sealspool parse` \
                 shows for the record"
                    .into(),
            ),
        }
    }
}

/// Lists the values of a table by their dotted names, since TOML nests `metadata.port = 22`.
fn flatten<'a>(
    prefix: &str,
    table: &'a toml::Table,
    out: &mut Vec<(String, Option<&'a toml::Value>)>,
) {
    for (name, value) in table {
        match value {
            toml::Value::Table(inner) if !inner.is_empty() => {
                flatten(&format!("{prefix}{name}."), inner, out);
            }
            _ => out.push((format!("{prefix}{name}"), Some(value))),
        }
    }
}

/// Compares one field. An `expected` of `None` means that it must be absent.
fn difference(name: &str, expected: Option<&toml::Value>, entry: &Value) -> Option<String> {
    let Some(path) = path_of(name) else {
        let guess = text::nearest(name, FIELDS.iter().flat_map(|(name, path)| [*name, *path]));
        let advice = guess.map_or("name one as a rule does, or as in metadata.port".into(), |it| {
            format!("did you mean {it}?")
        });
        return Some(format!("an entry has no field {name:?}; {advice}"));
    };
    let expected = expected.map(as_json);
    let found = value_at(entry, path);
    let is_equal = match (&expected, found) {
        (Some(Value::String(expected)), Some(Value::String(found))) if path == "timestamp" => {
            Micros::parse(expected).is_some_and(|time| Some(time) == Micros::parse(found))
        }
        (Some(expected), Some(found)) => reads_the_same(expected, found),
        (expected, found) => expected.is_none() && found.is_none(),
    };
    let show = |value: Option<&Value>| value.map_or("nothing".into(), Value::to_string);
    (!is_equal)
        .then(|| format!("{name}: expected {}, got {}", show(expected.as_ref()), show(found)))
}

/// Returns `None` for a name that no entry can have, which `absent` would otherwise always pass.
fn path_of(name: &str) -> Option<&str> {
    if let Some((_, path)) = FIELDS.iter().find(|(short, path)| name == *short || name == *path) {
        return Some(path);
    }
    let first = name.split('.').next()?;
    (OTHER_PATHS.contains(&first) || matches!(name, "actor" | "resource")).then_some(name)
}

/// Follows a path whose dots stand for nesting or are part of a name.
fn value_at<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    value.as_object()?.iter().find_map(|(name, member)| match path.strip_prefix(name.as_str())? {
        "" => Some(member),
        rest => value_at(member, rest.strip_prefix('.')?),
    })
}

fn as_json(value: &toml::Value) -> Value {
    match value {
        toml::Value::Datetime(time) => time.to_string().into(),
        other => serde_json::to_value(other).unwrap_or_default(),
    }
}

/// Compares as text, since a group of a pattern makes text of a number.
fn reads_the_same(expected: &Value, found: &Value) -> bool {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    match (expected, found) {
        (Value::Array(expected), Value::Array(found)) => {
            expected.len() == found.len()
                && expected.iter().zip(found).all(|(a, b)| reads_the_same(a, b))
        }
        _ => expected == found || text(expected) == text(found),
    }
}
