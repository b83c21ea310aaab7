//! The records of auditd, and other records of several lines.

mod events;
mod multiline;
mod peers;

use serde_json::Value;

use crate::support::{Site, in_repo};

/// The number of events in the sample.
const SAMPLE_EVENTS: usize = 21;

/// A model-written audit.log in the ENRICHED format, in which two events are interleaved.
fn sample() -> String {
    std::fs::read_to_string(in_repo("tests/cases/audit.log")).unwrap()
}

/// The entries that `parse` makes of `input`.
fn parse(site: &Site, flags: &[&str], input: &str) -> Vec<Value> {
    site.run_with_input(&[&["parse"], flags].concat(), input).exits(0).json_lines()
}

/// The text at `pointer` in each entry, which is empty if there is none.
fn texts<'a>(entries: &'a [Value], pointer: &str) -> Vec<&'a str> {
    let text = |entry: &'a Value| entry.pointer(pointer)?.as_str();
    entries.iter().map(|entry| text(entry).unwrap_or_default()).collect()
}
