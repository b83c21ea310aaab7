//! Erasure for a data subject. The record names blocks, never the person.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Act,
    archive::Archive,
    backup_state::BackupRecord,
    handle::{self, LogHandle},
    maintenance_state::MaintenanceState,
    pending,
    records::{Records, durable_state},
    subject::SubjectPattern,
};
use crate::{
    chain::{Ranges, control::Control, state::ChainState},
    config::{Config, Section, retention::Target},
    entry::{
        Entry, Micros,
        filter::{FilterSpec, KindChoice},
    },
    error::{Error, Result},
    store::{
        DataDir, Log, Snapshot, Writer,
        damage::Acknowledged,
        matching::{self, EntryPredicate, MatchScan},
    },
};

/// What an erasure did, or what it would do in a dry run, and what it cannot reach.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ErasureReport {
    pub dry_run: bool,
    /// Every event erased, `recorded_queries` included.
    pub erased_entries: u64,
    /// Recorded searches, exports and released holds that name the person.
    pub recorded_queries: u64,
    pub held_entries: u64,
    /// How many of the `held_entries` each hold keeps.
    pub holds: BTreeMap<String, u64>,
    /// The blocks of the `entries_erased` records.
    pub records: Vec<u64>,
    /// The copies that this erasure cannot change, or not yet.
    pub beyond_reach: Vec<String>,
    /// Whether some of the log or its archive could not be searched, and is no acknowledged loss.
    /// `beyond_reach` says what.
    pub is_incomplete: bool,
    /// Where the erasure is recorded but still has to be carried out.
    pub pending: Vec<String>,
}

struct ErasureMatches {
    handle: LogHandle,
    blocks: Ranges,
    queries: Ranges,
    /// Those of `blocks` that each hold's filter matches, in the order of the holds' names.
    wanted_by_holds: Vec<Ranges>,
}

fn find(
    dir: &DataDir,
    chain_state: &ChainState,
    config: &Config,
    spec: &FilterSpec,
    now: Micros,
    report: &mut ErasureReport,
) -> Result<Vec<ErasureMatches>> {
    if *spec == (FilterSpec { kind: spec.kind, ..FilterSpec::default() }) {
        return Err(Error::usage(
            "without a filter this would erase every event; name the person, as with --actor ID",
        ));
    }
    if spec.kind == Some(KindChoice::Control) {
        return Err(Error::usage("control entries are never erased; leave --kind out"));
    }
    let filter = spec.compile(now).map_err(Error::usage)?;
    let subject = SubjectPattern::of(spec);
    let chosen: [EntryPredicate<'_>; 2] =
        [&|entry| filter.matches(entry), &|entry| subject.is_named_in_recorded_filter(entry)];
    let holds = matching::filters(dir, chain_state)?;
    let held = holds.iter().map(|hold| {
        |entry: &Entry<'_>| hold.matches(entry) && chosen.iter().any(|test| test(entry))
    });
    let held: Vec<_> = held.collect();
    let tests: Vec<EntryPredicate<'_>> =
        chosen.into_iter().chain(held.iter().map(|test| test as EntryPredicate<'_>)).collect();
    let archive = Archive::open(config)?;
    let mut all = Vec::new();
    Snapshot::take(dir)?.identity()?;
    let records = Records::read(dir, chain_state.clone())?;
    let acknowledged = records.acknowledged();
    for handle in handle::all(dir)? {
        let mut matches = MatchScan::from_block(0, &tests);
        matches.catch_up(&handle.dir)?;
        let is_known = is_known_loss(&handle, &matches, &acknowledged)?;
        let unreadable_here = matches.unreadable.clone();
        let absent_here = matches.absent.clone();
        if let Some(archive) = &archive {
            archive.search(&handle, &records, &mut matches)?;
        }
        let archive_has_gaps =
            matches.unreadable != unreadable_here || matches.absent != absent_here;
        report.is_incomplete |= !is_known || archive_has_gaps;
        report.beyond_reach.extend(unsearched(&handle, &matches));
        let wanted_by_holds = matches.blocks.split_off(chosen.len());
        let blocks = Ranges::union(&matches.blocks);
        let queries = matches.blocks[1].without(&matches.blocks[0]);
        all.push(ErasureMatches { handle, blocks, queries, wanted_by_holds });
    }
    for id in dir.previous_ids()? {
        if all.iter().all(|found| found.handle.id() != id) {
            let prefix = DataDir::previous_prefix(&id);
            report.beyond_reach.push(format!(
                "{prefix}, which is no part of the log, or whose block 0 cannot be read"
            ));
        }
    }
    report.beyond_reach.extend(copies_elsewhere(dir, config)?);
    Ok(all)
}

/// Whether an operator has accepted the loss of all that could not be searched.
fn is_known_loss(
    handle: &LogHandle,
    matches: &MatchScan<'_>,
    acknowledged: &Acknowledged,
) -> Result<bool> {
    let snapshot = Snapshot::take(&handle.dir)?;
    for first in &matches.unreadable {
        let segment = snapshot.segment(*first)?;
        if !acknowledged.covers_segment(handle.id(), &segment, snapshot.blocks_of(*first))? {
            return Ok(false);
        }
    }
    Ok(acknowledged.covers_loss(handle.id(), &matches.absent))
}

fn unsearched(handle: &LogHandle, matches: &MatchScan<'_>) -> Vec<String> {
    let mut places = Vec::new();
    for first in &matches.unreadable {
        let file = handle.file(*first);
        places.push(format!("the unreadable part of {file}; mend it, then erase again"));
    }
    if !matches.absent.is_empty() {
        let blocks = &matches.absent;
        let log = if handle.is_live() { "the log" } else { &handle.prefix };
        places.push(format!(
            "blocks {blocks}, which {log} or its archive has lost; mount or restore them, \
             then erase again"
        ));
    }
    places
}

/// Takes what holds keep out of `found`, and counts both parts.
fn exclude_held(
    found: &mut [ErasureMatches],
    chain_state: &ChainState,
    report: &mut ErasureReport,
) {
    for ErasureMatches { handle, blocks, queries, wanted_by_holds } in found {
        let mut free = blocks.clone();
        for ((name, hold), wanted) in chain_state.holds.iter().zip(wanted_by_holds.iter()) {
            let recorded =
                if handle.is_live() { Some(&hold.ranges) } else { hold.earlier.get(handle.id()) };
            let covered = if hold.covers_all { Some(&*blocks) } else { recorded };
            let kept = blocks.shared_with(&Ranges::union(covered.into_iter().chain([wanted])));
            if !kept.is_empty() {
                *report.holds.entry(name.clone()).or_default() += kept.count();
            }
            free = free.without(&kept);
        }
        report.held_entries += blocks.count() - free.count();
        report.erased_entries += free.count();
        report.recorded_queries += queries.shared_with(&free).count();
        *blocks = free;
    }
}

/// Reports what `erase` would do, and changes nothing.
pub fn dry_run(
    dir: &DataDir,
    chain_state: &ChainState,
    config: &Config,
    spec: &FilterSpec,
    now: Micros,
) -> Result<ErasureReport> {
    let mut report = ErasureReport { dry_run: true, ..ErasureReport::default() };
    let mut found = find(dir, chain_state, config, spec, now, &mut report)?;
    exclude_held(&mut found, chain_state, &mut report);
    Ok(report)
}

/// Records and carries out the erasure of the events that `spec` matches, in all logs and the
/// archive. Events under a hold stay.
pub fn erase(
    log: &Log,
    config: &Config,
    spec: &FilterSpec,
    act: Act,
    now: Micros,
) -> Result<ErasureReport> {
    let mut report = ErasureReport::default();
    let chain_state = durable_state(log)?;
    let mut found = find(log.dir(), &chain_state, config, spec, now, &mut report)?;
    // Only a sealed segment can be rewritten.
    let open_from = chain_state.open.from;
    if found.iter().any(|it| it.handle.is_live() && it.blocks.touches(open_from, u64::MAX)) {
        log.call_blocking(Writer::seal)?;
    }
    log.call_blocking(Writer::record_matches)?;
    let chain_state = durable_state(log)?;
    exclude_held(&mut found, &chain_state, &mut report);
    if found.iter().any(|it| it.blocks.overlaps(&it.handle.held(&chain_state))) {
        return Err(Error::io(
            "nothing was erased, because some events could not be matched against the holds; \
             run `sealspool verify`",
        ));
    }
    let act = Act { reason: SubjectPattern::of(spec).redact(&act.reason), ..act };
    for ErasureMatches { handle, blocks, .. } in &found {
        report.records.extend(handle.record(log, Control::EntriesErased, blocks, &act)?);
    }
    report.pending = pending::finish(log, config)?;
    Ok(report)
}

fn copies_elsewhere(dir: &DataDir, config: &Config) -> Result<Vec<String>> {
    let mut copies = Vec::new();
    for name in config.forward.iter().filter_map(Section::name) {
        copies.push(format!("what the destination {name} has received"));
    }
    for name in config.alert.iter().filter_map(Section::name) {
        copies.push(format!("what the alert {name} has sent"));
    }
    let backups = BackupRecord::all(dir)?;
    for backup in &backups {
        copies.push(format!("the backup in {}, until its next run", backup.destination));
    }
    let in_use = config.archive().map(Target::to_string);
    let archives = MaintenanceState::read(dir)?.archives;
    for archive in &archives {
        if Some(archive) != in_use.as_ref() {
            copies.push(format!("the archive in {archive}, which the configuration does not name"));
        }
    }
    for target in archives.iter().chain(backups.iter().map(|backup| &backup.destination)) {
        if target.starts_with("s3://") {
            copies.push(format!("older versions in {target}, if it has versioning or Object Lock"));
        }
    }
    copies.push("exports, and any other copy made by hand".into());
    Ok(copies)
}
