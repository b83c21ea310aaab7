//! Request bodies, bounded in size and in time.

use std::time::Duration;

use axum::{
    body::Body,
    extract::{FromRequest, Request},
    http::StatusCode,
};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;

use super::error::{ApiError, ApiResult};

const MAX_FORM_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Reads a whole body, and fails if it exceeds `limit` bytes or `BODY_TIMEOUT`.
pub async fn read_body(body: Body, limit: usize) -> ApiResult<Vec<u8>> {
    let read = async {
        let mut bytes = Vec::new();
        let mut chunks = body.into_data_stream();
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|_| ApiError::invalid("the body was cut short; send it again"))?;
            bytes.extend_from_slice(&chunk);
            if bytes.len() > limit {
                return Err(ApiError::too_large(format!(
                    "the body is larger than {limit} bytes; send less at a time"
                )));
            }
        }
        Ok(bytes)
    };
    let timed_out = |_| {
        ApiError::new(
            StatusCode::REQUEST_TIMEOUT,
            "timeout",
            "the body did not arrive within 30 seconds",
        )
    };
    tokio::time::timeout(BODY_TIMEOUT, read).await.map_err(timed_out)?
}

/// Extracts a request's body as a small JSON object.
pub struct Input<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Input<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        let bytes = read_body(request.into_body(), MAX_FORM_BYTES).await?;
        let refuse = |cause| {
            ApiError::invalid(format!(
                "the body is not the JSON object that this route takes: {cause}"
            ))
        };
        serde_json::from_slice(&bytes).map(Self).map_err(refuse)
    }
}
