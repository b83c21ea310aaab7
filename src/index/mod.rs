//! The search index: `index/<segment>/<byte offset>.idx`, each file describing some 60,000 lines of
//! a segment.
//!
//! For every line it holds the timestamp, dictionary codes of the filtered fields and a hash of the
//! resource id; for every few hundred lines (a zone), where they lie and a filter of their text.
//!
//! Invariants:
//! - It is a cache. A file that is missing, stale or damaged is passed over, and its lines are read
//!   instead.
//! - It only chooses and counts. Whatever is shown comes from the segment.
//! - `verify` checks every file that a query would believe.

mod background;
mod build;
mod check;
mod column;
mod grams;
mod indexer;
mod intern;
mod narrow;
mod part;
mod row;
mod select;

pub use background::Indexer;
pub use check::IndexChecker;
pub use indexer::{catch_up, segment_rewritten};
pub use intern::Interner;
pub use part::{Dictionary, Part, Zone};
pub use row::{Facet, Sender, Shape, only_value, text_in};
pub use select::Selection;
