//! The metrics that no single part owns: the head, the disk and the last verification. They are
//! read at each scrape.

use std::fmt;

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, text},
    metrics::{MetricType, info::Info},
};

use super::report::measure_segments;
use crate::{
    clock,
    context::Context,
    entry::Micros,
    runtime::locked,
    store::{DiskState, Log, Space},
    verify::record::Verification,
};

pub fn register_metrics(context: &Context) {
    let Some(running) = &context.running else { return };
    let mut registry = locked(&running.metrics);
    registry.register(
        "build",
        "The running version",
        Info::new([("version", env!("CARGO_PKG_VERSION"))]),
    );
    registry
        .register_collector(Box::new(Gauges { log: context.log.clone(), since: running.since }));
}

/// Blocks. Every metric, as OpenMetrics text.
pub fn render_metrics(context: &Context) -> String {
    let mut page = String::new();
    if let Some(running) = &context.running {
        // Writing to a string cannot fail.
        let _ = text::encode(&mut page, &locked(&running.metrics));
    }
    page
}

struct Gauges {
    log: Log,
    since: Micros,
}

/// A name, its help, and its value if it has one yet.
type Gauge = (&'static str, &'static str, Option<i64>);

fn seconds(time: Micros) -> i64 {
    time.0 / Micros::SECOND
}

impl Gauges {
    fn of_log(&self) -> [Gauge; 8] {
        let dir = self.log.dir();
        let head = self.log.head();
        let files = measure_segments(dir).ok();
        let space = Space::of(&dir.segments()).ok();
        [
            (
                "start_time_seconds",
                "When the daemon started, in Unix time",
                Some(seconds(self.since)),
            ),
            ("log_entries", "Entries in the log, pruned ones included", Some(head.size as i64)),
            (
                "log_signed_entries",
                "Entries that the newest checkpoint covers",
                Some(head.checkpoint.size as i64),
            ),
            ("log_segments", "Segment files", files.map(|(count, _)| count as i64)),
            ("log_bytes", "Size of the segment files", files.map(|(_, bytes)| bytes as i64)),
            (
                "disk_free_bytes",
                "Free space on the log's disk",
                space.map(|it| it.free_bytes as i64),
            ),
            ("disk_size_bytes", "Size of the log's disk", space.map(|it| it.total_bytes as i64)),
            (
                "disk_full",
                "1 while intake waits for disk space",
                Some((self.log.room() == DiskState::Full).into()),
            ),
        ]
    }

    fn of_verification(&self) -> [Gauge; 5] {
        let last = Verification::last(self.log.dir()).ok().flatten();
        let read = |value: fn(&Verification) -> i64| last.as_ref().map(value);
        let backup = Verification::last_successes(self.log.dir())
            .ok()
            .and_then(|successes| successes.backup);
        [
            (
                "last_verification_success",
                "1 if the last verification passed",
                read(|it| it.is_valid.into()),
            ),
            (
                "last_verification_timestamp_seconds",
                "When it ran, in Unix time",
                read(|it| seconds(it.verified_at)),
            ),
            (
                "last_verification_age_seconds",
                "How long ago it ran",
                read(|it| (seconds(clock::now()) - seconds(it.verified_at)).max(0)),
            ),
            (
                "last_verification_anchored_entries",
                "Entries that it matched with an outside checkpoint",
                read(|it| it.anchored_entries as i64),
            ),
            (
                "last_backup_verification_timestamp_seconds",
                "When a backup last passed, in Unix time",
                backup.map(seconds),
            ),
        ]
    }
}

impl Collector for Gauges {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, help, value) in self.of_log().into_iter().chain(self.of_verification()) {
            if let Some(value) = value {
                encoder
                    .encode_descriptor(name, help, None, MetricType::Gauge)?
                    .encode_gauge(&value)?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Gauges {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Gauges")
    }
}
