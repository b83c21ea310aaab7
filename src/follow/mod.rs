//! Followers.

pub mod backoff;
pub mod cursor;
pub mod metrics;
pub mod sequence;
pub mod worker;
