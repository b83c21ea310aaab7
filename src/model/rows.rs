//! A log as the forger edits it: one row for each block, from which files, hashes and signatures
//! are made anew.

use std::{collections::BTreeMap, fs};

use serde_json::{Value, json};

use super::{
    history::{lines_in, write_lines},
    truth::Truth,
};
use crate::{
    chain::{
        Hash,
        line::{self, Body, Head, Line, Pruned},
        note::{Checkpoint, KeyType, Signer},
        tree::Frontier,
    },
    entry::{Kind, Micros},
    store::{DataDir, Snapshot, keys},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Shown {
    Whole,
    Erased,
    Pruned,
    Dropped,
    /// Its body is changed, and its hashes are not.
    Spoiled,
}

#[derive(Clone)]
pub struct Row {
    pub kind: Kind,
    pub received_at: Micros,
    /// `Err` holds the digest of a body that the forger never saw.
    pub body: Result<String, Hash>,
    pub shown: Shown,
    /// The checkpoint behind it. It is signed again if its root no longer fits; an empty one always
    /// is.
    pub note: Option<String>,
    pub begins_file: bool,
    /// Whether a pruned line begins here even if the row before is pruned too.
    pub begins_run: bool,
}

impl Row {
    pub fn action(&self) -> String {
        let body: Value =
            self.body.as_ref().map_or(Value::Null, |body| serde_json::from_str(body).unwrap());
        body["action"].as_str().unwrap_or_default().into()
    }

    pub fn is_visible_control(&self) -> bool {
        self.kind == Kind::Control && matches!(self.shown, Shown::Whole)
    }
}

/// The rows of the segments in a folder. The truth fills in what they no longer show, which only
/// makes the forger stronger.
pub fn read(dir: &DataDir, chain_id: &str, truth: &Truth) -> Vec<Row> {
    let mut rows = Vec::new();
    for entry in truth
        .entries
        .range((chain_id.to_owned(), 0)..=(chain_id.to_owned(), u64::MAX))
        .map(|(_, entry)| entry)
    {
        let Some(Line::Entry(line)) = Line::parse(entry.line.as_bytes()) else {
            panic!("{}", entry.line)
        };
        let body = match line.body {
            Body::Present(body) => Ok(body.to_owned()),
            Body::Erased(digest) => Err(digest),
        };
        let kind = line.kind;
        let received_at = line.received_at;
        rows.push(Row {
            kind,
            received_at,
            body,
            shown: Shown::Dropped,
            note: None,
            begins_file: false,
            begins_run: false,
        });
    }
    for first in Snapshot::take(dir).unwrap().first_blocks {
        rows[first as usize].begins_file = true;
        for text in lines_in(&dir.segment(first)) {
            match Line::parse(text.as_bytes()).unwrap() {
                Line::Entry(line) => {
                    let is_erased = matches!(line.body, Body::Erased(_));
                    rows[line.block as usize].shown =
                        if is_erased { Shown::Erased } else { Shown::Whole };
                }
                Line::Pruned(run) => {
                    rows[run.from as usize].begins_run = true;
                    rows[run.from as usize..=run.to as usize]
                        .iter_mut()
                        .for_each(|row| row.shown = Shown::Pruned);
                }
                Line::Checkpoint(note) => {
                    let size = Checkpoint::parse(&note).unwrap().size;
                    rows[size as usize - 1].note = Some(note);
                }
            }
        }
    }
    rows
}

/// The identity key, then every epoch key on disk. A retired log has none.
pub fn keys_on_disk(dir: &DataDir, origin: &str) -> Vec<Signer> {
    let mut paths: Vec<_> =
        fs::read_dir(dir.keys()).into_iter().flatten().map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths.iter().rev().filter_map(|path| keys::load(path, origin, KeyType::Log).unwrap()).collect()
}

/// The lines of each file, and the newest checkpoint. Behind the first change, `tree` and `nextKey`
/// are made to fit.
pub fn render(
    rows: &mut [Row],
    origin: &str,
    keys: &[Signer],
) -> (BTreeMap<u64, Vec<String>>, Option<String>) {
    let mut files = BTreeMap::<u64, Vec<String>>::new();
    let mut tree = Frontier::default();
    let mut previous = Hash::ZERO;
    let mut run: Option<Frontier> = None;
    let mut newest = None;
    let mut first = 0;
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap().trim_end().to_owned();
    for (block, row) in (0..).zip(rows) {
        let ends_run = row.shown != Shown::Pruned || row.begins_file || row.begins_run;
        if let Some(run) = run.take_if(|_| ends_run) {
            let mut out = Vec::new();
            Pruned::of_run(&run, previous).write(&mut out);
            files.entry(first).or_default().push(text(out));
        }
        if row.begins_file {
            first = block;
        }
        if let (Kind::Control, Ok(body)) = (row.kind, &mut row.body) {
            refit(body, &tree, keys);
        }
        let digest =
            row.body.as_ref().map_or_else(|digest| *digest, |body| Hash::of(body.as_bytes()));
        let hash = Hash::of_entry(row.kind, block, row.received_at, &previous, &digest);
        let head = Head {
            block,
            kind: row.kind,
            received_at: &row.received_at.stored(),
            previous: &previous,
            hash: &hash,
        };
        let mut out = Vec::new();
        line::write_entry(&mut out, &head, b"{}");
        let start = text(out).replace(r#","entry":{}}"#, "");
        let lines = files.entry(first).or_default();
        match (row.shown, &row.body) {
            (Shown::Dropped, _) => {}
            (Shown::Pruned, _) => {
                run.get_or_insert_with(|| Frontier::starting_at(block)).push(0, hash, |_, _| ())
            }
            (Shown::Whole, Ok(body)) => lines.push(format!(r#"{start},"entry":{body}}}"#)),
            (Shown::Spoiled, _) => {
                lines.push(format!(r#"{start},"entry":{{"action":"forged"}}}}"#))
            }
            _ => lines.push(format!(r#"{start},"erased":"{digest}"}}"#)),
        }
        tree.push(0, hash, |_, _| ());
        previous = hash;
        if let Some(note) = row.note.as_mut().filter(|_| row.shown != Shown::Pruned) {
            if Checkpoint::parse(note).is_none_or(|checkpoint| checkpoint.root != tree.root()) {
                *note = Checkpoint::sign(
                    origin,
                    tree.end(),
                    tree.root(),
                    &keys.iter().collect::<Vec<_>>(),
                )
                .note;
            }
            let mut out = Vec::new();
            line::write_checkpoint(&mut out, note);
            lines.push(text(out));
            newest = Some(note.clone());
        }
    }
    if let Some(run) = run {
        let mut out = Vec::new();
        Pruned::of_run(&run, previous).write(&mut out);
        files.entry(first).or_default().push(text(out));
    }
    files.retain(|_, lines| !lines.is_empty());
    (files, newest)
}

fn refit(body: &mut String, tree: &Frontier, keys: &[Signer]) {
    if !body.contains(r#""tree":"#) {
        return;
    }
    let mut value: Value = serde_json::from_str(body).unwrap();
    if value["metadata"]["tree"] == json!(tree.roots()) {
        return;
    }
    value["metadata"]["tree"] = json!(tree.roots());
    if value["action"] == "key_rotated" {
        value["metadata"]["nextKey"] = json!(keys[1].public);
    }
    *body = value.to_string();
}

pub fn save(dir: &DataDir, files: &BTreeMap<u64, Vec<String>>) {
    for first in Snapshot::take(dir).unwrap().first_blocks {
        fs::remove_file(dir.segment(first)).unwrap();
    }
    files.iter().for_each(|(first, lines)| write_lines(&dir.segment(*first), lines));
}
