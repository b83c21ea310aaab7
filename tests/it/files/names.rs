//! Files under names that no rule foresees: each line is still stored once, and no gap is chained.

use std::{os::unix::fs::symlink, thread, time::SystemTime};

use super::*;

/// Runs the cases at once, since each spends its time waiting.
fn for_each<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

fn started(site: &Site, count: usize) -> Daemon {
    let daemon = site.start();
    expect_lines(site, 0..count);
    daemon
}

/// Has the daemon look at its files twice more, and asserts that it then has just these lines.
#[track_caller]
fn expect_no_more(site: &Site, live: &str, count: usize) {
    for next in count..count + 2 {
        append(site, live, text(next..next + 1));
        expect_lines(site, 0..next + 1);
    }
    assert_no_gap(site);
}

fn copy(site: &Site, from: &str, to: &str) {
    fs::copy(site.path(from), site.path(to)).unwrap();
}

#[test]
fn files_rotated_to_an_unforeseen_name_are_read_and_older_ones_and_other_logs_are_not() {
    let cases = [
        ("logs/web1-N.log", false, None),
        ("logs/web1.log_N", true, None),
        ("logs/web1_N.log", false, Some("gz")),
        ("logs/web1.log.N", false, Some("packed")),
    ];
    for_each(cases, |(form, copies, ending)| {
        let live = "logs/web1.log";
        let site = site(&[live], "");
        let name = |number: usize| form.replace('N', &number.to_string());
        let finish = |number| ending.into_iter().for_each(|it| compress(&site, &name(number), it));
        append(&site, &name(0), "from before the listener\n");
        finish(0);
        append(&site, live, text(0..2));
        started(&site, 2).stop();
        for turn in 1..4 {
            append(&site, live, text(turn * 2..turn * 2 + 2));
            let rotate = if copies { copy_and_truncate } else { rename };
            rotate(&site, live, &name(turn));
            finish(turn);
            append(&site, &name(turn).replace("web1", "web2"), "of another log\n");
        }
        append(&site, live, text(8..9));
        let _daemon = started(&site, 9);
        assert!(site.events().iter().all(|it| it["source"]["file"] == json_path(&site, live)));
        assert_no_gap(&site);
    });
}

fn json_path(site: &Site, name: &str) -> Value {
    site.path(name).to_str().into()
}

#[test]
fn every_file_that_a_link_pointed_to_during_downtime_is_read() {
    for_each([("logs", false), ("store", true)], |(folder, compresses)| {
        let site = site(&["logs/current"], "");
        fs::create_dir(site.path("store")).unwrap();
        let name = |day: usize| format!("{folder}/a-2026010{day}.log");
        let begin_day = |day: usize| {
            append(&site, &name(day), text(day * 2 - 2..day * 2));
            symlink(site.path(name(day)), site.path("logs/.next")).unwrap();
            rename(&site, "logs/.next", "logs/current");
        };
        append(&site, &name(0), "from before the listener\n");
        begin_day(1);
        started(&site, 2).stop();
        (2..5).for_each(begin_day);
        if compresses {
            (1..4).for_each(|day| compress(&site, &name(day), "gz"));
        }
        let _daemon = started(&site, 8);
        assert_no_gap(&site);
    });
}

#[test]
fn a_log_that_is_named_like_a_rotated_file_is_a_log_of_its_own() {
    let worker = "logs/app.1.log";
    for_each([vec![LOG, worker], vec!["logs/*.log"]], |paths| {
        let site = site(&paths, "");
        append(&site, LOG, "");
        append(&site, worker, text(0..2));
        started(&site, 2).stop();
        for turn in 1..3 {
            append(&site, worker, text(turn * 2..turn * 2 + 2));
            copy_and_truncate(&site, worker, &format!("{worker}.{}", 3 - turn));
        }
        append(&site, worker, text(6..7));
        let _daemon = started(&site, 7);
        let own = &site.events()[if paths.len() == 2 { 0 } else { 2 }..];
        assert!(own.iter().all(|it| it["source"]["file"] == json_path(&site, worker)));
        assert_no_gap(&site);
    });
}

#[test]
fn naming_a_rotated_file_beside_its_log_repeats_nothing() {
    for_each([copy_and_truncate as fn(&Site, &str, &str), rename], |rotate| {
        let site = site(&[LOG, "logs/app.log.1"], "");
        append(&site, LOG, text(0..2));
        let _daemon = started(&site, 2);
        rotate(&site, LOG, "logs/app.log.1");
        expect_no_more(&site, LOG, 2);
        rename(&site, "logs/app.log.1", "logs/app.log.2");
        compress(&site, "logs/app.log.2", "gz");
        rotate(&site, LOG, "logs/app.log.1");
        expect_no_more(&site, LOG, 4);
    });
}

#[test]
fn a_log_goes_on_where_it_was_under_another_path() {
    for_each(["link", "hard link", "move", "copy"], |way| {
        let site = site(&[LOG], "");
        append(&site, "logs/app.log.1", "from before the listener\n");
        append(&site, LOG, text(0..50));
        started(&site, 50).stop();
        append(&site, LOG, text(50..51));
        let path = if way == "hard link" { "logs/other" } else { "new/app.log" };
        match way {
            "link" => symlink("logs", site.path("new")).unwrap(),
            "hard link" => fs::hard_link(site.path(LOG), site.path(path)).unwrap(),
            "move" => rename(&site, "logs", "new"),
            _ => site.copy_folder("logs", "new"),
        }
        site.configure(&table(&[path], "start = 'now'"));
        let _daemon = started(&site, 51);
        assert_eq!(site.events()[50]["source"]["file"], json_path(&site, path));
        assert_no_gap(&site);
    });
}

#[test]
fn numbers_may_start_anywhere_and_a_missing_one_is_still_a_gap() {
    let site = site(&[LOG], "");
    append(&site, LOG, text(0..1));
    started(&site, 1).stop();
    rename(&site, LOG, "logs/app.log.6");
    append(&site, "logs/app.log.5", text(1..2));
    append(&site, LOG, text(2..3));
    let daemon = started(&site, 3);
    assert_no_gap(&site);
    daemon.stop();

    rename(&site, "logs/app.log.6", "logs/app.log.8");
    rename(&site, "logs/app.log.5", "logs/app.log.7");
    rename(&site, LOG, "logs/app.log.6");
    let _daemon = site.start();
    assert_eq!(wait_for_gap(&site, 1)["reason"], "rotated_away");
}

#[test]
fn a_copy_that_a_wildcard_matches_is_not_read_even_when_its_original_has_gone() {
    for_each([("logs/app.log.bak", 2), ("logs/app-copy.log", 200)], |(name, count)| {
        let site = site(&["logs/app*"], "");
        append(&site, LOG, text(0..count));
        copy(&site, LOG, name);
        let daemon = started(&site, count);
        expect_no_more(&site, LOG, count);
        copy(&site, LOG, name);
        expect_no_more(&site, LOG, count + 2);
        fs::remove_file(site.path(LOG)).unwrap();
        append(&site, LOG, text(count + 4..count + 5));
        expect_lines(&site, 0..count + 5);
        daemon.stop();

        let _daemon = site.start();
        expect_no_more(&site, LOG, count + 5);
        append(&site, name, "a line of its own\n");
        wait_for_record(&site, "a line of its own");
    });
}

#[test]
fn two_logs_with_the_same_few_lines_are_both_read() {
    let site = site(&["logs/*.log"], "");
    append(&site, LOG, text(0..2));
    append(&site, "logs/app-2.log", text(0..2));
    let _daemon = site.start();
    assert_eq!(raws(&site.wait_for_events(4)), [0, 1, 0, 1].map(line));
}

#[test]
fn an_old_compressed_file_stays_unread_when_it_is_touched_or_decompressed() {
    for_each([1, 2000], |count| {
        let site = site(&[LOG], "start = 'now'");
        let old = text(10_000..10_000 + count);
        append(&site, "logs/app.log.2", &old);
        compress(&site, "logs/app.log.2", "gz");
        append(&site, LOG, "");
        let _daemon = site.start();
        let packed = site.path("logs/app.log.2.gz");
        File::open(&packed).unwrap().set_modified(SystemTime::now()).unwrap();
        expect_no_more(&site, LOG, 0);
        append(&site, "logs/app.log.2", &old);
        fs::remove_file(packed).unwrap();
        expect_no_more(&site, LOG, 2);
        append(&site, "logs/app.log.2", text(4..5));
        expect_lines(&site, 0..5);
    });
}
