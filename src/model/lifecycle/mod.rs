//! The model test of holds, erasure and retention. A seeded history is played through the real
//! commands, and after each step every byte of every file is searched:
//!
//! - Every held event can still be read.
//! - No other event is gone, unless its person was erased or its true age allows that.
//! - An erased person is found only where the command said so, and never comes back.
//!
//! `SEALSPOOL_MODEL_SECONDS=600 cargo test --lib lifecycle::fresh -- --ignored --nocapture` tries
//! fresh seeds.

mod player;
mod search;
mod truth;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Instant,
};

use player::Player;

/// What the histories have done, which shows that the promises were put to the test.
#[derive(Debug, Default)]
pub struct Tally {
    histories: u64,
    steps: u64,
    erased: u64,
    expired: u64,
    kept_by_holds: u64,
    incomplete_erasures: u64,
    restored_files: u64,
    cleaned_files: u64,
}

#[test]
fn held_events_stay_and_only_the_erased_and_the_expired_go() {
    let mut tally = Tally::default();
    for seed in 0..24 {
        Player::play(seed, &mut tally);
    }
    let Tally { erased, expired, kept_by_holds, incomplete_erasures, .. } = tally;
    let counts = [erased, expired, kept_by_holds, incomplete_erasures];
    assert!(counts.iter().all(|count| *count > 5), "{tally:?}");
    assert!(tally.restored_files > 0 && tally.cleaned_files > 0, "{tally:?}");
}

/// Without `SEALSPOOL_MODEL_SECONDS` it tries one seed more. `SEALSPOOL_MODEL_SEED` repeats a run.
#[test]
#[ignore = "runs for as long as it is told"]
fn fresh_seeds() {
    let (first, duration) = super::fresh_run();
    let end = Instant::now() + duration;
    let mut tally = Tally::default();
    let mut failed = Vec::new();
    for seed in first.. {
        if catch_unwind(AssertUnwindSafe(|| Player::play(seed, &mut tally))).is_err() {
            failed.push(seed);
        }
        if Instant::now() > end {
            break;
        }
    }
    println!("from seed {first}: {tally:?}");
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}
