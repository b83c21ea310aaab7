//! Files a retired log's copy under its successor's, as it lies on its own machine.
//!
//! Any log can claim any other as its predecessor, and a successor may erase from it. So this is an
//! operator's act.

use super::problem::AlarmHistory;
use crate::{
    chain::{
        Ranges,
        control::Predecessor,
        kernel::{Anchor, AnchorSource, Scan},
        state::ChainState,
    },
    clock, disk,
    error::{Error, FileContext, Result},
    store::{DataDir, Snapshot, check::LogUnderCheck},
    text::visible,
};

/// Whether the text is a UUID in its canonical form. A chain id names a folder, so nothing else may
/// pass for one.
pub(super) fn is_chain_id(text: &str) -> bool {
    uuid::Uuid::try_parse(text).is_ok_and(|id| id.to_string() == text)
}

/// Moves a retired log's copy under that of its successor, whose origin or chain id is `name`, and
/// returns a sentence for the operator. Each step can be repeated after a crash.
pub fn accept_successor(dir: &DataDir, name: &str) -> Result<String> {
    let chain_id = name.rsplit('/').next().filter(|id| is_chain_id(id));
    let new = chain_id.map(|id| dir.within(id)).filter(|new| new.segments().is_dir());
    let Some(new) = new else {
        let folder = dir.path().display();
        let name = visible(name);
        let cure = "give the origin or chain id that the alarm names; if that log was refused, add \
             its trust file and replay it from block 0 first";
        return Err(Error::usage(format!("{folder} holds no copy of {name}; {cure}")));
    };
    let claim =
        Snapshot::take(&new)?.identity()?.predecessor.filter(|old| is_chain_id(&old.chain_id));
    let claim = claim.ok_or_else(|| {
        Error::usage("that log succeeds no other; give the new log, not the old one")
    })?;
    let old = dir.within(&claim.chain_id);
    let target = new.previous(&claim.chain_id);
    if !target.segments().exists() {
        check_claim(&old, &claim)?;
        let previous = target.path().parent().unwrap_or(target.path());
        disk::create_dir(previous, disk::SHARED).cannot("create", previous)?;
        for older in old.previous_ids()? {
            move_copy(&old.previous(&older), &new.previous(&older))?;
        }
        move_copy(&old, &target)?;
    }
    let size = Snapshot::take(&target)?.checkpoint()?.size;
    AlarmHistory::of_retired(size).write(&old)?;
    let done = format!(
        "{} now lies under its successor, whose erasures and prunings reach it",
        visible(&claim.origin)
    );
    Ok(format!("{done}{}.", describe_surplus(size, &claim)))
}

/// A clause about the entries in a copy of this size that its successor does not know of; empty if
/// there are none.
pub(super) fn describe_surplus(size: u64, claim: &Predecessor) -> String {
    match size.saturating_sub(claim.size) {
        0 => String::new(),
        surplus => format!(
            "; the copy here has {surplus} more entries, which its machine has lost or left out"
        ),
    }
}

fn move_copy(from: &DataDir, to: &DataDir) -> Result<()> {
    disk::rename(from.path(), to.path()).cannot("move", from.path())
}

/// Checks that the old copy is intact, and has the origin, size and root that its successor claims.
fn check_claim(old: &DataDir, claim: &Predecessor) -> Result<()> {
    let subject = LogUnderCheck::open(old)?;
    let origin = visible(&claim.origin);
    if subject.origin() != Some(&claim.origin) {
        let cure = format!(
            "if another mirror keeps it, copy its folder to {} first",
            old.path().display()
        );
        return Err(Error::usage(format!(
            "there is no copy of {origin}, which that log succeeds; {cure}"
        )));
    }
    let anchor = Anchor { size: claim.size, root: claim.root, source: AnchorSource::Successor };
    let mut scan = Scan::new(&claim.chain_id, vec![anchor], false, clock::now());
    subject.check(ChainState::default(), &(), Some(&mut scan))?;
    // Its removals are checked once it lies under its successor, which may hold their records.
    let scanned = scan.finish();
    let is_signed = Ranges::between(0, claim.size).without(&scanned.signed).is_empty();
    if is_signed
        && scanned.matches_own_anchors()
        && scanned.faults.is_empty()
        && scanned.lost.is_empty()
    {
        return Ok(());
    }
    let size = claim.size;
    let cure = "try again once all of it has arrived; if it has, keep both as they are";
    Err(Error::problem(format!(
        "the copy of {origin} is not what its successor says: it does not have that root at \
         {size} entries; {cure}"
    )))
}
