//! The log on disk. No other module touches its files.
//!
//! Invariants:
//! - One process writes, under a lock; readers need neither it nor a daemon.
//! - Nothing is acknowledged or handed to a follower before it is fsynced.
//! - A crash at any step leaves a log that verifies and that the next start continues.

mod batch;
pub mod check;
mod committer;
pub mod damage;
mod feed;
mod frame;
mod handle;
pub mod keys;
mod layout;
mod logs;
pub mod matching;
mod open;
pub mod prove;
mod repack;
mod resume;
pub mod rewrite;
mod schedule;
mod segment;
mod snapshot;
mod space;
mod succession;
mod tail;
mod writer;

pub use batch::Batch;
pub use feed::{Delivery, Follower, Head};
pub use frame::{Chunk, Compressor, FRAME_BYTES};
pub use handle::Log;
pub use layout::{DataDir, Lock};
pub use logs::{FolderLog, Logs};
pub use open::{Purpose, Settings, open, read_chain_state};
pub use repack::repack;
pub use segment::{Segment, Stamp};
pub use snapshot::Snapshot;
pub use space::{DiskState, Space};
pub use writer::Writer;
