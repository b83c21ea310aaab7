//! What was stored in format 1 opens in every release. If a test here fails, mend the code, never
//! the fixture.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::{
    support::{Receiver, Site, corpus, in_repo, second_verifier, seq_of},
    web::client::{Http, PASSWORD},
};

const OUTSIDE: [&str; 6] =
    ["--trust", "trust.json", "--anchor", "anchor.txt", "--anchor", "early-anchor.txt"];

fn fixture() -> Site {
    let site = Site::copy_of(&in_repo("tests/fixtures/format-1"));
    // Git keeps no modes.
    for (folder, mode) in [("data", 0o750), ("data/keys", 0o700), ("data/accounts", 0o700)] {
        fs::set_permissions(site.path(folder), fs::Permissions::from_mode(mode)).unwrap();
    }
    site
}

/// The numbers of the stored messages that a search finds, in ascending order.
fn found(site: &Site, flags: &[&str]) -> Vec<usize> {
    let search =
        [&["search", "--text", "seq=", "--limit", "1000", "--format", "jsonl"], flags].concat();
    let entries = site.run(&search).exits(0).json_lines();
    let mut numbers: Vec<_> =
        entries.iter().map(|it| seq_of(it["description"].as_str().unwrap()).unwrap()).collect();
    numbers.sort_unstable();
    numbers
}

#[test]
fn the_log_its_archive_its_backup_and_a_bundle_verify() {
    let site = fixture();
    site.run(&["check"]).exits(0);
    let lines = site.lines();
    for kind in ["event", "control", "checkpoint", "pruned"] {
        assert!(lines.iter().any(|line| line["kind"] == kind), "{kind}");
    }
    assert!(
        lines.iter().any(|line| line["erased"].is_string()) && site.own("key_rotated").len() > 2
    );

    let report = site.verify(&OUTSIDE, 0);
    let size = lines.iter().filter_map(|line| line["blockNumber"].as_u64()).max().unwrap() + 1;
    assert_eq!((&report["totalEntries"], &report["anchoredEntries"]), (&size.into(), &size.into()));
    site.verify(&["--archive"], 0);
    site.verify(&["--backup"], 0);
    site.run(&["verify", "--bundle", "user-1.bundle", "--trust", "trust.json"]).exits(0);
    assert_eq!(
        site.run(&["trust"]).json(),
        serde_json::from_slice::<serde_json::Value>(&fs::read(site.path("trust.json")).unwrap())
            .unwrap()
    );
}

#[test]
fn every_message_that_was_not_erased_is_found() {
    let site = fixture();
    assert!(
        found(&site, &["--archive"]).into_iter().eq((0..=225).filter(|number| number % 5 != 3))
    );
    assert!(
        found(&site, &["--actor", "user-1"]).into_iter().eq((1..225).step_by(5)),
        "a hold kept these here"
    );
    site.run(&["search", "--text", "café"]).exits(0).says("seq=225");
    site.run(&["hold", "list"]).exits(0).says("case-1");
}

#[test]
fn the_daemon_goes_on_with_its_keys_its_cursor_and_its_accounts() {
    let site = fixture();
    let siem = Receiver::start();
    let config = fs::read_to_string(site.path("sealspool.toml")).unwrap();
    site.write(
        "sealspool.toml",
        config
            .replace("127.0.0.1:5515", &siem.address)
            .replace(":5514", ":0")
            .replace(":8514", ":0"),
    );
    let daemon = site.start();
    daemon.send("tcp", &corpus(1000..1001));
    assert!(siem.wait_for(r"seq\=1000").iter().filter_map(|line| seq_of(line)).eq([1000]));

    let http = Http::to(&daemon);
    let token = fs::read_to_string(site.path("token.txt")).unwrap();
    http.sign_in("admin", PASSWORD).is(204);
    http.with("authorization", &format!("Bearer {}", token.trim()))
        .get("/api/v1/entries?searchText=seq%3D224")
        .is(200)
        .says("seq=224");
    daemon.stop();
    site.verify(&OUTSIDE, 0);
}

#[test]
fn the_backup_restores() {
    let site = fixture();
    let before = found(&site, &[]);
    fs::remove_dir_all(site.path("data")).unwrap();
    site.run(&["restore", "--source", "backup", "--trust", "trust.json"]).exits(0);
    assert_eq!(found(&site, &[]), before);
}

#[test]
#[ignore = "needs Python's cryptography and zstd"]
fn the_second_verifier_agrees() {
    second_verifier(&fixture(), &[], &OUTSIDE).exits(0);
}
