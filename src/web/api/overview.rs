//! How the collector stands: its status, its retention and holds, or the logs that a mirror keeps.

use std::sync::Arc;

use axum::{Json, extract::State};
use serde_json::{Value, json};

use crate::{
    chain::state::ChainState,
    clock, lifecycle,
    runtime::blocking,
    status::{self, Status},
    web::{app::App, error::ApiResult},
};

/// Answers with the status of the collector or, on a mirror, of its logs.
pub async fn status(State(app): State<Arc<App>>) -> ApiResult<Json<Status>> {
    let status = if app.is_fleet() {
        let config = app.context.config();
        blocking(move || status::of_fleet(&app.dir, &config, status::State::Running)).await
    } else {
        status::gather(&app.context).await
    };
    Ok(Json(status?))
}

/// Lists the logs that are mirrored into this folder.
pub async fn logs(State(app): State<Arc<App>>) -> ApiResult<Json<Value>> {
    let logs = blocking(move || status::mirrored_logs(&app.dir)).await?;
    Ok(Json(json!({"logs": logs})))
}

/// Asks the writer for its chain state. It fails at once on a full disk, when the writer would not
/// answer.
pub(super) async fn chain_state(app: &App) -> ApiResult<ChainState> {
    app.refuse_if_fleet()?;
    app.check_disk_space()?;
    Ok(app.context.log.call(|writer| Ok(writer.chain_state().clone())).await?)
}

/// Answers with the retention policy, the legal holds and the archive's settings.
pub async fn retention(State(app): State<Arc<App>>) -> ApiResult<Json<Value>> {
    let chain_state = chain_state(&app).await?;
    let config = app.context.config();
    let retention = blocking(move || {
        lifecycle::read_retention_status(&app.dir, Some(chain_state), clock::now())
    })
    .await?;
    let mut body = json!(retention);
    body["archive"] = json!(config.archive().map(ToString::to_string));
    body["archiveDays"] =
        json!(config.retention.as_ref().and_then(|retention| retention.archive_days));
    Ok(Json(body))
}
