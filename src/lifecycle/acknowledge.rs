//! Records that an operator has accepted damage.

use super::{Act, holds, upgrade};
use crate::{
    chain::{Ranges, control::Control, state},
    clock,
    config::Config,
    error::Result,
    store::{Log, Writer},
    verify::Damage,
};

/// Fixes the extent of the damage, so that what is verified next can be acknowledged exactly. It
/// rotates the key: that record states the tree, which ends the run of blocks behind a loss, and
/// names the key from which the chain of keys begins again.
pub fn prepare(log: &Log, config: &Config) -> Result<()> {
    // A log may be too damaged for these. They are tried again before anything is removed.
    if let Err(error) = upgrade::upgrade(log)
        .and_then(|()| holds::reconcile(log, config))
        .and_then(|()| holds::matcher::catch_up(log))
    {
        tracing::warn!("the holds are not placed again yet: {error}");
    }
    log.call_blocking(Writer::rotate_key)
}

/// Records that the damage is accepted, and returns the record's block.
///
/// If control entries may be lost, the writer and a verifier may disagree on the policy. Both then
/// take the longer of the two, and the policy that is wanted waits out its notice again.
pub fn record(
    writer: &mut Writer,
    ranges: Ranges,
    damage: Damage,
    Act { by, reason }: Act,
) -> Result<u64> {
    let chain_state = writer.chain_state();
    let now = clock::now();
    let wanted = chain_state.newest_policy();
    let policy = state::timeline_of(&[chain_state], now).policy(0, now).in_force;
    let in_force = damage.in_force(policy, chain_state.holds.keys().cloned().collect());
    let agreed = in_force.as_ref().map(|in_force| in_force.policy);
    let tree = chain_state.tree.roots().to_vec();
    let block = writer.record(&Control::DamageAcknowledged {
        ranges,
        by,
        reason,
        acceptance: damage.open,
        tree,
        in_force,
    })?;
    if let Some(agreed) = agreed
        && Some(agreed) != wanted
    {
        writer.record(&Control::PolicyChanged(agreed))?;
        if let Some(wanted) = wanted {
            writer.record(&Control::PolicyChanged(wanted))?;
        }
    }
    writer.rotate_key()?;
    Ok(block)
}
