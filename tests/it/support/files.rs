//! Looks at whole folders.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

/// Every regular file under a folder, with its content.
pub fn files_under(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(files_under(&path));
        } else if path.is_file() {
            // A running daemon's temporary file may go meanwhile.
            files.extend(fs::read(&path).map(|content| (path, content)));
        }
    }
    files
}

/// The files under a folder that hold `words`, as they are or in any zstd frame within them.
pub fn files_that_hold(folder: &Path, words: &str) -> Vec<PathBuf> {
    let holds = |bytes: &[u8]| memchr::memmem::find(bytes, words.as_bytes()).is_some();
    let in_a_frame = |bytes: &[u8]| {
        memchr::memmem::find_iter(bytes, &[0x28, 0xb5, 0x2f, 0xfd]).any(|at| {
            let mut content = Vec::new();
            let _ = std::io::copy(
                &mut zstd::Decoder::new(&bytes[at..]).unwrap().single_frame(),
                &mut content,
            );
            holds(&content)
        })
    };
    files_under(folder)
        .into_iter()
        .filter(|(_, bytes)| holds(bytes) || in_a_frame(bytes))
        .map(|(path, _)| path)
        .collect()
}

/// Flips a bit near the middle of the file's largest frame, so that the frame can no longer be
/// read.
pub fn spoil(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let starts: Vec<_> =
        memchr::memmem::find_iter(&bytes, &[0x28, 0xb5, 0x2f, 0xfd]).chain([bytes.len()]).collect();
    let largest = starts.windows(2).max_by_key(|frame| frame[1] - frame[0]).unwrap();
    // Now and then a flip only spells the same content another way.
    for at in (largest[0] + largest[1]) / 2..largest[1] {
        bytes[at] ^= 1;
        if zstd::decode_all(&bytes[largest[0]..largest[1]]).is_err() {
            return fs::write(path, bytes).unwrap();
        }
        bytes[at] ^= 1;
    }
    panic!("no flipped bit spoils {}", path.display());
}
