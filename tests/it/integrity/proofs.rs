//! `prove`, judged by independent libraries.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;
use signed_note::{Note, StandardVerifier, VerifierList};

use crate::support::{Site, TCP, corpus};

/// Whether signed_note and tlog_tiles accept the proof of `block` for this entry hash.
pub fn proves(site: &Site, block: u64, entry_hash: &Value) -> bool {
    let proof = site.run(&["prove", &block.to_string()]).exits(0).stdout;
    let trust = site.run(&["trust"]).json();
    let (head, note) = proof.split_once("\n\n").unwrap();
    let key = StandardVerifier::new(trust["identityKey"].as_str().unwrap()).unwrap();
    Note::from_bytes(note.as_bytes())
        .unwrap()
        .verify(&VerifierList::new(vec![Box::new(key)]))
        .unwrap();

    let hash =
        |text: &str| tlog_tiles::Hash(BASE64_STANDARD.decode(text).unwrap().try_into().unwrap());
    let path = head
        .strip_prefix(&format!("c2sp.org/tlog-proof@v1\nindex {block}\n"))
        .unwrap()
        .lines()
        .map(hash)
        .collect();
    let mut leaf = [0; 32];
    let text = note.lines().collect::<Vec<_>>();
    faster_hex::hex_decode(&entry_hash.as_str().unwrap().as_bytes()[7..], &mut leaf).unwrap();
    tlog_tiles::check_record(
        &path,
        text[1].parse().unwrap(),
        hash(text[2]),
        block,
        tlog_tiles::Hash(leaf),
    )
    .is_ok()
}

#[test]
fn proofs_hold_with_the_cache_without_it_and_with_a_wrong_one() {
    let site = Site::new(&format!("[store]\nsegment_size = '32KiB'\n{TCP}"));
    site.collect(&corpus(0..1500));
    let hashes: Vec<_> = site
        .lines()
        .into_iter()
        .filter_map(|mut it| it.get_mut("entryHash").map(Value::take))
        .collect();
    let cache = site.path("data/cache/tree");
    let original = std::fs::read(&cache).unwrap();
    for content in [original.clone(), Vec::new(), vec![7; original.len()]] {
        std::fs::write(&cache, content).unwrap();
        for block in [0, 255, 256, 1023, 1300, hashes.len() - 1] {
            assert!(proves(&site, block as u64, &hashes[block]));
        }
    }
    assert!(!proves(&site, 8, &hashes[9]));
    site.run(&["prove", "99999"]).exits(2).says("there is no block 99999");
}
