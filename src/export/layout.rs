//! What each export format implements, and the framing that the JSON formats share.

use crate::{error::Result, query::MatchedEntry};

/// One format: what comes before the entries, for each, and after them.
pub(super) trait Layout {
    fn begin(&mut self, _out: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }
    fn entry(&mut self, found: &MatchedEntry<'_>, is_first: bool, out: &mut Vec<u8>) -> Result<()>;
    fn end(&mut self, _entries: u64, _out: &mut Vec<u8>) {}
}

/// Writes an object's members and opens its `entries`, each of which gets a line of its own.
pub(super) fn open_document(head: &serde_json::Value, out: &mut Vec<u8>) {
    out.extend_from_slice(head.to_string().as_bytes());
    out.pop();
    out.extend_from_slice(br#","entries":["#);
}

/// Writes the separator that comes before an element of `entries`.
pub(super) fn begin_document_entry(is_first: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(if is_first { b"\n" } else { b",\n" });
}

/// Closes `entries` and the object, whose last member states how many entries there were.
pub(super) fn close_document(entries: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(format!("\n],\"exportedEntries\":{entries}}}\n").as_bytes());
}
