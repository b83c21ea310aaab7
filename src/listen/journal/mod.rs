//! The listener that follows the systemd journal, through `journalctl`.
//!
//! `reader` runs `journalctl`, `export` parses what it prints, `position` decides whether an entry
//! is new and whether any before it is missing, `record` makes a syslog line of it, and `sink`
//! stores that.
//!
//! Invariants:
//! - A position is saved only when all entries up to it are durable. Each stored entry also has its
//!   cursor, so `saved` finds those that were stored after the last save.
//! - A loss is chained before any entry that follows it is submitted.
//! - `journalctl` skips entries without a word in several cases. So what it prints is checked
//!   against the sequence numbers in the journal's files, which `survey` reads.

mod cursor;
pub mod export;
mod journalctl;
mod loss;
mod position;
mod reader;
mod record;
mod saved;
mod sink;
mod survey;

use std::{sync::Arc, time::Duration};

use reader::Reader;
pub use saved::{STATE_PREFIX, settle};
use tokio::sync::watch;

use super::{intake::Intake, problems::Cause};

/// A problem ends unless it is raised again, so one that lasts is raised this often.
const RAISE_INTERVAL: Duration = Duration::from_millis(250);

/// Saves where the journal ends now, if this is a new journal listener with `start = "now"`. This
/// blocks the thread.
pub fn mark_start(intake: &Intake) {
    // After an error the listener's task does the same, and reports it.
    let _ = saved::mark_start(&intake.log, &intake.settings().table);
}

/// Returns once the listener has stopped and saved its position.
pub async fn serve(intake: &Arc<Intake>) {
    let (problem, problems) = watch::channel(None);
    let read = async {
        // An error means that the log has ended, which stops the daemon.
        if let Some(reader) = Reader::open(intake, problem).await {
            let _ = reader.run().await;
        }
    };
    tokio::join!(read, report_problems(intake, problems));
}

/// Keeps the reader's problem in `status`, also while the reader waits, until the reader is gone.
async fn report_problems(intake: &Intake, mut problems: watch::Receiver<Option<String>>) {
    loop {
        let problem = problems.borrow_and_update().clone();
        let has_problem = problem.is_some();
        if let Some(text) = problem {
            intake.problems.restate(Cause::JournalUnreadable, text);
        }
        tokio::select! {
            changed = problems.changed() => if changed.is_err() { return },
            () = tokio::time::sleep(RAISE_INTERVAL), if has_problem => {}
        }
    }
}
