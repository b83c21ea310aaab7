//! Tells systemd how the daemon is doing. Without `$NOTIFY_SOCKET` it does nothing.
//!
//! The watchdog is fed only while the writer answers. A dead destination or a full disk does not
//! stop it, because a restart would cure neither.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio_util::sync::CancellationToken;

use crate::{context::Context, status};

const STATUS_INTERVAL: Duration = Duration::from_secs(2);
/// While the log is being recovered, each notice buys this much more time, up to
/// `MAX_START_NOTICES` of them.
const START_EXTENSION: Duration = Duration::from_secs(30);
const START_NOTICE_INTERVAL: Duration = Duration::from_secs(10);
const MAX_START_NOTICES: u32 = 6 * 360;

/// Sends systemd the daemon's state, its status line and the watchdog's keep-alives.
pub struct SystemdNotifier {
    started: CancellationToken,
    stopping: CancellationToken,
}

impl SystemdNotifier {
    /// Reports the start, and keeps extending its timeout until `ready` is called.
    pub fn starting() -> Self {
        let notifier =
            Self { started: CancellationToken::new(), stopping: CancellationToken::new() };
        notify(&[NotifyState::Status("Opening the log")]);
        tokio::spawn(notifier.started.clone().run_until_cancelled_owned(extend_start_timeout()));
        notifier
    }

    /// Reports readiness, and starts the status updates and the watchdog's keep-alives.
    pub fn ready(&self, context: &Context) {
        self.started.cancel();
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return;
        }
        notify(&[NotifyState::Ready, NotifyState::Status(&status::headline(context))]);
        tokio::spawn(
            self.stopping.clone().run_until_cancelled_owned(report_status(context.clone())),
        );
        if let Some(timeout) = sd_notify::watchdog_enabled() {
            tokio::spawn(feed_watchdog(context.clone(), timeout));
        }
    }

    /// Reports that a reload has begun. `reloaded` must follow.
    pub fn reloading(&self) {
        match NotifyState::monotonic_usec_now() {
            Ok(now) => notify(&[NotifyState::Reloading, now]),
            Err(_) => notify(&[NotifyState::Reloading]),
        }
    }

    /// Reports readiness again. This holds after a refused configuration too, since the old one is
    /// still being served.
    pub fn reloaded(&self) {
        notify(&[NotifyState::Ready]);
    }

    /// Reports the shutdown, and ends the status updates.
    pub fn stopping(&self) {
        self.stopping.cancel();
        notify(&[
            NotifyState::Stopping,
            NotifyState::Status("Storing and signing what was received"),
        ]);
    }
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(states) {
        tracing::debug!("systemd was not told: {cause}");
    }
}

async fn extend_start_timeout() {
    for _ in 0..MAX_START_NOTICES {
        tokio::time::sleep(START_NOTICE_INTERVAL).await;
        notify(&[NotifyState::ExtendTimeoutUsec(START_EXTENSION.as_micros() as u32)]);
    }
}

async fn report_status(context: Context) {
    let mut last_line = String::new();
    loop {
        tokio::time::sleep(STATUS_INTERVAL).await;
        let line = status::headline(&context);
        if line != last_line {
            notify(&[NotifyState::Status(&line)]);
            last_line = line;
        }
    }
}

async fn feed_watchdog(context: Context, timeout: Duration) {
    loop {
        if status::is_writer_alive(&context.log, timeout).await {
            notify(&[NotifyState::Watchdog]);
            tokio::time::sleep(timeout / 4).await;
        }
    }
}
