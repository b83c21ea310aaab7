//! Searches, counts, single entries and their proofs. No answer leaves before its record is
//! durable.

use std::{sync::Arc, time::Instant};

use axum::{
    Extension, Json,
    extract::{Path, State},
    http::StatusCode,
};
use serde::Serialize;
use serde_json::{json, value::RawValue};

use super::{CancelOnDrop, open_reader, read_event};
use crate::{
    clock,
    entry::{Micros, OwnEvent},
    error::Result,
    query::{Limits, Lookup, Query, Reader},
    store::prove::tlog_proof,
    text::counted,
    web::{
        access::Caller,
        app::App,
        error::{ApiError, ApiResult},
        limits::{in_background, query_threads},
        parameters::Parameters,
    },
};

const DEFAULT_PAGE_SIZE: u64 = 50;
const MAX_PAGE_SIZE: u64 = 1000;
const TOP_ACTORS: usize = 10;

/// A result, with what its reader should know of it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Searched<T> {
    #[serde(flatten)]
    result: T,
    searched_at: Micros,
    /// The damage that was met. If there is any, the result may be incomplete.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    damage: Vec<String>,
}

/// Runs `read` on background threads, within the query timeout and the concurrency limit. Dropping
/// the future cancels the query.
pub(super) async fn within_limits<T: Send + 'static>(
    app: &Arc<App>,
    origins: Vec<String>,
    read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
) -> ApiResult<T> {
    let timeout = app.settings().query_timeout.0;
    let permit = app.limits.query(timeout).await?;
    let app = app.clone();
    let limits = Limits { deadline: Some(Instant::now() + timeout), ..Limits::default() };
    let _cancel = CancelOnDrop(limits.cancelled.clone());
    let work = move || {
        let _permit = permit;
        let timed_out = || {
            let cure = "narrow it, by time if you can, or raise query_timeout in [web]";
            ApiError::new(
                StatusCode::GATEWAY_TIMEOUT,
                "timeout",
                format!("the query took more than {timeout:?}; {cure}"),
            )
        };
        let explain =
            |error| if limits.are_exceeded() { timed_out() } else { ApiError::from(error) };
        Ok(open_reader(&app, &origins, limits.clone())
            .and_then(|reader| read(&reader).map_err(explain)))
    };
    in_background(query_threads(), work).await?
}

/// The two routes that run a query.
#[derive(Clone, Copy)]
enum SearchRoute {
    Entries,
    Stats,
}

impl SearchRoute {
    fn name(self) -> &'static str {
        match self {
            Self::Entries => "entries",
            Self::Stats => "stats",
        }
    }

    fn verb(self) -> &'static str {
        match self {
            Self::Entries => "Searched",
            Self::Stats => "Counted",
        }
    }
}

/// Runs a query and records it, whether or not it succeeds. `count` says how many entries it found.
async fn search<T: Send + 'static>(
    app: &Arc<App>,
    caller: &Caller,
    route: SearchRoute,
    query: Query,
    origins: Vec<String>,
    run: fn(&Reader, &Query) -> Result<T>,
    count: fn(&T) -> u64,
) -> ApiResult<Json<Searched<T>>> {
    let searched_at = clock::now();
    let asked = query.clone();
    let read = move |reader: &Reader| {
        Ok(Searched { result: run(reader, &asked)?, searched_at, damage: reader.damage().open })
    };
    let outcome = within_limits(app, origins.clone(), read).await;
    let total = outcome.as_ref().ok().map(|it| count(&it.result));
    let verb = route.verb();
    let description = format!(
        "{verb} the log: {}",
        total.map_or("no result".into(), |it| counted(it, "match", "matches"))
    );
    let metadata = json!({
        "route": route.name(),
        "matches": total,
        "offset": query.offset,
        "limit": query.limit,
    });
    let event = read_event("audit_searched", description, &query.filter, &origins, metadata);
    app.record(caller.attribute(OwnEvent { success: Some(outcome.is_ok()), ..event })).await?;
    outcome.map(Json)
}

/// Answers with one page of the matching entries, and records the search.
pub async fn list(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    mut parameters: Parameters,
) -> ApiResult<Json<impl Serialize>> {
    let defaults = |filter| Query { filter, limit: Some(DEFAULT_PAGE_SIZE), ..Query::default() };
    let query = parameters.query(defaults, MAX_PAGE_SIZE, clock::now())?;
    let origins = parameters.all("origins");
    parameters.finish()?;
    search(&app, &caller, SearchRoute::Entries, query, origins, Reader::page, |page| page.total)
        .await
}

/// Answers with counts of the matching entries, and records the search.
pub async fn stats(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    mut parameters: Parameters,
) -> ApiResult<Json<impl Serialize>> {
    let defaults = |filter| Query { filter, ..Query::default() };
    let query = parameters.query(defaults, u64::MAX, clock::now())?;
    let origins = parameters.all("origins");
    parameters.finish()?;
    search(
        &app,
        &caller,
        SearchRoute::Stats,
        query,
        origins,
        |reader, query| reader.stats(query, TOP_ACTORS),
        |it| it.total_events,
    )
    .await
}

/// A block number, and the origin of its log if that is not the folder's own.
fn block_address(block: &str, mut parameters: Parameters) -> ApiResult<(u64, Vec<String>)> {
    let origin = parameters.one("origin")?;
    parameters.finish()?;
    let block = block.parse().map_err(|_| {
        ApiError::invalid(format!("{block:?} is not a block number; give one such as 42"))
    })?;
    Ok((block, origin.into_iter().collect()))
}

fn absent(block: u64) -> ApiError {
    ApiError::not_found(format!("there is no block {block} yet"))
}

fn removed(code: &'static str, message: String) -> ApiError {
    ApiError::new(StatusCode::GONE, code, message)
}

/// Answers with one entry, and records that it was viewed. A removed entry gives 410.
pub async fn show(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(block): Path<String>,
    parameters: Parameters,
) -> ApiResult<Json<Box<RawValue>>> {
    let (block, origins) = block_address(&block, parameters)?;
    let metadata = json!({"block": block, "origin": origins.first()});
    let entry = match within_limits(&app, origins, move |reader| reader.entry(block)).await? {
        Lookup::Entry(entry) => entry,
        Lookup::Erased => {
            return Err(removed(
                "erased",
                format!("block {block} was erased; its hash keeps its place"),
            ));
        }
        Lookup::Pruned => {
            return Err(removed(
                "pruned",
                format!("block {block} was pruned when its retention ended"),
            ));
        }
        Lookup::Absent => return Err(absent(block)),
    };
    let event = OwnEvent::new("audit_viewed", "system", format!("Opened block {block}"));
    app.record(caller.attribute(OwnEvent { success: Some(true), metadata, ..event })).await?;
    Ok(Json(entry))
}

/// Answers with an entry's inclusion proof. A proof holds hashes only, so this is not recorded.
pub async fn proof(
    State(app): State<Arc<App>>,
    Path(block): Path<String>,
    parameters: Parameters,
) -> ApiResult<String> {
    let (block, origins) = block_address(&block, parameters)?;
    let prove = move |reader: &Reader| {
        Ok(match reader.entry(block)? {
            Lookup::Absent => Err(absent(block)),
            Lookup::Pruned => {
                Err(removed("pruned", format!("block {block} was pruned, so it has no proof")))
            }
            Lookup::Entry(_) | Lookup::Erased => {
                Ok(tlog_proof(&reader.single_source()?.snapshot.dir, block)?.to_string())
            }
        })
    };
    within_limits(&app, origins, prove).await?
}
