//! Why a request failed, in words that name the cure, and whether to retry it.

use std::time::Duration;

use reqwest::{StatusCode, header::HeaderMap};

use super::xml;
use crate::{
    clock,
    error::{Error, Exit},
    http,
};

/// The first pause before a retry. Each further one is twice as long, up to `MAX_PAUSE`.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(20);
/// The pauses of one request add up to no more than this, whatever `Retry-After` asks for.
const MAX_TOTAL_PAUSE: Duration = Duration::from_secs(180);
/// An error's message is cut after this many characters.
const MAX_MESSAGE_CHARS: usize = 300;

/// One failed attempt at a request.
pub struct Failure {
    pub kind: FailureKind,
    /// What went wrong, and what to do about it.
    pub cause: String,
    /// The wait that the service asked for.
    retry_after: Option<Duration>,
}

/// What a caller may want to tell apart.
#[derive(Clone, Copy, PartialEq)]
pub enum FailureKind {
    /// There is no such key or version.
    Absent,
    /// A delete marker hides the key.
    DeleteMarker,
    /// The credentials are good, and may not do this.
    Denied,
    /// The service does not have this call.
    Unsupported,
    /// The service asks for fewer requests.
    Throttled,
    /// The connection broke during a reply.
    Cut,
    /// The network or the service failed in a way that may pass.
    Transient,
    /// The credentials have lapsed.
    Expired,
    /// The object was replaced between two parts of a download.
    Replaced,
    /// Nothing was sent, because of an error with this exit code.
    Local(Exit),
    Other,
}

impl FailureKind {
    fn max_attempts(self) -> u32 {
        match self {
            Self::Throttled | Self::Cut => 10,
            Self::Transient | Self::Replaced => 5,
            Self::Expired => 2,
            _ => 1,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(FailureKind::Local(error.exit), error.message)
    }
}

impl Failure {
    /// Makes a failure that has no reply behind it.
    pub fn new(kind: FailureKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into(), retry_after: None }
    }

    /// Explains the error reply to a request that needs `permission`.
    pub fn of_reply(
        status: StatusCode,
        headers: &HeaderMap,
        body: &[u8],
        permission: &str,
    ) -> Self {
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let code = xml::find(body, "Code").unwrap_or_default();
        let (mut kind, mut cure) = classify(status, &code, permission);
        if kind == FailureKind::Absent && header("x-amz-delete-marker") == Some("true") {
            kind = FailureKind::DeleteMarker;
        }
        if status.is_redirection() || code.starts_with("Authorization") {
            let region = header("x-amz-bucket-region").map(String::from);
            if let Some(region) = region.or_else(|| xml::find(body, "Region")) {
                cure = format!("the bucket is in {region}, so set region = {region:?} in [s3]");
            } else if let Some(endpoint) = xml::find(body, "Endpoint") {
                cure =
                    format!("the bucket is at {endpoint}, so correct region or endpoint in [s3]");
            }
        }
        let said = match xml::find(body, "Message") {
            Some(message) => format!(" ({code}: {message:.MAX_MESSAGE_CHARS$})"),
            None if code.is_empty() => String::new(),
            None => format!(" ({code})"),
        };
        Self {
            kind,
            cause: format!("the service answers {status}{said}; {cure}"),
            retry_after: http::retry_after(headers, clock::now()),
        }
    }

    /// Whether the key or version cannot be read because it is not there.
    pub fn is_absence(&self) -> bool {
        matches!(self.kind, FailureKind::Absent | FailureKind::DeleteMarker)
    }
}

/// Returns the kind of an error reply, and its cure.
fn classify(status: StatusCode, code: &str, permission: &str) -> (FailureKind, String) {
    use FailureKind::{
        Absent, Denied, Expired, Other, Replaced, Throttled, Transient, Unsupported,
    };
    let (kind, cure) = match (status.as_u16(), code) {
        (404, "NoSuchKey" | "NoSuchVersion") => (Absent, "it is gone, so try again"),
        (_, "NoSuchBucket") => (Other, "create the bucket, or correct its name"),
        (_, "InvalidObjectState") => (
            Other,
            "the object is in an archival storage class such as Glacier, so restore it (aws s3api \
             restore-object), and keep the bucket's lifecycle rules to classes that can be read at \
             once, such as GLACIER_IR",
        ),
        (_, "ExpiredToken" | "ExpiredTokenException" | "TokenRefreshRequired") => {
            (Expired, "the credentials have lapsed, so renew them")
        }
        (_, "InvalidAccessKeyId" | "SignatureDoesNotMatch" | "InvalidToken") => {
            (Other, "check the credentials")
        }
        (_, "RequestTimeTooSkewed") => (Other, "set this machine's clock"),
        (_, "InvalidStorageClass") => (Other, "correct storage_class in [s3]"),
        (_, "RequestTimeout" | "IncompleteBody" | "OperationAborted" | "IDPCommunicationError")
        | (408, _) => (Transient, "check the network, and try again"),
        (_, "SlowDown" | "Throttling" | "ThrottlingException") | (429 | 503, _) => {
            (Throttled, "it is overloaded, so try again later")
        }
        (_, "NotImplemented") | (405 | 501, _) => (Unsupported, "this service lacks that call"),
        (500.., _) => (Transient, "try again later"),
        (_, code) if code.starts_with("KMS.") => (Other, "check kms_key_id and that key's policy"),
        (407, _) => (Other, "give the proxy's user name and password in proxy in [s3]"),
        (412 | 416, _) => (Replaced, "the object keeps changing, so try again"),
        (403, _) => {
            return (Denied, format!("check that the credentials are allowed {permission}"));
        }
        _ => (Other, "check the bucket, its region and the settings in [s3]"),
    };
    (kind, cure.into())
}

/// Repeats `attempt` with exponential backoff, as often as the kind of its failure allows.
pub fn retry<T>(mut attempt: impl FnMut() -> Result<T, Failure>) -> Result<T, Failure> {
    let mut attempts = 0;
    let mut backoff = FIRST_PAUSE;
    let mut paused = Duration::ZERO;
    loop {
        let mut failure = match attempt() {
            Ok(done) => return Ok(done),
            Err(failure) => failure,
        };
        attempts += 1;
        // The jitter keeps a fleet's hourly backups from retrying in step.
        let jittered = backoff.mul_f64(rand::random_range(0.75..=1.0));
        let pause = jittered.max(failure.retry_after.unwrap_or_default());
        paused += pause;
        if attempts >= failure.kind.max_attempts() || paused > MAX_TOTAL_PAUSE {
            if attempts > 1 {
                failure.cause += &format!(" (tried {attempts} times)");
            }
            return Err(failure);
        }
        std::thread::sleep(pause);
        // A download that goes on where it was cut puts no extra load on the service.
        if failure.kind != FailureKind::Cut {
            backoff = (backoff * 2).min(MAX_PAUSE);
        }
    }
}
