//! Decides, from one look at the roster after another, which sources are silent. It does no I/O and
//! reads no clock.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Expectation, Roster, Silence, SilenceEvent, SourceId, expectation::seconds};
use crate::{
    entry::Micros,
    health::{PartHealth, PartKind},
};

/// How an expected source stands. It is shown by `status`, and saved for the next run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceStatus {
    #[serde(flatten)]
    pub expectation: Expectation,
    pub expected_since: Micros,
    pub last_heard_at: Option<Micros>,
    /// For how long the collector has listened without hearing it, over all runs.
    #[serde(rename = "unheardSeconds", with = "seconds")]
    pub unheard_for: Duration,
    pub is_silent: bool,
}

impl SourceStatus {
    fn new(expectation: Expectation, expected_since: Micros) -> Self {
        Self {
            expectation,
            expected_since,
            last_heard_at: None,
            unheard_for: Duration::ZERO,
            is_silent: false,
        }
    }

    fn hear(&mut self, time: Option<Micros>) {
        self.last_heard_at = time;
        self.unheard_for = Duration::ZERO;
    }

    fn silence(&self) -> Silence {
        Silence {
            expectation: self.expectation.clone(),
            since: self.last_heard_at.unwrap_or(self.expected_since),
            last_heard_at: self.last_heard_at,
        }
    }

    /// Decides whether the source is silent, and returns the event that the log lacks, if any.
    fn judge(&mut self, open: Option<&Silence>) -> Option<SilenceEvent> {
        self.is_silent = self.unheard_for > self.expectation.every;
        let Some(open) = open else {
            return self.is_silent.then(|| SilenceEvent::Began(self.silence()));
        };
        let heard = self.last_heard_at.filter(|time| Some(*time) != open.last_heard_at)?;
        Some(SilenceEvent::Resumed(open.clone(), heard))
    }

    /// Reports when the source was last heard, and whether it needs a person.
    pub fn health(&self) -> PartHealth {
        let source = &self.expectation.source;
        let mut health = PartHealth::new(PartKind::Source, &source.to_string());
        health.last_progress_at = self.last_heard_at;
        health.waiting_for = self.last_heard_at.is_none().then(|| "its first record".into());
        if !self.is_silent {
            return health;
        }
        let cure = match source.listener {
            Some(_) => "Check what should send to this listener",
            None => "Check the sender, and that `sealspool sources` spells its name in this way",
        };
        health.with_problem(format!("{} {cure}, or raise expect_every.", self.silence().describe()))
    }
}

/// The standing of every expected source.
pub struct SilenceTracker(BTreeMap<SourceId, SourceStatus>);

impl SilenceTracker {
    /// Goes on from what an earlier run saved. That may be out of date after a crash, so the log
    /// corrects it: `stored` has heard the entries since the save, and `open` is the open silences.
    pub fn resume(saved: Vec<SourceStatus>, stored: &Roster, open: &[Silence]) -> Self {
        let mut sources: BTreeMap<_, _> =
            saved.into_iter().map(|status| (status.expectation.source.clone(), status)).collect();
        for (expectation, heard) in stored.iter() {
            if let Some(status) = sources.get_mut(&expectation.source)
                && heard > status.last_heard_at
            {
                status.hear(heard);
            }
        }
        for Silence { expectation, since, last_heard_at } in open {
            let status = sources
                .entry(expectation.source.clone())
                .or_insert_with(|| SourceStatus::new(expectation.clone(), *since));
            if *last_heard_at >= status.last_heard_at {
                let at_least = expectation.every.saturating_add(Duration::from_millis(1));
                status.last_heard_at = *last_heard_at;
                status.unheard_for = status.unheard_for.max(at_least);
            }
        }
        Self(sources)
    }

    /// Takes one look. The collector has `listened` for so long since the last, and `open` is the
    /// silences that are open in the log. An event is returned again until `open` shows it.
    pub fn observe(
        &mut self,
        roster: &Roster,
        listened: Duration,
        now: Micros,
        open: &[Silence],
    ) -> Vec<SilenceEvent> {
        let mut open: BTreeMap<_, _> = open.iter().map(|it| (&it.expectation.source, it)).collect();
        let mut before = std::mem::take(&mut self.0);
        let mut events = Vec::new();
        for (expectation, heard) in roster.iter() {
            let source = expectation.source.clone();
            let mut status = match before.remove(&source) {
                Some(known) => {
                    let unheard_for = known.unheard_for.saturating_add(listened);
                    SourceStatus { expectation, unheard_for, ..known }
                }
                None => SourceStatus::new(expectation, now),
            };
            if heard.is_some() && heard != status.last_heard_at {
                status.hear(heard);
            }
            events.extend(status.judge(open.remove(&source)));
            self.0.insert(source, status);
        }
        events.extend(open.into_values().cloned().map(SilenceEvent::NoLongerExpected));
        events
    }

    /// How each source stood at the last look.
    pub fn statuses(&self) -> Vec<SourceStatus> {
        self.0.values().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::health::{ChainedHealth, Fact};

    const EVERY: u64 = 5;

    /// A collector that expects one host, and looks once a second.
    struct Run {
        tracker: SilenceTracker,
        roster: Roster,
        chained: ChainedHealth,
        now: Micros,
        /// What a crash leaves: the last save, and the records that were stored after it.
        saved: Vec<SourceStatus>,
        stored: Roster,
        actions: Vec<String>,
    }

    fn roster(every: u64, previous: &Roster) -> Roster {
        let source = SourceId { host: Some("web1".into()), ..SourceId::default() };
        Roster::new([Expectation { source, every: Duration::from_secs(every) }], previous)
    }

    impl Run {
        fn new() -> Self {
            let mut run = Self {
                tracker: SilenceTracker(BTreeMap::new()),
                roster: roster(EVERY, &Roster::default()),
                chained: ChainedHealth::default(),
                now: Micros(Micros::DAY),
                saved: Vec::new(),
                stored: Roster::default(),
                actions: Vec::new(),
            };
            run.look(0);
            run.save();
            run
        }

        fn look(&mut self, seconds: u64) {
            self.now.0 += seconds as i64 * Micros::SECOND;
            let open = self.chained.open_silences.clone();
            let listened = Duration::from_secs(seconds);
            for event in self.tracker.observe(&self.roster, listened, self.now, &open) {
                assert!(event.is_due(&open));
                let own = event.to_own_event();
                let silence = serde_json::from_value(own.metadata).unwrap();
                self.chained.apply(match event {
                    SilenceEvent::Began(_) => Fact::SilenceBegan(silence),
                    _ => Fact::SilenceEnded(silence),
                });
                assert!(!event.is_due(&self.chained.open_silences));
                self.actions.push(own.action);
            }
        }

        fn send(&mut self) {
            self.now.0 += 1;
            for roster in [&self.roster, &self.stored] {
                roster.note_sender(Some("web1"), Some("any"), self.now);
            }
        }

        fn save(&mut self) {
            let text = serde_json::to_string(&self.tracker.statuses()).unwrap();
            self.saved = serde_json::from_str(&text).unwrap();
            self.stored = roster(EVERY, &Roster::default());
        }

        fn start_a_day_later(&mut self) {
            self.now = self.now.plus_days(1);
            self.roster = roster(EVERY, &Roster::default());
            let open = &self.chained.open_silences;
            self.tracker = SilenceTracker::resume(self.saved.clone(), &self.stored, open);
            self.look(0);
        }

        fn is_silent(&self) -> bool {
            self.tracker.statuses()[0].health().problem.is_some()
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn restarts_and_crashes_change_nothing_of_what_one_long_run_would_chain(
            steps in prop::collection::vec(0..14, 0..80)
        ) {
            let mut run = Run::new();
            let mut unheard = 0;
            let mut expected = Vec::new();
            for step in steps {
                match step {
                    // A record, and perhaps a crash before the tracker has seen it.
                    0 | 1 => {
                        run.send();
                        if step == 0 { run.look(0) } else { run.start_a_day_later() }
                        expected.extend((unheard > EVERY).then_some("source_resumed"));
                        unheard = 0;
                    }
                    2 | 3 => {
                        run.save();
                        run.start_a_day_later();
                    }
                    _ => {
                        run.look(1);
                        unheard += 1;
                        expected.extend((unheard == EVERY + 1).then_some("source_silent"));
                    }
                }
                prop_assert_eq!(&run.actions, &expected);
                prop_assert_eq!(run.is_silent(), unheard > EVERY);
            }
        }
    }

    #[test]
    fn a_chained_silence_outlasts_a_lost_or_older_save() {
        for is_lost in [false, true] {
            let mut run = Run::new();
            run.send();
            run.look(0);
            run.save();
            run.now.0 += 1;
            run.roster.note_sender(Some("web1"), None, run.now);
            run.look(0);
            run.look(EVERY + 1);
            run.saved.retain(|_| !is_lost);
            run.start_a_day_later();
            assert!(run.is_silent());
            run.look(EVERY + 1);
            assert_eq!(run.actions, ["source_silent"]);
        }
    }

    #[test]
    fn a_longer_period_ends_the_problem_but_only_a_record_ends_the_silence() {
        let mut run = Run::new();
        run.look(EVERY + 1);
        run.roster = roster(60, &run.roster);
        run.look(1);
        assert!(!run.is_silent());
        run.look(60);
        assert!(run.is_silent());
        assert_eq!(run.actions, ["source_silent"]);
        run.now = Micros(1);
        run.send();
        run.look(0);
        assert_eq!(run.actions, ["source_silent", "source_resumed"]);
    }
}
