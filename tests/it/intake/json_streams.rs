//! `import` with JSON that is not one object a line.

use std::{io::Write, process::Stdio};

use serde_json::{Map, Value, json};

use crate::support::{Site, TCP, corpus, wait_until};

#[test]
fn an_export_reads_back_however_it_was_reshaped() {
    let first = Site::new("");
    first.run_with_input(&["import"], corpus(0..3).join("\n")).exits(0);
    let document = first.run(&["export", "--format", "json"]).exits(0).json();
    let all = document["entries"].as_array().unwrap().iter();
    let entries: Vec<_> = all.filter(|it| it["source"]["listener"] == "import").collect();
    let mut reversed: Map<_, _> = document.as_object().unwrap().clone().into_iter().rev().collect();
    reversed["entries"] = json!(entries);
    let forms = [
        entries.iter().map(|entry| format!("{entry:#}\n")).collect(),
        entries.iter().map(|entry| entry.to_string()).collect(),
        Value::Object(reversed).to_string(),
        format!("{:#}", json!(entries)),
        format!("{:#}", json!({"count": 3, "rows": entries})),
    ];
    let second = Site::new("");
    for form in &forms {
        second.write("in.json", form);
        second
            .run_with_input(&["import", "in.json", "-"], form)
            .exits(0)
            .says("Imported 6 records.");
    }
    let fields = |site: &Site| -> Vec<_> {
        site.events().iter().map(|it| json!([it["timestamp"], it["action"], it["actor"]])).collect()
    };
    let expected = fields(&first);
    assert!(fields(&second).chunks(3).all(|found| found == expected));
}

#[test]
fn a_broken_document_is_refused_before_anything_is_stored() {
    let site = Site::new("");
    site.write("good", "one\n");
    // Each has more records before its fault than a batch holds.
    let list = format!("[{}{{\"a\":", "{\"a\":1},\n".repeat(5000));
    let export = format!("{{\"exportedAt\":1,\"entries\":{list}");
    let indented = format!("{}{{\n", "{\n \"a\": 1\n}\n".repeat(5000));
    for text in [list, export, indented] {
        site.write("cut.json", &text);
        site.run(&["import", "good", "cut.json"])
            .exits(74)
            .says("cut.json as JSON")
            .says("in line");
        site.run_with_input(&["import", "good", "-"], text).exits(74).says("0 records");
    }
    site.run_with_input(&["import"], r#"["one","two"]"#).exits(74).says("jq -r");
    assert!(site.events().is_empty());
    site.run_with_input(&["import"], "text\n{\n \"a\": 1\n}\n").exits(0).says("line by line");
}

#[test]
fn json_lines_from_a_pipe_are_stored_before_it_ends() {
    let site = Site::new(TCP);
    let _daemon = site.start();
    let mut command = site.command(&["import"]);
    let mut import = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut pipe = import.stdin.take().unwrap();
    pipe.write_all("{\"a\":1}\n".repeat(4100).as_bytes()).unwrap();
    wait_until("the first batch", || !site.events().is_empty());
    drop(pipe);
    assert!(import.wait().unwrap().success());
    assert_eq!(site.events().len(), 4100);
}
