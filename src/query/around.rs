//! Finds an entry's neighbours: the entries that its host sent just before and just after it.

use std::{collections::VecDeque, ops::ControlFlow};

use super::{MatchedEntry, Order, Query, Reader, SortBy, rank::SortKey};
use crate::{
    entry::{
        Kind, Micros,
        filter::{Filter, KindChoice},
    },
    error::{Error, Result},
};

/// Unless told otherwise, ten entries are shown on each side.
pub const DEFAULT_AROUND_LIMIT: u64 = 21;
const MAX_AROUND_LIMIT: u64 = 10_000;

/// Where an entry and its neighbours lie. `Reader::visit_around` reads them.
pub struct Neighbourhood {
    /// The keys in the order asked for, in runs, each with the query that its entries match.
    runs: [(Query, Vec<SortKey>); 3],
    /// Whether there are further neighbours on either side.
    pub has_more: bool,
}

impl Neighbourhood {
    /// The number of entries, the one in the middle included.
    pub fn total(&self) -> u64 {
        self.runs.iter().map(|(_, keys)| keys.len() as u64).sum()
    }
}

/// The entry whose neighbours are wanted.
struct Centre {
    block: u64,
    key: SortKey,
    time: Micros,
    kind: Kind,
    host: Option<String>,
    listener: Option<String>,
}

/// The neighbours on one side, the nearest first. An extra one shows that there are more.
struct Side {
    wanted: usize,
    keys: VecDeque<SortKey>,
}

impl Side {
    fn missing(&self) -> usize {
        self.wanted + 1 - self.keys.len()
    }
}

/// Refuses what a query around an entry cannot do, in words that fit both flags and parameters.
pub fn check_around(query: &Query) -> Result<(), String> {
    if !matches!(query.sort_by, SortBy::Timestamp | SortBy::Block) {
        return Err("the entries around one are sorted by timestamp or by block; choose one".into());
    }
    if query.offset > 0 {
        return Err("the entries around one take no offset; raise the limit to see more".into());
    }
    if !query.limit.is_some_and(|limit| (1..=MAX_AROUND_LIMIT).contains(&limit)) {
        return Err(format!("the entries around one take a limit from 1 to {MAX_AROUND_LIMIT}"));
    }
    Ok(())
}

/// Narrows a filter to the centre's host, or to its listener if it names no host.
fn neighbours_of(centre: &Centre, mut filter: Filter) -> Result<Filter> {
    let (what, names, name) = match &centre.host {
        Some(_) => ("host", &mut filter.spec.hosts, &centre.host),
        None => ("listener", &mut filter.spec.listeners, &centre.listener),
    };
    if let Some(name) = name {
        if !names.is_empty() && !names.contains(name) {
            return Err(Error::usage(format!(
                "the neighbours of block {} are those of its {what} {name:?}; leave out the \
                 filter for another {what}",
                centre.block
            )));
        }
        *names = vec![name.clone()];
    }
    if centre.kind == Kind::Control && filter.spec.kind.is_none() {
        filter.kind = KindChoice::All;
    }
    Ok(filter)
}

impl Reader {
    /// Finds the entry at `block` and those of its neighbours that match the query, which must
    /// have passed `check_around`. Half of the limit goes to each side. The reader must have been
    /// narrowed to one log.
    pub fn around(&self, query: &Query, block: u64) -> Result<Neighbourhood> {
        let itself =
            Filter { kind: KindChoice::All, blocks: vec![block..=block], ..Filter::default() };
        let centre = self.find_centre(&itself, query.sort_by, block)?;
        let neighbours =
            Query { filter: neighbours_of(&centre, query.filter.clone())?, ..query.clone() };
        let others = query.limit.unwrap_or(DEFAULT_AROUND_LIMIT).saturating_sub(1) as usize;
        let mut earlier = Side { wanted: others.div_ceil(2), keys: VecDeque::new() };
        let mut later = Side { wanted: others / 2, keys: VecDeque::new() };
        if query.sort_by == SortBy::Timestamp {
            self.add_simultaneous(&neighbours.filter, &centre, &mut earlier, &mut later)?;
        }
        self.fill_side(&neighbours, &centre, Order::Desc, &mut earlier)?;
        self.fill_side(&neighbours, &centre, Order::Asc, &mut later)?;

        let has_more = earlier.missing() == 0 || later.missing() == 0;
        let (first, last) =
            if query.order == Order::Asc { (earlier, later) } else { (later, earlier) };
        let runs = [
            (neighbours.clone(), first.keys.into_iter().take(first.wanted).rev().collect()),
            (Query { filter: itself, ..query.clone() }, vec![centre.key]),
            (neighbours, last.keys.into_iter().take(last.wanted).collect::<Vec<_>>()),
        ];
        let keys = runs.iter().flat_map(|(_, keys)| keys);
        let needed = keys.map(|key| (key.address.source, key.address.segment)).collect();
        self.keep_open_for_page(&needed);
        Ok(Neighbourhood { runs, has_more })
    }

    /// Gives `each` the entries that `around` found, in their order, until it breaks.
    pub fn visit_around(
        &self,
        found: &Neighbourhood,
        mut each: impl FnMut(MatchedEntry<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        for (query, keys) in &found.runs {
            if self.fetch(query, keys, &mut each)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn find_centre(&self, itself: &Filter, sort_by: SortBy, block: u64) -> Result<Centre> {
        let mut centre = None;
        self.stream(itself, &mut |matches| {
            let Some(found) = matches.iter().next() else { return Ok(ControlFlow::Continue(())) };
            let entry = &found.entry;
            centre = Some(Centre {
                block,
                key: SortKey::of(sort_by, found.address, entry),
                time: entry.timestamp(),
                kind: entry.kind,
                host: entry.fields.hostname.as_deref().map(String::from),
                listener: entry.fields.listener.as_deref().map(String::from),
            });
            Ok(ControlFlow::Break(()))
        })?;
        centre.ok_or_else(|| {
            Error::problem(format!("block {block} cannot be read; run `sealspool verify`"))
        })
    }

    /// Adds the neighbours that have the centre's own time. The log's order decides their side.
    fn add_simultaneous(
        &self,
        neighbours: &Filter,
        centre: &Centre,
        earlier: &mut Side,
        later: &mut Side,
    ) -> Result<()> {
        let filter = within(neighbours, centre.time, centre.time);
        self.stream(&filter, &mut |matches| {
            for found in matches.iter() {
                let key = SortKey::of(SortBy::Timestamp, found.address, &found.entry);
                if found.entry.block < centre.block {
                    earlier.keys.push_front(key);
                    earlier.keys.truncate(earlier.wanted + 1);
                } else if found.entry.block > centre.block {
                    later.keys.push_back(key);
                }
                if later.missing() == 0 {
                    return Ok(ControlFlow::Break(()));
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Adds the nearest neighbours that lie beyond the centre in the direction of `order`.
    fn fill_side(
        &self,
        neighbours: &Query,
        centre: &Centre,
        order: Order,
        side: &mut Side,
    ) -> Result<()> {
        if side.missing() == 0 {
            return Ok(());
        }
        let all = &neighbours.filter;
        let time = centre.time.0;
        let filter = match (neighbours.sort_by, order) {
            (SortBy::Block, Order::Desc) if centre.block == 0 => return Ok(()),
            (SortBy::Block, Order::Desc) => {
                Filter { blocks: vec![0..=centre.block - 1], ..all.clone() }
            }
            (SortBy::Block, Order::Asc) => {
                Filter { blocks: vec![centre.block.saturating_add(1)..=u64::MAX], ..all.clone() }
            }
            (_, Order::Desc) => within(all, Micros(i64::MIN), Micros(time.saturating_sub(1))),
            (_, Order::Asc) => within(all, Micros(time.saturating_add(1)), Micros(i64::MAX)),
        };
        let limit = Some(side.missing() as u64);
        let query = Query { filter, sort_by: neighbours.sort_by, order, offset: 0, limit };
        side.keys.extend(self.ranked_keys(&query)?);
        Ok(())
    }
}

/// Narrows the filter to the period from `since` to `until`, both included.
fn within(filter: &Filter, since: Micros, until: Micros) -> Filter {
    Filter {
        since: Some(filter.since.map_or(since, |own| own.max(since))),
        until: Some(filter.until.map_or(until, |own| own.min(until))),
        ..filter.clone()
    }
}
