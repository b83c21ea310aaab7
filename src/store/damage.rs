//! Whether the damage in a segment is exactly what an operator has acknowledged, for those who read
//! less than the whole log.

use std::ops::Range;

use super::{DataDir, Segment, check};
use crate::{
    chain::{
        Ranges,
        control::Acceptance,
        item::Item,
        kernel::{Fault, FaultKind},
    },
    error::Result,
};

/// What the acknowledgements in a log and its successors accept.
#[derive(Default)]
pub struct Acknowledged {
    pub acceptance: Acceptance,
    /// The blocks that the first release's acknowledgements name. They count until an upgrade
    /// restates them exactly.
    pub first_release_blocks: Ranges,
}

impl Acknowledged {
    /// Whether the loss of all these blocks is accepted.
    pub fn covers_loss(&self, chain_id: &str, blocks: &Ranges) -> bool {
        blocks
            .without(&self.acceptance.blocks_of(chain_id).lost)
            .without(&self.first_release_blocks)
            .is_empty()
    }

    /// Reads a segment that should hold the blocks `span`, and says whether all that it lacks or
    /// has wrong is accepted.
    pub fn covers_segment(
        &self,
        chain_id: &str,
        segment: &Segment,
        span: Range<u64>,
    ) -> Result<bool> {
        let mut present = Ranges::default();
        let mut wrong_bytes: Option<Fault> = None;
        check::read_items(segment, &(), |items| {
            for item in &items {
                if let Some(damage) = item.damage() {
                    let file = DataDir::segment_name(segment.first);
                    wrong_bytes
                        .get_or_insert_with(|| Fault::in_segment(FaultKind::WrongBytes, &file))
                        .include(&damage);
                    continue;
                }
                match item {
                    Item::Entry(entry) => present.add(entry.block, entry.block),
                    Item::Pruned(run) => present.add(run.from, run.to),
                    _ => {}
                }
            }
            present.bounds().map_or(0, |(_, last)| last + 1)
        })?;
        let is_pinned = |fault: Fault| {
            fault.fingerprint(chain_id).is_some_and(|it| self.acceptance.findings.contains(&it))
        };
        let are_bytes_accepted = wrong_bytes.is_none_or(is_pinned)
            || self.first_release_blocks.touches(span.start, span.end);
        let lost = Ranges::between(span.start, span.end).without(&present);
        Ok(are_bytes_accepted && self.covers_loss(chain_id, &lost))
    }
}
