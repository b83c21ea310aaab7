//! Which retention policy is in force at a given time.
//!
//! A longer period applies at once. A shorter one waits out the notice that was in force, or an intruder could
//! sign history away.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::entry::Micros;

pub const DEFAULT_NOTICE_DAYS: u32 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Policy {
    /// `None` keeps events for ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub days: Option<u32>,
    pub notice_days: u32,
}

impl Default for Policy {
    fn default() -> Self {
        Self { days: None, notice_days: DEFAULT_NOTICE_DAYS }
    }
}

impl Policy {
    /// Whether a segment whose newest entry arrived at `latest` may be pruned at `now`.
    pub fn has_expired(&self, latest: Micros, now: Micros) -> bool {
        self.days.is_some_and(|days| latest.plus_days(days) <= now)
    }

    pub fn longer_of(self, other: Self) -> Self {
        let days = self.days.zip(other.days).map(|(a, b)| a.max(b));
        Self { days, notice_days: self.notice_days.max(other.notice_days) }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.days {
            Some(days) => write!(formatter, "keep for {days} days"),
            None => write!(formatter, "keep for ever"),
        }
    }
}

/// Every `policy_changed`, each with the greatest `receivedAt` up to and including it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PolicyHistory(Vec<(Micros, Policy)>);

pub struct Standing {
    pub in_force: Policy,
    /// A shorter policy, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
}

impl PolicyHistory {
    pub fn record(&mut self, greatest_received: Micros, policy: Policy) {
        self.0.push((greatest_received, policy));
    }

    /// Joins a successor's history on, so that a new log is no way round the notice.
    pub fn followed_by(&self, later: &Self) -> Self {
        Self([&self.0[..], &later.0[..]].concat())
    }

    /// The policy last asked for, whether or not it applies yet.
    pub fn newest(&self) -> Option<Policy> {
        self.0.last().map(|(_, policy)| *policy)
    }

    pub fn at(&self, now: Micros) -> Standing {
        let first = self.0.first().map(|(_, policy)| *policy).unwrap_or_default();
        let mut standing = Standing { in_force: first, waiting: None };
        for &(recorded, policy) in self.0.iter().skip(1) {
            // A record dated in the future must not run the notice out early.
            standing.advance(recorded.min(now));
            let due = recorded.plus_days(standing.in_force.notice_days);
            standing.in_force = standing.in_force.longer_of(policy);
            standing.waiting = (standing.in_force != policy).then_some((due, policy));
        }
        standing.advance(now);
        standing
    }
}

impl Standing {
    fn advance(&mut self, now: Micros) {
        if let Some((_, policy)) = self.waiting.take_if(|(due, _)| *due <= now) {
            self.in_force = policy;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn days_in_force(changes: &[(u32, Option<u32>, u32)], day: u32) -> Option<u32> {
        let history =
            changes.iter().map(|&(day, days, notice_days)| (Micros(0).plus_days(day), Policy { days, notice_days }));
        PolicyHistory(history.collect()).at(Micros(0).plus_days(day)).in_force.days
    }

    #[test]
    fn shortening_waits_and_lengthening_does_not() {
        assert_eq!(days_in_force(&[(0, None, 7), (10, Some(30), 7)], 16), None);
        assert_eq!(days_in_force(&[(0, None, 7), (10, Some(30), 7)], 17), Some(30));
        assert_eq!(days_in_force(&[(0, Some(30), 7), (10, Some(90), 7)], 10), Some(90));
    }

    #[test]
    fn the_notice_cannot_be_cut_short_first() {
        assert_eq!(days_in_force(&[(0, Some(365), 7), (10, Some(365), 0), (11, Some(1), 0)], 17), Some(365));
    }

    #[test]
    fn records_dated_in_the_future_gain_nothing() {
        assert_eq!(days_in_force(&[(0, Some(365), 7), (10, Some(1), 0), (99, Some(1), 0)], 11), Some(365));
    }
}
