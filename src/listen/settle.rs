//! Saves the positions that a killed daemon has left behind its entries.

use super::{followed, journal};
use crate::{config::listen::Kind, error::Result, store::Log};

/// Brings the position of each journal and file listener up to date, whatever the configuration says
/// now. No listener may be running. This blocks the thread.
///
/// A start does the same from the entries' `source`. Once those are erased or pruned it cannot, and
/// would store them again.
pub fn settle_positions(log: &Log) {
    let files = std::fs::read_dir(log.dir().state()).into_iter().flatten().flatten();
    for file_name in files.map(|file| file.file_name()) {
        let Some(name) = file_name.to_str().and_then(|it| it.strip_suffix(".json")) else {
            continue;
        };
        if let Err(error) = settle(log, name) {
            tracing::warn!("{error}; that listener may store its last records again");
        }
    }
}

fn settle(log: &Log, state_name: &str) -> Result<()> {
    if let Some(listener) = state_name.strip_prefix(journal::STATE_PREFIX) {
        return journal::settle(log, listener);
    }
    for kind in [Kind::File, Kind::Auditd] {
        if let Some(listener) = state_name.strip_prefix(&format!("{}-", kind.name())) {
            return followed::State::settle(log, state_name, listener);
        }
    }
    Ok(())
}
