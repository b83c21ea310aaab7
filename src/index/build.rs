//! Turns chunks of a segment into the bytes of one index file.

use std::io;

use super::{
    Interner, column,
    part::{self, MAX_ROWS, MAX_ZONES, Zone},
    row::{self, Facet, MAX_ZONE_ROWS, RESOURCE_BYTES},
};
use crate::{
    chain::line::Line,
    store::{Chunk, Stamp},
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

#[derive(Default)]
pub(super) struct Builder {
    zones: Vec<Zone>,
    facets: [FacetBuilder; Facet::ALL.len()],
    times: Vec<i64>,
    resources: Vec<u32>,
    grams: Vec<u8>,
}

impl Builder {
    pub fn end(&self) -> Option<u64> {
        self.zones.last().map(|zone| zone.bytes.end)
    }

    pub fn is_full(&self) -> bool {
        let key_bytes: usize = self.facets.iter().map(|facet| facet.keys.bytes().len()).sum();
        self.zones.len() == MAX_ZONES
            || self.times.len() >= FULL_ROWS
            || key_bytes >= FULL_KEY_BYTES
    }

    /// Adds a zone that every query must read.
    pub fn add_undescribed(&mut self, bytes: std::ops::Range<u64>) {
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

    /// The hashes of entries below block `check_below` are checked.
    pub fn add(&mut self, chunk: &Chunk, check_below: u64) {
        let is_valid = |line: Line<'_>| !matches!(line, Line::Entry(it) if it.block < check_below && !it.hash_is_right());
        let first_row = self.times.len();
        let keys = self.facets.each_ref().map(|facet| facet.keys.len());
        let mut times = Zone::NO_TIMES;
        let mut blocks = 0_u64;
        let grams = row::describe(chunk, is_valid, |row| {
            self.facets
                .iter_mut()
                .zip(&row.keys)
                .for_each(|(facet, key)| facet.codes.push(facet.keys.code(key) as u16));
            times = row.time.map_or(times, |time| (times.0.min(time), times.1.max(time)));
            self.times.push(row.time.or(self.times.last().copied()).unwrap_or_default());
            self.resources.push(row.resource);
            blocks = blocks.saturating_add(row.blocks);
        });
        let Some(mut grams) = grams.filter(|_| self.times.len() > first_row) else {
            for (facet, keys) in self.facets.iter_mut().zip(keys) {
                facet.keys.truncate(keys);
                facet.codes.truncate(first_row);
            }
            self.times.truncate(first_row);
            self.resources.truncate(first_row);
            return self.add_undescribed(chunk.offset..chunk.end);
        };
        let rows = first_row..self.times.len();
        let first_gram = self.grams.len();
        self.grams.append(&mut grams);
        self.zones.push(Zone {
            bytes: chunk.offset..chunk.end,
            rows,
            blocks,
            times,
            grams: first_gram..self.grams.len(),
        });
    }

    pub fn finish(self, stamp: Stamp, last_bytes: u64) -> io::Result<Vec<u8>> {
        let is_full = self.is_full();
        let dictionaries = self.facets.iter().map(|facet| column::compress(facet.keys.bytes()));
        let codes = self.facets.iter().map(|facet| column::pack(&facet.codes));
        let mut sections = dictionaries.chain(codes).collect::<io::Result<Vec<_>>>()?;
        sections.push(column::pack(&column::steps(
            &self.times,
            self.zones.first().map_or(0, |zone| zone.times.0),
        ))?);
        sections.push(column::planes(&self.resources, RESOURCE_BYTES).concat());
        sections.push(self.grams);
        Ok(part::encode(stamp, last_bytes, is_full, &self.zones, &sections))
    }
}
