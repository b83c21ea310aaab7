//! Files in a folder or objects in a bucket, by relative path. Each write is all or nothing.

use std::{
    collections::BTreeMap,
    fmt,
    io::{self, Read},
    path::{Path, PathBuf},
};

use super::{View, s3::Bucket, view};
use crate::{
    chain::note::{Checkpoint, MAX_NOTE_BYTES},
    config::{Config, retention::Target},
    disk,
    entry::Micros,
    error::{Error, FileContext, Result},
    store::{DataDir, Segment},
};

/// The destination of an archive or a backup. Keys are paths relative to it, as in a data folder.
pub struct Storage {
    target: Target,
    backend: Backend,
    /// The data folder of the log that is copied here.
    data_dir: DataDir,
}

enum Backend {
    Folder(PathBuf),
    Bucket(Box<Bucket>),
}

impl fmt::Display for Storage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.target.fmt(formatter)
    }
}

impl Storage {
    /// Prepares access to the target, without checking that it exists.
    pub fn open(target: &Target, config: &Config) -> Result<Self> {
        let data_dir = config.data_dir();
        match target {
            Target::Folder(path) => {
                let path = std::path::absolute(path).cannot("find", path)?;
                let target = Target::Folder(path.clone());
                Ok(Self { target, backend: Backend::Folder(path), data_dir })
            }
            Target::S3 { bucket, prefix } => {
                let bucket = Bucket::open(bucket, prefix, &config.s3.clone().unwrap_or_default())?;
                let backend = Backend::Bucket(Box::new(bucket));
                Ok(Self { target: target.clone(), backend, data_dir })
            }
        }
    }

    /// Fails unless credentials can be had for each bucket that the configuration names. The
    /// buckets themselves are not contacted.
    pub fn check_credentials(config: &Config) -> Result<()> {
        let backup = config.backup.as_ref().map(|backup| &backup.destination);
        for target in config.archive().into_iter().chain(backup) {
            if let Some(bucket) = Self::open(target, config)?.bucket() {
                bucket.check_credentials()?;
            }
        }
        Ok(())
    }

    /// Makes reads and listings show a bucket as it was at `time`, by the service's clock.
    pub fn rewind_to(&mut self, time: Micros) -> Result<()> {
        let versions = self.versions("")?;
        let oldest = versions.all().map(|version| version.written_at).min();
        let name = self.to_string();
        match (&mut self.backend, oldest) {
            (Backend::Folder(_), _) => Err(Error::usage(format!(
                "{name} is a folder, and only a bucket keeps earlier versions; leave out --as-of"
            ))),
            (_, None) => Err(Error::io(format!(
                "{name} lists no versions; check the target, and that its bucket has versioning"
            ))),
            (_, Some(oldest)) if time < oldest => Err(Error::io(format!(
                "{name} keeps nothing from {time} or before; give --as-of a time from {oldest} on"
            ))),
            (Backend::Bucket(bucket), Some(_)) => {
                bucket.show_only(versions.until(time));
                Ok(())
            }
        }
    }

    pub(super) fn bucket(&self) -> Option<&Bucket> {
        if let Backend::Bucket(bucket) = &self.backend { Some(bucket) } else { None }
    }

    pub(super) fn data_dir(&self) -> &DataDir {
        &self.data_dir
    }

    /// Where a large download may go. The backup's units can write to `state/` alone.
    pub(super) fn scratch_folders(&self) -> Vec<PathBuf> {
        vec![self.data_dir.cache(), self.data_dir.state(), std::env::temp_dir()]
    }

    /// The absolute path of the folder, or `None` for a bucket.
    pub fn folder(&self) -> Option<&Path> {
        if let Backend::Folder(path) = &self.backend { Some(path) } else { None }
    }

    /// The name and length of each file in the `segments/` of the log at `prefix`.
    fn files(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        match &self.backend {
            Backend::Bucket(bucket) => {
                let folder = format!("{prefix}segments/");
                let listed = bucket.list(&folder)?.into_iter();
                Ok(listed.map(|(key, length)| (key[folder.len()..].into(), length)).collect())
            }
            Backend::Folder(root) => {
                let folder = root.join(prefix).join("segments");
                let length = |name: String| {
                    let metadata = std::fs::metadata(folder.join(&name)).ok()?;
                    (!metadata.is_dir()).then_some((name, metadata.len()))
                };
                Ok(disk::names_in(&folder)
                    .cannot("list", &folder)?
                    .into_iter()
                    .filter_map(length)
                    .collect())
            }
        }
    }

    /// The key and length of every file under `prefix`, at any depth and of any name, in the order
    /// of their keys. `prefix` is empty or ends in a slash.
    pub fn files_under(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        let mut files = match &self.backend {
            Backend::Folder(root) => files_in_folder(root, prefix)?,
            Backend::Bucket(bucket) => bucket.list(prefix)?,
        };
        // Consoles make empty objects that stand for folders.
        files.retain(|(key, length)| *length > 0 || !key.ends_with('/'));
        files.sort();
        Ok(files)
    }

    /// The length of each segment of the log at `prefix`, by first block.
    pub fn segments(&self, prefix: &str) -> Result<BTreeMap<u64, u64>> {
        let files = self.files(prefix)?.into_iter();
        Ok(files
            .filter_map(|(name, length)| Some((DataDir::first_block_of(&name)?, length)))
            .collect())
    }

    /// The other files beside them that `zstdcat segments/*` would read.
    pub fn strays(&self, prefix: &str) -> Result<Vec<String>> {
        let names = self.files(prefix)?.into_iter().map(|(name, _)| name);
        Ok(names
            .filter(|name| !name.is_empty() && !name.contains('/') && DataDir::is_stray(name))
            .collect())
    }

    /// The prefixes of the earlier logs here.
    pub fn earlier_logs(&self) -> Result<Vec<String>> {
        let mut ids = match &self.backend {
            Backend::Folder(root) => DataDir::new(root).previous_ids()?,
            Backend::Bucket(_) => self
                .files_under("previous/")?
                .iter()
                .filter_map(|(key, _)| {
                    Some(key.strip_prefix("previous/")?.split_once('/')?.0.into())
                })
                .collect(),
        };
        ids.dedup();
        // A name from outside becomes a folder's name here.
        ids.retain(|id| uuid::Uuid::try_parse(id).is_ok());
        Ok(ids.iter().map(|id| DataDir::previous_prefix(id)).collect())
    }

    /// A file of at most `limit` bytes; `None` if there is none.
    pub fn read(&self, key: &str, limit: usize) -> Result<Option<Vec<u8>>> {
        match &self.backend {
            Backend::Folder(root) => {
                disk::read_small(&root.join(key), limit).cannot("read", &root.join(key))
            }
            Backend::Bucket(bucket) => bucket.read(key, None, limit),
        }
    }

    /// The checkpoint of the log at `prefix`. Its signatures are unchecked.
    pub fn checkpoint(&self, prefix: &str) -> Result<Option<Checkpoint>> {
        let parse = |note: Vec<u8>| {
            let damaged =
                format!("{self}/{prefix}checkpoint is damaged; back up to a new destination");
            str::from_utf8(&note).ok().and_then(Checkpoint::parse).ok_or(Error::problem(damaged))
        };
        self.read(&format!("{prefix}checkpoint"), MAX_NOTE_BYTES)?.map(parse).transpose()
    }

    /// Makes a file readable at `path`, which lies in a `View`.
    pub fn fetch(&self, key: &str, path: &Path) -> Result<()> {
        match &self.backend {
            Backend::Folder(root) => view::link(&root.join(key), path),
            Backend::Bucket(bucket) => {
                view::prepare_path(path)?;
                bucket.download(key, path)
            }
        }
    }

    /// Opens a stored segment. One in a bucket is downloaded into an unnamed file, which lasts as
    /// long as the result. Its `path` then only names the object.
    pub fn open_segment(&self, key: &str, first: u64) -> Result<Segment> {
        self.open_with_scratch(key, first, &self.scratch_folders())
    }

    /// Like `open_segment`, but a large download is tried on the disk of `scratch` first.
    pub fn segment(&self, key: &str, first: u64, scratch: &View) -> Result<Segment> {
        let mut folders = self.scratch_folders();
        folders.insert(0, scratch.dir.path().into());
        self.open_with_scratch(key, first, &folders)
    }

    fn open_with_scratch(&self, key: &str, first: u64, folders: &[PathBuf]) -> Result<Segment> {
        match &self.backend {
            Backend::Folder(root) => Segment::open(&root.join(key), first),
            Backend::Bucket(bucket) => bucket.segment(key, None, first, folders),
        }
    }

    /// Creates or replaces a small file atomically.
    pub fn write(&self, key: &str, bytes: &[u8]) -> Result<()> {
        match &self.backend {
            Backend::Folder(root) => copy_to(&root.join(key), bytes),
            Backend::Bucket(bucket) => bucket.write(key, bytes),
        }
    }

    /// Stores the first `length` bytes of a segment.
    pub fn put(&self, key: &str, segment: &Segment, length: u64) -> Result<()> {
        match &self.backend {
            Backend::Folder(root) => copy_to(&root.join(key), segment.reopen()?.take(length)),
            Backend::Bucket(bucket) => bucket.upload(key, segment, length),
        }
    }

    /// Deletes a file or an object.
    pub fn remove(&self, key: &str) -> Result<()> {
        match &self.backend {
            Backend::Folder(root) => {
                disk::remove(&root.join(key)).cannot("remove", &root.join(key))
            }
            Backend::Bucket(bucket) => bucket.remove(key, None),
        }
    }
}

/// Lists the files under a folder. A link is listed like a file and never entered, so that the walk
/// ends, and nothing is passed over in silence.
fn files_in_folder(root: &Path, prefix: &str) -> Result<Vec<(String, u64)>> {
    let mut files = Vec::new();
    let mut unvisited = vec![(root.join(prefix), prefix.to_owned())];
    while let Some((folder, prefix)) = unvisited.pop() {
        let entries = disk::if_present(std::fs::read_dir(&folder)).cannot("list", &folder)?;
        for entry in entries.into_iter().flatten() {
            let entry = entry.cannot("list", &folder)?;
            let path = entry.path();
            let key = format!("{prefix}{}", entry.file_name().display());
            let metadata = disk::if_present(entry.metadata()).cannot("list", &path)?;
            match metadata {
                Some(metadata) if metadata.is_dir() => unvisited.push((path, format!("{key}/"))),
                Some(own) => files.push((key, path.metadata().unwrap_or(own).len())),
                None => {}
            }
        }
    }
    Ok(files)
}

/// Creates or replaces a file atomically, and removes what interrupted copies left in its folder.
pub fn copy_to(path: &Path, mut content: impl Read) -> Result<()> {
    let mut steps = || {
        let folder = path.parent().unwrap_or(path);
        disk::create_dir(folder, disk::SHARED)?;
        // An interrupted copy may hold what has since been erased.
        disk::remove_temporary_files(folder)?;
        let mut copy = disk::Replacement::begin(path, disk::SHARED)?;
        io::copy(&mut content, &mut copy)?;
        copy.finish()?;
        // So that reading it back asks the disk, not the cache.
        let _ =
            rustix::fs::fadvise(disk::open_regular(path)?, 0, None, rustix::fs::Advice::DontNeed);
        Ok(())
    };
    steps().cannot("write", path)
}
