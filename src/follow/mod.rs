//! Followers: whatever consumes the log as it grows. Destinations and alerts use a `SequenceReader`
//! and a `Cursor`. The live view uses a bare `LogReader`. The index has no cursor: it goes by
//! segment files, and takes only `frame_in_memory` from here.
//!
//! A follower is given a `Delivery`: entries that are already parsed, and a report of each one that
//! is lost or fails its hash. While it keeps up, the entries come from memory with the field
//! offsets that intake noted. When it is behind, they are read from disk and checked. Either way
//! they have been fsynced. A `SequenceReader` raises the alarm before it passes any damage.
//!
//! To add a follower, start a `worker::Worker` that opens a `cursor::Cursor`, takes deliveries from
//! a `sequence::SequenceReader`, and saves the cursor only after it is done with them.
//! `alert/task.rs` is the shortest example, and a `worker_set::WorkerSet` applies reloads. Start,
//! reload and stop it where `daemon` does so for `Alerts`, and in `cli/mirror.rs` if it should
//! follow a mirror's own log too.

mod alarm;
pub mod backoff;
pub mod cursor;
mod delivery;
pub mod metrics;
pub mod progress;
mod reader;
pub mod sequence;
pub mod worker;
pub mod worker_set;

pub use delivery::Delivery;
pub use reader::{LogReader, frame_in_memory};
