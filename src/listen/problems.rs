//! What has lately gone wrong at one listener. A problem outlasts its last occurrence, so that a
//! fault that comes and goes is reported as one problem.

use std::{
    collections::BTreeMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use crate::runtime::locked;

/// Why a listener takes no new sender, or loses records.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    MaxConnections,
    OpenFiles,
    SocketError,
    ProxyHeader,
    KernelDrops,
    RateLimitDrops,
    CutRecord,
    FollowedFiles,
    JournalUnreadable,
    JournalLoss,
}

impl Cause {
    /// How long the problem lasts after it last occurred.
    fn duration(self) -> Duration {
        match self {
            Self::MaxConnections | Self::OpenFiles => Duration::from_secs(1),
            Self::SocketError => Duration::from_secs(2),
            Self::ProxyHeader => Duration::from_secs(15),
            Self::JournalUnreadable => Duration::from_secs(2),
            Self::JournalLoss => Duration::from_secs(15),
            Self::FollowedFiles => Duration::from_secs(2),
            Self::KernelDrops | Self::RateLimitDrops | Self::CutRecord => Duration::from_secs(15),
        }
    }
}

/// One listener's problems, at most one for each cause.
#[derive(Default)]
pub struct Problems(Mutex<BTreeMap<Cause, Problem>>);

struct Problem {
    text: String,
    ends_at: Instant,
}

impl Problems {
    /// Starts a problem, or prolongs it with its text unchanged. The text continues the sentence
    /// "The listener NAME ...", and ends with the cure.
    pub fn raise(&self, cause: Cause, text: impl FnOnce() -> String) {
        let now = Instant::now();
        let ends_at = now + cause.duration();
        let mut problems = locked(&self.0);
        match problems.get_mut(&cause) {
            Some(problem) if problem.ends_at > now => problem.ends_at = ends_at,
            _ => {
                problems.insert(cause, Problem { text: text(), ends_at });
            }
        }
    }

    /// Starts or prolongs a problem like `raise`, but always with this text.
    pub fn restate(&self, cause: Cause, text: String) {
        let ends_at = Instant::now() + cause.duration();
        locked(&self.0).insert(cause, Problem { text, ends_at });
    }

    /// Returns the text of each problem that has not ended.
    pub fn current(&self) -> Vec<String> {
        let now = Instant::now();
        let problems = locked(&self.0);
        let lasting = problems.values().filter(|problem| problem.ends_at > now);
        lasting.map(|problem| problem.text.clone()).collect()
    }
}
