//! Holds the query language to the same results with and without the index, and checks that the
//! index narrows and that near values are found.

use proptest::strategy::ValueTree;

use super::*;
use crate::entry::expression::queries_over;

const TERMS: [&str; 40] = [
    "action:login_failed",
    "action:*log*",
    "category:admin",
    "severity:(info OR error)",
    "severity:*r*",
    "actor:ana",
    "actor:ana*",
    r#"actor:"""#,
    "actor:*",
    "actor:long*",
    "actor:nobody",
    "actor-type:system",
    "ip:192.0.2.0/25",
    "ip:2001:db8::1",
    "ip:not*",
    "resource:thing-9",
    "resource:none",
    "resource:thing-11*",
    "resource:*",
    "resource-type:room",
    "host:a",
    "app:s*",
    "listener:sealspool",
    "success:false",
    "success:*",
    "kind:control",
    "kind:event",
    "since:2026-01-31T10:00:00Z",
    "until:2026-01-31",
    "until:yesterday",
    "zanzibar",
    "écol*PAD",
    r#""y \"hi""#,
    "ПРИВЕТ",
    "a",
    "subject:zoë",
    "subject:zanzi*",
    "description:Zanzibar*",
    "description:ÉCOLE*",
    "actor.id:Zoë",
];

fn filter_of(query: &str) -> Filter {
    let spec = FilterSpec { query: Some(query.into()), ..FilterSpec::default() };
    spec.compile(Micros(START + Micros::DAY)).unwrap()
}

/// A log whose last entries are not in the index.
fn indexed_log() -> (tempfile::TempDir, DataDir) {
    let folder = tempfile::tempdir().unwrap();
    let dir = DataDir::new(folder.path());
    append(&dir, 0, 0..260, &mut Vec::new());
    index::catch_up(&dir).unwrap();
    append(&dir, 0, 260..265, &mut Vec::new());
    (folder, dir)
}

fn open(dir: &DataDir) -> Reader {
    Reader::open(dir, &[], Limits::default()).unwrap()
}

#[test]
fn each_query_gives_the_same_with_and_without_the_index() {
    let (_folder, dir) = indexed_log();
    let single = TERMS.iter().flat_map(|term| [term.to_string(), format!("-{term}")]);
    let mut queries: Vec<_> = single.collect();
    let mut runner = TestRunner::new(crate::testing::seeded(1));
    let combined = queries_over(&TERMS);
    for _ in 0..80 {
        queries.push(combined.new_tree(&mut runner).unwrap().current());
    }
    let filters: Vec<_> = queries.iter().map(|query| filter_of(query)).collect();

    // A count believes the index wherever that says it is exact, and a search reads the lines.
    let reader = open(&dir);
    let mut indexed = Vec::new();
    for filter in &filters {
        let query = Query::oldest_first(filter.clone());
        let mut blocks = Vec::new();
        let collect = |found: MatchedEntry<'_>| {
            blocks.push(found.entry.block);
            Ok(ControlFlow::Continue(()))
        };
        reader.visit(&query, collect).unwrap();
        indexed.push((reader.stats(&query, 1).unwrap().total_events, blocks));
    }

    fs::remove_dir_all(dir.index()).unwrap();
    let mut scanned = vec![Vec::new(); filters.len()];
    let try_each = |found: MatchedEntry<'_>| {
        for (filter, blocks) in filters.iter().zip(&mut scanned) {
            if filter.matches(&found.entry) {
                blocks.push(found.entry.block);
            }
        }
        Ok(ControlFlow::Continue(()))
    };
    open(&dir).visit(&Query::oldest_first(filter_of("kind:all")), try_each).unwrap();
    assert!(scanned.iter().filter(|blocks| (1..200).contains(&blocks.len())).count() > 80);
    for ((query, indexed), scanned) in queries.iter().zip(indexed).zip(scanned) {
        assert_eq!(indexed, (scanned.len() as u64, scanned), "{query}");
    }
}

#[test]
fn the_index_decides_what_it_holds_and_narrows_the_rest() {
    let (_folder, dir) = indexed_log();
    let parts = index::Part::all_closed(&dir, &Segment::open(&dir.segment(0), 0).unwrap());
    let select = |query: &str| {
        let selections: Vec<_> =
            parts.iter().map(|part| part.select(&filter_of(query)).unwrap()).collect();
        let rows = selections.iter().flat_map(|it| &it.rows).filter(|row| **row).count();
        (rows, selections.iter().all(|it| it.is_exact))
    };
    let (all, _) = select("kind:event");
    for query in ["actor:ana* OR app:chat", "-(host:a OR ip:192.0.2.0/25)", "until:yesterday"] {
        let (rows, is_exact) = select(query);
        assert!(is_exact && (1..all).contains(&rows), "{query}: {rows} of {all}");
    }
    for query in ["actor:ana -plain", "resource:thing-110 OR host:a", "description:Zanzibar*"] {
        let (rows, is_exact) = select(query);
        assert!(!is_exact && (1..all).contains(&rows), "{query}: {rows} of {all}");
    }
}

#[test]
fn a_near_value_is_suggested_with_and_without_the_index() {
    let (_folder, dir) = indexed_log();
    let corrected = |query: &str| {
        let suggestions = open(&dir).suggest(&filter_of(query));
        Vec::from_iter(suggestions.into_iter().filter_map(|it| it.query))
    };
    for _ in 0..2 {
        assert_eq!(corrected("since:1h action:login_failure"), ["since:1h action:login_failed"]);
        assert_eq!(corrected("app:(SSHD OR chat) -host:A"), ["app:(sshd OR chat) -host:A"]);
        assert_eq!(corrected("actor.type:System"), ["actor.type:system"]);
        assert_eq!(corrected("actor:zoë actor:xylophone app:SS*"), [""; 0]);
        let _ = fs::remove_dir_all(dir.index());
    }
}
