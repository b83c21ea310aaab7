//! The daemon's own log: journald when standard error leads there, and standard error otherwise.
//!
//! Only this crate's events pass. A library's might print a URL or a header that holds a secret.

use std::io;

use tracing::level_filters::LevelFilter;
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::{filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

const LEVEL_VARIABLE: &str = "SEALSPOOL_LOG";

pub fn start() {
    let asked = std::env::var(LEVEL_VARIABLE).ok().filter(|level| !level.trim().is_empty());
    let level = asked.as_deref().map_or(Ok(LevelFilter::INFO), |level| level.trim().parse());
    let ours = Targets::new()
        .with_target(env!("CARGO_CRATE_NAME"), *level.as_ref().unwrap_or(&LevelFilter::INFO));
    let journal =
        stderr_is_the_journal().then(tracing_journald::layer).and_then(Result::ok).map(|layer| {
            layer.with_priority_mappings(PriorityMappings {
                info: Priority::Informational,
                ..PriorityMappings::new()
            })
        });
    // Reporting a failed write would itself write to standard error, and panic if that is a closed
    // pipe.
    let plain = journal.is_none().then(|| {
        fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false)
    });
    if tracing_subscriber::registry().with(ours).with(journal).with(plain).try_init().is_ok()
        && level.is_err()
    {
        tracing::warn!("{LEVEL_VARIABLE} is ignored; set it to error, warn, info or debug");
    }
}

/// The variable is inherited by programs whose output goes elsewhere, so it counts only if it names
/// this stream.
fn stderr_is_the_journal() -> bool {
    let stream = rustix::fs::fstat(io::stderr())
        .map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}
