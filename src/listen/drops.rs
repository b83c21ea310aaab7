//! Datagrams that the kernel dropped because a UDP socket's buffer was full, or that the reader
//! discarded. Each loss is counted and recorded in the log.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::{intake::Intake, problems::Cause, socket::Endpoint};
use crate::{
    chain::control::{Control, DroppedMessages},
    clock,
    config::listen::Kind,
    entry::Micros,
    store::DiskState,
};

/// Losses are gathered for this long. While they go on the interval doubles, since control entries
/// stay for ever.
const MIN_RECORD_INTERVAL: Duration = Duration::from_secs(1);
const MAX_RECORD_INTERVAL: Duration = Duration::from_secs(60);

/// The kernel's drop count for a socket, as far as the log has recorded it. It is saved for an
/// activated socket, which outlives the daemon.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct RecordedDrops {
    version: u32,
    socket: u64,
    drops: u32,
}

/// The datagrams that the reader has discarded and that the log does not know of yet. The reader
/// adds to these counts, and each record in the log takes from them.
#[derive(Default)]
pub struct Discarded {
    pub over_rate_limit: AtomicU64,
    pub for_proxy_header: AtomicU64,
}

/// Follows the losses of one socket, and reports them in the metrics and the log.
pub struct DropMonitor<'a> {
    intake: &'a Intake,
    endpoint: &'a Endpoint,
    /// `None` for a Unix socket, whose senders wait or get an error instead.
    recorded: Option<RecordedDrops>,
    /// The kernel's count as far as it is in the metrics.
    counted: u32,
    disk_was_full: bool,
    discarded: &'a Discarded,
    since: Micros,
}

impl<'a> DropMonitor<'a> {
    /// Starts from the count that an earlier run recorded for this socket, if there is one.
    pub fn new(intake: &'a Intake, endpoint: &'a Endpoint, discarded: &'a Discarded) -> Self {
        let inode = rustix::fs::fstat(endpoint.socket.get_ref()).map(|stat| stat.st_ino).ok();
        let is_udp = intake.settings().table.kind == Kind::Udp;
        let recorded =
            inode.filter(|_| is_udp).map(|socket| load_recorded(intake, endpoint, socket));
        if recorded.is_some_and(|recorded| kernel_drops(recorded.socket).is_none()) {
            intake.warn(
                "drops",
                format_args!(
                    "/proc/self/net/udp does not show this socket, so its losses go uncounted"
                ),
            );
        }
        let counted = recorded.unwrap_or_default().drops;
        Self {
            intake,
            endpoint,
            recorded,
            counted,
            disk_was_full: false,
            discarded,
            since: clock::now(),
        }
    }

    /// Records losses until the listener stops. An idle socket drops nothing, so it is polled only
    /// after `activity`.
    pub async fn run(&mut self, activity: &Notify) {
        let stop = &self.intake.stop;
        let mut interval = MIN_RECORD_INTERVAL;
        while stop.run_until_cancelled(activity.notified()).await.is_some() {
            let mut waited = Duration::ZERO;
            while waited < interval || self.intake.log.disk_state() == DiskState::Full {
                self.disk_was_full |= self.intake.log.disk_state() == DiskState::Full;
                if stop.run_until_cancelled(tokio::time::sleep(MIN_RECORD_INTERVAL)).await.is_none()
                {
                    return;
                }
                waited += MIN_RECORD_INTERVAL;
                self.count();
            }
            interval = if self.record().await {
                (interval * 2).min(MAX_RECORD_INTERVAL)
            } else {
                MIN_RECORD_INTERVAL
            };
        }
    }

    fn count(&mut self) {
        let Some(drops) = self.recorded.and_then(|recorded| kernel_drops(recorded.socket)) else {
            return;
        };
        self.disk_was_full |= self.intake.log.disk_state() == DiskState::Full;
        let counters = &self.intake.settings().counters;
        let counter = if self.disk_was_full {
            &counters.dropped_on_full_disk
        } else {
            &counters.dropped_by_kernel
        };
        let lost = drops.wrapping_sub(self.counted);
        counter.inc_by(lost.into());
        if lost > 0 {
            self.intake.problems.raise(Cause::KernelDrops, || {
                let cure = if self.disk_was_full {
                    "Free some space on the disk."
                } else {
                    "Raise receive_buffer and net.core.rmem_max, or send by TCP or RELP."
                };
                format!(
                    "is losing records, since the kernel drops datagrams that it has no room \
                     for. {cure}"
                )
            });
        }
        self.counted = drops;
    }

    /// Records the losses since the last call in the log, and returns whether there were any.
    pub async fn record(&mut self) -> bool {
        self.count();
        let since = std::mem::replace(&mut self.since, clock::now());
        let mut had_losses = self.record_kernel_drops(since).await;
        let Discarded { over_rate_limit, for_proxy_header } = self.discarded;
        for (reason, count) in [("rate_limit", over_rate_limit), ("proxy_header", for_proxy_header)]
        {
            let count = count.swap(0, Ordering::Relaxed);
            if count == 0 {
                continue;
            }
            let listener = self.intake.settings().table.name.clone();
            let loss = DroppedMessages { listener, reason: reason.into(), count, since };
            // A log that has ended stops the daemon, which says why.
            let _ = self.intake.log.record(Control::MessagesDropped(loss)).await;
            had_losses = true;
        }
        had_losses
    }

    async fn record_kernel_drops(&mut self, since: Micros) -> bool {
        let disk_was_full = std::mem::take(&mut self.disk_was_full);
        let Some(recorded) =
            self.recorded.as_mut().filter(|recorded| recorded.drops != self.counted)
        else {
            return false;
        };
        let count = self.counted.wrapping_sub(recorded.drops);
        recorded.drops = self.counted;
        let (reason, cure) = if disk_was_full {
            ("disk_full", "the disk was full")
        } else {
            ("kernel", "raise receive_buffer and net.core.rmem_max, or send by TCP or RELP")
        };
        self.intake.warn("drops", format_args!("{count} datagrams were lost; {cure}"));
        let loss = DroppedMessages {
            listener: self.intake.settings().table.name.clone(),
            reason: reason.into(),
            count: count.into(),
            since,
        };
        if self.intake.log.record(Control::MessagesDropped(loss)).await.is_ok()
            && self.endpoint.is_activated()
        {
            // If this fails, the next start reports the same losses again, which is the lesser
            // evil.
            let _ = self.intake.log.dir().write_state(&state_name(self.intake), recorded);
        }
        true
    }
}

/// The saved count if it belongs to this very socket, and otherwise a count of zero.
fn load_recorded(intake: &Intake, endpoint: &Endpoint, socket: u64) -> RecordedDrops {
    // After a reboot another socket may have the same inode number, so the count is checked too.
    if endpoint.is_activated()
        && let Ok(Some(saved)) = intake.log.dir().read_state::<RecordedDrops>(&state_name(intake))
        && saved.socket == socket
        && kernel_drops(socket) >= Some(saved.drops)
    {
        return saved;
    }
    RecordedDrops { version: 1, socket, drops: 0 }
}

fn state_name(intake: &Intake) -> String {
    format!("drops-{}", intake.settings().table.name)
}

/// The last column of the socket's row in the kernel's table. `/proc/net` itself is hidden in a
/// sandbox.
fn kernel_drops(inode: u64) -> Option<u32> {
    ["/proc/self/net/udp", "/proc/self/net/udp6"].iter().find_map(|path| {
        let table = std::fs::read_to_string(path).ok()?;
        let row = table
            .lines()
            .find(|row| row.split_whitespace().nth(9).is_some_and(|it| it.parse() == Ok(inode)))?;
        row.split_whitespace().last()?.parse().ok()
    })
}
