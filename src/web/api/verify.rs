//! "Verify now". One verification runs at a time, and whoever asks meanwhile gets its result too.

use std::sync::Arc;

use axum::{Extension, Json, extract::State};
use serde_json::{Value, json};

use crate::web::{
    access::Caller,
    app::App,
    error::ApiResult,
    limits::{in_background, query_threads},
};

/// Starts a verification or joins the one under way, and answers with its report.
pub async fn start(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
) -> ApiResult<Json<Value>> {
    app.check_disk_space()?;
    let job = app.verification().get_or_insert_default().clone();
    let run = || async {
        let worker = app.clone();
        let job = job.clone();
        let verify = move || job.run(&worker.dir, &worker.context.log, &caller.name);
        let report = in_background(query_threads(), verify).await;
        *app.verification() = None;
        report
    };
    Ok(Json(job.report.get_or_init(run).await.clone()?))
}

/// Tells whether a verification is running, and how far it has come.
pub async fn progress(State(app): State<Arc<App>>) -> Json<Value> {
    let fraction = app.verification().as_ref().map(|job| job.fraction_done());
    match fraction {
        Some(fraction) => Json(json!({"isRunning": true, "progress": fraction})),
        None => Json(json!({"isRunning": false})),
    }
}
