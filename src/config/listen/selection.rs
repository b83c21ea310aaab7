//! `keep` and `drop`: the queries that choose which of a listener's records are stored.

use serde::Deserialize;

/// One such query.
#[derive(Clone, Deserialize)]
pub struct Selection(pub String);
