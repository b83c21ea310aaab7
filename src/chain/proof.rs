//! RFC 6962 inclusion and consistency proofs: which hashes they need, and how they are checked.

use std::{fmt, ops::Range};

use super::Hash;

/// The most hashes that a proof in a tree of 2^63 leaves can have.
pub const MAX_HASHES: usize = 63;

fn split(leaves: &Range<u64>) -> u64 {
    leaves.start + (1 << (leaves.end - leaves.start - 1).ilog2())
}

/// The runs of leaves whose roots prove that leaf `index` is in the tree of `size`, from its
/// sibling upward.
pub fn inclusion_path(index: u64, size: u64) -> Vec<Range<u64>> {
    let mut path = Vec::new();
    let mut leaves = 0..size;
    while leaves.end - leaves.start > 1 {
        let middle = split(&leaves);
        let left = leaves.start..middle;
        let right = middle..leaves.end;
        if index < middle {
            leaves = left;
            path.push(right);
        } else {
            leaves = right;
            path.push(left);
        }
    }
    path.reverse();
    path
}

/// The runs of leaves whose roots prove that the tree of `size` extends the tree of `old`.
pub fn consistency_path(old: u64, size: u64) -> Vec<Range<u64>> {
    if old == 0 || old >= size {
        return Vec::new();
    }
    // It is the path of the old tree's last complete subtree, led by that subtree unless it is the
    // whole old tree.
    let last = old - (1 << old.trailing_zeros())..old;
    let mut path = Vec::new();
    if last.start > 0 {
        path.push(last.clone());
    }
    let above = inclusion_path(old - 1, size).into_iter().filter(|run| !last.contains(&run.start));
    path.extend(above);
    path
}

/// Whether `proof` shows that `leaf` is at `index` in the tree with this size and root.
pub fn proves_inclusion(index: u64, leaf: Hash, proof: &[Hash], size: u64, root: &Hash) -> bool {
    let path = inclusion_path(index, size);
    let step = |below: Hash, (run, sibling): (&Range<u64>, &Hash)| {
        if run.start > index {
            Hash::parent(&below, sibling)
        } else {
            Hash::parent(sibling, &below)
        }
    };
    index < size && path.len() == proof.len() && path.iter().zip(proof).fold(leaf, step) == *root
}

/// Whether `proof` shows that the tree of `size` leaves extends the tree of `old` leaves. Every
/// tree extends the empty one.
pub fn proves_consistency(
    old: u64,
    old_root: &Hash,
    proof: &[Hash],
    size: u64,
    root: &Hash,
) -> bool {
    let path = consistency_path(old, size);
    if old > size || path.len() != proof.len() {
        return false;
    }
    if path.is_empty() {
        return old < size || old_root == root;
    }
    let mut steps = path.iter().zip(proof);
    let first =
        if old.is_power_of_two() { Some(old_root) } else { steps.next().map(|(_, hash)| hash) };
    let Some(first) = first else { return false };
    let mut computed_old = *first;
    let mut computed_new = *first;
    for (run, sibling) in steps {
        if run.start >= old {
            computed_new = Hash::parent(&computed_new, sibling);
        } else {
            computed_old = Hash::parent(sibling, &computed_old);
            computed_new = Hash::parent(sibling, &computed_new);
        }
    }
    computed_old == *old_root && computed_new == *root
}

/// An inclusion proof with its checkpoint. It displays in the C2SP tlog-proof format.
pub struct TlogProof {
    pub index: u64,
    pub hashes: Vec<Hash>,
    pub checkpoint: String,
}

impl fmt::Display for TlogProof {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "c2sp.org/tlog-proof@v1\nindex {}", self.index)?;
        for hash in &self.hashes {
            writeln!(formatter, "{}", hash.base64())?;
        }
        write!(formatter, "\n{}", self.checkpoint)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tree::tests::naive_root;

    fn hashes(path: Vec<Range<u64>>) -> Vec<Hash> {
        path.into_iter().map(|run| naive_root(run.start, run.end)).collect()
    }

    fn theirs(hash: &Hash) -> tlog_tiles::Hash {
        tlog_tiles::Hash(hash.0)
    }

    #[test]
    fn an_independent_library_accepts_our_proofs_and_we_refuse_spoiled_ones() {
        for (at, size) in (1..40).flat_map(|size| (0..size).map(move |at| (at, size))) {
            let root = naive_root(0, size);
            let leaf = naive_root(at, at + 1);
            let old_root = naive_root(0, at + 1);
            let mut inclusion = hashes(inclusion_path(at, size));
            let mut consistency = hashes(consistency_path(at + 1, size));
            tlog_tiles::check_record(
                &inclusion.iter().map(theirs).collect(),
                size,
                theirs(&root),
                at,
                theirs(&leaf),
            )
            .unwrap();
            tlog_tiles::check_tree(
                &consistency.iter().map(theirs).collect(),
                size,
                theirs(&root),
                at + 1,
                theirs(&old_root),
            )
            .unwrap();
            assert!(proves_inclusion(at, leaf, &inclusion, size, &root));
            assert!(proves_consistency(at + 1, &old_root, &consistency, size, &root));
            assert!(!proves_inclusion(at, Hash::ZERO, &inclusion, size, &root));
            assert!(!proves_consistency(at + 1, &Hash::ZERO, &consistency, size, &root));
            if inclusion.pop().is_none() {
                inclusion.push(root);
            }
            if consistency.pop().is_none() {
                consistency.push(root);
            }
            assert!(!proves_inclusion(at, leaf, &inclusion, size, &root));
            assert!(!proves_consistency(at + 1, &old_root, &consistency, size, &root));
        }
    }
}
