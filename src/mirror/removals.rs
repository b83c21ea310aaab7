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

impl Removals {
    pub fn read(dir: &DataDir) -> Self {
        dir.read_state(STATE).ok().flatten().filter(|it: &Self| it.version == 1).unwrap_or_default()
    }

    pub fn are_due(&self, ledger: &Ledger) -> bool {
        self.done.erased != ledger.erased || self.done.pruned != ledger.pruned
    }

    /// Carries out what can be now: only sealed segments are rewritten.
    pub fn follow(&mut self, dir: &DataDir, ledger: &Ledger, now: Micros) -> Result<Option<Problem>> {
        let (snapshot, mut problem) = (Snapshot::take(dir)?, None);
        let policy = ledger.policy.at(ledger.greatest_received.min(now)).in_force;
        let (erased, pruned) = (ledger.erased.without(&self.done.erased), ledger.pruned.without(&self.done.pruned));
        for (first, last) in snapshot.spans().filter(|(first, _)| *first < ledger.open.from) {
            let last = last.min(ledger.open.from - 1);
            let span = Ranges::span(first, last);
            let mut named = Named { erased: erased.shared_with(&span), pruned: pruned.shared_with(&span) };
            if !named.pruned.is_empty() {
                let latest = latest_of(&snapshot, last)?;
                if !policy.has_expired(latest, now.plus_days(CLOCK_GRACE_DAYS)) {
                    let detail = format!("it pruned blocks {} before their time; the mirror keeps them", named.pruned);
                    problem = Some(Problem::new(Kind::Pruning, first, detail));
                }
                if !policy.has_expired(latest, now) {
                    named.pruned = Ranges::default();
                }
            }
            if named != Named::default() {
                removal::carry_out_named(dir, first, &named, &[])?;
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
