//! Which retention policy is in force at a given time.
//!
//! A longer period applies at once. A shorter one waits out the notice that was in force, or an
//! intruder could sign history away.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::entry::Micros;

/// The days that a shorter policy waits before it applies, unless a policy says otherwise.
pub const DEFAULT_NOTICE_DAYS: u32 = 7;

/// How long events must be kept, and how much notice it takes to shorten that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Policy {
    /// `None` keeps events for ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub days: Option<u32>,
    pub notice_days: u32,
    /// The days until archived events may leave the archive. `None` keeps them for ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub archive_days: Option<u32>,
}

impl Default for Policy {
    fn default() -> Self {
        Self { days: None, notice_days: DEFAULT_NOTICE_DAYS, archive_days: None }
    }
}

impl Policy {
    /// The days until events may be removed from everywhere, the archive included.
    pub fn days_in_all(&self) -> Option<u32> {
        longer(self.days, self.archive_days)
    }

    /// Combines two policies, taking the longer of each period.
    pub fn longer_of(self, other: Self) -> Self {
        Self {
            days: longer(self.days, other.days),
            notice_days: self.notice_days.max(other.notice_days),
            archive_days: longer(self.archive_days, other.archive_days),
        }
    }
}

/// `None` is for ever.
fn longer(a: Option<u32>, b: Option<u32>) -> Option<u32> {
    Some(a?.max(b?))
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.days, self.archive_days) {
            (Some(days), Some(in_all)) => {
                write!(formatter, "keep for {days} days, and in the archive for {in_all}")
            }
            (Some(days), None) => write!(formatter, "keep for {days} days"),
            (None, _) => write!(formatter, "keep for ever"),
        }
    }
}

/// The policy in force at some time, and the shorter one that is still to come, if any.
pub struct EffectivePolicy {
    pub in_force: Policy,
    /// A shorter policy, and when it will apply.
    pub waiting: Option<(Micros, Policy)>,
}

/// What a series of policies, each with its date, amounts to at `now`. The first applies at once.
pub fn effective_at(
    policies: impl IntoIterator<Item = (Micros, Policy)>,
    now: Micros,
) -> EffectivePolicy {
    let mut policies = policies.into_iter();
    let first = policies.next().map(|(_, policy)| policy).unwrap_or_default();
    let mut effective = EffectivePolicy { in_force: first, waiting: None };
    for (date, policy) in policies {
        // A record dated in the future must not run the notice out early.
        effective.advance(date.min(now));
        let due = date.plus_days(effective.in_force.notice_days);
        effective.in_force = effective.in_force.longer_of(policy);
        effective.waiting = (effective.in_force != policy).then_some((due, policy));
    }
    effective.advance(now);
    effective
}

impl EffectivePolicy {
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
        let history = changes.iter().map(|&(day, days, notice_days)| {
            (Micros(0).plus_days(day), Policy { days, notice_days, archive_days: None })
        });
        effective_at(history, Micros(0).plus_days(day)).in_force.days
    }

    #[test]
    fn shortening_waits_and_lengthening_does_not() {
        assert_eq!(days_in_force(&[(0, None, 7), (10, Some(30), 7)], 16), None);
        assert_eq!(days_in_force(&[(0, None, 7), (10, Some(30), 7)], 17), Some(30));
        assert_eq!(days_in_force(&[(0, Some(30), 7), (10, Some(90), 7)], 10), Some(90));
    }

    #[test]
    fn the_notice_cannot_be_cut_short_first() {
        assert_eq!(
            days_in_force(&[(0, Some(365), 7), (10, Some(365), 0), (11, Some(1), 0)], 17),
            Some(365)
        );
    }

    #[test]
    fn records_dated_in_the_future_gain_nothing() {
        assert_eq!(
            days_in_force(&[(0, Some(365), 7), (10, Some(1), 0), (99, Some(1), 0)], 11),
            Some(365)
        );
    }
}
