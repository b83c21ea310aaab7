//! What a listener's `keep` and `drop` can decide about a record.

/// Why a record is not stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LeftOut {
    /// It does not match `keep`.
    ByKeep,
    /// It matches `drop`.
    ByDrop,
}

impl LeftOut {
    /// The key whose query leaves the record out.
    pub fn key(self) -> &'static str {
        match self {
            Self::ByKeep => "keep",
            Self::ByDrop => "drop",
        }
    }
}
