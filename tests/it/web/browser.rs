//! The page in a real Chromium. The steps are in `browser.py`.

use std::process::Command;

use super::client::{WEB, edit_segment};
use crate::support::{Ran, Site, TCP, corpus, in_repo, peer};

const MARKUP: &str = "<img src=x onerror=alert(1)><script>alert(2)</script>";
const SOURCE: &str = "[[source]]\nhost = 'retired'\nexpect_every = '1s'\n";

#[test]
#[ignore = "needs Chromium and playwright"]
fn a_person_signs_in_with_a_second_factor_investigates_and_sees_the_alarm() {
    let site = Site::new(&format!(
        "[store]\nsegment_size = '4KiB'\n{TCP}{WEB}require_mfa = true\n{SOURCE}"
    ));
    let hostile = serde_json::json!({"action": MARKUP, "description": MARKUP, "actor": {"id": MARKUP}, "metadata": {MARKUP: MARKUP}});
    site.collect(
        &[corpus(0..200), vec![format!("<110>1 2026-01-31T12:00:00Z host app - - - {hostile}")]]
            .concat(),
    );
    let daemon = site.start();
    let link = site.run(&["user", "invite", "ana", "--role", "admin"]).exits(0).stdout;
    let link = link.trim().replace("127.0.0.1:0", &daemon.address("web"));

    // The script puts this copy in the segment's place once it has seen the log intact.
    let has_entry = |path: &&std::path::PathBuf| {
        let lines = zstd::decode_all(std::fs::File::open(path).unwrap()).unwrap();
        String::from_utf8(lines).unwrap().contains("user-3")
    };
    let segment = site.segments().iter().find(has_entry).unwrap().clone();
    let edited = site.write("edited", std::fs::read(&segment).unwrap());
    edit_segment(&edited, "user-3", "user-4");

    let mut script = Command::new(peer("venv/bin/python"));
    script
        .arg(in_repo("tests/it/web/browser.py"))
        .args([&link, &daemon.address("tcp"), MARKUP])
        .args([edited, segment]);
    Ran::from(script.output().unwrap()).exits(0).says("all steps passed");
}
