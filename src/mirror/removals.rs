//! Repeats a log's erasures and prunings in its copy.
//!
//! A pruning is judged by the mirror's own clock, so that whoever holds a machine cannot have its copy emptied early.

use serde::{Deserialize, Serialize};

use super::problem::{Kind, Problem};
use crate::{
    chain::{
        Ranges,
        control::Control,
        ledger::{Ledger, Named},
        policy::{Policy, PolicyHistory},
    },
    entry::Micros,
    error::Result,
    lifecycle::removal,
    store::{DataDir, Snapshot},
};

const STATE: &str = "mirror-removals";
/// A machine's clock may run this many days ahead before its pruning is an alarm and no longer just a wait.
const CLOCK_GRACE_DAYS: u32 = 1;

/// What has been taken out so far. Losing it only has the segments read again.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Removals {
    version: u32,
    done: Named,
}

/// What records ask to have taken out of one copy.
pub struct Order {
    named: Named,
    policy: Policy,
    /// The first block of the segment that may still grow.
    open_from: u64,
}

impl Order {
    /// A log's own records.
    pub fn own(ledger: &Ledger, now: Micros) -> Self {
        let policy = ledger.policy.at(ledger.greatest_received.min(now)).in_force;
        Self { named: ledger.named(), policy, open_from: ledger.open.from }
    }

    /// A successor's records for the retired log `chain_id`. `history` runs from that log's policies to its own.
    pub fn of_successor(ledger: &Ledger, chain_id: &str, history: &PolicyHistory, now: Micros) -> Self {
        let policy = history.at(ledger.greatest_received.min(now)).in_force;
        Self { named: ledger.named_earlier(chain_id), policy, open_from: u64::MAX }
    }
}

impl Removals {
    pub fn read(dir: &DataDir) -> Self {
        dir.read_state(STATE).ok().flatten().filter(|it: &Self| it.version == 1).unwrap_or_default()
    }

    fn left_of(&self, named: &Named) -> Named {
        Named { erased: named.erased.without(&self.done.erased), pruned: named.pruned.without(&self.done.pruned) }
    }

    pub fn are_due(&self, named: &Named) -> bool {
        self.left_of(named) != Named::default()
    }

    /// Carries out what can be now: a segment that may still grow is not rewritten.
    pub fn follow(&mut self, dir: &DataDir, order: &Order, now: Micros) -> Result<Option<Problem>> {
        let (snapshot, mut problem) = (Snapshot::take(dir)?, None);
        let (Named { erased, pruned }, policy) = (self.left_of(&order.named), order.policy);
        for (first, last) in snapshot.spans().filter(|(first, _)| *first < order.open_from) {
            let last = last.min(order.open_from - 1);
            let span = Ranges::span(first, last);
            let mut named = Named { erased: erased.shared_with(&span), pruned: pruned.shared_with(&span) };
            if !named.pruned.is_empty() {
                let latest = latest_of(&snapshot, last)?;
                if !policy.has_expired(latest, now.plus_days(CLOCK_GRACE_DAYS)) {
                    let detail = format!("it pruned blocks {} before their time; the mirror keeps them", named.pruned);
                    problem = Some(Problem::new(Kind::Removal, first, detail));
                }
                if !policy.has_expired(latest, now) {
                    named.pruned = Ranges::default();
                }
            }
            if named != Named::default() {
                removal::carry_out(dir, first, &named, &[])?;
                self.done.erased.add_all(&named.erased);
                self.done.pruned.add_all(&named.pruned);
                self.version = 1;
                dir.write_state(STATE, self)?;
            }
        }
        Ok(problem)
    }
}

/// When the newest entry of the segment that `seal` ends arrived. A seal that cannot be read never expires.
fn latest_of(snapshot: &Snapshot, seal: u64) -> Result<Micros> {
    Ok(match snapshot.body(seal)?.map(|(body, _)| Control::parse(&body)) {
        Some(Ok(Some(Control::SegmentSealed(seal)))) => seal.latest,
        _ => Micros::MAX,
    })
}
