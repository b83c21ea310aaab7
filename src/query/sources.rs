//! The hosts and applications that the matching entries came from.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use serde::Serialize;

use super::{
    Order, Reader,
    read::{RowAddress, SegmentScan},
    walk::Aggregator,
};
use crate::{
    entry::{Entry, Micros, OWN_LISTENER, filter::Filter},
    error::Result,
    index::{Facet, Part, Selection, Sender},
    runtime::locked,
};

/// A listing ends where its rows would take more memory than this.
const MAX_BYTES: usize = 16 << 20;
/// What a row takes besides its names.
const ROW_BYTES: usize = 200;
/// Longer names are listed by their beginning.
const MAX_NAME_BYTES: usize = 256;
const HOUR: i64 = 3600 * Micros::SECOND;

/// What one application on one host has sent. Either name is `None` if its records gave none.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceSummary {
    pub host: Option<String>,
    pub app: Option<String>,
    pub count: u64,
    /// The earliest and the latest of the events' own times.
    pub first_seen: Micros,
    pub last_seen: Micros,
    /// Entries an hour between those times, which count as at least an hour apart.
    pub per_hour: f64,
    /// The entries whose record no rule read, and which stated no action.
    pub unparsed: u64,
    /// Those over all entries, from 0 to 1.
    pub unparsed_share: f64,
}

/// The sources of a query's entries, by host and then by application.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceList {
    pub sources: Vec<SourceSummary>,
    /// The entries of the sources that sort after the last, for which there was no room.
    pub unlisted_entries: u64,
}

impl SourceList {
    /// The number of entries that were counted, whether their source is listed or not.
    pub fn total_entries(&self) -> u64 {
        self.sources.iter().map(|source| source.count).sum::<u64>() + self.unlisted_entries
    }
}

/// The host and the application.
type Names = [Option<String>; 2];

#[derive(Clone, Copy)]
struct Tally {
    count: u64,
    unparsed: u64,
    first: i64,
    last: i64,
}

impl Tally {
    const EMPTY: Self = Self { count: 0, unparsed: 0, first: i64::MAX, last: i64::MIN };

    fn add(&mut self, time: i64) {
        self.merge(Self { count: 1, unparsed: 0, first: time, last: time });
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.unparsed += other.unparsed;
        self.first = self.first.min(other.first);
        self.last = self.last.max(other.last);
    }
}

/// Tallies by name in bounded memory. When it is full it gives up the names that sort last, so each
/// row is exact, and the result does not depend on the order of reading.
struct Table {
    rows: BTreeMap<Names, Tally>,
    free_bytes: isize,
    /// The first of the names that were given up.
    ceiling: Option<Names>,
    unlisted_entries: u64,
}

fn cost(names: &Names) -> isize {
    (ROW_BYTES + names.iter().flatten().map(String::len).sum::<usize>()) as isize
}

impl Table {
    fn new(bytes: usize) -> Self {
        Self {
            rows: BTreeMap::new(),
            free_bytes: bytes as isize,
            ceiling: None,
            unlisted_entries: 0,
        }
    }

    fn add(&mut self, sender: &Sender<'_>, mut tally: Tally) {
        if sender.listener == Some(OWN_LISTENER) {
            return;
        }
        tally.unparsed = if sender.was_read { 0 } else { tally.count };
        let cut = |name: &str| name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned();
        let names = [sender.host.map(cut), sender.app.map(cut)];
        if self.ceiling.as_ref().is_some_and(|ceiling| names >= *ceiling) {
            self.unlisted_entries += tally.count;
            return;
        }
        if let Some(known) = self.rows.get_mut(&names) {
            known.merge(tally);
            return;
        }
        self.free_bytes -= cost(&names);
        self.rows.insert(names, tally);
        while self.free_bytes < 0
            && let Some((names, tally)) = self.rows.pop_last()
        {
            self.free_bytes += cost(&names);
            self.unlisted_entries += tally.count;
            self.ceiling = Some(names);
        }
    }

    fn finish(self) -> SourceList {
        let summarize = |([host, app], tally): (Names, Tally)| {
            let span = tally.last.saturating_sub(tally.first).max(HOUR);
            SourceSummary {
                host,
                app,
                count: tally.count,
                first_seen: Micros(tally.first),
                last_seen: Micros(tally.last),
                per_hour: tally.count as f64 / (span as f64 / HOUR as f64),
                unparsed: tally.unparsed,
                unparsed_share: tally.unparsed as f64 / tally.count as f64,
            }
        };
        let sources = self.rows.into_iter().map(summarize).collect();
        SourceList { sources, unlisted_entries: self.unlisted_entries }
    }
}

/// All forks share one table, so that the bound on memory holds for any number of threads.
struct Lister(Arc<Mutex<Table>>);

impl Aggregator for Lister {
    fn fork(&self) -> Self {
        Self(self.0.clone())
    }

    fn merge(&mut self, _other: Self) {}

    fn add_entry(&mut self, _address: RowAddress, entry: &Entry<'_>) {
        let mut tally = Tally::EMPTY;
        tally.add(entry.timestamp().0);
        locked(&self.0).add(&Sender::of(entry), tally);
    }

    fn add_rows(&mut self, _: &SegmentScan<'_>, part: &Part, selection: &Selection) -> Option<()> {
        let senders = part.dictionary(Facet::Sender)?;
        let rows = part.codes(Facet::Sender)?.into_iter().zip(part.times()?);
        let mut tallies = vec![Tally::EMPTY; senders.keys().len()];
        for ((code, time), is_chosen) in rows.zip(&selection.rows) {
            if *is_chosen {
                tallies.get_mut(usize::from(code))?.add(time);
            }
        }
        let mut table = locked(&self.0);
        for (key, tally) in senders.keys().zip(tallies).filter(|(_, tally)| tally.count > 0) {
            table.add(&Sender::of_key(key), tally);
        }
        Some(())
    }
}

impl Reader {
    /// Lists the hosts and applications of the matching entries, without the collector's own.
    pub fn list_sources(&self, filter: &Filter) -> Result<SourceList> {
        let mut lister = Lister(Arc::new(Mutex::new(Table::new(MAX_BYTES))));
        self.aggregate(filter, Order::Asc, &mut lister)?;
        let table = std::mem::replace(&mut *locked(&lister.0), Table::new(0));
        Ok(table.finish())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn list(hosts: &[String], bytes: usize) -> SourceList {
        let mut table = Table::new(bytes);
        for host in hosts {
            let sender = Sender { host: Some(host), app: None, listener: None, was_read: true };
            table.add(&sender, Tally { count: 1, unparsed: 0, first: 0, last: 0 });
        }
        table.finish()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]
        #[test]
        fn a_full_table_is_the_exact_beginning_of_the_whole_list_in_any_order_of_reading(
            mut hosts in prop::collection::vec("[a-f](x{90})?", 30..60)
        ) {
            let whole = list(&hosts, MAX_BYTES);
            let cut = list(&hosts, 1000);
            prop_assert!((3..=4).contains(&cut.sources.len()));
            prop_assert!(whole.sources.starts_with(&cut.sources));
            prop_assert_eq!(cut.total_entries(), hosts.len() as u64);
            hosts.sort();
            prop_assert_eq!(list(&hosts, 1000), cut);
        }
    }
}
