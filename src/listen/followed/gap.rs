//! The events that say where a followed file's lines may have been lost or repeated.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::entry::{OwnEvent, Severity};

/// The action of these events.
pub const GAP_ACTION: &str = "source_gap";

/// What happened to the file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Truncated,
    Changed,
    Vanished,
    RotatedAway,
    Damaged,
    PositionLost,
}

/// One such event. It is saved until it is in the log, so that a crash neither loses nor repeats
/// it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Gap {
    pub id: String,
    pub reason: Reason,
    /// The path under which the file was written.
    pub file: String,
    pub file_id: Option<String>,
    /// How far the file had been read.
    pub offset: Option<u64>,
    /// How many bytes it is known to have had beyond that.
    pub unread_bytes: Option<u64>,
    /// Where reading goes on in the file that now has its place, if that is settled.
    pub resumed_at: Option<u64>,
}

/// Returns a random name for a file or a gap.
pub fn new_id() -> String {
    format!("{:016x}", rand::random::<u64>())
}

impl Gap {
    /// Creates a gap that names no place within the file.
    pub fn new(reason: Reason, file: &str) -> Self {
        Self {
            id: new_id(),
            reason,
            file: file.into(),
            file_id: None,
            offset: None,
            unread_bytes: None,
            resumed_at: None,
        }
    }

    /// Says what happened and what follows from it, as the end of a sentence.
    pub fn describe(&self) -> String {
        let file = &self.file;
        let offset = self.offset.unwrap_or_default();
        let what = match self.reason {
            Reason::Truncated => {
                format!("{file} was truncated, and no copy has what followed byte {offset}")
            }
            Reason::Changed => {
                format!("{file} was changed within the {offset} bytes that had been read")
            }
            Reason::Vanished => {
                format!("{file} vanished, with whatever was written after byte {offset}")
            }
            Reason::RotatedAway => {
                format!("rotated files of {file} may have been removed before they were read")
            }
            Reason::Damaged => {
                format!("a rotated file of {file} cannot be decompressed beyond byte {offset}")
            }
            Reason::PositionLost => {
                format!(
                    "the saved positions in {file} are gone, so lines may be missed or repeated"
                )
            }
        };
        match self.resumed_at {
            Some(0) => format!("{what}; it is read from its start, which may repeat lines"),
            Some(offset) => format!("{what}; reading goes on at byte {offset}"),
            None => what,
        }
    }

    /// Returns the event for the log.
    pub fn event(&self, listener: &str) -> OwnEvent {
        let mut metadata = json!({
            "listener": listener,
            "reason": self.reason,
            "file": self.file,
            "fileId": self.file_id,
            "offset": self.offset,
            "unreadBytes": self.unread_bytes,
            "resumedAt": self.resumed_at,
            "gapId": self.id,
        });
        if let Some(members) = metadata.as_object_mut() {
            members.retain(|_, value| !value.is_null());
        }
        let description = format!("The listener {listener} found that {}", self.describe());
        let event = OwnEvent::new(GAP_ACTION, "security", description);
        OwnEvent { severity: Severity::Error, success: Some(false), metadata, ..event }
    }
}
