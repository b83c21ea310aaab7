//! Reads the values of a field that is named as in a query.

use super::{names, path};
use crate::entry::{Entry, json};

/// A dotted path that an entry can have.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldPath(String);

impl FieldPath {
    /// Checks the name. The error suggests the field that was most likely meant.
    pub fn parse(name: &str) -> Result<Self, String> {
        if names::field(name).is_some() {
            return Ok(Self(name.into()));
        }
        let advice = match names::suggest(name) {
            Some(guess) => format!("did you mean `{guess}`?"),
            None => {
                "give the name of a filter flag, such as ip, or a path such as metadata.NAME".into()
            }
        };
        Err(format!("`{name}` is no field; {advice}"))
    }

    /// Gives `each` every text that a query compares for this path, until it returns false.
    pub fn visit(&self, entry: &Entry<'_>, mut each: impl FnMut(&str) -> bool) {
        path::any_at(entry.body, &self.0, |written| json::any_value(written, |value| !each(value)));
    }
}
