//! What a link reports of its work.

use std::{fmt, ops::Range, time::Duration};

/// A failure that ends the connection. Whatever is not confirmed is retried on the next one.
///
/// Its text is a sentence for the operator. No decision rests on that.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkError(String);

impl fmt::Display for LinkError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl From<String> for LinkError {
    fn from(cause: String) -> Self {
        Self(cause)
    }
}

impl From<&str> for LinkError {
    fn from(cause: &str) -> Self {
        Self(cause.into())
    }
}

/// The result of any step on a link.
pub type LinkResult<T = ()> = Result<T, LinkError>;

/// What became of messages that were sent over a link that still works.
#[must_use]
pub enum SendResult {
    /// All are on their way. `SendProgress` tells when they have arrived.
    Accepted,
    /// The receiver would not take these, and has taken the rest. The list is not empty.
    Rejected(Vec<Rejection>),
}

impl SendResult {
    /// `Accepted` if there is no rejection.
    pub fn of(rejections: Vec<Rejection>) -> Self {
        if rejections.is_empty() { Self::Accepted } else { Self::Rejected(rejections) }
    }
}

/// Messages that the receiver answered, and would not take. Any one of them may be the cause.
pub struct Rejection {
    pub messages: Range<usize>,
    pub reason: String,
}

/// How much a link has sent, in a unit of its own, and how much of that is known to have arrived.
#[derive(Clone, Copy, Default)]
pub struct SendProgress {
    pub sent: u64,
    pub confirmed: u64,
}

/// Runs one step under its deadline. `doing` completes "cannot ...".
pub(super) async fn with_timeout<T>(
    timeout: Duration,
    doing: &str,
    step: impl Future<Output = std::io::Result<T>>,
) -> LinkResult<T> {
    match tokio::time::timeout(timeout, step).await {
        Ok(outcome) => outcome.map_err(|cause| format!("cannot {doing}: {cause}").into()),
        Err(_) => Err(format!("cannot {doing}: timed out after {timeout:?}").into()),
    }
}
