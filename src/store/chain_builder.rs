//! Turns bodies into lines of the log: numbers them, hashes them into the chain, and signs them. It
//! touches no segment.

use super::{
    batch::{Batch, PendingEntry},
    feed::{Lines, Position},
    keys::Keys,
    prove::TreeCache,
};
use crate::{
    chain::{
        Hash,
        control::Control,
        diagnosis::CACHED_HEIGHT,
        line::{self, EntryOffsets, Head},
        note::Checkpoint,
        state::ChainState,
    },
    entry::{Kind, Micros, time::STORED_LEN},
    error::{Error, Result},
};

/// The state of the chain, and the lines that are chained but not yet in a frame.
pub(super) struct ChainBuilder {
    pub chain_state: ChainState,
    pub keys: Keys,
    pub lines: Lines,
    /// The size of the newest checkpoint.
    pub signed_size: u64,
    tree_cache: TreeCache,
    /// Entries of one read share a time, so it is formatted once.
    last_time: Micros,
    last_time_text: [u8; STORED_LEN],
}

impl ChainBuilder {
    /// Goes on from `chain_state`, of which `signed_size` entries are signed.
    pub fn new(
        chain_state: ChainState,
        keys: Keys,
        signed_size: u64,
        tree_cache: TreeCache,
    ) -> Self {
        let lines = Lines::default();
        Self {
            chain_state,
            keys,
            lines,
            signed_size,
            tree_cache,
            last_time: Micros(0),
            last_time_text: Micros(0).stored(),
        }
    }

    /// Adds one entry as the next block.
    #[inline]
    pub fn chain(&mut self, kind: Kind, entry: &PendingEntry<'_>) {
        let received_at = entry.received_at;
        if self.last_time != received_at {
            self.last_time = received_at;
            self.last_time_text = received_at.stored();
        }
        let block = self.chain_state.size();
        let previous = self.chain_state.last_hash;
        let hash = Hash::of_entry(kind, block, received_at, &previous, &entry.digest);
        let head = Head {
            block,
            kind,
            received_at: &self.last_time_text,
            previous: &previous,
            hash: &hash,
        };
        let start = self.lines.bytes.len() as u32;
        line::write_entry(&mut self.lines.bytes, &head, entry.body);
        self.lines.entries.push(EntryOffsets {
            block,
            kind,
            received_at,
            start,
            end: self.lines.bytes.len() as u32 - 1,
            body_bytes: entry.body.len() as u32,
            fields: entry.fields,
        });
        self.chain_state.count_entry(block, kind, received_at);
        self.chain_state.last_hash = hash;
        self.chain_state.tree.push(0, hash, |subtree, hash| {
            if subtree.height >= CACHED_HEIGHT {
                self.tree_cache.put(subtree, hash);
            }
        });
    }

    /// Adds a checkpoint of all entries so far.
    pub fn sign(&mut self) -> Checkpoint {
        let Keys { identity, epoch } = &self.keys;
        self.signed_size = self.chain_state.size();
        let root = self.chain_state.tree.root();
        let checkpoint =
            Checkpoint::sign(&identity.public.name, self.signed_size, root, &[identity, epoch]);
        line::write_checkpoint(&mut self.lines.bytes, &checkpoint.note);
        checkpoint
    }

    /// Adds a control entry and the checkpoint that must share its frame.
    pub fn control(&mut self, control: &Control, now: Micros) -> Result<Checkpoint> {
        let block = self.chain_state.size();
        let link = self.chain_state.controls.next_link();
        let mut body = Vec::new();
        control.write_body(link, now, &mut body);
        if body.len() > Batch::MAX_BODY_BYTES {
            return Err(Error::usage(
                "the record is too large for one line of the log; release a hold or narrow its \
                 filter",
            ));
        }
        self.chain(
            Kind::Control,
            &PendingEntry { body: &body, digest: Hash::of(&body), received_at: now, fields: None },
        );
        self.chain_state.controls.add(block, link);
        self.chain_state.begin(control, self.chain_state.last_hash);
        let checkpoint = self.sign();
        self.chain_state.apply(block, control);
        Ok(checkpoint)
    }

    /// The position behind the last line.
    pub fn position(&self) -> Position {
        let size = self.chain_state.size();
        Position { size, signed: self.signed_size == size }
    }

    /// Takes the lines so far. Full buffers are handed on as they are. Small ones are copied, so
    /// that they take little memory in the feed.
    pub fn take_lines(&mut self, full_bytes: usize) -> Lines {
        if self.lines.bytes.len() >= full_bytes {
            let bytes = Vec::with_capacity(full_bytes + (8 << 10));
            let entries = Vec::with_capacity(self.lines.entries.len() + 16);
            return std::mem::replace(&mut self.lines, Lines { bytes, entries });
        }
        let lines = Lines { bytes: self.lines.bytes.clone(), entries: self.lines.entries.clone() };
        self.lines.bytes.clear();
        self.lines.entries.clear();
        lines
    }
}
