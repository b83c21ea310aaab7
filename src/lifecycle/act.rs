//! The actor and the reason that every change to retention, holds or entries records.

use serde::{Deserialize, Serialize};

/// Who makes a change, and why. Both stay in the log for ever.
#[derive(Clone, Serialize, Deserialize)]
pub struct Act {
    pub by: String,
    pub reason: String,
}
