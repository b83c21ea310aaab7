//! The metrics that no single part owns: the head, the disk, the last verification and each
//! part's health. They are read at each scrape.

use std::fmt;

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, text},
    metrics::{MetricType, info::Info},
    registry::Registry,
};

use super::{checks, report::measure_segments};
use crate::{
    clock,
    context::Context,
    entry::Micros,
    health::PartHealth,
    runtime::locked,
    store::{DiskState, Log, Space},
    verify::record::Verification,
};

/// Adds the version and the gauges of the log to the daemon's registry. Without a daemon it does
/// nothing.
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

/// Encodes every metric as OpenMetrics text, with these reports. This reads files, and so blocks
/// the thread.
pub(super) fn render(context: &Context, parts: Vec<PartHealth>) -> String {
    let mut page = String::new();
    if let Some(running) = &context.running {
        let mut health = Registry::with_prefix("sealspool");
        health.register_collector(Box::new(PartGauges(parts)));
        // Writing to a string cannot fail.
        let _ = text::encode_registry(&mut page, &locked(&running.metrics));
        let _ = text::encode(&mut page, &health);
    }
    page
}

/// The same gauges for every part, labelled with its kind and its name.
#[derive(Debug)]
struct PartGauges(Vec<PartHealth>);

impl PartGauges {
    fn encode_family(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        name: &str,
        help: &str,
        value_of: fn(&PartHealth) -> Option<i64>,
    ) -> fmt::Result {
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for part in &self.0 {
            if let Some(value) = value_of(part) {
                let labels = [("kind", part.kind.name()), ("part", part.name.as_str())];
                family.encode_family(&labels)?.encode_gauge(&value)?;
            }
        }
        Ok(())
    }
}

impl Collector for PartGauges {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        self.encode_family(
            &mut encoder,
            "part_problem",
            "1 while the part needs a person; `sealspool status` says why",
            |part| Some(part.problem.is_some().into()),
        )?;
        self.encode_family(
            &mut encoder,
            "part_waiting",
            "1 while the part waits for something, which need not be a problem",
            |part| Some(part.waiting_for.is_some().into()),
        )?;
        self.encode_family(
            &mut encoder,
            "part_last_progress_timestamp_seconds",
            "When the part last did its job, in Unix time",
            |part| part.last_progress_at.map(seconds),
        )
    }
}

struct Gauges {
    log: Log,
    since: Micros,
}

struct Gauge {
    name: &'static str,
    help: &'static str,
    /// A gauge that has no value yet is left out of the scrape.
    value: Option<i64>,
}

fn seconds(time: Micros) -> i64 {
    time.0 / Micros::SECOND
}

impl Gauges {
    fn of_log(&self) -> [Gauge; 8] {
        let dir = self.log.dir();
        let head = self.log.head();
        let files = measure_segments(dir).ok();
        let space = Space::of(&dir.segments()).ok();
        let room = checks::room(&space.unwrap_or_default(), Some(&self.log));
        [
            Gauge {
                name: "start_time_seconds",
                help: "When the daemon started, in Unix time",
                value: Some(seconds(self.since)),
            },
            Gauge {
                name: "log_entries",
                help: "Entries in the log, pruned ones included",
                value: Some(head.size as i64),
            },
            Gauge {
                name: "log_signed_entries",
                help: "Entries that the newest checkpoint covers",
                value: Some(head.checkpoint.size as i64),
            },
            Gauge {
                name: "log_segments",
                help: "Segment files",
                value: files.map(|(count, _)| count as i64),
            },
            Gauge {
                name: "log_bytes",
                help: "Size of the segment files",
                value: files.map(|(_, bytes)| bytes as i64),
            },
            Gauge {
                name: "disk_free_bytes",
                help: "Free space on the log's disk",
                value: space.map(|it| it.free_bytes as i64),
            },
            Gauge {
                name: "disk_size_bytes",
                help: "Size of the log's disk",
                value: space.map(|it| it.total_bytes as i64),
            },
            Gauge {
                name: "disk_full",
                help: "1 while intake waits for disk space",
                value: Some((room == DiskState::Full).into()),
            },
        ]
    }

    fn of_verification(&self) -> [Gauge; 5] {
        let last = Verification::last(self.log.dir()).ok().flatten();
        let read = |value: fn(&Verification) -> i64| last.as_ref().map(value);
        let backup = Verification::last_successes(self.log.dir())
            .ok()
            .and_then(|successes| successes.backup);
        [
            Gauge {
                name: "last_verification_success",
                help: "1 if the last verification passed",
                value: read(|it| it.is_valid.into()),
            },
            Gauge {
                name: "last_verification_timestamp_seconds",
                help: "When it ran, in Unix time",
                value: read(|it| seconds(it.verified_at)),
            },
            Gauge {
                name: "last_verification_age_seconds",
                help: "How long ago it ran",
                value: read(|it| (seconds(clock::now()) - seconds(it.verified_at)).max(0)),
            },
            Gauge {
                name: "last_verification_anchored_entries",
                help: "Entries that it matched with an outside checkpoint",
                value: read(|it| it.anchored_entries as i64),
            },
            Gauge {
                name: "last_backup_verification_timestamp_seconds",
                help: "When a backup last passed, in Unix time",
                value: backup.map(seconds),
            },
        ]
    }
}

impl Collector for Gauges {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for Gauge { name, help, value } in self.of_log().into_iter().chain(self.of_verification()) {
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
