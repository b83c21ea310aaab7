//! The kinds of value that rules and masks are written with.

use regex::Regex;
use serde::Deserialize;

/// A mistake in a rule or a mask.
#[derive(Debug)]
pub struct RuleError {
    /// The key whose value is wrong.
    pub key: &'static str,
    /// What is wrong, and how to correct it.
    pub message: String,
}

impl RuleError {
    /// Reports that the value of `key` is wrong.
    pub(super) fn new(key: &'static str, message: impl Into<String>) -> Self {
        Self { key, message: message.into() }
    }
}

/// One name, or a list of names of which any will do.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(from = "OneOrMany")]
pub struct Names(pub Vec<String>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "write a name in quotes, or a list of such names in [brackets]")]
enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

impl From<OneOrMany> for Names {
    fn from(written: OneOrMany) -> Self {
        match written {
            OneOrMany::One(name) => Self(vec![name]),
            OneOrMany::Many(names) => Self(names),
        }
    }
}

impl Names {
    /// Whether `value` matches any of the names. Letter case is ignored, and `*` stands for any
    /// text.
    #[inline]
    pub fn admit(&self, value: &str) -> bool {
        self.0.iter().any(|name| glob_matches(name.as_bytes(), value.as_bytes()))
    }
}

/// Matches a pattern with `*` wildcards. Going back only to the last star is enough, and keeps the
/// work within the product of the two lengths.
fn glob_matches(pattern: &[u8], value: &[u8]) -> bool {
    let mut in_pattern = 0;
    let mut in_value = 0;
    // The position after the last star, and the position in the value up to which that star
    // matches.
    let mut after_star = None;
    let mut star_end = 0;
    while let Some(byte) = value.get(in_value) {
        match pattern.get(in_pattern) {
            Some(b'*') => {
                in_pattern += 1;
                after_star = Some(in_pattern);
                star_end = in_value;
            }
            Some(wanted) if wanted.eq_ignore_ascii_case(byte) => {
                in_pattern += 1;
                in_value += 1;
            }
            _ => {
                let Some(resume) = after_star else { return false };
                star_end += 1;
                in_pattern = resume;
                in_value = star_end;
            }
        }
    }
    pattern[in_pattern..].iter().all(|byte| *byte == b'*')
}

/// A field's value in a rule: text that may quote `${name}`, or a bare boolean or number.
#[derive(Clone, Deserialize)]
#[serde(from = "Scalar")]
pub struct Template(pub String);

#[derive(Deserialize)]
#[serde(untagged, expecting = "write text in quotes, or true or false")]
enum Scalar {
    Text(String),
    Flag(bool),
    Number(i64),
}

impl From<Scalar> for Template {
    fn from(written: Scalar) -> Self {
        Self(match written {
            Scalar::Text(text) => text,
            Scalar::Flag(flag) => flag.to_string(),
            Scalar::Number(number) => number.to_string(),
        })
    }
}

/// Compiles a regular expression. The error does not quote the pattern, which may be a secret.
pub fn compile(pattern: &str) -> Result<Regex, RuleError> {
    Regex::new(pattern).map_err(|error| {
        // The last line names the cause; the others draw the pattern, which in a mask may be a
        // secret.
        let report = error.to_string();
        let cause = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
        RuleError::new(
            "pattern",
            format!(
                "this is no regular expression: {cause}; correct it, and put it in 'single quotes'"
            ),
        )
    })
}
