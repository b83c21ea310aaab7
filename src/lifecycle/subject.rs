//! Recognises the data subject of a filter in other text.

use regex::Regex;

use crate::entry::{Entry, filter::FilterSpec, json};

/// A pattern for the words by which a filter names a person. It is `None` if the filter names
/// nobody.
pub(super) struct SubjectPattern(Option<Regex>);

impl SubjectPattern {
    /// Builds the pattern from the filter's ids, addresses and search text. Case is ignored.
    pub fn of(filter: &FilterSpec) -> Self {
        let edge = |letter: Option<char>| {
            if letter.is_some_and(char::is_alphanumeric) { r"\b" } else { "" }
        };
        // An id counts only as a whole word: erasing user-1 must spare a search for user-12.
        let ids = [&filter.actor_ids, &filter.resource_ids, &filter.ips]
            .into_iter()
            .flatten()
            .filter(|it| !it.is_empty());
        let ids = ids.map(|id| {
            [edge(id.chars().next()), &regex::escape(id), edge(id.chars().last())].concat()
        });
        let words: Vec<_> = ids.chain(filter.text.iter().map(|text| regex::escape(text))).collect();
        if words.is_empty() {
            return Self(None);
        }
        Self(Regex::new(&format!("(?i){}", words.join("|"))).ok())
    }

    /// Replaces each mention of the person with `[withheld]`. Reasons need this, since they can
    /// never be erased.
    pub fn redact(&self, text: &str) -> String {
        match &self.0 {
            Some(words) => words.replace_all(text, "[withheld]").into(),
            None => text.into(),
        }
    }

    /// Whether this is the collector's own record of a filter that names the person.
    pub fn is_named_in_recorded_filter(&self, entry: &Entry<'_>) -> bool {
        let Some(words) = &self.0 else { return false };
        let Some(metadata) = entry.fields.metadata else { return false };
        if !entry.fields.is_own() {
            return false;
        }
        let metadata: serde_json::Value = serde_json::from_str(metadata).unwrap_or_default();
        metadata.get("filter").is_some_and(|filter| {
            json::any_value(&filter.to_string(), |value| words.is_match(value))
        })
    }
}
