//! Entries that the listener will never get.

use super::{
    cursor::Cursor,
    export::{Entry, Field},
};
use crate::{chain::control::DroppedMessages, entry::Micros, text::counted};

/// Why entries were lost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// They were deleted or damaged before they were read.
    Gap,
    /// journald dropped them, because a service was over its rate limit.
    RateLimit,
    /// The kernel overwrote them before journald read them.
    Kernel,
}

/// One loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Loss {
    pub reason: Reason,
    /// Zero if it is not known.
    pub count: u64,
    /// The time of the last entry before a gap, or that of journald's notice.
    pub since: Micros,
}

impl Loss {
    /// Describes a gap that follows an entry.
    pub fn gap(after: &Cursor, count: u64) -> Self {
        Self { reason: Reason::Gap, count, since: after.time() }
    }

    /// Returns the loss that an entry tells of, if it is journald's own notice of one. No sender
    /// can choose its transport.
    pub fn noticed_in(cursor: &Cursor, entry: &Entry) -> Option<Self> {
        if entry.text(Field::Transport) != Some("driver") {
            return None;
        }
        let (verb, rest) = entry.text(Field::Message)?.split_once(' ')?;
        let (count, rest) = rest.split_once(' ')?;
        let reason = match verb {
            "Suppressed" if rest.starts_with("messages") => Reason::RateLimit,
            "Missed" if rest.starts_with("kernel messages") => Reason::Kernel,
            _ => return None,
        };
        Some(Self { reason, count: count.parse().ok()?, since: cursor.time() })
    }

    /// Returns the members of the control entry that records it.
    pub fn control(&self, listener: &str) -> DroppedMessages {
        let reason = match self.reason {
            Reason::Gap => "journal_gap",
            Reason::RateLimit => "journald_rate_limit",
            Reason::Kernel => "journald_kernel",
        };
        let Self { count, since, .. } = *self;
        DroppedMessages { listener: listener.into(), reason: reason.into(), count, since }
    }

    /// Words it as the end of the sentence "The listener NAME ...".
    pub fn problem(&self) -> String {
        let lost = match self.count {
            0 => "may have lost records".into(),
            count => format!("lost {}", counted(count, "record", "records")),
        };
        let cause = match self.reason {
            Reason::Gap => {
                "part of the journal was deleted or damaged before it was read. Keep the journal \
                 longer, with Storage=persistent and SystemMaxUse= in journald.conf"
            }
            Reason::RateLimit => {
                "journald dropped what a service wrote beyond its rate limit. Slow that service, \
                 or raise LogRateLimitBurst= in its unit"
            }
            Reason::Kernel => {
                "the kernel wrote faster than journald read. Boot with a larger log_buf_len"
            }
        };
        format!("{lost}, since {cause}.")
    }
}
