//! Decides, from one look at the reports after another, when a problem has started and when it has
//! ended. It does no I/O and reads no clock.

use std::{collections::BTreeMap, time::Duration};

use super::{PartHealth, PartKind, ProblemEvent, excerpt};
use crate::entry::Micros;

/// Each time a problem comes back, its part must stay well twice as long before the end is
/// chained, up to this. So a part that flaps settles at four starts an hour or fewer.
const MAX_HOLD: Duration = Duration::from_secs(900);
/// After this long without a problem, a part's earlier ones no longer count.
const FORGET_AFTER: Duration = Duration::from_secs(3600);

/// One look at all the parts.
pub struct Observation<'a> {
    pub parts: &'a [PartHealth],
    pub now: Micros,
    /// The monotonic time, from any fixed point.
    pub elapsed: Duration,
    /// How long a problem must last to be chained, and be gone for its end to be.
    pub threshold: Duration,
    /// A count that rises with each entry, except with the events that this tracker makes.
    pub other_entries: u64,
}

/// A problem, from when it is first seen until its part has stayed well.
struct Episode {
    start: ProblemEvent,
    is_chained: bool,
    /// The time that the part has spent failing, without the pauses of one that flaps.
    failing_for: Duration,
    last_failing_at: Micros,
    recovery: Option<Recovery>,
}

/// When a part was first seen well again.
#[derive(Clone, Copy)]
struct Recovery {
    at: Micros,
    elapsed: Duration,
    is_removed: bool,
}

/// The last end that was chained for a part.
struct LastEnd {
    elapsed: Duration,
    other_entries: u64,
    /// How many ends there have been, each within `FORGET_AFTER` of the one before.
    count: u32,
}

type PartId = (PartKind, String);

/// Turns observations into events. For each part, starts and ends alternate.
pub struct ProblemTracker {
    episodes: BTreeMap<PartId, Episode>,
    last_ends: BTreeMap<PartId, LastEnd>,
    last_observed: Option<Duration>,
}

impl ProblemTracker {
    /// Goes on from the starts that earlier runs chained. This run began at `started_at`.
    pub fn resume(open_problems: Vec<ProblemEvent>, started_at: Micros) -> Self {
        let episode = |start: ProblemEvent| {
            let id = (start.kind, start.part.clone());
            let episode = Episode {
                start,
                is_chained: true,
                failing_for: Duration::ZERO,
                last_failing_at: started_at,
                recovery: None,
            };
            (id, episode)
        };
        Self {
            episodes: open_problems.into_iter().map(episode).collect(),
            last_ends: BTreeMap::new(),
            last_observed: None,
        }
    }

    /// Returns the events that are due, at most `limit`. The rest stay due.
    pub fn observe(&mut self, seen: &Observation<'_>, limit: usize) -> Vec<ProblemEvent> {
        self.update_episodes(seen);
        let episodes = &self.episodes;
        self.last_ends.retain(|id, end| {
            episodes.contains_key(id)
                || seen.elapsed - end.elapsed < FORGET_AFTER
                || seen.other_entries <= end.other_entries
        });
        let mut events = Vec::new();
        for id in Vec::from_iter(self.episodes.keys().cloned()) {
            if events.len() >= limit {
                break;
            }
            events.extend(self.advance(id, seen));
        }
        events
    }

    /// Returns the end of each chained problem whose part is well now, at most `limit`. It is for
    /// a stop, after which the time of the recovery would be lost.
    pub fn finish(self, limit: usize) -> Vec<ProblemEvent> {
        self.episodes.into_values().filter_map(Episode::end).take(limit).collect()
    }

    fn update_episodes(&mut self, seen: &Observation<'_>) {
        let last_observed = self.last_observed.replace(seen.elapsed);
        let step = last_observed.map_or(Duration::ZERO, |last| seen.elapsed - last);
        let parts: BTreeMap<PartId, &PartHealth> =
            seen.parts.iter().map(|part| ((part.kind, part.name.clone()), part)).collect();
        for (id, episode) in &mut self.episodes {
            episode.update(parts.get(id).copied(), step, seen);
        }
        for (id, part) in parts {
            if let Some(problem) = &part.problem {
                self.episodes.entry(id).or_insert_with(|| Episode::begin(part, problem, seen.now));
            }
        }
    }

    fn advance(&mut self, id: PartId, seen: &Observation<'_>) -> Option<ProblemEvent> {
        let episode = self.episodes.get_mut(&id)?;
        let last_end = self.last_ends.get(&id);
        // These parts are given the events made here. If nothing else has been chained since the
        // last end, delivering that end is what failed, and a new start would go round for ever.
        let is_own_echo = matches!(id.0, PartKind::Destination | PartKind::Alert)
            && last_end.is_some_and(|end| seen.other_entries <= end.other_entries);
        if !episode.is_chained && episode.failing_for >= seen.threshold && !is_own_echo {
            episode.is_chained = true;
            return Some(episode.start.clone());
        }
        let earlier_ends = last_end.map_or(0, |end| end.count);
        let hold = seen.threshold.saturating_mul(1 << earlier_ends.min(16));
        let hold = hold.min(MAX_HOLD.max(seen.threshold));
        if seen.elapsed - episode.recovery?.elapsed < hold {
            return None;
        }
        let end = self.episodes.remove(&id)?.end()?;
        let last_end = LastEnd {
            elapsed: seen.elapsed,
            other_entries: seen.other_entries,
            count: earlier_ends.saturating_add(1),
        };
        self.last_ends.insert(id, last_end);
        Some(end)
    }
}

impl Episode {
    fn begin(part: &PartHealth, problem: &str, now: Micros) -> Self {
        let start = ProblemEvent {
            kind: part.kind,
            part: part.name.clone(),
            problem: excerpt(problem),
            since: now,
            until: None,
            is_removed: false,
        };
        Self {
            start,
            is_chained: false,
            failing_for: Duration::ZERO,
            last_failing_at: now,
            recovery: None,
        }
    }

    fn update(&mut self, part: Option<&PartHealth>, step: Duration, seen: &Observation<'_>) {
        if let Some(problem) = part.and_then(|part| part.problem.as_ref()) {
            self.failing_for += step;
            self.last_failing_at = seen.now;
            self.recovery = None;
            if !self.is_chained {
                self.start.problem = excerpt(problem);
            }
        } else if part.is_none_or(|part| self.has_recovered(part)) {
            let recovery =
                Recovery { at: seen.now, elapsed: seen.elapsed, is_removed: part.is_none() };
            self.recovery.get_or_insert(recovery);
        }
    }

    /// Some parts find a problem only by trying, and report none for a while after a start or a
    /// reload. They are well once they have made progress, or have nothing to wait for.
    fn has_recovered(&self, part: &PartHealth) -> bool {
        use PartKind::{Alert, Destination, Disk, Index, Witness};
        !matches!(part.kind, Destination | Alert | Witness | Index | Disk)
            || part.waiting_for.is_none()
            || part.last_progress_at.is_some_and(|at| at > self.last_failing_at)
    }

    /// The event that ends it, if its start is chained and its part is well.
    fn end(self) -> Option<ProblemEvent> {
        let recovery = self.recovery.filter(|_| self.is_chained)?;
        Some(ProblemEvent {
            until: Some(recovery.at),
            is_removed: recovery.is_removed,
            ..self.start
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Looks at one destination once a second, with a threshold of five.
    struct Run {
        tracker: ProblemTracker,
        second: u64,
        has_traffic: bool,
        events: Vec<ProblemEvent>,
    }

    fn at(second: u64) -> Micros {
        Micros(second as i64 * Micros::SECOND)
    }

    fn well() -> PartHealth {
        PartHealth::new(PartKind::Destination, "siem")
    }

    fn failing() -> PartHealth {
        well().with_problem("It is down.")
    }

    impl Run {
        fn new(open_problems: Vec<ProblemEvent>, second: u64) -> Self {
            let tracker = ProblemTracker::resume(open_problems, at(second));
            Self { tracker, second, has_traffic: true, events: Vec::new() }
        }

        fn stay(&mut self, parts: &[PartHealth], seconds: u64) -> &mut Self {
            for _ in 0..seconds {
                let seen = Observation {
                    parts,
                    now: at(self.second),
                    elapsed: Duration::from_secs(self.second),
                    threshold: Duration::from_secs(5),
                    other_entries: if self.has_traffic { self.second } else { 0 },
                };
                self.events.extend(self.tracker.observe(&seen, 10));
                self.second += 1;
            }
            self
        }

        fn spans(&self) -> Vec<(Micros, Option<Micros>)> {
            self.events.iter().map(|event| (event.since, event.until)).collect()
        }
    }

    #[test]
    fn a_blip_is_not_chained_and_a_problem_is_chained_once_with_its_true_times() {
        let mut run = Run::new(Vec::new(), 0);
        run.stay(&[failing()], 4).stay(&[well()], 6);
        assert_eq!(run.spans(), []);
        run.stay(&[failing()], 60).stay(&[well()], 60);
        assert_eq!(run.spans(), [(at(10), None), (at(10), Some(at(70)))]);
        assert_eq!(run.events[1].to_own_event().metadata["durationSeconds"], 60);
    }

    #[test]
    fn a_part_that_flaps_is_chained_but_only_a_few_times_an_hour() {
        for (bad, good) in [(1, 1), (3, 2), (6, 6), (10, 100), (10, 901), (20, 2000)] {
            let mut run = Run::new(Vec::new(), 0);
            while run.second < 86_400 {
                run.stay(&[failing()], bad).stay(&[well()], good);
            }
            assert!((1..=2 * (4 * 24 + 8)).contains(&run.events.len()), "{bad} s, {good} s");
            let mut numbered = run.events.iter().enumerate();
            assert!(numbered.all(|(number, event)| event.until.is_some() == (number % 2 == 1)));
        }
    }

    #[test]
    fn after_a_restart_a_problem_neither_starts_again_nor_ends_without_evidence() {
        let mut first = Run::new(Vec::new(), 0);
        first.stay(&[failing()], 10);
        let trying = PartHealth { waiting_for: Some("a confirmation".into()), ..well() };
        let mut second = Run::new(first.events, 100);
        second.stay(std::slice::from_ref(&trying), 60).stay(&[failing()], 40);
        assert_eq!(second.spans(), []);
        second.stay(&[PartHealth { last_progress_at: Some(at(200)), ..trying }], 10);
        assert_eq!(second.spans(), [(at(0), Some(at(200)))]);
    }

    #[test]
    fn a_destination_that_fails_only_on_these_events_causes_no_more_of_them() {
        let mut run = Run::new(Vec::new(), 0);
        run.has_traffic = false;
        for _ in 0..20 {
            run.stay(&[failing()], 30).stay(&[well()], 1000);
        }
        assert_eq!(run.events.len(), 2);
        run.has_traffic = true;
        run.stay(&[failing()], 30);
        assert_eq!(run.events.len(), 3);
    }

    #[test]
    fn a_part_that_is_removed_ends_its_problem_and_says_so() {
        let mut run = Run::new(Vec::new(), 0);
        run.stay(&[failing()], 10).stay(&[], 1);
        let ends = run.tracker.finish(10);
        assert!(ends[0].to_own_event().description.contains("no longer configured"));
    }
}
