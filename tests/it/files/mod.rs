//! Files that are followed through rotation.

mod dates;
mod gaps;
mod health;
mod logrotate;
mod model;
mod names;
mod records;
mod rotation;

use std::{
    fs::{self, File},
    io::Write,
    ops::Range,
};

use serde_json::Value;

use crate::support::{Daemon, Site, wait_for, wait_until};

const LOG: &str = "logs/app.log";
const STATE: &str = "data/state/file-app.json";

/// The table of a listener named `app`, with more keys.
fn table(paths: &[&str], keys: &str) -> String {
    format!("[[listen]]\nname = 'app'\ntype = 'file'\npaths = {paths:?}\n{keys}\n")
}

/// A site with that listener and an empty folder `logs`.
fn site(paths: &[&str], keys: &str) -> Site {
    let site = Site::new(&table(paths, keys));
    fs::create_dir(site.path("logs")).unwrap();
    site
}

fn line(number: usize) -> String {
    format!("this is line {number:06} of the log")
}

fn text(numbers: Range<usize>) -> String {
    numbers.map(|number| line(number) + "\n").collect()
}

fn append(site: &Site, name: &str, bytes: impl AsRef<[u8]>) {
    let mut file = File::options().append(true).create(true).open(site.path(name)).unwrap();
    file.write_all(bytes.as_ref()).unwrap();
}

fn rename(site: &Site, from: &str, to: &str) {
    fs::rename(site.path(from), site.path(to)).unwrap();
}

fn truncate(site: &Site, name: &str) {
    File::create(site.path(name)).unwrap();
}

fn copy_and_truncate(site: &Site, from: &str, to: &str) {
    fs::copy(site.path(from), site.path(to)).unwrap();
    truncate(site, from);
}

/// Replaces a file by one with that ending. Any but `zst` stands for gzip.
fn compress(site: &Site, name: &str, ending: &str) {
    let bytes = fs::read(site.path(name)).unwrap();
    let output = File::create(site.path(format!("{name}.{ending}"))).unwrap();
    if ending == "zst" {
        zstd::stream::copy_encode(&bytes[..], output, 1).unwrap();
    } else {
        let mut encoder = flate2::write::GzEncoder::new(output, flate2::Compression::fast());
        encoder.write_all(&bytes).unwrap();
        encoder.finish().unwrap();
    }
    fs::remove_file(site.path(name)).unwrap();
}

fn raws(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["raw"].as_str().unwrap()).collect()
}

/// Waits until a record that ends in `last` is stored, and returns all events.
#[track_caller]
fn wait_for_record(site: &Site, last: &str) -> Vec<Value> {
    wait_for(last, || {
        Some(site.events()).filter(|it| raws(it).iter().any(|raw| raw.ends_with(last)))
    })
}

/// Waits for the last of these lines, and asserts that exactly they are stored, in order.
#[track_caller]
fn expect_lines(site: &Site, numbers: Range<usize>) {
    let events = wait_for_record(site, &line(numbers.end - 1));
    assert_eq!(raws(&events), Vec::from_iter(numbers.map(line)));
}

/// The metadata of each gap so far.
fn gaps(site: &Site) -> Vec<Value> {
    site.own("source_gap").into_iter().map(|mut line| line["entry"]["metadata"].take()).collect()
}

/// Waits until there are `count` gaps, and returns the last.
#[track_caller]
fn wait_for_gap(site: &Site, count: usize) -> Value {
    let mut gaps = wait_for("a gap", || Some(gaps(site)).filter(|gaps| gaps.len() >= count));
    assert_eq!(gaps.len(), count, "{gaps:?}");
    gaps.pop().unwrap()
}

#[track_caller]
fn assert_no_gap(site: &Site) {
    assert_eq!(gaps(site), [] as [Value; 0]);
}
