use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

/// Gives out a few bytes at a time.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(&mut out[..self.1])
    }
}

/// The records, each with `...` behind it if it was cut.
fn split(text: &str, max_bytes: usize, step: usize) -> Result<Vec<String>> {
    let mut records = Vec::new();
    read(Trickle(text.as_bytes(), step), "input", max_bytes, |frame| {
        let mark = if frame.truncated { "..." } else { "" };
        records.push(format!("{}{mark}", String::from_utf8_lossy(frame.bytes)));
        Ok(())
    })?;
    Ok(records)
}

#[test]
fn in_a_log_of_json_lines_any_other_line_is_a_record_too() {
    let lines = [
        r#"{"cut":1,"#,
        r#"{"a":NaN}"#,
        r#"{"cut":"in a str"#,
        r#"{"cut":"#,
        r#"{"b":1}"#,
        r#"{"c":1} [INFO] and text"#,
        "\tat Shop.pay",
        "{",
        "  not: 'JSON'",
        "}",
        "[1,2]",
        "[{main}] text",
        r#"{"action":"a","entries":[{"id":1}]}"#,
        r#"{"entries":[{"id":1}],"action":"a"}"#,
        r#"{"cut":["#,
    ];
    for line_end in ["\n", "\r\n", "\n\n"] {
        assert_eq!(split(&lines.join(line_end), 999, 3).unwrap(), lines);
    }
}

#[test]
fn a_broken_document_is_an_error_that_names_the_line() {
    for (text, line) in [
        ("{\n  \"a\": 1\n}\n{\n  \"a\": ", 5),
        ("{\n  \"a\": 1\n}\ntext", 4),
        ("{\n  \"a\" 1\n}", 2),
        ("{\"a\": 1,\n \"b\" 2}", 2),
        ("[{\"a\":1},\n{\"a\":", 2),
        ("[{\"a\":", 1),
        ("[\n  \"text\"\n]", 1),
        ("{\"exportedAt\":1,\"entries\":[\n{\"a\":\"cu", 2),
    ] {
        let error = split(text, 999, 7).unwrap_err().message;
        assert!(error.contains(&format!("in line {line};")), "{text}: {error}");
    }
    assert!(split(&format!("[\n{}", "[{\"a\":".repeat(9999)), 999, 99).is_err());
}

#[test]
fn a_long_record_is_cut_and_a_long_wrapper_is_refused() {
    let long = r#"{"a":"0123456789"}"#;
    let cut = r#"{"a":"012345..."#;
    assert_eq!(split(&format!("{long}\n{{}}"), 12, 5).unwrap(), [cut, "{}"]);
    assert_eq!(split(&format!("[{long},{{}}]"), 12, 5).unwrap(), [cut, "{}"]);
    for wrapper in [format!("{{\"Records\":[{long}]}}"), long.replace(':', ":\n")] {
        assert!(split(&wrapper, 12, 5).unwrap_err().message.contains("jq"), "{wrapper}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn entries_come_back_from_any_shape_and_any_reads(
        groups in prop::collection::vec(
            (
                prop::collection::vec(r#"[a"\\\n{}\[\],é]{0,9}"#, 1..4),
                0..6_usize,
                any::<bool>(),
                "\n|\r\n| |,\n|",
            ),
            1..4,
        ),
        step in 1..40_usize,
    ) {
        let mut text = String::new();
        let mut expected = Vec::new();
        for (texts, shape, is_indented, separator) in groups {
            let entries: Vec<_> =
                texts.iter().map(|it| json!({"entryHash": it, "m": {"l": [{}, it]}})).collect();
            let values = match shape {
                0 => entries.clone(),
                1 => vec![json!(entries)],
                2 => vec![json!([[], entries])],
                3 => vec![json!({"exportedAt": 1, "logs": [{"a": 1}], "entries": entries, "z": 1})],
                4 => vec![json!({"filter": {}, "entries": entries, "exportedAt": 1})],
                _ => vec![json!({"count": 1, "items": entries})],
            };
            for value in values {
                text += &if is_indented { format!("{value:#}") } else { value.to_string() };
                text += &separator;
            }
            expected.extend(entries);
        }
        prop_assert!(begins(text.as_bytes()));
        let records = split(&text, 999, step).unwrap();
        let found: Vec<Value> =
            records.iter().map(|it| serde_json::from_str(it).unwrap()).collect();
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn the_size_of_reads_never_changes_the_result(
        text in r#"(\{"a":|[{}\[\],"\\\n 1]){0,30}"#, step in 1..9_usize
    ) {
        let result = |step| split(&text, 16, step).map_err(|error| error.message);
        prop_assert_eq!(result(step), result(4096));
    }
}
