//! Evidence bundles, checked where there is no log.

use serde_json::{Value, json};

use super::site_with;
use crate::support::{Forger, Ran, Site, corpus, seq_of};

/// A site without a log that holds `site`'s trust file, and a bundle of one actor's entries.
fn handed_over(site: &Site) -> (Site, Ran) {
    let auditor = Site::new("");
    let bundle = site.run(&["export", "--format", "bundle", "--actor", "user-3", "--app", "chat"]);
    auditor.write("trust.json", site.run(&["trust"]).stdout);
    auditor.write("evidence", &bundle.stdout);
    (auditor, bundle.exits(0))
}

const CHECK: [&str; 4] = ["--bundle", "evidence", "--trust", "trust.json"];

#[test]
fn a_bundle_proves_its_entries_and_shows_no_others() {
    let site = site_with(1100);
    let daemon = site.start();
    daemon.send("tcp", &corpus(1100..1110));
    site.wait_for_events(1110);
    let (auditor, bundle) = handed_over(&site);
    let expected: Vec<_> = (0..1110).filter(|seq| seq % 7 == 3 && seq % 11 < 9).collect();
    let entries = bundle.json()["entries"].as_array().unwrap().clone();
    assert_eq!(
        Vec::from_iter(entries.iter().filter_map(|entry| seq_of(entry["line"].as_str()?))),
        expected
    );
    assert!(
        !bundle.stdout.contains("user-2") && bundle.stderr.contains("does not prove that no other")
    );
    assert_eq!(auditor.verify(&CHECK, 0)["verifiedEntries"], expected.len());

    auditor.write("evidence", format!("\u{feff}{:#}", bundle.json()).replace('\n', "\r\n"));
    auditor
        .run(&[&["verify"], &CHECK[..]].concat())
        .exits(0)
        .says("INTACT")
        .says("does not prove that no other");
    auditor.run(&["verify", "--bundle", "evidence"]).exits(0).says("--trust");
}

#[test]
fn every_change_to_a_bundle_is_found() {
    let (auditor, bundle) = handed_over(&site_with(30));
    let (_, forged) = handed_over(&site_with(30));
    let genuine = bundle.json();
    let forged = forged.json();
    let finding = |change: &dyn Fn(&mut Value)| {
        let mut changed = genuine.clone();
        change(&mut changed);
        auditor.write("evidence", changed.to_string());
        auditor.verify(&CHECK, 1)["findings"][0]["type"].clone()
    };
    let replaced =
        |value: &mut Value, from, to| *value = value.as_str().unwrap().replace(from, to).into();
    assert_eq!(
        finding(&|it| replaced(&mut it["entries"][0]["line"], "user-3", "user-4")),
        "entry_modified"
    );
    assert_eq!(
        finding(&|it| it["entries"][0] = forged["entries"][0].clone()),
        "checkpoint_mismatch"
    );
    assert_eq!(finding(&|it| it["entries"][0]["proof"] = json!([])), "checkpoint_mismatch");
    assert_eq!(finding(&|it| it["entries"][1] = it["entries"][0].clone()), "out_of_order");
    assert_eq!(finding(&|it| drop(it["entries"].as_array_mut().unwrap().pop())), "entries_missing");
    assert_eq!(finding(&|it| it["entries"][0]["actor"] = "someone".into()), "malformed_line");
    assert_eq!(finding(&|it| it["checkpoint"] = forged["checkpoint"].clone()), "bad_signature");
    assert_eq!(finding(&|it| *it = forged.clone()), "trust_mismatch");
    auditor.run(&["verify", "--bundle", "missing"]).exits(74);
    let wide = format!("\u{feff}{}", bundle.stdout)
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    let ordinary = site_with(1).run(&["export", "--format", "json"]).exits(0).stdout.into_bytes();
    let unreadable = [
        (wide, "UTF-16"),
        (Vec::new(), "empty"),
        (ordinary, "an ordinary export"),
        (bundle.stdout[..bundle.stdout.len() / 2].into(), "cut short"),
        (zstd::encode_all(bundle.stdout.as_bytes(), 1).unwrap(), "compressed"),
        (bundle.stdout.replace("bundle-1", "bundle-2").into(), "a later release"),
        ("<html>Please sign in</html>".into(), "not JSON"),
    ];
    for (content, cause) in unreadable {
        auditor.write("evidence", content);
        auditor.run(&["verify", "--bundle", "evidence"]).exits(74).says(cause);
    }
}

#[test]
fn with_anchors_a_bundle_says_since_when_each_entry_is_fixed_and_root_cannot_make_another() {
    let site = site_with(30);
    let early = site.run(&["checkpoint"]).exits(0).stdout;
    site.collect(&corpus(30..60));
    site.write("anchors.txt", format!("{early}\n{}", site.run(&["checkpoint"]).exits(0).stdout));
    let export = ["export", "--format", "bundle", "--app", "chat", "--anchor", "anchors.txt"];
    let anchored = [&CHECK[..], &["--anchor", "anchors.txt"]].concat();
    let (auditor, _) = handed_over(&site);
    auditor.write("anchors.txt", std::fs::read(site.path("anchors.txt")).unwrap());
    auditor.run(&[&["verify"], &CHECK[..]].concat()).exits(0).says("identity key");

    auditor.write("evidence", site.run(&export).exits(0).stdout);
    let fixed = auditor.verify(&anchored, 0)["fixedSince"].clone();
    assert_eq!(fixed[0]["anchorSize"].to_string(), early.lines().nth(1).unwrap());
    assert_eq!(fixed.as_array().unwrap().len(), 2);

    let mut forger = Forger::open(&site);
    let block = forger.find("seq=3");
    forger.replace(block, "user-3", "user-4");
    forger.resign();
    forger.save();
    std::fs::remove_dir_all(site.path("data/cache")).unwrap();
    assert_ne!(site.run(&export).code, 0, "the log no longer has the anchors' roots");
    auditor.write("evidence", site.run(&export[..5]).exits(0).stdout);
    auditor.verify(&CHECK, 0);
    auditor.verify(&anchored, 1);

    // Root plants an anchor for its own history. The true one of the same size still refutes that.
    site.write("planted.txt", site.run(&["checkpoint"]).exits(0).stdout);
    let newest = site.path("planted.txt");
    let both = [
        std::fs::read(&newest).unwrap(),
        b"\n".into(),
        std::fs::read(site.path("anchors.txt")).unwrap(),
    ];
    auditor.write("anchors.txt", both.concat());
    auditor.write("evidence", site.run(&[&export[..6], &["planted.txt"]].concat()).exits(0).stdout);
    auditor.verify(&anchored, 1);
}
