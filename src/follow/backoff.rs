//! Delays between retries.

use std::time::Duration;

const INITIAL_DELAY: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(5);

/// Exponential backoff with jitter, for retries.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Returns the delay before the next retry, which doubles with each call. Half of it is random,
    /// so that many machines do not retry in step.
    pub fn next_delay(&mut self) -> Duration {
        let delay = MAX_DELAY.min(INITIAL_DELAY * (1 << self.failures.min(16)));
        self.failures = self.failures.saturating_add(1);
        delay.mul_f64(rand::random_range(0.5..=1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_limit_and_differ() {
        let mut backoff = Backoff::default();
        let delays: Vec<_> = (0..100).map(|_| backoff.next_delay()).collect();
        assert!(delays[0] <= INITIAL_DELAY && delays[3] >= 4 * INITIAL_DELAY);
        assert!(delays[10..].iter().all(|delay| (MAX_DELAY / 2..=MAX_DELAY).contains(delay)));
        assert!(delays[10..].iter().any(|delay| *delay != delays[10]));
    }
}
