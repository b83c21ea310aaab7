use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;

/// A joiner whose marks count the lines, and all that it has emitted.
struct Harness {
    joiner: Joiner<u8, usize>,
    now: Instant,
    pushed: usize,
    emitted: Vec<Emitted>,
}

#[derive(Debug, PartialEq)]
struct Emitted {
    sender: u8,
    text: String,
    marks: Vec<usize>,
}

fn collect(emitted: &mut Vec<Emitted>) -> impl FnMut(Joined<u8, usize>) {
    |record| {
        let text = String::from_utf8(record.frame.bytes.to_vec()).unwrap();
        emitted.push(Emitted { sender: *record.sender, text, marks: record.marks.to_vec() });
    }
}

impl Harness {
    fn new(pattern: Option<&str>, max_record_bytes: usize) -> Self {
        let pattern = pattern.map(|pattern| Arc::new(Regex::new(pattern).unwrap()));
        let joiner = Joiner::new(pattern, Dialect::default(), max_record_bytes);
        Self { joiner, now: Instant::now(), pushed: 0, emitted: Vec::new() }
    }

    fn push(&mut self, sender: u8, line: &str) {
        let frame = Frame::cut(line.as_bytes(), usize::MAX);
        self.joiner.push(&sender, frame, self.pushed, self.now, collect(&mut self.emitted));
        self.pushed += 1;
    }

    fn wait(&mut self, millis: u64) {
        self.now += Duration::from_millis(millis);
        self.joiner.flush_due(self.now, collect(&mut self.emitted));
    }

    fn groups(&self) -> Vec<Vec<usize>> {
        self.emitted.iter().map(|record| record.marks.clone()).collect()
    }

    fn finish(&mut self) -> Vec<Vec<usize>> {
        self.joiner.flush(collect(&mut self.emitted));
        assert_eq!((self.joiner.held_bytes(), self.joiner.open.len()), (0, 0));
        self.groups()
    }
}

/// The numbers of the lines of each record that one sender's `lines` become.
fn groups(pattern: Option<&str>, lines: &[impl AsRef<str>]) -> Vec<Vec<usize>> {
    let mut harness = Harness::new(pattern, 1024);
    for line in lines {
        harness.push(0, line.as_ref());
    }
    harness.finish()
}

fn audit(kind: &str, serial: usize) -> String {
    format!("type={kind} msg=audit(1773480413.000:{serial}): x=1")
}

#[test]
fn without_a_pattern_other_lines_pass_at_once_and_uncopied() {
    let mut joiner = Joiner::<(), ()>::new(None, Dialect::default(), 1024);
    let held = audit("SYSCALL", 1);
    joiner.push(&(), Frame::cut(held.as_bytes(), 1024), (), Instant::now(), |_| panic!("held"));
    for line in ["  indented".to_owned(), format!("<38>sshd[7]: Invalid user {held}")] {
        let mut address = None;
        joiner.push(&(), Frame::cut(line.as_bytes(), 1024), (), Instant::now(), |record| {
            address = Some(record.frame.bytes.as_ptr());
        });
        assert_eq!(address, Some(line.as_ptr()));
    }
}

#[test]
fn a_line_with_a_header_continues_only_its_own_program() {
    let lines = [
        "<11>Mar 14 09:00:00 web1 shop[7]: boom",
        "<11>Mar 14 09:00:00 web2 shop[7]:   other host",
        "<11>Mar 14 09:00:00 web1 shop[8]:   other process",
        "<11>Mar 14 09:00:00 web1 cron[7]:   other application",
        "<11>Mar 14 09:00:01 web1 shop[7]: #011at escaped tab",
        "\tat without a header",
        "<11>Mar 14 09:00:09 web1 shop[7]:   much later",
    ];
    assert_eq!(groups(Some(r"^\s"), &lines), [vec![0, 4, 5], vec![1], vec![2], vec![3], vec![6]]);
}

#[test]
fn a_time_in_an_applications_own_format_is_part_of_what_the_pattern_sees() {
    let lines =
        ["2026-03-14 09:00:00 ERROR: boom", "Traceback", "2026-03-14 09:00:00 ERROR: again"];
    assert_eq!(groups(Some("^[^0-9]"), &lines), [vec![0, 1], vec![2]]);
}

#[test]
fn datagrams_lose_only_their_line_ends_and_a_cut_line_marks_the_record() {
    let mut joiner = Harness::new(Some(r"^\s|^$"), 1024).joiner;
    for (line, max_bytes) in [("<14>a\0", 9), ("<14> b\r\n", 9), ("", 9), (" cut", 2)] {
        joiner.push(&0, Frame::cut(line.as_bytes(), max_bytes), 0, Instant::now(), |_| panic!());
    }
    let mut found = None;
    joiner.flush(|record| found = Some((record.frame.bytes.to_vec(), record.frame.truncated)));
    assert_eq!(found, Some((b"<14>a\n<14> b\n\n c".to_vec(), true)));
}

#[test]
fn a_record_is_due_a_second_after_its_last_line_and_five_after_its_first() {
    let mut harness = Harness::new(Some("^ "), 1024);
    harness.push(0, "first");
    assert_eq!(harness.joiner.next_due(), Some(harness.now + Duration::from_secs(1)));
    for _ in 0..5 {
        harness.wait(999);
        harness.push(0, " more");
    }
    assert_eq!(harness.emitted, []);
    harness.wait(5);
    assert_eq!((harness.groups(), harness.joiner.next_due()), (vec![(0..6).collect()], None));
}

#[test]
fn events_are_told_apart_by_host_node_time_and_serial() {
    let lines = [
        audit("SYSCALL", 1),
        audit("SYSCALL", 2),
        format!("node=b {}", audit("SYSCALL", 1)),
        audit("SYSCALL", 1).replace(".000", ".001"),
        format!("<14>Mar 14 09:00:00 h1 audisp-syslog: {}", audit("SYSCALL", 1)),
        format!("<14>Mar 14 09:00:00 h2 audisp-syslog: {}", audit("SYSCALL", 1)),
        audit("PROCTITLE", 1),
        format!("<14>Mar 14 09:00:01 h1 audisp-syslog: {}", audit("PATH", 1)),
        audit("PATH", 2),
        audit("EOE", 1),
        audit("PATH", 1),
    ];
    let expected = [vec![0, 6, 9], vec![1, 8], vec![2], vec![3], vec![4, 7], vec![5], vec![10]];
    assert_eq!(groups(None, &lines), expected);
}

#[test]
fn an_event_waits_only_while_it_may_grow() {
    let mut harness = Harness::new(None, 1024);
    harness.push(0, &(audit("ADD_USER", 1) + " msg='op=x'"));
    harness.push(0, &audit("SYSCALL", 2));
    harness.wait(1999);
    assert_eq!(harness.groups(), [[0]]);
    harness.push(0, &audit("PROCTITLE", 2));
    for serial in 3..103 {
        assert_eq!(harness.emitted.len(), 1);
        harness.push(0, &audit("USER_AUTH", serial));
    }
    assert_eq!((&harness.groups()[1], harness.joiner.is_empty()), (&vec![1, 2], true));
}

#[test]
fn once_an_input_has_had_an_end_record_its_events_wait_for_theirs() {
    let mut lines = vec![audit("EOE", 0)];
    for kind in ["PROCTITLE", "EOE"] {
        lines.extend((1..=300).map(|serial| audit(kind, serial)));
    }
    assert_eq!(groups(None, &lines).len(), 301);
}

#[test]
fn a_joiner_that_keeps_order_lets_no_line_overtake_an_event() {
    let mut harness = Harness::new(None, 1024);
    harness.joiner = harness.joiner.keeping_order();
    for line in [&audit("SYSCALL", 1), "text", &audit("EOE", 1), "text"] {
        harness.push(0, line);
    }
    assert_eq!(harness.groups(), [vec![0, 2], vec![1], vec![3]]);
}

#[test]
fn a_flood_of_open_events_or_one_endless_event_stays_within_the_bounds() {
    let mut harness = Harness::new(None, 1024);
    let padding = "x".repeat(8000);
    for serial in (0..400).chain([400; 400]) {
        harness.push(0, &(audit("PATH", serial) + &padding));
        assert!(harness.joiner.held_bytes() <= MAX_HELD_BYTES);
    }
    assert_eq!(harness.finish().concat(), Vec::from_iter(0..800));
    assert!(harness.emitted.iter().all(|record| record.text.len() <= MAX_EVENT_BYTES));
}

fn any_line() -> impl Strategy<Value = String> {
    let event =
        r"(node=[ab] )?type=(SYSCALL|PATH|PROCTITLE|EOE|USER_CMD) msg=audit\(1\.000:[12]\): x";
    let header = r"(<14>Mar 14 09:00:0[09] [gh] [ab]\[[12]\]: )?";
    prop::string::string_regex(&format!("{header}({event}| {{0,2}}[a-zé]{{0,30}})")).unwrap()
}

fn any_pause() -> impl Strategy<Value = u64> {
    prop_oneof![Just(0), 0..1500_u64]
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn every_line_comes_out_once_in_time_and_with_its_own_sender(
        steps in prop::collection::vec((0..3_u8, any_line(), any_pause()), 0..40),
        has_pattern in any::<bool>(),
    ) {
        let mut harness = Harness::new(has_pattern.then_some("^ "), 100);
        let mut pushed_at = Vec::new();
        for (sender, line, pause) in &steps {
            pushed_at.push(harness.now);
            harness.push(*sender, line);
            harness.wait(*pause);
            let held: Vec<_> = harness.joiner.held_marks().copied().collect();
            prop_assert_eq!(held.first(), held.iter().min());
            prop_assert!(held.iter().all(|mark| harness.now - pushed_at[*mark] < MAX_WAIT));
            let is_due_later = harness.joiner.next_due().is_some_and(|due| due > harness.now);
            prop_assert_eq!(is_due_later, !held.is_empty());
            let mut all = [held, harness.groups().concat()].concat();
            all.sort();
            prop_assert_eq!(all, Vec::from_iter(0..harness.pushed));
        }
        prop_assert_eq!(harness.finish().concat().len(), steps.len());
        for Emitted { sender, text, marks } in &harness.emitted {
            let lines: Vec<_> = marks.iter().map(|mark| steps[*mark].1.as_str()).collect();
            prop_assert_eq!(text, &lines.join("\n"));
            prop_assert!(marks.is_sorted() && marks.iter().all(|mark| steps[*mark].0 == *sender));
            prop_assert!(text.len() <= 100 || text.contains("audit("));
        }
    }

    #[test]
    fn interleaved_traces_and_events_come_out_as_they_were_written(
        writers in prop::collection::vec((0..6_usize, any::<bool>()), 0..60),
    ) {
        let mut harness = Harness::new(Some("^ "), 1 << 20);
        let mut expected: Vec<Vec<usize>> = Vec::new();
        let mut latest = BTreeMap::new();
        for (mark, (writer, continues)) in writers.into_iter().enumerate() {
            let continues = continues && latest.contains_key(&writer);
            if !continues {
                latest.insert(writer, expected.len());
                expected.push(Vec::new());
            }
            expected[latest[&writer]].push(mark);
            let text = match writer % 3 {
                0 => audit("PATH", latest[&writer]),
                _ if continues => " at".into(),
                _ => "boom".into(),
            };
            harness.push(writer as u8 / 3, &format!("<14>1 - h app {} - - {text}", writer % 3));
        }
        prop_assert_eq!(harness.finish(), expected);
    }
}
