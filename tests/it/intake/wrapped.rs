//! The files of container runtimes and of sudo, which wrap and split their lines.

use serde_json::{Value, json};

use super::{descriptions, table};
use crate::support::Site;

const TIME: &str = "2026-03-14T09:26:53.123456789Z";

/// A stream, a text, and whether the line goes on in another part.
type Part<'a> = (&'a str, &'a str, bool);

/// The same output in the CRI format and in Docker's.
fn files(parts: &[Part]) -> [String; 2] {
    let cri = |(stream, text, is_partial): &Part| {
        format!("{TIME} {stream} {} {text}\n", if *is_partial { 'P' } else { 'F' })
    };
    let docker = |(stream, text, is_partial): &Part| {
        let log = format!("{text}{}", if *is_partial { "" } else { "\n" });
        format!("{}\n", json!({"log": log, "stream": stream, "attrs": {"tag": "t"}, "time": TIME}))
    };
    [parts.iter().map(cri).collect(), parts.iter().map(docker).collect()]
}

fn parse(site: &Site, flags: &[&str], input: impl AsRef<[u8]>) -> Vec<Value> {
    site.run_with_input(&[&["parse"], flags].concat(), input).exits(0).json_lines()
}

#[test]
fn the_parts_of_a_containers_line_are_one_entry_in_imports_and_followed_files() {
    for file in files(&[
        ("stdout", r#"{"action":"user_del"#, true),
        ("stderr", "sshd[1]: Failed password for ana from ::1 port 2", false),
        ("stdout", r#"eted","actorId":"#, true),
        ("stdout", r#""ana"}"#, false),
        ("stdout", "next", false),
    ]) {
        let site = Site::new("[[listen]]\nname = 'pods'\ntype = 'file'\npaths = ['0.log']");
        site.write("0.log", &file);
        site.run(&["import", "0.log"]).exits(0).says("3 records");
        let _daemon = site.start();
        let lines: Vec<_> = file.lines().collect();
        for events in site.wait_for_events(6).chunks(3) {
            assert_eq!([&events[0]["action"], &events[0]["actor"]["id"]], ["user_deleted", "ana"]);
            assert_eq!(events[0]["timestamp"], "2026-03-14T09:26:53.123456Z");
            assert_eq!(events[0]["raw"], [lines[0], lines[2], lines[3]].join("\n"));
            assert_eq!(events[0]["truncated"], Value::Null);
            // A container's output cannot pose as a program of the host.
            assert_eq!(events[1]["action"], "log_message");
            assert_eq!(events[1]["metadata"], json!({"containerStream": "stderr"}));
            assert_eq!(events[2]["description"], "next");
        }
    }
}

#[test]
fn multiline_sees_a_containers_text_and_a_line_that_lacks_parts_is_marked() {
    let site = Site::new(&table("tcp", "max_size = 400"));
    let trace = [
        ("stderr", "boom", false),
        ("stderr", " at a", true),
        ("stderr", "b", false),
        ("stderr", "c", false),
    ];
    for file in files(&trace) {
        assert_eq!(
            descriptions(&parse(&site, &["--multiline", r"^\s"], file)),
            ["boom\n at ab", "c"]
        );
    }
    let long = "x".repeat(250);
    for file in files(&[
        ("stdout", &long, true),
        ("stdout", &long, false),
        ("stdout", "a", false),
        ("stdout", "b", true),
    ]) {
        let entries = parse(&site, &["--listener", "tcp"], file);
        assert_eq!(descriptions(&entries), [&long, &long, "a", "b"]);
        assert_eq!(
            Vec::from_iter(entries.iter().map(|it| it["truncated"] == true)),
            [true, true, false, true]
        );
    }
    let time = TIME.as_bytes();
    let split_character = [time, b" stdout P zo\xc3\n", time, b" stdout F \xab\n"].concat();
    assert_eq!(descriptions(&parse(&site, &[], split_character)), ["zoë"]);
}

#[test]
fn masks_find_secrets_across_parts_and_in_either_form() {
    let site = Site::new(
        r#"
        [[mask]]
        fields = ["pin"]
        [[mask]]
        pattern = 'key\\":\\"(\w+)'
        "#,
    );
    for file in
        files(&[("stdout", r#"{"action":"paid","pi"#, true), ("stdout", r#"n":987654}"#, false)])
    {
        let entry = &parse(&site, &[], file)[0];
        assert_eq!([&entry["action"], &entry["metadata"]["pin"]], ["paid", "***"]);
        assert!(!entry["raw"].to_string().contains("987654"), "{entry}");
    }
    let [_, docker] = files(&[("stdout", r#"{"key":"hunter","pin":"swordfish"}"#, false)]);
    let entry = parse(&site, &[], docker)[0].to_string();
    assert!(!entry.contains("hunter") && !entry.contains("swordfish"), "{entry}");
}

#[test]
fn a_record_of_sudos_own_file_is_read_with_its_wrapped_lines() {
    let first = "Mar 14 09:26:53 2026 : ana : TTY=pts/0 ; PWD=/srv ; USER=root ;\n    \
                 COMMAND=/usr/bin/install -m 600 a\n    /etc/b";
    let second = "Mar 14 09:26:54 2026 : bo :\n    command not allowed ; HOST=web1 ; TTY=pts/1 ; \
                  PWD=/ ; USER=root ; COMMAND=/bin/sh";
    let input = format!("{first}\n{second}\nother\n    indented\n");
    let entries = parse(&Site::new(""), &["--timezone", "UTC"], input);
    let raws = Vec::from_iter(entries.iter().map(|it| &it["raw"]));
    assert_eq!(raws, [first, second, "other", "    indented"]);
    assert_eq!(entries[0]["timestamp"], "2026-03-14T09:26:53Z");
    assert_eq!(entries[0]["metadata"]["command"], "/usr/bin/install -m 600 a /etc/b");
    assert_eq!([&entries[1]["actor"]["id"], &entries[1]["syslog"]["hostname"]], ["bo", "web1"]);
    assert_eq!([&entries[0]["success"], &entries[1]["success"]], [true, false]);
}
