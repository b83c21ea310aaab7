//! Diagnosis: says in which block a fault lies, and whether damage or tampering explains it. It
//! changes no verdict.
//!
//! `LineChecker` names one finding for one fault in the lines, and picks the chain up again behind
//! it. To do so it forgives, which is why nothing is proven by its silence. The writer and the
//! mirror also use it to find where a log ends. `explain` describes the kernel's results with those
//! findings.

mod anchors;
mod checker;
mod checker_state;
mod checkpoints;
mod controls;
mod entries;
mod explain;
mod finding;
pub mod first_release;
mod seals;
mod wording;

pub use checker::CheckedLines;
pub use checker_state::{CACHED_HEIGHT, LineChecker};
pub use explain::explain;
pub use finding::{Diagnosed, Finding, FindingType, Findings, Location, MAX_LISTED};
