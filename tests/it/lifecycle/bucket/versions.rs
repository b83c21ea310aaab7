//! Delete markers, earlier versions and locks.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use super::{
    ARCHIVE, BACKUP, KEYS, LOCK, configure, files_found, log_and_bucket, mock::MockBucket, run,
    server::Reply, suggested_time,
};
use crate::support::{Site, corpus};

const VERIFY: &str = "verify --backup --json --no-record";

fn addresses(keys: &[String]) -> Vec<String> {
    keys.iter().map(|key| format!("s3://audit/{key}")).collect()
}

/// For how many more whole days each current object under `prefix` is locked.
fn days_locked(bucket: &MockBucket, prefix: &str) -> Vec<i64> {
    let soon = Timestamp::now() - SignedDuration::from_hours(1);
    let objects = bucket.state().current(prefix);
    let days = |until: Timestamp| until.duration_since(soon).as_hours() / 24;
    objects.iter().map(|it| it.locked_until.map_or(0, days)).collect()
}

#[test]
fn a_deleted_backup_is_a_finding_and_is_restored_from_its_earlier_versions() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    run(&site, "backup").exits(0);
    let early_lines = site.lines();
    let early = bucket.pass_time();
    site.collect(&corpus(150..160));
    run(&site, "backup").exits(0);
    let lines = site.lines();
    // In the very second of that backup.
    let deleted = bucket.delete("backup/");
    assert_eq!(files_found(&run(&site, VERIFY).exits(1), "delete_marker"), addresses(&deleted));

    fs::remove_dir_all(site.path("data")).unwrap();
    assert_eq!(files_found(&run(&site, VERIFY).exits(1), "delete_marker"), addresses(&deleted));
    let time = suggested_time(&run(&site, "restore").exits(1).says("delete markers hide"));
    run(&site, &format!("{VERIFY} --as-of {time}")).exits(0);
    run(&site, "restore --as-of 2020-01-01").exits(74).says("from 2026-03-01T12:00:00Z on");
    run(&site, &format!("restore --as-of {early}")).exits(0).says("Erase it again");
    assert_eq!(site.lines(), early_lines);
    fs::remove_dir_all(site.path("data")).unwrap();
    run(&site, &format!("restore --as-of {time}")).exits(0);
    assert_eq!(site.lines(), lines);

    // The successor takes the place over, and the markers on its predecessor's files are excused.
    bucket.pass_time();
    site.collect(&corpus(160..170));
    run(&site, "acknowledge --reason rebuilt").exits(0);
    run(&site, "backup").exits(0);
    run(&site, VERIFY).exits(0);
}

#[test]
fn each_hidden_file_is_a_finding_until_a_backup_writes_it_again() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    run(&site, "backup").exits(0);
    bucket.state().add("backup/notes.txt", Some(b"not ours".into()), None);
    bucket.delete("backup/notes.txt");
    for key in bucket.keys("backup/") {
        bucket.pass_time();
        let deleted = bucket.delete(&key);
        assert_eq!(files_found(&run(&site, VERIFY).exits(1), "delete_marker"), addresses(&deleted));
        run(&site, "restore --data-dir rebuilt").exits(1).says("--as-of");
        run(&site, "backup").exits(0);
        run(&site, VERIFY).exits(0);
    }
}

#[test]
fn a_check_of_an_earlier_time_does_not_clear_the_alarm() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    run(&site, "backup").exits(0);
    let before = bucket.pass_time();
    bucket.delete("backup/");
    run(&site, "verify --backup").exits(1).says("Find out who deleted");
    let recorded = fs::read(site.path("data/state/verification.json")).unwrap();
    run(&site, &format!("verify --backup --as-of {before}")).exits(0);
    assert_eq!(fs::read(site.path("data/state/verification.json")).unwrap(), recorded);
}

#[test]
fn neither_another_log_nor_a_rolled_back_one_takes_the_place_of_a_hidden_backup() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    let rolled_back = site.copy();
    site.collect(&corpus(150..160));
    run(&site, "backup").exits(0);
    let before = bucket.pass_time();
    bucket.delete("backup/");
    let other = Site::new("");
    configure(&other, &bucket.endpoint(), BACKUP, KEYS);
    other.collect(&corpus(0..5));
    run(&other, "backup").exits(1).says("that of another log");
    run(&rolled_back, "backup").exits(1).says("contradicts its backup");
    // Nor where the versions may not be listed.
    bucket.fail(|request, _| {
        request.query.contains_key("versions").then(|| Reply::error(403, "AccessDenied"))
    });
    run(&other, "backup").exits(1).says("cannot be compared");
    run(&rolled_back, "backup").exits(1).says("cannot be compared");
    run(&site, "restore").exits(1).says("s3:ListBucketVersions");
    bucket.fail(|_, _| None);
    assert!(bucket.keys("").is_empty());

    // Somebody uploads the other log's files by hand.
    run(&other, "backup --destination s3://audit/other").exits(0);
    let copies = bucket.state().current("other/");
    for copy in copies {
        bucket.state().add(&copy.key.replace("other/", "backup/"), copy.content, None);
    }
    let ran = run(&other, VERIFY).exits(1);
    assert_eq!(files_found(&ran, "backup_replaced"), ["s3://audit/backup/checkpoint"]);
    run(&site, &format!("{VERIFY} --as-of {before}")).exits(0);
}

#[test]
fn the_markers_that_a_retirement_leaves_are_no_finding() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    run(&site, "backup").exits(0);
    run(&site, "retire --reason cloned --yes").exits(0);
    run(&site, "acknowledge --reason cloned").exits(0);
    // The first run ends after the move, before the successor has a checkpoint there.
    bucket.fail(|request, _| {
        let is_top = request.method == "PUT" && request.path == "/audit/backup/checkpoint";
        is_top.then(|| Reply::error(400, "BadRequest"))
    });
    run(&site, "backup").exits(74);
    bucket.fail(|_, _| None);
    run(&site, "backup").exits(0);
    assert!(bucket.state().versions.iter().any(|it| it.content.is_none()));
    run(&site, VERIFY).exits(0);

    let before = bucket.pass_time();
    run(&site, "erase --text seq=75 --reason asked --yes");
    let notices = run(&site, "backup").exits(0).stdout;
    assert!(notices.contains("of s3://audit/backup/previous/"), "{notices}");
    assert!(notices.contains("of s3://audit/backup/segments/"), "{notices}");
    bucket.pass_time();
    bucket.delete("backup/");
    let time = suggested_time(&run(&site, "restore --data-dir rebuilt").exits(1));
    assert!(time.parse::<Timestamp>().unwrap() > before);
    run(&site, &format!("restore --data-dir rebuilt --as-of {time}")).exits(0);
}

#[test]
fn a_backup_verifies_with_a_note_where_versions_are_denied_and_without_where_there_are_none() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    for (status, code, has_note) in [(403, "AccessDenied", true), (501, "NotImplemented", false)] {
        bucket.fail(move |request, _| {
            request.query.contains_key("versions").then(|| Reply::error(status, code))
        });
        run(&site, "backup").exits(0);
        let ran = run(&site, VERIFY).exits(0);
        assert_eq!(ran.stdout.contains("allow s3:ListBucketVersions"), has_note);
        run(&site, "restore --as-of 1h").exits(74).says("versions");
    }
}

#[test]
fn a_marker_in_the_archive_is_a_finding_unless_the_segment_has_reached_its_end() {
    let (site, bucket) = log_and_bucket(ARCHIVE, LOCK);
    let verify = "verify --archive --json --no-record";
    run(&site, "prune").exits(0);
    run(&site, verify).exits(0);
    let expired = site.copy();
    let deleted = bucket.delete(&bucket.keys("archive/")[1]);
    let ran = run(&site, verify).exits(1);
    assert_eq!(files_found(&ran, "delete_marker"), addresses(&deleted));
    run(&site, "acknowledge --archive --reason lost").exits(0);
    assert_eq!(run(&site, verify).exits(0).json()["verdict"], "damage_acknowledged");

    bucket.state().versions.retain(|it| it.content.is_some());
    configure(&expired, &bucket.endpoint(), &format!("{ARCHIVE}\narchive_days = 0"), KEYS);
    run(&expired, "prune").exits(0);
    assert!(bucket.state().versions.iter().any(|it| it.content.is_none()));
    assert!(files_found(&run(&expired, verify).exits(0), "delete_marker").is_empty());
}

#[test]
fn the_locks_of_unchanged_files_are_extended_and_never_shortened() {
    let (site, bucket) = log_and_bucket(BACKUP, "");
    let lock_for = |days: u32| {
        let settings = format!("{KEYS}\nobject_lock = 'governance'\nobject_lock_days = {days}");
        configure(&site, &bucket.endpoint(), BACKUP, &settings);
    };
    run(&site, "backup").exits(0);
    let files = bucket.keys("backup/").len();
    bucket.state().add("backup/theirs", Some(b"not ours".into()), None);
    for (days, extended, locked) in [(10, files, 10), (30, files, 30), (5, 0, 30)] {
        lock_for(days);
        let summary = run(&site, "backup --json").exits(0).json();
        assert_eq!(summary["copiedSegments"], 0);
        assert_eq!(summary["extendedLocks"], extended);
        assert_eq!(days_locked(&bucket, "backup/"), [vec![locked; files], vec![0]].concat());
    }
    bucket.server.take_requests();
    run(&site, "backup").exits(0);
    let requests = bucket.server.take_requests();
    assert!(requests.iter().all(|it| it.method == "GET" && !it.query.contains_key("retention")));

    lock_for(60);
    bucket.fail(|request, _| (request.method == "PUT").then(|| Reply::error(403, "AccessDenied")));
    run(&site, "backup").exits(74).says("the backup is complete").says("s3:PutObjectRetention");
}

#[test]
fn a_backup_names_the_earlier_versions_that_hold_erased_events_until_they_are_gone() {
    let (site, bucket) = log_and_bucket(BACKUP, LOCK);
    run(&site, "backup").exits(0);
    site.collect(&corpus(150..160));
    run(&site, "backup").exits(0);
    let holder = bucket.state().current("backup/segments/").pop().unwrap();
    run(&site, "erase --text seq=155 --reason asked --yes");
    // The segment's first version is older than that event, and is not named.
    let notice = format!("1 earlier version of s3://audit/{} ({})", holder.key, holder.id);
    let notices = run(&site, "backup --json").exits(0).json()["notices"].clone();
    assert_eq!(notices.as_array().unwrap().len(), 1);
    assert!(notices[0].as_str().unwrap().contains(&notice), "{notices}");

    bucket.server.take_requests();
    run(&site, "backup").exits(0).says(&notice);
    assert!(!bucket.server.take_requests().iter().any(|it| it.is_for_segment("GET")));
    bucket.state().versions.retain(|it| it.id != holder.id);
    assert_eq!(run(&site, "backup --json").exits(0).json()["notices"], serde_json::json!([]));
}

#[test]
fn the_daemon_extends_the_locks_in_the_archive() {
    let (site, bucket) = log_and_bucket(ARCHIVE, LOCK);
    run(&site, "prune").exits(0);
    assert_eq!(days_locked(&bucket, "archive/")[0], 30);
    configure(&site, &bucket.endpoint(), ARCHIVE, &format!("{KEYS}\n{}", LOCK.replace("30", "60")));
    let _daemon = crate::support::Daemon::start(super::command(&site, "run"));
    let is_extended = || days_locked(&bucket, "archive/").iter().all(|days| *days == 60);
    crate::support::wait_until("the longer locks", is_extended);
}
