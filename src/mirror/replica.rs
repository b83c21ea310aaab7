//! One log's copy. It has the segments of its original, and holds no file open between commits.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::{
    precheck,
    problem::{Problem, ProblemKind},
    removals::{AppliedRemovals, RemovalRequest},
    succession,
};
use crate::{
    chain::{
        Hash,
        diagnosis::{FindingType, LineChecker},
        item::{Item, check_lines},
        line::{self, Line},
        state::ChainState,
    },
    clock,
    disk::{self, AppendFile},
    error::{Error, FileContext, Result},
    index,
    store::{Compressor, DataDir, FRAME_BYTES, Logs, Snapshot},
};

/// A chain state of version 1 lacks the history of seals and policies, so the copy is read again.
const RESUME_VERSION: u32 = 2;
const RESUME_STATE: &str = "mirror-resume";
/// A search reads this many entries beyond the index without a noticeable wait.
const UNINDEXED_ENTRIES: u64 = 100_000;

/// The chain state at the newest seal, so that opening a copy reads only its last segment.
#[derive(Serialize, Deserialize)]
struct Resume {
    version: u32,
    #[serde(rename = "ledger")]
    chain_state: ChainState,
}

/// An open copy of one log. It accepts only lines that verify, and buffers them until `commit`.
pub struct Replica {
    dir: DataDir,
    verifier: LineChecker,
    /// The first block of the open segment.
    segment_first: u64,
    /// How many bytes of the open segment are on disk.
    segment_bytes: u64,
    /// Lines that are verified and not yet written. Each element becomes one frame.
    unwritten: Vec<Vec<u8>>,
    /// The size in the folder's copy of the newest checkpoint.
    published: u64,
    /// The copy's size when it was last indexed.
    indexed: u64,
    removals: AppliedRemovals,
}

fn verifier_from(chain_state: ChainState) -> LineChecker {
    let first = chain_state.size();
    let mut verifier = LineChecker::new(chain_state, Vec::new());
    verifier.begin_file(first, &DataDir::segment_name(first));
    verifier
}

impl Replica {
    /// Verifies what lies beyond the newest seal, and cuts off a frame that a crash tore. Kafka
    /// still has its lines.
    pub fn open(dir: &DataDir) -> Result<Self> {
        let snapshot = Snapshot::take(dir)?;
        let published = snapshot.head.as_ref().map_or(0, |head| head.size);
        let resume = dir
            .read_progress::<Resume>(RESUME_STATE)
            .filter(|it| it.version == RESUME_VERSION && it.chain_state.size() <= published);
        let chain_state = resume.map(|resume| resume.chain_state).unwrap_or_default();
        let from = chain_state.size();
        let mut replica = Self {
            dir: dir.clone(),
            verifier: verifier_from(chain_state),
            segment_first: from,
            segment_bytes: 0,
            unwritten: Vec::new(),
            published,
            indexed: from,
            removals: AppliedRemovals::read(dir),
        };
        for first in snapshot.first_blocks.iter().filter(|first| **first >= from) {
            replica.read_segment(&snapshot, *first)?;
        }
        if replica.size() < published {
            return Err(Error::problem(format!("it ends before block {}", replica.size())));
        }
        replica.commit()?;
        replica.apply_removals()?;
        Ok(replica)
    }

    fn read_segment(&mut self, snapshot: &Snapshot, first: u64) -> Result<()> {
        let segment = snapshot.segment(first)?;
        if first != self.segment_first {
            return Err(Error::problem(format!(
                "{} does not follow from the segment before",
                segment.path.display()
            )));
        }
        for chunk in segment.chunks(0, u64::MAX) {
            let chunk = chunk?;
            if let Some(fault) = chunk.fault {
                let path = segment.path.display();
                return Err(Error::problem(format!("{path}: {}", fault.cause)));
            }
            self.verifier.feed(check_lines(&chunk.lines));
            self.segment_bytes = chunk.end;
        }
        if let Some(offset) = segment.torn_write() {
            let cut = AppendFile::open(&segment.path).and_then(|file| file.truncate(offset));
            cut.cannot("cut the torn end off", &segment.path)?;
        }
        if let Some(finding) = self.verifier.findings().list.first() {
            return Err(Error::problem(finding.to_string()));
        }
        if self.is_sealed() {
            self.begin_segment()?;
        }
        Ok(())
    }

    /// Returns the state after the last accepted line, whether or not that is durable yet.
    pub fn chain_state(&self) -> &ChainState {
        self.verifier.chain_state()
    }

    /// Returns the number of accepted entries, including those that are not yet durable.
    pub fn size(&self) -> u64 {
        self.chain_state().size()
    }

    /// Returns the number of entries that a verified checkpoint covers.
    pub fn signed(&self) -> u64 {
        self.verifier.tally().signed
    }

    /// Whether a checkpoint of the copy has been written to its folder.
    pub fn is_on_disk(&self) -> bool {
        self.published > 0
    }

    fn is_sealed(&self) -> bool {
        self.size() > self.segment_first && self.chain_state().open.from == self.size()
    }

    /// Adds those of a record's lines that are new, up to the first problem. `items` are the same
    /// lines, parsed, and must have passed `precheck::check_form`.
    pub fn append(&mut self, lines: &[u8], mut items: Vec<Item>) -> Result<Option<Problem>> {
        let repeats = precheck::count_repeats(&items, self.size(), self.signed());
        if let Some(fork) = self.find_fork(&items[..repeats])? {
            return Ok(Some(fork));
        }
        if let Err(problem) = precheck::check_links(&items[repeats..], self.chain_state()) {
            return Ok(Some(problem));
        }
        let mut lengths = line::split(lines).map(|line| line.len() + 1);
        let mut start = lengths.by_ref().take(repeats).sum::<usize>();
        let mut problem = None;
        items.drain(..repeats);
        while !items.is_empty() {
            // A control entry with its checkpoint may end the segment or name a removal, so it ends
            // a step.
            let control = items.iter().position(precheck::is_control);
            let count = control.map_or(items.len(), |at| at + 2);
            let end = start + lengths.by_ref().take(count).sum::<usize>();
            let last_removal = self.chain_state().last_removal;
            if let Some(problem) = self.verify(items.drain(..count).collect())? {
                return Ok(Some(problem));
            }
            self.buffer_lines(&lines[start..end]);
            start = end;
            if self.is_sealed() {
                self.begin_segment()?;
            }
            if control.is_some() {
                // An early pruning is reported only once, when its record arrives.
                let is_new = self.chain_state().last_removal != last_removal;
                let early_pruning = self.apply_removals()?;
                if is_new && early_pruning.is_some() {
                    problem = early_pruning;
                }
            }
        }
        Ok(problem)
    }

    /// Keeps verified lines for the next commit, in the last frame if they fit there.
    fn buffer_lines(&mut self, lines: &[u8]) {
        match self.unwritten.last_mut() {
            Some(frame) if frame.len() + lines.len() <= FRAME_BYTES => {
                frame.extend_from_slice(lines)
            }
            _ => self.unwritten.push(lines.to_vec()),
        }
    }

    /// Compares repeated entries with the copy. The last one's hash covers those before it, so only
    /// it and block 0 are looked up.
    fn find_fork(&mut self, repeats: &[Item]) -> Result<Option<Problem>> {
        let mut entries = repeats.iter().filter_map(|item| match item {
            Item::Entry(entry) => Some((entry.block, entry.hashes.stated)),
            _ => None,
        });
        if let Some((0, claimed)) = entries.clone().next()
            && let Some(fork) = self.compare_hash(0, &claimed)?
        {
            return Ok(Some(fork));
        }
        let Some((block, claimed)) = entries.next_back() else { return Ok(None) };
        self.compare_hash(block, &claimed)
    }

    /// Returns a problem if the copy has another hash for `block`.
    fn compare_hash(&mut self, block: u64, claimed: &Hash) -> Result<Option<Problem>> {
        match self.hash_of(block)? {
            Some(stored) if stored != *claimed => Ok(Some(precheck::fork(block, &stored, claimed))),
            _ => Ok(None),
        }
    }

    /// Returns the hash that the copy has for a block, or `None` if the block is pruned.
    fn hash_of(&mut self, block: u64) -> Result<Option<Hash>> {
        if block + 1 == self.size() {
            return Ok(Some(self.chain_state().last_hash));
        }
        self.commit()?;
        let mut hash = None;
        Snapshot::take(&self.dir)?.visit_from(block, |line| {
            if let Line::Entry(entry) = line {
                hash = entry.stated_hash().filter(|_| entry.block == block);
            }
            ControlFlow::Break(())
        })?;
        Ok(hash)
    }

    /// Feeds lines to the verifier. If it finds a fault, the copy goes back to its state before
    /// them.
    fn verify(&mut self, items: Vec<Item>) -> Result<Option<Problem>> {
        self.verifier.feed(items);
        self.verifier.take_completed();
        let Some(finding) = self.verifier.findings().list.first().cloned() else { return Ok(None) };
        // The verifier has taken the bad lines in, so it is made anew from the good ones.
        self.write_lines()?;
        *self = Self::open(&self.dir)?;
        let kind = if finding.kind == FindingType::CheckpointMismatch {
            ProblemKind::Fork
        } else {
            ProblemKind::Invalid
        };
        let detail = format!("{}: {}", finding.describe_blocks(), finding.detail);
        Ok(Some(Problem::new(kind, finding.from, detail)))
    }

    fn begin_segment(&mut self) -> Result<()> {
        self.commit()?;
        let resume = Resume { version: RESUME_VERSION, chain_state: self.chain_state().clone() };
        self.dir.write_state(RESUME_STATE, &resume)?;
        self.segment_first = resume.chain_state.size();
        self.segment_bytes = 0;
        self.verifier = verifier_from(resume.chain_state);
        self.index(1);
        Ok(())
    }

    /// Applies the log's erasures and prunings to this copy and those of its predecessors. It
    /// returns a problem if the log asks for a pruning that its policy does not allow.
    pub fn apply_removals(&mut self) -> Result<Option<Problem>> {
        let mut problem = None;
        if self.chain_state().last_removal > 0
            && self.removals.has_pending(&self.chain_state().named())
        {
            problem = self.remove(&RemovalRequest::own(self.chain_state()))?;
        }
        let is_due = |id: &String| {
            let old = self.dir.previous(id);
            succession::is_chain_id(id)
                && old.segments().exists()
                && AppliedRemovals::read(&old)
                    .has_pending(&self.chain_state().recorded_removals_in(id))
        };
        if self.chain_state().earlier.keys().any(is_due) {
            problem = self.apply_removals_to_predecessors()?.or(problem);
        }
        Ok(problem)
    }

    fn remove(&mut self, request: &RemovalRequest) -> Result<Option<Problem>> {
        // A record is durable before anything is taken out for it.
        self.commit()?;
        let problem = self.removals.apply(&self.dir, request, clock::now())?;
        self.index(0);
        Ok(problem)
    }

    /// Only copies that an operator has filed under this one are touched.
    fn apply_removals_to_predecessors(&mut self) -> Result<Option<Problem>> {
        self.commit()?;
        let mut problem = None;
        // Oldest first, from the log that is being looked at.
        let mut chain_states = vec![self.chain_state().clone()];
        for earlier in Logs::find(&self.dir)?.earlier() {
            let mut old = Self::open(earlier.dir())?;
            chain_states.insert(0, old.chain_state().clone());
            let request = RemovalRequest::of_successor(chain_states.clone(), earlier.chain_id());
            problem = old.remove(&request)?.or(problem);
        }
        Ok(problem)
    }

    fn write_lines(&mut self) -> Result<()> {
        if self.unwritten.is_empty() {
            return Ok(());
        }
        let path = self.dir.segment(self.segment_first);
        let write = || {
            disk::create_dir(&self.dir.segments(), disk::SHARED)?;
            let file = AppendFile::open(&path)?;
            let mut compressor = Compressor::quick()?;
            let mut frame = Vec::new();
            if file.size() != self.segment_bytes {
                return Err(std::io::Error::other("another process has changed it"));
            }
            for lines in &self.unwritten {
                compressor.compress(lines, &mut frame)?;
                file.append(&frame)?;
            }
            file.sync()?;
            Ok(file.size())
        };
        self.segment_bytes = write().cannot("write", &path)?;
        self.unwritten = Vec::new();
        Ok(())
    }

    /// Makes every accepted line durable, and then writes the newest checkpoint.
    pub fn commit(&mut self) -> Result<()> {
        self.write_lines()?;
        if let Some(checkpoint) = &self.verifier.tally().checkpoint
            && checkpoint.size > self.published
        {
            let path = self.dir.checkpoint();
            disk::replace(&path, checkpoint.note.as_bytes(), disk::SHARED)
                .cannot("write", &path)?;
            self.published = checkpoint.size;
        }
        Ok(())
    }

    /// Updates the search index if enough entries are missing from it to slow a search.
    pub fn index_if_behind(&mut self) {
        self.index(UNINDEXED_ENTRIES);
    }

    fn index(&mut self, least_new_entries: u64) {
        if self.size() >= self.indexed + least_new_entries {
            self.indexed = self.size();
            if let Err(error) = index::catch_up(&self.dir) {
                tracing::warn!("{error}; searching {} will be slower", self.dir.path().display());
            }
        }
    }
}
