//! What the configuration tells the writer.

use std::time::Duration;

use crate::chain::policy::Policy;

/// When to seal and to rotate, and how a new log begins.
#[derive(Clone)]
pub struct Settings {
    pub segment_bytes: u64,
    pub segment_age: Duration,
    pub key_epoch: Duration,
    /// A new log's origin is this, a slash and its chain id.
    pub origin_prefix: String,
    /// The policy that a new log begins with.
    pub first_policy: Policy,
}
