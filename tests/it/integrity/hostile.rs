//! Files built to hurt a reader give a finding, not a panic, a hang or an allocation of their
//! choosing. Flipped bits are tried in src/lifecycle/tests.rs.

use std::{fs, io::Write};

use serde_json::json;

use super::attacks::sound_log;
use crate::support::Ran;

fn frame(content: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::bulk::compress(content.as_ref(), 1).unwrap()
}

/// `count` times a mebibyte of `byte`, in a frame that does not state its size.
fn bomb(byte: u8, count: usize) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    (0..count).for_each(|_| encoder.write_all(&vec![byte; 1 << 20]).unwrap());
    encoder.finish().unwrap()
}

#[test]
fn hostile_segments_are_findings_within_bounded_memory() {
    let site = sound_log();
    let zero = format!("sha256:{}", "0".repeat(64));
    let entry = |block: u64, body: &str| {
        let head = json!({"blockNumber": block, "kind": "control", "receivedAt": "9999-12-31T23:59:59.999999Z", "previousHash": zero, "entryHash": zero});
        frame(format!("{},\"entry\":{body}}}\n", head.to_string().trim_end_matches('}')))
    };
    let pruned = |to: u64| {
        frame(format!(
            "{}\n",
            json!({"kind": "pruned", "from": 0, "to": to, "lastHash": zero, "subtrees": [zero]})
        ))
    };
    let segments = [
        bomb(b'a', 2048),
        [&[0x28, 0xb5, 0x2f, 0xfd, 0xe0][..], &[0xff; 8], &[1, 0, 0]].concat(),
        [0x28, 0xb5, 0x2f, 0xfd].repeat(100_000),
        vec![0; 1 << 20],
        entry((1 << 53) - 1, "{}"),
        entry(u64::MAX, "{}"),
        entry(60, &format!("{{\"a\":{}{}}}", "[".repeat(100_000), "]".repeat(100_000))),
        pruned(u64::MAX),
        pruned((1 << 52) - 1),
        frame(format!("{}\n", json!({"kind": "checkpoint", "note": "\n\n".repeat(100_000)}))),
        frame(b"\xff\xfe\n"),
    ];
    for (number, segment) in segments.iter().enumerate() {
        fs::write(&site.segments()[1], segment).unwrap();
        // One gibibyte of writable memory, which the first case would fill twice.
        let limited = |args: &[&str]| {
            Ran::from(
                site.command_under(&["sh", "-c", r#"ulimit -d 1048576; exec "$@""#, "sh"], args)
                    .output()
                    .unwrap(),
            )
        };
        let verified = limited(&["verify", "--no-record"]);
        assert_eq!(verified.code, 1, "case {number}: {}", verified.stderr);
        for command in [&["prove", "60"][..], &["search", "--text", "x"], &["hold", "list"]] {
            let ran = limited(command);
            assert!((0..=2).contains(&ran.code), "case {number}, {command:?}: {}", ran.stderr);
        }
    }
}

#[test]
fn a_pipe_or_nonsense_in_place_of_a_small_file_is_refused() {
    let site = sound_log();
    for content in [
        Vec::new(),
        vec![b'\n'; 1 << 20],
        "a\n18446744073709551616\nAAAA\n\n\u{2014} a AAAAAAAA\n".into(),
    ] {
        site.write("data/checkpoint", &content);
        assert_eq!(site.verify(&[], 1)["findings"][0]["type"], "tail_missing");
        site.run(&["verify", "--anchor", "data/checkpoint"]).exits(74).says("holds no checkpoint");
    }
    fs::remove_file(site.path("data/checkpoint")).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, site.path("data/checkpoint"), rustix::fs::Mode::RUSR)
        .unwrap();
    site.run(&["verify"]).exits(74).says("not a regular file");
}
