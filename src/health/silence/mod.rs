//! Sources that are expected to send, and their silences.
//!
//! Invariants:
//! - Only time in which the collector could have heard a source counts as its silence.
//! - The log alone says which silences are open, so each start and each end is chained once.

mod event;
mod expectation;
mod roster;
mod tracker;

pub use event::{Silence, SilenceEvent};
pub use expectation::{Expectation, SourceId};
pub use roster::{Roster, SignsOfLife};
pub use tracker::{SilenceTracker, SourceStatus};
