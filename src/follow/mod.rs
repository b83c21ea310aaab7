//! Followers: whatever consumes the log as it grows. Destinations, alerts, the index and the live
//! view all get their entries here.
//!
//! A follower is given a `Delivery`: entries that are already parsed, and a word of each one that
//! is lost or fails its hash. While it keeps up, the entries come from memory with the field
//! offsets that intake noted. When it is behind, they are read from disk and checked. Either way
//! they have been fsynced.
//!
//! To add a follower, start a `worker::Worker` that opens a `cursor::Cursor`, takes deliveries from
//! a `sequence::SequenceReader`, and saves the cursor only after it is done with them. `alert` is
//! the shortest example.

pub mod backoff;
pub mod cursor;
mod delivery;
pub mod metrics;
mod reader;
pub mod sequence;
pub mod worker;

pub use delivery::Delivery;
pub use reader::{LogReader, frame_in_memory};
