//! Segments that must count as younger than their seals say, because the clock was wrong.
//!
//! A verifier dates a segment by the greatest time so far, which is the earliest that it can have
//! been sealed. Whoever prunes must be sure of the latest, and so waits for these dates as well.

use serde::{Deserialize, Serialize};

use super::{
    Ranges,
    state::{ChainState, DatedKind},
};
use crate::entry::Micros;

/// Smaller steps of the clock do not matter to periods that are counted in days.
pub const LEAST_STEP: i64 = 600 * Micros::SECOND;
/// The start of 2010. An earlier time comes from a clock that was never set.
const EARLIEST_TRUE_TIME: Micros = Micros(1_262_304_000 * Micros::SECOND);

/// A `clock_stepped` entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordedStep {
    pub block: u64,
    pub from: Micros,
    pub to: Micros,
    /// Whether time may have passed in it. None does in a step of a running collector's clock.
    pub while_stopped: bool,
}

/// A block of one of a folder's logs, which are numbered from the oldest.
type Place = (usize, u64);

struct SealedSegment {
    from: u64,
    seal: Place,
    /// The clock's time at the seal.
    sealed_at: Micros,
    /// By how much later steps show that the clock was behind then.
    error: i64,
    /// Whether the clock was behind a time that the log already held.
    was_behind: bool,
    /// For such a segment, the first later time at which it no longer was.
    trusted_at: Option<Micros>,
}

/// The latest times at which the segments of a folder's logs can have been sealed.
pub struct Ages {
    now: Micros,
    segments: Vec<SealedSegment>,
    /// The greatest time so far that is not in the future.
    greatest: Micros,
    /// The segments before this index wait for no trusted time.
    settled: usize,
    /// From where on a step back counted against segments, and how much of it no step has undone.
    set_back: Option<(Place, i64)>,
    /// Where the collector last started with a clock that had gone back. A step of that clock says
    /// nothing of the segments before.
    clock_began: Place,
}

impl Ages {
    /// Reads the seals and the steps of the clock. The logs are given oldest first.
    pub fn of(chain_states: &[&ChainState], now: Micros) -> Self {
        let mut ages = Self {
            now,
            segments: Vec::new(),
            greatest: EARLIEST_TRUE_TIME,
            settled: 0,
            set_back: None,
            clock_began: (0, 0),
        };
        for (log, chain_state) in chain_states.iter().enumerate() {
            let mut steps = chain_state.clock_steps.iter().peekable();
            for dated in &chain_state.history {
                while let Some(step) = steps.next_if(|step| step.block < dated.block) {
                    ages.add_step(log, step);
                }
                let at = dated.at.unwrap_or(dated.greatest);
                ages.observe(dated.greatest);
                ages.observe(at);
                if let DatedKind::Seal { from, .. } = dated.kind {
                    ages.add_segment(from, (log, dated.block), at);
                }
            }
            for step in steps {
                ages.add_step(log, step);
            }
            ages.observe(chain_state.last_received);
        }
        ages
    }

    fn is_behind(&self, time: Micros) -> bool {
        time.0.saturating_add(LEAST_STEP) < self.greatest.0
    }

    fn observe(&mut self, time: Micros) {
        if time > self.now || time <= self.greatest {
            return;
        }
        self.greatest = time;
        for segment in &mut self.segments[self.settled..] {
            segment.trusted_at = Some(time);
        }
        self.settled = self.segments.len();
    }

    fn add_segment(&mut self, from: u64, seal: Place, sealed_at: Micros) {
        let was_behind = self.is_behind(sealed_at);
        let segment =
            SealedSegment { from, seal, sealed_at, error: 0, was_behind, trusted_at: None };
        self.segments.push(segment);
    }

    fn add_step(&mut self, log: usize, step: &RecordedStep) {
        self.observe(step.from);
        self.observe(step.to);
        let size = step.to.0.saturating_sub(step.from.0);
        if !step.while_stopped {
            self.add_error(self.clock_began, size);
        } else if size < 0 {
            self.clock_began = (log, step.block);
        }
        // A step back from a time that is still to come has put the clock right.
        if size < 0 && step.from <= self.now {
            let (since, before) = self.set_back.unwrap_or((self.clock_began, 0));
            self.set_back = Some((since, before.saturating_sub(size)));
        }
        // Time may have passed while the collector was stopped, or the clock was put right.
        if size > 0
            && let Some((since, behind)) = self.set_back
        {
            let undone = size.min(behind);
            if step.while_stopped {
                self.add_error(since, undone);
            }
            self.set_back = Some((since, behind - undone)).filter(|_| behind - undone > LEAST_STEP);
        }
    }

    fn add_error(&mut self, since: Place, error: i64) {
        for segment in self.segments.iter_mut().rev().take_while(|segment| segment.seal >= since) {
            segment.error = segment.error.saturating_add(error);
        }
    }

    /// The blocks of a log's sealed segments that may be less than `days` old, although the clock
    /// that sealed them says otherwise.
    pub fn in_doubt(&self, log: usize, days: Option<u32>) -> Ranges {
        let Some(days) = days else { return Ranges::default() };
        let is_young = |time: Micros| time.plus_days(days) > self.now;
        let mut blocks = Ranges::default();
        for segment in self.segments.iter().filter(|segment| segment.seal.0 == log) {
            let corrected = Micros(segment.sealed_at.0.saturating_add(segment.error));
            // A step that would put the seal in the future was itself the fault.
            let is_possible = corrected.0 <= self.now.0.saturating_add(LEAST_STEP);
            let is_young_by_steps = segment.error > 0 && is_possible && is_young(corrected);
            let is_young_by_trust = segment.was_behind && segment.trusted_at.is_none_or(is_young);
            if is_young_by_steps || is_young_by_trust {
                blocks.add(segment.from, segment.seal.1);
            }
        }
        blocks
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{chain::state::Dated, entry::Kind};

    enum Step {
        Seal(i64),
        Restart(i64),
        WhileRunning(i64),
    }
    use Step::{Restart, Seal, WhileRunning};

    fn day(number: i64) -> Micros {
        Micros(Micros::parse("2026-01-01T00:00:00Z").unwrap().0 + number * Micros::DAY)
    }

    /// The first day from `from` on at which the last sealed segment is surely 30 days old.
    fn due_on(steps: &[Step], from: i64) -> i64 {
        let mut state = ChainState::default();
        let mut last_seal = 0;
        for (block, step) in (0..).zip(steps) {
            let from = state.last_received;
            let (Seal(at) | Restart(at) | WhileRunning(at)) = step;
            let to = day(*at);
            state.count_entry(block, Kind::Control, to);
            match step {
                Seal(_) => {
                    let greatest = state.greatest_undated.take().unwrap();
                    let kind = DatedKind::Seal { from: block, latest: greatest };
                    state.history.push(Dated { block, greatest, at: Some(to), kind });
                    last_seal = block;
                }
                Restart(_) | WhileRunning(_) => {
                    let while_stopped = matches!(step, Restart(_));
                    state.clock_steps.push(RecordedStep { block, from, to, while_stopped });
                }
            }
        }
        let is_due = |now: &i64| {
            let is_in_doubt = Ages::of(&[&state], day(*now)).in_doubt(0, Some(30));
            let timeline = crate::chain::state::timeline_of(&[&state], day(*now));
            timeline.older_than(0, Some(30), day(*now)).without(&is_in_doubt).contains(last_seal)
        };
        (from..from + 5000).find(is_due).unwrap_or(i64::MAX)
    }

    #[test]
    fn a_segment_is_aged_from_the_first_time_that_can_be_trusted() {
        assert_eq!(due_on(&[Seal(0), Restart(400)], 0), 30, "time passed while it was stopped");
        assert_eq!(due_on(&[Seal(0), Restart(-3650), Seal(-3650), Restart(400)], 400), 430);
        assert_eq!(due_on(&[Seal(0), Restart(-3650), Seal(-3650)], 0), i64::MAX);
        assert_eq!(due_on(&[Seal(-20_000), Restart(400)], 400), 430, "a clock that was never set");
    }

    #[test]
    fn no_time_passes_in_a_step_of_a_running_clock() {
        assert_eq!(due_on(&[Seal(0), Restart(0), Seal(1), WhileRunning(400)], 400), 430);
        assert_eq!(due_on(&[Seal(0), Restart(1), WhileRunning(401)], 401), 430, "an earlier run");
        assert_eq!(
            due_on(&[Seal(0), Restart(-3650), WhileRunning(400)], 400),
            400,
            "another clock"
        );
        assert_eq!(due_on(&[Seal(0), WhileRunning(20), Restart(0)], 0), 50, "either may be right");
        assert_eq!(due_on(&[Seal(0), WhileRunning(9000), WhileRunning(0)], 0), 30);
        assert_eq!(due_on(&[Seal(0), WhileRunning(9000), Restart(1)], 1), 30);
    }

    #[test]
    fn a_later_wrong_clock_does_not_undo_a_correction() {
        for wrong in [Restart(-3650), Restart(390), WhileRunning(390)] {
            assert_eq!(due_on(&[Seal(0), WhileRunning(400), wrong, Restart(400)], 400), 430);
        }
    }

    #[test]
    fn a_clock_that_is_behind_is_still_behind_when_it_has_passed_the_greatest_time() {
        assert_eq!(due_on(&[Seal(0), Restart(-10), Seal(20), Restart(30)], 30), 60);
        assert_eq!(
            due_on(&[Seal(0), Restart(-10), Seal(20), Restart(20), WhileRunning(30)], 30),
            60
        );
    }
}
