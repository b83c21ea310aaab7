//! A download, streamed in constant memory. One that cannot be completed is broken off, so it never
//! looks whole.

use std::{
    io::{self, Write},
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Extension,
    body::Body,
    extract::State,
    http::header::{CONTENT_DISPOSITION, CONTENT_TYPE},
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokio::sync::mpsc;

use super::{CancelOnDrop, open_reader, read_event};
use crate::{
    clock,
    entry::OwnEvent,
    export::{Column, Export, Failure, Format},
    query::{Limits, Query, Reader},
    runtime::blocking,
    web::{
        access::Caller,
        app::App,
        error::{ApiError, ApiResult},
        limits::{in_background, query_threads},
        parameters::Parameters,
    },
};

const MAX_DURATION: Duration = Duration::from_secs(3600);
const CHUNKS_IN_FLIGHT: usize = 4;

struct Pipe(mpsc::Sender<ApiResult<Vec<u8>>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.blocking_send(Ok(bytes.into())) {
            Ok(()) => Ok(bytes.len()),
            Err(_) => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn parse_request(mut parameters: Parameters) -> ApiResult<(Export, Vec<String>)> {
    let query = parameters.query(Query::oldest_first, u64::MAX, clock::now())?;
    let columns: Result<_, _> =
        parameters.words("columns").iter().map(|name| Column::named(name)).collect();
    let format = parameters.choice("format")?.unwrap_or(Format::Json);
    let origins = parameters.all("origins");
    parameters.finish()?;
    let columns = columns.map_err(ApiError::invalid)?;
    Ok((Export { query, format, columns, anchors: Vec::new() }, origins))
}

/// Streams the matching entries as a file, and records the export's start and end.
pub async fn download(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    parameters: Parameters,
) -> ApiResult {
    let (export, origins) = parse_request(parameters)?;
    let permit = app.limits.export().await?;
    let format = export.format;
    let limits = Limits { deadline: Some(Instant::now() + MAX_DURATION), ..Limits::default() };
    let cancel = CancelOnDrop(limits.cancelled.clone());
    let begun = read_event(
        "audit_export_started",
        "Began an export".into(),
        &export.query.filter,
        &origins,
        json!({"format": format}),
    );
    let opener = app.clone();
    let mut reader = blocking(move || Ok(open_reader(&opener, &origins, limits))).await??;
    if format == Format::Bundle {
        reader.narrow_to_one()?;
    }
    // Recorded before the first byte leaves, and again with the count at the end.
    app.record(caller.attribute(begun)).await?;

    let (sender, mut chunks) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let mut pipe = Pipe(sender.clone());
    let written = in_background(query_threads(), move || Ok(write(&export, &reader, &mut pipe)));
    tokio::spawn(async move {
        let finish = async {
            let (event, outcome) = written.await?;
            app.record(caller.attribute(event)).await?;
            outcome
        };
        if let Err(error) = finish.await {
            // The client may be gone.
            let _ = sender.send(Err(error)).await;
        }
        drop(permit);
    });

    // A failure before the first piece can still be answered as one.
    let first = chunks.recv().await.transpose()?.map(Ok);
    let rest = stream::poll_fn(move |context| {
        let _until_the_body_is_dropped = &cancel;
        chunks.poll_recv(context)
    });
    let body = stream::iter(first)
        .chain(rest)
        .map(|chunk| chunk.map_err(|error| io::Error::other(error.message)));
    let name =
        format!("audit-{}.{}", clock::now().civil().strftime("%Y%m%d-%H%M%S"), format.extension());
    let headers = [
        (CONTENT_TYPE, format.content_type().into()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    Ok((headers, Body::from_stream(body)).into_response())
}

/// Writes the export, and returns the event that records it and any failure to read the log. This
/// blocks the thread.
fn write(export: &Export, reader: &Reader, pipe: &mut Pipe) -> (OwnEvent, ApiResult<()>) {
    let mut outcome = export.write(reader, clock::now(), pipe);
    let damage = reader.damage().open.into_iter().next();
    let incomplete =
        damage.map(|damage| crate::error::Error::problem(format!("{damage}; verify the log")));
    outcome.failure = outcome.failure.or(incomplete.map(Failure::Reading));
    let event = export.event("", &outcome);
    match outcome.failure {
        Some(Failure::Reading(error)) => (event, Err(error.into())),
        Some(Failure::Writing(_)) | None => (event, Ok(())),
    }
}
