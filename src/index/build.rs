//! Turns chunks of a segment into the bytes of one index file.

use std::{io, ops::Range};

use super::{
    Interner, column,
    part::{self, MAX_ROWS, MAX_ZONES, Zone},
    row::{self, Facet, MAX_ZONE_ROWS, RESOURCE_BYTES, Row},
};
use crate::{
    chain::line::Line,
    follow::Delivery,
    store::{Chunk, FileStamp},
};

/// A part is closed at this many rows. Larger parts share dictionaries better, and smaller ones are
/// quicker to renew.
const FULL_ROWS: usize = if cfg!(test) { 400 } else { MAX_ROWS - MAX_ZONE_ROWS };
/// It is also closed when its keys take this much, which bounds the memory of building and of
/// reading it.
const FULL_KEY_BYTES: usize = 1 << 20;

#[derive(Default)]
struct FacetBuilder {
    keys: Interner,
    codes: Vec<u16>,
}

/// A zone whose rows are being added.
struct OpenZone {
    first_row: usize,
    /// The number of keys that each facet had before it.
    keys_before: [usize; Facet::ALL.len()],
    /// Its earliest and latest time.
    times: (i64, i64),
    blocks: u64,
}

/// Gathers the zones of one index file.
#[derive(Default)]
pub(super) struct Builder {
    zones: Vec<Zone>,
    facets: [FacetBuilder; Facet::ALL.len()],
    times: Vec<i64>,
    resources: Vec<u32>,
    grams: Vec<u8>,
}

impl Builder {
    /// The offset in the segment behind the last zone.
    pub fn end(&self) -> Option<u64> {
        self.zones.last().map(|zone| zone.bytes.end)
    }

    /// Whether the file should be closed now.
    pub fn is_full(&self) -> bool {
        let key_bytes: usize = self.facets.iter().map(|facet| facet.keys.bytes().len()).sum();
        self.zones.len() == MAX_ZONES
            || self.times.len() >= FULL_ROWS
            || key_bytes >= FULL_KEY_BYTES
    }

    /// Adds a zone that every query must read.
    pub fn add_undescribed(&mut self, bytes: Range<u64>) {
        let rows = self.times.len();
        let grams = self.grams.len();
        self.zones.push(Zone {
            bytes,
            rows: rows..rows,
            blocks: 0,
            times: Zone::NO_TIMES,
            grams: grams..grams,
        });
    }

    /// Adds a frame from disk as a zone. The hashes of entries below block `check_below` are
    /// checked.
    pub fn add(&mut self, chunk: &Chunk, check_below: u64) {
        let is_valid = |line: Line<'_>| match line {
            Line::Entry(entry) => entry.block >= check_below || entry.hash_is_right(),
            _ => true,
        };
        let mut zone = self.begin_zone();
        let grams = row::describe(chunk, is_valid, |row| self.add_row(&mut zone, row));
        self.end_zone(zone, chunk.offset..chunk.end, grams);
    }

    /// Adds a frame from memory, which the segment holds in these `bytes`.
    pub fn add_delivery(&mut self, delivery: &Delivery, bytes: Range<u64>) {
        let mut zone = self.begin_zone();
        let grams =
            row::describe_delivery(delivery, bytes.start, |row| self.add_row(&mut zone, row));
        self.end_zone(zone, bytes, grams);
    }

    fn begin_zone(&self) -> OpenZone {
        let keys_before = self.facets.each_ref().map(|facet| facet.keys.len());
        OpenZone { first_row: self.times.len(), keys_before, times: Zone::NO_TIMES, blocks: 0 }
    }

    #[inline]
    fn add_row(&mut self, zone: &mut OpenZone, row: &Row) {
        for (facet, key) in self.facets.iter_mut().zip(&row.keys) {
            facet.codes.push(facet.keys.code(key) as u16);
        }
        if let Some(time) = row.time {
            zone.times = (zone.times.0.min(time), zone.times.1.max(time));
        }
        // A row without a time repeats the last one, which packs best.
        let time = row.time.or(self.times.last().copied()).unwrap_or_default();
        self.times.push(time);
        self.resources.push(row.resource);
        zone.blocks = zone.blocks.saturating_add(row.blocks);
    }

    /// Without `grams` the zone could not be described, and its rows are taken back.
    fn end_zone(&mut self, zone: OpenZone, bytes: Range<u64>, grams: Option<Vec<u8>>) {
        let OpenZone { first_row, keys_before, times, blocks } = zone;
        let Some(mut grams) = grams.filter(|_| self.times.len() > first_row) else {
            for (facet, keys) in self.facets.iter_mut().zip(keys_before) {
                facet.keys.truncate(keys);
                facet.codes.truncate(first_row);
            }
            self.times.truncate(first_row);
            self.resources.truncate(first_row);
            self.add_undescribed(bytes);
            return;
        };
        let rows = first_row..self.times.len();
        let first_gram = self.grams.len();
        self.grams.append(&mut grams);
        self.zones.push(Zone { bytes, rows, blocks, times, grams: first_gram..self.grams.len() });
    }

    /// The bytes of the index file, for a segment with this stamp and these last bytes.
    pub fn finish(self, stamp: FileStamp, last_bytes: u64) -> io::Result<Vec<u8>> {
        let is_full = self.is_full();
        let dictionaries = self.facets.iter().map(|facet| column::compress(facet.keys.bytes()));
        let codes = self.facets.iter().map(|facet| column::pack(&facet.codes));
        let mut sections = dictionaries.chain(codes).collect::<io::Result<Vec<_>>>()?;
        let base_time = self.zones.first().map_or(0, |zone| zone.times.0);
        sections.push(column::pack(&column::steps(&self.times, base_time))?);
        sections.push(column::planes(&self.resources, RESOURCE_BYTES).concat());
        sections.push(self.grams);
        Ok(part::encode(stamp, last_bytes, is_full, &self.zones, &sections))
    }
}
