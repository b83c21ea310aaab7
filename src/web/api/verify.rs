//! "Verify now". One verification runs at a time, and whoever asks meanwhile gets its result too.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use axum::{Extension, Json, extract::State};
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use crate::{
    clock,
    error::Result,
    mirror,
    verify::{Options, Progress, Report, record::Verification},
    web::{
        access::Caller,
        app::App,
        limits::{in_background, share_of_cores},
        refusal::ApiResult,
    },
};

#[derive(Default)]
pub struct Job {
    /// Within the log that is being read.
    progress: Progress,
    logs_done: AtomicU64,
    logs: AtomicU64,
    report: OnceCell<Result<Value>>,
}

impl Job {
    /// Blocks.
    fn run(&self, app: &App, by: &str) -> Result<Value> {
        let one = |dir| mirror::verify_with_alarms(dir, &Options::default(), &self.progress);
        let report = if app.is_fleet() {
            let logs = app.dir.mirrored()?;
            self.logs.store(logs.len() as u64, Relaxed);
            let reports = logs
                .iter()
                .map(|dir| one(dir).inspect(|_| _ = self.logs_done.fetch_add(1, Relaxed)));
            let reports = reports.collect::<Result<Vec<_>>>()?;
            Report { verified_at: clock::now(), ..Report::of_fleet(&logs, &reports) }
        } else {
            one(&app.dir)?
        };
        Verification::of(&report, by).record(&app.context.log).map(|()| json!(report))
    }

    fn share_done(&self) -> f64 {
        let within = self.progress.done.load(Relaxed) as f64
            / self.progress.total.load(Relaxed).max(1) as f64;
        ((self.logs_done.load(Relaxed) as f64 + within) / self.logs.load(Relaxed).max(1) as f64)
            .min(1.0)
    }
}

pub async fn start(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
) -> ApiResult<Json<Value>> {
    app.check_room()?;
    let job = app.verification().get_or_insert_default().clone();
    let run = || async {
        let worker = app.clone();
        let job = job.clone();
        let report = in_background(share_of_cores(), move || job.run(&worker, &caller.name)).await;
        app.verification().take();
        report
    };
    Ok(Json(job.report.get_or_init(run).await.clone()?))
}

pub async fn progress(State(app): State<Arc<App>>) -> Json<Value> {
    let share = app.verification().as_ref().map(|job| job.share_done());
    Json(
        share.map_or(
            json!({"isRunning": false}),
            |share| json!({"isRunning": true, "progress": share}),
        ),
    )
}
