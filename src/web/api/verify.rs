//! "Verify now". One verification runs at a time, and whoever asks meanwhile gets its result too.

use std::{sync::Arc, time::Duration};

use axum::{Extension, Json, extract::State};
use serde_json::{Value, json};

use crate::web::{
    access::Grant,
    app::App,
    error::{ApiError, ApiResult},
    limits::{in_background, query_threads},
    verify_job::VerifyJob,
};

/// Starts a verification or joins the one under way, and answers with its report.
pub async fn start(
    State(app): State<Arc<App>>,
    Extension(grant): Extension<Grant>,
) -> ApiResult<Json<Value>> {
    app.check_disk_space()?;
    let job = app.verification().get_or_insert_default().clone();
    // The task goes on if the disk fills, and counts against the caller until it ends.
    let task = tokio::spawn(join(app.clone(), job, grant.clone()));
    let report = app.unless_disk_fills(task).await?.map_err(|_| ApiError::stopping())??;
    grant.recheck().await?;
    Ok(Json(report))
}

/// Runs the job unless another request does, and returns its report.
async fn join(app: Arc<App>, job: Arc<VerifyJob>, grant: Grant) -> ApiResult<Value> {
    let run = || async {
        // Only a quarterly report can hold the permit, and it ends by itself.
        let _permit = app.limits.verifications.take(Duration::MAX).await;
        let worker = app.clone();
        let job = job.clone();
        let by = grant.caller().name.clone();
        let verify = move || job.run(&worker.dir, &worker.context.log, &by);
        let report = in_background(query_threads(), verify).await;
        *app.verification() = None;
        report
    };
    job.report.get_or_init(run).await.clone().map_err(|error| app.explain(error))
}

/// Tells whether a verification is running, and how far it has come.
pub async fn progress(State(app): State<Arc<App>>) -> Json<Value> {
    let fraction = app.verification().as_ref().map(|job| job.fraction_done());
    match fraction {
        Some(fraction) => Json(json!({"isRunning": true, "progress": fraction})),
        None => Json(json!({"isRunning": false})),
    }
}
