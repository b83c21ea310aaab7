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
    "resource:thing-1*",
    "resource:*",
    "resource-type:room",
    "host:a",
    "app:s*",
    "listener:sealspool",
    "success:false",
    "success:*",
    "kind:control",
    "kind:event",
    "since:2026-01-31T02:00:00Z",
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

/// A log of three segments. The index cannot describe the first, which has an overlong actor, and
/// lacks the end of the last.
fn indexed_log() -> (tempfile::TempDir, DataDir) {
    let folder = tempfile::tempdir().unwrap();
    let dir = DataDir::new(folder.path());
    for (first, end) in [(0, 8), (8, 45), (45, 90)] {
        append(&dir, first, first..end, &mut Vec::new());
    }
    index::catch_up(&dir).unwrap();
    append(&dir, 45, 90..93, &mut Vec::new());
    assert!(described_parts(&dir).iter().map(index::Part::rows).sum::<usize>() >= 82);
    (folder, dir)
}

fn described_parts(dir: &DataDir) -> Vec<index::Part> {
    let segments = [8, 45].map(|first| Segment::open(&dir.segment(first), first).unwrap());
    segments.iter().flat_map(|segment| index::Part::all_closed(dir, segment)).collect()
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
    assert!(scanned.iter().filter(|blocks| (1..80).contains(&blocks.len())).count() > 60);
    for ((query, indexed), scanned) in queries.iter().zip(indexed).zip(scanned) {
        assert_eq!(indexed, (scanned.len() as u64, scanned), "{query}");
    }
}

#[test]
fn the_index_decides_what_it_holds_and_narrows_the_rest() {
    let (_folder, dir) = indexed_log();
    let parts = described_parts(&dir);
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
    for query in [
        "actor:ana -plain",
        "resource:thing-30 OR host:a",
        "host:a OR description:xylophonequartets*",
    ] {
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
