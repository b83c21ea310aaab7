//! Searches one log's segments for an erasure, in the data folder and in the archive.

use std::collections::BTreeSet;

use super::{
    Erasure,
    preview::{EventSummary, PreviewBuilder},
    report::ErasureReport,
};
use crate::{
    chain::{
        Ranges,
        line::{self, EntryLine, Line},
    },
    entry::{Entry, Kind, filter::Filter},
    error::Result,
    lifecycle::{
        archive::Archive,
        handle::LogHandle,
        salvage,
        scan::{self, LogScan, Unreadable},
    },
    store::{Segment, Snapshot},
};

/// What the search finds in one entry.
enum Finding {
    Event(FoundEvent),
    /// An event that has a subject only inside a longer word.
    NearMatch(u64),
    /// A control entry in which an operator's words name the person.
    Control {
        block: u64,
        action: String,
    },
}

struct FoundEvent {
    block: u64,
    /// Whether it was chosen only as the record of a filter.
    is_query: bool,
    /// The numbers of the holds whose filters match it.
    holds: Vec<usize>,
    summary: Option<EventSummary>,
}

/// The events of one log that an erasure has chosen.
#[derive(Default)]
pub(super) struct Chosen {
    /// Those that no hold keeps.
    pub blocks: Ranges,
    /// The first blocks of the segments that have any of them, here and in the archive.
    pub segments: BTreeSet<u64>,
    pub copies: BTreeSet<u64>,
}

/// What one pass over a log's segments, or over their copies, has found.
#[derive(Default)]
struct Pass {
    blocks: Ranges,
    queries: Ranges,
    near_matches: Ranges,
    /// For each hold, those of `blocks` that its filter matches.
    by_hold: Vec<Ranges>,
    /// The first blocks of the segments in which no hold keeps some of `blocks`.
    files: BTreeSet<u64>,
}

/// The search through one log.
pub(super) struct LogSearch<'a> {
    erasure: &'a Erasure<'a>,
    handle: &'a LogHandle,
    /// The blocks that the holds are recorded to cover.
    recorded: Ranges,
    /// Events from this block on arrived after the erasure began, and are left alone.
    end: u64,
    /// The filter with its subjects as mere texts.
    looser: Option<Filter>,
}

impl<'a> LogSearch<'a> {
    /// Prepares the search.
    pub fn new(erasure: &'a Erasure<'a>, handle: &'a LogHandle) -> Self {
        Self {
            erasure,
            handle,
            recorded: erasure.guard.recorded(handle.id(), 0, u64::MAX),
            end: if handle.is_live() { erasure.end } else { u64::MAX },
            looser: erasure.target.looser_filter(),
        }
    }

    fn test(&self, line: &EntryLine<'_>, entry: &Entry<'_>) -> Option<Finding> {
        let target = &self.erasure.target;
        let block = entry.block;
        if block >= self.end {
            return None;
        }
        if entry.kind == Kind::Control {
            let action = || entry.fields.action.to_string();
            return self.is_named_in(entry).then(|| Finding::Control { block, action: action() });
        }
        let matches = target.matches(entry);
        if target.filter.query.is_some() && !entry.fields.is_own() {
            self.erasure.tally.add(matches);
        }
        if !matches && !target.mentions.are_in_recorded_filter(entry) {
            let is_near = self.looser.as_ref().is_some_and(|looser| looser.matches(entry));
            return Some(Finding::NearMatch(block)).filter(|_| is_near);
        }
        Some(Finding::Event(FoundEvent {
            block,
            is_query: !matches,
            holds: self.erasure.guard.matching(line, Some(entry)),
            summary: self.erasure.is_dry_run.then(|| EventSummary::of(entry, &target.filter)),
        }))
    }

    /// Only some members of a control entry are an operator's words. The rest are keys and hashes,
    /// which can hold any text by chance.
    fn is_named_in(&self, control: &Entry<'_>) -> bool {
        #[derive(Default, serde::Deserialize)]
        #[serde(default)]
        struct Words {
            by: String,
            reason: String,
            name: String,
        }
        let target = &self.erasure.target;
        // The collector's own reasons, such as "retention of 30 days", name nobody.
        if !target.seeks_every_mention()
            || control.fields.actor_id.as_deref().is_none_or(|by| by == "sealspool")
            || !target.filter.matches(control)
        {
            return false;
        }
        let words: Words = control
            .fields
            .metadata
            .and_then(|it| serde_json::from_str(it).ok())
            .unwrap_or_default();
        let mentions = target.mentions.as_whole_words();
        [words.by, words.reason, words.name].iter().any(|text| mentions.are_in(text))
    }

    fn is_free(&self, event: &FoundEvent) -> bool {
        event.holds.is_empty() && !self.recorded.contains(event.block)
    }

    /// Searches the segments and their copies, and adds to the report and the preview.
    pub fn run(&self, report: &mut ErasureReport, preview: &mut PreviewBuilder) -> Result<Chosen> {
        let Erasure { config, records, .. } = self.erasure;
        let test = |line: &EntryLine<'_>, entry: &Entry<'_>| self.test(line, entry);
        let mut local = Pass::default();
        let mut scan = LogScan::from_block(0);
        scan.catch_up(&self.handle.dir, test, |first, finding| {
            self.note(first, finding, &mut local, &Pass::default(), report, preview);
        })?;
        self.report_gaps_here(&scan, report)?;
        let mut archived = Pass::default();
        let in_archive = Archive::for_log(config, self.handle, records).and_then(|archive| {
            let Some(archive) = archive else { return Ok(()) };
            let scan = archive.scan(self.handle, records, test, |first, finding| {
                self.note(first, finding, &mut archived, &local, report, preview);
            })?;
            self.report_gaps_in_archive(&archive, &scan, report);
            Ok(())
        });
        if let Err(error) = in_archive {
            report.name_as_not_cleaned(format!("the archive, which was not searched: {error}"));
        }
        let blocks = self.count([&local, &archived], report);
        Ok(Chosen { blocks, segments: local.files, copies: archived.files })
    }

    fn note(
        &self,
        first: u64,
        finding: Finding,
        pass: &mut Pass,
        earlier: &Pass,
        report: &mut ErasureReport,
        preview: &mut PreviewBuilder,
    ) {
        let event = match finding {
            Finding::Event(event) => event,
            Finding::NearMatch(block) => return pass.near_matches.add(block, block),
            Finding::Control { block, action } => {
                return report.name_as_not_cleaned(format!(
                    "block {block} of {}, whose reason, name or operator is the person: {action} \
                     is a control entry, and can never be erased",
                    self.log_name()
                ));
            }
        };
        let block = event.block;
        pass.blocks.add(block, block);
        if event.is_query {
            pass.queries.add(block, block);
        }
        for number in &event.holds {
            pass.by_hold.resize(pass.by_hold.len().max(number + 1), Ranges::default());
            pass.by_hold[*number].add(block, block);
        }
        if !self.is_free(&event) {
            return;
        }
        pass.files.insert(first);
        if let Some(summary) = event.summary.filter(|_| !earlier.blocks.contains(block)) {
            preview.add(summary);
        }
    }

    /// Counts what goes and what each hold keeps, and returns what goes.
    fn count(&self, passes: [&Pass; 2], report: &mut ErasureReport) -> Ranges {
        let all = |part: fn(&Pass) -> &Ranges| Ranges::union(passes.map(part));
        report.near_matches += all(|pass| &pass.near_matches).count();
        let blocks = all(|pass| &pass.blocks);
        let Some((from, to)) = blocks.bounds() else { return blocks };
        let chain_state = self.erasure.records.live();
        let mut free = blocks.clone();
        for (number, (name, hold)) in chain_state.holds.iter().enumerate() {
            let mut covered = chain_state.covered_by(hold, self.handle.id(), from, to);
            for matched in passes.iter().filter_map(|pass| pass.by_hold.get(number)) {
                covered.add_all(matched);
            }
            if self.handle.is_live() {
                covered.add(hold.matched_below, u64::MAX);
            }
            let kept = blocks.shared_with(&covered);
            if !kept.is_empty() {
                *report.holds.entry(name.clone()).or_default() += kept.count();
                free = free.without(&kept);
            }
        }
        report.held_entries += blocks.count() - free.count();
        report.erased_entries += free.count();
        report.recorded_queries += all(|pass| &pass.queries).shared_with(&free).count();
        free
    }

    fn log_name(&self) -> &str {
        if self.handle.is_live() { "the log" } else { &self.handle.prefix }
    }

    fn report_gaps_here(&self, scan: &LogScan, report: &mut ErasureReport) -> Result<()> {
        let handle = self.handle;
        let acknowledged = self.erasure.records.acknowledged();
        let snapshot = Snapshot::take(&handle.dir)?;
        for (first, cause) in &scan.unreadable {
            let file = handle.file(*first);
            if let Unreadable::Failed(error) = cause {
                report.name_as_not_cleaned(format!("{file}, which was not searched: {error}"));
                continue;
            }
            let segment = snapshot.segment(*first)?;
            let place = format!("the unreadable part of {file}; mend it, then erase again");
            if self.is_named_in_damage(&segment)? {
                report.name_as_not_cleaned(format!("{place}. It names the person"));
            } else if acknowledged.covers_segment(
                handle.id(),
                &segment,
                snapshot.blocks_of(*first),
            )? {
                report.beyond_reach.push(place);
            } else {
                report.name_as_not_cleaned(place);
            }
        }
        if !scan.absent.is_empty() {
            let place = format!(
                "blocks {}, which {} has lost; mount or restore them, then erase again",
                scan.absent,
                self.log_name()
            );
            if acknowledged.covers_loss(handle.id(), &scan.absent) {
                report.beyond_reach.push(place);
            } else {
                report.name_as_not_cleaned(place);
            }
        }
        Ok(())
    }

    /// Whether the person can be read in those of a segment's bytes that no removal changes.
    fn is_named_in_damage(&self, segment: &Segment) -> Result<bool> {
        let target = &self.erasure.target;
        let is_entry = |bytes: &&[u8]| match Line::parse(bytes) {
            Some(Line::Entry(line)) => line.read().is_some(),
            _ => false,
        };
        let mut is_named = false;
        for chunk in segment.chunks(0, u64::MAX) {
            let chunk = chunk?;
            let mut malformed = line::split(&chunk.lines).filter(|bytes| !is_entry(bytes));
            is_named |= malformed.any(|bytes| target.selects_line(bytes));
            if chunk.fault.is_some() {
                let mut test = |bytes: &[u8]| is_named |= target.selects_line(bytes);
                salvage::read_chunk(segment, &chunk, &mut test)?;
            }
        }
        Ok(is_named)
    }

    fn report_gaps_in_archive(
        &self,
        archive: &Archive,
        scan: &LogScan,
        report: &mut ErasureReport,
    ) {
        for (first, cause) in &scan.unreadable {
            let file = archive.file(self.handle.id(), *first);
            report.name_as_not_cleaned(match cause {
                Unreadable::Failed(error) => format!("{file}, which was not searched: {error}"),
                Unreadable::Damaged => {
                    format!("the unreadable part of {file}; mend it, then erase again")
                }
            });
        }
        if !scan.absent.is_empty() {
            report.name_as_not_cleaned(format!(
                "blocks {} of {}, which the archive in {} has lost; mount or restore them, then \
                 erase again",
                scan.absent,
                self.log_name(),
                archive.storage
            ));
        }
    }

    /// Reads again each file that had something to erase, and names those that still do. Nothing
    /// is called erased without this.
    pub fn confirm(&self, chosen: &Chosen, report: &mut ErasureReport) {
        let handle = self.handle;
        for first in &chosen.segments {
            let segment = Segment::open(&handle.dir.segment(*first), *first);
            self.confirm_file(&handle.file(*first), segment, chosen, report);
        }
        if chosen.copies.is_empty() {
            return;
        }
        match Archive::open(self.erasure.config) {
            Ok(None) => {}
            Ok(Some(archive)) => {
                for first in &chosen.copies {
                    let copy = archive.open_copy(handle.id(), *first);
                    let is_gone =
                        || archive.copies(handle.id()).is_ok_and(|it| !it.contains_key(first));
                    if copy.is_ok() || !is_gone() {
                        self.confirm_file(&archive.file(handle.id(), *first), copy, chosen, report);
                    }
                }
            }
            Err(error) => report.name_as_not_cleaned(format!("the archive: {error}")),
        }
    }

    fn confirm_file(
        &self,
        name: &str,
        file: Result<Segment>,
        chosen: &Chosen,
        report: &mut ErasureReport,
    ) {
        let mut left = Ranges::default();
        let test = |line: &EntryLine<'_>, _: &Entry<'_>| {
            Some(line.block).filter(|block| chosen.blocks.contains(*block))
        };
        let read = file.and_then(|file| scan::read_segment(&file, 0, test, |it| left.add(it, it)));
        if let Err(error) = read {
            report.name_as_not_cleaned(format!("{name}, which does not read back: {error}"));
        } else if !left.is_empty() {
            report.name_as_not_cleaned(format!(
                "{name}, which still has blocks {left}; the daemon tries again, and so does \
                 `sealspool erase`"
            ));
        }
    }
}
