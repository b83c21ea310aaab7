//! The real logrotate, in each of its modes, while a writer keeps writing.

use std::{
    collections::BTreeSet,
    io::Read,
    process::Command,
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::Duration,
};

use super::*;
use crate::support::{files_under, peer};

const ROTATIONS: usize = 5;
const LINES_PER_WRITE: usize = 10;
const MAX_LINES: usize = 4000;

/// Writes until `is_done`, and returns how many lines that were. Like a daemon that is told of a
/// rotation, it goes on with the old file for a moment if `reopens_late`.
fn write_lines(site: &Site, reopens_late: bool, is_done: &AtomicBool) -> usize {
    let open = || File::options().append(true).create(true).open(site.path(LOG)).unwrap();
    let mut count = 0;
    while !is_done.load(Ordering::Relaxed) && count < MAX_LINES {
        let mut file = open();
        for _ in 0..if reopens_late { 5 } else { 1 } {
            file.write_all(text(count..count + LINES_PER_WRITE).as_bytes()).unwrap();
            count += LINES_PER_WRITE;
            sleep(Duration::from_millis(10));
        }
    }
    count
}

/// The whole lines that logrotate has left in any file.
fn lines_on_disk(site: &Site) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for (path, bytes) in files_under(&site.path("logs")) {
        let mut text = String::new();
        match path.extension().and_then(|ending| ending.to_str()) {
            Some("gz" | "z") => flate2::read::GzDecoder::new(&bytes[..]).read_to_string(&mut text),
            Some("zst") => zstd::Decoder::new(&bytes[..]).unwrap().read_to_string(&mut text),
            _ => (&bytes[..]).read_to_string(&mut text),
        }
        .unwrap();
        lines.extend(text.lines().filter(|it| it.len() == line(0).len()).map(String::from));
    }
    lines
}

fn rotate_under_load(paths: &[&str], directives: &str) {
    let site = site(paths, "");
    fs::create_dir(site.path("logs/old")).unwrap();
    append(&site, LOG, "");
    let log = site.path(LOG);
    let mut daemon = site.start();
    let is_done = AtomicBool::new(false);
    let written = thread::scope(|scope| {
        let writer = scope.spawn(|| write_lines(&site, directives.contains("delay"), &is_done));
        for turn in 0..ROTATIONS {
            sleep(Duration::from_millis(150));
            let directives = directives.replace("; ", "\n").replace("TURN", &turn.to_string());
            site.write("conf", format!("{} {{\nrotate 9\n{directives}\n}}\n", log.display()));
            let mut logrotate = Command::new(peer("files/usr/sbin/logrotate"));
            logrotate.args(["-f", "-s", "status", "conf"]).current_dir(site.path(""));
            assert!(logrotate.status().unwrap().success(), "{directives}");
            if turn == 2 {
                daemon.signal(rustix::process::Signal::KILL);
                daemon.wait_for_exit();
                daemon = site.start();
            }
        }
        is_done.store(true, Ordering::Relaxed);
        writer.join().unwrap()
    });
    append(&site, LOG, text(written..written + 1));
    let on_disk = lines_on_disk(&site);
    wait_until(directives, || {
        let events = site.events();
        let stored = BTreeSet::from_iter(raws(&events));
        on_disk.iter().all(|line| stored.contains(line.as_str()))
    });
    daemon.stop();

    let events = site.events();
    let whole: Vec<_> = raws(&events).into_iter().filter(|it| it.len() == line(0).len()).collect();
    assert_eq!(whole.len(), BTreeSet::from_iter(&whole).len(), "repeats under {directives}");
    // logrotate itself loses what is written between a copy and the truncation or the removal.
    let is_lossless = on_disk.len() == written + 1;
    assert!(is_lossless || directives.contains("copy") || directives.contains("; compress"));
    for gap in gaps(&site) {
        assert!(!is_lossless && gap["unreadBytes"].as_u64() > Some(0), "{directives}: {gap}");
    }
}

#[test]
#[ignore = "needs logrotate and zstd"]
fn no_mode_of_logrotate_loses_or_repeats_a_line() {
    let zstd = "compresscmd /usr/bin/zstd; compressext .zst; compressoptions -q";
    let dated = "dateext; dateformat -%Y%m%dTURN";
    let modes = [
        (&[LOG][..], "create".to_owned()),
        (&[LOG], "nocreate; missingok".into()),
        (&["logs/app.log*"], "create; compress; delaycompress".into()),
        (&[LOG], format!("create; compress; {zstd}")),
        (&[LOG], "copytruncate".into()),
        (&["logs/*"], "copytruncate; compress".into()),
        (&[LOG], format!("copytruncate; compress; delaycompress; {dated}; {zstd}")),
        (&["logs/*.log"], format!("create; {dated}; extension .log")),
        (&[LOG], "copy".into()),
        (&["logs/app*"], "create; start 5; compress; compressext .z".into()),
        (&[LOG, "logs/old/*"], "create; olddir old".into()),
        (&[LOG, "logs/old/*"], "renamecopy; create; olddir old".into()),
    ];
    for modes in modes.chunks(4) {
        thread::scope(|scope| {
            for (paths, directives) in modes {
                scope.spawn(move || rotate_under_load(paths, directives));
            }
        });
    }
}
