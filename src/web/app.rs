//! What the handlers share, and the one way in which they leave a record.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use serde_json::json;
use tokio::{runtime::Handle, sync::Notify};

use super::{
    access::{
        Client,
        refusals::{self, Refusals},
        sessions::Sessions,
        throttle::{Key, Throttle},
    },
    error::{ApiError, ApiResult},
    limits::Limits,
    shutdown::{OwedRecord, Shutdown},
    verify_job::VerifyJob,
};
use crate::{
    accounts::{self, AccountStore, Secret},
    clock,
    config::{Config, web::Web},
    context::Context,
    entry::{OwnEvent, Severity},
    error::{Error, Result},
    normalize::Normalizer,
    runtime::locked,
    store::{Batch, DataDir, DiskState},
};

const RECORD_TIMEOUT: Duration = Duration::from_secs(30);
/// How soon a wait for the log ends after the disk has filled.
const DISK_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// The one-time link that makes the first account.
pub struct FirstLink {
    pub secret: Secret,
    pub created_at: Instant,
}

/// The state that all dashboard and API handlers share.
pub struct App {
    /// Its log takes the record of what callers do.
    pub context: Context,
    /// The folder that is shown: that log's own, or a mirror's.
    pub dir: DataDir,
    pub bound: SocketAddr,
    pub shutdown: Shutdown,
    pub limits: Limits,
    pub first_link: FirstLink,
    verification: Mutex<Option<Arc<VerifyJob>>>,
    /// The cached normalizer, with the configuration that it was made from.
    normalizer: Mutex<Option<(Arc<Config>, Arc<Normalizer>)>>,
    at_start: Web,
    sessions: Mutex<Sessions>,
    throttle: Mutex<Throttle>,
    refusals: Mutex<Refusals>,
    refusal_counted: Notify,
}

impl App {
    /// Starts with no sessions, and with a new secret for the first account's link.
    pub fn new(context: Context, web: Web, bound: SocketAddr, shutdown: Shutdown) -> Self {
        Self {
            dir: context.config().data_dir(),
            context,
            bound,
            shutdown,
            limits: Limits::new(web.max_queries),
            first_link: FirstLink { secret: Secret::new(""), created_at: Instant::now() },
            verification: Mutex::default(),
            normalizer: Mutex::default(),
            at_start: web,
            sessions: Mutex::default(),
            throttle: Mutex::default(),
            refusals: Mutex::default(),
            refusal_counted: Notify::new(),
        }
    }

    /// Whether a mirror's logs are shown.
    pub fn is_fleet(&self) -> bool {
        self.dir != *self.context.log.dir()
    }

    /// Fails with 404 on a mirror, for routes that only a collector can serve.
    pub fn refuse_if_fleet(&self) -> ApiResult<()> {
        if self.is_fleet() {
            return Err(ApiError::not_found(
                "a mirror does not serve this; ask the log's own collector",
            ));
        }
        Ok(())
    }

    /// `[web]` as it stands since the last reload.
    pub fn settings(&self) -> Web {
        self.context.config().web.clone().unwrap_or_else(|| self.at_start.clone())
    }

    /// Locks the session table. Do not hold the guard across an `await`.
    pub fn sessions(&self) -> MutexGuard<'_, Sessions> {
        locked(&self.sessions)
    }

    /// Locks the counts of failed logins. Do not hold the guard across an `await`.
    pub fn throttle(&self) -> MutexGuard<'_, Throttle> {
        locked(&self.throttle)
    }

    /// Locks the slot that holds the verification under way, if there is one.
    pub fn verification(&self) -> MutexGuard<'_, Option<Arc<VerifyJob>>> {
        locked(&self.verification)
    }

    /// Returns the normalizer for posted events. It is built on first use, and again after a
    /// reload.
    pub fn normalizer(&self) -> Arc<Normalizer> {
        let config = self.context.config();
        let mut kept = locked(&self.normalizer);
        if let Some((made_from, normalizer)) = &*kept
            && Arc::ptr_eq(made_from, &config)
        {
            return normalizer.clone();
        }
        let normalizer = Arc::new(config.normalizer());
        *kept = Some((config, normalizer.clone()));
        normalizer
    }

    /// Reads the accounts from disk, so that a change holds from the next request.
    pub async fn accounts(&self) -> ApiResult<AccountStore> {
        let dir = self.dir.clone();
        // The cause names a private file, and whoever asks may be a stranger.
        let hidden = |_| {
            ApiError::unavailable(
                "the accounts cannot be read; `sealspool user list` on the server says why",
            )
        };
        self.limits.account_reads.run(move || accounts::read(&dir).map_err(hidden)).await
    }

    /// Changes the accounts, and records each change under `actor`.
    pub async fn change_accounts<T: Send + 'static>(
        self: &Arc<Self>,
        actor: &str,
        client: Client,
        edit: impl FnOnce(&mut AccountStore) -> Result<T> + Send + 'static,
    ) -> ApiResult<T> {
        self.check_disk_space()?;
        let app = self.clone();
        let actor = Some(actor.to_owned());
        let ip_address = Some(client.address.to_string());
        let change = move || {
            app.check_disk_space()?;
            let record = |event| {
                let event =
                    OwnEvent { actor: actor.clone(), ip_address: ip_address.clone(), ..event };
                let recording = app.context.log.call(move |writer| writer.record_event(&event));
                let waited = Handle::current().block_on(app.wait_for_log(recording));
                waited.map_err(|error| Error::io(error.message))?.map(drop)
            };
            accounts::change(&app.dir, edit, record).map_err(|error| app.explain(error))
        };
        self.limits.account_changes.run(change).await
    }

    /// Fails with 503 while the disk is full, when nothing could be recorded.
    pub fn check_disk_space(&self) -> ApiResult<()> {
        match self.context.log.disk_state() {
            DiskState::Full => Err(ApiError::unavailable(
                "the log's disk is full, so this cannot be recorded; free some space",
            )),
            DiskState::Enough | DiskState::Low => Ok(()),
        }
    }

    /// The answer to a failed write: a full disk if that is the cause, and otherwise the error.
    pub fn explain(&self, error: Error) -> ApiError {
        self.check_disk_space().err().unwrap_or_else(|| error.into())
    }

    /// Waits for `work`, but fails with 503 if the disk fills meanwhile. What has reached the
    /// writer by then is stored once there is room.
    pub async fn unless_disk_fills<T>(&self, work: impl Future<Output = T>) -> ApiResult<T> {
        let mut work = std::pin::pin!(work);
        loop {
            if let Ok(done) = tokio::time::timeout(DISK_POLL_INTERVAL, work.as_mut()).await {
                return Ok(done);
            }
            self.check_disk_space()?;
        }
    }

    /// Like `unless_disk_fills`, for a write. It also fails after `RECORD_TIMEOUT`.
    pub async fn wait_for_log<T>(&self, write: impl Future<Output = T>) -> ApiResult<T> {
        let timed_out = |_| ApiError::unavailable("the log is too busy to record this; try again");
        tokio::time::timeout(RECORD_TIMEOUT, self.unless_disk_fills(write))
            .await
            .map_err(timed_out)?
    }

    /// Records an event durably, and returns its block number. What cannot be recorded must not be
    /// done, so callers pass the error on.
    pub async fn record(&self, event: OwnEvent) -> ApiResult<u64> {
        self.check_disk_space()?;
        let recorded = self.wait_for_log(self.context.log.record_event(&event)).await?;
        recorded.map_err(|error| self.explain(error))
    }

    /// Records what has happened already and so cannot be refused. Like a sender, it waits as long
    /// as the disk is full, and uses the disk's reserve at a stop.
    pub async fn record_without_fail(&self, event: &OwnEvent) -> Result<()> {
        let record = async {
            let batch = Batch::of(event, clock::now());
            self.context.log.submit_for_receipt(batch).await?.durable().await
        };
        let report = |error: &Error| {
            tracing::error!("{:?} was not recorded: {error}", event.description);
        };
        record.await.map(drop).inspect_err(report)
    }

    /// Records a refused request or, in a flood of them, counts it.
    pub async fn record_refusal(&self, event: OwnEvent) -> ApiResult<()> {
        self.check_disk_space()?;
        if !locked(&self.refusals).admit(&event, Instant::now()) {
            self.refusal_counted.notify_one();
            return Ok(());
        }
        self.record(event).await.map(drop)
    }

    /// Records the counts of `record_refusal` a while after each begins, and at the stop.
    pub async fn record_counted_refusals(self: Arc<Self>, _owed: OwedRecord) {
        loop {
            let due = async {
                self.refusal_counted.notified().await;
                tokio::time::sleep(refusals::WINDOW).await;
            };
            let is_last = self.shutdown.disconnected.run_until_cancelled(due).await.is_none();
            let counts = locked(&self.refusals).take_counts();
            for event in counts {
                // A failure is in the daemon's own output, and nobody waits for an answer.
                let _ = self.record_without_fail(&event).await;
            }
            if is_last {
                return;
            }
        }
    }

    /// Fails with 429 while any of the keys is locked out.
    pub fn check_throttle(&self, keys: &[Key]) -> ApiResult<()> {
        match self.throttle().wait(keys, Instant::now()) {
            Some(wait) => Err(ApiError::throttled(wait)),
            None => Ok(()),
        }
    }

    /// Counts and records a failed login. The record says for how long further attempts are locked
    /// out.
    pub async fn record_failure(
        &self,
        keys: &[Key],
        account: Option<&str>,
        client: Client,
        reason: &str,
    ) -> ApiResult<()> {
        let now = Instant::now();
        self.throttle().fail(keys, now);
        let locked = self.throttle().wait(keys, now).map_or(0, |wait| wait.as_secs());
        let event = OwnEvent {
            severity: Severity::Warning,
            success: Some(false),
            actor: account.map(String::from),
            ip_address: Some(client.address.to_string()),
            metadata: json!({"reason": reason, "lockedSeconds": locked}),
            ..OwnEvent::new(
                "login_failed",
                "security",
                format!("Dashboard login refused: {reason}"),
            )
        };
        self.record_refusal(event).await
    }
}
