//! Reads lines from a segment, keeps those that match, and notes the damage that it meets.

use std::ops::{ControlFlow, Range, RangeInclusive};

use memchr::memmem::Finder;

use super::{Reader, reader::DamageLocation};
use crate::{
    chain::line::{self, Body, Line},
    entry::{Entry, filter::Filter, values},
    error::Result,
    store::{Chunk, Segment, rewrite},
};

/// Where a line lies. Addresses compare in the order of the logs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct RowAddress {
    pub source: usize,
    pub segment: u64,
    /// The frames that hold it.
    pub offset: u64,
    pub end: u64,
    /// Its number among their lines.
    pub line: usize,
}

/// The matching lines of some frames. Each has been checked.
#[derive(Default)]
pub(super) struct Matches {
    frames: RowAddress,
    numbers: Vec<usize>,
    lines: Vec<u8>,
    /// How many lines there were in all.
    looked_at: usize,
    /// How many blocks they stand for, if all were read.
    pub blocks: u64,
    /// The first and the last of those.
    pub extent: Option<(u64, u64)>,
}

/// One matching line.
pub(super) struct Match<'a> {
    pub address: RowAddress,
    pub line: &'a [u8],
    pub entry: Entry<'a>,
}

impl Matches {
    /// Parses the matching lines, in the order of the log.
    pub fn iter(&self) -> impl Iterator<Item = Match<'_>> {
        self.lines()
            .filter_map(|(address, line)| Some(Match { address, line, entry: entry_of(line)? }))
    }

    /// Each matching line with its address, unparsed.
    pub fn lines(&self) -> impl Iterator<Item = (RowAddress, &[u8])> {
        let address =
            |number: &usize| RowAddress { line: self.frames.line + number, ..self.frames };
        self.numbers.iter().map(address).zip(line::split(&self.lines))
    }
}

/// Receives matches in the order of the log, and breaks to stop the read.
pub(super) type Sink<'a> = dyn FnMut(Matches) -> Result<ControlFlow<()>> + 'a;

/// The first and the last block that a line stands for.
fn blocks_of(bytes: &[u8]) -> Option<(u64, u64)> {
    line::stated_block(bytes).map(|block| (block, block)).or_else(|| Line::parse(bytes)?.blocks())
}

/// Parses the entry on a line, without checking its hash.
pub(super) fn entry_of(bytes: &[u8]) -> Option<Entry<'_>> {
    if let Line::Entry(line) = Line::parse(bytes)? { line.read() } else { None }
}

/// The entry on a line, if it has one and passes the filter. The error says what is wrong with the
/// line.
pub(super) fn checked_match<'a>(
    bytes: &'a [u8],
    filter: &Filter,
) -> Result<Option<Entry<'a>>, String> {
    match Line::parse(bytes) {
        Some(Line::Entry(line)) if !line.hash_is_right() => {
            Err(format!("block {} does not match its hash", line.block))
        }
        Some(Line::Entry(line)) if matches!(line.body, Body::Present(_)) => {
            let entry = line.read().ok_or_else(|| format!("block {} is not JSON", line.block))?;
            Ok(filter.matches(&entry).then_some(entry))
        }
        Some(_) => Ok(None),
        None => match line::stated_block(bytes) {
            Some(block) => Err(format!("block {block} is malformed")),
            None => Err("a line is malformed".into()),
        },
    }
}

/// Rules out most lines for a text filter without parsing them.
struct Prefilter<'a> {
    /// For each text, its longest stretch that JSON holds unchanged.
    finders: Vec<Finder<'a>>,
    lowered: Vec<u8>,
}

/// Lines are lowered this many bytes at a time, which stay in the fastest cache.
const PREFILTER_BYTES: usize = 8 << 10;

impl<'a> Prefilter<'a> {
    fn new(filter: &'a Filter) -> Self {
        Self {
            finders: filter
                .needles
                .iter()
                .map(|needle| values::longest_plain_run(needle))
                .map(Finder::new)
                .collect(),
            lowered: Vec::new(),
        }
    }

    /// Takes one line or many.
    fn may_match(&mut self, lines: &[u8]) -> bool {
        let Some(longest) = self.finders.iter().map(|finder| finder.needle().len()).max() else {
            return true;
        };
        (0..lines.len()).step_by(PREFILTER_BYTES).any(|start| {
            // Stretches overlap, so that neither a text nor an escape can hide on a border.
            let overlap = longest.max(values::RAW_BASE64.len());
            let stretch = &lines[start..lines.len().min(start + PREFILTER_BYTES + overlap)];
            self.lowered.clear();
            self.lowered.extend(stretch.iter().map(u8::to_ascii_lowercase));
            !values::is_plain(stretch)
                || self.finders.iter().any(|finder| finder.find(&self.lowered).is_some())
        })
    }
}

/// One segment, being read for one filter.
#[derive(Clone, Copy)]
pub(super) struct SegmentScan<'a> {
    pub reader: &'a Reader,
    pub filter: &'a Filter,
    pub source: usize,
    pub segment: &'a Segment,
}

impl SegmentScan<'_> {
    /// The address of a line, given its number within these frames.
    pub fn address(&self, frames: &Range<u64>, line: usize) -> RowAddress {
        RowAddress {
            source: self.source,
            segment: self.segment.first,
            offset: frames.start,
            end: frames.end,
            line,
        }
    }

    /// Whether one of these frames is large. Their matches must then be used as they come, and not
    /// be collected.
    pub fn has_large_frame(&self, bytes: &Range<u64>) -> bool {
        self.segment.end_of_large_frames(bytes.clone()).is_some()
    }

    /// The matches in some frames, on this thread. `candidates` says for each line whether to look
    /// at it; without it nothing vouches for the lines, so every one has its hash checked. If a
    /// frame is large, `each` runs under the large-read lock.
    pub fn read_frames(
        &self,
        bytes: Range<u64>,
        candidates: Option<&[bool]>,
        mut each: impl FnMut(Matches) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let mut next = RowAddress::default();
        let is_large = self.has_large_frame(&bytes);
        let mut chunks = self.segment.chunks(bytes.start, bytes.end);
        loop {
            let _lock = is_large.then(|| self.reader.limits.begin_large_read()).transpose()?;
            let Some(chunk) = chunks.next().transpose()? else {
                return Ok(ControlFlow::Continue(()));
            };
            let passed = if chunk.offset == next.offset { next.line } else { 0 };
            let matches = self
                .match_chunk(chunk, candidates.map(|all| all.get(passed..).unwrap_or_default()))?;
            if each(number_lines(matches, &mut next))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }

    /// The matches from `offset` to the segment's end. Those after the last large frame are found
    /// on all cores.
    pub fn read_from(
        &self,
        offset: u64,
        mut each: impl FnMut(Matches) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let mut counted = offset;
        let mut count_and_pass_on = |matches: Matches| {
            self.report_progress(counted..matches.frames.end);
            counted = matches.frames.end;
            each(matches)
        };
        let rest = self.segment.end_of_large_frames(offset..u64::MAX).unwrap_or(offset);
        if offset < rest && self.read_frames(offset..rest, None, &mut count_and_pass_on)?.is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
        if rest >= self.segment.torn_write().unwrap_or(self.segment.stamp.len) {
            return Ok(ControlFlow::Continue(()));
        }
        let mut next = RowAddress::default();
        self.segment.scan(
            rest,
            |chunk| self.match_chunk(chunk, None),
            |matches| count_and_pass_on(number_lines(matches?, &mut next)),
        )
    }

    /// Tells the reader's progress callback that these bytes are done.
    pub fn report_progress(&self, bytes: Range<u64>) {
        (self.reader.on_progress)(bytes.end.saturating_sub(bytes.start));
    }

    fn report(&self, what: &str, location: DamageLocation) {
        // In a view of the archive, the file that the user knows is the link's target.
        let path = self.segment.path.read_link().unwrap_or_else(|_| self.segment.path.clone());
        self.reader.report_damage(format!("{what} in {}", path.display()), location);
    }

    fn report_in_segment(&self, what: &str) {
        self.report(
            what,
            DamageLocation::Segment { source: self.source, first: self.segment.first },
        );
    }

    /// Reports blocks that are missing, given how many the lines stand for that were read `within`
    /// the segment.
    pub fn check_count(&self, blocks: u64, within: &RangeInclusive<u64>) {
        let snapshot = &self.reader.sources[self.source].snapshot;
        let span = snapshot.blocks_of(self.segment.first);
        let start = span.start.max(*within.start());
        let end = span.end.min(within.end().saturating_add(1));
        let missing = end.saturating_sub(start).saturating_sub(blocks);
        if missing > 0 {
            self.report_in_segment(&format!(
                "{missing} of the blocks {start}-{} cannot be found",
                end - 1
            ));
        }
        if span.start > 0 && snapshot.first_blocks.first() == Some(&span.start) {
            let what = format!("the blocks before {} are gone, and the log begins", span.start);
            self.report(&what, DamageLocation::Before { source: self.source, first: span.start });
        }
    }

    fn match_chunk(&self, chunk: Chunk, candidates: Option<&[bool]>) -> Result<Matches> {
        self.reader.limits.check()?;
        if let Some(fault) = &chunk.fault {
            self.report_in_segment(&format!(
                "bytes {}-{} cannot be read ({})",
                chunk.offset, chunk.end, fault.cause
            ));
        }
        let source = &self.reader.sources[self.source];
        let mut matches =
            Matches { frames: self.address(&(chunk.offset..chunk.end), 0), ..Matches::default() };
        let mut prefilter = Prefilter::new(self.filter);
        // Most zones that the index lets through hold no match, and one search of the whole shows
        // that soonest.
        if candidates.is_some() && !prefilter.may_match(&chunk.lines) {
            return Ok(Matches {
                looked_at: memchr::memchr_iter(b'\n', &chunk.lines).count(),
                ..matches
            });
        }
        for (number, bytes) in line::split(&chunk.lines).enumerate() {
            matches.looked_at += 1;
            if candidates.is_none()
                && let Some((from, to)) = blocks_of(bytes)
            {
                matches.blocks = matches.blocks.saturating_add(to - from + 1);
                matches.extent = Some((matches.extent.map_or(from, |known| known.0), to));
            }
            if let Some(candidates) = candidates
                && (candidates.get(number) != Some(&true) || !prefilter.may_match(bytes))
            {
                continue;
            }
            match checked_match(bytes, self.filter) {
                Ok(Some(entry))
                    if source.is_unsigned(entry.block) && !self.reader.shows_unsigned => {}
                Ok(Some(_)) => {
                    matches.numbers.push(number);
                    // With the line feed, so that a large line is not given twice its size.
                    matches.lines.reserve(bytes.len() + 1);
                    rewrite::keep(bytes, &mut matches.lines);
                }
                Ok(None) => {}
                Err(what) => self.report_in_segment(&what),
            }
        }
        Ok(matches)
    }
}

/// The chunks of one very large frame share its offset, so their lines are numbered through.
fn number_lines(mut matches: Matches, next: &mut RowAddress) -> Matches {
    matches.frames.line = if matches.frames.offset == next.offset { next.line } else { 0 };
    *next = RowAddress { line: matches.frames.line + matches.looked_at, ..matches.frames };
    matches
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prefilter_sees_a_text_or_an_escape_on_the_border_of_two_stretches() {
        let filter = Filter { needles: vec!["zanzibar".into()], ..Filter::default() };
        for at in PREFILTER_BYTES - 12..PREFILTER_BYTES + 2 {
            let holds = |text: &str| {
                Prefilter::new(&filter)
                    .may_match(format!("{}{text}{}", " ".repeat(at), " ".repeat(40)).as_bytes())
            };
            assert!(holds("ZanziBar") && holds(r"\u007a") && !holds("Zanzi bar"), "{at}");
        }
    }
}
