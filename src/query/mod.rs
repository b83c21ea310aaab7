//! Search, statistics and following, over one log, its earlier logs, or a folder of mirrored logs.
//!
//! Everything here blocks the thread, needs no daemon, and runs its parallel work on the caller's
//! rayon pool.
//!
//! Invariants:
//! - Results do not depend on the index, which only says where not to look.
//! - An entry is handed out only if it has the hash that it states. Damage that is met is kept for
//!   `Reader::damage`.

mod counts;
mod damage;
mod excerpt;
mod logs;
mod rank;
mod read;
mod reader;
mod request;
mod search;
mod stats;
mod tail;
#[cfg(test)]
mod tests;
mod walk;

pub use logs::Source;
pub use reader::Reader;
pub use request::{Limits, Order, Query, SortBy};
pub use search::{Lookup, MatchedEntry};
pub use stats::Stats;
pub use tail::Tail;
