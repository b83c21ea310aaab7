//! Text in which `*` stands for any text. Each piece is taken where it first fits, so a match never
//! backtracks.

use crate::entry::{filter::fold_case, word};

/// The literal pieces between the stars. There is one more piece than there are stars.
#[derive(Clone, Debug)]
pub struct Pattern(Vec<String>);

impl Pattern {
    /// Makes the pattern that has a star between each two of `pieces`.
    pub fn new(pieces: Vec<String>) -> Self {
        Self(pieces)
    }

    /// The text, if the pattern has no star.
    pub fn literal(&self) -> Option<&str> {
        match self.0.as_slice() {
            [only] => Some(only),
            _ => None,
        }
    }

    /// Returns the texts between the stars, some of which may be empty.
    pub fn pieces(&self) -> &[String] {
        &self.0
    }

    /// Returns the longest text between the stars, unless they are all empty.
    pub fn longest_piece(&self) -> Option<&str> {
        self.0.iter().map(String::as_str).filter(|it| !it.is_empty()).max_by_key(|it| it.len())
    }

    /// Whether it consists of stars alone.
    pub fn is_only_stars(&self) -> bool {
        self.0.len() > 1 && self.0.iter().all(String::is_empty)
    }

    /// The same pattern for text that has been through `fold_case`.
    pub fn folded(&self) -> Self {
        Self(self.0.iter().map(|piece| fold_case(piece).into_owned()).collect())
    }

    /// Whether it matches all of `text`.
    pub fn matches(&self, text: &str) -> bool {
        let [first, middle @ .., last] = self.0.as_slice() else {
            return self.literal() == Some(text);
        };
        let between =
            text.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str()));
        between.is_some_and(|between| after_all(middle, between).is_some())
    }

    /// Whether it matches some stretch of `text`.
    pub fn occurs_in(&self, text: &str) -> bool {
        after_all(&self.0, text).is_some()
    }

    /// Whether it matches a stretch of `value`, as its sender meant it, that neither begins nor
    /// ends inside a word. The pattern must be `folded`.
    pub fn occurs_as_words_in(&self, value: &str) -> bool {
        let [first, middle @ .., last] = self.0.as_slice() else {
            return word::any_in(value, &self.0);
        };
        let meant = word::unescaped(value);
        let text = &*fold_case(&meant);
        let begins_word = word::occurrences(text, first).find(|it| it.word.start == it.found.start);
        let Some(rest) = begins_word.and_then(|it| after_all(middle, &text[it.found.end..])) else {
            return false;
        };
        word::occurrences(rest, last).any(|it| it.word.end == it.found.end)
    }
}

/// Finds the pieces in `text`, one after another, and returns what follows the last.
fn after_all<'a>(pieces: &[String], text: &'a str) -> Option<&'a str> {
    pieces.iter().try_fold(text, |rest, piece| Some(rest.split_once(piece.as_str())?.1))
}
