use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt};

use crate::support::{Site, TCP, in_repo};

#[test]
fn a_bad_configuration_exits_78_and_names_the_line_and_the_cure() {
    let listener = |name: &str| {
        format!("[[listen]]\nname = '{name}'\ntype = 'tcp'\naddress = '127.0.0.1:9'\n")
    };
    let cases = [
        ("[store]\nsegment_sise = '1MiB'", 3, "segment_size"),
        ("[store]\n\nsegment_age = 5", 4, "\"5s\""),
        ("[integrity]\nkey_epoch = '1ms'", 3, "at least 100ms"),
        ("[retention]\nprofile = 'pci'", 3, "pci-dss"),
        ("[retention]\ndays = 30\narchive = 'old'\narchive_days = 7", 5, "at least days (30)"),
        ("[[witness]]\nname = 'w'\nurl = 'http://127.0.0.1:1'\nkey = 'abc'", 5, "name+id+base64"),
        ("[store]\ndata_dir = 'elsewhere'", 3, "move it to the top"),
        (&format!("{}{}", listener("a"), listener("b")), 9, "the listener a has this address"),
        (
            &format!("{}[web]\naddress = '127.0.0.1:9'", listener("a")),
            7,
            "the listener a has this address",
        ),
        (
            &format!(
                "{}[[forward]]\nname = 's'\ntype = 'tcp'\naddress = 'localhost:9'",
                listener("a")
            ),
            9,
            "own listener a",
        ),
    ];
    for (config, line, cure) in cases {
        let site = Site::new(config);
        for command in ["check", "run"] {
            site.run(&[command]).exits(78).says(&format!("line {line}")).says(cure);
        }
        assert!(!site.path("data").exists());
    }
    Site::new("[stor]").run(&["search"]).exits(78).says("give --data-dir alone");
    let other_protocol = listener("a") + &listener("b").replace("'tcp'", "'udp'");
    Site::new(&other_protocol).run(&["check"]).exits(0);
}

#[test]
fn every_shipped_configuration_is_valid() {
    let samples: Vec<_> =
        fs::read_dir(in_repo("conf")).unwrap().map(|file| file.unwrap().path()).collect();
    assert!(samples.len() >= 5);
    for sample in samples {
        let site = Site::new("");
        site.write("sealspool.toml", fs::read(&sample).unwrap());
        site.run(&["check"]).exits(0).says("is valid");
    }
}

#[test]
fn a_port_in_use_is_named_and_leaves_no_log() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let site = Site::new(&TCP.replace("127.0.0.1:0", &address));
    site.run(&["run"]).exits(74).says(&address).says("in use");
    assert!(site.segments().is_empty());
}

#[test]
fn a_second_writer_is_refused() {
    let site = Site::new(TCP);
    let daemon = site.start();
    site.run(&["run"]).exits(74).says("is locked: another sealspool is writing");
    daemon.stop();
    site.verify(&[], 0);
}

#[test]
fn an_unreadable_key_stops_the_start_and_is_not_taken_for_a_lost_one() {
    let site = Site::new(TCP);
    site.start().stop();
    let key = site.path("data/keys/identity.key");
    assert_eq!(fs::metadata(&key).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::metadata(site.path("data/keys")).unwrap().permissions().mode() & 0o777, 0o700);
    // Root reads any mode, but nobody reads a folder as a file.
    fs::remove_file(&key).unwrap();
    fs::create_dir(&key).unwrap();
    site.run(&["run"]).exits(74).says("cannot read the private key").says("identity.key");
    assert!(!site.path("data/previous").exists());
}

#[test]
fn a_folder_without_a_log_cannot_be_verified() {
    Site::new("").run(&["verify"]).exits(74).says("there is no log in");
}
