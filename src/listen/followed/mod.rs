//! The listener that follows files, auditd's among them.
//!
//! What is followed is a *text*: the content of one file, from when that is created until it is
//! rotated away. A text keeps its id when it is renamed, copied or compressed. Its *live path* is
//! the name under which it was written.
//!
//! `listing` finds the files, `folder` says which log each name belongs to, and `tracker` matches
//! them with the known texts. `reading` cuts a text into lines, `entries` joins and stores those,
//! and `state` saves how far that has come.
//! `follower` runs these steps in rounds, on a thread of its own, since any call to a file system
//! can hang.
//!
//! Invariants:
//! - A line counts as stored only after its fsync, and a start finds in the log what a crash kept
//!   from being saved. So no line is stored twice, unless a gap says so.
//! - A text is saved before its first entry is submitted, and a gap before its event is.
//! - Bytes are taken only if those before them are still in their place after the read.

mod content;
mod copies;
mod cure;
mod dormant;
mod duplicates;
mod entries;
mod fingerprint;
mod folder;
mod follower;
mod gap;
mod health;
pub mod lines;
mod listing;
mod losses;
mod names;
mod pattern;
mod positions;
mod reading;
mod recheck;
mod shape;
mod state;
pub mod survey;
mod tracked;
mod tracker;

use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use follower::Follower;
use health::Health;
pub use listing::Problem as FileProblem;
use positions::Positions;
pub use state::State;
use tokio::{runtime::Handle, sync::oneshot};

use super::{intake::Intake, problems::Cause};
use crate::{runtime::locked, store::DiskState};

const REPORT_INTERVAL: Duration = Duration::from_millis(200);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A stop waits this long for a thread that its file system holds up.
const STOP_TIMEOUT: Duration = Duration::from_secs(15);

/// The state files that threads are using. A listener that a reload has removed may still be ending
/// when the next reload brings it back.
static STATES_IN_USE: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// The right to use one of those files.
struct StateClaim(PathBuf);

impl StateClaim {
    fn take(intake: &Intake) -> Option<Self> {
        let path = intake.log.dir().state_file(&state::name_of(&intake.settings().table));
        let is_free = locked(&STATES_IN_USE).insert(path.clone());
        is_free.then(|| Self(path))
    }
}

impl Drop for StateClaim {
    fn drop(&mut self) {
        locked(&STATES_IN_USE).remove(&self.0);
    }
}

/// Applies `start` to the files as they are now, if the listener follows files and is new. Whatever
/// is written or rotated after this call is read. It blocks the thread.
pub fn mark_start(intake: &Intake) {
    let table = &intake.settings().table;
    if table.followed_paths().is_empty() {
        return;
    }
    let Some(_claim) = StateClaim::take(intake).filter(|claim| !claim.0.exists()) else { return };
    // After an error the listener's thread does the same, and reports it.
    let Ok(mut positions) = Positions::load(&intake.log, table) else { return };
    positions.start_new_paths(&positions.list());
    let _ = positions.save(None);
}

/// Returns once the listener has stopped and saved its position.
pub async fn serve(intake: &Arc<Intake>) {
    let health = Arc::new(Health::new());
    let (ended_sender, ended) = oneshot::channel::<()>();
    let follow = {
        let intake = intake.clone();
        let health = health.clone();
        let runtime = Handle::current();
        move || {
            follow_until_stopped(&intake, &health, &runtime);
            drop(ended_sender);
        }
    };
    let thread = thread::Builder::new().name("files".into()).spawn(follow);
    if let Err(error) = &thread {
        let problem = format!("cannot start its thread: {error}. Raise TasksMax=, and restart.");
        health.set_problems(vec![problem]);
    }
    let wake = || thread.iter().for_each(|thread| thread.thread().unpark());
    let mut reloads = intake.settings.subscribe();
    loop {
        tokio::select! {
            () = intake.stop.cancelled() => break,
            _ = reloads.changed() => wake(),
            () = tokio::time::sleep(REPORT_INTERVAL) => report(intake, &health),
        }
    }
    wake();
    if tokio::time::timeout(STOP_TIMEOUT, ended).await.is_err() {
        intake.warn(
            "stop",
            format_args!("its files do not answer; the next start goes on with them"),
        );
    }
}

fn report(intake: &Intake, health: &Health) {
    if let Some(text) = health.describe(intake.log.disk_state() == DiskState::Full) {
        intake.problems.restate(Cause::FollowedFiles, text);
    }
}

fn follow_until_stopped(intake: &Arc<Intake>, health: &Health, runtime: &Handle) {
    loop {
        let outcome = StateClaim::take(intake)
            .map(|_claim| Follower::open(intake, health, runtime.clone()).and_then(Follower::run));
        if let Some(Err(error)) = &outcome {
            intake.warn("state", format_args!("{error}"));
            health.set_problems(vec![format!("reads nothing, since {error}.")]);
        }
        if intake.stop.is_cancelled() {
            return;
        }
        if !matches!(outcome, Some(Ok(()))) {
            thread::park_timeout(RETRY_INTERVAL);
        }
    }
}
