//! What an erasure is aimed at.

use super::mentions::Mentions;
use crate::{
    chain::line::{Body, Line},
    entry::{
        Entry, Kind, Micros,
        filter::{Filter, FilterSpec, KindChoice},
    },
    error::{Error, Result},
};

/// An erasure's filter, and the words by which it names the person.
pub struct Target {
    pub filter: Filter,
    pub mentions: Mentions,
}

impl Target {
    /// Checks that the filter chooses some events, and not all.
    pub fn of(spec: &FilterSpec, now: Micros) -> Result<Self> {
        if *spec == (FilterSpec { kind: spec.kind, ..FilterSpec::default() }) {
            return Err(Error::usage(
                "without a filter this would erase every event; name the person, as with \
                 --subject NAME",
            ));
        }
        if spec.kind == Some(KindChoice::Control) {
            return Err(Error::usage("control entries are never erased; leave --kind out"));
        }
        let filter = spec.compile(now).map_err(Error::usage)?;
        Ok(Self {
            filter: Filter { kind: KindChoice::All, ..filter },
            mentions: Mentions::of(spec),
        })
    }

    /// Whether it asks for every mention of the person, and not only for some fields.
    pub fn seeks_every_mention(&self) -> bool {
        !self.filter.needles.is_empty()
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
