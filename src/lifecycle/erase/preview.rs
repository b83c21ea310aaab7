//! Counts whom and what an erasure would hit, so that an operator can tell Ana from Diana first.

use std::collections::{BTreeSet, HashMap};

use super::report::{Count, Counts, Preview};
use crate::{
    entry::{
        Entry,
        expression::{Expression, Leaf, Term},
        filter::{Filter, fold_case},
        values, word,
    },
    lifecycle::mentions::is_personal,
};

const MAX_DISTINCT_VALUES: usize = 1000;
const MAX_VALUE_BYTES: usize = 200;
/// A match is widened to its word by at most this many characters on each side.
const WORD_REACH: usize = 80;
const MAX_VALUES_OF_ONE_EVENT: usize = 20;

/// What the preview shows of one event.
pub(super) struct EventSummary {
    matched_values: BTreeSet<String>,
    actor: String,
    action: String,
}

fn shortened(value: &str) -> String {
    value[..value.floor_char_boundary(MAX_VALUE_BYTES)].into()
}

impl EventSummary {
    /// Summarises an event that the filter has chosen.
    pub fn of(entry: &Entry<'_>, filter: &Filter) -> Self {
        let fields = &entry.fields;
        let mut matched_values = BTreeSet::new();
        for (wanted, value) in [
            (&filter.spec.actor_ids, &fields.actor_id),
            (&filter.spec.resource_ids, &fields.resource_id),
            (&filter.spec.ips, &fields.ip_address),
        ] {
            if let Some(value) =
                value.as_ref().filter(|_| !wanted.is_empty() && filter.matches(entry))
            {
                matched_values.insert(shortened(value));
            }
        }
        if !filter.needles.is_empty() {
            values::any(entry.body, |value| {
                add_matched_words(value, filter, &mut matched_values);
                matched_values.len() >= MAX_VALUES_OF_ONE_EVENT
            });
        }
        for leaf in filter.query.iter().flat_map(Expression::wanted) {
            if is_personal(leaf) && leaf.term.matches(entry, entry.received_at) {
                add_values_of_term(leaf, entry, &mut matched_values);
            }
        }
        Self {
            matched_values,
            actor: shortened(fields.actor_id.as_deref().unwrap_or("(none)")),
            action: shortened(&fields.action),
        }
    }
}

fn add_matched_words(value: &str, filter: &Filter, words: &mut BTreeSet<String>) {
    for subject in &filter.subjects {
        if word::any_in(value, std::slice::from_ref(subject)) {
            words.insert(shortened(subject));
        }
    }
    let value = &*fold_case(value);
    for text in &filter.texts {
        add_words_around(value, text, words);
    }
}

/// Adds each word of `value` in which `text` lies. Both must have been through `fold_case`.
fn add_words_around(value: &str, text: &str, words: &mut BTreeSet<String>) {
    for (at, _) in value.match_indices(text).take(MAX_VALUES_OF_ONE_EVENT) {
        words.insert(shortened(&value[word::around(value, at..at + text.len(), WORD_REACH)]));
    }
}

/// Adds the values by which the entry meets a term of the query.
fn add_values_of_term(leaf: &Leaf, entry: &Entry<'_>, words: &mut BTreeSet<String>) {
    let Some(pattern) = leaf.term.searched_words() else {
        return leaf.term.visit_compared(entry, |value| {
            let is_other = matches!(&leaf.term, Term::Path(_, pattern) if !pattern.matches(value));
            if !is_other && words.len() < MAX_VALUES_OF_ONE_EVENT {
                words.insert(shortened(value));
            }
        });
    };
    if let (Term::Subject(_), Some(subject)) = (&leaf.term, pattern.literal()) {
        words.insert(shortened(subject));
        return;
    }
    let Some(piece) = pattern.longest_piece() else { return };
    values::any(entry.body, |value| {
        let value = fold_case(value);
        if pattern.occurs_in(&value) {
            add_words_around(&value, piece, words);
        }
        words.len() >= MAX_VALUES_OF_ONE_EVENT
    });
}

/// The counts so far. Their memory is bounded.
#[derive(Default)]
pub(super) struct PreviewBuilder {
    matched_values: Counter,
    actors: Counter,
    actions: Counter,
}

impl PreviewBuilder {
    /// Counts one event.
    pub fn add(&mut self, event: EventSummary) {
        for value in event.matched_values {
            self.matched_values.add(value);
        }
        self.actors.add(event.actor);
        self.actions.add(event.action);
    }

    /// Sorts the counts.
    pub fn finish(self) -> Preview {
        Preview {
            matched_values: self.matched_values.finish(),
            actors: self.actors.finish(),
            actions: self.actions.finish(),
        }
    }
}

#[derive(Default)]
struct Counter {
    counts: HashMap<String, u64>,
    others: u64,
}

impl Counter {
    fn add(&mut self, value: String) {
        if self.counts.len() < MAX_DISTINCT_VALUES || self.counts.contains_key(&value) {
            *self.counts.entry(value).or_default() += 1;
        } else {
            self.others += 1;
        }
    }

    fn finish(self) -> Counts {
        let mut values: Vec<_> =
            self.counts.into_iter().map(|(value, count)| Count { value, count }).collect();
        values.sort_by(|a, b| b.count.cmp(&a.count).then_with(|| a.value.cmp(&b.value)));
        Counts { values, others: self.others }
    }
}
