//! Runs a query for a request, and streams its reply.

use std::{
    io::{self, BufWriter, Write},
    sync::Arc,
    time::Instant,
};

use axum::{
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use tokio::sync::OwnedSemaphorePermit;

use super::open_reader;
use crate::{
    error::{Error, Result},
    query::Reader,
    web::{
        access::Grant,
        app::App,
        error::{ApiError, ApiResult},
        limits::{in_background, query_threads},
        reply::{self, Reply, ReplyWriter},
    },
};

/// The content type of the API's answers.
pub const JSON: &str = "application/json";

/// A query that has its permits, on one of its own threads.
pub struct Reading {
    pub reader: Reader,
    reply: ReplyWriter,
    query_permit: Option<OwnedSemaphorePermit>,
}

impl Reading {
    /// Lets another query begin and lifts the query timeout, once only sending is left and little
    /// memory is held. A slow client then holds up no search.
    pub fn only_send(&mut self) {
        self.query_permit = None;
        self.reader.limits.deadline = None;
    }

    /// Appends to the reply. It waits for the client, unless the large-read lock is held.
    pub fn send(&self, bytes: &[u8]) -> Result<()> {
        self.reply.clone().write_all(bytes).map_err(broken_off)
    }

    /// Appends a value as JSON, without making the whole text first.
    pub fn send_json(&self, value: &impl Serialize) -> Result<()> {
        let mut out = BufWriter::new(self.reply.clone());
        serde_json::to_writer(&mut out, value).map_err(|cause| broken_off(cause.into()))?;
        out.into_inner().map(drop).map_err(|failed| broken_off(failed.into_error()))
    }
}

fn broken_off(cause: io::Error) -> Error {
    Error::io(format!("the reply was broken off: {cause}"))
}

/// Runs `read` on background threads, within the query timeout and the concurrency limits. It
/// returns when the reply has begun, and nothing of it leaves before the caller says so. Dropping
/// the future or the reply cancels the query.
pub async fn start(
    app: &Arc<App>,
    grant: &Grant,
    origins: Vec<String>,
    read: impl FnOnce(&mut Reading) -> ApiResult<()> + Send + 'static,
) -> ApiResult<Reply> {
    let timeout = app.settings().query_timeout.0;
    let began = Instant::now();
    let share = app.limits.reply(&grant.caller().name, timeout).await?;
    let query_permit =
        Some(app.limits.queries.take(timeout.saturating_sub(began.elapsed())).await?);
    let (writer, reply) = reply::channel(share);
    grant.watch_download(&writer);

    let limits = writer.query_limits(Instant::now().checked_add(timeout));
    let app = app.clone();
    let out = writer.clone();
    let work = move || -> ApiResult<()> {
        let reader = open_reader(&app, &origins, limits)?;
        let mut reading = Reading { reader, reply: out, query_permit };
        read(&mut reading).map_err(|error| {
            if !reading.reader.limits.are_exceeded() {
                return error;
            }
            let cure = "narrow it, by time if you can, or raise query_timeout in [web]";
            let message = format!("the query took more than {timeout:?}; {cure}");
            ApiError::new(StatusCode::GATEWAY_TIMEOUT, "timeout", message)
        })
    };
    let worked = in_background(query_threads(), move || Ok(work()));
    tokio::spawn(async move {
        writer.finish(worked.await.unwrap_or_else(|error| Err(error.into())));
    });
    reply.begun().await?;
    Ok(reply)
}

/// Lets a reply leave.
pub fn respond(content_type: &'static str, reply: Reply) -> Response {
    ([(CONTENT_TYPE, content_type)], reply.into_body()).into_response()
}
