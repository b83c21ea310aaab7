//! `sealspool import`.

use std::{
    fs::File,
    io::Write,
    time::{Duration, SystemTime},
};

use flate2::{Compression, write::GzEncoder};
use serde_json::Value;

use super::descriptions;
use crate::support::{Ran, Site, TCP, corpus};

const LOG: &str = "Dec 31 23:59:59 h1 sshd[1]: Accepted password for zoë from 192.0.2.1 port 22 \
     ssh2\n\n<14>Jan  1 00:00:01 h1 app: 日本\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn times(site: &Site) -> Vec<String> {
    site.events().iter().map(|event| event["timestamp"].as_str().unwrap().into()).collect()
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{feff}{}", LOG.replace('\n', "\r\n"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let (first, second) = LOG.as_bytes().split_at(30);
    let forms = [
        LOG.trim_end().into(),
        LOG.replace("\n\n", "\n \n").replace('\n', "\r").into_bytes(),
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(LOG, u16::to_le_bytes),
        [gzip(first), gzip(second)].concat(),
        zstd::encode_all(&utf16(&windows, u16::to_le_bytes)[..], 1).unwrap(),
    ];
    let site = Site::new("");
    for form in &forms {
        site.write("saved", form);
        site.run_with_input(&["import", "saved", "-"], form).exits(0).says("Imported 4 records.");
    }
    let (events, expected): (_, Vec<_>) =
        (site.events(), LOG.lines().filter(|line| !line.is_empty()).collect());
    assert_eq!(
        events.iter().map(|event| event["raw"].as_str().unwrap()).collect::<Vec<_>>(),
        expected.repeat(2 * forms.len())
    );
    assert_eq!([&events[0]["actor"]["id"], &events[0]["source"]["file"]], ["zoë", "saved"]);
    site.verify(&[], 0);
}

#[test]
fn the_year_comes_from_the_file_or_from_the_flag() {
    let site = Site::new("");
    let file = site.write("auth.log", format!("Mar 27 10:00:00 h1 app: spring\n{LOG}"));
    let changed = SystemTime::UNIX_EPOCH + Duration::from_secs(1_609_632_000); // 2021-01-03
    File::options().write(true).open(file).unwrap().set_modified(changed).unwrap();
    site.run(&["import", "auth.log", "--timezone", "UTC"]).exits(0);
    site.run(&["import", "auth.log", "--timezone", "-01:00", "--year", "2016"]).exits(0);
    let by_file = ["2020-03-27T10:00:00Z", "2020-12-31T23:59:59Z", "2021-01-01T00:00:01Z"];
    assert_eq!(
        times(&site),
        [by_file, ["2016-03-27T11:00:00Z", "2017-01-01T00:59:59Z", "2017-01-01T01:00:01Z"]]
            .concat()
    );
}

#[test]
fn a_running_daemon_takes_the_import() {
    let site = Site::new(TCP);
    let daemon = site.start();
    site.run_with_input(&["import"], corpus(0..5000).join("\n")).exits(0).says("5,000 records");
    daemon.kill();
    assert_eq!(site.events().len(), 5000);
}

#[test]
fn a_bad_file_is_named_with_what_was_stored() {
    let site = Site::new("");
    site.write("good", "one\n");
    site.run(&["import", "good", "missing"]).exits(74).says("missing");
    assert!(site.events().is_empty());
    site.write("packed", b"\xfd7zXZ\0rest");
    site.run(&["import", "packed"]).exits(74).says("xzcat");
    site.write("wtmp", [7, 0, 0, 0, b'a', 0].repeat(64));
    site.run(&["import", "wtmp"]).exits(74).says("not text");
    let whole = gzip(b"two\n");
    site.write("cut.gz", &whole[..whole.len() - 3]);
    site.run(&["import", "good", "cut.gz"])
        .exits(74)
        .says("cut.gz")
        .says("Stored before that: 2 records");
    assert_eq!(descriptions(&site.events()), ["one", "two"]);
}

#[test]
fn exports_read_back_with_the_same_audit_fields() {
    let audit_fields = |site: &Site| -> Vec<Value> {
        let names = [
            "timestamp",
            "action",
            "category",
            "severity",
            "success",
            "description",
            "actor",
            "resource",
        ];
        let fields = |event: &Value| {
            names
                .iter()
                .map(|name| event[name].clone())
                .chain([event["syslog"]["hostname"].clone()])
                .collect()
        };
        site.events().iter().map(fields).collect()
    };
    let first = Site::new("");
    let odd = [
        r#"<11>1 - h a - - [audit@1 action="paid" actorId="a\"\]\\"]"#,
        "<12>1 - h a - - -  plain: [text] ",
    ];
    first
        .run_with_input(&["import"], [corpus(0..22).join("\n"), odd.join("\n")].join("\n"))
        .exits(0);
    let export = |format| {
        first
            .run(&[
                "export",
                "--format",
                format,
                "--host",
                "h",
                "--host",
                "app-0.example.net",
                "--host",
                "app-1.example.net",
                "--host",
                "app-2.example.net",
            ])
            .exits(0)
    };
    let indented = format!("{:#}", export("json").json());
    for text in [export("syslog").stdout, export("jsonl").stdout, export("json").stdout, indented] {
        let second = Site::new("");
        second.run_with_input(&["import"], &text).exits(0);
        assert_eq!(audit_fields(&second), audit_fields(&first), "{text:.300}");
    }
}

#[test]
fn a_long_zstd_window_is_read_up_to_the_limit_and_beyond_it_the_cure_is_named() {
    let compressed = |window_log| {
        let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
        encoder.window_log(window_log).unwrap();
        encoder.write_all(LOG.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let site = Site::new("");
    site.run_with_input(&["import"], compressed(28)).exits(0).says("Imported 2 records.");
    // The sixth byte of a frame states its window.
    let mut beyond = compressed(20);
    beyond[5] = (31 - 10) << 3;
    site.run_with_input(&["import"], beyond).exits(74).says("zstd -dc --long=31");
}

#[test]
fn a_machine_zone_that_is_unknown_is_not_silently_utc() {
    let site = Site::new(TCP);
    site.write("auth.log", LOG);
    let run = |zone: &str, args: &[&str]| -> Ran {
        site.command(args).env("TZ", zone).output().unwrap().into()
    };
    run("Europe/Nowhere", &["import", "auth.log"]).exits(2).says("Europe/Nowhere").says("tzdata");
    assert!(site.events().is_empty());
    run("Europe/Nowhere", &["import", "auth.log", "--timezone", "+01:00"]).exits(0);
    for command in ["check", "parse"] {
        run("Europe/Nowhere", &[command]).exits(0).says("as UTC").says("tzdata");
        assert!(!run("Etc/UTC", &[command]).exits(0).stderr.contains("as UTC"));
    }
}
