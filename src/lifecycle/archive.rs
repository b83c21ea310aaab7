//! The archive: whole segments, under `<chainId>/segments/`, from their pruning here until `archive_days`.

use std::collections::BTreeMap;

use super::{
    book::{self, Book, Matches},
    marks::{LogMarks, Marks},
    removal,
    sealed::{self, Sound},
};
use crate::{
    chain::{
        Ranges,
        ledger::Named,
        verify::{Finding, FindingType},
    },
    config::Config,
    copies::{Storage, View},
    entry::filter::Filter,
    error::{Error, Result},
    store::{DataDir, Segment, Snapshot},
};

pub struct Archive {
    storage: Storage,
    /// Downloads lie in the data folder, where a start sweeps up what a crash left.
    dir: DataDir,
}

fn key(book: &Book, first: u64) -> String {
    format!("{}/{}", book.id(), DataDir::segment_name(first))
}

impl Archive {
    pub fn open(config: &Config) -> Result<Option<Self>> {
        let open = |target| Ok(Self { storage: Storage::open(target, config)?, dir: config.data_dir() });
        config.archive().map(open).transpose()
    }

    /// The length of each of a log's segments here, by first block.
    pub fn copies(&self, book: &Book) -> Result<BTreeMap<u64, u64>> {
        self.storage.segments(&format!("{}/", book.id()))
    }

    /// Makes sure, by reading it back, that the archive holds a sound copy of `segment` with all of `events`.
    pub fn keep(&self, dir: &DataDir, book: &Book, segment: &Segment, sound: &Sound, events: &Ranges) -> Result<()> {
        self.check_mounted(book)?;
        let key = key(book, segment.first);
        let reads_back = || -> Result<bool> {
            let copy = self.storage.segment(&key, segment.first, &View::in_cache(dir)?)?;
            Ok(sealed::check(&copy, &book.identity.trust.identity_key)?.is_some_and(|copy| {
                let lacks = Ranges::union([&copy.pruned, &copy.erased.without(&sound.erased)]);
                copy.seal_hash == sound.seal_hash && lacks.shared_with(events).is_empty()
            }))
        };
        let is_there = self.copies(book)?.contains_key(&segment.first);
        if !is_there || !reads_back()? {
            // A stub must not replace a copy that, damaged or not, holds more.
            if !is_there || sound.pruned.is_empty() {
                self.storage.put(&key, segment, segment.stamp.len)?;
            }
            if !reads_back()? {
                return Err(Error::io(format!("{key} in {} does not read back whole; check it", self.storage)));
            }
        }
        Marks::update(dir, |marks| {
            marks.archives.insert(self.storage.to_string());
            marks.of(book.id()).archived.add_all(events);
            Ok(())
        })
    }

    pub fn search(&self, book: &Book, matches: &mut Matches<'_>) -> Result<()> {
        let mut search_one =
            |first| matches.read(&self.storage.segment(&key(book, first), first, &View::temporary()?)?, 0);
        self.copies(book)?.into_keys().try_for_each(&mut search_one)?;
        self.missing(book).map(|spans| matches.absent.add_all(&spans.into()))
    }

    /// The first and last block of each segment that was archived, is not yet due to leave, and is not here.
    fn missing(&self, book: &Book) -> Result<Vec<(u64, u64)>> {
        let (copies, expected) = (self.copies(book)?, Marks::read(&self.dir)?.of(book.id()).in_archive());
        let is_missing = |(first, last): &(u64, u64)| expected.touches(*first, *last) && !copies.contains_key(first);
        Ok(Snapshot::take(&book.dir)?.spans().filter(is_missing).collect())
    }

    /// A disk that is not mounted looks like an empty folder. What was put there would be hidden by the next mount.
    pub fn check_mounted(&self, book: &Book) -> Result<()> {
        let Some(folder) = self.storage.folder().map(|root| root.join(book.id())) else { return Ok(()) };
        let mut marks = Marks::read(&self.dir)?;
        if folder.exists()
            || !marks.archives.contains(&self.storage.to_string())
            || marks.of(book.id()).in_archive().is_empty()
        {
            return Ok(());
        }
        let cure = "mount it, or create that folder if it is lost for good";
        Err(Error::io(format!("{} held this log's archive and is gone; {cure}", folder.display())))
    }

    pub fn erase(&self, book: &Book, erased: &Ranges, marks: &mut LogMarks) -> Result<()> {
        if erased.is_empty() {
            return Ok(());
        }
        let (copies, named) = (self.copies(book)?, Named { erased: erased.clone(), ..Named::default() });
        for (first, last) in Snapshot::take(&book.dir)?.spans() {
            let count = erased.count_within(first, last);
            let Some(length) = copies.get(&first).filter(|_| count > 0) else { continue };
            if marks.finished_in_archive.get(&first) != Some(&(*length, count)) {
                let length = self.rewrite(book, first, &named)?;
                marks.finished_in_archive.insert(first, (length, count));
            }
        }
        Ok(())
    }

    /// Removes a segment, or only `blocks` of it if a hold keeps the rest.
    pub fn expire(&self, book: &Book, first: u64, blocks: &Ranges, is_partly_held: bool) -> Result<()> {
        match is_partly_held {
            true => self.rewrite(book, first, &Named { pruned: blocks.clone(), ..Named::default() }).map(drop),
            false => self.storage.remove(&key(book, first)),
        }
    }

    fn rewrite(&self, book: &Book, first: u64, named: &Named) -> Result<u64> {
        removal::carry_out_in(&self.storage, &key(book, first), first, named, &View::in_cache(&self.dir)?)
    }
}

/// A copy of the data folder in which archived segments stand in for their stubs. Dropping it removes the copy.
pub fn view(config: &Config) -> Result<View> {
    view_of(config, &Filter::default(), |_, _| Ok(()))
}

/// The same with only the segments that hold `filter`'s blocks. `on_fetch` is told the bytes so far and in all.
pub fn view_of(config: &Config, filter: &Filter, on_fetch: impl Fn(u64, u64) -> Result<()>) -> Result<View> {
    let archive = Archive::open(config)?.ok_or_else(|| {
        Error::usage("no archive is configured; give --config a file whose [retention] has `archive`")
    })?;
    let view = View::of_logs(&config.data_dir(), View::temporary()?)?;
    let mut wanted = Vec::new();
    for book in book::all(&config.data_dir())? {
        let (copy, lasts) = (view.dir.within(&book.prefix), BTreeMap::from_iter(Snapshot::take(&book.dir)?.spans()));
        view.borrow_index(&book.dir, &book.prefix)?;
        for (first, length) in archive.copies(&book)? {
            if filter.wants_any_of(first, lasts.get(&first).copied().unwrap_or(u64::MAX)) {
                wanted.push((key(&book, first), copy.segment(first), length));
            }
        }
    }
    let (mut done, total) = (0, wanted.iter().map(|(_, _, length)| length).sum());
    for (key, path, length) in wanted {
        on_fetch(done, total)?;
        archive.storage.fetch(&key, &path)?;
        done += length;
    }
    Ok(view)
}

/// A finding for each segment that was archived, is not yet due to leave, and is no longer there.
pub fn missing_from_archive(config: &Config) -> Result<Vec<Finding>> {
    let Some(archive) = Archive::open(config)? else { return Ok(Vec::new()) };
    let mut findings = Vec::new();
    for book in book::all(&config.data_dir())? {
        findings.extend(archive.missing(&book)?.into_iter().map(|blocks| {
            let (file, detail) =
                (format!("{}/{}", archive.storage, key(&book, blocks.0)), "the archive has lost this segment");
            Finding::new(FindingType::SegmentMissing, blocks, &file, detail, file.as_bytes())
        }));
    }
    Ok(findings)
}
