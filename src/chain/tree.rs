//! The RFC 6962 Merkle tree, kept as the roots of the largest complete subtrees that cover a run of
//! leaves.

use serde::{Deserialize, Serialize};

use super::Hash;

/// The complete subtree of `2^height` leaves that begins at leaf `start`, a multiple of its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subtree {
    pub start: u64,
    pub height: u32,
}

impl Subtree {
    /// The subtree that consists of one block alone.
    pub fn leaf(block: u64) -> Self {
        Self { start: block, height: 0 }
    }

    /// One past the last leaf.
    pub fn end(self) -> u64 {
        self.start + (1 << self.height)
    }
}

/// The largest aligned complete subtrees that cover the leaves `start..end`, left to right.
pub fn cover(mut start: u64, end: u64) -> impl Iterator<Item = Subtree> {
    std::iter::from_fn(move || {
        let height = end.checked_sub(start)?.checked_ilog2()?.min(start.trailing_zeros());
        let subtree = Subtree { start, height };
        start = subtree.end();
        Some(subtree)
    })
}

/// The root of the tree whose largest complete subtrees have these roots.
pub fn fold(roots: &[Hash]) -> Hash {
    roots
        .iter()
        .rev()
        .copied()
        .reduce(|right, left| Hash::parent(&left, &right))
        .unwrap_or_else(|| Hash::of(b""))
}

/// The roots of `cover(start, end)`, which grow by appending. From leaf 0 this is all that a writer
/// needs of the tree.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Frontier {
    start: u64,
    end: u64,
    roots: Vec<Hash>,
}

impl Frontier {
    /// An empty run whose first leaf will be `start`.
    pub fn starting_at(start: u64) -> Self {
        Self { start, end: start, roots: Vec::new() }
    }

    /// The tree of `size` leaves with these subtree roots, if there is one for each subtree.
    pub fn with_roots(size: u64, roots: Vec<Hash>) -> Option<Self> {
        (roots.len() == size.count_ones() as usize).then_some(Self { start: 0, end: size, roots })
    }

    /// A tree of the right size whose hashes are not known.
    pub fn unknown(size: u64) -> Self {
        Self { start: 0, end: size, roots: vec![Hash::ZERO; size.count_ones() as usize] }
    }

    /// The number of the first leaf.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// One past the last leaf. For a tree that starts at leaf 0, this is its size.
    pub fn end(&self) -> u64 {
        self.end
    }

    /// The roots of the complete subtrees, from left to right.
    pub fn roots(&self) -> &[Hash] {
        &self.roots
    }

    /// Folds the subtree roots into one hash. It is the RFC 6962 root if the run starts at leaf 0.
    pub fn root(&self) -> Hash {
        fold(&self.roots)
    }

    /// Appends the next subtree, which must be aligned, and shows `completed` each subtree that
    /// ends with it.
    #[inline]
    pub fn push(
        &mut self,
        mut height: u32,
        mut hash: Hash,
        mut completed: impl FnMut(Subtree, &Hash),
    ) {
        self.end += 1 << height;
        loop {
            completed(Subtree { start: self.end - (1 << height), height }, &hash);
            let has_sibling =
                self.end.trailing_zeros() > height && self.end - self.start >= 2 << height;
            let Some(left) = self.roots.pop_if(|_| has_sibling) else { break };
            height += 1;
            hash = Hash::parent(&left, &hash);
        }
        self.roots.push(hash);
    }
}

impl Clone for Frontier {
    fn clone(&self) -> Self {
        Self { roots: self.roots.clone(), ..*self }
    }

    /// The verifier copies the tree at every entry, so the copy must not allocate.
    fn clone_from(&mut self, source: &Self) {
        self.start = source.start;
        self.end = source.end;
        self.roots.clone_from(&source.roots);
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// The definition of RFC 6962, over leaves that are their own numbers.
    pub fn naive_root(start: u64, end: u64) -> Hash {
        if end - start == 1 {
            return Hash::of(&start.to_be_bytes());
        }
        let middle = start + (1 << (end - start - 1).ilog2());
        Hash::parent(&naive_root(start, middle), &naive_root(middle, end))
    }

    #[test]
    fn a_run_stands_in_for_its_leaves() {
        for (start, end) in (0..20).flat_map(|start| (start + 1..34).map(move |end| (start, end))) {
            let mut tree = Frontier::default();
            let mut run = Frontier::starting_at(start);
            (0..start).for_each(|leaf| tree.push(0, naive_root(leaf, leaf + 1), |_, _| ()));
            (start..end).for_each(|leaf| run.push(0, naive_root(leaf, leaf + 1), |_, _| ()));
            assert_eq!(cover(start, end).count(), run.roots().len());
            cover(start, end)
                .zip(run.roots())
                .for_each(|(subtree, hash)| tree.push(subtree.height, *hash, |_, _| ()));
            assert_eq!(tree.root(), naive_root(0, end), "{start}..{end}");
        }
    }
}
