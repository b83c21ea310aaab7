//! The damage that a query meets. It is always reported, and is a failure unless an operator has
//! acknowledged exactly that.

use std::{collections::HashMap, ops::ControlFlow};

use super::{Query, Reader, reader::DamageLocation};
use crate::{
    chain::{
        Ranges,
        control::{Control, ControlLink},
    },
    entry::filter::{Filter, FilterSpec, KindChoice},
    runtime::locked,
    store::damage::Acknowledged,
};

/// At most this many damaged places are reported to the user; `verify` gives the rest.
const MAX_REPORTED: usize = 20;

/// A sentence for each damaged place that a query met.
#[derive(Default)]
pub struct DamageMet {
    /// If there is any, results may be incomplete: tell the user.
    pub open: Vec<String>,
    /// What `sealspool acknowledge` has accepted.
    pub acknowledged: Vec<String>,
}

impl Reader {
    /// Returns the damage met so far. If the log has acknowledgements, this reads each damaged
    /// segment once more, to compare it with them.
    pub fn damage(&self) -> DamageMet {
        let mut reported = DamageMet::default();
        let met = locked(&self.damage).clone();
        if met.is_empty() {
            return reported;
        }
        let acknowledged = self.acknowledged();
        let mut known = HashMap::new();
        for (sentence, location) in met {
            let is_accepted =
                *known.entry(location).or_insert_with(|| self.is_accepted(location, &acknowledged));
            let list = if is_accepted { &mut reported.acknowledged } else { &mut reported.open };
            if list.len() < MAX_REPORTED {
                list.push(sentence);
            }
        }
        reported
    }

    /// Damage that cannot be read again counts as new.
    fn is_accepted(&self, location: DamageLocation, acknowledged: &Acknowledged) -> bool {
        if acknowledged.acceptance.findings.is_empty() {
            return false;
        }
        match location {
            DamageLocation::Segment { source: at, first } => {
                let source = &self.sources[at];
                let span = source.snapshot.blocks_of(first);
                let covered = self
                    .segment(at, first)
                    .and_then(|it| acknowledged.covers_segment(&source.chain_id, &it, span));
                covered.unwrap_or(false)
            }
            DamageLocation::Before { source, first } => {
                acknowledged.covers_loss(&self.sources[source].chain_id, &Ranges::between(0, first))
            }
            DamageLocation::Elsewhere => false,
        }
    }

    /// A successor acknowledges the damage of its earlier logs, but one machine of a fleet not that
    /// of another.
    fn acknowledged(&self) -> Acknowledged {
        let mut all = Acknowledged::default();
        if self.single_source().is_err() {
            return all;
        }
        let actions = ["damage_acknowledged", "log_upgraded"].map(String::from).into();
        let filter = Filter {
            spec: FilterSpec { actions, ..FilterSpec::default() },
            kind: KindChoice::Control,
            ..Filter::default()
        };
        // If the records cannot be read, the damage counts as new.
        let _ = self.visit(&Query::oldest_first(filter), |found| {
            match Control::parse(found.entry.body) {
                Ok(Some(Control::DamageAcknowledged { ranges, acceptance, .. })) => {
                    all.acceptance
                        .add(&acceptance.before(&found.source.chain_id, found.entry.block));
                    if ControlLink::parse(found.entry.body)
                        .is_ok_and(|link| link.previous_control.is_none())
                    {
                        all.first_release_blocks.add_all(&ranges);
                    }
                }
                Ok(Some(Control::LogUpgraded(acceptance))) => {
                    all.acceptance.add(&acceptance);
                    all.first_release_blocks = Ranges::default();
                }
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        });
        all
    }
}
