//! An HTTP error: `{"error": "the cause and the cure", "code": "aNameForPrograms"}`.

use std::time::Duration;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::{
    entry::expression::Diagnostic,
    error::{Error, Exit},
};

/// A handler's result, whose error becomes a JSON response.
pub type ApiResult<T = Response> = Result<T, ApiError>;

/// A failed request, with a stable code for programs and a message for people.
#[derive(Clone, Debug)]
pub struct ApiError {
    status: StatusCode,
    code: &'static str,
    pub message: String,
    retry_after: Option<Duration>,
    /// The character of the query at which its mistake lies, counted from 1.
    position: Option<usize>,
}

impl ApiError {
    /// Makes an error for a status or a code that has no constructor of its own.
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), retry_after: None, position: None }
    }

    /// Answers 400: the request is malformed.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    /// Answers 401: the credentials are missing or wrong.
    pub fn unauthorized(message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "unauthorized", message)
    }

    /// Answers 403: the caller is known, but not allowed.
    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    /// Answers 404: there is no such route or resource.
    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "notFound", message)
    }

    /// Answers 413: the body exceeds a limit.
    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "tooLarge", message)
    }

    /// Answers 503: the server cannot do this now.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
    }

    /// Answers 503: the work was dropped because the daemon ends.
    pub fn stopping() -> Self {
        Self::unavailable("the collector is stopping")
    }

    /// Answers 429 at a concurrency limit. `with` names the kind of request, in the plural.
    pub fn busy(with: &str) -> Self {
        let message = format!("too many {with} are under way; try again in a moment");
        Self {
            retry_after: Some(Duration::from_secs(5)),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", message)
        }
    }

    /// Answers 429 during a lockout, with `wait` as `Retry-After`.
    pub fn throttled(wait: Duration) -> Self {
        let minutes = crate::text::counted(wait.as_secs().div_ceil(60).max(1), "minute", "minutes");
        let message = format!("too many attempts have failed; try again in {minutes}");
        Self {
            retry_after: Some(wait),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, "throttled", message)
        }
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error.exit {
            Exit::Usage => Self::invalid(error.message),
            Exit::Problem => Self::new(StatusCode::CONFLICT, "problem", error.message),
            Exit::Fine | Exit::Io | Exit::Config => {
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, "failed", error.message)
            }
        }
    }
}

impl From<Diagnostic> for ApiError {
    fn from(mistake: Diagnostic) -> Self {
        Self { position: Some(mistake.position), ..Self::invalid(mistake.to_string()) }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut body = json!({"error": self.message, "code": self.code});
        if let Some(position) = self.position {
            body["position"] = position.into();
        }
        let mut response = (self.status, Json(body)).into_response();
        if let Some(wait) = self.retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, wait.as_secs().max(1).into());
        }
        if self.status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
