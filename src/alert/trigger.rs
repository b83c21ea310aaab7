//! Decides which matching entries set an alert off: its threshold and its quiet period.
//!
//! Time is each entry's `receivedAt`, so a backlog is judged as it would have been live, and no
//! sender can shift it.

use std::collections::{HashMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::{
    chain::Hash,
    config::{
        alert::{Alert, GroupBy},
        values::Period,
    },
    entry::{Entry, Micros},
};

const MAX_GROUPS: usize = 10_000;
/// The times remembered for all groups together.
const MAX_TIMES: usize = 500_000;
/// How long a group's count of suppressed notices waits for its next notice.
const SUPPRESSED_KEPT_FOR: i64 = Micros::DAY;

/// An alert's sliding windows and counters. They are saved with the cursor.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ThresholdState {
    /// The groups, by a digest of the actor or address. A digest has a fixed size, and keeps the
    /// name from being copied out of the log.
    groups: HashMap<String, Group>,
    pub fired: u64,
    pub given_up: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Group {
    times: VecDeque<i64>,
    fired_at: Option<i64>,
    suppressed: u64,
    seen_at: i64,
}

/// The decision to send a notice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Firing {
    pub count: usize,
    /// Times that the alert would have fired since it last did, but for its quiet period.
    pub suppressed: u64,
}

/// The actor or address that an entry is counted under.
pub fn group_of<'a>(config: &Alert, entry: &'a Entry<'_>) -> Option<&'a str> {
    match config.threshold?.group_by? {
        GroupBy::Actor => entry.fields.actor_id.as_deref(),
        GroupBy::Ip => entry.fields.ip_address.as_deref(),
    }
}

/// The window and the quiet period, in microseconds.
fn periods(config: &Alert) -> (i64, i64) {
    let micros = |period: Option<Period>| period.map_or(0, |it| it.0.as_micros() as i64);
    (micros(config.threshold.map(|it| it.window)), micros(config.quiet))
}

impl ThresholdState {
    /// Takes note of a matching entry. However many its `occurrences`, it fires once at most.
    pub fn observe(
        &mut self,
        config: &Alert,
        group: Option<&str>,
        occurrences: usize,
        now: i64,
    ) -> Option<Firing> {
        let count = config.threshold.map_or(1, |it| it.count);
        let (window, quiet) = periods(config);
        let key =
            group.map(|name| Hash::of(name.as_bytes()).hex()[..32].to_owned()).unwrap_or_default();
        if self.groups.len() >= MAX_GROUPS.min(MAX_TIMES / count) && !self.groups.contains_key(&key)
        {
            self.evict_groups(now - window.max(quiet));
        }
        let group = self.groups.entry(key).or_default();
        group.seen_at = now;
        // This compares distance and not order, so that a clock set back neither silences an alert
        // nor keeps old entries counting.
        while group.times.front().is_some_and(|time| (now - time).abs() > window) {
            group.times.pop_front();
        }
        group.times.extend(std::iter::repeat_n(now, occurrences.min(count)));
        if group.times.len() < count {
            return None;
        }
        group.times.clear();
        if group.fired_at.is_some_and(|time| (now - time).abs() < quiet) {
            group.suppressed += 1;
            return None;
        }
        group.fired_at = Some(now);
        Some(Firing { count, suppressed: std::mem::take(&mut group.suppressed) })
    }

    /// Removes the groups that can no longer affect a notice. A digest of a name or an address can
    /// be guessed, so none is kept for longer than it is needed.
    pub fn remove_expired(&mut self, config: &Alert, now: i64) {
        let (window, quiet) = periods(config);
        self.groups.retain(|key, group| {
            let extra = if group.suppressed > 0 { SUPPRESSED_KEPT_FOR } else { 0 };
            key.is_empty() || (now - group.seen_at).abs() <= window.max(quiet).saturating_add(extra)
        });
    }

    /// Evicts a quarter of the groups: first the expired ones, then those furthest from firing. A
    /// flood of one-off names thus cannot push out a group that is about to fire.
    fn evict_groups(&mut self, expired_before: i64) {
        let mut groups: Vec<_> = self.groups.drain().collect();
        groups.sort_by_key(|(_, it)| {
            (it.seen_at >= expired_before, it.fired_at.is_some(), it.times.len(), it.seen_at)
        });
        let forgotten = groups.len().div_ceil(4);
        self.groups.extend(groups.into_iter().skip(forgotten));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000;

    fn alert(keys: &str) -> Alert {
        toml::from_str(&format!("name = 'a'\nfilter = {{}}\n{keys}")).unwrap()
    }

    fn firing_seconds(keys: &str, seen: &[(&str, i64)]) -> Vec<i64> {
        let alert = alert(keys);
        let mut threshold_state = ThresholdState::default();
        let fires = |(group, second): &&(&str, i64)| {
            threshold_state.observe(&alert, Some(group), 1, second * SECOND).is_some()
        };
        seen.iter().filter(fires).map(|(_, second)| *second).collect()
    }

    #[test]
    fn a_threshold_counts_each_group_within_a_sliding_window() {
        let seen =
            [("a", 0), ("b", 1), ("a", 50), ("b", 55), ("a", 70), ("a", 80), ("a", 81), ("b", 200)];
        assert_eq!(firing_seconds("threshold = { count = 3, window = '1m' }", &seen), [80]);
    }

    #[test]
    fn a_quiet_period_suppresses_and_counts() {
        let alert = alert("quiet = '10s'");
        let mut threshold_state = ThresholdState::default();
        let firings = [0, 1, 9, 10].map(|second| {
            threshold_state.observe(&alert, None, 1, second * SECOND).map(|it| it.suppressed)
        });
        assert_eq!(firings, [Some(0), None, None, Some(2)]);
    }

    #[test]
    fn a_group_is_forgotten_when_its_window_has_passed() {
        let alert = alert("threshold = { count = 2, window = '1m' }");
        let mut threshold_state = ThresholdState::default();
        threshold_state.observe(&alert, Some("ana"), 1, 0);
        threshold_state.remove_expired(&alert, 60 * SECOND);
        assert_eq!(threshold_state.groups.len(), 1);
        threshold_state.remove_expired(&alert, 61 * SECOND);
        assert!(threshold_state.groups.is_empty());
    }

    #[test]
    fn a_clock_set_back_does_not_silence_an_alert() {
        assert_eq!(firing_seconds("quiet = '10s'", &[("a", 9000), ("a", 100)]), [9000, 100]);
    }

    #[test]
    fn a_flood_of_names_is_bounded_and_hides_no_run() {
        let alert = alert("threshold = { count = 3, window = '1h' }");
        let mut threshold_state = ThresholdState::default();
        assert_eq!(
            [0, 1].map(|now| threshold_state.observe(&alert, Some("mallory"), 1, now)),
            [None, None]
        );
        for name in 0..2 * MAX_GROUPS {
            threshold_state.observe(&alert, Some(&name.to_string()), 1, 2);
        }
        assert!(threshold_state.groups.len() <= MAX_GROUPS);
        assert_eq!(
            threshold_state.observe(&alert, Some("mallory"), 1, 3),
            Some(Firing { count: 3, suppressed: 0 })
        );
    }
}
