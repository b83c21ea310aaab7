//! Decides when to close a TCP or TLS connection, and whether the receiver's close confirms it.
//!
//! A proxy whose backend is down also accepts, takes bytes and closes cleanly. It gives itself away
//! in two ways: it closes at a time of its own and not in answer to ours, and it has ended the
//! connections before in the same way. So a close confirms only if it comes promptly, on a
//! connection that has outlived those that failed.
//!
//! All times here are ages of a connection.

use std::{collections::VecDeque, time::Duration};

use serde::{Deserialize, Serialize};

/// The failures that are remembered.
const MAX_FAILURES: usize = 4;
/// After a failure, a connection must outlive it by at least this much.
const MARGIN: Duration = Duration::from_secs(1);
/// No close is brought forward to before this age.
const EARLY_CLOSE_AGE: Duration = Duration::from_secs(5);
/// A connection that was dropped at twice this age or later need not be outlived.
const LONG_AGE: Duration = Duration::from_secs(25);
/// A proxy has given up on its backend by this age, so a close that is a little late confirms.
const TRUSTED_AGE: Duration = Duration::from_secs(120);
const MIN_KEEPALIVE: Duration = Duration::from_millis(250);
/// HAProxy by default gives up on a backend at three seconds. If a stop closed the connection just
/// before, that would look like an answer.
const BEFORE_USUAL_DROP: Duration = Duration::from_secs(2);
const AFTER_USUAL_DROP: Duration = Duration::from_millis(3200);

/// How a connection failed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Failure {
    /// No connection came about.
    Unreachable,
    /// A step timed out, or failed on our side.
    Other,
    /// The receiver ended it at this age, unasked.
    Dropped(Duration),
    /// The receiver's close came at this age, too long after ours.
    ClosedLate(Duration),
}

/// What decides when a running connection is closed.
#[derive(Clone, Copy)]
pub struct Activity {
    pub max_age: Duration,
    pub timeout: Duration,
    /// The age at the last write, if any message is unconfirmed.
    pub last_write: Option<Duration>,
    /// The age at which the backlog had been written.
    pub caught_up: Option<Duration>,
    pub has_problem: bool,
}

/// How the connections to one address have ended since one was last confirmed. It is saved with the
/// cursor, so that a restart does not make a failing receiver look sound.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct CloseHistory {
    /// Oldest first.
    failures: VecDeque<Failure>,
    /// Whether the last confirming close was late, so that an early one would be in vain.
    is_slow: bool,
}

impl CloseHistory {
    /// Remembers a failure.
    pub fn add(&mut self, failure: Failure) {
        // A proxy would still accept, so the earlier drops were the receiver itself going away.
        if failure == Failure::Unreachable {
            self.failures.clear();
        }
        if self.failures.len() >= MAX_FAILURES {
            self.failures.pop_front();
        }
        self.failures.push_back(failure);
    }

    /// Returns the age below which no close confirms.
    fn min_age(&self, max_age: Duration) -> Duration {
        let long_age = LONG_AGE.min(max_age);
        let outliving = |failure: &Failure| match *failure {
            Failure::Unreachable | Failure::Other => MARGIN,
            Failure::Dropped(age) if age / 2 >= long_age => long_age,
            Failure::Dropped(age) => age * 3 / 2 + MARGIN,
            Failure::ClosedLate(age) => TRUSTED_AGE.min(age.min(TRUSTED_AGE) * 2 + MARGIN),
        };
        self.failures.iter().map(outliving).max().unwrap_or_default()
    }

    /// Returns the age at which to close a running connection. That is before `max_age` if messages
    /// are unconfirmed, and the connection is idle or the receiver has been failing.
    pub fn close_age(&self, activity: Activity) -> Duration {
        let Activity { max_age, timeout, last_write, caught_up, has_problem } = activity;
        let Some(last_write) = last_write else { return max_age };
        let mut age = max_age.min(last_write + timeout.max(EARLY_CLOSE_AGE));
        if let Some(caught_up) = caught_up
            && (has_problem || !self.failures.is_empty())
        {
            // A receiver that took long over the backlog needs time for what its buffers hold.
            age = age.min(EARLY_CLOSE_AGE.max(caught_up * 3 / 2));
        }
        if self.is_slow {
            age = age.max(TRUSTED_AGE);
        }
        age.max(self.min_age(max_age))
    }

    /// Returns the age to wait for at a stop, when the connection has reached `age`.
    pub fn stop_age(&self, age: Duration, max_age: Duration) -> Duration {
        let age = age.max(self.min_age(max_age));
        if (BEFORE_USUAL_DROP..AFTER_USUAL_DROP).contains(&age) { AFTER_USUAL_DROP } else { age }
    }

    /// Returns the longest silence to allow while messages are unconfirmed. A balancer that drops
    /// idle connections could otherwise never be outlived.
    pub fn keepalive_interval(&self) -> Option<Duration> {
        let dropped_at = self.failures.iter().filter_map(|failure| match failure {
            Failure::Dropped(age) => Some(*age / 3),
            _ => None,
        });
        dropped_at.filter(|interval| *interval >= MIN_KEEPALIVE).min()
    }

    /// Judges the receiver's answer to a close that began at `age`. If it confirms the connection,
    /// the failures are forgotten.
    pub fn confirms(&mut self, age: Duration, is_late: bool, max_age: Duration) -> bool {
        if age < self.min_age(max_age) || (is_late && age < TRUSTED_AGE) {
            return false;
        }
        *self = Self { failures: VecDeque::new(), is_slow: is_late };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_AGE: Duration = Duration::from_secs(300);
    const BUSY: Activity = Activity {
        max_age: MAX_AGE,
        timeout: Duration::from_secs(30),
        last_write: Some(Duration::from_secs(2)),
        caught_up: Some(Duration::ZERO),
        has_problem: false,
    };

    fn seconds(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn after(failures: &[Failure]) -> CloseHistory {
        let mut history = CloseHistory::default();
        failures.iter().for_each(|failure| history.add(*failure));
        history
    }

    #[test]
    fn no_close_confirms_before_the_age_at_which_a_proxy_has_been_giving_up() {
        for given_up_at in [1, 3, 10, 20, 40].map(seconds) {
            let mut history = after(&[Failure::Dropped(given_up_at); 9]);
            assert!(!history.confirms(given_up_at / 2, false, MAX_AGE));
            assert!(!history.confirms(given_up_at, false, MAX_AGE));
            assert!(history.stop_age(Duration::ZERO, MAX_AGE) > given_up_at);
            assert!(history.keepalive_interval().unwrap() < given_up_at / 2);
            assert!(history.confirms(history.close_age(BUSY), false, MAX_AGE));
            assert!(history.confirms(Duration::ZERO, false, MAX_AGE));
        }
    }

    #[test]
    fn a_sound_receiver_is_closed_when_idle_and_a_failing_one_soon() {
        assert_eq!(after(&[]).close_age(Activity { last_write: None, ..BUSY }), MAX_AGE);
        assert_eq!(after(&[]).close_age(BUSY), seconds(32));
        assert_eq!(after(&[]).close_age(Activity { has_problem: true, ..BUSY }), seconds(5));
        let restarted = after(&[Failure::Dropped(seconds(40)), Failure::Unreachable]);
        assert_eq!(restarted.close_age(BUSY), seconds(5));
    }

    #[test]
    fn a_receiver_that_always_closes_late_is_confirmed_in_the_end_and_then_at_once() {
        let mut history = CloseHistory::default();
        let mut repeats = 0;
        while !history.confirms(history.close_age(BUSY), true, MAX_AGE) {
            history.add(Failure::ClosedLate(history.close_age(BUSY) + seconds(2)));
            repeats += 1;
            assert!(repeats <= 2);
        }
        assert_eq!(repeats, 2);
        assert!(history.confirms(history.close_age(BUSY), true, MAX_AGE));
    }

    #[test]
    fn a_limit_on_the_age_of_connections_is_met_by_a_max_age_of_half_of_it() {
        let history = after(&[Failure::Dropped(seconds(20))]);
        assert!(history.close_age(Activity { max_age: seconds(10), ..BUSY }) <= seconds(10));
    }

    #[test]
    fn a_stop_does_not_close_just_before_haproxy_would() {
        assert_eq!(after(&[]).stop_age(seconds(1), MAX_AGE), seconds(1));
        assert!(after(&[]).stop_age(Duration::from_millis(2500), MAX_AGE) > seconds(3));
    }
}
