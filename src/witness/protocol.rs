//! The `add-checkpoint` request, and what a witness decides about one.

use std::fmt;

use crate::chain::{
    Hash,
    line::decimal,
    note::{Checkpoint, MAX_NOTE_BYTES},
    proof,
};

/// The largest request, which has room for a note and the proof before it.
pub const MAX_REQUEST_BYTES: usize = MAX_NOTE_BYTES + 4096;

/// What this project's witness answers when it is asked for a log that it has never cosigned.
pub const NO_CHECKPOINT: &str = "no checkpoint of this log has been cosigned here";

/// Names a log in a witness's addresses and files.
pub fn origin_id(origin: &str) -> String {
    Hash::of(origin.as_bytes()).hex()
}

/// A request to cosign a checkpoint, with a consistency proof from the size last cosigned.
pub struct AddCheckpoint {
    /// The size that the log believes the witness to hold.
    pub old: u64,
    pub proof: Vec<Hash>,
    pub checkpoint: Checkpoint,
}

/// Whether a witness may cosign a request, and if not, why.
#[derive(Debug, PartialEq)]
pub enum Decision {
    Cosign,
    /// `old` is above the checkpoint's own size.
    Senseless,
    /// The witness holds this size, which is not `old`.
    Holds(u64),
    /// A first checkpoint came with a proof, or an empty tree with the wrong root.
    BadStart,
    /// The checkpoint is not shown to extend the one held.
    Fork,
}

impl AddCheckpoint {
    /// Reads a request's body, and returns `None` if it is malformed. No signature is checked.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let (head, note) = str::from_utf8(body).ok()?.split_once("\n\n")?;
        let mut lines = head.split('\n');
        let old = decimal(lines.next()?.strip_prefix("old ")?)?;
        let proof = lines.map(Hash::parse_base64).collect::<Option<Vec<_>>>()?;
        let checkpoint = Checkpoint::parse(note)?;
        if proof.len() > proof::MAX_HASHES {
            return None;
        }
        Some(Self { old, proof, checkpoint })
    }

    /// Checks the request against the checkpoint that the witness holds. The caller must have
    /// checked the log's signature.
    pub fn decide(&self, held: Option<&Checkpoint>) -> Decision {
        let Checkpoint { size, root, .. } = &self.checkpoint;
        let held = held.filter(|held| held.size > 0);
        let held_size = held.map_or(0, |held| held.size);
        if self.old > *size {
            return Decision::Senseless;
        }
        if self.old != held_size {
            return Decision::Holds(held_size);
        }
        let Some(held) = held else {
            let is_valid_start = self.proof.is_empty() && (*size > 0 || *root == Hash::of(b""));
            return if is_valid_start { Decision::Cosign } else { Decision::BadStart };
        };
        if proof::proves_consistency(self.old, &held.root, &self.proof, *size, root) {
            Decision::Cosign
        } else {
            Decision::Fork
        }
    }
}

impl fmt::Display for AddCheckpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "old {}", self.old)?;
        for hash in &self.proof {
            writeln!(formatter, "{}", hash.base64())?;
        }
        write!(formatter, "\n{}", self.checkpoint.note)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::{
        note::{KeyType, Signer},
        tree::tests::naive_root,
    };

    fn signed(size: u64, root: Hash) -> Checkpoint {
        Checkpoint::sign(
            "example.com/log",
            size,
            root,
            &[&Signer::new("example.com/log", KeyType::Log, &[1; 32])],
        )
    }

    fn decide(held: Option<Checkpoint>, old: u64, size: u64) -> Decision {
        let path = proof::consistency_path(old.min(size), size);
        let proof = path.into_iter().map(|run| naive_root(run.start, run.end)).collect();
        let request = AddCheckpoint { old, proof, checkpoint: signed(size, naive_root(0, size)) };
        AddCheckpoint::parse(request.to_string().as_bytes()).unwrap().decide(held.as_ref())
    }

    #[test]
    fn only_an_extension_of_the_held_checkpoint_is_cosigned() {
        let held = || Some(signed(5, naive_root(0, 5)));
        assert_eq!(decide(None, 0, 5), Decision::Cosign);
        assert_eq!(decide(held(), 5, 5), Decision::Cosign);
        assert_eq!(decide(held(), 5, 9), Decision::Cosign);
        assert_eq!(decide(held(), 0, 9), Decision::Holds(5));
        assert_eq!(decide(held(), 5, 3), Decision::Senseless);
        assert_eq!(decide(Some(signed(5, Hash::ZERO)), 5, 5), Decision::Fork);
        assert_eq!(decide(Some(signed(5, Hash::ZERO)), 5, 9), Decision::Fork);
    }
}
