//! Finds the earlier versions in a backup's bucket that still hold events which the log has erased.
//!
//! A backup never deletes them: they are what `--as-of` reads after an attack on the bucket.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    chain::{
        Hash, Ranges,
        line::{self, Body, Line},
    },
    error::Result,
    object_storage::{Storage, versions::Version},
    store::{DataDir, Segment},
    text::counted,
    verify::VerifiedLog,
};

/// A notice names this many versions of one segment.
const MAX_NAMED: usize = 10;

/// What earlier runs found, by chain id and key, so that each version is downloaded once for each
/// erasure.
pub type SearchedVersions = BTreeMap<String, Searched>;

/// The earlier versions of one segment that have been read.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Searched {
    /// How many of the segment's events were erased at the time.
    erased: u64,
    /// Whether each version, by its id, holds any of them.
    holds: BTreeMap<String, bool>,
}

/// Returns a notice for each segment whose earlier versions hold erased events, or may hold some.
pub fn describe(
    storage: &Storage,
    logs: &[VerifiedLog],
    searched: &mut SearchedVersions,
) -> Vec<String> {
    let mut search =
        Search { storage, before: searched, now: BTreeMap::new(), notices: Vec::new() };
    for log in logs.iter().filter(|log| !log.proof.named.erased.is_empty()) {
        if let Err(error) = search.search_log(log) {
            let notice = format!("Earlier versions in {storage} may hold erased events: {error}.");
            search.notices.push(notice);
            return search.notices;
        }
    }
    let Search { now, notices, .. } = search;
    *searched = now;
    notices
}

struct Search<'a> {
    storage: &'a Storage,
    before: &'a SearchedVersions,
    now: SearchedVersions,
    notices: Vec<String>,
}

impl Search<'_> {
    fn search_log(&mut self, log: &VerifiedLog) -> Result<()> {
        // A retired log's versions stay at the top, where it lay before it was moved aside.
        let mut prefixes = vec![log.log.prefix(), String::new()];
        prefixes.dedup();
        for prefix in prefixes {
            let versions = self.storage.versions(&format!("{prefix}segments/"))?;
            for (first, last) in log.log.subject.snapshot.spans() {
                let key = format!("{prefix}{}", DataDir::segment_name(first));
                let earlier: Vec<_> = versions.earlier(&key).collect();
                let erased = log.proof.named.erased.shared_with(&Ranges::span(first, last));
                if !erased.is_empty() && !earlier.is_empty() {
                    self.search_segment(log, &key, first, &erased, &earlier)?;
                }
            }
        }
        Ok(())
    }

    fn search_segment(
        &mut self,
        log: &VerifiedLog,
        key: &str,
        first: u64,
        erased: &Ranges,
        earlier: &[&Version],
    ) -> Result<()> {
        let place = format!("{}/{key}", log.log.chain_id());
        let before = self.before.get(&place).filter(|before| before.erased == erased.count());
        let mut now = Searched { erased: erased.count(), holds: BTreeMap::new() };
        let mut own = None;
        let mut unread = Vec::new();
        let mut first_error = None;
        for version in earlier {
            if let Some(holds) = before.and_then(|before| before.holds.get(&version.id)) {
                now.holds.insert(version.id.clone(), *holds);
                continue;
            }
            let own = match &mut own {
                Some(own) => own,
                None => {
                    own.insert(Entries::read(&*log.log.subject.snapshot.segment(first)?, erased)?)
                }
            };
            let copy = self.storage.segment_version(version, first);
            match copy.and_then(|copy| Entries::read(&copy, erased)) {
                Ok(entries) => drop(now.holds.insert(version.id.clone(), entries.may_hold(own))),
                Err(error) => {
                    unread.push(version.id.as_str());
                    first_error.get_or_insert(error);
                }
            }
        }
        let file = format!("{}/{key}", self.storage);
        let holders: Vec<_> =
            now.holds.iter().filter(|(_, holds)| **holds).map(|(id, _)| id.as_str()).collect();
        if !holders.is_empty() {
            self.notices.push(format!(
                "Erased events are still in {}. Delete each by its id once any Object Lock on it \
                 has ended, or let a lifecycle rule do that.",
                name_versions(&file, &holders)
            ));
        }
        if let Some(error) = first_error {
            let versions = name_versions(&file, &unread);
            self.notices.push(format!("Erased events may still be in {versions}: {error}."));
        }
        self.now.insert(place, now);
        Ok(())
    }
}

fn name_versions(file: &str, ids: &[&str]) -> String {
    let count = counted(ids.len() as u64, "earlier version", "earlier versions");
    let more = if ids.len() > MAX_NAMED { " and more" } else { "" };
    format!("{count} of {file} ({}{more})", ids[..ids.len().min(MAX_NAMED)].join(", "))
}

/// What one copy of a segment has of the erased blocks.
#[derive(Default)]
struct Entries {
    hashes: BTreeMap<u64, Option<Hash>>,
    with_body: Vec<u64>,
    has_unreadable_bytes: bool,
}

impl Entries {
    fn read(segment: &Segment, erased: &Ranges) -> Result<Self> {
        let mut entries = Self::default();
        for chunk in segment.chunks(0, u64::MAX) {
            let chunk = chunk?;
            entries.has_unreadable_bytes |= chunk.fault.is_some();
            for line in line::split(&chunk.lines).filter_map(Line::parse) {
                let Line::Entry(entry) = line else { continue };
                if !erased.contains(entry.block) {
                    continue;
                }
                entries.hashes.insert(entry.block, entry.stated_hash());
                if matches!(entry.body, Body::Present(_)) {
                    entries.with_body.push(entry.block);
                }
            }
        }
        Ok(entries)
    }

    /// Whether this copy may have the body of one of the log's `own` erased entries. The hash tells
    /// them from another log's at the same key, unless they have since been pruned.
    fn may_hold(&self, own: &Self) -> bool {
        let is_own =
            |block| own.hashes.get(block).is_none_or(|it| Some(it) == self.hashes.get(block));
        self.has_unreadable_bytes || self.with_body.iter().any(is_own)
    }
}
