//! No acknowledged entry is lost and no alarm is raised, wherever the daemon dies. A disk that
//! loses unsynced writes is simulated in src/lifecycle/tests.rs.

use std::{collections::BTreeSet, ops::Range, time::Duration};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::{Daemon, RelpSender, Site, corpus, seq_of};

/// Commits, seals and rotations follow one another quickly.
const BUSY: &str = "[store]\nsegment_size = '6KiB'\n[integrity]\nkey_epoch = '100ms'\n\
    [[listen]]\nname = 'relp'\ntype = 'relp'\naddress = '127.0.0.1:0'\n";

/// Sends eight at a time until the numbers or the daemon end, and returns those that were
/// acknowledged.
fn load(address: &str, numbers: Range<usize>) -> Vec<usize> {
    let mut acknowledged = Vec::new();
    let mut send = || {
        let mut sender = RelpSender::open(address)?;
        for window in corpus(numbers.clone()).chunks(8) {
            window.iter().try_for_each(|line| sender.command("syslog", line))?;
            for _ in window {
                acknowledged.push(numbers.start + sender.reply()?.0 as usize - 2);
            }
        }
        std::io::Result::Ok(())
    };
    let _ = send();
    acknowledged
}

/// Starts once more, and checks that the crashes left nothing wrong.
#[track_caller]
fn assert_recovers(site: &Site, acknowledged: &[usize], context: &str) {
    site.start().stop();
    let ran = site.run(&["verify", "--no-record"]);
    assert_eq!(ran.code, 0, "{context}: {}{}", ran.stdout, ran.stderr);
    let stored: BTreeSet<_> =
        site.events().iter().filter_map(|event| seq_of(event["raw"].as_str()?)).collect();
    assert!(
        acknowledged.iter().all(|seq| stored.contains(seq)),
        "{context}: an acknowledged entry is lost"
    );
    assert!(
        site.own("audit_integrity_compromised").is_empty() && !site.path("data/previous").exists(),
        "{context}"
    );
    assert_eq!(
        std::fs::read_dir(site.path("data/keys")).unwrap().count(),
        2,
        "{context}: an old key is left"
    );
}

#[test]
fn two_hundred_kills_under_relp_load_lose_no_acknowledged_entry() {
    let mut random = StdRng::seed_from_u64(6);
    let mut total = 0;
    for _ in 0..25 {
        let site = Site::new(BUSY);
        let mut acknowledged = Vec::new();
        for kill in 0..8 {
            let daemon = site.start();
            let address = daemon.address("relp");
            let sender =
                std::thread::spawn(move || load(&address, kill * 1000..kill * 1000 + 1000));
            std::thread::sleep(Duration::from_micros(random.random_range(0..120_000)));
            daemon.kill();
            acknowledged.extend(sender.join().unwrap());
            site.verify(&[], 0);
        }
        assert_recovers(&site, &acknowledged, "kill -9");
        total += acknowledged.len();
    }
    assert!(total > 200, "the load never got going");
}

const FILE_CALLS: [&str; 8] =
    ["openat", "write", "pwrite64", "fdatasync", "fsync", "ftruncate", "rename", "unlink"];

/// Runs the daemon with `fault` at the `nth` such call of the named thread. False if it never made
/// so many.
fn run_with_fault(
    site: &Site,
    thread: &str,
    call: &str,
    fault: &str,
    nth: usize,
) -> (bool, Vec<usize>) {
    let mut daemon = site.start();
    let is_named = |task: &std::fs::DirEntry| {
        std::fs::read_to_string(task.path().join("comm")).is_ok_and(|it| it.trim() == thread)
    };
    let task = std::fs::read_dir(format!("/proc/{}/task", daemon.pid()))
        .unwrap()
        .flatten()
        .find(is_named)
        .unwrap();
    let mut strace = std::process::Command::new("strace");
    strace
        .args([
            "-e",
            &format!("trace={call}"),
            "-e",
            &format!("inject={call}:{fault}:when={nth}"),
            "-p",
        ])
        .arg(task.file_name());
    let mut tracer = Daemon::spawn(strace);
    tracer.wait_for_output("attached");
    let counts = |site: &Site| (site.own("key_rotated").len(), site.own("segment_sealed").len());
    let before = counts(site);
    let mut acknowledged = Vec::new();
    let address = daemon.address("relp");
    // One whole rotation and one whole seal, with commits around them.
    for round in 0..1000 {
        acknowledged.extend(load(&address, round * 16..round * 16 + 16));
        let now = counts(site);
        let hit = tracer.output().contains("INJECTED");
        if daemon.exit_code().is_some() || hit || (now.0 > before.0 + 1 && now.1 > before.1) {
            break;
        }
        std::thread::sleep(Duration::from_millis(25));
    }
    // Waking the runtime is a `write` too, but not to a file. Its failure is a panic, which aborts
    // a release build.
    let is_wake = |line: &str| line.contains(r#""\1\0\0\0\0\0\0\0""#) && line.contains("INJECTED");
    if tracer.output().lines().any(is_wake) {
        return (true, acknowledged);
    }
    daemon.signal(rustix::process::Signal::TERM);
    let code = daemon.wait_for_exit();
    tracer.wait_for_exit();
    assert!([0, 74].contains(&code) || fault.contains("KILL"), "{}", daemon.output());
    (
        tracer.output().contains("INJECTED") || tracer.output().contains("killed by SIGKILL"),
        acknowledged,
    )
}

/// The writer's thread commits, seals and rotates, and the committer's syncs. Their calls repeat
/// after the first few.
fn inject_at_each_file_call(fault: &str) {
    let mut injected = 0;
    for (thread, most) in [("writer", 8), ("committer", 3)] {
        for call in FILE_CALLS {
            for nth in 1..=most {
                let site = Site::new(BUSY);
                let (was_hit, acknowledged) = run_with_fault(&site, thread, call, fault, nth);
                site.verify(&[], 0);
                assert_recovers(
                    &site,
                    &acknowledged,
                    &format!("{fault} at {call} {nth} of the {thread}"),
                );
                injected += usize::from(was_hit);
                if !was_hit {
                    break;
                }
            }
        }
    }
    assert!(injected > 40, "only {injected} faults were injected");
}

#[test]
#[ignore = "needs strace"]
fn an_error_at_any_file_call_of_commit_sealing_or_rotation_loses_nothing() {
    inject_at_each_file_call("error=EIO");
}

#[test]
#[ignore = "needs strace"]
fn a_kill_at_any_file_call_of_commit_sealing_or_rotation_loses_nothing() {
    inject_at_each_file_call("signal=KILL");
}
