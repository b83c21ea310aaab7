//! The shape of a name that rotation has given to a file, by which its other files are found.

use std::sync::LazyLock;

use regex::Regex;

use super::names;

/// What differs between the names of one log's files: numbers, ids, weekdays and months.
static VARIABLE: LazyLock<Regex> = LazyLock::new(|| {
    let days = "Mon|Tue|Wed|Thu|Fri|Sat|Sun";
    let months = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec";
    Regex::new(&format!("[0-9a-f]{{16,}}|[0-9]+|{days}|{months}")).expect("a fixed pattern")
});
/// Stands for a variable part, since no name can have it.
const PLACEHOLDER: &str = "/";
/// A number of so many digits is a whole date or time.
const DATE_DIGITS: usize = 6;

/// A set of names that differ only in their variable parts, and in a compressor's ending.
#[derive(PartialEq)]
pub struct Shape {
    start: String,
    /// With a placeholder for each variable part.
    middle: String,
    end: String,
}

impl Shape {
    /// Returns the shape of `name`, if it has a variable part. A number that it shares with
    /// `live_name` names the log and is not variable, as the 1 in `web1.log` and `web1-7.log`.
    pub fn of(name: &str, live_name: &str) -> Option<Self> {
        let name = names::without_compression(name).unwrap_or(name);
        let own = parts(name);
        let live = parts(live_name);
        let mut from = own.iter().zip(&live).take_while(|(a, b)| a == b).count();
        let differs_in_date = own.get(from).is_some_and(|part| part.len() >= DATE_DIGITS);
        if outline(name) == outline(live_name) && !differs_in_date {
            // Both are dated, as a link's targets are, and may share a day or a month by chance.
            let word_end = own[..from].iter().rposition(|part| is_letter(part));
            from = word_end.map_or(0, |at| from.min(at + 2));
        }
        let pairs = own[from..].iter().rev().zip(live.iter().rev());
        let shared_from = own.len() - pairs.take_while(|(a, b)| a == b).count();
        let word = own[shared_from..].windows(2).position(|it| it.iter().all(|it| is_letter(it)));
        let to = word.map_or(own.len(), |at| shared_from + at);
        let middle = outline(&own[from..to].concat());
        let shape = Self { start: own[..from].concat(), middle, end: own[to..].concat() };
        shape.middle.contains(PLACEHOLDER).then_some(shape)
    }

    /// Whether `name` has this shape.
    pub fn matches(&self, name: &str) -> bool {
        let name = names::without_compression(name).unwrap_or(name);
        let middle = name.strip_prefix(&self.start).and_then(|it| it.strip_suffix(&self.end));
        middle.is_some_and(|middle| outline(middle) == self.middle)
    }
}

fn outline(name: &str) -> String {
    VARIABLE.replace_all(name, PLACEHOLDER).into_owned()
}

/// Cuts a name into its variable parts and its other characters.
fn parts(name: &str) -> Vec<&str> {
    let mut variables = VARIABLE.find_iter(name);
    let mut parts = Vec::new();
    for fixed in VARIABLE.split(name) {
        parts.extend(fixed.split_inclusive(|_: char| true));
        parts.extend(variables.next().map(|variable| variable.as_str()));
    }
    parts
}

fn is_letter(part: &str) -> bool {
    part.parse::<char>().is_ok_and(char::is_alphabetic)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shape_takes_in_the_files_of_its_log_and_not_those_of_its_neighbour() {
        for (live, rotated, own, other) in [
            ("app.log", "app-1.log", "app-12.log.gz", "app-error.log"),
            ("app.log", "app.log.3.packed", "app.log.1.packed", "app.log.packed"),
            ("web1.log", "web1_1.log", "web1_2.log", "web2_1.log"),
            ("web-1.log", "web-1-1.log", "web-1-2.log", "web-2-1.log"),
            ("web1.log", "7-web1.log", "8-web1.log", "8-web2.log"),
            ("w-1-20260103", "w-1-20260101", "w-1-20260102", "w-2-20260102"),
            ("w1-2026-02-01.log", "w1-2026-01-01.log", "w1-2026-01-15.log", "w2-2026-01-15.log"),
            ("ä-01-02-2026", "ä-01-01-2026", "ä-15-01-2026", "ö-15-01-2026"),
            ("pg-Wed.log", "pg-Mon.log", "pg-Tue.log", "pg-old.log"),
            ("current", "@4000000065a1b2c3.s", "@4000000065ffe001.s", "lock"),
        ] {
            let shape = Shape::of(rotated, live).unwrap();
            assert!(shape.matches(rotated) && shape.matches(own), "{own}");
            assert!(!shape.matches(other), "{other}");
        }
        assert!(Shape::of("web1.log.bak", "web1.log").is_none());
    }
}
