//! Erasure and retention in `set-aside/`, which keeps torn writes and damaged segments as evidence.
//!
//! Whatever can be decoded there is judged line by line. Nobody can say whom the rest names, so it
//! is replaced by its digest, unless a hold is in force and may cover it. For a damaged segment, the
//! restored one tells what the rest held.

use std::path::PathBuf;

use serde_json::json;

use super::{
    Act,
    handle::LogHandle,
    holds::HoldGuard,
    salvage::{self, Salvaged},
    scan,
    target::Target,
};
use crate::{
    chain::{
        Hash, Ranges,
        line::{self, Body, EntryLine, Line},
    },
    disk,
    entry::{Entry, Kind, OwnEvent},
    error::{FileContext, Result},
    store::{
        Chunk, DataDir, Log, Segment,
        rewrite::{self, CompressionLevel, Editor, Unreadable},
    },
    text::counted,
};

const WITHHELD: &str = r#"{"kind":"withheld","digest":""#;
/// The action of the event that records a change to these files.
const CLEANED_ACTION: &str = "audit_evidence_cleaned";
/// What is decoded from a longer stretch is not kept in memory, so that counts as unreadable.
const MAX_SALVAGED_BYTES: usize = 64 << 20;

/// One file of a log's `set-aside/`.
pub struct SetAsideFile {
    /// Its path within the data folder.
    pub name: String,
    path: PathBuf,
    log: DataDir,
    chain_id: String,
    /// The first block of the segment that it came from, if its name tells.
    pub segment: Option<u64>,
    /// Whether it was a segment. Torn lines never became entries, so their numbers say nothing.
    has_true_blocks: bool,
}

/// Why a file is cleaned, which decides what goes.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Erasure(&'a Target),
    /// The bodies of these blocks are recorded as erased.
    RecordedErasure(&'a Ranges),
    /// Its retention is over.
    Expiry,
}

/// What cleaning does to a file.
#[derive(Default)]
pub struct Cleaning {
    pub changes_it: bool,
    /// The lines that should go, and that a hold keeps.
    pub held_lines: u64,
    /// Whether bytes that cannot be read stay because of a hold.
    pub keeps_unreadable: bool,
    /// Whether those may hold something that should go.
    pub may_keep_too_much: bool,
}

impl Cleaning {
    /// Whether a hold keeps anything that should go.
    pub fn keeps_some(&self) -> bool {
        self.held_lines > 0 || self.keeps_unreadable
    }
}

/// Lists a log's files.
pub fn files_of(handle: &LogHandle) -> Result<Vec<SetAsideFile>> {
    let folder = handle.dir.set_aside();
    let mut files = Vec::new();
    for name in disk::names_in(&folder).cannot("list", &folder)? {
        let path = folder.join(&name);
        if path.is_dir() || name.starts_with(disk::TEMPORARY_PREFIX) {
            continue;
        }
        // The collector names them `<first block>-<more>.<kind>`.
        let kind = name.rsplit_once('.').map(|(_, kind)| kind);
        let is_ours = matches!(kind, Some("torn" | "pending" | "damaged"));
        files.push(SetAsideFile {
            name: format!("{}set-aside/{name}", handle.prefix),
            path,
            log: handle.dir.clone(),
            chain_id: handle.id().into(),
            segment: name.split('-').next().and_then(|it| it.parse().ok()).filter(|_| is_ours),
            has_true_blocks: kind == Some("damaged"),
        });
    }
    Ok(files)
}

/// Chains the event that says which files are about to be cleaned, and returns its block.
pub fn record(log: &Log, files: &[String], act: &Act) -> Result<u64> {
    let count = counted(files.len() as u64, "file", "files");
    let description = format!("{} cleaned {count} of set-aside evidence: {}", act.by, act.reason);
    let event = OwnEvent {
        actor: Some(act.by.clone()),
        metadata: json!({"files": files[..files.len().min(1000)], "reason": act.reason}),
        ..OwnEvent::new(CLEANED_ACTION, "system", description)
    };
    log.call_blocking(move |writer| writer.record_event(&event))
}

impl SetAsideFile {
    /// Says what `clean` would do, and changes nothing.
    pub fn examine(&self, purpose: Purpose<'_>, guard: &HoldGuard) -> Result<Cleaning> {
        let file = Segment::open(&self.path, 0)?;
        let mut cleaner = self.cleaner(&file, purpose, guard);
        let mut out = Vec::new();
        for chunk in file.chunks(0, u64::MAX) {
            let chunk = chunk?;
            if chunk.fault.is_some() {
                cleaner.unreadable(&chunk, &mut out)?;
            }
            for bytes in line::split(&chunk.lines) {
                cleaner.take_line(bytes, &mut out);
            }
            out.clear();
        }
        Ok(cleaner.cleaning)
    }

    /// Takes out what must go and no hold covers. An expired file that keeps nothing is deleted.
    pub fn clean(&self, purpose: Purpose<'_>, guard: &HoldGuard) -> Result<Cleaning> {
        let cleaning = self.examine(purpose, guard)?;
        if matches!(purpose, Purpose::Expiry) && !cleaning.keeps_some() {
            disk::remove(&self.path).cannot("remove", &self.path)?;
        } else if cleaning.changes_it {
            let file = Segment::open(&self.path, 0)?;
            let mut cleaner = self.cleaner(&file, purpose, guard);
            rewrite::copy_edited(&[&file], &self.path, &mut cleaner, CompressionLevel::Quick)?;
        }
        Ok(cleaning)
    }

    fn cleaner<'a>(
        &'a self,
        file: &'a Segment,
        purpose: Purpose<'a>,
        guard: &'a HoldGuard,
    ) -> Cleaner<'a> {
        let mut recorded = Ranges::default();
        if self.has_true_blocks {
            recorded = guard.recorded(&self.chain_id, self.segment.unwrap_or(0), u64::MAX);
        }
        Cleaner { source: self, file, purpose, guard, recorded, cleaning: Cleaning::default() }
    }
}

/// What bytes that cannot be decoded may hold.
struct Doubt {
    may_be_held: bool,
    /// Whether something in them may have to go, that no hold covers.
    may_have_to_go: bool,
}

struct Cleaner<'a> {
    source: &'a SetAsideFile,
    file: &'a Segment,
    purpose: Purpose<'a>,
    guard: &'a HoldGuard,
    /// The blocks that the holds are recorded to cover.
    recorded: Ranges,
    cleaning: Cleaning,
}

fn withhold(digest: Hash, out: &mut Vec<u8>) {
    out.extend_from_slice(format!("{WITHHELD}{digest}\"}}\n").as_bytes());
}

fn event_in(bytes: &[u8]) -> Option<EntryLine<'_>> {
    match Line::parse(bytes)? {
        Line::Entry(line) if line.kind == Kind::Event && matches!(line.body, Body::Present(_)) => {
            Some(line)
        }
        _ => None,
    }
}

impl Cleaner<'_> {
    fn take_line(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        let event = event_in(bytes);
        let is_digest = bytes.starts_with(WITHHELD.as_bytes());
        let must_go = match self.purpose {
            Purpose::Erasure(target) => !is_digest && target.selects_line(bytes),
            Purpose::RecordedErasure(erased) => {
                self.source.has_true_blocks
                    && event.is_some_and(|event| erased.contains(event.block))
            }
            Purpose::Expiry => true,
        };
        if !must_go {
            return rewrite::keep(bytes, out);
        }
        let is_held = match &event {
            Some(event) => self.recorded.contains(event.block) || self.guard.matches(event),
            None => !is_digest && Line::parse(bytes).is_none() && self.guard.may_cover_text(bytes),
        };
        if is_held {
            self.cleaning.held_lines += 1;
            return rewrite::keep(bytes, out);
        }
        self.cleaning.changes_it = true;
        match event {
            _ if matches!(self.purpose, Purpose::Expiry) => {}
            Some(event) => event.write_erased(out),
            None => withhold(Hash::of(bytes), out),
        }
    }

    fn doubt(&self) -> Doubt {
        let unknown = Doubt { may_be_held: !self.guard.is_empty(), may_have_to_go: true };
        match self.source.segment {
            Some(first) if unknown.may_be_held && self.source.has_true_blocks => {
                self.doubt_by_restored(first).unwrap_or(unknown)
            }
            _ => unknown,
        }
    }

    /// Returns `None` unless the segment that replaced this one reads whole.
    fn doubt_by_restored(&self, first: u64) -> Option<Doubt> {
        let restored = Segment::open(&self.source.log.segment(first), first).ok()?;
        let test = |line: &EntryLine<'_>, entry: &Entry<'_>| {
            let is_held = entry.kind == Kind::Event
                && (self.recorded.contains(line.block) || self.guard.matches(line));
            let must_go = match self.purpose {
                Purpose::Erasure(target) => target.selects(entry),
                _ => true,
            };
            Some(Doubt { may_be_held: is_held, may_have_to_go: must_go && !is_held })
        };
        let mut all = Doubt { may_be_held: false, may_have_to_go: false };
        let mut bodies = 0;
        let reading = scan::read_segment(&restored, 0, test, |entry| {
            all.may_be_held |= entry.may_be_held;
            all.may_have_to_go |= entry.may_have_to_go;
            bodies += 1;
        });
        let reading = reading.ok().filter(|reading| reading.is_whole)?;
        // An event that is gone there may be left here. Its removal is recorded, so it must go.
        all.may_have_to_go |= bodies < reading.present.count();
        Some(all)
    }

    fn take_lines(&mut self, lines: &[u8], out: &mut Vec<u8>) {
        for bytes in line::split(lines) {
            self.take_line(bytes, out);
        }
    }
}

impl Editor for Cleaner<'_> {
    fn edit(&mut self, bytes: &[u8], _: Option<Line<'_>>, out: &mut Vec<u8>) -> Result<()> {
        self.take_line(bytes, out);
        Ok(())
    }

    fn unreadable(&mut self, chunk: &Chunk, out: &mut Vec<u8>) -> Result<Unreadable> {
        if matches!(self.purpose, Purpose::RecordedErasure(_)) {
            return Ok(Unreadable::Copy);
        }
        let mut lines = Vec::new();
        let salvaged = salvage::read_chunk(self.file, chunk, &mut |bytes| {
            if lines.len() <= MAX_SALVAGED_BYTES {
                rewrite::keep(bytes, &mut lines);
            }
        })?;
        if salvaged == Salvaged::Whole && lines.len() <= MAX_SALVAGED_BYTES {
            let changed_before = std::mem::take(&mut self.cleaning.changes_it);
            let mut edited = Vec::new();
            self.take_lines(&lines, &mut edited);
            if !self.cleaning.changes_it {
                self.cleaning.changes_it = changed_before;
                return Ok(Unreadable::Copy);
            }
            out.append(&mut edited);
            return Ok(Unreadable::Drop);
        }
        let doubt = self.doubt();
        if doubt.may_be_held {
            self.cleaning.keeps_unreadable = true;
            self.cleaning.may_keep_too_much |= doubt.may_have_to_go;
            return Ok(Unreadable::Copy);
        }
        // Only a line that has its hash is surely what was written.
        for bytes in line::split(&lines) {
            if event_in(bytes).is_some_and(|event| event.hash_is_right()) {
                self.take_line(bytes, out);
            }
        }
        self.cleaning.changes_it = true;
        if let Some(fault) = &chunk.fault {
            withhold(fault.evidence, out);
        }
        Ok(Unreadable::Drop)
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> bool {
        true
    }
}
