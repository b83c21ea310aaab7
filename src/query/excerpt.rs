//! Reads the part of a segment that holds the blocks a filter names.

use std::ops::{ControlFlow, RangeInclusive};

use super::read::{SegmentScan, Sink};
use crate::error::Result;

impl SegmentScan<'_> {
    /// From the first to the last block that is wanted of this segment. `None` if they all are.
    pub fn excerpt(&self) -> Option<RangeInclusive<u64>> {
        let snapshot = &self.reader.sources[self.source].snapshot;
        let first = self.segment.first;
        let last = snapshot.first_blocks_from(first).get(1).map_or(u64::MAX, |next| next - 1);
        let ranges =
            || self.filter.blocks.iter().filter(|it| *it.start() <= last && first <= *it.end());
        if self.filter.blocks.is_empty()
            || ranges().any(|it| it.contains(&first) && it.contains(&last))
        {
            return None;
        }
        let from = ranges().map(|it| *it.start()).min();
        let to = ranges().map(|it| *it.end()).max();
        Some(from.unwrap_or(first)..=to.unwrap_or(first))
    }

    /// Reads whole frames, from one that begins before `wanted` to one that ends after it.
    pub fn read_excerpt(
        &self,
        wanted: RangeInclusive<u64>,
        each: &mut Sink<'_>,
    ) -> Result<ControlFlow<()>> {
        let mut blocks = 0_u64;
        let mut read = wanted.clone();
        let mut flow = ControlFlow::Continue(());
        let _ = self.read_from(self.segment.seek(*wanted.start())?, |matches| {
            let (from, to) = matches.extent.unwrap_or((u64::MAX, 0));
            blocks = blocks.saturating_add(matches.blocks);
            read = from.min(*read.start())..=to.max(*read.end());
            flow = each(matches)?;
            Ok(if to > *wanted.end() { ControlFlow::Break(()) } else { flow })
        })?;
        if flow.is_continue() {
            self.check_count(blocks, &read);
        }
        Ok(flow)
    }
}
