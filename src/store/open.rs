//! Opens a data folder for writing: checks how the log ends, recovers from a crash, and starts the
//! writer.

use std::{
    io,
    sync::{Arc, mpsc},
};

use serde_json::json;

use super::{
    DataDir, Head, Lock, Log, Settings, Snapshot, Writer,
    chain_builder::ChainBuilder,
    check::{self, Checked, LogUnderCheck, Observer},
    keys::Keys,
    prove::TreeCache,
    resume::{self, Resume},
    succession,
    writer_loop::{WriterLoop, WriterRequest},
    writer_state::WriterState,
};
use crate::{
    chain::{
        Hash, Ranges,
        control::{ClockStep, Control, Predecessor},
        diagnosis::{self, Diagnosed, Finding, first_release},
        kernel::{Demand, Given, Outcome, Scan},
        state::ChainState,
    },
    clock,
    disk::{self, AppendFile, Replacement},
    entry::{self, Micros, OwnEvent},
    error::{Error, FileContext, Result},
};

/// Why the log is opened. It decides what happens to a log that is missing or cannot be continued.
#[derive(Clone, PartialEq)]
pub enum OpenMode {
    /// Collection must go on: make a log if there is none, and a successor if this one cannot be
    /// continued.
    Collect,
    /// Add a record to a sound log. Anything more is left to the daemon.
    Amend,
    /// Retire the log for this reason, whatever its state.
    Succeed(String),
}

/// A log whose writer runs, and what the start found.
pub struct Opened {
    pub log: Log,
    /// Unacknowledged damage in what the start read.
    findings: Vec<Finding>,
    /// Why the log was retired, if this start did that.
    retired_because: Option<String>,
    /// Whether the last run ended without `collector_stopped`.
    pub after_crash: bool,
}

impl Opened {
    /// The event that reports what the start found, if it found anything.
    pub fn alarm(&self) -> Option<OwnEvent> {
        let what = match (&self.retired_because, self.findings.first()) {
            (Some(reason), _) => {
                format!(
                    "The log has ended ({reason}); it is kept under previous/ and a successor \
                     has begun"
                )
            }
            (None, Some(finding)) => {
                format!("The log is damaged at {}: {}", finding.describe_blocks(), finding.detail)
            }
            (None, None) => return None,
        };
        let findings = &self.findings[..self.findings.len().min(20)];
        Some(OwnEvent::alarm(
            format!("{what}. Run `sealspool verify`."),
            json!({"findings": findings}),
        ))
    }
}

/// A log that has been read to its end.
struct Examined {
    subject: LogUnderCheck,
    checked: Checked,
    /// Unacknowledged damage.
    findings: Vec<Finding>,
    resumed: Option<ChainState>,
    keys: Option<Keys>,
}

/// Recovers from a crash and starts the writer's thread, which keeps the lock. This blocks the
/// thread.
pub fn open(lock: Lock, settings: Settings, purpose: &OpenMode) -> Result<Opened> {
    let dir = lock.dir.clone();
    match purpose {
        OpenMode::Collect => {
            succession::ensure_log(&dir, &settings.origin_prefix, settings.first_policy)?
        }
        OpenMode::Amend | OpenMode::Succeed(_) => {
            // This fails if there is no log.
            Snapshot::open(&dir)?;
        }
    }
    let mut examined = examine(&dir)?;
    let findings = std::mem::take(&mut examined.findings);
    let broken = match (&examined.keys, findings.last()) {
        (Some(_), _) => None,
        (None, Some(finding)) => {
            Some(format!("at {}, {}", finding.describe_blocks(), finding.detail))
        }
        (None, None) => Some("its private keys are missing or damaged, as after a restore".into()),
    };
    let reason = match (purpose, broken) {
        (OpenMode::Succeed(reason), _) => Some(reason.clone()),
        (OpenMode::Amend, Some(reason)) => {
            let mending =
                if findings.is_empty() { "" } else { "mend it with `sealspool restore`, or else " };
            return Err(Error::problem(format!(
                "the log cannot be continued ({reason}); {mending}`sealspool run` will keep \
                 it and begin a successor"
            )));
        }
        (_, broken) => broken,
    };
    if let Some(reason) = reason {
        succession::record_intent(&dir, &predecessor(&examined, reason))?;
        succession::ensure_log(&dir, &settings.origin_prefix, settings.first_policy)?;
        examined = examine(&dir)?;
    }
    // A successor that never got as far as a start has yet to raise its alarm.
    let chain_state = &examined.checked.outcome.chain_state;
    let unannounced = chain_state
        .identity
        .as_ref()
        .and_then(|it| it.predecessor.as_ref())
        .filter(|_| chain_state.size() == 2);
    let retired_because = unannounced.map(|old| old.reason.clone());
    let after_crash = examined.checked.outcome.chain_state.running;
    Ok(Opened {
        log: start(lock, settings, examined, *purpose != OpenMode::Amend)?,
        findings,
        retired_because,
        after_crash,
    })
}

/// Reads the chain's state from the files. It takes no lock and changes nothing.
pub fn read_chain_state(dir: &DataDir) -> Result<ChainState> {
    Snapshot::open(dir)?;
    let subject = LogUnderCheck::open(dir)?;
    let start = resume::load(&subject.snapshot).unwrap_or_default();
    let checked = subject.check(start, &(), None)?;
    let checked = resume_past_old_damage(&subject, checked, &())?;
    Ok(checked.outcome.chain_state)
}

/// Reads from the cached seal. If that shows any damage, it reads the whole log to confirm it.
fn examine(dir: &DataDir) -> Result<Examined> {
    let subject = LogUnderCheck::open(dir)?;
    let has_tree = TreeCache::exists(dir);
    let mut resumed = resume::load(&subject.snapshot).filter(|_| has_tree);
    let tree_cache = TreeCache::for_writing(dir);
    let from_seal = match &resumed {
        Some(start) => Some(subject.check(start.clone(), &tree_cache, None)?),
        None => None,
    };
    let is_clean = |checked: &Checked| {
        let accepted = &checked.outcome.chain_state.acceptance.findings;
        checked.outcome.has_valid_end
            && checked.outcome.findings.list.iter().all(|it| accepted.contains(&it.fingerprint))
    };
    let (mut checked, findings) = match from_seal.filter(is_clean) {
        Some(checked) => (checked, Vec::new()),
        None => {
            resumed = None;
            check_whole(&subject, &tree_cache)?
        }
    };
    checked = resume_past_old_damage(&subject, checked, &TreeCache::for_writing(dir))?;
    let chain_state = &checked.outcome.chain_state;
    let sealed = chain_state.open.from == chain_state.size();
    let appendable = subject.snapshot.first_blocks.last().is_some_and(|last| {
        *last == chain_state.open.from || (sealed && *last < chain_state.size())
    });
    let keys = match (&chain_state.identity, &chain_state.epoch_key) {
        (Some(identity), Some(epoch)) if checked.outcome.has_valid_end && appendable => {
            Keys::load(dir, &identity.trust.identity_key, epoch)?
        }
        _ => None,
    };
    Ok(Examined { subject, checked, findings, resumed, keys })
}

/// Reads the log from block 0, and has the kernel judge it by itself. Returns the damage that
/// nobody has acknowledged.
fn check_whole(
    subject: &LogUnderCheck,
    observer: &dyn Observer,
) -> Result<(Checked, Vec<Finding>)> {
    let now = clock::now();
    let chain_id = subject.identity.as_ref().map_or("", |identity| &identity.chain_id);
    let mut scan = Scan::new(chain_id, subject.own_anchors(), false, now);
    let checked = subject.check(ChainState::default(), observer, Some(&mut scan))?;
    let mut scanned = scan.finish();
    scanned.faults.extend(subject.folder_faults(&scanned)?);
    let diagnosed = Diagnosed {
        files: check::files_of(&subject.snapshot),
        findings: checked.outcome.findings.list.clone(),
    };
    let (proofs, _) =
        first_release::judge(vec![scanned], &[&diagnosed], Given { now, ..Given::default() });
    let findings = proofs
        .iter()
        .flat_map(|proof| diagnosis::explain(proof, &Demand::Ordinary, &diagnosed, now));
    // A clock that is behind, as after a boot, is no cause for an alarm.
    Ok((checked, findings.filter(|finding| finding.outcome == Outcome::Failed).collect()))
}

/// Damage in sealed segments may take seals, holds and keys' names with it. The cached chain state
/// still has them, and is used if the signed rest of the log goes on from it. The findings stay
/// those of the `whole` log.
fn resume_past_old_damage(
    subject: &LogUnderCheck,
    whole: Checked,
    observer: &dyn Observer,
) -> Result<Checked> {
    if !whole.outcome.findings.list.iter().any(Finding::affects_lines) {
        return Ok(whole);
    }
    let trust = |chain_state: &ChainState| {
        chain_state.identity.as_ref().map(|identity| identity.trust.clone())
    };
    let is_ours = |saved: &ChainState| {
        trust(saved).is_some() && trust(saved) == trust(&whole.outcome.chain_state)
    };
    let is_signed =
        |saved: &ChainState| subject.head().is_some_and(|head| head.size >= saved.size());
    let Some(saved) = resume::last_saved(&subject.snapshot.dir).filter(is_ours).filter(is_signed)
    else {
        return Ok(whole);
    };
    let is_of_first_release = saved.controls.last.is_none();
    let mut rest = subject.check(saved, observer, None)?;
    if !rest.outcome.has_valid_end
        || rest.outcome.chain_state.size() < whole.outcome.chain_state.size()
    {
        return Ok(whole);
    }
    rest.outcome.findings = whole.outcome.findings;
    if is_of_first_release {
        rest.outcome.chain_state.complete_from(whole.outcome.chain_state);
        // It lacks the same, so it must not be saved as complete.
        rest.before_last_segment = None;
    }
    Ok(rest)
}

/// What the successor's block 0 will say of this log.
fn predecessor(examined: &Examined, reason: String) -> Predecessor {
    let outcome = &examined.checked.outcome;
    let snapshot = &examined.subject.snapshot;
    let identity = outcome.chain_state.identity.as_ref();
    let ours = snapshot
        .head
        .as_ref()
        .filter(|head| identity.is_none_or(|identity| identity.trust.origin == head.origin));
    let signed =
        outcome.tally.checkpoint.iter().chain(ours).max_by_key(|checkpoint| checkpoint.size);
    // The id becomes a folder's name, and a damaged log can claim any.
    let usable =
        |id: &&str| uuid::Uuid::try_parse(id).is_ok() && !snapshot.dir.previous(id).path().exists();
    let chain_id = identity
        .map(|identity| identity.chain_id.as_str())
        .or(signed.and_then(|it| it.origin.rsplit('/').next()));
    Predecessor {
        origin: identity
            .map(|it| &it.trust.origin)
            .or(signed.map(|it| &it.origin))
            .map_or("unknown".into(), String::clone),
        size: signed.map_or(0, |checkpoint| checkpoint.size),
        root: signed.map_or(Hash::of(b""), |checkpoint| checkpoint.root),
        reason,
        chain_id: chain_id.filter(usable).map_or_else(|| entry::new_id().to_string(), String::from),
    }
}

fn start(mut lock: Lock, settings: Settings, examined: Examined, rotates_key: bool) -> Result<Log> {
    let Examined { subject: LogUnderCheck { snapshot, .. }, checked, resumed, keys, .. } = examined;
    let dir = snapshot.dir.clone();
    let chain_state = checked.outcome.chain_state;
    let tally = checked.outcome.tally;
    let identity = chain_state.identity.clone();
    let checkpoint = tally.checkpoint.or(snapshot.head.clone());
    let (Some(keys), Some(identity), Some(checkpoint)) = (keys, identity, checkpoint) else {
        return Err(Error::io(format!(
            "the new log in {} does not read back; check that disk",
            dir.path().display()
        )));
    };
    lock.cover_new_keys()?;
    for folder in [dir.path(), &dir.segments(), &dir.cache(), &dir.set_aside()] {
        disk::remove_temporary_files(folder).cannot("tidy", folder)?;
    }
    keys.destroy_others(&dir).cannot("destroy an old key in", &dir.keys())?;
    set_aside_torn_write(&snapshot)?;
    let at_seal = if chain_state.open.from == chain_state.size() {
        Some(chain_state.clone())
    } else {
        checked.before_last_segment
    };
    let is_saved = resumed.is_some_and(|resumed| {
        at_seal.as_ref().is_some_and(|at_seal| at_seal.size() == resumed.size())
    });
    let resume = Resume::new(&snapshot, at_seal.unwrap_or_default(), is_saved);

    let (requests, inbox) = mpsc::channel();
    let state = Arc::new(WriterState::new(
        lock,
        identity,
        Head { size: chain_state.size(), checkpoint },
        resume,
    ));
    let builder = ChainBuilder::new(chain_state, keys, tally.signed, TreeCache::for_writing(&dir));
    let waker = requests.clone();
    let wake = move || {
        let _ = waker.send(WriterRequest::Wake);
    };
    let mut writer =
        Writer::new(state.clone(), builder, wake).cannot("write to", &dir.segments())?;
    let last_received = writer.chain_state().last_received;
    record_recovery(&mut writer)?;
    let gap = clock::now().0 - last_received.0;
    if !(-2 * Micros::SECOND..=Micros::DAY).contains(&gap) {
        let step =
            ClockStep { while_stopped: true, ..ClockStep::between(last_received, clock::now()) };
        writer.record(&Control::ClockStepped(step))?;
    }
    if rotates_key {
        writer.rotate_key()?;
    }
    let log = Log { state: state.clone(), requests };
    #[cfg(test)]
    let offset = clock::Offset::of_this_thread();
    let run = move || {
        #[cfg(test)]
        offset.adopt();
        state.end(WriterLoop::new(writer, settings).run(&inbox));
    };
    std::thread::Builder::new()
        .name("writer".into())
        .spawn(run)
        .cannot("start the writer for", dir.path())?;
    Ok(log)
}

/// Copies the log's torn write to a `.pending` file, and then cuts it off. The newest segment must
/// have been read to its end, and nothing may append to it.
pub fn set_aside_torn_write(snapshot: &Snapshot) -> Result<()> {
    let Some(&first) = snapshot.first_blocks.last() else { return Ok(()) };
    let segment = snapshot.segment(first)?;
    let Some(offset) = segment.torn_write() else { return Ok(()) };
    let folder = snapshot.dir.set_aside();
    let steps = || {
        disk::create_dir(&folder, disk::SHARED)?;
        let name = format!("{first:020}-{offset}-{}.pending", segment.stamp.modified_nanos);
        let mut copy = Replacement::begin(&folder.join(name), disk::SHARED)?;
        io::copy(&mut segment.bytes(offset, u64::MAX), &mut copy)?;
        copy.finish()?;
        AppendFile::open(&segment.path)?.truncate(offset)
    };
    steps().cannot("set aside the torn end of", &segment.path)
}

/// Records what was found unsigned, before anything signs it. Bytes that were set aside stay
/// `.pending` until their record is durable.
fn record_recovery(writer: &mut Writer) -> Result<()> {
    let folder = writer.dir().set_aside();
    let names = disk::names_in(&folder).cannot("list", &folder)?;
    let mut unsigned = Ranges::span(writer.builder.signed_size, writer.chain_state().size() - 1);
    for stem in names.iter().filter_map(|name| name.strip_suffix(".pending")) {
        let pending = folder.join(format!("{stem}.pending"));
        let name = format!("{stem}.torn");
        let bytes_set_aside = std::fs::metadata(&pending).cannot("read", &pending)?.len();
        writer.record(&Control::LogRecovered {
            bytes_set_aside,
            file: Some(format!("set-aside/{name}")),
            ranges: std::mem::take(&mut unsigned),
        })?;
        disk::rename(&pending, &folder.join(name)).cannot("rename", &pending)?;
    }
    if !unsigned.is_empty() {
        writer.record(&Control::LogRecovered {
            bytes_set_aside: 0,
            file: None,
            ranges: unsigned,
        })?;
    }
    Ok(())
}
