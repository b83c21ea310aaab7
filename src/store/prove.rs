//! Finds the hashes that proofs need. Roots of large subtrees come from a cache, and the rest from
//! the lines.
//!
//! Every proof is checked against its checkpoint before it is handed out, so a wrong cache costs
//! time only.

use std::{
    collections::HashMap,
    fs::File,
    ops::{ControlFlow, Range},
    os::unix::fs::FileExt,
    path::PathBuf,
    time::{Duration, Instant},
};

use super::{DataDir, Snapshot, check::Observer, resume};
use crate::{
    chain::{
        Hash,
        control::Control,
        diagnosis::CACHED_HEIGHT,
        line::Line,
        note::Checkpoint,
        proof,
        tree::{self, Frontier, Subtree},
    },
    disk,
    error::{Error, Result},
};

/// The roots memoized between proofs are dropped at this count.
const MAX_MEMOIZED: usize = 1 << 16;

/// A file of subtree roots, each at its in-order position. Zeros mean unknown.
pub(super) struct TreeCache(Option<File>);

impl TreeCache {
    fn path(dir: &DataDir) -> PathBuf {
        dir.cache().join("tree")
    }

    /// Whether the cache has a file. Without one, a start reads the whole log to fill it.
    pub fn exists(dir: &DataDir) -> bool {
        Self::path(dir).exists()
    }

    /// Opens or creates the file. If that fails, the cache stores nothing.
    pub fn for_writing(dir: &DataDir) -> Self {
        if disk::create_dir(&dir.cache(), disk::SHARED).is_err() {
            return Self(None);
        }
        Self(disk::open_for_writing(&Self::path(dir), disk::SHARED).ok())
    }

    fn offset(subtree: Subtree) -> Option<u64> {
        let width = 1 << subtree.height.checked_sub(CACHED_HEIGHT)?;
        Some((2 * (subtree.start >> CACHED_HEIGHT) + width - 1) * 32)
    }

    /// Stores a subtree's root, unless the subtree is lower than `CACHED_HEIGHT`.
    pub fn put(&self, subtree: Subtree, hash: &Hash) {
        if let Some(file) = &self.0
            && let Some(offset) = Self::offset(subtree)
        {
            // A root that is missing here is computed from the lines.
            let _ = file.write_all_at(&hash.0, offset);
        }
    }

    fn get(&self, subtree: Subtree) -> Option<Hash> {
        let mut hash = Hash::ZERO;
        self.0.as_ref()?.read_exact_at(&mut hash.0, Self::offset(subtree)?).ok()?;
        (hash != Hash::ZERO).then_some(hash)
    }
}

impl Observer for TreeCache {
    fn completed(&self, subtrees: &[(Subtree, Hash)]) {
        for (subtree, hash) in subtrees {
            self.put(*subtree, hash);
        }
    }
}

/// Makes proofs against one checkpoint. Proofs of neighbouring entries share their work.
pub struct Prover<'a> {
    snapshot: &'a Snapshot,
    checkpoint: &'a Checkpoint,
    cache: TreeCache,
    memoized: HashMap<Subtree, Hash>,
    /// The roots that seals state, which stand in for lost lines. They are read once a proof has
    /// failed without them.
    sealed: Option<HashMap<Subtree, Hash>>,
}

impl<'a> Prover<'a> {
    /// Prepares proofs against `checkpoint`, which must be one of the snapshot's log.
    pub fn new(snapshot: &'a Snapshot, checkpoint: &'a Checkpoint) -> Self {
        let cache = TreeCache(disk::open_regular(&TreeCache::path(&snapshot.dir)).ok());
        Self { snapshot, checkpoint, cache, memoized: HashMap::new(), sealed: None }
    }

    /// The proof that the entry at `block`, whose hash is `leaf`, is in the checkpoint's tree.
    pub fn inclusion(&mut self, block: u64, leaf: Hash) -> Result<Vec<Hash>> {
        let Checkpoint { size, root, .. } = *self.checkpoint;
        self.with_fallbacks(|prover| {
            let hashes = prover.roots(proof::inclusion_path(block, size))?;
            Ok(hashes.filter(|hashes| proof::proves_inclusion(block, leaf, hashes, size, &root)))
        })
    }

    /// The proof that the checkpoint's tree extends this log's tree of `old` entries.
    pub fn consistency(&mut self, old: u64) -> Result<Vec<Hash>> {
        let Checkpoint { size, root, .. } = *self.checkpoint;
        self.with_fallbacks(|prover| {
            let old_root = prover.root(0..old)?;
            let hashes = prover.roots(proof::consistency_path(old, size))?;
            let Some(old_root) = old_root else { return Ok(None) };
            Ok(hashes.filter(|path| proof::proves_consistency(old, &old_root, path, size, &root)))
        })
    }

    /// Tries a proof, then retries with the roots that seals state, and then without the cache.
    fn with_fallbacks(
        &mut self,
        attempt: impl Fn(&mut Self) -> Result<Option<Vec<Hash>>>,
    ) -> Result<Vec<Hash>> {
        let mut hashes = attempt(self)?;
        if hashes.is_none() && self.sealed.is_none() {
            self.sealed = Some(sealed_roots(self.snapshot)?);
            hashes = attempt(self)?;
        }
        if hashes.is_none() && self.cache.0.take().is_some() {
            self.memoized.clear();
            hashes = attempt(self)?;
        }
        hashes.ok_or_else(|| {
            Error::problem(
                "no proof can be made, because entries that it needs are pruned or lost; \
                 `sealspool restore` mends a loss",
            )
        })
    }

    fn roots(&mut self, runs: Vec<Range<u64>>) -> Result<Option<Vec<Hash>>> {
        runs.into_iter().map(|run| self.root(run)).collect()
    }

    fn root(&mut self, leaves: Range<u64>) -> Result<Option<Hash>> {
        let roots: Result<Option<Vec<_>>> =
            tree::cover(leaves.start, leaves.end).map(|subtree| self.subtree(subtree)).collect();
        Ok(roots?.map(|roots| tree::fold(&roots)))
    }

    fn subtree(&mut self, subtree: Subtree) -> Result<Option<Hash>> {
        let known = self
            .memoized
            .get(&subtree)
            .or(self.sealed.as_ref().and_then(|roots| roots.get(&subtree)));
        if let Some(hash) = known.copied().or_else(|| self.cache.get(subtree)) {
            return Ok(Some(hash));
        }
        if self.memoized.len() > MAX_MEMOIZED {
            self.memoized.retain(|known, _| known.height >= 2 * CACHED_HEIGHT);
        }
        self.read_lines(subtree)?;
        let found = self.memoized.get(&subtree).copied();
        if found.is_some() || self.sealed.is_none() || subtree.height == 0 {
            return Ok(found);
        }
        // Some of its lines are lost, but a seal may state the root of either half.
        let height = subtree.height - 1;
        let Some(left) = self.subtree(Subtree { height, ..subtree })? else { return Ok(None) };
        let right_half = Subtree { start: subtree.start + (1 << height), height };
        let Some(right) = self.subtree(right_half)? else { return Ok(None) };
        Ok(Some(*self.memoized.entry(subtree).or_insert(Hash::parent(&left, &right))))
    }

    /// Computes `wanted` from the lines. For a small one it remembers the whole tile around it,
    /// which the next will need.
    fn read_lines(&mut self, wanted: Subtree) -> Result<()> {
        let height = wanted.height.max(CACHED_HEIGHT);
        let tile = Subtree { start: wanted.start >> height << height, height };
        let memoized = &mut self.memoized;
        let mut run = None::<Frontier>;
        let mut push = |subtree: Subtree, hash: Hash| {
            run.take_if(|run| run.end() != subtree.start);
            run.get_or_insert_with(|| Frontier::starting_at(subtree.start)).push(
                subtree.height,
                hash,
                |done, hash| {
                    if done.height + CACHED_HEIGHT >= height {
                        memoized.insert(done, *hash);
                    }
                },
            );
        };
        self.snapshot.visit_from(tile.start, |line| {
            match &line {
                Line::Entry(entry) => {
                    if let Some(hash) = entry.stated_hash() {
                        push(Subtree::leaf(entry.block), hash);
                    }
                }
                Line::Pruned(pruned) => {
                    for (subtree, hash) in pruned.cover().zip(&pruned.subtrees) {
                        push(subtree, *hash);
                    }
                }
                Line::Checkpoint(_) => {}
            }
            if line.blocks().is_some_and(|(_, last)| last + 1 >= tile.end()) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })
    }
}

/// The subtree roots before each seal that can be read, and after the newest.
fn sealed_roots(snapshot: &Snapshot) -> Result<HashMap<Subtree, Hash>> {
    let mut roots = HashMap::new();
    for seal in snapshot.first_blocks.iter().filter_map(|next| next.checked_sub(1)) {
        let Some((body, _)) = snapshot.body(seal)? else { continue };
        if let Ok(Some(Control::SegmentSealed(stated))) = Control::parse(&body) {
            roots.extend(tree::cover(0, seal).zip(stated.tree));
        }
    }
    if let Some(saved) = resume::last_saved(&snapshot.dir) {
        roots.extend(tree::cover(0, saved.size()).zip(saved.tree.roots().iter().copied()));
    }
    Ok(roots)
}

/// The proof of one entry against the newest checkpoint. It waits a moment for an entry that is not
/// yet signed.
pub fn tlog_proof(dir: &DataDir, block: u64) -> Result<proof::TlogProof> {
    let deadline = Instant::now() + Duration::from_millis(1500);
    loop {
        let snapshot = Snapshot::open(dir)?;
        let checkpoint = snapshot.checkpoint()?;
        let mut found = None;
        snapshot.visit_from(block, |line| {
            found = Some(match line {
                Line::Entry(entry) if entry.block == block && entry.hash_is_right() => {
                    entry.stated_hash().ok_or("is damaged")
                }
                Line::Pruned(_) => Err("was pruned"),
                _ => Err("is lost or damaged; run `sealspool verify`"),
            });
            ControlFlow::Break(())
        })?;
        let Some(found) = found else {
            return Err(Error::usage(format!(
                "there is no block {block}; the newest signed one is {}",
                checkpoint.size.saturating_sub(1)
            )));
        };
        let leaf = found.map_err(|reason| {
            Error::problem(format!("block {block} cannot be proved, because it {reason}"))
        })?;
        if block < checkpoint.size {
            let hashes = Prover::new(&snapshot, &checkpoint).inclusion(block, leaf)?;
            return Ok(proof::TlogProof { index: block, hashes, checkpoint: checkpoint.note });
        }
        if Instant::now() > deadline {
            return Err(Error::problem(format!(
                "block {block} is not signed yet; start the daemon, which signs it"
            )));
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}
