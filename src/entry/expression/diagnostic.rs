//! A mistake or a warning, and its place in the query.

use std::fmt;

/// A place is shown with at most this many of the characters that follow it.
const EXCERPT_CHARACTERS: usize = 24;

/// What is wrong at one place of a query. It is displayed on one line.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    /// The number of the character, counted from 1.
    pub position: usize,
    /// The query from that place on. It is empty at the end of the query.
    excerpt: String,
    /// What was expected, or how to correct it.
    pub message: String,
}

impl Diagnostic {
    /// Points at the byte `offset` of `query`, which must be the start of a character or the end.
    pub(super) fn new(query: &str, offset: usize, message: impl Into<String>) -> Self {
        let (before, rest) = query.split_at(offset);
        let mut characters = rest.chars().map(|it| if it.is_whitespace() { ' ' } else { it });
        let mut excerpt: String = characters.by_ref().take(EXCERPT_CHARACTERS).collect();
        if characters.next().is_some() {
            excerpt.push_str("...");
        }
        Self { position: before.chars().count() + 1, excerpt, message: message.into() }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { position, excerpt, message } = self;
        if excerpt.is_empty() {
            return write!(formatter, "at the end of the query: {message}");
        }
        write!(formatter, "at character {position} of the query, `{excerpt}`: {message}")
    }
}
