//! What the handlers share, and the one way in which they leave a record.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::{
    access::{
        Client,
        sessions::Sessions,
        throttle::{Key, Throttle},
    },
    error::{ApiError, ApiResult},
    limits::Limits,
    verify_job::VerifyJob,
};
use crate::{
    accounts::{self, AccountStore, Secret},
    config::{Config, web::Web},
    context::Context,
    entry::{OwnEvent, Severity},
    error::Result,
    normalize::Normalizer,
    runtime::{blocking, locked},
    store::{DataDir, DiskState},
};

const RECORD_TIMEOUT: Duration = Duration::from_secs(30);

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
    pub stopping: CancellationToken,
    pub limits: Limits,
    pub first_link: FirstLink,
    verification: Mutex<Option<Arc<VerifyJob>>>,
    /// The cached normalizer, with the configuration that it was made from.
    normalizer: Mutex<Option<(Arc<Config>, Arc<Normalizer>)>>,
    at_start: Web,
    sessions: Mutex<Sessions>,
    throttle: Mutex<Throttle>,
}

impl App {
    /// Starts with no sessions, and with a new secret for the first account's link.
    pub fn new(context: Context, web: Web, bound: SocketAddr, stopping: CancellationToken) -> Self {
        Self {
            dir: context.config().data_dir(),
            context,
            bound,
            stopping,
            limits: Limits::new(web.max_queries),
            first_link: FirstLink { secret: Secret::new(""), created_at: Instant::now() },
            verification: Mutex::default(),
            normalizer: Mutex::default(),
            at_start: web,
            sessions: Mutex::default(),
            throttle: Mutex::default(),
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
        blocking(move || accounts::read(&dir)).await.map_err(hidden)
    }

    /// Changes the accounts, and records each change under `actor`.
    pub async fn change_accounts<T: Send + 'static>(
        &self,
        actor: &str,
        client: Client,
        edit: impl FnOnce(&mut AccountStore) -> Result<T> + Send + 'static,
    ) -> ApiResult<T> {
        self.check_disk_space()?;
        let dir = self.dir.clone();
        let log = self.context.log.clone();
        let actor = Some(actor.to_owned());
        let ip_address = Some(client.address.to_string());
        let record = move |event| {
            let event = OwnEvent { actor: actor.clone(), ip_address: ip_address.clone(), ..event };
            log.call_blocking(move |writer| writer.record_event(&event))?;
            Ok(())
        };
        Ok(blocking(move || accounts::change(&dir, edit, record)).await?)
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

    /// Records an event durably, and returns its block number. What cannot be recorded must not be
    /// done, so callers pass the error on.
    pub async fn record(&self, event: OwnEvent) -> ApiResult<u64> {
        self.check_disk_space()?;
        let timed_out = |_| ApiError::unavailable("the log is too busy to record this; try again");
        let recording = self.context.log.record_event(&event);
        let recorded = tokio::time::timeout(RECORD_TIMEOUT, recording).await.map_err(timed_out)?;
        Ok(recorded?)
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
        self.record(event).await?;
        Ok(())
    }
}
