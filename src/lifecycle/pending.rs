//! Finishes the removals that are recorded and not yet carried out, in the data folder and in the archive.

use super::{archive::Archive, book, book::Book, durable_ledger, marks::Marks, records::Records, removal, set_aside};
use crate::{
    chain::{Ranges, ledger::Named},
    config::Config,
    copies::backup::{self, BackupRecord},
    error::Result,
    forward,
    store::{DataDir, Log, Snapshot},
    witness,
};

/// Returns a sentence for each place where the work had to be left for the next try.
pub fn finish(log: &Log, config: &Config) -> Result<Vec<String>> {
    let records = Records::read(log.dir(), durable_ledger(log)?)?;
    if records.ledgers.iter().all(|ledger| ledger.last_removal == 0) {
        return Ok(Vec::new());
    }
    let books = book::all(log.dir())?;
    // A backup that starts after this look ends beyond every sealed segment, and one that has ended has left its size.
    let backup_start = backup::running_since(log.dir())?;
    let mut splits = sizes_held_elsewhere(log.dir(), config)?;
    splits.extend(books.iter().filter_map(|book| Some(book.identity.predecessor.as_ref()?.size)));
    let mut left = Vec::new();
    Marks::update(log.dir(), |marks| {
        for book in &books {
            let mut named = records.named(book.id());
            if let Some(start) = backup_start.filter(|_| book.is_live()) {
                // Its checkpoint may fall anywhere in these segments, and must not end up inside a pruned run.
                let waiting = Snapshot::take(&book.dir)?.firsts_from(start).first().copied().unwrap_or(0);
                if named.pruned.overlaps(&Ranges::span(waiting, u64::MAX)) {
                    left.push("the newest segments are pruned once the running backup has ended".into());
                }
                named.pruned = named.pruned.below(waiting);
            }
            let open_from = if book.is_live() { records.live().open.from } else { u64::MAX };
            finish_segments(log, book, (&named, open_from), &splits, marks, &mut left)?;
        }
        let erased = books.iter().map(|book| records.named(book.id()).erased.count()).sum();
        if marks.set_aside_cleaned_at != erased {
            books.iter().try_for_each(|book| set_aside::clean(&book.dir, &records.named(book.id()).erased))?;
            marks.set_aside_cleaned_at = erased;
        }
        Ok(())
    })?;
    let in_archive = Marks::update(log.dir(), |marks| {
        let Some(archive) = Archive::open(config)? else { return Ok(()) };
        books.iter().try_for_each(|book| archive.tidy(log, book, &records, marks.of(book.id())))
    });
    left.extend(in_archive.err().map(|error| error.message));
    Ok(left)
}

fn finish_segments(
    log: &Log,
    book: &Book,
    (named, open_from): (&Named, u64),
    splits: &[u64],
    marks: &mut Marks,
    left: &mut Vec<String>,
) -> Result<()> {
    for (first, last) in Snapshot::take(&book.dir)?.spans().filter(|(first, _)| *first < open_from) {
        let count = named.erased.count_within(first, last) + named.pruned.count_within(first, last);
        let Some(before) = book.dir.stamp(first).filter(|_| count > 0) else { continue };
        if marks.of(book.id()).finished.get(&first) == Some(&(before, count)) {
            continue;
        }
        match removal::carry_out(&book.dir, first, named, splits) {
            Ok(_) => marks.of(book.id()).finished.extend(book.dir.stamp(first).map(|after| (first, (after, count)))),
            Err(error) => left.push(error.message),
        }
        if book.is_live() {
            log.note_rewrite(first, before);
        }
    }
    Ok(())
}

/// The sizes at which witnesses, mirrors and the backup last saw the log.
fn sizes_held_elsewhere(dir: &DataDir, config: &Config) -> Result<Vec<u64>> {
    let mut sizes = witness::client::held_sizes(dir)?;
    sizes.extend(forward::saved_statuses(dir, config)?.iter().map(|destination| destination.next_block));
    sizes.extend(BackupRecord::all(dir)?.iter().map(|backup| backup.entries));
    Ok(sizes)
}
