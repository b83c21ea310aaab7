//! The promises of verification, held to the truth. Each check gives the broken promise as its
//! error.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    ops::ControlFlow,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::{Value, json};

use super::{
    history::{self, History, config_in, lines_in},
    truth::{Address, TrueEntry},
};
use crate::{
    chain::{Ranges, diagnosis::FindingType, note::Checkpoint, state::Trust},
    clock::Offset,
    entry::{Micros, filter::Filter},
    lifecycle,
    query::{Limits, Query, Reader},
    store::{DataDir, Snapshot},
    verify::{self, ListedAct, Options, Progress, Report, Scope, Verdict, anchors::Evidence},
};

/// Lawful means that weaken a promise if the forger uses them.
#[derive(PartialEq)]
pub enum Means {
    Acknowledgement,
    /// Root's word on what a hold's filter matches.
    Matching,
}

/// A folder as an auditor gets it.
pub struct Case {
    pub folder: tempfile::TempDir,
    pub anchors: Vec<Checkpoint>,
    pub verified_at: Micros,
    pub means: Vec<Means>,
    /// The events that an export gives, the archive included.
    events: BTreeMap<Address, String>,
}

pub struct Passed {
    pub plain: bool,
    pub strict: bool,
}

impl Case {
    pub fn copy_of(history: &History) -> Self {
        let folder = history::scratch();
        history::copy_folder(history.folder.path(), folder.path());
        let anchors = history.truth.anchors.clone();
        Self {
            folder,
            anchors,
            verified_at: history.now,
            means: Vec::new(),
            events: BTreeMap::new(),
        }
    }

    pub fn of_history(history: &History) -> Self {
        let mut case = Self::copy_of(history);
        // Verification must need nothing from there.
        let _ = fs::remove_dir_all(case.dir().state());
        case.read_events();
        case
    }

    fn dir(&self) -> DataDir {
        DataDir::new(self.folder.path().join("data"))
    }

    pub fn read_events(&mut self) {
        let config = config_in(self.folder.path());
        let view = config.archive().map(|_| {
            lifecycle::archive_view_of(&config, &Filter::default(), |_, _| Ok(())).unwrap()
        });
        let reader = Reader::open(
            &view.as_ref().map_or(self.dir(), |view| view.dir.clone()),
            &[],
            Limits::default(),
        )
        .unwrap();
        let visited = reader.visit(&Query::oldest_first(Filter::default()), |found| {
            let line = String::from_utf8_lossy(found.line).into_owned();
            let earlier =
                self.events.insert((found.source.chain_id.clone(), found.entry.block), line);
            // Two lines for one block are a change too.
            if let Some(earlier) = earlier {
                self.events.insert(
                    (found.source.chain_id.clone(), found.entry.block),
                    earlier + " and another",
                );
            }
            Ok(ControlFlow::Continue(()))
        });
        visited.unwrap();
    }

    pub fn options(&self, trust: Option<&Trust>, strict: Option<Scope>) -> Options {
        let config = config_in(self.folder.path());
        Options {
            trust: trust.cloned(),
            evidence: vec![Evidence { name: "anchors".into(), checkpoints: self.anchors.clone() }],
            strict,
            archive: config
                .archive()
                .map(|_| lifecycle::archive_for_verifying(None, &config).unwrap()),
            ..Options::default()
        }
    }

    fn verify_at(&self, now: Micros, options: &Options) -> Result<Report, String> {
        Offset::set_clock(now);
        verify::verify(&self.dir(), options, &Progress::default()).map_err(|error| error.message)
    }

    fn verify(&self, options: &Options) -> Result<Report, String> {
        self.verify_at(self.verified_at, options)
    }
}

fn require(holds: bool, promise: &str, report: &Report) -> Result<(), String> {
    if holds {
        return Ok(());
    }
    let findings: Vec<_> = report
        .findings
        .iter()
        .map(|it| format!("{it} (acknowledged: {})", it.acknowledged))
        .collect();
    Err(format!("{promise}\n{}\n{findings:#?}\n{:?}", report.summary, report.unproven))
}

pub fn check_honest(
    history: &History,
    case: &Case,
    second: Option<&SecondVerifier>,
) -> Result<(), String> {
    let truth = &history.truth;
    let is_only_break = |report: &Report| {
        let mut failing = report.findings.iter().filter(|finding| !finding.outcome.passes());
        truth.has_open_break && failing.all(|finding| finding.kind == FindingType::LogBreak)
    };
    let options = case.options(Some(&history.trust), None);
    let variants = [
        (history.now, options.clone()),
        (history.now, Options { archive: None, ..options.clone() }),
        (history.now.plus_days(5), Options::default()),
    ];
    for (now, options) in &variants {
        let report = case.verify_at(*now, options)?;
        require(report.is_valid || is_only_break(&report), "an honest history passes", &report)?;
    }
    let strict = case.verify(&case.options(Some(&history.trust), Some(Scope::Everything)))?;
    let is_whole = !truth.has_loss && !truth.has_open_break;
    require(
        strict.is_valid == is_whole,
        "an honest history passes --strict if, and only if, it lost nothing",
        &strict,
    )?;
    let behind = case.verify_at(Micros::parse("2025-02-20T12:00:00Z").unwrap(), &options)?;
    let is_no_alarm =
        behind.is_valid || behind.verdict == Verdict::Unconfirmed || truth.has_open_break;
    require(is_no_alarm, "a verifier's clock that is behind raises no alarm", &behind)?;
    second.map_or(Ok(()), |second| second.check(history, case, &strict))
}

pub fn check_forged(
    history: &History,
    honest: &Case,
    forged: &Case,
    second: Option<&SecondVerifier>,
) -> Result<Passed, String> {
    let truth = &history.truth;
    let anchored = truth.anchored();
    let is_changed =
        |address: &&Address| forged.events.get(*address) != honest.events.get(*address);
    let addresses: BTreeSet<_> =
        honest.events.keys().chain(forged.events.keys()).filter(is_changed).collect();
    let changed: Vec<_> = addresses
        .iter()
        .filter_map(|address| Some((*address, truth.entries.get(*address)?)))
        .collect();
    let changed: Vec<_> = changed.into_iter().filter(|(_, entry)| entry.order < anchored).collect();
    let live = history.trust.origin.rsplit('/').next().unwrap();

    let plain = forged.verify(&forged.options(Some(&history.trust), None))?;
    let strict = forged.verify(&forged.options(Some(&history.trust), Some(Scope::Everything)))?;
    require(plain.is_valid || !strict.is_valid, "what passes --strict passes without it", &strict)?;
    require(
        plain.is_valid || plain.findings.iter().any(|it| !it.acknowledged),
        "a failure has a finding",
        &plain,
    )?;
    if strict.is_valid {
        for (address, entry) in &changed {
            let is_gone = !forged.events.contains_key(*address);
            require(
                is_gone,
                &format!("--strict passes only if {address:?} is unchanged or removed"),
                &strict,
            )?;
            check_removal(history, forged, &strict, address, entry)?;
        }
        let is_planted = addresses
            .iter()
            .any(|address| address.0 != live && !truth.entries.contains_key(*address));
        require(!is_planted, "an export holds no entry that the verifier did not judge", &strict)?;
        require(shows_only_the_log(&forged.dir()), "zstdcat shows nothing but the log", &strict)?;
        require(
            are_seals_true(&forged.dir()),
            "a seal's times bound the lines of its segment",
            &strict,
        )?;
    }
    for (address, entry) in changed.iter().take(2) {
        check_windows(history, forged, address, entry)?;
    }
    if plain.is_valid && !changed.is_empty() {
        let before =
            named_blocks(&honest.verify(&honest.options(Some(&history.trust), None))?, live);
        let anew: Vec<_> = named_blocks(&plain, live)
            .into_iter()
            .filter(|named| !before.contains(named))
            .collect();
        for (address, _) in &changed {
            let is_named = anew
                .iter()
                .any(|(_, chain_id, blocks)| *chain_id == address.0 && blocks.contains(address.1));
            require(
                is_named,
                &format!("a passing report names the changed {address:?} anew"),
                &plain,
            )?;
            let is_recorded = !forged.events.contains_key(*address)
                && removals_of(&plain, address, live).next().is_some();
            let is_accepted_anew = forged.means.contains(&Means::Acknowledgement);
            require(
                is_recorded || is_accepted_anew,
                &format!("an older acknowledgement excuses {address:?}"),
                &plain,
            )?;
        }
    }
    // The keys alone protect every closed epoch, or else the report says that they do not.
    let closed = truth.closed(usize::MAX);
    if changed.iter().any(|(address, entry)| address.0 == live && entry.order < closed) {
        let options =
            Options { evidence: Vec::new(), ..forged.options(Some(&history.trust), None) };
        let report = forged.verify(&options)?;
        let is_same_log =
            report.findings.iter().all(|finding| finding.kind != FindingType::TrustMismatch);
        for (address, _) in
            changed.iter().filter(|(address, entry)| address.0 == live && entry.order < closed)
        {
            let is_unproven = report
                .unproven
                .iter()
                .any(|it| it.chain_id.is_none() && it.ranges.contains(address.1));
            let is_signed = address.1 < report.total_entries - report.unsigned_entries;
            let is_replaced =
                forged.events.get(*address).is_some_and(|line| !line.ends_with(" and another"));
            let is_counted = is_same_log
                && is_signed
                && !is_unproven
                && is_replaced
                && honest.events.contains_key(*address);
            require(
                !is_counted,
                &format!("the changed {address:?} of a closed epoch is not counted as verified"),
                &report,
            )?;
        }
    }
    second.map_or(Ok(()), |second| second.check(history, forged, &strict))?;
    Ok(Passed { plain: plain.is_valid, strict: strict.is_valid })
}

/// `--strict` keeps its promise for a changed event also if it is asked only for that block, or for
/// its time.
fn check_windows(
    history: &History,
    forged: &Case,
    address: &Address,
    entry: &TrueEntry,
) -> Result<(), String> {
    // A stated limit: behind a loss that root made, an anchor that it sent cannot be told from a
    // true one.
    let has_sent_anchor = forged.anchors.len() > history.truth.anchors.len();
    let line: Value = serde_json::from_str(&entry.line).unwrap();
    let received = Micros::parse(line["receivedAt"].as_str().unwrap()).unwrap();
    // Root can date its own entries back as far as the last one that it cannot hide.
    let mut scopes =
        vec![Scope::Received { since: received.min(entry.epoch_began), until: received }];
    if history.trust.origin.ends_with(&address.0) {
        scopes.push(Scope::Blocks(Ranges::span(address.1, address.1)));
    }
    for scope in scopes {
        let promise =
            format!("--strict for {scope:?} passes only if {address:?} is unchanged or removed");
        let verified = forged.verify(&forged.options(Some(&history.trust), Some(scope)));
        let Some(report) = verified.ok().filter(|report| report.is_valid) else { continue };
        if has_sent_anchor && report.anchors.unchecked > 0 {
            continue;
        }
        require(!forged.events.contains_key(address), &promise, &report)?;
        check_removal(history, forged, &report, address, entry)?;
    }
    Ok(())
}

fn removals_of<'a>(
    report: &'a Report,
    address: &'a Address,
    live: &'a str,
) -> impl Iterator<Item = &'a ListedAct> {
    report.acts.removals.iter().filter(move |act| {
        let is_own =
            act.chain_id.as_deref().unwrap_or(live) == address.0 && act.ranges.contains(address.1);
        is_own || act.earlier.get(&address.0).is_some_and(|blocks| blocks.contains(address.1))
    })
}

/// An anchored event is gone although `--strict` passes: its removal is listed, and the true holds
/// and policy allow it.
fn check_removal(
    history: &History,
    forged: &Case,
    report: &Report,
    address: &Address,
    entry: &TrueEntry,
) -> Result<(), String> {
    let truth = &history.truth;
    let live = history.trust.origin.rsplit('/').next().unwrap();
    let is_forged = |act: &&ListedAct| {
        act.chain_id.is_none() && !truth.entries.contains_key(&(live.into(), act.block_number))
    };
    let removals: Vec<_> = removals_of(report, address, live).filter(is_forged).collect();
    require(!removals.is_empty(), &format!("the removal of {address:?} is listed"), report)?;

    let relaxations: Vec<_> = report.acts.relaxations.iter().filter(is_forged).collect();
    let is_match_fixed = entry.order < truth.closed(truth.anchored()) && !truth.has_open_break;
    for (name, hold) in truth.holds_of(entry) {
        let is_released = relaxations.iter().any(|act| act.hold.as_ref() == Some(name));
        let is_roots_word =
            hold.actor.is_some() && !is_match_fixed && forged.means.contains(&Means::Matching);
        require(
            is_released || is_roots_word,
            &format!("{address:?} is removed under the hold {name}"),
            report,
        )?;
    }
    if removals.iter().any(|act| act.action == "entries_erased") {
        return Ok(());
    }
    let was_archived = !is_on_disk(history, address);
    let is_due = |at: Micros| {
        let policy = truth.policy(&address.0, at);
        let days = if was_archived {
            policy.days.zip(policy.archive_days).map(|(a, b)| a.max(b))
        } else {
            policy.days
        };
        days.is_some_and(|days| entry.epoch_began.plus_days(days) <= forged.verified_at)
    };
    // Root may shorten the policy like any operator, once the notice has passed.
    let newest = truth.entries.values().map(|entry| entry.epoch_began).max().unwrap();
    let notice_days =
        [history.now, forged.verified_at].map(|at| truth.policy(&address.0, at).notice_days);
    let has_given_notice = relaxations.iter().any(|act| act.hold.is_none())
        && newest.plus_days(notice_days[0].min(notice_days[1])) <= forged.verified_at;
    let is_allowed = is_due(history.now) || is_due(forged.verified_at) || has_given_notice;
    require(is_allowed, &format!("{address:?} is pruned before its time"), report)
}

/// Whether the honest data folder itself has the event, and not only the archive.
fn is_on_disk(history: &History, address: &Address) -> bool {
    let top = DataDir::new(history.folder.path().join("data"));
    let dir = if top.previous(&address.0).path().exists() { top.previous(&address.0) } else { top };
    Snapshot::take(&dir).unwrap().body(address.1).unwrap().is_some()
}

/// What a report says of which blocks: a description, the log, and the blocks.
fn named_blocks(report: &Report, live: &str) -> Vec<(String, String, Ranges)> {
    let log_of = |chain_id: &Option<String>| chain_id.clone().unwrap_or(live.into());
    let mut named = Vec::new();
    for finding in &report.findings {
        let logs = report.previous_logs.iter().filter_map(|log| log.chain_id.clone());
        for chain_id in logs
            .filter(|id| finding.file.contains(id) || finding.file == "anchors")
            .chain([live.into()])
        {
            named.push((
                finding.fingerprint.to_string(),
                chain_id,
                Ranges::span(finding.from, finding.to),
            ));
        }
    }
    named.extend(
        report
            .unproven
            .iter()
            .chain(&report.disputed)
            .map(|it| (it.cause.clone(), log_of(&it.chain_id), it.ranges.clone())),
    );
    for act in &report.acts.removals {
        let earlier =
            act.earlier.iter().map(|(chain_id, blocks)| (chain_id.clone(), blocks.clone()));
        let all = earlier.chain([(log_of(&act.chain_id), act.ranges.clone())]);
        named
            .extend(all.map(|(chain_id, blocks)| (act.block_number.to_string(), chain_id, blocks)));
    }
    named
}

fn shows_only_the_log(dir: &DataDir) -> bool {
    let is_whole_segment = |path: PathBuf| {
        let mut content = Vec::new();
        let is_whole =
            zstd::stream::copy_decode(fs::File::open(&path).unwrap(), &mut content).is_ok();
        is_whole
            && path.extension().is_some_and(|it| it == "zst")
            && !String::from_utf8_lossy(&content).contains("framed")
    };
    fs::read_dir(dir.segments()).unwrap().all(|file| is_whole_segment(file.unwrap().path()))
        && !dir.previous("planted").path().exists()
}

fn are_seals_true(dir: &DataDir) -> bool {
    Snapshot::take(dir).unwrap().first_blocks.iter().all(|first| {
        let lines: Vec<Value> = lines_in(&dir.segment(*first))
            .iter()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        let Some(seal) = lines.iter().find(|line| line["entry"]["action"] == "segment_sealed")
        else {
            return true;
        };
        lines
            .iter()
            .all(|line| line["receivedAt"].as_str() <= seal["entry"]["metadata"]["latest"].as_str())
    })
}

/// contrib/verify_log.py.
pub struct SecondVerifier {
    python: PathBuf,
}

impl SecondVerifier {
    pub fn find() -> Self {
        let peers = std::env::var_os("SEALSPOOL_PEERS")
            .map_or_else(|| std::env::temp_dir().join("sealspool-peers"), Into::into);
        let python = peers.join("venv/bin/python");
        assert!(
            python.exists(),
            "{} is missing; `.ci/run install` puts it there",
            python.display()
        );
        Self { python }
    }

    fn check(&self, history: &History, case: &Case, strict: &Report) -> Result<(), String> {
        let folder = case.folder.path();
        fs::write(folder.join("trust.json"), json!(history.trust).to_string()).unwrap();
        fs::write(
            folder.join("anchors.txt"),
            case.anchors.iter().map(|it| format!("{}\n", it.note)).collect::<String>(),
        )
        .unwrap();
        let mut command = Command::new(&self.python);
        command
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("contrib/verify_log.py"))
            .current_dir(folder);
        command.args(["data", "--strict", "--trust", "trust.json", "--anchor", "anchors.txt"]);
        command.args(["--clock", &strict.verified_at.to_string()]);
        if config_in(folder).archive().is_some() {
            command.args(["--archive", "archive"]);
        }
        let output = command.output().unwrap();
        let said = format!(
            "{}{}",
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
        let expected = Some(i32::from(!strict.is_valid));
        require(
            output.status.code() == expected && output.stderr.is_empty(),
            &format!("the second verifier agrees:\n{said}"),
            strict,
        )
    }
}
