//! A data folder's log and the logs before it, judged as one history.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Options, Progress, anchors,
    reading::{Pass, ReadLog, Reading},
    window::{Scope, TimeWindow},
};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Acceptance, Predecessor},
        diagnosis::{self, Diagnosed, Finding, FindingType, Location, first_release},
        kernel::{
            AnchorStanding, Demand, Fault, FaultKind, Given, LogProof, Outcome, Scan, Window,
        },
        state::Trust,
    },
    clock,
    entry::Micros,
    error::Result,
    store::{DataDir, FileStamp, FolderLog, Logs},
};

/// A collector has signed an entry long before so many seconds have passed.
const SIGNING_SECONDS: i64 = 60;

/// One log after its check.
pub struct VerifiedLog {
    pub log: FolderLog,
    /// With the archive, if one was given.
    pub proof: LogProof,
    pub demand: Demand,
    /// Their files are relative to this log's own folder, unless they name an anchor file or the
    /// archive.
    pub findings: Vec<Finding>,
    /// Blocks whose own line is wrong.
    pub compromised: BTreeSet<u64>,
    /// Each segment as it was verified.
    pub stamps: BTreeMap<u64, FileStamp>,
}

impl VerifiedLog {
    /// The findings in the lines of the segment that holds `first` to `last`.
    pub fn damage_in(&self, first: u64, last: u64) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(move |it| match it.kind {
            // Stray bytes stand for no block, and are reported at the next one.
            FindingType::UnreadableFrame | FindingType::MalformedLine
                if it.file == DataDir::segment_name(first) =>
            {
                true
            }
            FindingType::UnreadableFrame | FindingType::MalformedLine if it.from == it.to => false,
            _ => it.affects_lines() && it.from <= last && it.to >= first,
        })
    }
}

/// The kernel's results for a folder's log and all the logs before it.
pub struct History {
    pub judged_at: Micros,
    /// Newest first; never empty.
    pub generations: Vec<VerifiedLog>,
    /// The log before the oldest of those, if its folder is gone.
    pub missing: Option<LogProof>,
    /// The kernel's outcome for all of them.
    pub outcome: Outcome,
    /// What an acknowledgement must state in order to accept all that is open.
    pub open_damage: Acceptance,
    /// What the first release's acknowledgements accept, if no upgrade has recorded that yet.
    pub restated: Acceptance,
    pub notices: Vec<String>,
}

/// The kernel's results for one version of each log, oldest first, with their findings.
struct Judged {
    proofs: Vec<LogProof>,
    findings: Vec<Vec<Finding>>,
    outcome: Outcome,
    restated: Acceptance,
}

impl History {
    /// Reads every log once, oldest first, and has the kernel judge them together.
    pub fn check(logs: Logs, options: &Options, progress: &Progress) -> Result<Self> {
        let began = clock::now();
        progress.begin(logs.logs.iter().map(|log| log.subject.snapshot.stored_bytes()).sum());
        let identities: Vec<_> =
            logs.logs.iter().map(|log| log.identity().map(|it| it.trust.clone())).collect();
        let sorted = anchors::assign_to_logs(&options.evidence, &identities);
        let mut top_faults = sorted.faults;
        if let Some(trust) = &options.trust
            && let Some(fault) = check_trust(trust, &identities)
        {
            top_faults.push(fault);
        }
        top_faults.extend(logs.strays.iter().map(|name| stray_log(name)));
        let missing = logs.missing().cloned();

        // Oldest first, because a successor has the records of what is removed from the logs before
        // it.
        let pass = Pass { archive: options.archive.as_deref(), now: began, progress };
        let mut read: Vec<ReadLog> = Vec::new();
        let mut windows: Vec<Option<TimeWindow>> = Vec::new();
        for (log, anchors) in logs.logs.into_iter().zip(sorted.anchors).rev() {
            let mut window = match options.strict {
                Some(Scope::Received { since, until }) => {
                    Some(TimeWindow::new(since, until, windows.last().and_then(Option::as_ref)))
                }
                _ => None,
            };
            let must_be_linked = read.last().is_some_and(|earlier| earlier.here.scanned.is_linked);
            let break_fault = log.predecessor().map(|old| break_fault(old, !read.is_empty()));
            read.push(pass.read(log, anchors, must_be_linked, window.as_mut())?);
            add_faults(&mut read, break_fault);
            windows.push(window);
        }
        if let Some(live) = read.last()
            && let Some(fault) = check_age(&live.here, options, began)
        {
            top_faults.push(fault);
        }
        if let Some(words) = options.mirror_alarm.clone() {
            top_faults.push(Fault::of_folder(FaultKind::MirrorAlarm, "state", Hash::ZERO, words));
        }
        add_faults(&mut read, top_faults);

        // A pruning that was made during the reading must not seem to lie ahead of the clock.
        let now = clock::now();
        let lost = missing.as_ref().map(|old| reading_of_missing(old, now));
        let demands = demands(options, &windows, lost.is_some(), began);
        let given = Given {
            now,
            accepted_by_original: options.accepted_by_original.clone(),
            ..Given::default()
        };
        let has_archive = options.archive.is_some();
        let here = lost.iter().chain(read.iter().map(|log| &log.here));
        let mut judged = judge(here.collect(), &demands, given.clone(), has_archive);
        let mut open_damage = judged.open_damage();
        if let Some(archive) = &options.archive {
            let whole = lost.iter().chain(read.iter().filter_map(|log| log.with_archive.as_ref()));
            let archived = judge(whole.collect(), &demands, Given { has_archive, ..given }, false);
            open_damage.add(&archived.open_damage());
            open_damage.add(&judged.found_in(&archived));
            judged.add_archive(archived, |chain_id, file| archive.name_of(chain_id, file));
        }

        let mut generations = Vec::new();
        for (ReadLog { log, here, with_archive, stamps }, demand) in
            read.into_iter().rev().zip(demands.into_iter().rev())
        {
            let (Some(proof), Some(findings)) = (judged.proofs.pop(), judged.findings.pop()) else {
                break;
            };
            let mut compromised = here.compromised;
            if let Some(reading) = with_archive {
                compromised.extend(reading.compromised);
            }
            generations.push(VerifiedLog { log, proof, demand, findings, compromised, stamps });
        }
        if let Some(oldest) = generations.last_mut() {
            // Only the findings of a missing log are left in `judged`.
            add_loss_to_break(&mut oldest.findings, &judged.findings);
        }
        let Judged { mut proofs, outcome, restated, .. } = judged;
        Ok(Self {
            generations,
            missing: proofs.pop(),
            outcome,
            open_damage,
            restated,
            notices: sorted.notices,
            judged_at: now,
        })
    }
}

/// The finding of the break says that the earlier log is gone, and weighs as much as that loss.
fn add_loss_to_break(findings: &mut [Finding], of_missing_log: &[Vec<Finding>]) {
    let losses = || of_missing_log.iter().flatten();
    let worst = losses().map(|loss| loss.outcome).max().unwrap_or(Outcome::Intact);
    let is_acknowledged = losses().all(|loss| loss.acknowledged);
    for finding in findings {
        if finding.kind == FindingType::LogBreak {
            finding.outcome = finding.outcome.max(worst);
            finding.acknowledged &= is_acknowledged;
        }
    }
}

/// `leaves_anchors_to_archive` says that archived copies are judged too, and so answer for the
/// anchors inside stubs.
fn judge(
    readings: Vec<&Reading>,
    demands: &[Demand],
    given: Given,
    leaves_anchors_to_archive: bool,
) -> Judged {
    let now = given.now;
    let diagnosed: Vec<_> = readings.iter().map(|reading| &reading.diagnosed).collect();
    let scanned = readings.iter().map(|reading| reading.scanned.clone()).collect();
    let (mut proofs, restated) = first_release::judge(scanned, &diagnosed, given);
    if leaves_anchors_to_archive {
        for proof in &mut proofs {
            proof
                .anchors
                .retain(|it| it.standing != AnchorStanding::Pruned || !it.anchor.is_outside());
        }
    }
    let outcome = proofs
        .iter()
        .zip(demands)
        .map(|(proof, demand)| proof.outcome(demand))
        .max()
        .unwrap_or_default();
    let explain = |((proof, demand), diagnosed)| diagnosis::explain(proof, demand, diagnosed, now);
    let findings = proofs.iter().zip(demands).zip(diagnosed).map(explain).collect();
    Judged { proofs, findings, outcome, restated }
}

impl Judged {
    /// The events that are gone here without proof, and that the archive holds without a record
    /// saying so.
    fn found_in(&self, archived: &Self) -> Acceptance {
        let mut found = Acceptance::default();
        for (own, copy) in self.proofs.iter().zip(&archived.proofs) {
            let unproven = Ranges::union(own.unproven.iter().map(|it| &it.blocks));
            let gone = Ranges::union([&own.log.pruned, &own.log.lost]).shared_with(&unproven);
            let blocks = gone.shared_with(&copy.log.events_with_lines()).without(&copy.in_archive);
            if !blocks.is_empty() {
                found.accepted.entry(own.log.chain_id.clone()).or_default().archived = blocks;
            }
        }
        found
    }

    fn open_damage(&self) -> Acceptance {
        let mut open = Acceptance::default();
        for proof in &self.proofs {
            open.add(&proof.open_damage());
        }
        // With these the report can go on telling the accepted findings from new ones beside them.
        let findings = self.findings.iter().flatten().filter(|finding| !finding.acknowledged);
        open.findings.extend(findings.map(|finding| finding.fingerprint));
        open
    }

    /// Both versions must pass. What only the archive has wrong is named by its place there.
    fn add_archive(&mut self, archived: Self, name_of: impl Fn(&str, &str) -> String) {
        for ((own, more), proof) in
            self.findings.iter_mut().zip(archived.findings).zip(&archived.proofs)
        {
            let known: BTreeSet<_> = own.iter().map(|finding| finding.fingerprint).collect();
            for mut finding in
                more.into_iter().filter(|finding| !known.contains(&finding.fingerprint))
            {
                // All that the archive adds to the folder's own findings lies in its copies of
                // segments.
                if finding.is_in_folder() && finding.file.starts_with("segments/") {
                    finding.location = Location::Archive;
                    finding.file = name_of(&proof.log.chain_id, &finding.file);
                }
                own.push(finding);
            }
        }
        let own = std::mem::replace(&mut self.proofs, archived.proofs);
        // An acknowledgement must also serve a verifier that lacks the archive, and with it some
        // records.
        for (proof, own) in self.proofs.iter_mut().zip(own).filter(|(_, own)| own.lacks_controls) {
            proof.lacks_controls = true;
            proof.policy = proof.policy.longer_of(own.policy);
        }
        self.outcome = self.outcome.max(archived.outcome);
    }
}

/// Adds faults to the log that was read last.
fn add_faults(read: &mut [ReadLog], faults: impl IntoIterator<Item = Fault>) {
    let Some(log) = read.last_mut() else { return };
    for fault in faults {
        if let Some(reading) = &mut log.with_archive {
            reading.scanned.faults.push(fault.clone());
        }
        log.here.scanned.faults.push(fault);
    }
}

/// What is demanded of each log, oldest first, a missing one included.
fn demands(
    options: &Options,
    windows: &[Option<TimeWindow>],
    has_missing: bool,
    now: Micros,
) -> Vec<Demand> {
    let count = windows.len() + usize::from(has_missing);
    let mut demands = Vec::new();
    let mut is_too_early = false;
    for age in 0..count {
        let window = windows.iter().rev().nth(age).and_then(Option::as_ref);
        demands.push(match &options.strict {
            None => Demand::Ordinary,
            Some(Scope::Everything) => Demand::Strict(None),
            Some(Scope::Blocks(blocks)) => {
                let blocks = if age == 0 { blocks.clone() } else { Ranges::default() };
                let is_closed = !blocks.contains(u64::MAX);
                Demand::Strict(Some(Window { blocks, is_by_time: false, is_closed }))
            }
            Some(Scope::Received { until, .. }) => {
                let blocks = window.map_or(Ranges::span(0, u64::MAX), TimeWindow::blocks);
                let blocks = if is_too_early { Ranges::default() } else { blocks };
                // Readers leave out a retired log's unsigned tail.
                let is_closed = age == 0 && until.0 < now.0 - SIGNING_SECONDS * Micros::SECOND;
                Demand::Strict(Some(Window { blocks, is_by_time: true, is_closed }))
            }
        });
        is_too_early |= window.is_some_and(TimeWindow::began_before);
    }
    demands.reverse();
    demands
}

fn break_fingerprint(old: &Predecessor, is_kept: bool) -> Hash {
    Hash::of(format!("log_break 0 0 {} {} {is_kept}", old.chain_id, old.root).as_bytes())
}

fn break_fault(old: &Predecessor, is_kept: bool) -> Fault {
    let kept = if is_kept {
        format!("it is kept in previous/{}", old.chain_id)
    } else {
        "its files are not here".into()
    };
    let detail = format!(
        "this log succeeds {} after {} entries ({}); {kept}",
        old.origin, old.size, old.reason
    );
    Fault::of_folder(
        FaultKind::Break,
        &DataDir::segment_name(0),
        break_fingerprint(old, is_kept),
        detail,
    )
}

/// An earlier log whose folder is gone has lost every block that its successor says it had.
fn reading_of_missing(old: &Predecessor, now: Micros) -> Reading {
    let mut scanned = Scan::new(&old.chain_id, Vec::new(), false, now).finish();
    scanned.size = old.size;
    scanned.claimed = old.size;
    scanned.lost = Ranges::between(0, old.size);
    scanned.lost_controls = scanned.lost.clone();
    let finding = Finding::new(
        FindingType::LogBreak,
        (0, old.size),
        "segments",
        "its files are not here",
        &[],
    );
    let findings = vec![Finding { fingerprint: break_fingerprint(old, false), ..finding }];
    Reading {
        scanned,
        diagnosed: Diagnosed { files: Vec::new(), findings },
        compromised: BTreeSet::new(),
    }
}

fn stray_log(name: &str) -> Fault {
    let detail = "no log here names this folder as its predecessor, so it is neither verified nor \
         searched; move it away";
    Fault::of_folder(FaultKind::StrayFile, &format!("previous/{name}"), Hash::ZERO, detail.into())
}

fn check_age(live: &Reading, options: &Options, now: Micros) -> Option<Fault> {
    let last = live.scanned.signed_at;
    if i128::from(now.0) - i128::from(last.0) <= options.max_age?.as_micros() as i128 {
        return None;
    }
    let detail = format!(
        "nothing has been signed since {last}; the collector is stopped, or the log was rolled back"
    );
    Some(Fault::of_folder(FaultKind::Silent, "segments", live.scanned.last_hash, detail))
}

fn check_trust(trust: &Trust, identities: &[Option<Trust>]) -> Option<Fault> {
    let detail = match identities.iter().position(|identity| identity.as_ref() == Some(trust)) {
        Some(0) => return None,
        Some(_) => format!(
            "the trust file is that of the retired log {}; if you accept its successor, take \
             a new one",
            trust.origin
        ),
        None => format!(
            "this is not the log {} that the trust file names: its origin, key or block 0 differs",
            trust.origin
        ),
    };
    Some(Fault::of_folder(
        FaultKind::NotTheTrustedLog,
        &DataDir::segment_name(0),
        trust.genesis_hash,
        detail,
    ))
}
