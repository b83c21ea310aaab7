//! What in a status needs a person, gravest first.

use super::{State, Status, describe::ago};
use crate::{entry::Micros, store::DiskState};

/// The timer runs daily, so this allows for one missed run.
const VERIFICATION_DUE_AFTER: i64 = 2 * Micros::DAY;

/// Returns a message for each thing that needs a person, the most serious first.
pub(super) fn find(status: &Status) -> Vec<String> {
    let mut problems = Vec::new();
    let last = status.last_verification.as_ref();
    if let Some(last) = last
        && !last.is_valid
    {
        problems.push(format!("{} {}", last.summary, last.advice));
    }
    if status.log.origin.is_none() && status.mirrored_logs.is_none() {
        problems.push("Block 0 is lost or damaged. Run `sealspool verify`.".into());
    }
    if status.state == State::Stopped {
        problems.push("The daemon is not running, so nothing is being collected. Start it.".into());
    }
    match status.disk.room {
        DiskState::Full => problems.push(
            "The disk is full, and intake waits. Free some space; it resumes by itself.".into(),
        ),
        DiskState::Low => {
            problems.push("The disk is nearly full. Free some space, or shorten retention.".into())
        }
        DiskState::Enough => {}
    }
    problems.extend(status.listeners.iter().filter_map(|it| it.health().problem));
    problems.extend(status.destinations.iter().filter_map(|it| it.health().problem));
    problems.extend(status.alerts.iter().filter_map(|it| it.health().problem));
    let witnessed = status.last_cosigned_at.or(status.started_at);
    if status.has_witnesses && witnessed.is_some_and(|at| status.checked_at.0 - at.0 > Micros::DAY)
    {
        problems
            .push("No witness has cosigned for more than a day. The daemon's log says why.".into());
    }
    let checked = last.map(|last| last.verified_at).or(status.started_at);
    if checked.is_some_and(|checked| status.checked_at.0 - checked.0 > VERIFICATION_DUE_AFTER) {
        let when = match last {
            Some(last) => format!("last {}", ago(last.verified_at, status.checked_at)),
            None => "never".into(),
        };
        problems.push(format!(
            "Verification is overdue: {when}. Run `sealspool verify`, or enable its timer."
        ));
    }
    problems
}
