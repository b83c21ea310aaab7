//! `multiline` in `import` and `parse`.

use super::{parse, texts};
use crate::support::{Site, TCP};

const TRACES: &str = "\
Mar 14 09:00:00 web1 shop[7]: java.io.IOException: closed
Mar 14 09:00:00 web2 shop[7]: Error: other
Mar 14 09:00:00 web1 shop[7]: \tat Shop.pay(Shop.java:9)
Mar 14 09:00:00 web2 shop[7]:   token: s3cr3t
Mar 14 09:00:00 web2 shop[7]:   at main
Mar 14 09:00:01 web1 shop[7]: Caused by: timeout
Mar 14 09:00:02 web1 shop[7]: next
";

#[test]
fn a_trace_is_one_entry_whose_description_has_no_headers_and_whose_lines_are_each_masked() {
    let mask = "[[mask]]\npattern = 'token: (.*)$'";
    let site = Site::new(&format!("{TCP}multiline = '^\\s|^Caused by: '\n{mask}"));
    site.run_with_input(&["import", "--listener", "tcp"], TRACES).exits(0).says("3 records");
    let expected = [
        "java.io.IOException: closed\n\tat Shop.pay(Shop.java:9)\nCaused by: timeout",
        "Error: other\n  token: ***\n  at main",
        "next",
    ];
    let lines: Vec<_> = TRACES.lines().collect();
    for entries in [site.events(), parse(&site, &["--listener", "tcp"], TRACES)] {
        assert_eq!(texts(&entries, "/description"), expected);
        assert_eq!(entries[0]["raw"], [lines[0], lines[2], lines[5]].join("\n"));
    }
    assert_eq!(parse(&site, &[], TRACES).len(), lines.len());
}

#[test]
fn a_trace_beyond_max_size_goes_on_in_the_next_entry_and_no_file_continues_another() {
    let site = Site::new(&format!("{TCP}max_size = 64"));
    let trace = format!("boom{}", "\n  at somewhere".repeat(10));
    let entries = parse(&site, &["--listener", "tcp", "--multiline", "^ "], &trace);
    assert_eq!((entries.len(), texts(&entries, "/raw").join("\n")), (3, trace));

    site.write("a", "one\n more\n");
    site.write("b", " two\n");
    site.run(&["import", "--multiline", "^ ", "a", "b"]).exits(0);
    assert_eq!(texts(&site.events(), "/raw"), ["one\n more", " two"]);
}

#[test]
fn a_bad_pattern_is_refused_with_its_cause() {
    for (pattern, cause) in [("^(", "unclosed group"), ("", "would join all lines")] {
        let ran = Site::new(&format!("{TCP}multiline = '{pattern}'")).run(&["check"]);
        assert_ne!(ran.says(cause).code, 0);
    }
}
