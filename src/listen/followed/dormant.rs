//! The texts whose paths are no longer configured, and how they are found again under other paths.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use super::{
    content::Inode,
    copies::DISTINCT_BYTES,
    listing::{Found, Listing, Role},
    state::SavedFile,
};

/// The texts that no path leads to. They go on where they were if one does again.
pub struct Dormant {
    pub files: Vec<SavedFile>,
    /// The live paths whose files have been compared with these by more than their inodes.
    compared: HashSet<String>,
}

/// The texts that a listing leads to, each with its new live path.
#[derive(Default)]
pub struct Woken {
    pub files: Vec<SavedFile>,
    /// The new live paths that have taken over a whole log, and not just one file of it.
    pub logs: HashSet<String>,
}

impl Dormant {
    /// Takes the texts of an earlier run.
    pub fn new(files: Vec<SavedFile>) -> Self {
        Self { files, compared: HashSet::new() }
    }

    /// Removes the texts that a listing leads to. `followed` are those that are not dormant.
    pub fn wake<'a>(
        &mut self,
        listing: &Listing,
        followed: impl Iterator<Item = &'a SavedFile>,
    ) -> Woken {
        let mut woken = Woken::default();
        if self.files.is_empty() {
            return woken;
        }
        let (inodes, logs): (HashSet<Inode>, HashSet<&str>) =
            followed.map(|file| (file.place.inode, file.live_path.as_str())).unzip();
        let is_free = |it: &&Found| it.role != Role::Bystander && !inodes.contains(&it.inode);
        let free: Vec<_> = listing.files.iter().filter(is_free).collect();
        let mut new = free.clone();
        new.retain(|it| !logs.contains(&*it.live_path) && !self.compared.contains(&it.live_path));
        self.compared.extend(new.iter().map(|found| found.live_path.clone()));
        let new_paths = self.new_paths(&new);
        let by_inode: HashMap<_, _> = free.iter().map(|found| (found.inode, *found)).collect();
        for mut file in std::mem::take(&mut self.files) {
            if let Some(live_path) = new_paths.get(&file.live_path) {
                file.live_path.clone_from(live_path);
                woken.logs.insert(live_path.clone());
                woken.files.push(file);
            } else if let Some(found) = by_inode.get(&file.place.inode).filter(|it| has(it, &file))
            {
                file.live_path.clone_from(&found.live_path);
                woken.files.push(file);
            } else {
                self.files.push(file);
            }
        }
        woken
    }

    /// Returns the new live path of each log that `new` are files of, by its old one. Either both
    /// paths lead to one place, or the log was moved to another folder.
    fn new_paths(&self, new: &[&Found]) -> HashMap<String, String> {
        let mut new_paths = HashMap::new();
        if new.is_empty() {
            return new_paths;
        }
        let mut by_real_path = HashMap::new();
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        for found in new {
            by_real_path.extend(real_path(&found.live_path).map(|path| (path, *found)));
            by_name.entry(Path::new(&found.live_path).file_name()).or_default().push(*found);
        }
        for file in &self.files {
            if new_paths.contains_key(&file.live_path) {
                continue;
            }
            let in_its_place = real_path(&file.live_path).and_then(|it| by_real_path.get(&it));
            let namesakes = by_name.get(&Path::new(&file.live_path).file_name());
            let found = in_its_place.or_else(|| namesakes?.iter().find(|it| has(it, file)));
            new_paths.extend(found.map(|found| (file.live_path.clone(), found.live_path.clone())));
        }
        new_paths
    }
}

/// Returns a path without links. Its file may be missing, as after a rotation.
fn real_path(path: &str) -> Option<PathBuf> {
    let path = Path::new(path);
    let by_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(by_folder)
}

/// Whether `found` is the file of a text, or a copy of it.
fn has(found: &Found, file: &SavedFile) -> bool {
    let is_same_inode = found.inode == file.place.inode;
    // Without the time of its creation, an inode may be a later file's.
    if is_same_inode && found.inode.created.is_some() {
        return true;
    }
    let is_as_old = found.stamp.modified == file.place.stamp.modified;
    let may_be_copy = file.seen.len >= DISTINCT_BYTES || (is_as_old && file.seen.len > 0);
    (is_same_inode || may_be_copy)
        && found.open().and_then(|mut content| file.seen.is_in(&mut content)).unwrap_or(false)
}
