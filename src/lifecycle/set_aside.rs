//! Erasure in the bytes that were set aside as evidence.
//!
//! Nobody can say whom a torn or unreadable stretch names, so each is replaced by its digest.
//! The valid lines of a damaged segment stay, less the erased bodies.

use crate::{
    chain::{
        Hash, Ranges,
        line::{Body, Line},
    },
    disk,
    error::{FileContext, Result},
    store::{
        DataDir, Segment, Snapshot,
        rewrite::{self, CompressionLevel, Editor, Unreadable},
    },
};

const WITHHELD: &str = r#"{"kind":"withheld","digest":""#;

#[derive(Clone, Copy, PartialEq)]
enum FileKind {
    /// Bytes that were written but never committed.
    Torn,
    /// A damaged segment that a restore has replaced.
    Damaged,
}

/// Reads the first block and the kind from a name of the form `<first block>-<...>.<kind>`, which
/// is the only place where they are stored. Any other file holds no entries.
fn parse_name(name: &str) -> Option<(u64, FileKind)> {
    let first = name.split('-').next()?.parse().ok()?;
    let (_, suffix) = name.rsplit_once('.')?;
    match suffix {
        "torn" | "pending" => Some((first, FileKind::Torn)),
        "damaged" => Some((first, FileKind::Damaged)),
        _ => None,
    }
}

/// Rewrites a log's `set-aside/` files so that none still holds the body of an `erased` block.
pub fn clean(dir: &DataDir, erased: &Ranges) -> Result<()> {
    let folder = dir.set_aside();
    let snapshot = Snapshot::take(dir)?;
    for name in disk::names_in(&folder).cannot("list", &folder)? {
        let Some((first, kind)) = parse_name(&name) else { continue };
        let last = snapshot
            .first_blocks
            .iter()
            .find(|next| **next > first)
            .map_or(u64::MAX, |next| next - 1);
        let is_torn = kind == FileKind::Torn;
        if is_torn || erased.touches(first, last) {
            let file = Segment::open(&folder.join(&name), first)?;
            let mut cleaner = Cleaner { erased, is_torn };
            rewrite::copy_edited(&[&file], &file.path, &mut cleaner, CompressionLevel::Quick)?;
        }
    }
    Ok(())
}

struct Cleaner<'a> {
    erased: &'a Ranges,
    /// Torn lines never became entries, so their block numbers say nothing.
    is_torn: bool,
}

fn withhold(digest: Hash, out: &mut Vec<u8>) {
    out.extend_from_slice(format!("{WITHHELD}{digest}\"}}\n").as_bytes());
}

impl Editor for Cleaner<'_> {
    fn edit(&mut self, bytes: &[u8], line: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        match line.filter(|_| !self.is_torn) {
            Some(Line::Entry(entry))
                if matches!(entry.body, Body::Present(_)) && self.erased.contains(entry.block) =>
            {
                entry.write_erased(out);
            }
            None if !bytes.starts_with(WITHHELD.as_bytes()) => withhold(Hash::of(bytes), out),
            _ => rewrite::keep(bytes, out),
        }
        Ok(())
    }

    fn unreadable(&mut self, digest: Hash, out: &mut Vec<u8>) -> Unreadable {
        withhold(digest, out);
        Unreadable::Drop
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}
