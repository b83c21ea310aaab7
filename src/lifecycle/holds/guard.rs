//! The holds, as everything that destroys bytes must apply them.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::{filters, register};
use crate::{
    chain::{Ranges, line::EntryLine, state::ChainState},
    entry::{Entry, Kind, filter_set::FilterSet},
    error::{Error, Result},
    lifecycle::{mentions::Mentions, records::Records, scan},
    store::{self, DataDir, Segment},
};

/// The holds in force at one moment. It can be had only if they are all known. Holds are numbered in
/// the order of their names.
pub struct HoldGuard {
    chain_state: Arc<ChainState>,
    /// A hold whose filter is lost matches every event.
    filters: FilterSet,
    mentions: Vec<Mentions>,
}

impl HoldGuard {
    /// Reads the holds. It fails if one may have been lost with damaged records.
    pub fn read(dir: &DataDir, records: &Records) -> Result<Self> {
        check_nothing_is_lost(records)?;
        register::read(dir)?;
        Self::of(dir, records)
    }

    /// Reads those holds that a damaged or restored log shows, for whoever edits a copy of it.
    pub fn as_far_as_known(dir: &DataDir) -> Result<Self> {
        Self::of(dir, &Records::read(dir, store::read_chain_state(dir)?)?)
    }

    fn of(dir: &DataDir, records: &Records) -> Result<Self> {
        let chain_state = records.chain_states[records.live_number()].clone();
        let mut known = filters::read(dir, &chain_state.holds)?;
        let filters: Vec<_> =
            chain_state.holds.keys().map(|name| known.remove(name).unwrap_or_default()).collect();
        let mentions = filters.iter().map(|filter| Mentions::required_by(&filter.spec)).collect();
        Ok(Self { chain_state, filters: FilterSet::new(filters), mentions })
    }

    /// Whether no hold is in force.
    pub fn is_empty(&self) -> bool {
        self.chain_state.holds.is_empty()
    }

    /// A number that changes whenever a hold is placed or released.
    pub fn digest(&self) -> u64 {
        let holds = self.chain_state.holds.iter();
        let placed: Vec<_> = holds.map(|(name, hold)| (name, hold.filter_block)).collect();
        xxh3_64(serde_json::json!(placed).to_string().as_bytes())
    }

    /// Of a log's blocks `from` to `to`, those that the holds are recorded to cover.
    pub fn recorded(&self, chain_id: &str, from: u64, to: u64) -> Ranges {
        self.chain_state.recorded_as_held(chain_id, from, to)
    }

    /// Those of them that a record lists. Each had its body, or could not be read, at that time.
    pub fn listed(&self, chain_id: &str, from: u64, to: u64) -> Ranges {
        let is_live = chain_id == self.chain_state.chain_id();
        let mut listed = Ranges::default();
        for hold in self.chain_state.holds.values() {
            if let Some(blocks) =
                if is_live { Some(&hold.ranges) } else { hold.earlier.get(chain_id) }
            {
                listed.add_all(&blocks.within(from, to));
            }
        }
        listed
    }

    /// The numbers of the holds whose filters match an event. What a changed line said before is
    /// not known, so they all match that.
    pub fn matching(&self, line: &EntryLine<'_>, entry: Option<&Entry<'_>>) -> Vec<usize> {
        let mut matching = Vec::new();
        if self.is_empty() {
            return matching;
        }
        match entry.filter(|_| line.hash_is_right()) {
            Some(entry) => self.filters.find(entry, &mut matching),
            None => matching.extend(0..self.filters.filters().len()),
        }
        matching
    }

    /// Whether any hold's filter matches an event that has its body.
    pub fn matches(&self, line: &EntryLine<'_>) -> bool {
        !self.is_empty() && !self.matching(line, line.read().as_ref()).is_empty()
    }

    /// Whether a hold may cover a line that is no entry: it has the hold's words, or the hold has
    /// none to look for.
    pub fn may_cover_text(&self, line: &[u8]) -> bool {
        self.mentions.iter().any(|mentions| mentions.is_empty() || mentions.are_in_line(line))
    }

    /// The events with bodies that the holds cover in a segment, whose last block is at most `last`.
    /// It returns `None` if a hold is in force and the segment cannot be read whole.
    pub fn held_in(&self, chain_id: &str, segment: &Segment, last: u64) -> Result<Option<Ranges>> {
        let mut held = Ranges::default();
        if self.is_empty() {
            return Ok(Some(held));
        }
        let recorded = self.recorded(chain_id, segment.first, last);
        let test = |line: &EntryLine<'_>, entry: &Entry<'_>| {
            let is_held = entry.kind == Kind::Event
                && (recorded.contains(entry.block) || !self.matching(line, Some(entry)).is_empty());
            Some(entry.block).filter(|_| is_held)
        };
        let reading = scan::read_segment(segment, 0, test, |block| held.add(block, block))?;
        Ok(Some(held).filter(|_| reading.is_whole))
    }
}

/// A control entry that could not be read may have placed a hold. Only an operator can accept that.
fn check_nothing_is_lost(records: &Records) -> Result<()> {
    let acknowledged = records.acknowledged();
    for chain_state in &records.chain_states {
        let removed = acknowledged.acceptance.blocks_of(chain_state.chain_id()).removed;
        let unread = chain_state.unread_controls.without(&removed);
        if !acknowledged.covers_loss(chain_state.chain_id(), &unread) {
            return Err(Error::problem(format!(
                "nothing is removed, because the log is damaged at block {unread} and a hold may \
                 have been recorded there; mend it with `sealspool restore` and restart the \
                 daemon, or accept the loss with `sealspool acknowledge`"
            )));
        }
    }
    Ok(())
}
