//! `[[source]]`: a sender that is expected to be heard regularly.

use std::{collections::BTreeSet, path::Path};

use serde::Deserialize;

use super::{
    listen::Listen,
    section::{Section, TableId, ValidationError, invalid},
    values::Period,
};
use crate::health::{Expectation, SourceId};

/// The longest host name that syslog allows.
const MAX_NAME_BYTES: usize = 255;

/// A `[[source]]` table.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectedSource {
    host: Option<String>,
    app: Option<String>,
    expect_every: Period,
}

impl ExpectedSource {
    fn expectation(&self) -> Expectation {
        let source = SourceId { listener: None, host: self.host.clone(), app: self.app.clone() };
        Expectation { source, every: self.expect_every.0 }
    }
}

impl Section for ExpectedSource {
    fn validate(&mut self, _base: &Path) -> Result<(), ValidationError> {
        if self.host.is_none() && self.app.is_none() {
            return Err(invalid("host", "this source names no sender; add host, app or both"));
        }
        for (key, name) in [("host", &self.host), ("app", &self.app)] {
            if let Some(name) = name {
                check_sender_name(key, name)?;
            }
        }
        Ok(())
    }
}

/// Refuses a name that would never be heard, or that could not be a metric's label.
fn check_sender_name(key: &'static str, name: &str) -> Result<(), ValidationError> {
    if name.contains('*') {
        let message = format!(
            "{key} takes no *; write a table for each sender, or leave {key} out to accept any"
        );
        return Err(invalid(key, message));
    }
    let is_plain = !name.contains(|it: char| it.is_control() || matches!(it, '"' | '\\'));
    if !is_plain || name.trim() != name || !(1..=MAX_NAME_BYTES).contains(&name.len()) {
        let message = format!(
            "write {key} as `sealspool sources` shows it: 1 to {MAX_NAME_BYTES} bytes, without \
             quotes, backslashes or space around it"
        );
        return Err(invalid(key, message));
    }
    Ok(())
}

/// Refuses the first table that names the same sender as an earlier one.
pub(super) fn check_distinct(tables: &[ExpectedSource]) -> Result<(), (TableId, ValidationError)> {
    let mut seen = BTreeSet::new();
    let Some(index) = tables.iter().position(|it| !seen.insert((&it.host, &it.app))) else {
        return Ok(());
    };
    let message = "an earlier [[source]] table has the same host and app; remove one";
    Err((TableId { key: "source", index: Some(index) }, invalid("host", message)))
}

/// Lists what `expect_every` asks of the listeners and of the senders.
pub(super) fn expectations(listeners: &[Listen], tables: &[ExpectedSource]) -> Vec<Expectation> {
    let of_listeners = listeners.iter().filter_map(|table| {
        let source = SourceId { listener: Some(table.name.clone()), ..SourceId::default() };
        Some(Expectation { source, every: table.expect_every?.0 })
    });
    of_listeners.chain(tables.iter().map(ExpectedSource::expectation)).collect()
}
