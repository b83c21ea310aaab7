//! The layers of docs/architecture.md, held to the source.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

use crate::support::{files_under, in_repo};

/// The number of each module's group in the table of the source, counted from the top.
fn documented_groups() -> BTreeMap<String, usize> {
    let page = std::fs::read_to_string(in_repo("docs/architecture.md")).unwrap();
    let table = page.split("\n## ").find(|section| section.starts_with("Source")).unwrap();
    let mut groups = BTreeMap::new();
    let mut group = 0;
    for row in table.lines().filter(|line| line.starts_with("| ")).skip(1) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        group += usize::from(!cells[1].is_empty());
        groups.extend(cells[2].split(", ").map(|name| (name.trim_matches('`').to_owned(), group)));
    }
    groups
}

/// The source of each module, without its tests and comments.
fn modules() -> BTreeMap<String, String> {
    let source = in_repo("src");
    let not_code = Regex::new(r"(?s)#\[cfg\(test\)\]\s*mod \w+ \{.*|//[^\n]*").unwrap();
    let mut modules = BTreeMap::<String, String>::new();
    for (path, content) in files_under(&source) {
        let path = path.strip_prefix(&source).unwrap().to_str().unwrap();
        if path.ends_with(".rs") && !path.ends_with("tests.rs") {
            let code = modules.entry(path.split(['/', '.']).next().unwrap().into()).or_default();
            *code += &not_code.replace_all(str::from_utf8(&content).unwrap(), "");
        }
    }
    let unlayered = ["lib", "main", "fuzzing", "model", "power_cut", "testing"];
    modules.retain(|name, _| !unlayered.contains(&name.as_str()));
    modules
}

/// The first name of each path that begins with `crate::`.
fn imports(code: &str) -> BTreeSet<&str> {
    let token = Regex::new(r"\w+|[{},]").unwrap();
    let mut names = BTreeSet::new();
    for rest in code.split("crate::").skip(1) {
        let mut depth = 0;
        let mut begins_path = true;
        for word in token.find_iter(rest).map(|found| found.as_str()) {
            match word {
                "{" => depth += 1,
                "}" => depth -= 1,
                name if begins_path && name != "," => drop(names.insert(name)),
                _ => {}
            }
            begins_path = depth == 1 && matches!(word, "{" | ",");
            if depth == 0 {
                break;
            }
        }
    }
    names
}

#[test]
fn each_module_imports_only_from_its_own_group_and_those_above_and_never_in_a_circle() {
    let groups = documented_groups();
    let modules = modules();
    assert_eq!(Vec::from_iter(groups.keys()), Vec::from_iter(modules.keys()));
    let mut waiting = BTreeMap::new();
    for (module, code) in &modules {
        let mut imported = imports(code);
        imported.retain(|name| name != module && groups.contains_key(*name));
        for name in &imported {
            assert!(
                groups[*name] <= groups[module],
                "{module} imports {name}, which is in a later group"
            );
        }
        waiting.insert(module.as_str(), imported);
    }
    assert!(waiting["store"].contains("chain") && waiting["cli"].contains("verify"));
    while !waiting.is_empty() {
        let left: BTreeSet<_> = waiting.keys().copied().collect();
        waiting.retain(|_, imported| !imported.is_disjoint(&left));
        assert!(waiting.len() < left.len(), "some of these import each other: {left:?}");
    }
}

#[test]
fn the_logic_has_no_files_sockets_or_runtime() {
    let groups = documented_groups();
    let io = Regex::new(r"\b(tokio|fs::|File::|TcpStream|SystemTime)").unwrap();
    for (module, code) in modules().iter().filter(|(name, _)| groups[*name] == groups["chain"]) {
        assert_eq!(io.find(code).map(|found| found.as_str()), None, "in {module}");
    }
}
