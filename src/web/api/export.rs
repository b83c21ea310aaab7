//! A download, streamed in constant memory. One that cannot be completed is broken off, so it never
//! looks whole. However it ends, its count is recorded.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use axum::{Extension, extract::State, http::header::CONTENT_DISPOSITION, response::IntoResponse};
use serde_json::json;

use super::{open_reader, read_event, reading::respond};
use crate::{
    clock,
    error::Error,
    export::{Column, Export, ExportResult, Failure, Format},
    query::{Query, Reader},
    web::{
        access::{Caller, Grant},
        app::App,
        error::{ApiError, ApiResult},
        limits::{in_background, query_threads},
        parameters::Parameters,
        reply::{self, ReplyWriter},
        shutdown::OwedRecord,
    },
};

const PERMIT_TIMEOUT: Duration = Duration::from_secs(2);

fn parse_request(mut parameters: Parameters) -> ApiResult<(Export, Vec<String>)> {
    let query = parameters.query(Query::oldest_first, u64::MAX, clock::now())?;
    let columns: Result<Vec<_>, _> =
        parameters.words("columns").iter().map(|name| Column::named(name)).collect();
    let format = parameters.choice("format")?.unwrap_or(Format::Json);
    let origins = parameters.all("origins");
    parameters.finish()?;
    let columns = columns.map_err(ApiError::invalid)?;
    // A row is made in memory, so it must not be many times its entry.
    let is_repeated = |column| columns.iter().filter(|other| *other == column).nth(2).is_some();
    if columns.iter().any(is_repeated) {
        return Err(ApiError::invalid("a column is named more than twice; name each once"));
    }
    Ok((Export { query, format, columns, anchors: Vec::new() }, origins))
}

/// Streams the matching entries as a file, and records the export's start and end.
pub async fn download(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    parameters: Parameters,
) -> ApiResult {
    let (export, origins) = parse_request(parameters)?;
    let format = export.format;
    app.check_disk_space()?;
    let (writer, reply) = reply::channel(app.limits.exports.take(PERMIT_TIMEOUT).await?);
    grant.watch_download(&writer);
    let owed = app.shutdown.owe_record();
    let download = Download {
        app,
        caller: grant.caller().clone(),
        export,
        origins,
        writer: writer.clone(),
        count: AtomicU64::default(),
    };
    // On a task of its own, so that hanging up cannot part the first record from the second.
    tokio::spawn(async move { writer.finish(Arc::new(download).run(owed).await) });
    reply.begun().await?;
    let name =
        format!("audit-{}.{}", clock::now().civil().strftime("%Y%m%d-%H%M%S"), format.extension());
    let disposition = [(CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))];
    Ok((disposition, respond(format.content_type(), reply)).into_response())
}

/// One export, as its task and its threads share it.
struct Download {
    app: Arc<App>,
    caller: Caller,
    export: Export,
    origins: Vec<String>,
    writer: ReplyWriter,
    /// The entries that may have left.
    count: AtomicU64,
}

impl Download {
    async fn run(self: Arc<Self>, owed: OwedRecord) -> ApiResult<()> {
        let opener = self.clone();
        let reader = tokio::select! {
            opened = in_background(1, move || Ok(opener.open())) => opened??,
            () = self.writer.over() => return Ok(()),
        };
        let begun = read_event(
            "audit_export_started",
            "Began an export".into(),
            &self.export.query.filter,
            &self.origins,
            json!({"format": self.export.format}),
        );
        self.app.record(self.caller.attribute(begun)).await?;

        let worker = self.clone();
        let written = in_background(query_threads(), move || Ok(worker.write(&reader)));
        // The record of a broken-off export does not wait for the threads to notice.
        let failure = tokio::select! {
            biased;
            () = self.writer.over() => Some(Failure::Writing(io::ErrorKind::BrokenPipe.into())),
            written = written => written.unwrap_or_else(|error| Some(Failure::Reading(error))),
        };
        let outcome = ExportResult { entries: self.count.load(Ordering::SeqCst), failure };
        let event = self.caller.attribute(self.export.event("", &outcome));
        // On a full disk this task outlasts the reply, and keeps the export's permit meanwhile.
        let recorder = self.clone();
        let recording = tokio::spawn(async move {
            let _owed = owed;
            recorder.app.record_without_fail(&event).await
        });
        self.app.wait_for_log(recording).await?.map_err(|_| ApiError::stopping())??;
        match outcome.failure {
            None => Ok(()),
            Some(Failure::Reading(error)) => Err(error.into()),
            Some(Failure::Writing(_)) => Err(ApiError::unavailable("the export was broken off")),
        }
    }

    fn open(&self) -> ApiResult<Reader> {
        let mut reader = open_reader(&self.app, &self.origins, self.writer.query_limits(None))?;
        if self.export.format == Format::Bundle {
            reader.narrow_to_one()?;
        }
        Ok(reader)
    }

    /// Writes the export. Damage counts as a failure to read. This blocks the thread.
    fn write(&self, reader: &Reader) -> Option<Failure> {
        let mut out = self.writer.clone();
        let outcome = self.export.write_counting(reader, clock::now(), &mut out, &self.count);
        outcome.failure.or_else(|| {
            let damage = reader.damage().open.into_iter().next()?;
            Some(Failure::Reading(Error::problem(format!("{damage}; verify the log"))))
        })
    }
}
