//! One log of a data folder, live or earlier, as holds and removals address it. The live log keeps all the records.

use std::ops::ControlFlow;

use super::Act;
use crate::{
    chain::{
        Ranges,
        control::{Control, Earlier, MAX_RANGES, Removal},
        ledger::{Identity, Ledger},
        line::{self, Line},
    },
    entry::{Entry, Kind},
    error::Result,
    store::{Chunk, DataDir, Log, Logs, Segment, Snapshot},
};

pub struct Book {
    pub dir: DataDir,
    pub identity: Identity,
    /// Its place within the data folder; empty for the live log.
    pub prefix: String,
    /// Its number among the folder's logs, from the oldest.
    pub number: usize,
}

/// The live log, then the earlier ones that still have their block 0.
pub fn all(dir: &DataDir) -> Result<Vec<Book>> {
    let logs = Logs::find(dir)?.logs;
    let books = logs.iter().rev().enumerate().rev().filter_map(|(number, log)| {
        Some(Book { dir: log.dir().clone(), identity: log.identity()?.clone(), prefix: log.prefix(), number })
    });
    Ok(books.collect())
}

impl Book {
    pub fn is_live(&self) -> bool {
        self.prefix.is_empty()
    }

    pub fn id(&self) -> &str {
        &self.identity.chain_id
    }

    /// A segment's path within the data folder.
    pub fn file(&self, first: u64) -> String {
        format!("{}{}", self.prefix, DataDir::segment_name(first))
    }

    pub fn held(&self, ledger: &Ledger) -> Ranges {
        if self.is_live() { ledger.held() } else { ledger.held_earlier(self.id()) }
    }

    /// A record's `ranges` and `earlier` for these blocks.
    pub fn address(&self, blocks: Ranges) -> (Ranges, Earlier) {
        if self.is_live() { (blocks, Earlier::new()) } else { (Ranges::default(), [(self.id().into(), blocks)].into()) }
    }

    /// Records a removal, in as many entries as its ranges need, and returns their blocks.
    pub fn record(&self, log: &Log, kind: fn(Removal) -> Control, blocks: &Ranges, act: &Act) -> Result<Vec<u64>> {
        let record = |part| {
            let (ranges, earlier) = self.address(part);
            let control =
                kind(Removal { ranges, earlier, by: act.by.clone(), reason: act.reason.clone(), from_archive: false });
            log.call_blocking(move |writer| writer.record(&control))
        };
        blocks.parts(MAX_RANGES).map(record).collect()
    }
}

pub type Test<'a> = &'a (dyn Fn(&Entry<'_>) -> bool + Sync);

/// The events that pass each of some tests. It reads every line: a doctored index must not hide one from a hold.
pub struct Matches<'a> {
    tests: &'a [Test<'a>],
    /// One set for each test.
    pub blocks: Vec<Ranges>,
    /// One past the last block read.
    pub end: u64,
    /// The first blocks of the segments of which some part could not be read.
    pub unreadable: Vec<u64>,
    /// The blocks that should be there and are not, in the log or in the archive.
    pub absent: Ranges,
    /// The blocks that the lines read so far stand for.
    present: Ranges,
}

impl<'a> Matches<'a> {
    pub fn from_block(start: u64, tests: &'a [Test<'a>]) -> Self {
        Self {
            tests,
            blocks: vec![Ranges::default(); tests.len()],
            end: start,
            unreadable: Vec::new(),
            absent: Ranges::default(),
            present: Ranges::default(),
        }
    }

    /// Reads on to the present end of a log.
    pub fn catch_up(&mut self, dir: &DataDir) -> Result<()> {
        let snapshot = Snapshot::take(dir)?;
        let start = self.end;
        for first in snapshot.firsts_from(start) {
            self.read(&*snapshot.segment(*first)?, start)?;
        }
        let known = [self.end, snapshot.head.map_or(0, |head| head.size), snapshot.firsts.last().copied().unwrap_or(0)];
        self.absent.add_all(&Ranges::between(start, known.into_iter().max().unwrap_or(0)).without(&self.present));
        Ok(())
    }

    /// The blocks that could not be tested: those that are absent, and all of a segment with an unreadable part.
    pub fn untested(&self, dir: &DataDir) -> Result<Ranges> {
        let mut untested = self.absent.clone();
        for (first, last) in Snapshot::take(dir)?.spans().filter(|(first, _)| self.unreadable.contains(first)) {
            untested.add_all(&Ranges::span(first, if last == u64::MAX { self.end.saturating_sub(1) } else { last }));
        }
        Ok(untested)
    }

    pub fn read(&mut self, segment: &Segment, start: u64) -> Result<()> {
        let tests = self.tests;
        let test_chunk = |chunk: Chunk| {
            let mut found = Self::from_block(0, tests);
            let mut is_whole = chunk.fault.is_none();
            for line in line::split(&chunk.lines).map(Line::parse) {
                let Some(line) = line else {
                    is_whole = false;
                    continue;
                };
                if let Some((from, to)) = line.blocks() {
                    found.present.add(from, to);
                    found.end = to + 1;
                }
                let Line::Entry(line) = line else { continue };
                // What a changed line said before is not known.
                is_whole &= line.hash_is_right();
                let Some(entry) = line.read().filter(|it| it.kind == Kind::Event && it.block >= start) else {
                    continue;
                };
                let passed = tests.iter().zip(&mut found.blocks).filter(|(test, _)| test(&entry));
                passed.for_each(|(_, blocks)| blocks.add(entry.block, entry.block));
            }
            (found, is_whole)
        };
        let scanned = segment.scan(segment.seek(start)?, test_chunk, |(found, is_whole)| {
            for (all, more) in self.blocks.iter_mut().zip(&found.blocks) {
                more.pairs().iter().for_each(|(from, to)| all.add(*from, *to));
            }
            self.present.add_all(&found.present);
            if found.end > 0 {
                self.end = found.end;
            }
            if !is_whole && self.unreadable.last() != Some(&segment.first) {
                self.unreadable.push(segment.first);
            }
            Ok(ControlFlow::Continue(()))
        });
        scanned.map(drop)
    }
}
