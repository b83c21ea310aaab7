//! Searches every byte under a folder, decompressed and decoded. It shares no code with the
//! product.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
    sync::LazyLock,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use regex::bytes::Regex;

/// What one file holds.
#[derive(Default)]
pub struct Content {
    /// The numbers of the events whose mark, such as `<ev7>`, is in it.
    pub events: BTreeSet<usize>,
    /// Every mail address in it, in small letters.
    pub people: BTreeSet<String>,
}

/// Each file's content, by its path under the folder.
pub type Files = BTreeMap<String, Content>;

static MARK: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?-u)<ev(\d+)>").unwrap());
static ADDRESS: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i-u)[a-z.]+@example\.com(\.au)?").unwrap());
static ENCODED: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"(?-u)"rawBase64":"([^"]*)""#).unwrap());

pub fn search(root: &Path, folders: &[&str]) -> Files {
    let mut files = Files::new();
    let mut unvisited: Vec<_> = folders.iter().map(|folder| root.join(folder)).collect();
    while let Some(path) = unvisited.pop() {
        if let Ok(entries) = fs::read_dir(&path) {
            unvisited.extend(entries.flatten().map(|entry| entry.path()));
        } else if let Ok(bytes) = fs::read(&path) {
            let name = path.strip_prefix(root).unwrap().to_str().unwrap();
            files.insert(name.into(), content_of(&bytes));
        }
    }
    files
}

fn content_of(bytes: &[u8]) -> Content {
    let mut text = Vec::new();
    for at in memchr::memmem::find_iter(bytes, &[0x28, 0xb5, 0x2f, 0xfd]) {
        let mut frame = zstd::Decoder::new(&bytes[at..]).unwrap().single_frame();
        let _ = std::io::copy(&mut frame, &mut text);
    }
    // A compressed frame spells parts of words, which could pass for shorter ones.
    if text.is_empty() && !bytes.starts_with(&[0x28, 0xb5]) {
        text = bytes.to_vec();
    }
    let encoded = ENCODED.captures_iter(&text).filter_map(|it| STANDARD.decode(&it[1]).ok());
    let decoded = encoded.collect::<Vec<_>>().join(&b'\n');
    text.extend(decoded);
    let ascii = |bytes: &[u8]| str::from_utf8(bytes).unwrap().to_lowercase();
    Content {
        events: MARK.captures_iter(&text).map(|it| ascii(&it[1]).parse().unwrap()).collect(),
        people: ADDRESS.find_iter(&text).map(|it| ascii(it.as_bytes())).collect(),
    }
}
