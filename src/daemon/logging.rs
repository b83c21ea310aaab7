//! The daemon's own log: journald when standard error leads there, and standard error otherwise.
//!
//! Only this crate's events pass. A library's might print a URL or a header that holds a secret.

use std::io;

use tracing::level_filters::LevelFilter;
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::{filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

use crate::text::terminal::{Separators, TerminalSafe};

const LEVEL_VARIABLE: &str = "SEALSPOOL_LOG";

/// Installs the process's logger, at the level in `SEALSPOOL_LOG`. A second call does nothing.
pub fn start() {
    let asked = std::env::var(LEVEL_VARIABLE).ok().filter(|level| !level.trim().is_empty());
    let level = match &asked {
        Some(level) => level.trim().parse().ok(),
        None => Some(LevelFilter::INFO),
    };
    let ours =
        Targets::new().with_target(env!("CARGO_CRATE_NAME"), level.unwrap_or(LevelFilter::INFO));
    let journal = journal_layer();
    // Reporting a failed write would itself write to standard error, and panic if that is a closed
    // pipe.
    let plain = journal.is_none().then(|| {
        let stderr = || TerminalSafe::new(io::stderr(), Separators::OneLine);
        fmt::layer().with_writer(stderr).with_target(false).log_internal_errors(false)
    });
    let installed = tracing_subscriber::registry().with(ours).with(journal).with(plain).try_init();
    if installed.is_ok() && level.is_none() {
        tracing::warn!("{LEVEL_VARIABLE} is ignored; set it to error, warn, info or debug");
    }
}

fn journal_layer() -> Option<tracing_journald::Layer> {
    if !stderr_is_the_journal() {
        return None;
    }
    let priorities = PriorityMappings { info: Priority::Informational, ..PriorityMappings::new() };
    Some(tracing_journald::layer().ok()?.with_priority_mappings(priorities))
}

/// The variable is inherited by programs whose output goes elsewhere, so it counts only if it names
/// this stream.
fn stderr_is_the_journal() -> bool {
    let Ok(stream) = rustix::fs::fstat(io::stderr()) else { return false };
    std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stream.st_dev, stream.st_ino))
}
