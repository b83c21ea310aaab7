//! Format 1 without files: lines, hashes, the Merkle tree, signed notes, and the verifier's rules.

pub mod control;
mod hash;
pub mod ledger;
pub mod line;
pub mod note;
pub mod policy;
pub mod proof;
mod ranges;
pub mod tree;
pub mod verify;

pub use hash::Hash;
pub use ranges::Ranges;
