//! Evidence for auditors: the check of a set-up against a profile, periodic reports, and sign-offs.
//!
//! Everything here blocks and needs no daemon.

mod facts;
mod modes;
mod period;
pub mod report;
pub mod review;
mod rules;

pub use facts::check;
pub use period::{Period, Span};
pub use rules::{Assessment, usual_profile};
