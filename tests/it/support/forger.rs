//! Root with an editor: reads the log's lines and every key now on disk, and writes back whatever
//! it likes. It shares no code with the product.

use std::{fs, path::PathBuf};

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::Site;

type Hash = [u8; 32];

pub struct Forger {
    folder: PathBuf,
    /// Each segment's first block and lines.
    pub files: Vec<(u64, Vec<String>)>,
}

fn sha(parts: &[&[u8]]) -> Hash {
    Sha256::digest(parts.concat()).into()
}

fn written(hash: &Hash) -> String {
    format!("sha256:{}", faster_hex::hex_string(hash))
}

fn unhex(text: &str) -> Hash {
    let mut bytes = [0; 32];
    faster_hex::hex_decode(text.trim().trim_start_matches("sha256:").as_bytes(), &mut bytes)
        .unwrap();
    bytes
}

fn parsed(line: &str) -> Value {
    serde_json::from_str(line).unwrap_or_default()
}

pub fn block_of(line: &str) -> Option<u64> {
    line.strip_prefix(r#"{"blockNumber":"#)?.split(',').next()?.parse().ok()
}

fn is_checkpoint(line: &str) -> bool {
    line.starts_with(r#"{"kind":"checkpoint""#)
}

fn body_of(line: &str) -> Option<&str> {
    line.split_once(r#","entry":"#).map(|(_, body)| &body[..body.len() - 1])
}

/// The roots of the largest aligned subtrees over `leaves`, which begin at leaf `start`.
fn subtrees(mut start: u64, mut leaves: &[Hash]) -> Vec<Hash> {
    let mut roots = Vec::new();
    while !leaves.is_empty() {
        let width = 1 << leaves.len().ilog2().min(start.trailing_zeros());
        roots.push(root(&leaves[..width]));
        start += width as u64;
        leaves = &leaves[width..];
    }
    roots
}

fn root(leaves: &[Hash]) -> Hash {
    let [_, _, ..] = leaves else { return leaves[0] };
    let (left, right) = leaves.split_at(1 << (leaves.len() - 1).ilog2());
    sha(&[&[1], &root(left), &root(right)])
}

impl Forger {
    pub fn open(site: &Site) -> Self {
        let read = |path: PathBuf| {
            let text = String::from_utf8(zstd::decode_all(fs::File::open(&path).unwrap()).unwrap())
                .unwrap();
            (
                path.file_name().unwrap().to_str().unwrap()[..20].parse().unwrap(),
                text.lines().map(String::from).collect(),
            )
        };
        Self { folder: site.path("data"), files: site.segments().into_iter().map(read).collect() }
    }

    /// Writes every segment as one frame.
    pub fn save(&self) {
        fs::remove_dir_all(self.folder.join("segments")).unwrap();
        fs::create_dir(self.folder.join("segments")).unwrap();
        for (first, lines) in self.files.iter().filter(|(_, lines)| !lines.is_empty()) {
            let mut compressor = zstd::bulk::Compressor::new(3).unwrap();
            compressor.include_checksum(true).unwrap();
            let frame = compressor.compress(format!("{}\n", lines.join("\n")).as_bytes()).unwrap();
            fs::write(self.folder.join(format!("segments/{first:020}.jsonl.zst")), frame).unwrap();
        }
    }

    pub fn lines(&mut self) -> impl DoubleEndedIterator<Item = &mut String> {
        self.files.iter_mut().flat_map(|(_, lines)| lines)
    }

    /// The block of the first line that holds `words`.
    pub fn find(&mut self, words: &str) -> u64 {
        self.lines().filter(|line| line.contains(words)).find_map(|line| block_of(line)).unwrap()
    }

    /// The lines of the segment that holds `block`, and its place among them.
    pub fn at(&mut self, block: u64) -> (&mut Vec<String>, usize) {
        let place = |lines: &[String]| lines.iter().position(|line| block_of(line) == Some(block));
        self.files.iter_mut().find_map(|(_, lines)| place(lines).map(|at| (lines, at))).unwrap()
    }

    pub fn replace(&mut self, block: u64, from: &str, to: &str) {
        let (lines, at) = self.at(block);
        assert!(lines[at].contains(from), "no {from} in {}", lines[at]);
        lines[at] = lines[at].replacen(from, to, 1);
    }

    pub fn erase(&mut self, block: u64) {
        let (lines, at) = self.at(block);
        let body = body_of(&lines[at]).unwrap().to_owned();
        self.replace(
            block,
            &format!(r#""entry":{body}"#),
            &format!(r#""erased":"{}""#, written(&sha(&[body.as_bytes()]))),
        );
    }

    /// Makes a well-formed stub of one segment.
    pub fn prune(&mut self, file: usize) {
        let mut stub = Vec::new();
        let mut run = Vec::new();
        for line in std::mem::take(&mut self.files[file].1) {
            let value = parsed(&line);
            if value["kind"] == "event" {
                run.push((block_of(&line).unwrap(), unhex(value["entryHash"].as_str().unwrap())));
            } else if run.is_empty() || !is_checkpoint(&line) {
                let (blocks, hashes): (Vec<_>, Vec<_>) = run.drain(..).unzip();
                stub.extend(blocks.first().map(|from| {
                    let roots: Vec<_> = subtrees(*from, &hashes).iter().map(written).collect();
                    let last = written(hashes.last().unwrap());
                    json!({"kind": "pruned", "from": from, "to": blocks.last(), "lastHash": last, "subtrees": roots})
                        .to_string()
                }));
                stub.push(line);
            }
        }
        self.files[file].1 = stub;
    }

    /// Drops every line after the checkpoint that follows `block`.
    pub fn cut_after(&mut self, block: u64) {
        self.files.retain(|(first, _)| *first <= block);
        let (lines, at) = self.at(block);
        lines.truncate(at + lines[at..].iter().position(|line| is_checkpoint(line)).unwrap() + 1);
    }

    /// Appends an entry and a checkpoint whose hashes and signatures are still to be made.
    pub fn append(&mut self, kind: &str, action: &str, mut metadata: Value) -> u64 {
        let last_control = self.lines().rfind(|line| line.contains(r#""kind":"control""#)).unwrap();
        metadata["previousControl"] = json!(block_of(last_control));
        let last = self.lines().rfind(|line| block_of(line).is_some()).unwrap().clone();
        let note = self.lines().next_back().unwrap().clone();
        let mut line = parsed(&last);
        let block = block_of(&last).unwrap() + 1;
        line["blockNumber"] = json!(block);
        line["kind"] = json!(kind);
        line["entry"] = json!({"action": action, "metadata": metadata});
        if last.contains("segment_sealed") {
            self.files.push((block, Vec::new()));
        }
        self.files.last_mut().unwrap().1.extend([line.to_string(), note]);
        block
    }

    /// Recomputes every hash, and the trees in the seals and rotations.
    pub fn rechain(&mut self) -> Vec<Hash> {
        let mut leaves: Vec<Hash> = Vec::new();
        for line in self.lines().filter(|line| block_of(line).is_some()) {
            let mut value = parsed(line);
            if value["entry"]["metadata"]["tree"].is_array() {
                let tree: Vec<_> = subtrees(0, &leaves).iter().map(written).collect();
                *line = line.replace(
                    &value["entry"]["metadata"]["tree"].to_string(),
                    &json!(tree).to_string(),
                );
            }
            let digest = body_of(line).map_or_else(
                || unhex(value["erased"].as_str().unwrap()),
                |it| sha(&[it.as_bytes()]),
            );
            let micros = value["receivedAt"]
                .as_str()
                .unwrap()
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_microsecond();
            let previous = leaves.last().copied().unwrap_or_default();
            let kind = u8::from(value["kind"] == "control");
            let block = block_of(line).unwrap().to_be_bytes();
            let hash = sha(&[&[0, 1, kind], &block, &micros.to_be_bytes(), &previous, &digest]);
            for (name, new) in [("previousHash", previous), ("entryHash", hash)] {
                let member = |value: &Value| format!(r#""{name}":{value}"#);
                *line =
                    line.replacen(&member(&value[name].take()), &member(&json!(written(&new))), 1);
            }
            leaves.push(hash);
        }
        leaves
    }

    /// The identity key, then every epoch key on disk.
    fn keys(&self) -> Vec<SigningKey> {
        let mut paths: Vec<_> =
            fs::read_dir(self.folder.join("keys")).unwrap().map(|it| it.unwrap().path()).collect();
        paths.sort();
        paths
            .iter()
            .rev()
            .map(|path| SigningKey::from_bytes(&unhex(&fs::read_to_string(path).unwrap())))
            .collect()
    }

    /// The epoch key now on disk, as the log writes keys.
    pub fn todays_key(&mut self) -> String {
        let rotation = self.lines().rfind(|line| line.contains("nextKey")).unwrap();
        parsed(rotation)["entry"]["metadata"]["nextKey"].as_str().unwrap().into()
    }

    /// Makes every key named from `block` on today's key.
    pub fn name_todays_key_from(&mut self, block: u64) {
        let today = self.todays_key();
        for line in self.lines().filter(|line| block_of(line).is_some_and(|it| it >= block)) {
            let metadata = parsed(line)["entry"]["metadata"].take();
            if let Some(key) = metadata["nextKey"].as_str().or(metadata["epochKey"].as_str()) {
                *line = line.replace(key, &today);
            }
        }
    }

    /// Recomputes every hash, and signs each checkpoint whose root changed with the keys now on
    /// disk.
    pub fn resign(&mut self) {
        let leaves = self.rechain();
        let keys = self.keys();
        let mut size = 0;
        for line in self.lines() {
            size = block_of(line).map_or(size, |block| block as usize + 1);
            let Some(note) = parsed(line)["note"].as_str().map(String::from) else { continue };
            let origin = note.lines().next().unwrap();
            let text =
                format!("{origin}\n{size}\n{}\n", BASE64_STANDARD.encode(root(&leaves[..size])));
            let sign = |key: &SigningKey| {
                let id = sha(&[origin.as_bytes(), b"\n\x01", key.verifying_key().as_bytes()]);
                let payload = [&id[..4], &key.sign(text.as_bytes()).to_bytes()].concat();
                format!("\u{2014} {origin} {}\n", BASE64_STANDARD.encode(payload))
            };
            if !note.starts_with(&text) {
                let signatures: String = keys.iter().map(sign).collect();
                *line = json!({"kind": "checkpoint", "note": format!("{text}\n{signatures}")})
                    .to_string();
            }
        }
        self.publish_last_checkpoint();
    }

    /// Makes the folder's copy of the newest checkpoint agree with the lines.
    pub fn publish_last_checkpoint(&mut self) {
        let note = parsed(self.lines().rfind(|line| is_checkpoint(line)).unwrap())["note"].take();
        fs::write(self.folder.join("checkpoint"), note.as_str().unwrap()).unwrap();
    }
}
