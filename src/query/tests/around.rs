//! Holds the entries around one to a naive sort.

use std::ops::ControlFlow;

use super::Known;
use crate::{
    entry::Kind,
    query::{Limits, MatchedEntry, Order, Query, Reader, SortBy, check_around},
    store::DataDir,
};

/// Checks the neighbours of an entry that the query picks, and which need not match it.
pub fn assert_agrees(dir: &DataDir, known: &[Known], query: &Query, matching: &[&Known]) {
    let query = Query { offset: 0, ..query.clone() };
    if check_around(&query).is_err() || !query.filter.blocks.is_empty() {
        return;
    }
    let limit = query.limit.unwrap() as usize;
    let centre = known.iter().filter(|it| it.kind == Kind::Event).cycle().nth(limit * 17).unwrap();
    let spec = &query.filter.spec;
    let (pointer, allowed) = match centre.body.get("syslog") {
        Some(_) => ("/syslog/hostname", &spec.hosts),
        None => ("/source/listener", &spec.listeners),
    };
    let sender = centre.body.pointer(pointer);
    let reader = Reader::open(dir, &[], Limits::default()).unwrap();
    let found = reader.around(&query, centre.block);
    if !allowed.is_empty() && !allowed.iter().any(|name| sender.unwrap() == name) {
        assert!(found.is_err());
        return;
    }

    let key = |it: &Known| (if query.sort_by == SortBy::Block { 0 } else { it.time }, it.block);
    let neighbours = matching.iter().filter(|it| it.body.pointer(pointer) == sender);
    let mut keys: Vec<_> = neighbours.map(|it| key(it)).chain([key(centre)]).collect();
    keys.sort_unstable();
    keys.dedup();
    let at = keys.binary_search(&key(centre)).unwrap();
    let shown = &keys[at.saturating_sub(limit / 2)..keys.len().min(at + limit.div_ceil(2))];
    let mut wanted: Vec<_> = shown.iter().map(|(_, block)| *block).collect();
    if query.order == Order::Desc {
        wanted.reverse();
    }

    let found = found.unwrap();
    let mut blocks = Vec::new();
    let collect = |it: MatchedEntry<'_>| {
        blocks.push(it.entry.block);
        Ok(ControlFlow::Continue(()))
    };
    reader.visit_around(&found, collect).unwrap();
    assert_eq!((blocks, found.has_more), (wanted, shown.len() < keys.len()));
    assert_eq!(reader.damage().open, [""; 0]);
}
