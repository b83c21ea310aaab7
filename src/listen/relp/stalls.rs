//! Notices a RELP sender that stalls while its frames are held for joining.
//!
//! A held frame is not acknowledged, and a sender whose window is full sends nothing more until it
//! is. RELP does not state a window's size. But such a sender is silent for the whole wait, and
//! goes on as soon as it has its acknowledgement.

use std::time::{Duration, Instant};

/// Input that follows an acknowledgement within this time is taken to have waited for it.
const PROMPT: Duration = Duration::from_millis(200);
/// One such case may be chance.
const STALLED_SCORE: u8 = 2;
const MAX_SCORE: u8 = 6;

/// The evidence that one sender waits for the acknowledgement of held frames.
#[derive(Default)]
pub struct StallDetector {
    score: u8,
    phase: Phase,
}

#[derive(Default)]
enum Phase {
    #[default]
    Reading,
    /// Frames were flushed because the sender was silent, and are not yet acknowledged.
    Flushed,
    Acknowledged(Instant),
}

impl StallDetector {
    /// Whether waiting for more lines would only keep the sender from sending them.
    pub fn is_stalled(&self) -> bool {
        self.score >= STALLED_SCORE
    }

    /// Notes that held frames were flushed while the sender was silent.
    pub fn note_flush(&mut self) {
        self.phase = Phase::Flushed;
    }

    /// Notes that the sender has been sent every reply that is not held back.
    pub fn note_replies_sent(&mut self, now: Instant) {
        if matches!(self.phase, Phase::Flushed) {
            self.phase = Phase::Acknowledged(now);
        }
    }

    /// Notes that the sender has sent something.
    pub fn note_input(&mut self, now: Instant) {
        self.score = match std::mem::take(&mut self.phase) {
            Phase::Reading => self.score,
            Phase::Flushed => self.score.saturating_sub(2),
            Phase::Acknowledged(at) if now <= at + PROMPT => MAX_SCORE.min(self.score + 1),
            Phase::Acknowledged(_) => self.score.saturating_sub(1),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each delay is the milliseconds from an acknowledgement to the next input, or `None` if that
    /// came first.
    fn is_stalled_after(delays: &[Option<u64>]) -> bool {
        let mut detector = StallDetector::default();
        let now = Instant::now();
        for delay in delays {
            detector.note_flush();
            if delay.is_some() {
                detector.note_replies_sent(now);
            }
            detector.note_input(now + Duration::from_millis(delay.unwrap_or(0)));
        }
        detector.is_stalled()
    }

    #[test]
    fn only_a_sender_that_keeps_going_on_right_after_its_acknowledgement_is_stalled() {
        let prompt = Some(1);
        let late = Some(900);
        assert!(is_stalled_after(&[prompt, prompt]));
        assert!(is_stalled_after(&[prompt, prompt, prompt, late]));
        assert!(!is_stalled_after(&[prompt]));
        assert!(!is_stalled_after(&[prompt, late, prompt, late, prompt]));
        assert!(!is_stalled_after(&[prompt, prompt, prompt, None]));
        assert!(!is_stalled_after(&[[prompt; 300].as_slice(), &[late; 5]].concat()));
    }
}
