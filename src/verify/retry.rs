//! Retries a verification that may have failed only because a writer changed the files meanwhile.

use std::{collections::BTreeSet, time::Duration};

use super::Report;
use crate::{
    chain::{Hash, diagnosis::FindingType},
    error::{Error, Result},
};

const MAX_ATTEMPTS: usize = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Repeats a verification that failed while the files changed, as `observe` shows, with a finding
/// that `may_be_a_race`.
///
/// A finding that comes twice in a row is real. If each attempt gives others, nothing is known,
/// which is an error.
pub fn retry_while_changing<S: PartialEq>(
    observe: impl Fn() -> Result<S>,
    may_be_a_race: impl Fn(FindingType) -> bool,
    attempt: impl Fn() -> Result<Report>,
) -> Result<Report> {
    let mut earlier: BTreeSet<Hash> = BTreeSet::new();
    let mut failure = Error::io(
        "the files kept changing while they were read; verify again when that work has ended",
    );
    for _ in 0..MAX_ATTEMPTS {
        let before = observe().ok();
        let result = attempt();
        if result.as_ref().is_ok_and(|report| report.is_valid) || observe().ok() == before {
            return result;
        }
        match result {
            Ok(report) => {
                let failing = report.findings.iter().filter(|finding| !finding.outcome.passes());
                let suspect: BTreeSet<_> = failing
                    .filter(|finding| may_be_a_race(finding.kind))
                    .map(|finding| finding.fingerprint)
                    .collect();
                if suspect.is_subset(&earlier) {
                    return Ok(report);
                }
                earlier = suspect;
            }
            Err(error) if error.exit == crate::error::Exit::Io => failure = error,
            Err(error) => return Err(error),
        }
        std::thread::sleep(RETRY_PAUSE);
    }
    Err(failure)
}
