//! Recognises the person whom a filter names, in text that is no entry.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use crate::{
    entry::{
        Entry, TextField,
        expression::{Expression, Leaf, Pattern, Term},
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

/// The paths of a query that name nobody, besides the fields of those members.
const IMPERSONAL_PATHS: [&str; 8] = [
    "timestamp",
    "actor.type",
    "resource.type",
    "source.listener",
    "source.transport",
    "truncated",
    "masked",
    "recognized",
];

/// Whether a term's value counts as a name of the person whom a filter is about.
pub(super) fn is_personal(leaf: &Leaf) -> bool {
    if leaf.value.pieces().iter().all(|piece| piece.trim().is_empty()) {
        return false;
    }
    match &leaf.term {
        Term::Text(_) | Term::Subject(_) | Term::Network(_) | Term::Endpoint(..) => true,
        Term::Whole(field, _) => {
            matches!(field, TextField::Actor | TextField::Resource | TextField::Address)
        }
        Term::Path(path, value) => {
            !IMPERSONAL_PATHS.contains(&path.as_str())
                && !matches!(path.as_str(), "syslog.hostname" | "syslog.appName")
                && !matches!(value.literal(), Some("true" | "false"))
        }
        _ => false,
    }
}

/// One name of the person.
#[derive(Clone)]
struct Mention {
    given: Pattern,
    /// The same after `fold_case`.
    folded: Pattern,
    /// Ids, addresses and subjects count only as whole words, so user-1 is not user-12. A text
    /// counts anywhere.
    is_word: bool,
}

impl Mention {
    fn new(given: Pattern, is_word: bool) -> Self {
        Self { folded: given.folded(), given, is_word }
    }

    fn of_term(leaf: &Leaf) -> Self {
        let is_word = !matches!(leaf.term, Term::Text(_));
        match leaf.value.literal() {
            Some(word) if is_word => Self::new(Pattern::new(vec![word.trim().into()]), true),
            _ => Self::new(leaf.value.clone(), is_word),
        }
    }

    /// Returns a regular expression for it, in which a star stands for the rest of a word.
    fn to_regex(&self) -> String {
        let edge = |letter: Option<char>| {
            let is_letter = letter.is_some_and(|it| it.is_ascii_alphanumeric());
            if self.is_word && is_letter { r"(?-u:\b)" } else { "" }
        };
        let pieces = self.given.pieces();
        let first = pieces.first().and_then(|piece| piece.chars().next());
        let last = pieces.last().and_then(|piece| piece.chars().last());
        let escaped: Vec<_> = pieces.iter().map(|piece| regex::escape(piece)).collect();
        [edge(first), &escaped.join(r"\S*"), edge(last)].concat()
    }
}

/// The words by which a filter names a person.
pub struct Mentions(Vec<Mention>);

impl Mentions {
    /// Takes the words that a filter looks for. Whom its query excludes is somebody else.
    pub fn of(filter: &FilterSpec) -> Self {
        let query = filter.parse_query().ok().flatten();
        Self::of_flags(filter).with_terms(query.iter().flat_map(Expression::wanted))
    }

    /// Takes all words of a filter, also those that its query excludes.
    pub fn of_everyone_in(filter: &FilterSpec) -> Self {
        let query = filter.parse_query().ok().flatten();
        let leaves = query.iter().flat_map(Expression::leaves).map(|(leaf, _)| leaf);
        Self::of_flags(filter).with_terms(leaves)
    }

    /// Takes words of which each line that the filter matches holds one. There are none if a line
    /// may match without any, as by an address range, a negation or one side of an OR.
    pub fn required_by(filter: &FilterSpec) -> Self {
        if !filter.ips.is_empty() {
            return Self(Vec::new());
        }
        let of_flags = Self::of_flags(filter);
        let query = filter.parse_query().ok().flatten();
        let Some(query) = query.filter(|_| of_flags.is_empty()) else { return of_flags };
        let required = query.required(|leaf| {
            let is_range = matches!(leaf.term, Term::Network(_) | Term::Endpoint(..));
            Some(leaf).filter(|leaf| is_personal(leaf) && !is_range)
        });
        of_flags.with_terms(required.into_iter().flatten()).anywhere()
    }

    fn of_flags(filter: &FilterSpec) -> Self {
        let mention = |text: &str, is_word| Mention::new(Pattern::new(vec![text.into()]), is_word);
        let named = [&filter.actor_ids, &filter.resource_ids, &filter.ips, &filter.subjects];
        let named = named.into_iter().flatten().map(|it| it.trim()).filter(|it| !it.is_empty());
        let words = named.map(|word| mention(word, true));
        Self(words.chain(filter.text.iter().map(|text| mention(text, false))).collect())
    }

    fn with_terms<'a>(mut self, leaves: impl Iterator<Item = &'a Leaf>) -> Self {
        self.0.extend(leaves.filter(|leaf| is_personal(leaf)).map(Mention::of_term));
        self
    }

    /// The same words, each of which counts also inside another word.
    pub fn anywhere(&self) -> Self {
        Self(self.0.iter().map(|it| Mention { is_word: false, ..it.clone() }).collect())
    }

    /// The same words, each of which counts only as a whole word.
    pub fn as_whole_words(&self) -> Self {
        Self(self.0.iter().map(|it| Mention { is_word: true, ..it.clone() }).collect())
    }

    /// Whether the filter names nobody.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the text names the person.
    pub fn are_in(&self, text: &str) -> bool {
        let holds_text = |text: &str| {
            let text = fold_case(text);
            self.0.iter().any(|it| !it.is_word && it.folded.occurs_in(&text))
        };
        let has_texts = self.0.iter().any(|it| !it.is_word);
        (has_texts && (holds_text(text) || holds_text(&word::unescaped(text))))
            || self.0.iter().any(|it| it.is_word && it.folded.occurs_as_words_in(text))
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
            Some(members) => members.iter().any(|(name, value)| match value.as_str() {
                Some(query) if name == "query" => self.are_in_query(query),
                _ => !IMPERSONAL_MEMBERS.contains(&name.as_str()) && is_named(value),
            }),
            None => is_named(filter),
        }
    }

    /// Judges each term of a recorded query as the member of its flag is judged. Field names,
    /// operators and escapes are no part of a value.
    fn are_in_query(&self, query: &str) -> bool {
        let Ok(parsed) = Expression::parse(query) else { return self.are_in(query) };
        parsed.leaves().into_iter().any(|(leaf, _)| {
            let may_name = is_personal(leaf)
                || matches!(leaf.term, Term::Whole(TextField::Host | TextField::App, _))
                || leaf.name.starts_with("syslog.") && matches!(leaf.term, Term::Path(..));
            // A sender chooses the names below `metadata`, so one of them may be a person's.
            let is_member =
                |path: &str| self.are_in(path) || path.split('.').any(|it| self.are_in(it));
            (may_name && self.are_in(&leaf.value.pieces().join("*")))
                || leaf.name.strip_prefix("metadata.").is_some_and(is_member)
        })
    }

    /// Replaces each mention of the person with `[withheld]`. Reasons need this, since they can
    /// never be erased.
    pub fn redact(&self, text: &str) -> String {
        let mut patterns: Vec<_> = self.0.iter().map(Mention::to_regex).collect();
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

#[cfg(test)]
mod tests {
    use super::*;

    fn spec(query: &str) -> FilterSpec {
        FilterSpec { query: Some(query.into()), ..FilterSpec::default() }
    }

    #[test]
    fn a_recorded_query_names_a_person_only_in_a_value_that_can() {
        let cases = [
            ("actor:admin", "x OR -actor:(bob OR Admin)", "category:admin OR actor:admin2"),
            ("actor:app", "host:app", "app:sshd"),
            (r#"actor:"CORP\ana""#, r#"subject:"corp\\ana""#, "subject:corp"),
            ("subject:ana -actor:bob", "ana*", "actor:bob"),
            ("subject:*@example.com", "resource:bo@example.com", "bo@example.com.au"),
            ("metadata.mail:ana app:chat", "metadata.users.ana:*", "metadata.mail:bo app:chat"),
        ];
        for (erased, naming, other) in cases {
            let mentions = Mentions::of(&spec(erased));
            assert!(mentions.are_in_query(naming), "{erased} in {naming}");
            assert!(!mentions.are_in_query(other), "{erased} in {other}");
        }
    }

    #[test]
    fn a_querys_values_are_struck_out_of_a_reason() {
        let mentions = Mentions::of_everyone_in(&spec("actor:ana* -subject:bob app:chat"));
        assert_eq!(
            mentions.redact("Ana.Lopez not Bob in chat"),
            "[withheld] not [withheld] in chat"
        );
    }

    #[test]
    fn words_are_required_only_if_no_line_can_match_without_them() {
        for query in ["actor:ana OR app:su", "-actor:ana", "ana OR ip:10.0.0.0/8", "actor:*"] {
            assert!(Mentions::required_by(&spec(query)).is_empty(), "{query}");
        }
        let required = Mentions::required_by(&spec("app:su (actor:ana OR NOT -bo*by)"));
        assert!(required.are_in("ana") && required.are_in("Bobby") && !required.are_in("su"));
    }
}
