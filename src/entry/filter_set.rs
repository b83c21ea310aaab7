//! Many filters, tried on one entry at about the cost of one.
//!
//! Each filter is filed under a condition that it cannot match without. An entry is then tried only
//! on the filters whose condition it meets.

use std::collections::HashMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};

use super::{
    Entry, TextField,
    expression::Term,
    filter::{Filter, fold_case},
    values,
};

/// A longer text is looked for by its beginning, which bounds the automaton's size.
const MAX_PATTERN_BYTES: usize = 32;

/// The fields under whose values filters are filed. Those that tell entries apart best come first.
const KEY_FIELDS: [TextField; 5] =
    [TextField::Actor, TextField::Resource, TextField::Host, TextField::App, TextField::Action];

/// Returns values of which every match of the filter has one in this field, if there are such.
fn required_values(filter: &Filter, field: TextField) -> Option<Vec<&str>> {
    let of_flag = filter.spec.values_of(field);
    if !of_flag.is_empty() {
        return Some(of_flag.iter().map(String::as_str).collect());
    }
    filter.query.as_ref()?.required(|leaf| match &leaf.term {
        Term::Whole(compared, pattern) if *compared == field => pattern.literal(),
        _ => None,
    })
}

/// A list of filters. Each is known by its position in that list.
pub struct FilterSet {
    filters: Vec<Filter>,
    /// For each of `KEY_FIELDS`, the filters that want a value.
    by_value: [HashMap<String, Vec<usize>>; KEY_FIELDS.len()],
    /// Finds the texts that filters look for, and gives the filter of each.
    by_text: Option<(AhoCorasick, Vec<usize>)>,
    /// Those that want only some addresses.
    by_address: Vec<usize>,
    /// Those that every entry is tried on.
    others: Vec<usize>,
}

impl FilterSet {
    /// Files the filters.
    pub fn new(filters: Vec<Filter>) -> Self {
        let mut by_value = KEY_FIELDS.each_ref().map(|_| HashMap::<_, Vec<_>>::new());
        let mut by_address = Vec::new();
        let mut others = Vec::new();
        let mut patterns = Vec::new();
        let mut owners = Vec::new();
        for (number, filter) in filters.iter().enumerate() {
            let runs: Vec<_> =
                filter.needles.iter().map(|text| values::longest_plain_run(text)).collect();
            let mut fields = KEY_FIELDS.into_iter().enumerate();
            let keyed = fields.find_map(|(key, it)| Some((key, required_values(filter, it)?)));
            if let Some((key, wanted)) = keyed {
                for value in wanted {
                    by_value[key].entry(value.to_owned()).or_default().push(number);
                }
            } else if !filter.networks.is_empty() {
                by_address.push(number);
            } else if !runs.is_empty() && !runs.contains(&"") {
                for run in runs {
                    patterns.push(&run.as_bytes()[..run.len().min(MAX_PATTERN_BYTES)]);
                    owners.push(number);
                }
            } else {
                others.push(number);
            }
        }
        let mut by_text = None;
        if !patterns.is_empty() {
            let kind = Some(AhoCorasickKind::DFA).filter(|_| patterns.len() <= 1000);
            match AhoCorasick::builder().ascii_case_insensitive(true).kind(kind).build(patterns) {
                Ok(finder) => by_text = Some((finder, owners)),
                Err(_) => others.extend(owners),
            }
        }
        Self { filters, by_value, by_text, by_address, others }
    }

    /// The filters, in the order in which they were given.
    pub fn filters(&self) -> &[Filter] {
        &self.filters
    }

    /// Replaces the content of `matching` by the positions of the filters that match the entry.
    pub fn find(&self, entry: &Entry<'_>, matching: &mut Vec<usize>) {
        matching.clear();
        matching.extend(&self.others);
        for (field, filters) in KEY_FIELDS.iter().zip(&self.by_value) {
            if let Some(numbers) = field.of(&entry.fields).and_then(|it| filters.get(it)) {
                matching.extend(numbers);
            }
        }
        if !self.by_address.is_empty()
            && let Some(Ok(address)) = entry.fields.ip_address.as_deref().map(str::parse)
        {
            let has_address = |number: &&usize| self.filters[**number].has_address(address);
            matching.extend(self.by_address.iter().filter(has_address));
        }
        self.find_by_text(entry, matching);
        matching.sort_unstable();
        matching.dedup();
        matching.retain(|number| self.filters[*number].matches(entry));
    }

    fn find_by_text(&self, entry: &Entry<'_>, candidates: &mut Vec<usize>) {
        let Some((finder, owners)) = &self.by_text else { return };
        let mut search = |text: &str| {
            for found in finder.find_overlapping_iter(text) {
                candidates.push(owners[found.pattern()]);
                // A long entry may hold a short text very often.
                if candidates.len() > 4 * self.filters.len() {
                    candidates.sort_unstable();
                    candidates.dedup();
                }
            }
        };
        if values::is_plain(entry.body.as_bytes()) {
            return search(entry.body);
        }
        values::visit_searchable(entry.body, |value| {
            if value.is_ascii() {
                search(value);
            } else {
                search(&fold_case(value));
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::entry::{Fields, Kind, Micros, expression::queries_over, filter::FilterSpec};

    const WORD: &str = r#"[abAß"/ .]{1,3}"#;

    fn specs() -> impl Strategy<Value = FilterSpec> {
        let some = |pattern: &'static str| prop_oneof![3 => Just(Vec::new()), 1 => prop::collection::vec(pattern, 1..3)];
        let subjects = some("[abAß.]{1,3}");
        (some("[ab]"), some("[ab]"), some("10\\.0\\.0\\.[12]"), some(WORD), subjects).prop_map(
            |(actor_ids, actions, ips, text, subjects)| FilterSpec {
                actor_ids,
                actions,
                ips,
                text,
                subjects,
                ..FilterSpec::default()
            },
        )
    }

    const TERMS: [&str; 14] = [
        "actor:a",
        "actor:b",
        "actor:a*",
        "action:a",
        "action:b",
        "ip:10.0.0.1",
        "ab",
        "a*b",
        "ß",
        r#""a\"""#,
        "*",
        "subject:ab",
        "subject:*.b",
        "description:*A*",
    ];

    fn specs_with_queries() -> impl Strategy<Value = FilterSpec> {
        let flags = prop_oneof![specs(), Just(FilterSpec::default())];
        (flags, prop::option::of(queries_over(&TERMS)))
            .prop_map(|(flags, query)| FilterSpec { query, ..flags })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn it_finds_the_filters_that_match_by_themselves(
            specs in prop::collection::vec(specs_with_queries(), 0..24),
            (actor, action, address) in ("[ab]", "[ab]", "10\\.0\\.0\\.[12]"),
            description in r#"[abAB"/ .]{0,12}|[abSß .]{0,12}|(a|%62|%2E| ){0,6}"#,
            raw in prop::option::of("(YWIg|QeE=)"),
        ) {
            let mut body = json!({
                "action": action,
                "actor": {"id": actor, "ipAddress": address},
                "description": description,
            });
            if let Some(raw) = raw {
                body["rawBase64"] = json!(raw);
            }
            let body = body.to_string();
            let entry = Entry {
                block: 1,
                kind: Kind::Event,
                received_at: Micros(0),
                entry_hash: "",
                head: "",
                body: &body,
                fields: Fields::read(&body).unwrap(),
            };
            let filters: Vec<_> = specs.iter().map(|it| it.compile(Micros(0)).unwrap()).collect();
            let expected: Vec<_> =
                (0..filters.len()).filter(|at| filters[*at].matches(&entry)).collect();
            let mut found = Vec::new();
            FilterSet::new(filters).find(&entry, &mut found);
            prop_assert_eq!(found, expected);
        }
    }
}
