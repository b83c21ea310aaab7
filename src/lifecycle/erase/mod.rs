//! Erasure for a data subject. The record names blocks, never the person.
//!
//! It starts from the places where bytes lie: the segments of every log and their archived copies,
//! `set-aside/`, and every other file of the data folder and the archive. Each is searched, cleaned
//! and read again. One that cannot be is named, and does not stop the rest.

mod copies;
mod data_folder;
mod foreign;
mod preview;
mod report;
mod segments;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use preview::PreviewBuilder;
pub use report::{Counts, ErasureReport};
use segments::{Chosen, LogSearch};

use super::{
    Act,
    handle::{self, LogHandle},
    holds::{HoldGuard, matcher},
    maintenance_state::MaintenanceState,
    mentions::Mentions,
    obstacle::Obstacle,
    pending,
    records::{Records, durable_state},
    set_aside::{self, Cleaning, Purpose},
    target::Target,
};
use crate::{
    chain::{control::Control, line::Line, state::ChainState},
    config::Config,
    entry::{Micros, filter::FilterSpec},
    error::Result,
    store::{self, DataDir, Log, Snapshot, Writer},
};

/// What every step of one erasure goes by.
struct Erasure<'a> {
    dir: &'a DataDir,
    config: &'a Config,
    target: Target,
    records: Records,
    guard: HoldGuard,
    /// The live log's size when it began. Every hold has been tried on the events before.
    end: u64,
    is_dry_run: bool,
    tally: Tally,
}

/// How many of the senders' events a query has been tried on, and how many of them it matched.
#[derive(Default)]
struct Tally {
    all: AtomicU64,
    matching: AtomicU64,
}

impl Tally {
    fn add(&self, is_match: bool) {
        self.all.fetch_add(1, Relaxed);
        self.matching.fetch_add(is_match.into(), Relaxed);
    }
}

impl Erasure<'_> {
    /// Whether a line holds what must go and no hold's filter matches it.
    fn must_erase_line(&self, bytes: &[u8]) -> bool {
        self.target.selects_line(bytes)
            && !matches!(Line::parse(bytes), Some(Line::Entry(event)) if self.guard.matches(&event))
    }

    /// Searches the segments of all logs, here and in the archive.
    fn choose(&self, logs: &[LogHandle], report: &mut ErasureReport) -> Result<Vec<Chosen>> {
        report.searched_below = self.end;
        let mut preview = PreviewBuilder::default();
        let mut chosen = Vec::new();
        for handle in logs {
            chosen.push(LogSearch::new(self, handle).run(report, &mut preview)?);
        }
        self.target.check_share(self.tally.matching.load(Relaxed), self.tally.all.load(Relaxed))?;
        if self.is_dry_run {
            report.preview = Some(preview.finish());
        }
        Ok(chosen)
    }

    /// Cleans each file of `set-aside/`, after `record` has been given their names.
    fn clean_set_aside(
        &self,
        logs: &[LogHandle],
        report: &mut ErasureReport,
        record: impl FnOnce(&[String]) -> Result<()>,
    ) -> Result<()> {
        let purpose = Purpose::Erasure(&self.target);
        let mut changing = Vec::new();
        for handle in logs {
            for file in set_aside::files_of(handle)? {
                let cleaning = file.examine(purpose, &self.guard);
                if cleaning.as_ref().is_ok_and(|cleaning| cleaning.changes_it) {
                    report.cleaned_files.push(file.name.clone());
                    changing.push(file);
                } else {
                    note_what_is_left(&file.name, cleaning, report);
                }
            }
        }
        if !changing.is_empty() {
            record(&report.cleaned_files)?;
        }
        for file in changing {
            if !self.is_dry_run
                && let Err(error) = file.clean(purpose, &self.guard)
            {
                report.cleaned_files.retain(|name| *name != file.name);
                note_what_is_left(&file.name, Err(error), report);
                continue;
            }
            let cleaning = file.examine(purpose, &self.guard);
            if !self.is_dry_run && cleaning.as_ref().is_ok_and(|cleaning| cleaning.changes_it) {
                report
                    .name_as_not_cleaned(format!("{}, which does not read back clean", file.name));
            }
            note_what_is_left(&file.name, cleaning, report);
        }
        Ok(())
    }

    fn clean_other_places(&self, logs: &[LogHandle], report: &mut ErasureReport) {
        data_folder::clean(self, logs, report);
        copies::clean(self, logs, report);
    }
}

fn note_what_is_left(file: &str, cleaning: Result<Cleaning>, report: &mut ErasureReport) {
    match cleaning {
        Err(error) => report.name_as_not_cleaned(format!("{file}: {error}")),
        Ok(cleaning) => {
            report.held_lines += cleaning.held_lines;
            if cleaning.may_keep_too_much {
                report.name_as_not_cleaned(format!(
                    "{file}, whose unreadable bytes may name the person, and stay because a hold \
                     may cover them; erase again after the release"
                ));
            }
        }
    }
}

/// Reports what `erase` would do, and changes nothing.
pub fn dry_run(
    dir: &DataDir,
    mut chain_state: ChainState,
    config: &Config,
    spec: &FilterSpec,
    now: Micros,
) -> Result<ErasureReport> {
    let target = Target::of(spec, now)?;
    Snapshot::take(dir)?.identity()?;
    matcher::catch_up_in_memory(dir, &mut chain_state)?;
    let end = chain_state.size();
    let records = Records::read(dir, chain_state)?;
    let guard = HoldGuard::read(dir, &records)?;
    let erasure = Erasure {
        dir,
        config,
        target,
        records,
        guard,
        end,
        is_dry_run: true,
        tally: Tally::default(),
    };
    let logs = handle::all_named(dir)?;
    let mut report = ErasureReport { dry_run: true, ..ErasureReport::default() };
    erasure.choose(&logs, &mut report)?;
    erasure.clean_set_aside(&logs, &mut report, |_| Ok(()))?;
    erasure.clean_other_places(&logs, &mut report);
    report.beyond_reach.extend(copies::elsewhere(&erasure)?);
    Ok(report)
}

/// Records and carries out the erasure of the events that `spec` matches, wherever they lie. Events
/// under a hold stay, and so do the live log's from the block `below` on.
pub fn erase(
    log: &Log,
    config: &Config,
    spec: &FilterSpec,
    act: Act,
    below: Option<u64>,
    now: Micros,
) -> Result<ErasureReport> {
    let dir = log.dir();
    let target = Target::of(spec, now)?;
    Snapshot::take(dir)?.identity()?;
    let end = matcher::catch_up(log)?.size().min(below.unwrap_or(u64::MAX));
    let records = Records::read(dir, durable_state(log)?)?;
    let guard = HoldGuard::read(dir, &records)?;
    let mut erasure = Erasure {
        dir,
        config,
        target,
        records,
        guard,
        end,
        is_dry_run: false,
        tally: Tally::default(),
    };
    let act = Act { reason: Mentions::of_everyone_in(spec).redact(&act.reason), ..act };
    let logs = handle::all_named(dir)?;
    let elsewhere = copies::elsewhere(&erasure)?;
    let mut report = ErasureReport::default();
    for handle in logs.iter().filter(|handle| !handle.is_live()) {
        if let Err(error) = set_aside_torn_write(&handle.dir) {
            report.name_as_not_cleaned(format!("the end of {}: {error}", handle.prefix));
        }
    }
    let chosen = erasure.choose(&logs, &mut report)?;
    for (handle, chosen) in logs.iter().zip(&chosen) {
        name_link_targets(handle, chosen, &mut report);
    }
    report.records = record(log, &logs, &chosen, &act)?;
    let obstacles = pending::finish(log, config).unwrap_or_else(|error| vec![error.into()]);
    erasure.records = Records::read(dir, durable_state(log)?)?;
    let named_before = report.not_cleaned.len();
    for (handle, chosen) in logs.iter().zip(&chosen) {
        LogSearch::new(&erasure, handle).confirm(chosen, &mut report);
    }
    if report.not_cleaned.len() > named_before {
        report.pending = obstacles.iter().map(Obstacle::to_string).collect();
    }
    erasure.clean_set_aside(&logs, &mut report, |files| {
        set_aside::record(log, files, &act)?;
        Ok(())
    })?;
    erasure.clean_other_places(&logs, &mut report);
    report.beyond_reach.extend(elsewhere);
    Ok(report)
}

/// A rewrite replaces a symbolic link, and leaves the file that it led to.
fn name_link_targets(handle: &LogHandle, chosen: &Chosen, report: &mut ErasureReport) {
    for first in &chosen.segments {
        if let Ok(target) = handle.dir.segment(*first).read_link() {
            let link = handle.file(*first);
            let target = target.display();
            report.name_as_not_cleaned(format!("{target}, to which {link} was a link; delete it"));
        }
    }
}

/// No start recovers a retired log, so a torn write would stay at its end, where no reader looks.
fn set_aside_torn_write(dir: &DataDir) -> Result<()> {
    let snapshot = Snapshot::take(dir)?;
    let Some(&first) = snapshot.first_blocks.last() else { return Ok(()) };
    let segment = snapshot.segment(first)?;
    for chunk in segment.chunks(segment.seek(u64::MAX)?, u64::MAX) {
        chunk?;
    }
    store::set_aside_torn_write(&snapshot)
}

/// Records the erasure of the chosen blocks, and returns the blocks of the records.
fn record(log: &Log, logs: &[LogHandle], chosen: &[Chosen], act: &Act) -> Result<Vec<u64>> {
    // Whatever `state/` says was finished, these files have been seen to hold the person.
    MaintenanceState::update(log.dir(), |maintenance| {
        for (handle, chosen) in logs.iter().zip(chosen) {
            let progress = maintenance.log_mut(handle.id());
            for first in &chosen.segments {
                progress.forget_segment(*first);
            }
            for first in &chosen.copies {
                progress.forget_copy(*first);
            }
        }
        Ok(())
    })?;
    let open_from = durable_state(log)?.open.from;
    let mut records = Vec::new();
    for (handle, chosen) in logs.iter().zip(chosen) {
        // Only a sealed segment can be rewritten.
        if handle.is_live() && chosen.blocks.touches(open_from, u64::MAX) {
            log.call_blocking(Writer::seal)?;
        }
        records.extend(handle.record(log, Control::EntriesErased, &chosen.blocks, act)?);
    }
    Ok(records)
}
