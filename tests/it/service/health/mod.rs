//! Each part is broken, fails `status --check` with its cause, is mended, and passes.

mod alarms;
mod chaining;
mod parts;
mod witnesses;

use serde_json::Value;

use crate::support::{Ran, Site, wait_for};

/// An `[integrity]` table under which problems are chained at once. More of its keys may follow.
pub const QUICK: &str = "[integrity]\nrecord_problems_after = '200ms'\n";
pub const STARTED: &str = "health_problem_started";
pub const ENDED: &str = "health_problem_ended";

/// Waits until `status --check` fails with these words.
#[track_caller]
pub fn fails_with(site: &Site, words: &str) -> Ran {
    wait_for(&format!("status to fail with {words:?}"), || {
        Some(site.run(&["status", "--check"]))
            .filter(|ran| ran.code == 1 && ran.stdout.contains(words))
    })
}

/// Waits until `status --check` passes.
#[track_caller]
pub fn passes(site: &Site) {
    wait_for("status to pass", || {
        Some(site.run(&["status", "--check"])).filter(|ran| ran.code == 0)
    })
    .says("Nothing needs attention");
}

/// The bodies of the collector's own events with this action, about parts of this kind.
pub fn chained(site: &Site, action: &str, kind: &str) -> Vec<Value> {
    let bodies = site.own(action).into_iter().map(|mut line| line["entry"].take());
    bodies.filter(|body| body["metadata"]["kind"] == kind).collect()
}

/// Waits for the first such event.
#[track_caller]
pub fn wait_for_chained(site: &Site, action: &str, kind: &str) -> Value {
    wait_for(&format!("{action} for {kind}"), || chained(site, action, kind).into_iter().next())
}

/// The report of the first part of this kind.
#[track_caller]
fn part(site: &Site, kind: &str) -> Value {
    let status = site.run(&["status", "--json"]).json();
    let found = status["parts"].as_array().unwrap().iter().find(|part| part["kind"] == kind);
    found.unwrap_or_else(|| panic!("no {kind} in {status}")).clone()
}
