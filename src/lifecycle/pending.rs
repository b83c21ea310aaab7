//! Finishes the removals that are recorded and not yet carried out, in the data folder and in the archive.

use super::{archive::Archive, book, book::Book, durable_ledger, marks::Marks, removal, set_aside};
use crate::{
    chain::ledger::Ledger,
    config::Config,
    copies::backup::BackupRecord,
    error::Result,
    forward,
    store::{DataDir, Log, Snapshot},
    witness,
};

/// Returns a sentence for each place where the work had to be left for the next try.
pub fn finish(log: &Log, config: &Config) -> Result<Vec<String>> {
    let ledger = durable_ledger(log)?;
    if ledger.last_removal == 0 {
        return Ok(Vec::new());
    }
    let (books, splits, mut left) = (book::all(log.dir())?, sizes_held_elsewhere(log.dir(), config)?, Vec::new());
    Marks::update(log.dir(), |marks| {
        for book in &books {
            finish_segments(log, book, &ledger, &splits, marks, &mut left)?;
        }
        let erased = books.iter().map(|book| book.named(&ledger).erased.count()).sum();
        if marks.set_aside_cleaned_at != erased {
            books.iter().try_for_each(|book| set_aside::clean(&book.dir, &book.named(&ledger).erased))?;
            marks.set_aside_cleaned_at = erased;
        }
        Ok(())
    })?;
    let in_archive = Marks::update(log.dir(), |marks| {
        let Some(archive) = Archive::open(config)? else { return Ok(()) };
        books.iter().try_for_each(|book| archive.erase(book, &book.named(&ledger).erased, marks.of(book.id())))
    });
    left.extend(in_archive.err().map(|error| error.message));
    Ok(left)
}

fn finish_segments(
    log: &Log,
    book: &Book,
    ledger: &Ledger,
    splits: &[u64],
    marks: &mut Marks,
    left: &mut Vec<String>,
) -> Result<()> {
    let (named, snapshot) = (book.named(ledger), Snapshot::take(&book.dir)?);
    for (first, last) in snapshot.spans().filter(|(first, _)| !book.is_live() || *first < ledger.open.from) {
        let count = named.erased.count_within(first, last) + named.pruned.count_within(first, last);
        let Some(before) = book.dir.stamp(first).filter(|_| count > 0) else { continue };
        if marks.of(book.id()).finished.get(&first) == Some(&(before, count)) {
            continue;
        }
        match removal::carry_out(&book.dir, first, &named, splits) {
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
