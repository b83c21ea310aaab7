//! Holds the built-in rules to the cases in `tests/cases/rules.txt` and `tests/cases/rules/`.
//!
//! A case is two lines: a record from its tag on, and the fields that it must get. A record that
//! begins with `> ` is whole, as in a program's own file. Empty lines and `#` lines are skipped.

pub mod hostile;

use std::{collections::BTreeSet, fs, path::Path};

use serde_json::Value;

use super::{
    Normalizer, Rule, built_in_rules,
    tests::{normalizer, written},
};

/// Returns the text of every file of cases.
fn case_files() -> Vec<String> {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let mut paths = vec![cases.join("rules.txt")];
    paths.extend(fs::read_dir(cases.join("rules")).unwrap().map(|file| file.unwrap().path()));
    paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect()
}

/// Returns the two lines of each case in `text`.
fn cases_in(text: &str) -> Vec<[&str; 2]> {
    let lines: Vec<_> =
        text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    let (cases, rest) = lines.as_chunks();
    assert!(rest.is_empty(), "{rest:?} has no line of fields");
    cases.to_vec()
}

/// Returns the entry of the record that a case's first line stands for.
fn entry_of(normalizer: &Normalizer, line: &str) -> Value {
    let record = match line.strip_prefix("> ") {
        Some(whole) => whole.to_owned(),
        None => format!("Mar 14 09:00:00 h1 {line}"),
    };
    written(normalizer, record.as_bytes()).1
}

/// Returns the value at `path` as text, which is empty if the entry has none.
fn text_at(entry: &Value, path: &str) -> String {
    let value = entry.pointer(path);
    value.map(|it| it.as_str().map_or(it.to_string(), String::from)).unwrap_or_default()
}

/// Asserts that each case in `text` gets its fields. Returns the names of the rules that took them.
pub fn check_cases(normalizer: &Normalizer, text: &str) -> BTreeSet<String> {
    let mut used = BTreeSet::new();
    let mut wrong = Vec::new();
    for [line, expected] in cases_in(text) {
        let entry = entry_of(normalizer, line);
        let found = ["/action", "/success", "/actor/id", "/actor/ipAddress", "/resource/id"]
            .map(|path| text_at(&entry, path))
            .join(" | ");
        if found.trim() != expected.trim() {
            wrong.push(format!("{line}\n{expected}\n  {found} (found)"));
        }
        used.insert(text_at(&entry, "/rule"));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    used
}

#[test]
fn each_built_in_rule_is_sound_and_gives_the_fields_of_its_case() {
    let used = check_cases(&normalizer(""), &case_files().join("\n"));
    let rules = built_in_rules();
    rules.iter().try_for_each(Rule::check).unwrap();
    let unused: Vec<_> = rules.iter().map(Rule::name).filter(|it| !used.contains(*it)).collect();
    assert!(unused.is_empty(), "these rules have no case: {unused:?}");
}
