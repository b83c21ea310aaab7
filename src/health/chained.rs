//! What the collector's own entries say about its health. The chain is the record, so this can
//! always be worked out again, and no sender has a say in it.

use serde::{Deserialize, Serialize};

use super::{
    alarms::{Alarm, OpenAlarms, Pass},
    problem_event::ProblemEvent,
    silence::Silence,
};
use crate::entry::Micros;

/// One of the collector's own entries, as far as it matters here.
#[derive(Clone, Debug)]
pub enum Fact {
    LogCreated(Micros),
    KeyRotated(Micros),
    Alarm(Alarm),
    Pass(Pass),
    Acknowledgement,
    Problem(ProblemEvent),
    SilenceBegan(Silence),
    SilenceEnded(Silence),
    /// Entries that could not be read, for this reason. They may have held an alarm.
    Unreadable(String),
}

/// The sum of the facts so far, over all of a folder's logs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ChainedHealth {
    /// When the oldest log was created.
    pub created_at: Option<Micros>,
    /// For how many microseconds the log has been in use, going by its key rotations. A gap of
    /// more than a day is a long stop or a leap of the clock, and does not count.
    pub in_use_for: i64,
    last_rotation_at: Option<Micros>,
    pub last_pass_at: Option<Micros>,
    pub alarms: OpenAlarms,
    /// Why some entries since the last pass could not be searched for alarms.
    pub unreadable: Option<String>,
    /// The start of each problem whose end is not chained.
    pub open_problems: Vec<ProblemEvent>,
    pub last_problem_event: Option<ProblemEvent>,
    /// Each silence whose end is not chained.
    #[serde(default)]
    pub open_silences: Vec<Silence>,
}

impl ChainedHealth {
    /// Takes in the next fact, in the order of the chain.
    pub fn apply(&mut self, fact: Fact) {
        match fact {
            Fact::LogCreated(at) => {
                self.created_at.get_or_insert(at);
                self.alarms.begin_successor();
            }
            Fact::KeyRotated(at) => {
                // Block 0 may be lost, and a rotation follows it at once.
                self.created_at.get_or_insert(at);
                let gap = self.last_rotation_at.replace(at).map_or(0, |last| at.0 - last.0);
                if (0..=Micros::DAY).contains(&gap) {
                    self.in_use_for = self.in_use_for.saturating_add(gap);
                }
            }
            Fact::Alarm(alarm) => self.alarms.raise(alarm),
            Fact::Pass(pass) => {
                self.alarms.answer(&pass);
                self.last_pass_at = Some(pass.verified_at);
                self.unreadable = None;
            }
            Fact::Acknowledgement => {
                self.alarms.acknowledge();
                self.unreadable = None;
            }
            Fact::Problem(event) => {
                self.open_problems.retain(|open| !open.is_about_same_part(&event));
                if event.until.is_none() {
                    self.open_problems.push(event.clone());
                }
                self.last_problem_event = Some(event);
            }
            Fact::SilenceBegan(silence) => {
                self.end_silence(&silence);
                self.open_silences.push(silence);
            }
            Fact::SilenceEnded(silence) => self.end_silence(&silence),
            Fact::Unreadable(cause) => self.unreadable = Some(cause),
        }
    }

    fn end_silence(&mut self, silence: &Silence) {
        self.open_silences.retain(|open| open.expectation.source != silence.expectation.source);
    }
}

/// A running daemon's `ChainedHealth`, which it first has to read.
#[derive(Clone, Debug, Default)]
pub struct ChainedState {
    /// `None` until the entries from before the start have been read.
    known: Option<ChainedHealth>,
    /// The facts that were chained during that reading.
    later: Vec<Fact>,
    /// The block behind the last fact of this run.
    next_block: u64,
}

impl ChainedState {
    /// Returns the sum of all facts, once the earlier ones have been read.
    pub fn known(&self) -> Option<&ChainedHealth> {
        self.known.as_ref()
    }

    /// The block behind the last fact that `observe` was given.
    pub fn next_block(&self) -> u64 {
        self.next_block
    }

    /// Takes in a fact that has just been chained.
    pub fn observe(&mut self, block: u64, fact: Fact) {
        self.next_block = block + 1;
        match &mut self.known {
            Some(known) => known.apply(fact),
            None => self.later.push(fact),
        }
    }

    /// Takes in the sum of the facts from before the start.
    pub fn complete(&mut self, mut earlier: ChainedHealth) {
        for fact in std::mem::take(&mut self.later) {
            earlier.apply(fact);
        }
        self.known = Some(earlier);
    }
}
