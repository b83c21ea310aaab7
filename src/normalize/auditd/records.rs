//! The parsed records of one audit event, and how a value is looked up in them.

use std::borrow::Cow;

use crate::{
    entry::Micros,
    normalize::source::UNSET_LOGIN_UID,
    syslog::{
        Dialect, Message,
        auditd::{Arguments, Field, Origin, Record, fields},
    },
};

/// One record with its fields.
pub struct Parsed<'a> {
    pub kind: &'a str,
    pub fields: Vec<Field<'a>>,
}

/// The records of an event in the order in which they came. There is at least one.
pub struct Records<'a> {
    pub all: Vec<Parsed<'a>>,
    pub arguments: Arguments,
}

/// Reads one line of a joined record, which has a syslog header of its own if it was relayed.
pub fn record_in_line<'a>(line: &'a str, dialect: &Dialect) -> Option<Record<'a>> {
    let mut message = Message::default();
    message.read(line, dialect, Micros::default());
    Record::of(&message)
}

impl<'a> Records<'a> {
    /// Parses `first`, whose body runs on to the end of the text, and the later lines of its event.
    pub fn read(first: Record<'a>, dialect: &Dialect) -> Self {
        let mut lines = first.body.split('\n');
        let first = Record { body: lines.next().unwrap_or_default(), ..first };
        let later = lines
            .filter_map(|line| record_in_line(line, dialect))
            .filter(|record| (record.node, record.stamp) == (first.node, first.stamp));
        let all: Vec<_> = std::iter::once(first)
            .chain(later)
            .map(|record| Parsed { kind: record.kind, fields: fields::read(record.body) })
            .collect();
        let mut arguments = Arguments::default();
        for field in all.iter().filter(|it| it.kind == "EXECVE").flat_map(|it| &it.fields) {
            arguments.add(field);
        }
        Self { all, arguments }
    }

    /// Returns the records of one type.
    pub fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Parsed<'a>> {
        self.all.iter().filter(move |record| record.kind == kind)
    }

    /// Returns a value of the first record of one type.
    pub fn value(&self, kind: &str, name: &str) -> Option<Cow<'a, str>> {
        self.of_kind(kind).next()?.value(name)
    }
}

impl<'a> Parsed<'a> {
    /// Returns the decoded value of a field, unless it says that there is none, as `?` does.
    /// What the program reported comes before what the kernel added.
    pub fn value(&self, name: &str) -> Option<Cow<'a, str>> {
        self.value_from(Origin::Program, name).or_else(|| self.value_from(Origin::Kernel, name))
    }

    /// Does the same for the fields of one origin.
    pub fn value_from(&self, origin: Origin, name: &str) -> Option<Cow<'a, str>> {
        let field = self.fields.iter().find(|it| it.origin == origin && it.name == name)?;
        let is_absent = matches!(field.written, "" | "?" | "(null)" | "(none)");
        (!is_absent).then(|| field.text(self.kind))
    }

    /// Returns a user, group or session id, unless it is unset.
    pub fn id(&self, origin: Origin, name: &str) -> Option<Cow<'a, str>> {
        self.value_from(origin, name)
            .filter(|id| !matches!(&**id, UNSET_LOGIN_UID | "-1" | "unset"))
    }

    /// Returns the name that auditd found for the id in a field, or else the id.
    pub fn account(&self, origin: Origin, name: &str) -> Option<Cow<'a, str>> {
        let id = self.id(origin, name)?;
        let found = self.value_from(Origin::Enriched, &name.to_ascii_uppercase());
        Some(found.filter(|found| !found.starts_with("unknown(")).unwrap_or(id))
    }

    /// Whether the record's free text has this word.
    pub fn has_word(&self, word: &str) -> bool {
        self.fields.iter().any(|field| field.name.is_empty() && field.written == word)
    }
}
