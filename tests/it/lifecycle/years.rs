//! Three years and a quarter under the pci-dss profile, a quarter at a time.

use std::fs;

use super::SMALL_SEGMENTS;
use crate::{
    integrity::witness::{cosigned_size, start_witness, witness_table},
    support::{
        Forger, Site, TCP, at_offset, corpus, files_that_hold, free_port, second_verifier,
        wait_until,
    },
};

#[test]
#[ignore = "needs faketime, zstd and Python's cryptography"]
fn three_years_of_holds_erasures_archiving_and_pruning_verify_throughout() {
    let site = Site::new("");
    let port = free_port();
    let _witness = start_witness(&site, port);
    let witness =
        witness_table(&fs::read_to_string(site.path("witness/witness.vkey")).unwrap(), port);
    let kept =
        "[retention]\nprofile = 'pci-dss'\narchive = 'archive'\n[backup]\ndestination = 'backup'\n";
    let settings = format!("{kept}[integrity]\nanchor_interval = '100ms'\n{SMALL_SEGMENTS}{TCP}");
    site.configure(&settings);
    site.start().stop();
    site.write("trusted/log.json", site.run(&["trust"]).stdout);

    for quarter in 0..14 {
        let offset = format!("+{}d", quarter * 92);
        let run =
            |words: &str| site.run_at(&offset, &words.split(' ').collect::<Vec<_>>()).exits(0);
        // The witness is away for longer than the log keeps its events, and must still be able to
        // follow.
        let is_witnessed = !(3..9).contains(&quarter);
        site.configure(&format!("{settings}{}", if is_witnessed { witness.as_str() } else { "" }));
        let daemon = site.start_at(&offset);
        daemon.send("tcp", &corpus(quarter * 100..quarter * 100 + 100));
        let last = format!("seq={}\"", quarter * 100 + 99);
        let block = || {
            site.lines().iter().find(|line| line.to_string().contains(&last))?["blockNumber"]
                .as_u64()
        };
        wait_until("a cosignature", || {
            block().is_some_and(|block| !is_witnessed || cosigned_size(&site) > block)
        });
        match quarter {
            1 => drop(run("hold add lasting --actor user-1 --reason court")),
            2 => drop(run("hold add passing --text user-2 --reason court")),
            6 | 13 => drop(run("erase --text user-3 --reason asked --yes")),
            8 => drop(run("hold release passing --reason over")),
            _ => {}
        }
        run("prune");
        daemon.stop();
        run("backup");
        run("verify --no-record --trust trusted/log.json --backup");
        run("verify --no-record --archive");
        let clock = at_offset(&offset);
        second_verifier(
            &site,
            &clock.each_ref().map(String::as_str),
            &["--trust", "trusted/log.json"],
        )
        .exits(0);
    }

    let is_in = |folder: &str, seq: usize| {
        !files_that_hold(&site.path(folder), &format!("seq={seq}\"")).is_empty()
    };
    assert!(!is_in("", 0) && !is_in("", 2), "past archive_days");
    assert!(is_in("archive", 700) && !is_in("data", 700) && !is_in("backup", 700), "past days");
    assert!(is_in("data", 1) && is_in("data", 1302), "held, or recent");
    assert!(files_that_hold(&site.path(""), "user-3").is_empty());
    assert!(site.own("audit_integrity_compromised").is_empty());

    let run = |words: &str| site.run_at("+1200d", &words.split(' ').collect::<Vec<_>>()).exits(0);
    let held = Forger::open(&site).find("seq=1\"");
    site.write("proof", run(&format!("prove {held}")).stdout);
    assert!(
        run("verify --json --witness --anchor proof").json()["anchoredEntries"].as_u64().unwrap()
            > 1400
    );
    run("export --actor user-1 --format bundle --output bundle");
    run("verify --bundle bundle --trust trusted/log.json");
    // By today's clock, all that pruning lies ahead. That fails, and names the clock.
    let report = site.verify(&[], 1);
    assert_eq!(report["verdict"], "unconfirmed");
    assert_eq!(report["findings"][0]["type"], "clock_behind");
    second_verifier(&site, &[], &[]).exits(1);
}
