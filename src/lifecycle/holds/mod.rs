//! Legal holds: placing them, matching them against new events, and applying them to every removal.
//!
//! The log records which blocks a hold covers, so that a verifier can judge removals. No removal
//! relies on that record alone: `HoldGuard` also tries each filter on the very lines that would go.

pub mod filters;
mod follower;
mod guard;
pub mod matcher;
pub mod place;
mod reconcile;
pub mod register;

pub use follower::HoldFollower;
pub use guard::HoldGuard;
pub use reconcile::reconcile;
