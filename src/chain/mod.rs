//! Format 1 without files: lines, hashes, the Merkle tree, signed notes, and the verifier's rules.

pub mod age;
pub mod control;
pub mod diagnosis;
mod hash;
pub mod holds;
pub mod item;
pub mod kernel;
pub mod line;
pub mod note;
mod packed;
pub mod policy;
pub mod proof;
mod ranges;
pub mod state;
pub mod timeline;
pub mod tree;

pub use hash::Hash;
pub use packed::PackedRanges;
pub use ranges::Ranges;
