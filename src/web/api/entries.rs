//! Searches, counts, single entries and their proofs. No answer leaves before its record is
//! durable.

use std::{
    ops::ControlFlow,
    sync::{Arc, OnceLock},
};

use axum::{
    Extension,
    extract::{Path, State},
    http::StatusCode,
};
use serde::Serialize;
use serde_json::json;

use super::{
    read_event,
    reading::{self, JSON, Reading, respond},
};
use crate::{
    clock,
    entry::{Micros, OwnEvent},
    error::Result,
    query::{Lookup, Query, Reader},
    text::counted,
    web::{
        access::Grant,
        app::App,
        error::{ApiError, ApiResult},
        parameters::Parameters,
    },
};

const DEFAULT_PAGE_SIZE: u64 = 50;
const MAX_PAGE_SIZE: u64 = 1000;
const TOP_ACTORS: usize = 10;

/// A result, with what its reader should know of it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Searched<T> {
    #[serde(flatten)]
    result: T,
    searched_at: Micros,
    /// The damage that was met. If there is any, the result may be incomplete.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    damage: Vec<String>,
}

impl<T> Searched<T> {
    /// Call this once all has been read.
    fn new(result: T, searched_at: Micros, reader: &Reader) -> Self {
        Self { result, searched_at, damage: reader.damage().open }
    }
}

/// A query on its way through the thread that runs it.
struct Search {
    query: Query,
    searched_at: Micros,
    /// How many entries match. It is set before the reply begins.
    total: OnceLock<u64>,
}

impl Search {
    /// Sends `{"entries": [...], "total", "hasMore", ...}`, an entry at a time.
    fn send_page(&self, reading: &mut Reading, suggests: bool) -> Result<()> {
        let page = reading.reader.page(&self.query)?;
        self.total.get_or_init(|| page.total);
        let mut counts = json!({"total": page.total, "hasMore": page.has_more});
        if suggests {
            let filter = &self.query.filter;
            let near = if page.total == 0 { reading.reader.suggest(filter) } else { Vec::new() };
            counts["suggestions"] = json!(near);
            let query = filter.spec.parse_query().ok().flatten();
            let warnings = query.iter().flat_map(|query| query.warnings());
            counts["warnings"] = warnings.map(ToString::to_string).collect();
        }
        reading.only_send();
        reading.send(br#"{"entries":["#)?;
        let mut separator: &[u8] = b"";
        reading.reader.visit_page(&self.query, &page, |found| {
            reading.send(std::mem::replace(&mut separator, b","))?;
            reading.send(&found.flat_json()?)?;
            Ok(ControlFlow::Continue(()))
        })?;
        let rest = json!(Searched::new(counts, self.searched_at, &reading.reader)).to_string();
        reading.send(rest.replacen('{', "],", 1).as_bytes())
    }

    fn send_stats(&self, reading: &Reading) -> Result<()> {
        let stats = reading.reader.stats(&self.query, TOP_ACTORS)?;
        self.total.get_or_init(|| stats.total_events);
        reading.send_json(&Searched::new(stats, self.searched_at, &reading.reader))
    }

    fn send_sources(&self, reading: &Reading) -> Result<()> {
        let list = reading.reader.list_sources(&self.query.filter)?;
        self.total.get_or_init(|| list.total_entries());
        reading.send_json(&Searched::new(list, self.searched_at, &reading.reader))
    }
}

/// The routes that run a query.
#[derive(Clone, Copy)]
enum SearchRoute {
    /// With `suggests`, the answer has near values and the warnings about the query.
    Entries {
        suggests: bool,
    },
    Stats,
    Sources,
}

impl SearchRoute {
    fn name(self) -> &'static str {
        match self {
            Self::Entries { .. } => "entries",
            Self::Stats => "stats",
            Self::Sources => "sources",
        }
    }

    fn verb(self) -> &'static str {
        match self {
            Self::Entries { .. } => "Searched",
            Self::Stats => "Counted",
            Self::Sources => "Listed the sources of",
        }
    }
}

/// Runs a query and records it, whether or not it succeeds.
async fn search(
    app: &Arc<App>,
    grant: &Grant,
    route: SearchRoute,
    query: Query,
    origins: Vec<String>,
) -> ApiResult {
    app.check_disk_space()?;
    let search = Arc::new(Search { query, searched_at: clock::now(), total: OnceLock::new() });
    let running = search.clone();
    let read = move |reading: &mut Reading| match route {
        SearchRoute::Entries { suggests } => Ok(running.send_page(reading, suggests)?),
        SearchRoute::Stats => Ok(running.send_stats(reading)?),
        SearchRoute::Sources => Ok(running.send_sources(reading)?),
    };
    let outcome = reading::start(app, grant, origins.clone(), read).await;
    let total = search.total.get().copied().filter(|_| outcome.is_ok());
    let query = &search.query;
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
    let event = OwnEvent { success: Some(outcome.is_ok()), ..event };
    app.record(grant.caller().attribute(event)).await?;
    Ok(respond(JSON, outcome?))
}

/// Answers with one page of the matching entries, and records the search.
pub async fn list(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    mut parameters: Parameters,
) -> ApiResult {
    let defaults = |filter| Query { filter, limit: Some(DEFAULT_PAGE_SIZE), ..Query::default() };
    let query = parameters.query(defaults, MAX_PAGE_SIZE, clock::now())?;
    let origins = parameters.all("origins");
    let suggests = parameters.boolean("suggest")?.unwrap_or_default();
    parameters.finish()?;
    search(&app, &grant, SearchRoute::Entries { suggests }, query, origins).await
}

/// Answers with counts of the matching entries, and records the search.
pub async fn stats(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    mut parameters: Parameters,
) -> ApiResult {
    let defaults = |filter| Query { filter, ..Query::default() };
    let query = parameters.query(defaults, u64::MAX, clock::now())?;
    let origins = parameters.all("origins");
    parameters.finish()?;
    search(&app, &grant, SearchRoute::Stats, query, origins).await
}

/// Answers with the hosts and applications of the matching entries, and records the search.
pub async fn sources(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    mut parameters: Parameters,
) -> ApiResult {
    let query = Query { filter: parameters.filter(clock::now())?, ..Query::default() };
    let origins = parameters.all("origins");
    parameters.finish()?;
    search(&app, &grant, SearchRoute::Sources, query, origins).await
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
    Extension(grant): Extension<Grant>,
    Path(block): Path<String>,
    parameters: Parameters,
) -> ApiResult {
    let (block, origins) = block_address(&block, parameters)?;
    let metadata = json!({"block": block, "origin": origins.first()});
    let read = move |reading: &mut Reading| {
        let _lock = reading.reader.limits.begin_large_read()?;
        match reading.reader.entry(block)? {
            Lookup::Entry(entry) => Ok(reading.send(&entry)?),
            Lookup::Erased => Err(removed(
                "erased",
                format!("block {block} was erased; its hash keeps its place"),
            )),
            Lookup::Pruned => {
                Err(removed("pruned", format!("block {block} was pruned when its retention ended")))
            }
            Lookup::Absent => Err(absent(block)),
        }
    };
    let reply = reading::start(&app, &grant, origins, read).await?;
    let event = OwnEvent::new("audit_viewed", "system", format!("Opened block {block}"));
    let event = OwnEvent { success: Some(true), metadata, ..event };
    app.record(grant.caller().attribute(event)).await?;
    Ok(respond(JSON, reply))
}

/// Answers with an entry's inclusion proof. A proof holds hashes only, so this is not recorded.
pub async fn proof(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
    Path(block): Path<String>,
    parameters: Parameters,
) -> ApiResult {
    let (block, origins) = block_address(&block, parameters)?;
    let prove = move |reading: &mut Reading| {
        match reading.reader.entry(block)? {
            Lookup::Absent => return Err(absent(block)),
            Lookup::Pruned => {
                let message = format!("block {block} was pruned, so it has no proof");
                return Err(removed("pruned", message));
            }
            Lookup::Entry(_) | Lookup::Erased => {}
        }
        Ok(reading.send(reading.reader.proof(block)?.to_string().as_bytes())?)
    };
    let reply = reading::start(&app, &grant, origins, prove).await?;
    Ok(respond("text/plain; charset=utf-8", reply))
}
