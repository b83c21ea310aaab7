//! Logs of the first release verify as before, and gain the new protection from the first start.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::support::{Forger, Site, in_repo, spoil};

const OUTSIDE: [&str; 4] = ["--trust", "trust.json", "--anchor", "anchor.txt"];

fn damaged(name: &str) -> Site {
    let site = Site::copy_of(&in_repo("tests/fixtures/format-1-acknowledged").join(name));
    fs::set_permissions(site.path("data/keys"), fs::Permissions::from_mode(0o700)).unwrap();
    site
}

#[test]
fn damage_that_the_first_release_acknowledged_stays_acknowledged_and_fails_strictly() {
    for name in ["lost", "edited"] {
        let site = damaged(name);
        let alarms = site.own("audit_integrity_compromised");
        for _ in 0..2 {
            assert_eq!(site.verify(&OUTSIDE, 0)["verdict"], "damage_acknowledged", "{name}");
            site.verify(&[&OUTSIDE[..], &["--strict"]].concat(), 1);
            site.run(&["export"]).exits(0).says("seq=179");
            site.run(&["hold", "list"]).exits(0).says("case-1");
            site.start().stop();
        }
        assert_eq!(site.own("log_upgraded").len(), 1);
        assert_eq!(site.own("audit_integrity_compromised"), alarms);
    }
}

#[test]
fn after_the_upgrade_an_older_acknowledgement_excuses_nothing_new() {
    let site = damaged("edited");
    site.start().stop();
    spoil(&site.segments()[1]);
    site.verify(&OUTSIDE, 1);
    site.run(&["export"]).exits(1);

    let site = damaged("lost");
    site.start().stop();
    let mut forger = Forger::open(&site);
    let block = forger.find("seq=5\"");
    forger.erase(block);
    forger.save();
    site.verify(&OUTSIDE, 1);
}
