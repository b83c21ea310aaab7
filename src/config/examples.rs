//! Runs the examples of `[[rule]]` tables through the configured masks and rules.

use serde_json::Value;

use super::{listen::Listen, source::Source};
use crate::{
    clock,
    normalize::{self, Arrival, Example, MAX_RECORD_BYTES, Normalizer, Rule},
    syslog::Frame,
};

/// Returns a sentence for each way in which an example fails, with its place in `file`.
pub fn failures(
    rules: &[Rule],
    listeners: &[Listen],
    normalizer: &Normalizer,
    file: &Source,
) -> Vec<String> {
    let mut failures = Vec::new();
    for rule in rules {
        for (number, example) in (1..).zip(rule.examples()) {
            for difference in run(example, rule, listeners, normalizer) {
                failures.push(format!(
                    "{}: example {number} of the rule {} fails: {difference}",
                    file.place(example.offset()),
                    rule.name(),
                ));
            }
        }
    }
    failures
}

fn run(
    example: &Example,
    rule: &Rule,
    listeners: &[Listen],
    normalizer: &Normalizer,
) -> Vec<String> {
    let dialect = match &example.listener {
        None => Listen::default().dialect(),
        Some(name) => match listeners.iter().find(|table| table.name == *name) {
            Some(table) => table.dialect(),
            None => return vec![format!("no listener is named {name:?}; correct the name")],
        },
    };
    let source =
        normalize::Source::new(example.listener.as_deref().unwrap_or("check"), Value::Null);
    let now = clock::now();
    let arrival =
        Arrival { source: &source, dialect: &dialect, received_at: now, reference_time: now };
    let frame = Frame::cut(example.record().as_bytes(), MAX_RECORD_BYTES);
    let mut body = Vec::new();
    let taken_by = normalizer.write_body(frame, &arrival, &mut body).rule;
    match serde_json::from_slice(&body) {
        Ok(entry) => example.differences(rule.name(), taken_by, &entry),
        Err(cause) => vec![format!("its entry cannot be read: {cause}")],
    }
}
