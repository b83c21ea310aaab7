//! A moving target is read again, not accused.

use std::{
    fs,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use crate::support::{Site, TCP, corpus};

#[test]
fn erasure_pruning_and_backups_beside_a_verification_give_no_finding() {
    let store = "[store]\nsegment_size = '8KiB'\n[integrity]\nkey_epoch = '200ms'\n";
    let copies = "[retention]\ndays = 0\narchive = 'archive'\n[backup]\ndestination = 'backup'\n";
    let site = Site::new(&format!("{store}{copies}{TCP}"));
    fs::create_dir(site.path("archive")).unwrap();
    let daemon = site.start();
    site.run(&["backup"]).exits(0);
    let is_done = AtomicBool::new(false);
    let verify = |flags: &[&str]| {
        while !is_done.load(Ordering::Relaxed) {
            let ran = site.run(&[&["verify", "--no-record"], flags].concat());
            // 74 says that the files never held still, which is no finding.
            assert!(ran.code == 0 || ran.code == 74, "{flags:?}: {}{}", ran.stdout, ran.stderr);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| verify(&[]));
        scope.spawn(|| verify(&["--archive"]));
        scope.spawn(|| verify(&["--backup"]));
        let changes = scope.spawn(|| {
            for round in 0..12 {
                daemon.send("tcp", &corpus(round * 60..round * 60 + 60));
                site.run(&["backup"]).exits(0);
                site.run(&["prune"]).exits(0);
                site.run(&[
                    "erase",
                    "--actor",
                    &format!("user-{}", round % 7),
                    "--reason",
                    "asked",
                    "--yes",
                ])
                .exits(0);
            }
        });
        let changed = changes.join();
        is_done.store(true, Ordering::Relaxed);
        changed.unwrap();
    });
    daemon.stop();
    assert!(site.verify(&["--archive"], 0)["erasedEntries"].as_u64().unwrap() > 100);
    site.verify(&["--backup"], 0);
}
