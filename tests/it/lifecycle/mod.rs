//! Retention, holds, erasure, backup and restore.

mod backup;
mod bucket;
mod damage;
mod erasure;
mod faults;
mod holds;
mod queries;
mod retention;
mod rollback;
mod subject;
mod years;

use serde_json::Value;

use crate::support::{Site, corpus};

const SMALL_SEGMENTS: &str = "[store]\nsegment_size = '4KiB'\n";

/// 150 events, of which the first 100 lie in sealed segments. `config` applies from block 0.
fn log_with(config: &str) -> Site {
    let site = Site::new("");
    site.collect_sealed(config, &[corpus(0..50), corpus(50..100)]);
    site.collect(&corpus(100..150));
    site
}

/// The JSON answer of a command that must succeed. `words` are split at spaces.
#[track_caller]
fn ask(site: &Site, words: &str) -> Value {
    site.run(&words.split(' ').chain(["--json"]).collect::<Vec<_>>()).exits(0).json()
}

#[track_caller]
fn run(site: &Site, words: &str) -> crate::support::Ran {
    site.run(&words.split(' ').collect::<Vec<_>>())
}

/// How many of the corpus's events by this actor still have their bodies.
fn events_by(site: &Site, actor: &str) -> usize {
    site.events()
        .iter()
        .filter(|event| event["raw"].as_str().is_some_and(|raw| raw.contains(actor)))
        .count()
}

/// The corpus lines that an export with these flags gives.
#[track_caller]
fn exported(site: &Site, flags: &str) -> Vec<String> {
    let entries = run(site, format!("export --format jsonl {flags}").trim()).exits(0).json_lines();
    entries.iter().filter_map(|entry| entry["raw"].as_str().map(String::from)).collect()
}
