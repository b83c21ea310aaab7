//! The log on disk. Other modules reach its files only through this one. Only a mirror appends
//! to segments by itself.
//!
//! An entry becomes durable in four steps. `Log::submit` queues a `Batch`, and applies backpressure
//! when the queue is full. On the writer's thread, `chain_builder` numbers, hashes and signs it,
//! and `writer` compresses the lines and appends them to the open segment. `writer_loop` decides
//! when the entries so far form a group commit. `committer::make_durable` then fsyncs the segment,
//! and only after that hands the entries to the followers and answers the senders that wait.
//!
//! Invariants:
//! - One process writes, under a lock; readers need neither it nor a daemon.
//! - Nothing is acknowledged or handed to a follower before it is fsynced.
//! - A crash at any step leaves a log that verifies and that the next start continues.

mod batch;
mod chain_builder;
pub mod check;
mod committer;
pub mod damage;
mod feed;
mod frame;
mod frame_reader;
mod handle;
pub mod keys;
mod layout;
mod lock;
mod logs;
mod open;
pub mod prove;
mod repack;
mod resume;
pub mod rewrite;
mod segment;
mod settings;
mod snapshot;
mod space;
mod state_file;
mod succession;
mod tail;
mod writer;
mod writer_loop;
mod writer_state;

pub use batch::Batch;
pub use feed::{CommittedFrame, Feed, Head, Lines, Position};
pub use frame::{Chunk, Compressor, FRAME_BYTES};
pub use handle::Log;
pub use layout::DataDir;
pub use lock::Lock;
pub use logs::{FolderLog, Logs};
pub use open::{OpenMode, open, read_chain_state, set_aside_torn_write};
pub use repack::repack;
pub use segment::{FileStamp, Segment};
pub use settings::Settings;
pub use snapshot::Snapshot;
pub use space::{DiskState, Space};
pub use writer::Writer;
