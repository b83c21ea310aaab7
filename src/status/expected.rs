//! The saved standing of the expected sources, for the next run and for commands without a daemon.

use std::time::Duration;

use crate::{
    config::{Config, forward::Start},
    entry::Micros,
    follow::{cursor::Cursor, sequence::LogSequence},
    health::{Roster, Silence, SilenceTracker, SourceStatus},
    store::DataDir,
};

/// The cursor whose notes are the standing of each source. They take in every entry before it.
pub fn sources_cursor(dir: &DataDir, sequence: &LogSequence) -> Cursor {
    Cursor::new(dir, sequence, "health", "sources")
}

/// Returns how the sources that `config` expects stood when a daemon last saved that, which it does
/// at once when one falls silent or resumes. `open` is the log's open silences, as far as they are
/// known. This blocks the thread.
pub fn saved_sources(
    dir: &DataDir,
    config: &Config,
    open: &[Silence],
    now: Micros,
) -> Vec<SourceStatus> {
    let saved = match LogSequence::read(dir) {
        Ok(sequence) => sources_cursor(dir, &sequence).peek(Start::Now, 0).notes,
        // A mirror's folder has no log of its own.
        Err(_) => Vec::new(),
    };
    if config.source.is_none() {
        // Only the data folder was given, so the daemon's last word stands.
        return saved;
    }
    let roster = Roster::new(config.expectations(), &Roster::default());
    let mut tracker = SilenceTracker::resume(saved, &roster, open);
    tracker.observe(&roster, Duration::ZERO, now, open);
    tracker.statuses()
}
