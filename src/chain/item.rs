//! The part of verification that needs no context, and so runs on all cores: shapes, digests and
//! signatures.

use rayon::prelude::*;

use crate::{
    chain::{
        Hash,
        control::{Control, ControlLink},
        line::{self, Body, EntryLine, Hashes, Line, Pruned},
        note::{Checkpoint, Signed, VerifierKey},
    },
    entry::{Kind, Micros, json},
};

/// What one line, or one stretch of unusable bytes, turned out to be.
pub enum Item {
    Entry(CheckedEntry),
    Checkpoint(Box<CheckedNote>),
    Pruned(Box<Pruned>),
    Unusable(Unusable),
}

/// An entry line with its hash recomputed. Its place in the chain is not checked yet.
pub struct CheckedEntry {
    pub block: u64,
    pub kind: Kind,
    pub received_at: Micros,
    pub hashes: Hashes,
    pub erased: bool,
    /// For a control entry that has its body. The error says what is wrong with its members.
    pub control: Option<Box<Result<ControlBody, String>>>,
}

/// The parsed body of a control entry.
pub struct ControlBody {
    pub link: ControlLink,
    /// `None` for an action of a later release.
    pub control: Option<Control>,
}

impl CheckedEntry {
    /// Whether the entry's content has the hash that its line states.
    pub fn is_valid(&self) -> bool {
        self.hashes.stated == self.hashes.computed
    }

    /// What it records, if it is a well-formed control entry with a known action.
    pub fn known_control(&self) -> Option<&Control> {
        self.control.as_deref()?.as_ref().ok()?.control.as_ref()
    }
}

/// A well-formed checkpoint, with a cache of the signature checks made so far.
pub struct CheckedNote {
    pub checkpoint: Checkpoint,
    /// Signatures checked ahead of the sequential pass.
    verdicts: Vec<(VerifierKey, Signed)>,
}

impl CheckedNote {
    /// Checks the signature of `key`, or returns the cached result.
    pub fn signed_by(&self, key: &VerifierKey) -> Signed {
        let known = self.verdicts.iter().find(|(checked, _)| checked == key);
        known.map_or_else(|| self.checkpoint.signed_by(key), |(_, verdict)| *verdict)
    }
}

/// A run of malformed lines, or of bytes that cannot be decompressed.
#[derive(Clone)]
pub struct Unusable {
    /// Why the bytes could not be decompressed; `None` for lines in the wrong shape.
    pub frame_fault: Option<String>,
    pub lines: u64,
    pub evidence: Hash,
}

impl Unusable {
    /// Extends this run by the one that directly follows it.
    pub fn absorb(&mut self, next: Self) {
        self.lines += next.lines;
        self.evidence = Hash::parent(&self.evidence, &next.evidence);
        self.frame_fault = self.frame_fault.take().or(next.frame_fault);
    }
}

fn read_control(body: &str) -> Result<ControlBody, String> {
    Ok(ControlBody { control: Control::parse(body)?, link: ControlLink::parse(body)? })
}

fn check_entry(line: &EntryLine<'_>) -> Option<CheckedEntry> {
    let control = match (line.body, line.kind) {
        (Body::Present(body), Kind::Control) => Some(Box::new(read_control(body))),
        _ => None,
    };
    let EntryLine { block, kind, received_at, .. } = *line;
    Some(CheckedEntry {
        block,
        kind,
        received_at,
        hashes: line.hashes()?,
        erased: matches!(line.body, Body::Erased(_)),
        control,
    })
}

impl Item {
    /// A digest of what is wrong with it, if it is wrong by itself. Erasing an entry's body does
    /// not change that digest.
    pub fn damage(&self) -> Option<Hash> {
        match self {
            Self::Entry(entry) if !entry.is_valid() => {
                Some(Hash::parent(&entry.hashes.stated, &entry.hashes.computed))
            }
            Self::Unusable(unusable) => Some(unusable.evidence),
            _ => None,
        }
    }

    /// Checks a parsed line whose body, if it has one, is known to be one JSON object. Returns
    /// `None` if it is malformed otherwise.
    pub fn of_read_line(line: Line<'_>) -> Option<Self> {
        Some(match line {
            Line::Entry(line) => Self::Entry(check_entry(&line)?),
            Line::Checkpoint(note) => Self::Checkpoint(Box::new(CheckedNote {
                checkpoint: Checkpoint::parse(&note)?,
                verdicts: Vec::new(),
            })),
            Line::Pruned(pruned) => Self::Pruned(Box::new(pruned)),
        })
    }
}

fn check_line(bytes: &[u8]) -> Option<Item> {
    match Line::parse(bytes)? {
        Line::Entry(EntryLine { body: Body::Present(body), .. }) if !json::is_one_object(body) => {
            None
        }
        line => Item::of_read_line(line),
    }
}

/// Checks a run of whole lines, each by itself.
pub fn check_lines(lines: &[u8]) -> Vec<Item> {
    let mut items = Vec::new();
    for bytes in line::split(lines) {
        let malformed =
            || Item::Unusable(Unusable { frame_fault: None, lines: 1, evidence: Hash::of(bytes) });
        match (items.last_mut(), check_line(bytes).unwrap_or_else(malformed)) {
            (Some(Item::Unusable(run)), Item::Unusable(next)) => run.absorb(next),
            (_, item) => items.push(item),
        }
    }
    items
}

/// Checks each note against the keys that will most likely be asked for. A wrong guess only costs
/// time.
pub fn check_signatures_ahead(
    items: &mut [Item],
    mut identity: Option<VerifierKey>,
    mut epoch: Option<VerifierKey>,
) {
    let mut next_epoch = None;
    let mut notes = Vec::new();
    for item in items {
        match item {
            Item::Entry(entry) => match entry.known_control() {
                Some(Control::KeyRotated { next_key, .. }) => {
                    next_epoch = Some((**next_key).clone())
                }
                Some(Control::LogCreated(genesis)) => {
                    identity = Some(genesis.identity_key.clone());
                    epoch = Some(genesis.epoch_key.clone());
                }
                _ => {}
            },
            Item::Checkpoint(note) => {
                if note.verdicts.is_empty() {
                    notes.push((note, [identity.clone(), epoch.clone()]));
                }
                epoch = next_epoch.take().or(epoch);
            }
            _ => {}
        }
    }
    notes.into_par_iter().for_each(|(note, keys)| {
        for key in keys.into_iter().flatten() {
            let verdict = note.checkpoint.signed_by(&key);
            note.verdicts.push((key, verdict));
        }
    });
}
