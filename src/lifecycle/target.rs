//! What an erasure is aimed at.

use super::mentions::Mentions;
use crate::{
    chain::line::{Body, Line},
    entry::{
        Entry, Kind, Micros, TextField,
        expression::{Expression, Leaf, Term},
        filter::{Filter, FilterSpec, KindChoice},
    },
    error::{Error, Result},
};

/// A query that names no one exactly may match at most this share of the senders' events.
const MAX_PERCENT_BY_QUERY: u64 = 90;

fn asks_for_a_value(leaf: &Leaf) -> bool {
    !matches!(leaf.term, Term::Kind(_)) && !leaf.value.is_only_stars()
}

fn names_one_person(leaf: &Leaf) -> bool {
    match &leaf.term {
        Term::Subject(value) | Term::Whole(TextField::Actor | TextField::Resource, value) => {
            value.literal().is_some()
        }
        _ => false,
    }
}

/// An erasure's filter, and the words by which it names the person.
pub struct Target {
    pub filter: Filter,
    pub mentions: Mentions,
}

impl Target {
    /// Checks that the filter chooses some events, and not all.
    pub fn of(spec: &FilterSpec, now: Micros) -> Result<Self> {
        let filter = spec.compile(now).map_err(Error::usage)?;
        let has_flags = *spec
            != (FilterSpec { kind: spec.kind, query: spec.query.clone(), ..FilterSpec::default() });
        if !has_flags && filter.query.is_none() {
            return Err(Error::usage(
                "without a filter this would erase every event; name the person, as with \
                 --subject NAME",
            ));
        }
        if filter.wants_only_controls() {
            return Err(Error::usage(
                "control entries are never erased; leave --kind out, and kind:control out of a \
                 query",
            ));
        }
        if !has_flags && filter.query.as_ref().is_some_and(|it| !it.requires(asks_for_a_value)) {
            return Err(Error::usage(
                "this query could erase nearly every event, since an event can match it by a \
                 NOT, a * or its kind alone; name the person on every side of an OR, as with \
                 subject:NAME",
            ));
        }
        // Control entries are tried too, to report those that name the person.
        let query = filter.query.as_ref().map(Expression::as_for_events);
        Ok(Self {
            filter: Filter { kind: KindChoice::All, query, ..filter },
            mentions: Mentions::of(spec),
        })
    }

    /// Refuses a query that names no one exactly and matches nearly all of the senders' events.
    pub fn check_share(&self, matching: u64, all: u64) -> Result<()> {
        let Some(query) = &self.filter.query else { return Ok(()) };
        let spec = &self.filter.spec;
        let names_someone = query.requires(names_one_person)
            || [&spec.subjects, &spec.actor_ids, &spec.resource_ids]
                .iter()
                .any(|it| !it.is_empty());
        if names_someone || matching * 100 <= all * MAX_PERCENT_BY_QUERY {
            return Ok(());
        }
        Err(Error::usage(format!(
            "this query would erase nearly every event, since it matches {}% of them; name the \
             person, as with subject:NAME",
            matching * 100 / all
        )))
    }

    /// Returns the filter with its subjects as mere texts, which finds the near matches.
    pub fn looser_filter(&self) -> Option<Filter> {
        let mut looser = self.filter.clone();
        let mut wanted = self.filter.query.iter().flat_map(Expression::wanted);
        let mut is_looser = wanted.any(|leaf| matches!(leaf.term, Term::Subject(_)));
        looser.query = self.filter.query.as_ref().map(Expression::with_subjects_as_texts);
        if !looser.subjects.is_empty() && looser.texts.is_empty() {
            looser.texts = std::mem::take(&mut looser.subjects);
            is_looser = true;
        }
        is_looser.then_some(looser)
    }

    /// Whether it asks for every mention of the person, and not only for some fields.
    pub fn seeks_every_mention(&self) -> bool {
        self.filter.searches_words()
    }

    /// Whether the filter matches this event.
    pub fn matches(&self, entry: &Entry<'_>) -> bool {
        entry.kind == Kind::Event && self.filter.matches(entry)
    }

    /// Whether the event must go: it matches, or it records a filter that names the person.
    pub fn selects(&self, entry: &Entry<'_>) -> bool {
        self.matches(entry)
            || (entry.kind == Kind::Event && self.mentions.are_in_recorded_filter(entry))
    }

    /// Whether a line of any file holds what must go. One that is no entry does if it names the
    /// person.
    pub fn selects_line(&self, bytes: &[u8]) -> bool {
        match Line::parse(bytes) {
            Some(Line::Entry(line)) if matches!(line.body, Body::Present(_)) => {
                match line.read_whole() {
                    Some(entry) => self.selects(&entry),
                    None => self.mentions.are_in_line(bytes),
                }
            }
            Some(_) => false,
            None => self.mentions.are_in_line(bytes),
        }
    }
}
