//! Finds the stored value that a filter without matches most likely meant.

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

use serde::Serialize;

use super::{
    Order, Reader,
    read::{RowAddress, SegmentScan},
    walk::{Aggregator, Bounds},
};
use crate::{
    entry::{
        Entry, TextField,
        expression::{Leaf, Pattern, Term},
        filter::{Filter, fold_case},
    },
    index::{self, Facet, Part, Selection},
    runtime::locked,
};

/// The search goes from the newest entries to the oldest, and gives what it has after this long.
const TIME_LIMIT: Duration = Duration::from_secs(if cfg!(test) { 600 } else { 1 });
/// Only so many of a filter's values are looked at.
const MAX_VALUES: usize = 16;
/// A longer value is neither corrected nor suggested.
const MAX_VALUE_BYTES: usize = 256;
/// The lowest Jaro-Winkler similarity at which a value counts as near.
const MIN_SIMILARITY: f64 = 0.85;

/// The fields whose flags take any text, and so can be mistyped without an error.
const FLAG_FIELDS: [TextField; 9] = [
    TextField::Action,
    TextField::Category,
    TextField::Actor,
    TextField::ActorType,
    TextField::Resource,
    TextField::ResourceType,
    TextField::Host,
    TextField::App,
    TextField::Listener,
];

/// A value that the log holds, in the place of one that was not found.
#[derive(Debug, PartialEq, Serialize)]
pub struct Suggestion {
    /// The field's name in a query, which is also that of its flag.
    pub field: String,
    pub given: String,
    pub value: String,
    /// The corrected query, if the value stood in the query and not in a flag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<String>,
}

/// One value of the filter, and the nearest to it that has been seen.
struct Wanted<'a> {
    field: &'a str,
    given: &'a str,
    folded: String,
    term: Term,
    /// Its place in the query. A flag's value has none.
    leaf: Option<&'a Leaf>,
    /// The similarity and the value. The given value itself beats every other.
    nearest: Mutex<Option<(f64, String)>>,
}

impl<'a> Wanted<'a> {
    fn new(field: &'a str, given: &'a str, term: Term, leaf: Option<&'a Leaf>) -> Self {
        let folded = fold_case(given).into();
        Self { field, given, folded, term, leaf, nearest: Mutex::default() }
    }

    fn consider(&self, value: &str) {
        if value.len() > MAX_VALUE_BYTES {
            return;
        }
        let similarity = if value == self.given {
            f64::INFINITY
        } else {
            strsim::jaro_winkler(&self.folded, &fold_case(value))
        };
        if similarity < MIN_SIMILARITY {
            return;
        }
        let mut nearest = locked(&self.nearest);
        // A tie goes to the first in the alphabet, so the order of reading does not matter.
        let is_nearer = nearest.as_ref().is_none_or(|(known_similarity, known)| {
            (similarity, known.as_str()) > (*known_similarity, value)
        });
        if is_nearer {
            *nearest = Some((similarity, value.into()));
        }
    }

    fn is_found(&self) -> bool {
        locked(&self.nearest).as_ref().is_some_and(|(_, value)| value == self.given)
    }

    fn into_suggestion(self, filter: &Filter) -> Option<Suggestion> {
        let (_, value) = locked(&self.nearest).take().filter(|(_, it)| it != self.given)?;
        // The filter's own query has its ages replaced, and the user should see theirs again.
        let query = self.leaf.zip(filter.spec.parse_query().ok().flatten());
        let query = query.map(|(leaf, query)| query.text_with_value(leaf, &value));
        Some(Suggestion { field: self.field.into(), given: self.given.into(), value, query })
    }
}

/// Shows the log's values to each wanted one. All forks share the results, so none is lost when the
/// time is up.
#[derive(Clone, Copy)]
struct ValueSearch<'a>(&'a [Wanted<'a>]);

impl ValueSearch<'_> {
    fn unfound(&self) -> impl Iterator<Item = &Wanted<'_>> {
        self.0.iter().filter(|wanted| !wanted.is_found())
    }
}

impl Aggregator for ValueSearch<'_> {
    fn fork(&self) -> Self {
        *self
    }

    fn merge(&mut self, _other: Self) {}

    fn wants(&self, _bounds: &Bounds) -> bool {
        self.unfound().next().is_some()
    }

    fn add_entry(&mut self, _address: RowAddress, entry: &Entry<'_>) {
        for wanted in self.unfound() {
            wanted.term.visit_compared(entry, |value| wanted.consider(value));
        }
    }

    fn add_rows(&mut self, _: &SegmentScan<'_>, part: &Part, _: &Selection) -> Option<()> {
        for wanted in self.unfound() {
            // `None` has the lines read, which a field that the index lacks needs too.
            let Term::Whole(field, _) = wanted.term else { return None };
            let dictionary = part.dictionary(Facet::holding(field)?)?;
            for value in dictionary.keys().filter_map(|key| index::text_in(key, field)) {
                wanted.consider(value);
            }
        }
        Some(())
    }
}

impl Reader {
    /// Suggests a near value for each of the filter's values that was not found in the logs. It is
    /// only advice, so it never fails, and damage that it meets is not reported.
    pub fn suggest(&mut self, filter: &Filter) -> Vec<Suggestion> {
        let query = filter.spec.parse_query().ok().flatten();
        let mut wanted = Vec::new();
        for field in FLAG_FIELDS {
            for given in filter.spec.values_of(field) {
                let term = Term::Whole(field, Pattern::new(vec![given.clone()]));
                wanted.push(Wanted::new(field.name(), given, term, None));
            }
        }
        for leaf in query.iter().flat_map(|query| query.wanted()) {
            let is_compared = match leaf.term {
                Term::Whole(field, _) => FLAG_FIELDS.contains(&field),
                Term::Path(..) => true,
                _ => false,
            };
            if let Some(given) = leaf.value.literal().filter(|_| is_compared) {
                wanted.push(Wanted::new(&leaf.name, given, leaf.term.clone(), Some(leaf)));
            }
        }
        wanted.retain(|it| it.given.len() <= MAX_VALUE_BYTES);
        wanted.truncate(MAX_VALUES);
        if wanted.is_empty() {
            return Vec::new();
        }

        let known_damage = locked(&self.damage).clone();
        let deadline = self.limits.deadline;
        let time_up = Instant::now() + TIME_LIMIT;
        self.limits.deadline = Some(deadline.map_or(time_up, |it| it.min(time_up)));
        let all = Filter { kind: filter.kind, blocks: filter.blocks.clone(), ..Filter::default() };
        let _ = self.aggregate(&all, Order::Desc, &mut ValueSearch(&wanted));
        self.limits.deadline = deadline;
        *locked(&self.damage) = known_damage;
        wanted.into_iter().filter_map(|it| it.into_suggestion(filter)).collect()
    }
}
