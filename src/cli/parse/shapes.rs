//! Reduces messages to their shapes, and counts the commonest shapes in bounded memory.

use std::{cmp::Reverse, collections::HashMap};

use crate::entry::json::Scanner;

/// The most shapes that are counted at a time.
const MAX_SHAPES: usize = 4096;
/// Later words are mostly details, which would split one kind of message into many shapes.
const MAX_WORDS: usize = 12;
const MAX_SHAPE_CHARS: usize = 160;
const MAX_APP_CHARS: usize = 48;
const MAX_EXAMPLE_CHARS: usize = 1000;

/// What the messages of one kind from one program have in common.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Shape {
    pub app: Option<String>,
    pub text: String,
}

impl Shape {
    /// Returns the shape of a message. In text, `*` stands for each quoted string, each value after
    /// `=` and each word with a digit. Of a JSON object only the names remain.
    pub fn of(app: Option<&str>, message: &str) -> Self {
        let text = names_in_json(message).unwrap_or_else(|| words_without_values(message));
        Self { app: app.map(|app| cut(app, MAX_APP_CHARS)), text: cut(&text, MAX_SHAPE_CHARS) }
    }
}

fn cut(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

fn names_in_json(message: &str) -> Option<String> {
    let mut names = Vec::new();
    Scanner::new(message).object(|name, value| {
        if names.len() < MAX_WORDS {
            names.push(name);
        }
        value.skip().map(drop)
    })?;
    Some(format!("{{{}}}", names.join(", ")))
}

fn words_without_values(message: &str) -> String {
    let mut words: Vec<String> = Vec::new();
    let mut rest = message.trim_start();
    while !rest.is_empty() && words.len() < MAX_WORDS {
        let (word, after) = rest.split_at(word_length(rest));
        rest = after.trim_start();
        let word = without_value(word);
        // A date and a time are one value.
        if word != "*" || words.last() != Some(&word) {
            words.push(word);
        }
    }
    if !rest.is_empty() {
        words.push("...".into());
    }
    words.join(" ")
}

/// A word ends at white space, unless that is within quotes that open the word or its value.
fn word_length(text: &str) -> usize {
    let plain = |from: usize| text[from..].find(char::is_whitespace).map(|at| from + at);
    let end = plain(0).unwrap_or(text.len());
    let value = if text.starts_with(['"', '\'']) { None } else { text[..end].find('=') };
    let value = value.map_or(0, |at| at + 1);
    let quote = text[value..].chars().next().filter(|first| matches!(first, '"' | '\''));
    match quote.and_then(|quote| text[value + 1..].find(quote)) {
        Some(length) => plain(value + length + 2).unwrap_or(text.len()),
        None => end,
    }
}

fn without_value(word: &str) -> String {
    let is_value = |text: &str| {
        text.starts_with(['"', '\'', '/'])
            || text.contains(|c: char| c.is_ascii_digit() || c == '@')
    };
    // The mnemonic of a network device, such as `%SYS-5-RELOAD:`, is the kind of its message.
    let is_mnemonic = word.starts_with('%') && word.ends_with(':');
    match word.split_once('=') {
        Some((name, _)) if !is_value(name) => format!("{name}=*"),
        _ if is_value(word) && !is_mnemonic => "*".into(),
        _ => word.into(),
    }
}

/// How often a shape was seen.
pub struct Tally {
    /// The records since the shape was last added.
    pub count: u64,
    /// The first of them.
    pub example: String,
    /// The most records that the shape can have had before.
    max_missed: u64,
}

/// Counts shapes. When it is full it forgets the rarer half, so a count can be too low by at most
/// one in 2,048 of all the records. This is the Space-Saving algorithm, with evictions in batches.
#[derive(Default)]
pub struct ShapeCounter {
    tallies: HashMap<Shape, Tally>,
    /// The most records that a forgotten shape can have had.
    max_forgotten: u64,
}

impl ShapeCounter {
    /// Counts one record. `example` is called only for a shape that is not being counted yet.
    pub fn add(&mut self, shape: Shape, example: impl FnOnce() -> String) {
        if let Some(tally) = self.tallies.get_mut(&shape) {
            tally.count += 1;
            return;
        }
        if self.tallies.len() == MAX_SHAPES {
            self.forget_rarer_half();
        }
        let example = cut(&example(), MAX_EXAMPLE_CHARS);
        self.tallies.insert(shape, Tally { count: 1, example, max_missed: self.max_forgotten });
    }

    fn forget_rarer_half(&mut self) {
        let upper_bound = |tally: &Tally| tally.count + tally.max_missed;
        let mut bounds: Vec<_> = self.tallies.values().map(upper_bound).collect();
        let median = *bounds.select_nth_unstable(MAX_SHAPES / 2).1;
        self.tallies.retain(|_, tally| upper_bound(tally) > median);
        self.max_forgotten = median;
    }

    /// Whether no shape has been forgotten, so that every count is exact.
    pub fn is_exact(&self) -> bool {
        self.max_forgotten == 0
    }

    /// Returns up to `limit` shapes, the commonest first.
    pub fn commonest(&self, limit: usize) -> Vec<(&Shape, &Tally)> {
        let mut all: Vec<_> = self.tallies.iter().collect();
        all.sort_by_key(|(shape, tally)| (Reverse(tally.count), *shape));
        all.truncate(limit);
        all
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_shape_keeps_the_fixed_words_of_a_message() {
        for (message, shape) in [
            ("job 17 done at 2026-03-14 09:00:00 in /srv/a", "job * done at * in *"),
            (r#"user="ana lee" n=3 said 'a=b c' to ana@example.com"#, "user=* n=* said * to *"),
            ("can't open 'file", "can't open *"),
            ("%LINK-3-UPDOWN: Interface Gi0/1, down", "%LINK-3-UPDOWN: Interface * down"),
            (r#"{"level":"info","user":{"id":7}}"#, "{level, user}"),
            ("a b c d e f g h i j k l m n", "a b c d e f g h i j k l ..."),
        ] {
            assert_eq!(Shape::of(None, message).text, shape);
        }
    }

    #[test]
    fn any_message_has_a_short_shape() {
        let messages = r#"(["'= {}:1é\u{a0}]|é{90}){0,12}"#;
        proptest!(crate::testing::seeded(512), |(message in messages)| {
            prop_assert!(Shape::of(None, &message).text.chars().count() <= MAX_SHAPE_CHARS + 3);
        });
    }

    #[test]
    fn a_common_shape_is_found_among_more_rare_ones_than_are_kept_even_if_it_comes_late() {
        let mut counter = ShapeCounter::default();
        let mut add = |text: String| counter.add(Shape { app: None, text }, String::new);
        for number in 0..5 * MAX_SHAPES {
            add(number.to_string());
            if number >= 2 * MAX_SHAPES && number % 512 == 0 {
                add("late".into());
            }
        }
        assert!(counter.tallies.len() <= MAX_SHAPES && !counter.is_exact());
        let (shape, tally) = counter.commonest(1)[0];
        assert_eq!((shape.text.as_str(), tally.count), ("late", 24));
    }
}
