//! Holds groupings to a naive count.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::Known;
use crate::query::{GroupField, Groupings, Groups, Query, Reader, Stats};

/// Each field's name, and where a body has it. The index holds all but the last two.
const FIELDS: [(&str, &str); 14] = [
    ("ip", "/actor/ipAddress"),
    ("action", "/action"),
    ("host", "/syslog/hostname"),
    ("actor", "/actor/id"),
    ("success", "/success"),
    ("app", "/syslog/appName"),
    ("severity", "/severity"),
    ("category", "/category"),
    ("listener", "/source/listener"),
    ("actor.type", "/actor/type"),
    ("resource-type", "/resource/type"),
    ("kind", ""),
    ("resource", "/resource/id"),
    ("metadata.tags", "/metadata/tags"),
];

fn leaves(value: &Value) -> Vec<String> {
    match value {
        Value::Null => Vec::new(),
        Value::Array(items) => items.iter().flat_map(leaves).collect(),
        Value::Object(members) => members.values().flat_map(leaves).collect(),
        Value::String(text) if text.len() > 1024 => vec![format!("{}…", &text[..1024])],
        Value::String(text) => vec![text.clone()],
        other => vec![other.to_string()],
    }
}

fn values(known: &Known, name: &str) -> BTreeSet<Option<String>> {
    if name == "kind" {
        return [Some(known.kind.name().into())].into();
    }
    let (_, pointer) = FIELDS.iter().find(|(field, _)| *field == name).unwrap();
    let found = known.body.pointer(pointer).map(leaves).unwrap_or_default();
    if found.is_empty() { [None].into() } else { found.into_iter().map(Some).collect() }
}

fn occurrences(known: &Known) -> u64 {
    known.body["metadata"]["repeated"].as_u64().unwrap_or(1).max(1)
}

fn assert_groups_agree(groups: &Groups, matching: &[&Known]) {
    let mut wanted = BTreeMap::new();
    for known in matching {
        let mut keys = vec![Vec::new()];
        for name in &groups.names {
            let longer = |key: Vec<Option<String>>| {
                values(known, name).into_iter().map(move |it| [key.clone(), vec![it]].concat())
            };
            keys = keys.into_iter().flat_map(longer).collect();
        }
        for key in keys {
            let tally = wanted.entry(key).or_insert((0, 0, 0, known.time, known.time));
            tally.0 += 1;
            tally.1 += occurrences(known);
            tally.2 += u64::from(known.body["success"] == false);
            tally.3 = tally.3.min(known.time);
            tally.4 = tally.4.max(known.time);
        }
    }
    let counted = groups.iter().map(|it| {
        let key = Vec::from_iter(it.values.into_iter().map(|(_, value)| value));
        (key, (it.count, it.occurrences, it.failed, it.first.0, it.last.0))
    });
    assert_eq!((groups.total(), groups.max_undercount()), (wanted.len() as u64, 0));
    assert_eq!(BTreeMap::from_iter(counted), wanted, "{:?}", groups.names);
    assert!(groups.iter().is_sorted_by_key(|it| std::cmp::Reverse((it.count, it.occurrences))));
}

/// Counts the filter's entries by fields that the query picks, and checks groups and repeats.
pub fn checked_stats(reader: &Reader, query: &Query, matching: &[&Known]) -> Stats {
    let seed = (query.offset + query.limit.unwrap_or_default()) as usize;
    let fields = |start: usize, count: usize| {
        let names = (0..count).map(|at| FIELDS[(start + 3 * at) % FIELDS.len()].0.into());
        GroupField::parse_all(&Vec::from_iter(names)).unwrap()
    };
    let groupings =
        Groupings { by: fields(seed, 1 + seed % 3), each: fields(seed / 2, 1), top: None };
    let all = Query::oldest_first(query.filter.clone());
    let counts = reader.grouped_stats(&all, 99, &groupings).unwrap();
    assert_groups_agree(counts.by.as_ref().unwrap(), matching);
    assert_groups_agree(&counts.each[&groupings.each[0].name], matching);

    let mut by_action = BTreeMap::new();
    let mut failed = 0;
    for known in matching {
        let action = known.body["action"].as_str().unwrap().to_owned();
        *by_action.entry(action).or_insert(0) += occurrences(known);
        failed += occurrences(known) * u64::from(known.body["success"] == false);
    }
    let stats = counts.stats;
    assert_eq!(stats.total_occurrences, by_action.values().sum::<u64>());
    assert_eq!(stats.failed_occurrences, failed);
    assert_eq!(BTreeMap::from_iter(stats.occurrences_by_action.0.clone()), by_action);
    stats
}
