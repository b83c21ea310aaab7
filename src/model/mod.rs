//! The model test of verification: honest histories must pass, and a forger with today's keys must
//! not get past.
//!
//! `history` plays a seeded history through the real writer and keeps the truth on the side.
//! `forger` makes up to five moves on a copy, at random or by one of the `plans`. `oracle` holds
//! each report to that truth.
//!
//! `SEALSPOOL_MODEL_SECONDS=3600 cargo test --lib model::fresh -- --ignored --nocapture` tries
//! fresh seeds.

mod forger;
mod history;
mod lifecycle;
mod oracle;
mod plans;
mod rows;
mod truth;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

use forger::Forger;
use history::History;
use oracle::{Case, SecondVerifier};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::chain::kernel::Rule;

/// Seeds that have each shown a fault. A change to the moves or the steps gives them other
/// meanings.
const ONCE_FAILED: [u64; 8] = [1075, 1123, 2063, 3235, 3274, 10014, 10155, 10284];

/// How many forgeries were tried, and how many of them passed without breaking a promise.
#[derive(Debug, Default)]
struct Tally {
    histories: u64,
    forgeries: u64,
    passed: u64,
    passed_strictly: u64,
}

fn play(seed: u64, forgeries: u64, second: Option<&SecondVerifier>, tally: &mut Tally) {
    let history = History::play(seed);
    let fail = |what: String, moves: &[plans::Move]| -> ! {
        panic!("seed {seed}: {what}\nhistory: {:?}\nmoves: {moves:?}", history.steps)
    };
    let honest = Case::of_history(&history);
    oracle::check_honest(&history, &honest, second).unwrap_or_else(|what| fail(what, &[]));
    tally.histories += 1;
    for number in 0..forgeries {
        let mut random = StdRng::seed_from_u64(seed.wrapping_mul(1000).wrapping_add(number));
        let mut moves =
            plans::for_rule(plans::RULES[random.random_range(0..plans::RULES.len())], &mut random);
        plans::mix(&mut moves, &mut random);
        let forged = Forger::forge(&history, &moves, &mut random);
        let passed = oracle::check_forged(&history, &honest, &forged, second)
            .unwrap_or_else(|what| fail(what, &moves));
        tally.forgeries += 1;
        tally.passed += u64::from(passed.plain);
        tally.passed_strictly += u64::from(passed.strict);
    }
}

#[test]
fn honest_histories_pass_and_no_forgery_breaks_a_promise() {
    let mut tally = Tally::default();
    (0..16).for_each(|seed| play(seed, 10, None, &mut tally));
    ONCE_FAILED.into_iter().for_each(|seed| play(seed, 20, None, &mut Tally::default()));
    // Lawful moves pass, so the promises are really put to the test.
    assert!(
        tally.passed_strictly > 5 && tally.passed > tally.passed_strictly && tally.passed < 100,
        "{tally:?}"
    );
}

#[test]
#[ignore = "needs Python's cryptography and zstd"]
fn the_second_verifier_agrees_on_pass_or_fail() {
    let second = SecondVerifier::find();
    (100..110).for_each(|seed| play(seed, 10, Some(&second), &mut Tally::default()));
}

#[test]
fn without_any_one_rule_the_model_fails() {
    let mut unneeded = plans::RULES.to_vec();
    for seed in 0..80 {
        let history = History::play(seed);
        let honest = Case::of_history(&history);
        let mut random = StdRng::seed_from_u64(seed);
        unneeded.retain(|rule| {
            let moves = plans::for_rule(*rule, &mut random);
            Rule::without(Some(*rule), || {
                if moves.is_empty() {
                    return oracle::check_honest(&history, &honest, None).is_ok();
                }
                let forged = Forger::forge(&history, &moves, &mut random);
                let is_caught = oracle::check_forged(&history, &honest, &forged, None).is_err();
                // It must be the missing rule that let it through.
                !(is_caught
                    && Rule::without(None, || {
                        oracle::check_forged(&history, &honest, &forged, None).is_ok()
                    }))
            })
        });
        if unneeded.is_empty() {
            return;
        }
    }
    panic!("the model passes without {unneeded:?}");
}

/// The first seed of a run on fresh seeds, and how long it takes.
fn fresh_run() -> (u64, Duration) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let seconds = number("SEALSPOOL_MODEL_SECONDS");
    let default = if seconds.is_some() { rand::random::<u32>().into() } else { 200 };
    (number("SEALSPOOL_MODEL_SEED").unwrap_or(default), Duration::from_secs(seconds.unwrap_or(0)))
}

/// Without `SEALSPOOL_MODEL_SECONDS` it tries one seed more. `SEALSPOOL_MODEL_SEED` repeats a run.
#[test]
#[ignore = "needs Python's cryptography and zstd, and runs for as long as it is told"]
fn fresh_seeds() {
    let (first, duration) = fresh_run();
    let end = Instant::now() + duration;
    let second = SecondVerifier::find();
    let mut tally = Tally::default();
    let mut failed = Vec::new();
    for seed in first.. {
        // The second verifier takes far longer than the rest.
        let second = Some(&second).filter(|_| seed % 11 == 0);
        // Honest histories are cheap, and a false alarm is as grave as a missed forgery.
        let forgeries = if seed % 3 == 0 { 20 } else { 2 };
        let played = catch_unwind(AssertUnwindSafe(|| play(seed, forgeries, second, &mut tally)));
        if played.is_err() {
            failed.push(seed);
        }
        if Instant::now() > end {
            break;
        }
    }
    println!("from seed {first}: {tally:?}");
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}
