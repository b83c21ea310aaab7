//! What retention has moved to the archive, on request.

use std::{fs, path::PathBuf};

use serde_json::json;

use super::{edit, found, site_with};
use crate::support::{Site, TCP, corpus, seq_of};

/// Lines 0 to 1199, of which those in sealed segments are in the archive, whose files come second.
fn archived_site() -> (Site, Vec<PathBuf>) {
    let site = Site::new(&format!(
        "[store]\nsegment_size = '32KiB'\n[retention]\ndays = 0\narchive = 'archive'\n{TCP}"
    ));
    site.collect(&[]);
    assert_eq!(site.run(&["search", "--format", "jsonl"]).exits(0).stderr, "");
    for start in [0, 400, 800] {
        site.collect(&corpus(start..start + 400));
    }
    site.run(&["prune"]).exits(0);
    let log = fs::read_dir(site.path("archive")).unwrap().next().unwrap().unwrap().path();
    let mut files: Vec<_> =
        fs::read_dir(log.join("segments")).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    assert!(files.len() > 1);
    (site, files)
}

#[test]
fn archived_entries_are_searched_counted_exported_and_proved() {
    let (site, _) = archived_site();
    let expected: Vec<_> = (0..1200).filter(|seq| seq % 7 == 3 && seq % 11 < 9).collect();
    let flags = "--actor user-3 --app chat --order asc --limit 999";
    assert!(!found(&site, flags).contains(&3));
    site.run(&["search"]).exits(0).says("add --archive");
    assert_eq!(found(&site, &format!("{flags} --archive")), expected);
    assert_eq!(
        site.run(&["stats", "--json", "--archive", "--until", "2026-01-31"]).json()["totalEvents"],
        1200
    );
    site.run(&["verify"]).exits(0);
    site.run(&["report", "--date", "2026-01-31", "--archive"])
        .exits(0)
        .says("Events: 1,200")
        .says("Passed at");

    let export = ["export", "--archive", "--actor", "user-3", "--app", "chat"];
    assert_eq!(
        Vec::from_iter(site.run(&export).exits(0).stdout.lines().filter_map(seq_of)),
        expected
    );
    assert_eq!(
        site.own("audit_exported")[0]["entry"]["metadata"]["logs"],
        json!({"origins": [], "archive": true})
    );
    site.run(&[&export[..], &["--output", "old.bundle"]].concat()).exits(0);
    site.write("trust.json", site.run(&["trust"]).stdout);
    assert_eq!(
        site.verify(&["--bundle", "old.bundle", "--trust", "trust.json"], 0)["verifiedEntries"],
        expected.len()
    );

    fs::create_dir(site.path("scratch")).unwrap();
    assert!(
        site.command(&export)
            .env("TMPDIR", site.path("scratch"))
            .output()
            .unwrap()
            .status
            .success()
    );
    assert_eq!(fs::read_dir(site.path("scratch")).unwrap().count(), 0);
    site_with(1).run(&["search", "--archive"]).exits(2).says("no archive is configured");
}

#[test]
fn a_changed_or_lost_file_of_the_archive_is_named_unless_other_blocks_are_asked_for() {
    let (site, files) = archived_site();
    let second = files[1].file_name().unwrap().to_str().unwrap();
    let later = format!("{}-", second[..20].parse::<u64>().unwrap());
    edit(&files[0], |text| text.replace("seq=5\"", "seq=forged\""));
    let ran = site
        .run(&["export", "--archive"])
        .exits(1)
        .says("does not match its hash")
        .says("archive/");
    assert!(!ran.stdout.contains("forged"));
    fs::remove_file(&files[0]).unwrap();
    site.run(&["stats", "--archive"]).exits(1).says("the archive has lost");
    site.run(&["export", "--archive", "--block", &later]).exits(0).says("seq=1199");
}
