//! Evidence bundles: stored lines, each with its inclusion proof, under one signed checkpoint.
//!
//! A line is kept as a JSON string, so it keeps its bytes however the file is reformatted. Of other entries a bundle
//! holds only hashes, which their random ids salt.

use std::time::{Duration, Instant};

use serde_json::json;

use super::{Layout, begin_document_entry, open_document};
use crate::{
    chain::{
        Hash,
        ledger::Trust,
        note::{Checkpoint, Signed},
    },
    entry::{Micros, json},
    error::{Error, Result},
    query::{Found, Reader},
    store::{Snapshot, prove::Prover},
};

pub(super) const FORMAT: &str = "sealspool-bundle-1";
pub const CAVEAT: &str =
    "A bundle proves that its entries are in the signed log, unchanged. It does not prove that no other entries match.";
/// A running daemon signs within a second.
const SIGNING_PATIENCE: Duration = Duration::from_secs(2);

struct Bundle<'a> {
    trust: Trust,
    checkpoint: &'a Checkpoint,
    prover: Prover<'a>,
    now: Micros,
}

/// Runs `write` with a layout whose checkpoint covers all that `reader` sees, if the log has one soon.
pub(super) fn with_layout(
    reader: &Reader,
    now: Micros,
    write: impl FnOnce(&mut dyn Layout) -> Result<()>,
) -> Result<()> {
    let [source] = &reader.sources[..] else {
        return Err(Error::usage("a bundle is of one log; choose one by its origin"));
    };
    let (trust, size, began) = (source.snapshot.identity()?.trust, source.size()?, Instant::now());
    let (snapshot, checkpoint) = loop {
        let snapshot = Snapshot::open(&source.snapshot.dir)?;
        let checkpoint = snapshot.checkpoint()?;
        if checkpoint.size >= size || began.elapsed() > SIGNING_PATIENCE {
            break (snapshot, checkpoint);
        }
        std::thread::sleep(Duration::from_millis(100));
    };
    if checkpoint.signed_by(&trust.identity_key) != Signed::Good {
        return Err(Error::problem("the newest checkpoint is not signed by this log's key; run `sealspool verify`"));
    }
    write(&mut Bundle { trust, checkpoint: &checkpoint, prover: Prover::new(&snapshot, &checkpoint), now })
}

impl Layout for Bundle<'_> {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let head = json!({
            "format": FORMAT,
            "about": CAVEAT,
            "exportedAt": self.now,
            "identityKey": self.trust.identity_key,
            "checkpoint": self.checkpoint.note,
        });
        open_document(&head, out);
        Ok(())
    }

    fn entry(&mut self, found: &Found<'_>, is_first: bool, out: &mut Vec<u8>) -> Result<()> {
        let block = found.entry.block;
        let leaf = Hash::parse(found.entry.entry_hash).filter(|_| block < self.checkpoint.size).ok_or_else(|| {
            Error::problem(format!("block {block} is not signed yet; start the daemon, which signs it"))
        })?;
        let proof: Vec<_> = self.prover.inclusion(block, leaf)?.iter().map(Hash::base64).collect();
        begin_document_entry(is_first, out);
        out.extend_from_slice(br#"{"line":"#);
        json::push_string(out, &String::from_utf8_lossy(found.line));
        out.extend_from_slice(format!(",\"proof\":{}}}", json!(proof)).as_bytes());
        Ok(())
    }

    fn end(&mut self, entries: u64, out: &mut Vec<u8>) {
        super::close_document(entries, out);
    }
}
