//! Finds the files that a listener's paths name, and those that rotation has made of them.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    fs::{self, Metadata},
    io,
    os::unix::fs::DirEntryExt,
    path::{Path, PathBuf},
};

use super::{
    content::{Content, Inode, Stamp},
    cure, names,
    pattern::Pattern,
};
use crate::text::grouped;

/// The most files that one listener keeps track of, rotated ones included.
pub const MAX_FILES: usize = 4096;
/// The most names that one listing reads, in all its folders together.
const MAX_NAMES: usize = 100_000;

/// What a file is to its log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It has the name under which the log is written.
    Live,
    /// It has a name that rotation gives.
    Rotated,
    /// It is read only if it turns out to hold text that was being followed.
    Bystander,
}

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
}

impl Found {
    /// Opens the file, if it is still at its path.
    pub fn open(&self) -> io::Result<Content> {
        Content::open(&self.path, self.inode)
    }
}

/// What one look at the folders found. Files may have been renamed while it was made.
#[derive(Default)]
pub struct Listing {
    /// Each inode comes once.
    pub files: Vec<Found>,
    pub problems: Vec<String>,
    /// The indexes of the patterns that lead to something, be it refused or unreadable.
    pub matched: HashSet<usize>,
    /// The indexes of the patterns for which a file's absence from the listing proves nothing.
    pub incomplete: HashSet<usize>,
}

/// What a listing looks for.
pub struct Search<'a> {
    pub patterns: &'a [Pattern],
    /// The daemon's data folder, without links in its path.
    pub data_folder: &'a Path,
    /// The live paths of the files that are known already.
    pub live_paths: HashSet<&'a str>,
    /// The inode numbers of those files, which finds them under any name in their folder.
    pub inode_numbers: HashSet<u64>,
}

/// A live file, which need not exist at the moment.
#[derive(Clone)]
struct Base {
    live_path: String,
    pattern: usize,
}

#[derive(Default)]
struct Folder {
    entries: Vec<Entry>,
    /// The patterns that lead here.
    patterns: Vec<usize>,
    /// By name.
    bases: HashMap<String, Base>,
}

struct Entry {
    name: std::ffi::OsString,
    inode_number: u64,
    is_link: bool,
}

struct Lister<'a> {
    search: &'a Search<'a>,
    listing: Listing,
    names_left: usize,
}

impl Search<'_> {
    /// Looks at the folders now.
    pub fn list(&self) -> Listing {
        let mut lister =
            Lister { search: self, listing: Listing::default(), names_left: MAX_NAMES };
        let mut folders = BTreeMap::new();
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
                folder.bases.entry(name.to_string_lossy().into()).or_insert(base);
            }
        }
        for (path, folder) in &folders {
            lister.add_files(path, folder, &folders);
        }
        lister.finish()
    }

    /// Notes the live files of a folder: those that are matched or known, and no rotated form of
    /// another such.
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
                    bases.entry(name).or_insert(Base { live_path, pattern });
                }
            }
        }
        for (name, base) in &bases {
            if !names::earlier_names(name).iter().any(|it| bases.contains_key(&it.name)) {
                folder.bases.insert(name.clone(), base.clone());
            }
        }
    }
}

/// Returns where each live file that is a symbolic link leads, since it is rotated there.
fn link_targets(folders: &BTreeMap<PathBuf, Folder>) -> Vec<(PathBuf, Base)> {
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
        folders: &'f mut BTreeMap<PathBuf, Folder>,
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
            self.note_error(path, &error, pattern);
            Vec::new()
        });
        self.names_left -= entries.len();
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        entries
    }

    fn note_error(&mut self, path: &Path, error: &io::Error, pattern: usize) {
        if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) {
            self.listing.problems.push(cure::unreadable(path, error));
            self.listing.matched.insert(pattern);
            self.listing.incomplete.insert(pattern);
        }
    }

    fn add_files(&mut self, path: &Path, folder: &Folder, folders: &BTreeMap<PathBuf, Folder>) {
        let real_folder = path.canonicalize().unwrap_or_default();
        for entry in &folder.entries {
            let matches = |index: &usize| self.search.patterns[*index].name.matches(&entry.name);
            let named_by: Vec<_> = folder.patterns.iter().copied().filter(matches).collect();
            let name = entry.name.to_string_lossy();
            let unknown = Base { live_path: String::new(), pattern: 0 };
            let is_known = self.search.inode_numbers.contains(&entry.inode_number);
            let (base, role, number) = match classify(&name, &named_by, folder, folders) {
                Some(classified) => classified,
                None if is_known => (&unknown, Role::Bystander, None),
                None => continue,
            };
            let path = path.join(&entry.name);
            let metadata = match path.metadata() {
                Ok(metadata) => metadata,
                Err(_) if role == Role::Bystander => continue,
                Err(error) => {
                    self.note_error(&path, &error, base.pattern);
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
                    self.listing.problems.push(cure::refused(&path, reason));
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
            });
        }
    }

    fn finish(self) -> Listing {
        let mut listing = self.listing;
        // A file that has several names keeps the one that says most.
        listing.files.sort_by_key(|found| (found.role, !found.is_named));
        let mut inodes = HashSet::new();
        listing.files.retain(|found| inodes.insert(found.inode));
        if self.names_left == 0 || listing.files.len() > MAX_FILES {
            listing.files.truncate(MAX_FILES);
            listing.incomplete.extend(0..self.search.patterns.len());
            listing.problems.push(format!(
                "leaves files out, since its paths lead to over {} files, or to folders with over \
                 {} names. Remove old files, or spread the paths over several listeners.",
                grouped(MAX_FILES as u64),
                grouped(MAX_NAMES as u64)
            ));
        }
        listing
    }
}

/// Returns the live file that a name belongs to, with the name's role and its number.
fn classify<'a>(
    name: &str,
    named_by: &[usize],
    folder: &'a Folder,
    folders: &'a BTreeMap<PathBuf, Folder>,
) -> Option<(&'a Base, Role, Option<u32>)> {
    let uncompressed = names::without_compression(name);
    for earlier in names::earlier_names(name) {
        let elsewhere = || base_in_another_folder(&earlier.name, named_by, folders);
        let Some(base) = folder.bases.get(&earlier.name).or_else(elsewhere) else { continue };
        // While a rotated file is being compressed, both forms exist.
        let is_second_form = uncompressed.is_some_and(|plain| {
            plain != earlier.name
                && folder
                    .entries
                    .binary_search_by(|it| it.name.as_os_str().cmp(plain.as_ref()))
                    .is_ok()
        });
        let role = if is_second_form { Role::Bystander } else { Role::Rotated };
        return Some((base, role, earlier.number));
    }
    if let Some(base) = folder.bases.get(name) {
        return Some((base, if uncompressed.is_some() { Role::Rotated } else { Role::Live }, None));
    }
    let mut starts = name.rmatch_indices(['.', '-', '_', '~']).map(|(at, _)| &name[..at]);
    starts.find_map(|start| folder.bases.get(start)).map(|base| (base, Role::Bystander, None))
}

/// Finds the live file of one that was rotated into a folder for which there is a pattern of its
/// own, as with logrotate's `olddir`. Two live files of that name leave it open.
fn base_in_another_folder<'a>(
    name: &str,
    named_by: &[usize],
    folders: &'a BTreeMap<PathBuf, Folder>,
) -> Option<&'a Base> {
    named_by.first()?;
    let mut bases = folders.values().filter_map(|folder| folder.bases.get(name));
    let base = bases.next().filter(|base| !named_by.contains(&base.pattern))?;
    bases.next().is_none().then_some(base)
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
