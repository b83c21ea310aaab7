//! The index is a cache, which `verify` does not take on trust.

use std::{fs, path::PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use super::{found, site_with};
use crate::support::{Site, wait_until};

const ONE_ACTOR: &str = "--actor user-3 --limit 999 --until 2026-01-31";

fn index_files(site: &Site) -> Vec<PathBuf> {
    let list =
        |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|file| file.path());
    let mut files: Vec<_> = list(site.path("data/index")).flat_map(list).collect();
    files.retain(|path| path.extension().is_some_and(|ending| ending == "idx"));
    files.sort();
    files
}

/// Runs the daemon until every sealed segment has its index, and the first file is not `unwanted`.
fn reindex(site: &Site, unwanted: &[u8]) {
    let daemon = site.start();
    let first = site.path(format!("data/index/{:020}/{:020}.idx", 0, 0));
    let is_renewed = || fs::read(&first).is_ok_and(|bytes| bytes != unwanted);
    wait_until("the index", || {
        index_files(site).len() + 1 >= site.segments().len() && is_renewed()
    });
    daemon.stop();
}

#[test]
fn a_missing_damaged_or_misplaced_index_changes_no_result_and_is_rebuilt() {
    let site = site_with(1600);
    reindex(&site, &[]);
    let expected = found(&site, ONE_ACTOR);
    let files = index_files(&site);
    let whole = fs::read(&files[0]).unwrap();
    assert!(expected.len() > 200);
    let tail_spoiled =
        [&whole[..whole.len() / 8], &vec![0x55; whole.len() - whole.len() / 8]].concat();
    for spoiled in [&[][..], &whole[..100], &fs::read(&files[1]).unwrap(), &tail_spoiled] {
        fs::write(&files[0], spoiled).unwrap();
        assert_eq!(found(&site, ONE_ACTOR), expected);
        site.verify(&[], 0);
    }
    reindex(&site, &tail_spoiled);
    fs::remove_dir_all(site.path("data/index")).unwrap();
    assert_eq!(found(&site, ONE_ACTOR), expected);
}

/// Changes one section of an index file, or its zones if `section` is `None`, and makes the
/// checksums fit again.
fn doctored(file: &[u8], section: Option<usize>, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let word =
        |at: usize| u64::from_le_bytes(file[8 * at..8 * at + 8].try_into().unwrap()) as usize;
    let mut header = file[24..24 + word(1)].to_vec();
    let mut rest = &file[24 + word(1)..];
    let mut sections: Vec<_> =
        (0..11).map(|at| rest.split_off(..word(7 + 2 * at)).unwrap().to_vec()).collect();
    let mut zones = header.split_off(8 * (4 + 2 * 11));
    change(section.map_or(&mut zones, |at| &mut sections[at]));
    header.truncate(32);
    header.extend(
        sections.iter().flat_map(|it| [it.len() as u64, xxh3_64(it)]).flat_map(u64::to_le_bytes),
    );
    header.extend(zones);
    [
        &file[..8],
        &(header.len() as u64).to_le_bytes(),
        &xxh3_64(&header).to_le_bytes(),
        &header,
        &sections.concat(),
    ]
    .concat()
}

#[test]
fn an_index_doctored_to_hide_entries_is_a_finding() {
    let site = site_with(1100);
    reindex(&site, &[]);
    let file = &index_files(&site)[0];
    let whole = fs::read(file).unwrap();
    let repacked = |change: fn(&mut [u8])| {
        move |frame: &mut Vec<u8>| {
            let mut content = zstd::decode_all(&frame[..]).unwrap();
            change(&mut content);
            *frame = zstd::bulk::compress(&content, 1).unwrap();
        }
    };
    let rename = |keys: &mut [u8]| {
        keys.iter_mut().filter(|byte| **byte == b'3').for_each(|byte| *byte = b'9')
    };
    for (query, forged) in [
        ("--actor user-3", doctored(&whole, Some(2), repacked(rename))),
        ("--actor user-3", doctored(&whole, Some(6), repacked(|codes| codes.fill(0)))),
        ("--resource thing-9e3779b1", doctored(&whole, Some(9), |hashes| hashes.fill(0))),
        ("--text seq=17", doctored(&whole, Some(10), |grams| grams.fill(0))),
        (
            "--until 2026-01-31",
            doctored(&whole, None, |zones| zones.chunks_mut(48).for_each(|zone| zone[31] = 1)),
        ),
    ] {
        fs::write(file, &whole).unwrap();
        let query = format!("{query} --limit 9999");
        let honest = found(&site, &query);
        fs::write(file, forged).unwrap();
        assert!(found(&site, &query).len() < honest.len(), "{query}");
        assert_eq!(site.verify(&[], 1)["findings"][0]["type"], "index_mismatch", "{query}");
    }
    let cut_through_a_frame = |zones: &mut Vec<u8>| {
        drop(zones.splice(..0, [9, 0, 0, 0, 0, 0].into_iter().flat_map(u64::to_le_bytes)))
    };
    fs::write(file, doctored(&whole, None, cut_through_a_frame)).unwrap();
    site.run(&["export"]).exits(1).says("cannot be read");
    assert_eq!(site.verify(&[], 1)["findings"][0]["type"], "index_mismatch");
}

#[test]
fn an_erased_name_leaves_the_index_and_the_rest_is_indexed_again() {
    let site = site_with(1100);
    reindex(&site, &[]);
    let holds = |name: &str| {
        index_files(&site).iter().filter_map(|file| fs::read(file).ok()).any(|bytes| {
            let frames = memchr::memmem::find_iter(&bytes, b"\x28\xb5\x2f\xfd").filter_map(|at| {
                let length = zstd::zstd_safe::find_frame_compressed_size(&bytes[at..]).ok()?;
                zstd::decode_all(&bytes[at..at + length]).ok()
            });
            String::from_utf8_lossy(&frames.flatten().collect::<Vec<_>>()).contains(name)
        })
    };
    assert!(holds("user-3"));
    let _daemon = site.start();
    site.run(&["erase", "--actor", "user-3", "--reason", "request 7", "--yes"]).exits(0);
    assert!(!holds("user-3"));
    wait_until("a new index", || holds("user-2"));
    assert!(!holds("user-3") && found(&site, ONE_ACTOR).is_empty());
    site.verify(&[], 0);
}
