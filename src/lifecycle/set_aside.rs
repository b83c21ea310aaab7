//! Erasure in the bytes that were set aside as evidence.
//!
//! Nobody can say whom a torn or unreadable stretch names, so each gives way to its digest. The
//! sound lines of a damaged segment stay, less the erased bodies.

use crate::{
    chain::{
        Hash, Ranges,
        line::{Body, Line},
    },
    disk,
    error::{FileContext, Result},
    store::{
        DataDir, Segment, Snapshot,
        rewrite::{self, Editor, Effort, Unreadable},
    },
};

const WITHHELD: &str = r#"{"kind":"withheld","digest":""#;

pub fn clean(dir: &DataDir, erased: &Ranges) -> Result<()> {
    let folder = dir.set_aside();
    let snapshot = Snapshot::take(dir)?;
    for name in disk::names_in(&folder).cannot("list", &folder)? {
        let first = name.split('-').next().and_then(|digits| digits.parse::<u64>().ok());
        let (Some(first), Some((_, suffix))) = (first, name.rsplit_once('.')) else { continue };
        let last =
            snapshot.firsts.iter().find(|next| **next > first).map_or(u64::MAX, |next| next - 1);
        let is_torn = matches!(suffix, "torn" | "pending");
        if is_torn || (suffix == "damaged" && erased.touches(first, last)) {
            let file = Segment::open(&folder.join(&name), first)?;
            let mut cleaner = Cleaner { erased, is_torn };
            rewrite::copy_edited(&[&file], &file.path, &mut cleaner, Effort::Quick)?;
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
