//! The damage that a query meets. It is always told, and is a failure until an operator has acknowledged it.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::{Query, Reader};
use crate::{
    chain::{Ranges, control::Control},
    runtime::locked,
};

/// So many damaged places are remembered, and so many are told; `verify` gives the rest.
const MAX_REMEMBERED: usize = 1000;
const MAX_TOLD: usize = 20;

/// A sentence for each place, and the first and last block that it may concern.
pub(super) type Damage = BTreeMap<String, (u64, u64)>;

impl Reader {
    /// A sentence for each damaged place that was met. If there is any, results may be incomplete: tell the user.
    pub fn damage(&self) -> Vec<String> {
        self.told(false)
    }

    /// The same for damage that `sealspool acknowledge` has accepted.
    pub fn acknowledged_damage(&self) -> Vec<String> {
        self.told(true)
    }

    /// Adds damage that no acknowledgement can cover.
    pub fn report_loss(&self, sentence: String) {
        self.report_damage(sentence, (u64::MAX, u64::MAX));
    }

    pub(super) fn report_damage(&self, sentence: String, blocks: (u64, u64)) {
        let mut damage = locked(&self.damage);
        if damage.len() < MAX_REMEMBERED {
            damage.insert(sentence, blocks);
        }
    }

    fn told(&self, is_acknowledged: bool) -> Vec<String> {
        let met = locked(&self.damage).clone();
        let accepted = if met.is_empty() { Ranges::default() } else { self.acknowledged_blocks() };
        let chosen = met.into_iter().filter(|(_, (from, to))| accepted.touches(*from, *to) == is_acknowledged);
        chosen.map(|(sentence, _)| sentence).take(MAX_TOLD).collect()
    }

    /// A successor acknowledges the damage of its earlier logs, but one machine of a fleet not that of another.
    fn acknowledged_blocks(&self) -> Ranges {
        let mut accepted = Ranges::default();
        if self.single_source().is_ok() {
            // If the records cannot be read, the damage counts as new.
            let _ = self.visit(&Query::controls("damage_acknowledged"), |found| {
                if let Ok(Some(Control::DamageAcknowledged { ranges, .. })) = Control::parse(found.entry.body) {
                    accepted.add_all(&ranges);
                }
                Ok(ControlFlow::Continue(()))
            });
        }
        accepted
    }
}
