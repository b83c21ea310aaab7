//! Turns chunks of a segment into the bytes of one index file.

use std::{
    collections::HashMap,
    hash::{BuildHasherDefault, Hasher},
    io,
    ops::Range,
};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{
    column,
    part::{self, MAX_ROWS, MAX_ZONES, Zone},
    row::{self, Facet, KEY_END, MAX_ZONE_ROWS, RESOURCE_BYTES},
};
use crate::store::{Chunk, Stamp};

/// A part is closed at this many rows. Larger parts share dictionaries better, and smaller ones are quicker to renew.
pub(super) const FULL_ROWS: usize = if cfg!(test) { 400 } else { MAX_ROWS - MAX_ZONE_ROWS };
/// It is also closed when its keys take this much, which bounds the memory of building and of reading it.
const FULL_KEY_BYTES: usize = 1 << 20;

/// For keys that are hashes already.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, byte| hash.rotate_left(8) ^ u64::from(*byte));
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Default)]
struct FacetBuilder {
    keys: Vec<u8>,
    places: Vec<Range<usize>>,
    by_hash: HashMap<u64, u16, BuildHasherDefault<Unchanged>>,
    codes: Vec<u16>,
}

impl FacetBuilder {
    fn push(&mut self, key: &[u8], seed: u64) {
        let hash = xxh3_64_with_seed(key, seed);
        let known = self.by_hash.get(&hash).filter(|code| self.keys[self.places[usize::from(**code)].clone()] == *key);
        let code = known.copied().unwrap_or_else(|| {
            let code = self.places.len() as u16;
            self.places.push(self.keys.len()..self.keys.len() + key.len());
            self.keys.extend_from_slice(key);
            self.keys.push(KEY_END);
            self.by_hash.insert(hash, code);
            code
        });
        self.codes.push(code);
    }

    /// Takes back the rows from `rows` on, and the keys from `keys` on.
    fn truncate(&mut self, rows: usize, keys: usize) {
        self.codes.truncate(rows);
        self.places.truncate(keys);
        self.keys.truncate(self.places.last().map_or(0, |place| place.end + 1));
        self.by_hash.retain(|_, code| usize::from(*code) < keys);
    }
}

#[derive(Default)]
pub(super) struct Builder {
    /// Random, so that no sender can choose values that collide.
    seed: u64,
    zones: Vec<Zone>,
    facets: [FacetBuilder; Facet::ALL.len()],
    times: Vec<i64>,
    resources: Vec<u32>,
    grams: Vec<u8>,
}

impl Builder {
    pub fn new() -> Self {
        Self { seed: rand::random(), ..Self::default() }
    }

    pub fn end(&self) -> Option<u64> {
        self.zones.last().map(|zone| zone.bytes.end)
    }

    pub fn is_full(&self) -> bool {
        let key_bytes: usize = self.facets.iter().map(|facet| facet.keys.len()).sum();
        self.zones.len() == MAX_ZONES || self.times.len() >= FULL_ROWS || key_bytes >= FULL_KEY_BYTES
    }

    /// Adds a zone that every query must read.
    pub fn add_undescribed(&mut self, bytes: Range<u64>) {
        let (rows, grams) = (self.times.len(), self.grams.len());
        self.zones.push(Zone { bytes, rows: rows..rows, blocks: 0, times: Zone::NO_TIMES, grams: grams..grams });
    }

    pub fn add(&mut self, chunk: &Chunk, check_below: u64) {
        let (first_row, keys) = (self.times.len(), self.facets.each_ref().map(|facet| facet.places.len()));
        let (mut times, mut blocks) = (Zone::NO_TIMES, 0_u64);
        let grams = row::describe(&chunk.lines, check_below, |row| {
            self.facets.iter_mut().zip(&row.keys).for_each(|(facet, key)| facet.push(key, self.seed));
            times = row.time.map_or(times, |time| (times.0.min(time), times.1.max(time)));
            self.times.push(row.time.or(self.times.last().copied()).unwrap_or_default());
            self.resources.push(row.resource);
            blocks = blocks.saturating_add(row.blocks);
        });
        let Some(mut grams) = grams.filter(|_| self.times.len() > first_row) else {
            self.facets.iter_mut().zip(keys).for_each(|(facet, keys)| facet.truncate(first_row, keys));
            self.times.truncate(first_row);
            self.resources.truncate(first_row);
            return self.add_undescribed(chunk.offset..chunk.end);
        };
        let (rows, first_gram) = (first_row..self.times.len(), self.grams.len());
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
        let dictionaries = self.facets.iter().map(|facet| column::compress(&facet.keys));
        let codes = self.facets.iter().map(|facet| column::pack(&facet.codes));
        let mut sections = dictionaries.chain(codes).collect::<io::Result<Vec<_>>>()?;
        sections.push(column::pack(&column::steps(&self.times, self.zones.first().map_or(0, |zone| zone.times.0)))?);
        sections.push(column::planes(&self.resources, RESOURCE_BYTES).concat());
        sections.push(self.grams);
        Ok(part::encode(stamp, last_bytes, &self.zones, &sections))
    }
}
