//! How old each sealed segment is, and which policy applies to it, across a folder's logs.
//!
//! Nothing can be dated back: a segment and a policy are dated by the greatest time recorded up to
//! them. The verifier, pruning and the mirror all decide with this one type, so what one of them
//! removes the others allow.

use super::{
    Ranges,
    policy::{self, EffectivePolicy, Policy},
};
use crate::entry::Micros;

/// The dates of the sealed segments and the policies of a folder's logs. Logs are numbered from the
/// oldest, which is 0.
#[derive(Clone)]
pub struct Timeline {
    /// The greatest time so far.
    clock: Micros,
    segments: Vec<DatedSegment>,
    policies: Vec<DatedPolicy>,
}

#[derive(Clone)]
struct DatedSegment {
    log: usize,
    from: u64,
    to: u64,
    /// What its seal states.
    latest: Micros,
    /// Retention counts from this time.
    date: Micros,
}

#[derive(Clone)]
struct DatedPolicy {
    log: usize,
    date: Micros,
    policy: Policy,
}

impl Default for Timeline {
    fn default() -> Self {
        Self { clock: Micros::MIN, segments: Vec::new(), policies: Vec::new() }
    }
}

impl Timeline {
    /// The greatest time observed so far, unless a correction has set that aside.
    pub fn clock(&self) -> Micros {
        self.clock
    }

    /// Takes note of a time that the log holds.
    pub fn observe(&mut self, time: Micros) {
        self.clock = self.clock.max(time);
    }

    /// Adds a sealed segment. It is dated no earlier than any time observed before it.
    pub fn add_segment(&mut self, log: usize, from: u64, to: u64, latest: Micros) {
        self.segments.push(DatedSegment { log, from, to, latest, date: self.clock.max(latest) });
    }

    /// Adds the policy recorded at `block`. Only block 1 sets a log's first policy; without it the
    /// log starts from the default.
    pub fn add_policy(&mut self, log: usize, block: u64, policy: Policy) {
        let is_first = self.policies.last().is_none_or(|last| last.log != log);
        if is_first && block != 1 {
            self.policies.push(DatedPolicy { log, date: self.clock, policy: Policy::default() });
        }
        self.policies.push(DatedPolicy { log, date: self.clock, policy });
    }

    /// Sets aside every time so far that is later than `limit`. What had such a time is dated
    /// `corrected_at` instead.
    pub fn correct(&mut self, limit: Micros, corrected_at: Micros) {
        let mut clock = Micros::MIN;
        for segment in &mut self.segments {
            if segment.latest <= limit {
                clock = clock.max(segment.latest);
            }
            if segment.date > limit {
                segment.date = if segment.latest > limit { clock.max(corrected_at) } else { clock };
            }
        }
        for policy in self.policies.iter_mut().filter(|policy| policy.date > limit) {
            policy.date = clock.max(corrected_at);
        }
        if self.clock > limit {
            self.clock = clock.max(corrected_at);
        }
    }

    /// The policy for the blocks of one log at the time `at`. Those of its successors follow on
    /// from its own, so that a new log is no way round the notice.
    pub fn policy(&self, log: usize, at: Micros) -> EffectivePolicy {
        let binding = self.policies.iter().skip_while(|dated| dated.log < log);
        let lacks_own = binding.clone().next().is_some_and(|first| first.log != log);
        let default = lacks_own.then_some((Micros::MIN, Policy::default()));
        policy::effective_at(
            default.into_iter().chain(binding.map(|dated| (dated.date, dated.policy))),
            at,
        )
    }

    /// The longest notice in force for this log or an earlier one.
    pub fn notice_days(&self, log: usize, at: Micros) -> u32 {
        (0..=log).map(|log| self.policy(log, at).in_force.notice_days).max().unwrap_or_default()
    }

    /// The blocks of a log's sealed segments that are at least `days` old at `now`. `None` is for
    /// ever.
    pub fn older_than(&self, log: usize, days: Option<u32>, now: Micros) -> Ranges {
        let Some(days) = days else { return Ranges::default() };
        let is_old =
            |segment: &&DatedSegment| segment.log == log && segment.date.plus_days(days) <= now;
        self.segments
            .iter()
            .filter(is_old)
            .map(|segment| (segment.from, segment.to))
            .collect::<Vec<_>>()
            .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: u32) -> Micros {
        Micros(0).plus_days(number)
    }

    /// One segment of ten blocks for each day given, in one log.
    fn sealed_on(days: &[u32]) -> Timeline {
        let mut timeline = Timeline::default();
        for (number, latest) in (0..).zip(days) {
            timeline.observe(day(*latest));
            timeline.add_segment(0, number * 10, number * 10 + 9, day(*latest));
        }
        timeline
    }

    #[test]
    fn a_segment_is_never_older_than_one_before_it() {
        let timeline = sealed_on(&[100, 1, 101]);
        assert_eq!(timeline.older_than(0, Some(30), day(129)), Ranges::default());
        assert_eq!(timeline.older_than(0, Some(30), day(130)), Ranges::span(0, 19));
    }

    #[test]
    fn a_correction_frees_the_segments_behind_a_future_date_and_dates_that_one_anew() {
        let mut timeline = sealed_on(&[1, 4000, 2]);
        assert_eq!(timeline.older_than(0, Some(30), day(50)), Ranges::span(0, 9));
        timeline.correct(day(40), day(40));
        assert_eq!(timeline.older_than(0, Some(30), day(69)), vec![(0, 9), (20, 29)].into());
        assert_eq!(timeline.older_than(0, Some(30), day(70)), Ranges::span(0, 29));
    }

    #[test]
    fn only_block_1_sets_a_policy_without_notice() {
        let short = Policy { days: Some(0), notice_days: 0, archive_days: None };
        for (block, days) in [(1, Some(0)), (9, None)] {
            let mut timeline = sealed_on(&[1]);
            timeline.add_policy(0, block, short);
            assert_eq!(timeline.policy(0, day(7)).in_force.days, days);
            assert_eq!(timeline.policy(0, day(8)).in_force.days, Some(0));
        }
    }
}
