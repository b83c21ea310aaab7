//! Reads ranked entries and hands them out in their order, in a bounded number of bytes.
//!
//! The index does not know how long a line is. So a *round* tries for many entries, and ends early
//! if those that must wait for their place take too much memory. The next round goes on from there.

use std::{
    collections::{BTreeMap, HashMap},
    ops::ControlFlow,
};

use rayon::prelude::*;

use super::{
    MatchedEntry, Query, Reader,
    rank::SortKey,
    read::{Matches, RowAddress, SegmentScan, entry_of},
    search::Visitor,
};
use crate::error::Result;

/// A round tries for this many entries.
const ROUND_KEYS: usize = 1000;
/// The most that the lines which were read before their place may take.
const MAX_EARLY_BYTES: usize = if cfg!(test) { 16 << 10 } else { 2 << 20 };

/// Frames that hold entries of a round.
struct WantedZone {
    address: RowAddress,
    /// For each line, whether it is wanted.
    lines: Vec<bool>,
    /// The place of the first of them in the round.
    first_place: usize,
}

/// The zones of these keys, in the order in which they are first needed.
fn zones_of(keys: &[SortKey]) -> Vec<WantedZone> {
    let mut zones = HashMap::new();
    for (place, key) in keys.iter().enumerate() {
        let address = RowAddress { line: 0, ..key.address };
        let new = WantedZone { address, lines: Vec::new(), first_place: place };
        let lines = &mut zones.entry(address).or_insert(new).lines;
        lines.resize(lines.len().max(key.address.line + 1), false);
        lines[key.address.line] = true;
    }
    let mut zones: Vec<_> = zones.into_values().collect();
    zones.sort_unstable_by_key(|zone| zone.first_place);
    zones
}

/// One round. An entry's *place* is its index in `keys`.
struct Round<'a, 'v> {
    reader: &'a Reader,
    query: &'a Query,
    keys: &'a [SortKey],
    each: &'a mut Visitor<'v>,
    places: HashMap<RowAddress, usize>,
    /// The lines that were read before their place, by place.
    early: BTreeMap<usize, Vec<u8>>,
    early_bytes: usize,
    /// The place that is handed out next.
    next: usize,
    /// The places from this one on are left to the next round. It is never 0.
    end: usize,
}

impl Reader {
    /// Reads the entries that were ranked, and hands them out in their order.
    pub(super) fn fetch(
        &self,
        query: &Query,
        mut keys: &[SortKey],
        each: &mut Visitor<'_>,
    ) -> Result<ControlFlow<()>> {
        while !keys.is_empty() {
            let wanted = &keys[..keys.len().min(ROUND_KEYS)];
            let mut round = Round {
                reader: self,
                query,
                keys: wanted,
                each,
                places: wanted.iter().map(|key| key.address).zip(0..).collect(),
                early: BTreeMap::new(),
                early_bytes: 0,
                next: 0,
                end: wanted.len(),
            };
            if round.run()?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            keys = &keys[round.end..];
        }
        Ok(ControlFlow::Continue(()))
    }

    fn is_large(&self, zone: &WantedZone) -> Result<bool> {
        let RowAddress { source, segment, offset, end, .. } = zone.address;
        Ok(self.segment(source, segment)?.end_of_large_frames(offset..end).is_some())
    }

    fn read_zone(
        &self,
        query: &Query,
        zone: &WantedZone,
        each: impl FnMut(Matches) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let RowAddress { source, segment, offset, end, .. } = zone.address;
        let segment = self.segment(source, segment)?;
        let scan = SegmentScan { reader: self, filter: &query.filter, source, segment: &segment };
        scan.read_frames(offset..end, Some(&zone.lines), each)
    }
}

impl Round<'_, '_> {
    fn run(&mut self) -> Result<ControlFlow<()>> {
        let zones = zones_of(self.keys);
        let mut unread = &zones[..];
        loop {
            // Every entry before an unread zone's first has been read, unless it is lost.
            let read_until = unread.first().map_or(self.end, |zone| zone.first_place.min(self.end));
            if self.hand_out_until(read_until)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            if self.next == self.end {
                return Ok(ControlFlow::Continue(()));
            }
            let (window, later) = unread.split_at(self.window_length(unread)?);
            unread = later;
            if self.read_window(window)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }

    /// How many of these zones to read together. A large one is read alone.
    fn window_length(&self, unread: &[WantedZone]) -> Result<usize> {
        let most = (4 * rayon::current_num_threads()).min(16);
        let mut length = 0;
        for zone in unread.iter().take(most) {
            if zone.first_place >= self.end || self.reader.is_large(zone)? {
                break;
            }
            length += 1;
        }
        Ok(length.max(1))
    }

    fn read_window(&mut self, zones: &[WantedZone]) -> Result<ControlFlow<()>> {
        let reader = self.reader;
        let query = self.query;
        if let [zone] = zones {
            return reader.read_zone(query, zone, |matches| self.receive(&matches));
        }
        let read = |zone| {
            let mut found = Vec::new();
            let keep = |matches| {
                found.push(matches);
                Ok(ControlFlow::Continue(()))
            };
            reader.read_zone(query, zone, keep).map(|_| found)
        };
        let matches_by_zone = zones.par_iter().map(read).collect::<Result<Vec<_>>>()?;
        for matches in matches_by_zone.into_iter().flatten() {
            if self.receive(&matches)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Hands out each line whose place has come, and keeps the others for later.
    fn receive(&mut self, matches: &Matches) -> Result<ControlFlow<()>> {
        for (address, line) in matches.lines() {
            let Some(&place) = self.places.get(&address) else { continue };
            if !(self.next..self.end).contains(&place) {
                continue;
            }
            if place > self.next {
                self.keep(place, line);
                continue;
            }
            if self.hand_out_next(Some(line))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            while self.early.contains_key(&self.next) {
                if self.hand_out_until(self.next + 1)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Keeps an early line. If there is no room, the round ends before the last places.
    fn keep(&mut self, place: usize, line: &[u8]) {
        while self.early_bytes + line.len() > MAX_EARLY_BYTES {
            let Some(last) = self.early.last_entry().filter(|last| *last.key() > place) else {
                self.end = place;
                return;
            };
            self.end = *last.key();
            self.early_bytes -= last.remove().len();
        }
        self.early_bytes += line.len();
        self.early.insert(place, line.into());
    }

    fn hand_out_until(&mut self, end: usize) -> Result<ControlFlow<()>> {
        while self.next < end {
            let line = self.early.remove(&self.next);
            self.early_bytes -= line.as_ref().map_or(0, Vec::len);
            if self.hand_out_next(line.as_deref())?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Hands out the line that was found for the next place, or reports the entry as lost.
    fn hand_out_next(&mut self, line: Option<&[u8]>) -> Result<ControlFlow<()>> {
        let key = &self.keys[self.next];
        self.next += 1;
        let source = &self.reader.sources[key.address.source];
        let found =
            line.and_then(|line| Some(MatchedEntry { source, line, entry: entry_of(line)? }));
        if let Some(found) = found.filter(|found| key.fits(self.query.sort_by, &found.entry)) {
            return (self.each)(found);
        }
        let path = source.snapshot.dir.segment(key.address.segment);
        self.reader
            .report_loss(format!("an entry is not where the index says in {}", path.display()));
        Ok(ControlFlow::Continue(()))
    }
}
