//! The kernel of verification: what a folder's lines prove. docs/format.md states the same rules in
//! words.
//!
//! It has three results: a standing for each block, a standing for each anchor, and the folder's
//! faults. The outcome comes from those alone. A block is unproven unless a rule here gives it
//! another standing, and no rule forgives anything.
//!
//! Read it in this order:
//! 1. `scan`, `leaves` and `controls` read one log's lines, and find which blocks the right keys or
//!    an anchor vouch for. Their shared state is in `scan_state`.
//! 2. `removals` replays the records of all logs, and finds which erasures and prunings they allow.
//! 3. `standing` puts the two together, and marks what an operator has acknowledged.
//! 4. `outcome` says whether that passes.

mod anchor;
mod controls;
mod fault;
mod leaves;
mod outcome;
mod removals;
mod rule;
mod scan;
mod scan_state;
mod standing;

pub use anchor::{Anchor, AnchorSource, AnchorStanding, JudgedAnchor};
pub use fault::{Fault, FaultKind};
pub use outcome::{Demand, Outcome, Window};
pub use removals::{Act, ActKind};
#[cfg(test)]
pub use rule::Rule;
pub use scan::{Scan, ScannedLog, SegmentStart};
pub use standing::{Cause, Given, LogProof, Unproven, judge};
