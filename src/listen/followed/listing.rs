//! Finds the files that a listener's paths name, and those that rotation has made of them.

use std::{
    collections::{HashMap, HashSet},
    fs::{self, Metadata},
    io,
    os::unix::fs::DirEntryExt,
    path::{Path, PathBuf},
};

pub use super::folder::Role;
use super::{
    content::{Content, Inode, Stamp},
    cure,
    folder::{Base, Entry, Folder, Folders},
    names,
    pattern::Pattern,
    shape::Shape,
    state::SavedFile,
};
use crate::text::grouped;

/// The most files that one listener keeps track of, rotated ones included.
pub const MAX_FILES: usize = 4096;
/// The most names that one listing reads, in all its folders together.
const MAX_NAMES: usize = 100_000;

/// A regular file in a listing.
pub struct Found {
    pub path: PathBuf,
    /// The path of the live file that it is or belongs to. It is empty if that is not known.
    pub live_path: String,
    pub role: Role,
    /// The N of `app.log.N`.
    pub number: Option<u32>,
    /// The index of the first pattern that matches `live_path`.
    pub pattern: usize,
    /// Whether a pattern matches its own path.
    pub is_named: bool,
    pub inode: Inode,
    pub stamp: Stamp,
    /// The last change of its folder, in Unix nanoseconds.
    pub folder_changed: i64,
}

impl Found {
    /// Whether rotation is taken to have made it.
    pub fn is_rotation(&self) -> bool {
        matches!(self.role, Role::Rotated | Role::Alike)
    }

    /// Opens the file, if it is still at its path.
    pub fn open(&self) -> io::Result<Content> {
        Content::open(&self.path, self.inode)
    }
}

/// What keeps files from being followed.
pub enum Problem {
    Unreadable(PathBuf, io::Error),
    /// With the reason, which ends with the cure.
    Refused(PathBuf, &'static str),
    TooMany,
}

impl Problem {
    /// Continues the sentence "The listener NAME ...".
    pub fn describe(&self) -> String {
        match self {
            Self::Unreadable(path, error) => cure::unreadable(path, error),
            Self::Refused(path, reason) => cure::refused(path, reason),
            Self::TooMany => format!(
                "leaves files out, since its paths lead to over {} files, or to folders with over \
                 {} names. Remove old files, or spread the paths over several listeners.",
                grouped(MAX_FILES as u64),
                grouped(MAX_NAMES as u64)
            ),
        }
    }
}

/// What one look at the folders found. Files may have been renamed while it was made.
#[derive(Default)]
pub struct Listing {
    /// Each inode comes once.
    pub files: Vec<Found>,
    pub problems: Vec<Problem>,
    /// The indexes of the patterns that lead to something, be it refused or unreadable.
    pub matched: HashSet<usize>,
    /// The indexes of the patterns for which a file's absence from the listing proves nothing.
    pub incomplete: HashSet<usize>,
}

/// What a listing looks for.
pub struct Search<'a> {
    patterns: &'a [Pattern],
    /// The daemon's data folder, without links in its path.
    data_folder: &'a Path,
    /// The live paths of the files that are known already.
    live_paths: HashSet<&'a str>,
    /// The inode numbers of those files, which finds them under any name in their folder.
    inode_numbers: HashSet<u64>,
    /// Those of them that have left their live paths.
    moved: Vec<&'a SavedFile>,
}

struct Lister<'a> {
    search: &'a Search<'a>,
    listing: Listing,
    names_left: usize,
}

impl<'a> Search<'a> {
    /// Prepares a listing. `known` are the texts that are followed already.
    pub fn new(
        patterns: &'a [Pattern],
        data_folder: &'a Path,
        known: impl Iterator<Item = &'a SavedFile> + Clone,
    ) -> Self {
        Self {
            patterns,
            data_folder,
            live_paths: known.clone().map(|file| file.live_path.as_str()).collect(),
            inode_numbers: known.clone().map(|file| file.place.inode.number).collect(),
            moved: known.filter(|it| it.is_rotated && it.place.path != it.live_path).collect(),
        }
    }

    /// Looks at the folders now.
    pub fn list(&self) -> Listing {
        let mut lister =
            Lister { search: self, listing: Listing::default(), names_left: MAX_NAMES };
        let mut folders = Folders::new();
        for (index, pattern) in self.patterns.iter().enumerate() {
            for path in lister.expand_folders(pattern, index) {
                lister.enter(&mut folders, path, index).patterns.push(index);
            }
        }
        for (path, folder) in &mut folders {
            self.find_bases(path, folder);
        }
        for (target, base) in link_targets(&folders) {
            if let (Some(parent), Some(name)) = (target.parent(), target.file_name()) {
                let folder = lister.enter(&mut folders, parent.into(), base.pattern);
                let name = name.to_string_lossy();
                // The link's earlier targets may have been compressed since.
                folder.add_shape(Shape::of(&name, ""), &base, Role::Bystander);
                folder.bases.entry(name.into()).or_insert(Base { is_certain: false, ..base });
            }
        }
        self.learn_shapes(&mut folders);
        for (path, folder) in &folders {
            lister.add_files(path, folder, &folders);
        }
        lister.finish()
    }

    /// Notes the live files of a folder: those that are matched or known, and no rotated form or
    /// backup of another such.
    fn find_bases(&self, path: &Path, folder: &mut Folder) {
        let mut bases = HashMap::new();
        for &pattern in &folder.patterns {
            let part = &self.patterns[pattern].name;
            let present = folder.entries.iter().map(|entry| entry.name.as_os_str());
            let known =
                self.live_paths.iter().map(Path::new).filter(|it| it.parent() == Some(path));
            let literal = (!part.has_wildcard()).then_some(part.text.as_os_str());
            for name in present.chain(known.filter_map(Path::file_name)).chain(literal) {
                if part.matches(name) {
                    let live_path = path.join(name).to_string_lossy().into();
                    let name = name.to_string_lossy().into_owned();
                    let base = Base { live_path, pattern, is_certain: false };
                    bases.entry(name).or_insert(base).is_certain |= !part.has_wildcard();
                }
            }
        }
        for (name, base) in &bases {
            let is_derived =
                names::earlier_names(name).iter().any(|it| bases.contains_key(&it.name))
                    || names::without_backup(name).is_some_and(|it| bases.contains_key(it));
            let is_certain = base.is_certain || (is_derived && folder.has_rotated_forms_of(name));
            if is_certain || !is_derived {
                folder.bases.insert(name.clone(), Base { is_certain, ..base.clone() });
            }
        }
    }

    /// Notes the shape of each name that a text has been given and that no rule explains. That
    /// needs the name of the live file, or of its target if it is a link.
    fn learn_shapes(&self, folders: &mut Folders) {
        if self.moved.is_empty() {
            return;
        }
        let mut live_files = HashMap::new();
        for folder in folders.values() {
            for (name, base) in &folder.bases {
                if folder.entry(name).is_some_and(|entry| !entry.is_link) {
                    live_files.insert(base.live_path.clone(), (name.clone(), base.clone()));
                }
            }
        }
        for file in &self.moved {
            let path = Path::new(&file.place.path);
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if let Some((live_name, base)) = live_files.get(&file.live_path)
                && let Some(folder) = path.parent().and_then(|it| folders.get_mut(it))
                && !names::earlier_names(&name).iter().any(|it| it.name == *live_name)
            {
                folder.add_shape(Shape::of(&name, live_name), base, Role::Alike);
            }
        }
    }
}

/// Returns where each live file that is a symbolic link leads, since it is rotated there.
fn link_targets(folders: &Folders) -> Vec<(PathBuf, Base)> {
    let mut targets = Vec::new();
    for (path, folder) in folders {
        for entry in folder.entries.iter().filter(|entry| entry.is_link) {
            if let Some(base) = folder.bases.get(&*entry.name.to_string_lossy())
                && let Ok(target) = path.join(&entry.name).canonicalize()
                && target.is_file()
            {
                targets.push((target, base.clone()));
            }
        }
    }
    targets
}

impl Lister<'_> {
    fn expand_folders(&mut self, pattern: &Pattern, index: usize) -> Vec<PathBuf> {
        let mut paths = vec![PathBuf::new()];
        for part in &pattern.folders {
            let mut next = Vec::new();
            for path in paths {
                if !part.has_wildcard() {
                    next.push(path.join(&part.text));
                    continue;
                }
                let entries = self.read_folder(&path, index).into_iter();
                next.extend(
                    entries.filter(|it| part.matches(&it.name)).map(|it| path.join(it.name)),
                );
            }
            paths = next;
        }
        paths
    }

    /// Returns the folder at `path`, which is read the first time.
    fn enter<'f>(
        &mut self,
        folders: &'f mut Folders,
        path: PathBuf,
        pattern: usize,
    ) -> &'f mut Folder {
        let folder = folders.entry(path.clone()).or_default();
        // An empty one is read again, so that each pattern learns of an error.
        if folder.entries.is_empty() {
            folder.entries = self.read_folder(&path, pattern);
        }
        folder
    }

    fn read_folder(&mut self, path: &Path, pattern: usize) -> Vec<Entry> {
        let read = |entry: io::Result<fs::DirEntry>| {
            let entry = entry?;
            let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
            Ok(Entry { name: entry.file_name(), inode_number: entry.ino(), is_link })
        };
        let entries: io::Result<Vec<_>> = fs::read_dir(path)
            .and_then(|entries| entries.take(self.names_left).map(read).collect());
        let mut entries = entries.unwrap_or_else(|error| {
            self.note_error(path, error, pattern);
            Vec::new()
        });
        self.names_left -= entries.len();
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        entries
    }

    fn note_error(&mut self, path: &Path, error: io::Error, pattern: usize) {
        if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) {
            self.listing.problems.push(Problem::Unreadable(path.into(), error));
            self.listing.matched.insert(pattern);
            self.listing.incomplete.insert(pattern);
        }
    }

    fn add_files(&mut self, path: &Path, folder: &Folder, folders: &Folders) {
        let real_folder = path.canonicalize().unwrap_or_default();
        let folder_changed = path.metadata().map_or(0, |it| Stamp::of(&it).changed);
        for entry in &folder.entries {
            let matches = |index: &usize| self.search.patterns[*index].name.matches(&entry.name);
            let named_by: Vec<_> = folder.patterns.iter().copied().filter(matches).collect();
            let name = entry.name.to_string_lossy();
            let unknown = Base { live_path: String::new(), pattern: 0, is_certain: false };
            let is_known = self.search.inode_numbers.contains(&entry.inode_number);
            let (base, role, number) = match folder.classify(&name, &named_by, folders) {
                Some(classified) => classified,
                None if is_known => (&unknown, Role::Bystander, None),
                None => continue,
            };
            let path = path.join(&entry.name);
            let metadata = match path.metadata() {
                Ok(metadata) => metadata,
                Err(_) if role == Role::Bystander => continue,
                Err(error) => {
                    self.note_error(&path, error, base.pattern);
                    continue;
                }
            };
            if metadata.is_dir()
                && named_by.iter().all(|it| self.search.patterns[*it].has_wildcard())
            {
                continue;
            }
            self.listing.matched.extend(&named_by);
            let link_target = entry.is_link.then(|| path.canonicalize().ok()).flatten();
            let real_path = link_target.unwrap_or_else(|| real_folder.join(&entry.name));
            if let Some(reason) = why_refused(&real_path, &metadata, self.search.data_folder) {
                if !named_by.is_empty() {
                    self.listing.problems.push(Problem::Refused(path, reason));
                }
                continue;
            }
            self.listing.files.push(Found {
                path,
                live_path: base.live_path.clone(),
                role,
                number,
                pattern: base.pattern,
                is_named: !named_by.is_empty(),
                inode: Inode::of(&metadata),
                stamp: Stamp::of(&metadata),
                folder_changed,
            });
        }
    }

    fn finish(self) -> Listing {
        let mut listing = self.listing;
        let search = self.search;
        let is_optional = |found: &Found| {
            found.role == Role::Bystander && !search.inode_numbers.contains(&found.inode.number)
        };
        // A file that has several names keeps the one that says most, and then the one it had.
        listing.files.sort_by_cached_key(|found| {
            let is_new_path = !search.live_paths.contains(found.live_path.as_str());
            (found.role, is_optional(found), !found.is_named, is_new_path)
        });
        let mut inodes = HashSet::new();
        listing.files.retain(|found| inodes.insert(found.inode));
        let has_too_many = listing.files.get(MAX_FILES).is_some_and(|found| !is_optional(found));
        listing.files.truncate(MAX_FILES);
        if self.names_left == 0 || has_too_many {
            listing.incomplete.extend(0..search.patterns.len());
            listing.problems.push(Problem::TooMany);
        }
        listing
    }
}

/// Says why a file must not be followed, and the cure. `real_path` has no links in it.
fn why_refused(real_path: &Path, metadata: &Metadata, data_folder: &Path) -> Option<&'static str> {
    if metadata.is_dir() {
        return Some("it is a folder. Name the files in it, as with /*.log");
    }
    if !metadata.is_file() || real_path.starts_with("/proc") || real_path.starts_with("/sys") {
        return Some(
            "it is a pipe, a socket or a device, which has no position to go on from. Name a \
             regular file, or have its writer send to a socket",
        );
    }
    real_path
        .starts_with(data_folder)
        .then_some("it lies in the daemon's own data folder. Name a file elsewhere")
}
