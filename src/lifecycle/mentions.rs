//! Recognises the person whom a filter names, in text that is no entry.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use crate::{
    entry::{
        Entry,
        filter::{FilterSpec, fold_case},
        json, values, word,
    },
    text,
};

/// The members of a recorded filter that name nobody. The user `admin` is not the category.
const IMPERSONAL_MEMBERS: [&str; 10] = [
    "since",
    "until",
    "actions",
    "categories",
    "severities",
    "actorTypes",
    "resourceTypes",
    "listeners",
    "success",
    "kind",
];

/// The words by which a filter names a person, after `fold_case`.
pub struct Mentions {
    /// Its ids, addresses and subjects. These count only as whole words, so user-1 is not user-12.
    words: Vec<String>,
    /// Its `--text`, which counts anywhere.
    texts: Vec<String>,
    /// All of them as they were given.
    given: Vec<String>,
}

impl Mentions {
    /// Takes the words from a filter.
    pub fn of(filter: &FilterSpec) -> Self {
        let named = [&filter.actor_ids, &filter.resource_ids, &filter.ips, &filter.subjects];
        let named: Vec<_> =
            named.into_iter().flatten().map(|it| it.trim()).filter(|it| !it.is_empty()).collect();
        Self {
            words: named.iter().map(|word| fold_case(word).into()).collect(),
            texts: filter.text.iter().map(|text| fold_case(text).into()).collect(),
            given: named.into_iter().map(String::from).chain(filter.text.clone()).collect(),
        }
    }

    /// The same words, each of which counts also inside another word.
    pub fn anywhere(&self) -> Self {
        let texts = [&self.words[..], &self.texts[..]].concat();
        Self { words: Vec::new(), texts, given: self.given.clone() }
    }

    /// The same words, each of which counts only as a whole word.
    pub fn as_whole_words(&self) -> Self {
        let words = [&self.words[..], &self.texts[..]].concat();
        Self { words, texts: Vec::new(), given: self.given.clone() }
    }

    /// Whether the filter names nobody.
    pub fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    /// Whether the text names the person.
    pub fn are_in(&self, text: &str) -> bool {
        let holds_text = |text: &str| {
            let text = fold_case(text);
            self.texts.iter().any(|it| text.contains(it))
        };
        let finds_text =
            !self.texts.is_empty() && (holds_text(text) || holds_text(&word::unescaped(text)));
        finds_text || (!self.words.is_empty() && word::any_in(text, &self.words))
    }

    /// Whether a line of any kind names the person: as it is, in a JSON value, or in `rawBase64`.
    /// The line may be cut short.
    pub fn are_in_line(&self, line: &[u8]) -> bool {
        static ENCODED: LazyLock<Regex> = LazyLock::new(|| {
            let pattern = format!(r#"{} ?"((?:[A-Za-z0-9+/=]{{4}})*)"#, values::RAW_BASE64);
            Regex::new(&pattern).expect("the pattern is fixed")
        });
        if self.is_empty() {
            return false;
        }
        let line = text::decode_mixed(line, encoding_rs::WINDOWS_1252);
        self.are_in(&line)
            || (line.contains('\\') && json::any_value(&line, |value| self.are_in(value)))
            || ENCODED.captures_iter(&line).any(|it| self.are_in(&values::decode_raw(&it[1])))
    }

    /// Whether this is the collector's own record of a filter that names the person.
    pub fn are_in_recorded_filter(&self, entry: &Entry<'_>) -> bool {
        let Some(metadata) = entry.fields.metadata else { return false };
        if self.is_empty() || !entry.fields.is_own() {
            return false;
        }
        let metadata: Value = serde_json::from_str(metadata).unwrap_or_default();
        let Some(filter) = metadata.get("filter") else { return false };
        let is_named =
            |value: &Value| json::any_value(&value.to_string(), |text| self.are_in(text));
        match filter.as_object() {
            Some(members) => members.iter().any(|(name, value)| {
                !IMPERSONAL_MEMBERS.contains(&name.as_str()) && is_named(value)
            }),
            None => is_named(filter),
        }
    }

    /// Replaces each mention of the person with `[withheld]`. Reasons need this, since they can
    /// never be erased.
    pub fn redact(&self, text: &str) -> String {
        let edge = |letter: Option<char>| {
            if letter.is_some_and(|it| it.is_ascii_alphanumeric()) { r"(?-u:\b)" } else { "" }
        };
        let mut patterns = Vec::new();
        for (number, given) in self.given.iter().enumerate() {
            let escaped = regex::escape(given);
            if number < self.words.len() {
                let first = given.chars().next();
                let last = given.chars().last();
                patterns.push([edge(first), &escaped, edge(last)].concat());
            } else {
                patterns.push(escaped);
            }
        }
        // The longest goes first, or a name would leave the rest of its address behind.
        patterns.sort_by_key(|pattern| std::cmp::Reverse(pattern.len()));
        let redacted = match Regex::new(&format!("(?i){}", patterns.join("|"))) {
            Ok(words) if !self.is_empty() => words.replace_all(text, "[withheld]").into_owned(),
            _ => text.to_owned(),
        };
        // Letters such as ß are equal to others only after `fold_case`.
        if self.are_in(&redacted.replace("[withheld]", "\n")) {
            return "[withheld]".into();
        }
        redacted
    }
}
