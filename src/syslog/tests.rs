use jiff::tz::TimeZone;
use proptest::prelude::*;
use serde_json::Value;

use super::{relp::RelpSession, *};

const NOW: &str = "2026-03-20T12:00:00Z";

fn read_at<'a>(record: &'a str, dialect: &Dialect, now: &str) -> Message<'a> {
    let mut message = Message::default();
    message.read(record, dialect, Micros::parse(now).unwrap());
    message
}

fn time_of(record: &str, zone: &str, now: &str) -> String {
    let dialect = Dialect { zone: TimeZone::posix(zone).unwrap(), ..Dialect::default() };
    read_at(record, &dialect, now).timestamp.map(|time| time.to_string()).unwrap_or_default()
}

/// Each record, and whether it was cut, when `stream` arrives in reads of `step` bytes.
fn frames(stream: &[u8], framing: Framing, max_bytes: usize, step: usize) -> Vec<(Vec<u8>, bool)> {
    let mut framer = Framer::new(framing, max_bytes);
    let mut found = Vec::new();
    for mut input in stream.chunks(step) {
        while !input.is_empty() {
            framer.advance(&mut input, |frame| found.push((frame.bytes.to_vec(), frame.truncated)));
        }
    }
    framer.finish(true, |frame| found.push((frame.bytes.to_vec(), frame.truncated)));
    found
}

fn relp(stream: &[u8], max_bytes: usize, step: usize) -> (Vec<(Vec<u8>, bool)>, String, bool) {
    let mut session = RelpSession::new(max_bytes);
    let mut found = Vec::new();
    for mut input in stream.chunks(step) {
        while !input.is_empty() {
            session
                .advance(&mut input, |frame| found.push((frame.bytes.to_vec(), frame.truncated)));
        }
    }
    (found, String::from_utf8(session.replies.clone()).unwrap(), session.is_broken())
}

#[test]
fn every_framing_case_holds_whole_and_byte_by_byte() {
    for line in include_str!("../../tests/cases/framing.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let expected: Vec<_> = case["frames"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| (it.as_str().unwrap().into(), false))
            .collect();
        for step in [1, 4096] {
            assert_eq!(
                frames(case["stream"].as_str().unwrap().as_bytes(), Framing::Auto, 1024, step),
                expected,
                "{line}"
            );
        }
    }
}

#[test]
fn a_named_framing_overrules_the_guess() {
    let texts = |stream, framing| {
        frames(stream, framing, 64, 1)
            .into_iter()
            .map(|it| String::from_utf8(it.0).unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(texts(b"<12>two\nlines\0<12>b\0", Framing::Nul), ["<12>two\nlines", "<12>b"]);
    assert_eq!(texts(b"3 <a> is\0less\nb\n", Framing::Lf), ["3 <a> is\0less", "b"]);
    assert_eq!(texts(b"3 a\nb0 1 c", Framing::OctetCounted), ["a\nb", "c"]);
}

#[test]
fn a_counted_record_that_the_stream_cuts_short_is_flagged() {
    assert_eq!(frames(b"40 <14>half", Framing::Auto, 64, 3), [(b"<14>half".to_vec(), true)]);
}

#[test]
fn dialects_give_their_header_and_keep_their_text() {
    let lines: Vec<_> = include_str!("../../tests/cases/headers.txt")
        .lines()
        .skip(1)
        .map(str::trim_start)
        .collect();
    let with_invisible_ends = [
        ["\u{feff}<14>1 2026-03-14T09:00:00 h a - - - m\n", "2026-03-14T09:00:00Z|h|a|||m"],
        ["<14>1 2026-12-31T23:59:60Z h a - - -  m ", "2026-12-31T23:59:59Z|h|a||| m "],
    ];
    for &[record, expected] in lines.as_chunks().0.iter().chain(&with_invisible_ends) {
        let message = read_at(record, &Dialect::default(), NOW);
        let time = message.timestamp.map(|time| time.to_string());
        let parts = [
            time.as_deref(),
            message.hostname,
            message.app_name,
            message.proc_id,
            message.msg_id,
            Some(message.text),
        ];
        assert_eq!(parts.map(Option::unwrap_or_default).join("|"), expected, "{record}");
    }
}

#[test]
fn on_a_local_socket_the_first_word_of_a_text_is_no_host() {
    let message = read_at(
        "<14>Mar 14 09:00:00 disk is full",
        &Dialect { local: true, ..Dialect::default() },
        NOW,
    );
    assert_eq!((message.hostname, message.text), (None, "disk is full"));
}

#[test]
fn what_follows_a_short_host_can_show_it_to_be_one_in_a_local_file_too() {
    let local = Dialect { local: true, ..Dialect::default() };
    for rest in ["gw CEF:0|a|b", "gw gw a: m", "gw 00005e005301,U6: m", "Local7.Info gw is up"] {
        let record = format!("Mar 14 09:00:00 {rest}");
        assert_eq!(read_at(&record, &local, NOW).hostname, Some("gw"), "{record}");
    }
}

#[test]
fn a_zone_that_does_not_tell_its_offset_is_noted_and_is_never_the_host() {
    let dialect = Dialect { zone: TimeZone::posix("EET-2").unwrap(), ..Dialect::default() };
    for (record, name) in [
        ("Mar 14 09:00:00 CST h1 a: m", "CST"),
        ("Mar 14 09:00:00 NOVT h1 a: m", "NOVT"),
        ("Mar 14 2026 09:00:00 XYZ h1 a[1]: m", "XYZ"),
        ("Mar 14 09:00:00 NOVT h1 CEF:0|a|b", "NOVT"),
        ("Sat Mar 14 09:00:00 NOVT 2026 h1 m", "NOVT"),
        ("Mar 14 09:00:00 Asia/Jakarta h1 m", "Asia/Jakarta"),
        ("Mar 14 09:00:00 UTC+5.5 h1 m", "UTC+5.5"),
        ("<189>4: h1: Mar 14 09:00:00 Home: %SYS-5-X: m", "Home"),
        ("<189>4: h1: Mar 14 09:00:00 NOVT: %SYS-5-X: m", "NOVT"),
        ("<14>1 2026-03-14T09:00:00 BST h1 a - - - m", "BST"),
        ("<30>date=2026-03-14 time=09:00:00 timezone=\"AMT\" devname=h1", "AMT"),
    ] {
        let message = read_at(record, &dialect, NOW);
        let found = (message.unknown_zone, message.hostname, message.timestamp);
        assert_eq!(
            found,
            (Some(name), Some("h1"), Micros::parse("2026-03-14T07:00:00Z")),
            "{record}"
        );
    }
}

#[test]
fn the_listeners_zone_decides_among_zones_that_share_a_name() {
    for (name, zone, expected) in [
        ("IST", "<+0530>-5:30", "03:30"),
        ("CST", "CST6CDT,M4.1.0,M11.1.0", "15:00"),
        ("PST", "PST-8", "01:00"),
        ("PST", "SGT-8", "17:00"),
    ] {
        let dialect = Dialect { zone: TimeZone::posix(zone).unwrap(), ..Dialect::default() };
        let record = format!("Mar 14 09:00:00 {name} h a: m");
        let message = read_at(&record, &dialect, NOW);
        let time = Micros::parse(&format!("2026-03-14T{expected}:00Z"));
        assert_eq!((message.timestamp, message.unknown_zone), (time, None), "{name} in {zone}");
    }
}

#[test]
fn behind_a_relay_one_further_header_is_the_senders() {
    let dialect = Dialect { relayed: true, ..Dialect::default() };
    // What follows the relay's time and host, and its reading: time, host, app and text.
    for (rest, expected) in [
        ("Mar 14 09:00:00 h a[1]: m", "09:00|h|a|m"),
        ("fwd[3]: <38>1 2026-03-14T09:00:00Z h a - - - m", "09:00|h|a|m"),
        ("1 2026-03-14T09:00:00Z h a - - - m", "09:00|h|a|m"),
        ("web1 a[1]: m", "09:05|web1|a|m"),
        ("fwd: 26 <38>Mar 14 09:00:00 h a: m", "09:00|h|a|m"),
        ("<38>a[1]: m", "09:05|r|a|m"),
        ("Mar 14 09:00:00 sw-1 is up", "09:00|sw-1||is up"),
        ("Kiwi_Syslog_Server  Original Address=::1 Mar 14 09:00:00 h a: m", "09:00|h|a|m"),
        ("41: h: Mar 14 09:00:00: %SYS-5-X: m", "09:00|h||%SYS-5-X: m"),
        ("Mar 14 09:00:00 h a: <38>Mar 14 08:00:00 g b: m", "09:00|h|a|<38>Mar 14 08:00:00 g b: m"),
        ("a[1]: error: m", "09:05|r|a|error: m"),
        ("a[1]: 2026-03-14 09:00:00 Started well", "09:05|r|a|2026-03-14 09:00:00 Started well"),
        ("a[1]: <3> is no header", "09:05|r|a|<3> is no header"),
    ] {
        let record = format!("<13>Mar 14 09:05:00 r {rest}");
        let message = read_at(&record, &dialect, NOW);
        let time = message.timestamp.unwrap().to_string();
        let parts = [Some(&time[11..16]), message.hostname, message.app_name, Some(message.text)];
        assert_eq!(parts.map(Option::unwrap_or_default).join("|"), expected, "{record}");
    }
}

#[test]
fn a_missing_year_is_the_nearest_one() {
    assert_eq!(
        time_of("<14>Dec 31 23:59:59 h a: m", "UTC0", "2027-01-01T00:00:02Z"),
        "2026-12-31T23:59:59Z"
    );
    assert_eq!(
        time_of("<14>Jan  1 00:00:01 h a: m", "UTC0", "2026-12-31T23:59:58Z"),
        "2027-01-01T00:00:01Z"
    );
    assert_eq!(
        time_of("<14>Feb 29 12:00:00 h a: m", "UTC0", "2029-01-05T00:00:00Z"),
        "2028-02-29T12:00:00Z"
    );
    assert_eq!(time_of("<14>Feb 29 12:00:00 h a: m", "UTC0", NOW), "");
}

#[test]
fn the_zone_applies_with_and_without_a_year_and_through_clock_changes() {
    assert_eq!(time_of("<14>Mar 14 09:00:00 h a: m", "EET-2", NOW), "2026-03-14T07:00:00Z");
    assert_eq!(time_of("<14>Mar 14 2026 09:00:00 h a: m", "EET-2", NOW), "2026-03-14T07:00:00Z");
    let berlin = "CET-1CEST,M3.5.0,M10.5.0/3";
    assert_eq!(time_of("<14>Mar 29 02:30:00 h a: m", berlin, NOW), "2026-03-29T01:30:00Z");
    for now in ["2026-10-25T00:30:00Z", "2026-10-25T01:30:00Z"] {
        assert_eq!(time_of("<14>Oct 25 02:30:00 h a: m", berlin, now), now);
    }
}

#[test]
fn relp_answers_each_frame_and_stops_at_what_is_not_relp() {
    let stream = b"1 open 14 relp_version=0\n2 syslog 3 a\nb\n3 syslog 0\n4 starttls 0\n5 syslog 20 01234567890123456789\n6 close 0\n";
    let (records, replies, broken) = relp(stream, 16, 1);
    assert_eq!(records, [(b"a\nb".to_vec(), false), (b"0123456789012345".to_vec(), true)]);
    let after_open = "2 rsp 6 200 OK\n3 rsp 6 200 OK\n4 rsp 19 500 unknown command\n5 rsp 6 200 OK\n6 rsp \
         6 200 OK\n";
    assert!(
        replies.starts_with("1 rsp 61 200 OK\nrelp_version=0\n")
            && replies.ends_with(after_open)
            && !broken,
        "{replies}"
    );
    for stream in [&b"<14>plain syslog\n"[..], b"1 syslog 2 abc\n", b"1 syslog x a\n", &[b'1'; 99]]
    {
        assert_eq!(relp(stream, 16, 7), (Vec::new(), String::new(), true));
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn records_come_back_in_any_mix_of_framings_and_reads(
        records in prop::collection::vec(("<1[0-9]>[ -~é]{0,40}", 0..4_usize), 0..12),
        step in 1..80_usize,
    ) {
        let wire = |(text, kind): &(String, usize)| match kind {
            0 => format!("{} {text}", text.len()),
            _ => format!("{text}{}", ["\n", "\r\n", "\0"][kind - 1]),
        };
        let expected: Vec<_> = records.iter().map(|(text, _)| (text.bytes().take(24).collect(), text.len() > 24)).collect();
        prop_assert_eq!(frames(records.iter().map(wire).collect::<String>().as_bytes(), Framing::Auto, 24, step), expected);
    }

    #[test]
    fn the_size_of_reads_never_changes_a_framing(stream in "([0-9]{1,2} ?|<|[a\n\r\0]|1 syslog [0-3] ){0,40}", step in 1..9_usize) {
        let stream = stream.as_bytes();
        for framing in [Framing::Auto, Framing::OctetCounted, Framing::Lf, Framing::Nul] {
            prop_assert_eq!(frames(stream, framing, 12, step), frames(stream, framing, 12, 4096));
        }
        prop_assert_eq!(relp(stream, 2, step), relp(stream, 2, 4096));
    }

    #[test]
    fn values_and_text_come_back_unchanged_and_apart(value in r#"[a\\"\] =\[é]{0,12}"#, text in r#"( |\[a@1 b="c"\]|[\]a"-]){0,8}"#) {
        let escaped = value.replace('\\', r"\\").replace('"', "\\\"").replace(']', r"\]");
        let record = format!("<14>1 - h a - - [x@1 v=\"{escaped}\"] {text}");
        let message = read_at(&record, &Dialect::default(), NOW);
        prop_assert_eq!(message.params.iter().map(Param::value).collect::<Vec<_>>(), [value]);
        prop_assert_eq!(message.text, text);
    }

    #[test]
    fn ordinary_headers_are_read_as_syslog_loose_reads_them(
        priority in 0..192_u8,
        time in "(Jan|Mar|Jul) ( [1-9]|[12][0-8]) [01][0-9]:[0-5][0-9]:[0-5][0-9]",
        rest in "[a-z][a-z0-9.-]{0,12} [a-z][a-z/-]{0,9}(\\[[1-9][0-9]{0,4}\\])?: [a-z][a-z \
             :=]{0,20}[a-z]",
    ) {
        let record = format!("<{priority}>{time} {rest}");
        let ours = read_at(&record, &Dialect::default(), NOW);
        let variant = syslog_loose::Variant::RFC3164;
        let theirs = syslog_loose::parse_message_with_year_exact_tz(&record, |_| 2026, Some(chrono::Utc), variant).unwrap();
        prop_assert_eq!((ours.hostname, ours.app_name, ours.text), (theirs.hostname, theirs.appname, theirs.msg));
        prop_assert_eq!(ours.proc_id.map(String::from), theirs.procid.map(|id| id.to_string()));
        prop_assert_eq!(ours.timestamp.map(|time| time.0), theirs.timestamp.map(|time| time.timestamp_micros()));
        prop_assert_eq!(Some(ours.level()), theirs.severity.map(|level| level as u8));
    }
}
