//! Request bodies, bounded in size and in time.

use std::time::Duration;

use axum::{
    body::{Body, BodyDataStream},
    extract::{FromRequest, Request},
    http::StatusCode,
};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::error::{ApiError, ApiResult};

/// The limit for every body but that of `POST /events`.
pub const MAX_FORM_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Reads a body, and fails if it exceeds a number of bytes or `BODY_TIMEOUT`.
pub struct BodyReader {
    chunks: BodyDataStream,
    bytes: Vec<u8>,
    limit: usize,
    deadline: Instant,
    has_ended: bool,
}

impl BodyReader {
    /// Starts the timeout.
    pub fn new(body: Body, limit: usize) -> Self {
        Self {
            chunks: body.into_data_stream(),
            bytes: Vec::new(),
            limit,
            deadline: Instant::now() + BODY_TIMEOUT,
            has_ended: false,
        }
    }

    /// Reads until the body ends or more than `length` bytes have come. Returns whether it ended.
    pub async fn ends_within(&mut self, length: usize) -> ApiResult<bool> {
        while !self.has_ended && self.bytes.len() <= length {
            let next = tokio::time::timeout_at(self.deadline, self.chunks.next()).await;
            match next.map_err(|_| timed_out())? {
                Some(Ok(chunk)) => self.append(&chunk)?,
                Some(Err(_)) => {
                    return Err(ApiError::invalid("the body was cut short; send it again"));
                }
                None => self.has_ended = true,
            }
        }
        Ok(self.has_ended)
    }

    /// Makes room for a body of this length at once, so that the buffer never outgrows it.
    pub fn expect_length(&mut self, length: usize) {
        self.bytes.reserve_exact(length.saturating_sub(self.bytes.len()));
    }

    /// Reads the rest, and returns the whole body.
    pub async fn read_all(mut self) -> ApiResult<Vec<u8>> {
        self.ends_within(self.limit).await?;
        Ok(self.bytes)
    }

    fn append(&mut self, chunk: &[u8]) -> ApiResult<()> {
        if self.bytes.len() + chunk.len() > self.limit {
            return Err(ApiError::too_large(format!(
                "the body is larger than {} bytes; send less at a time",
                self.limit
            )));
        }
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }
}

fn timed_out() -> ApiError {
    let message = "the body did not arrive within 30 seconds";
    ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", message)
}

/// Extracts a request's body as a small JSON object.
pub struct Input<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Input<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        let bytes = BodyReader::new(request.into_body(), MAX_FORM_BYTES).read_all().await?;
        let refuse = |cause| {
            ApiError::invalid(format!(
                "the body is not the JSON object that this route takes: {cause}"
            ))
        };
        serde_json::from_slice(&bytes).map(Self).map_err(refuse)
    }
}
