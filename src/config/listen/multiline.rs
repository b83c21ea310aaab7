//! `multiline`: the pattern for lines that continue the record before.

use std::{hash::Hash, sync::Arc};

use regex::Regex;
use serde::Deserialize;

use super::Listen;
use crate::{
    normalize::compile_pattern,
    syslog::{Dialect, Joiner},
};

/// That pattern, compiled.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Multiline(Arc<Regex>);

impl TryFrom<String> for Multiline {
    type Error = String;

    fn try_from(pattern: String) -> Result<Self, String> {
        if pattern.is_empty() {
            let cure = r"write one for the lines that continue a record, such as '^\s'";
            return Err(format!("an empty pattern would join all lines; {cure}"));
        }
        let regex = compile_pattern(&pattern).map_err(|error| error.message)?;
        Ok(Self(Arc::new(regex)))
    }
}

impl Multiline {
    /// Returns the compiled pattern, which all the joiners of a listener share.
    pub fn regex(&self) -> Arc<Regex> {
        self.0.clone()
    }
}

impl PartialEq for Multiline {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Listen {
    /// Creates a joiner with this listener's `multiline` and `max_size`. Every listener needs one,
    /// also without `multiline`, since any may be sent audit records.
    pub fn joiner<Sender: Clone + Eq + Hash, Mark>(
        &self,
        dialect: &Dialect,
    ) -> Joiner<Sender, Mark> {
        Joiner::new(self.multiline.as_ref().map(Multiline::regex), dialect.clone(), self.max_size())
    }
}
