//! "Verify now". One verification runs at a time, and whoever asks meanwhile gets its result too.

use std::sync::Arc;

use axum::{Extension, Json, extract::State};
use serde_json::{Value, json};

use crate::web::{
    access::Caller,
    app::App,
    limits::{in_background, share_of_cores},
    refusal::ApiResult,
};

pub async fn start(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
) -> ApiResult<Json<Value>> {
    app.check_room()?;
    let job = app.verification().get_or_insert_default().clone();
    let run = || async {
        let worker = app.clone();
        let job = job.clone();
        let verify = move || job.run(&worker.dir, &worker.context.log, &caller.name);
        let report = in_background(share_of_cores(), verify).await;
        *app.verification() = None;
        report
    };
    Ok(Json(job.report.get_or_init(run).await.clone()?))
}

pub async fn progress(State(app): State<Arc<App>>) -> Json<Value> {
    let share = app.verification().as_ref().map(|job| job.share_done());
    match share {
        Some(share) => Json(json!({"isRunning": true, "progress": share})),
        None => Json(json!({"isRunning": false})),
    }
}
