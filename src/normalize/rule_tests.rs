//! Holds the built-in rules to the cases in `tests/cases/rules.txt` and `tests/cases/rules/`.
//!
//! A case is two lines: a record from its tag on, and the fields that it must get. A record that
//! begins with `> ` is whole, as in a program's own file. Empty lines and `#` lines are skipped.

use std::{collections::BTreeSet, fs, path::Path};

use serde_json::Value;

use super::{
    Rule, built_in_rules,
    tests::{normalizer, written},
};

/// Returns the text of every file of cases.
fn case_files() -> Vec<String> {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let mut paths = vec![cases.join("rules.txt")];
    paths.extend(fs::read_dir(cases.join("rules")).unwrap().map(|file| file.unwrap().path()));
    paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect()
}

/// Returns the record that a case's first line stands for.
fn record_of(line: &str) -> String {
    match line.strip_prefix("> ") {
        Some(whole) => whole.to_owned(),
        None => format!("Mar 14 09:00:00 h1 {line}"),
    }
}

/// Returns the value at `path` as text, which is empty if the entry has none.
fn text_at(entry: &Value, path: &str) -> String {
    let value = entry.pointer(path);
    value.map(|it| it.as_str().map_or(it.to_string(), String::from)).unwrap_or_default()
}

#[test]
fn each_built_in_rule_is_sound_and_gives_the_fields_of_its_case() {
    let normalizer = normalizer("");
    let mut unused: BTreeSet<_> =
        built_in_rules().iter().map(|rule| rule.name().to_owned()).collect();
    let mut wrong = Vec::new();
    for file in case_files() {
        let lines: Vec<_> =
            file.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
        let (cases, rest) = lines.as_chunks();
        assert!(rest.is_empty(), "{rest:?} has no line of fields");
        for [line, expected] in cases {
            let entry = written(&normalizer, record_of(line).as_bytes()).1;
            let found = ["/action", "/success", "/actor/id", "/actor/ipAddress", "/resource/id"]
                .map(|path| text_at(&entry, path))
                .join(" | ");
            if found.trim() != expected.trim() {
                wrong.push(format!("{line}\n{expected}\n  {found} (found)"));
            }
            unused.remove(&text_at(&entry, "/rule"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    built_in_rules().iter().try_for_each(Rule::check).unwrap();
    assert!(unused.is_empty(), "these rules have no case: {unused:?}");
}
