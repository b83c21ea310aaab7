//! Evidence bundles: stored lines, each with its inclusion proof, under one signed checkpoint.
//!
//! A line is kept as a JSON string, so it keeps its bytes however the file is reformatted. Of other
//! entries a bundle holds only hashes, which their random ids salt.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde_json::json;

use super::layout::{Layout, begin_document_entry, close_document, open_document};
use crate::{
    chain::{
        Hash,
        kernel::Anchor,
        note::{Checkpoint, Signed},
        proof,
        state::Trust,
    },
    entry::{Micros, json},
    error::{Error, Exit, Result},
    query::{LargeRead, MatchedEntry, Reader},
    store::{Snapshot, prove::Prover},
    verify::anchors::{self, Evidence},
};

/// The `format` member of the bundles that this release writes and reads.
pub(super) const FORMAT: &str = "sealspool-bundle-1";
/// What a bundle does not prove. It is written into each bundle, and into the report on one.
pub const CAVEAT: &str = "A bundle proves that its entries are in the signed log, unchanged. \
                          It does not prove that no other entries match.";
/// A running daemon signs within a second.
const SIGNING_TIMEOUT: Duration = Duration::from_secs(2);

struct BundleLayout<'a> {
    trust: Trust,
    checkpoint: &'a Checkpoint,
    prover: Prover<'a>,
    now: Micros,
    is_anchored: bool,
    /// The anchors to tie the entries to, in order of size. Those that pruning has made uncheckable
    /// are taken out when met.
    anchors: Vec<Anchor>,
    /// For each anchor that is needed, by its size: the proof that the checkpoint extends it.
    consistency: BTreeMap<u64, Vec<Hash>>,
}

/// Runs `write` with a layout whose checkpoint covers all that `reader` sees, if the log has one
/// soon.
pub(super) fn with_layout(
    reader: &Reader,
    evidence: &[Evidence],
    now: Micros,
    write: impl FnOnce(&mut dyn Layout) -> Result<()>,
) -> Result<()> {
    let [source] = &reader.sources[..] else {
        return Err(Error::usage("a bundle is of one log; choose one by its origin"));
    };
    let lock = LargeRead::begin();
    let trust = source.snapshot.identity()?.trust;
    let size = source.size()?;
    drop(lock);
    let began = Instant::now();
    let (snapshot, checkpoint) = loop {
        let snapshot = Snapshot::open(&source.snapshot.dir)?;
        let checkpoint = snapshot.checkpoint()?;
        if checkpoint.size >= size || began.elapsed() > SIGNING_TIMEOUT {
            break (snapshot, checkpoint);
        }
        std::thread::sleep(Duration::from_millis(100));
    };
    if checkpoint.signed_by(&trust.identity_key) != Signed::Good {
        return Err(Error::problem(
            "the newest checkpoint is not signed by this log's key; run `sealspool verify`",
        ));
    }
    let sorted = anchors::assign_to_logs(evidence, &[Some(trust.clone())]);
    if let Some(fault) = sorted.faults.first() {
        return Err(Error::problem(format!(
            "this log signed none of the checkpoints in {}; give its own",
            fault.file
        )));
    }
    let mut anchors = sorted.anchors.concat();
    anchors.sort();
    if let Some(beyond) = anchors.last().filter(|anchor| anchor.size > checkpoint.size) {
        return Err(contradicted(beyond));
    }
    let prover = Prover::new(&snapshot, &checkpoint);
    write(&mut BundleLayout {
        trust,
        checkpoint: &checkpoint,
        prover,
        now,
        is_anchored: !evidence.is_empty(),
        anchors,
        consistency: BTreeMap::new(),
    })
}

fn contradicted(anchor: &Anchor) -> Error {
    Error::problem(format!(
        "the log contradicts the anchor of {} entries; run `sealspool verify --anchor`",
        anchor.size
    ))
}

impl BundleLayout<'_> {
    /// Root can plant an early anchor for a forged history, but not make that history agree with
    /// the newest true one.
    fn tie_to_newest_anchor(&mut self) -> Result<()> {
        let newest =
            self.anchors.iter().rfind(|anchor| (1..self.checkpoint.size).contains(&anchor.size));
        let Some(newest) = newest else { return Ok(()) };
        match self.tie_to_anchor(newest.size - 1) {
            // Pruning has made it uncheckable, which matters only if an entry needs it.
            Err(error) if error.exit == Exit::Usage => Ok(()),
            tied => tied,
        }
    }

    /// Adds the proof for the earliest anchor that covers `block` and can still be checked.
    fn tie_to_anchor(&mut self, block: u64) -> Result<()> {
        loop {
            let at = self.anchors.partition_point(|anchor| anchor.size <= block);
            let Some(anchor) = self.anchors.get(at) else {
                let advice = "give a newer one too, or leave that block out with --block; if it is \
                     archived, add --archive";
                return Err(Error::usage(format!(
                    "no anchor given that can be checked covers block {block}; {advice}"
                )));
            };
            if self.consistency.contains_key(&anchor.size) {
                return Ok(());
            }
            let Checkpoint { size, root, .. } = *self.checkpoint;
            match self.prover.consistency(anchor.size) {
                Ok(hashes) => {
                    if !proof::proves_consistency(anchor.size, &anchor.root, &hashes, size, &root) {
                        return Err(contradicted(anchor));
                    }
                    self.consistency.insert(anchor.size, hashes);
                }
                Err(error) if error.exit == Exit::Problem => {
                    self.anchors.remove(at);
                }
                Err(error) => return Err(error),
            }
        }
    }
}

impl Layout for BundleLayout<'_> {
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

    fn entry(&mut self, found: &MatchedEntry<'_>, is_first: bool, out: &mut Vec<u8>) -> Result<()> {
        let block = found.entry.block;
        let leaf = Hash::parse(found.entry.entry_hash)
            .filter(|_| block < self.checkpoint.size)
            .ok_or_else(|| {
                Error::problem(format!(
                    "block {block} is not signed yet; start the daemon, which signs it"
                ))
            })?;
        let proof: Vec<_> = self.prover.inclusion(block, leaf)?.iter().map(Hash::base64).collect();
        if self.is_anchored {
            if is_first {
                self.tie_to_newest_anchor()?;
            }
            self.tie_to_anchor(block)?;
        }
        begin_document_entry(is_first, out);
        out.extend_from_slice(br#"{"line":"#);
        json::push_string(out, &String::from_utf8_lossy(found.line));
        out.extend_from_slice(format!(",\"proof\":{}}}", json!(proof)).as_bytes());
        Ok(())
    }

    fn end(&mut self, entries: u64, out: &mut Vec<u8>) {
        if !self.is_anchored {
            close_document(entries, out);
            return;
        }
        let stated = |(size, hashes): (&u64, &Vec<Hash>)| {
            let proof: Vec<_> = hashes.iter().map(Hash::base64).collect();
            json!({"size": size, "proof": proof})
        };
        let anchors = json!(self.consistency.iter().map(stated).collect::<Vec<_>>());
        out.extend_from_slice(
            format!("\n],\"anchors\":{anchors},\"exportedEntries\":{entries}}}\n").as_bytes(),
        );
    }
}
