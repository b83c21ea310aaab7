//! One index file, which describes a stretch of a segment. Nothing in it is used before its
//! checksum has held.
//!
//! A magic word, the header's length and its checksum come first, then the header, then the
//! sections. The header is little-endian 64-bit words: the segment's stamp, the stretch's last
//! bytes, whether the part is full, the length and checksum of each section, and the zones.

use std::{fs::File, io::Read, ops::Range, os::unix::fs::FileExt, path::PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use super::{
    column::{self, MAX_SECTION_BYTES},
    row::{Facet, KEY_END, MAX_ZONE_ROWS, RESOURCE_BYTES},
};
use crate::{
    disk,
    store::{DataDir, FileStamp, Segment},
};

/// The digit is the version. A file of another version counts as stale.
const MAGIC: u64 = u64::from_le_bytes(*b"sspidx5\n");
const PREAMBLE_BYTES: usize = 24;
/// The most zones in one part, which bounds the size of its header.
pub(super) const MAX_ZONES: usize = 256;
/// Every row's code fits 16 bits.
pub(super) const MAX_ROWS: usize = 1 << 16;
const ZONE_WORDS: usize = 6;

/// The sections in their order: a dictionary for each facet, a column of codes for each, and then
/// these.
const TIMES: usize = 2 * Facet::ALL.len();
const RESOURCES: usize = TIMES + 1;
const GRAMS: usize = TIMES + 2;
const SECTIONS: usize = TIMES + 3;
const MAX_HEADER_BYTES: usize = 8 * (4 + 2 * SECTIONS + ZONE_WORDS * MAX_ZONES);

/// Neighbouring frames, which are decompressed together. Each of their lines is a row.
#[derive(Clone, Debug)]
pub struct Zone {
    pub bytes: Range<u64>,
    /// Empty if the zone is not described, as when it is damaged.
    pub rows: Range<usize>,
    /// How many blocks its lines stand for.
    pub blocks: u64,
    /// The earliest and latest timestamp.
    pub times: (i64, i64),
    pub(super) grams: Range<usize>,
}

impl Zone {
    /// The `times` of a zone without entries. Any timestamp replaces both bounds.
    pub const NO_TIMES: (i64, i64) = (i64::MAX, i64::MIN);
}

/// An index file whose header fits its segment. It has at least one zone. A section is read
/// when it is asked for, and is `None` if it is damaged.
pub struct Part {
    pub zones: Vec<Zone>,
    pub(super) path: PathBuf,
    /// Whether it ended for its size, and not where the segment then did.
    pub(super) is_full: bool,
    /// The header's checksum, which covers those of the sections.
    pub(super) checksum: u64,
    /// The segment as it was when this part was built.
    stamp: FileStamp,
    /// The place and checksum of each section.
    sections: Vec<(Range<u64>, u64)>,
    /// `None` if the file is opened anew for each section.
    file: Option<File>,
}

/// The keys of a facet; a row's code is a place in this list.
pub struct Dictionary {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Dictionary {
    /// The key with this code. It is empty if the code is out of range.
    pub fn get(&self, code: u16) -> &[u8] {
        let code = usize::from(code);
        let start =
            code.checked_sub(1).and_then(|before| self.ends.get(before)).map_or(0, |end| end + 1);
        self.ends.get(code).map_or(&[], |end| &self.bytes[start..*end])
    }

    /// All keys, in the order of their codes.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.ends.len()).map(|code| self.get(code as u16))
    }
}

/// The folder with the index of the segment that begins at block `first`.
pub(super) fn folder(dir: &DataDir, first: u64) -> PathBuf {
    dir.index().join(format!("{first:020}"))
}

/// The file of the part that begins at byte `offset` of that segment.
pub(super) fn path(dir: &DataDir, first: u64, offset: u64) -> PathBuf {
    folder(dir, first).join(format!("{offset:020}.idx"))
}

/// The bytes before `end`, which hold a frame's checksum. No rewrite leaves them in their place.
pub(super) fn last_bytes(segment: &Segment, end: u64) -> Option<u64> {
    let mut bytes = [0; 8];
    segment.bytes(end.checked_sub(8)?, end).read_exact(&mut bytes).ok()?;
    Some(u64::from_le_bytes(bytes))
}

/// The parts that fit `segment`, from its first byte on without a gap. Whatever follows them has no
/// index.
pub fn parts_of(dir: &DataDir, segment: &Segment) -> Vec<Part> {
    find_parts(dir, segment, |part| part)
}

fn find_parts(dir: &DataDir, segment: &Segment, prepare: fn(Part) -> Part) -> Vec<Part> {
    let mut parts = Vec::new();
    let mut offset = 0;
    while offset < segment.stamp.len
        && let Some(part) = Part::open(dir, segment, offset)
    {
        if part.stamp.len == segment.stamp.len && part.stamp != segment.stamp {
            // Written to, yet no longer: it was changed in place.
            return Vec::new();
        }
        offset = part.bytes().end;
        parts.push(prepare(part));
    }
    parts
}

/// Lays out a whole index file. `sections` must be in the order in which `Part` reads them.
pub(super) fn encode(
    stamp: FileStamp,
    last_bytes: u64,
    is_full: bool,
    zones: &[Zone],
    sections: &[Vec<u8>],
) -> Vec<u8> {
    let mut words = vec![stamp.len, stamp.modified_nanos as u64, last_bytes, is_full.into()];
    words.extend(sections.iter().flat_map(|section| [section.len() as u64, xxh3_64(section)]));
    for Zone { bytes, rows, blocks, times, grams } in zones {
        words.extend([
            bytes.end,
            rows.len() as u64,
            *blocks,
            times.0 as u64,
            times.1 as u64,
            grams.len() as u64,
        ]);
    }
    let header: Vec<_> = words.into_iter().flat_map(u64::to_le_bytes).collect();
    let mut file = [MAGIC, header.len() as u64, xxh3_64(&header)].map(u64::to_le_bytes).concat();
    file.extend_from_slice(&header);
    for section in sections {
        file.extend_from_slice(section);
    }
    file
}

fn read_checked(file: &File, place: Range<u64>, checksum: u64) -> Option<Vec<u8>> {
    let mut bytes = vec![0; (place.end - place.start) as usize];
    file.read_exact_at(&mut bytes, place.start).ok()?;
    (xxh3_64(&bytes) == checksum).then_some(bytes)
}

fn words(bytes: &[u8]) -> Vec<u64> {
    bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).collect()
}

impl Part {
    /// Like `parts_of`, but no file stays open. The sections of a file that is replaced meanwhile
    /// count as damaged.
    pub fn all_closed(dir: &DataDir, segment: &Segment) -> Vec<Self> {
        find_parts(dir, segment, |part| Self { file: None, ..part })
    }

    fn open(dir: &DataDir, segment: &Segment, offset: u64) -> Option<Self> {
        let path = path(dir, segment.first, offset);
        let file = disk::open_regular(&path).ok()?;
        let mut preamble = [0; PREAMBLE_BYTES];
        file.read_exact_at(&mut preamble, 0).ok()?;
        let [MAGIC, length, checksum] = words(&preamble)[..] else { return None };
        if length > MAX_HEADER_BYTES as u64 {
            return None;
        }
        let mut at = PREAMBLE_BYTES as u64 + length;
        let header = words(&read_checked(&file, PREAMBLE_BYTES as u64..at, checksum)?);
        let (&[len, modified_nanos, last, is_full], rest) = header.split_first_chunk()?;
        let (section_words, zone_words) = rest.split_at_checked(2 * SECTIONS)?;

        let mut sections = Vec::new();
        for &[length, checksum] in section_words.as_chunks().0 {
            if length > MAX_SECTION_BYTES as u64 {
                return None;
            }
            sections.push((at..at + length, checksum));
            at += length;
        }
        let mut zones = Vec::new();
        let mut start = offset;
        let mut row = 0;
        let mut gram = 0;
        for &[end, rows, blocks, earliest, latest, grams] in zone_words.as_chunks::<ZONE_WORDS>().0
        {
            if end <= start || rows > MAX_ZONE_ROWS as u64 || grams > MAX_SECTION_BYTES as u64 {
                return None;
            }
            let rows = row..row + rows as usize;
            let grams = gram..gram + grams as usize;
            let zone = Zone {
                bytes: start..end,
                rows,
                blocks,
                times: (earliest as i64, latest as i64),
                grams,
            };
            start = end;
            row = zone.rows.end;
            gram = zone.grams.end;
            zones.push(zone);
        }
        let fits = !zones.is_empty() && row <= MAX_ROWS && last_bytes(segment, start) == Some(last);
        if !fits {
            return None;
        }
        Some(Self {
            zones,
            path,
            is_full: is_full != 0,
            checksum,
            stamp: FileStamp { len, modified_nanos: modified_nanos as i64 },
            sections,
            file: Some(file),
        })
    }

    /// The bytes of the segment that this part describes.
    pub fn bytes(&self) -> Range<u64> {
        self.zones[0].bytes.start..self.zones[self.zones.len() - 1].bytes.end
    }

    /// The number of rows in all zones, which is the length of each column.
    pub fn rows(&self) -> usize {
        self.zones[self.zones.len() - 1].rows.end
    }

    fn section(&self, number: usize) -> Option<Vec<u8>> {
        let (place, checksum) = self.sections.get(number)?;
        match &self.file {
            Some(file) => read_checked(file, place.clone(), *checksum),
            None => read_checked(&disk::open_regular(&self.path).ok()?, place.clone(), *checksum),
        }
    }

    /// Whether every section still has its checksum.
    pub(super) fn is_whole(&self) -> bool {
        (0..SECTIONS).all(|number| self.section(number).is_some())
    }

    /// A facet's keys, one after another.
    pub(super) fn key_bytes(&self, facet: Facet) -> Option<Vec<u8>> {
        column::decompress(&self.section(facet as usize)?)
    }

    /// The distinct keys of a facet, or `None` if the section is damaged.
    pub fn dictionary(&self, facet: Facet) -> Option<Dictionary> {
        let bytes = self.key_bytes(facet)?;
        Some(Dictionary {
            ends: memchr::memchr_iter(KEY_END, &bytes).take(MAX_ROWS).collect(),
            bytes,
        })
    }

    /// Each row's code in the facet's dictionary, or `None` if the section is damaged.
    pub fn codes(&self, facet: Facet) -> Option<Vec<u16>> {
        column::unpack(&self.section(Facet::ALL.len() + facet as usize)?, self.rows())
    }

    /// Each row's timestamp. That of a row which is no entry means nothing.
    pub fn times(&self) -> Option<Vec<i64>> {
        Some(column::times(
            column::unpack(&self.section(TIMES)?, self.rows())?,
            self.zones[0].times.0,
        ))
    }

    /// Each row's hash of its resource id, or `None` if the section is damaged.
    pub(super) fn resources(&self) -> Option<Resources> {
        self.section(RESOURCES)
            .filter(|planes| planes.len() == self.rows() * RESOURCE_BYTES as usize)
            .map(Resources)
    }

    /// The zones' text filters, one after another.
    pub(super) fn grams(&self) -> Option<Vec<u8>> {
        self.section(GRAMS)
            .filter(|grams| grams.len() == self.zones[self.zones.len() - 1].grams.end)
    }
}

/// The hash of each row's resource id, as uncompressed planes.
pub(super) struct Resources(Vec<u8>);

impl Resources {
    fn rows(&self) -> usize {
        self.0.len() / RESOURCE_BYTES as usize
    }

    /// The hash of this row's resource id.
    pub fn get(&self, row: usize) -> u32 {
        let rows = self.rows();
        (0..RESOURCE_BYTES as usize)
            .fold(0, |hash, plane| hash | u32::from(self.0[plane * rows + row]) << (8 * plane))
    }

    /// The rows that have this hash. Hashes can collide, so their lines must still be checked.
    pub fn rows_with(&self, hash: u32) -> impl Iterator<Item = usize> {
        memchr::memchr_iter(hash as u8, &self.0[..self.rows()])
            .filter(move |row| self.get(*row) == hash)
    }
}
