//! The checks that come before the verifier's. They change no state, so nothing has to be undone
//! when they reject a record.

use super::problem::{Problem, ProblemKind};
use crate::{
    chain::{Hash, item::Item, state::ChainState},
    entry,
};

/// Refuses a record with a line that is wrong by itself, or with a control entry that no checkpoint
/// follows.
pub fn check_form(items: &[Item]) -> Result<(), Problem> {
    for (at, item) in items.iter().enumerate() {
        let (block, fault) = match item {
            Item::Unusable(_) => (0, "a record holds something other than the lines of a log"),
            Item::Entry(entry) if !entry.is_valid() => {
                (entry.block, "an entry does not have the hash that it states")
            }
            Item::Entry(entry)
                if is_control(item) && !matches!(items.get(at + 1), Some(Item::Checkpoint(_))) =>
            {
                (entry.block, "no checkpoint follows a control entry")
            }
            _ => continue,
        };
        return Err(Problem::new(ProblemKind::Invalid, block, fault));
    }
    Ok(())
}

/// Whether the line is a control entry, which a checkpoint must follow in the same record.
pub fn is_control(item: &Item) -> bool {
    matches!(item, Item::Entry(entry) if entry.kind == entry::Kind::Control)
}

/// Counts the leading items that the copy has already. It holds `size` entries, of which `signed`
/// are signed.
pub fn count_repeats(items: &[Item], size: u64, signed: u64) -> usize {
    let is_repeat = |item: &&Item| match item {
        Item::Entry(entry) => entry.block < size,
        Item::Pruned(run) => run.to < size,
        Item::Checkpoint(note) => note.checkpoint.size < size || note.checkpoint.size == signed,
        Item::Unusable(_) => false,
    };
    items.iter().take_while(is_repeat).count()
}

/// Checks that the items continue the chain where `chain_state` ends, and follow from one another.
pub fn check_links(items: &[Item], chain_state: &ChainState) -> Result<(), Problem> {
    let mut size = chain_state.size();
    let mut last_hash = chain_state.last_hash;
    for item in items {
        match item {
            Item::Entry(entry) => {
                check_position(entry.block, size)?;
                if entry.hashes.previous != last_hash {
                    return Err(fork(size.saturating_sub(1), &last_hash, &entry.hashes.previous));
                }
                size = entry.block + 1;
                last_hash = entry.hashes.stated;
            }
            Item::Pruned(run) => {
                if run.from < size {
                    let detail = format!(
                        "its machine pruned blocks {size}-{} before they were sent",
                        run.to
                    );
                    return Err(Problem::new(ProblemKind::Gap, size, detail));
                }
                check_position(run.from, size)?;
                size = run.to + 1;
                last_hash = run.last_hash;
            }
            Item::Checkpoint(note) => check_position(note.checkpoint.size, size)?,
            Item::Unusable(_) => {}
        }
    }
    Ok(())
}

/// Checks that a line which begins at block `begins` comes next in a log of `size` entries.
fn check_position(begins: u64, size: u64) -> Result<(), Problem> {
    if begins > size {
        return Err(Problem::gap(size, begins));
    }
    if begins < size {
        let detail = "a record's lines are out of order";
        return Err(Problem::new(ProblemKind::Invalid, begins, detail));
    }
    Ok(())
}

/// Returns the problem for a block that arrives with another hash than the copy has. For block 0
/// that is a change of identity.
pub fn fork(block: u64, stored: &Hash, claimed: &Hash) -> Problem {
    if block == 0 {
        let detail = "its chain id now comes with another block 0 than the one pinned";
        return Problem::new(ProblemKind::Identity, 0, detail);
    }
    let cause = "it was rolled back, rewritten or cloned; keep its disk as evidence";
    let detail = format!("block {block} was {stored} and is now said to be {claimed}, so {cause}");
    Problem::new(ProblemKind::Fork, block, detail)
}
