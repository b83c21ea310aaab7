//! `multiline`: the pattern for lines that continue the record before.

use serde::Deserialize;

/// That pattern, compiled.
#[derive(Clone, Deserialize)]
pub struct Multiline(pub String);
