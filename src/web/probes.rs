//! The health probes and the metrics. They need no login, and show no entry.

use std::{sync::Arc, time::Duration};

use axum::{
    Extension, Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use prometheus_client::{metrics::gauge::Gauge, registry::Registry};
use tokio::sync::Mutex;

use super::connections::{Connection, Purpose};
use crate::{context::Context, runtime::blocking, status};

const WRITER_TIMEOUT: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Serves a collector's liveness probe, readiness probe and metrics.
pub fn routes(context: Context) -> Router {
    Router::new()
        .route("/healthz", get(healthz))
        .route("/readyz", get(readyz))
        .route("/metrics", get(metrics))
        .with_state(context)
}

/// Serves a mirror's probes and metrics. A mirror is alive whenever it answers. If it reads from
/// Kafka, it is ready only while `connected` is 1.
pub fn fleet_routes(metrics: Registry, connected: Option<Gauge>) -> Router {
    let readyz = move || {
        let answer = match &connected {
            Some(connected) if connected.get() == 0 => {
                (StatusCode::SERVICE_UNAVAILABLE, "the mirror cannot read its topic\n")
            }
            _ => (StatusCode::OK, "ready\n"),
        };
        std::future::ready(answer)
    };
    let render = async |State(metrics): State<Arc<Registry>>| {
        let mut page = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut page, &metrics);
        ([(CONTENT_TYPE, OPEN_METRICS)], page)
    };
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readyz))
        .route("/metrics", get(render))
        .with_state(Arc::new(metrics))
}

async fn healthz(
    State(context): State<Context>,
    Extension(connection): Extension<Connection>,
) -> impl IntoResponse {
    let _protection = connection.protect(Purpose::Probe);
    if status::is_writer_alive(&context.log, WRITER_TIMEOUT).await {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "the log's writer does not answer\n")
    }
}

async fn readyz(State(context): State<Context>) -> impl IntoResponse {
    match status::readiness(&context) {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
    }
}

async fn metrics(State(context): State<Context>) -> impl IntoResponse {
    // Scrapes wait here rather than each on a blocking thread, which the log's followers need too.
    static SCRAPE_LOCK: Mutex<()> = Mutex::const_new(());
    let guard = SCRAPE_LOCK.lock().await;
    let page = blocking(move || {
        let _guard = guard;
        Ok(status::render_metrics(&context))
    })
    .await;
    page.map(|page| ([(CONTENT_TYPE, OPEN_METRICS)], page))
        .map_err(|_| StatusCode::SERVICE_UNAVAILABLE)
}
