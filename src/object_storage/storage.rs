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
    error::{Error, FileContext, Result},
    store::{DataDir, Segment},
};

/// The destination of an archive or a backup. Keys are paths relative to it, as in a data folder.
pub struct Storage {
    target: Target,
    backend: Backend,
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
        Ok(match target {
            Target::Folder(path) => {
                let path = std::path::absolute(path).cannot("find", path)?;
                Self { target: Target::Folder(path.clone()), backend: Backend::Folder(path) }
            }
            Target::S3 { bucket, prefix } => {
                let bucket = Bucket::open(bucket, prefix, &config.s3.clone().unwrap_or_default())?;
                Self { target: target.clone(), backend: Backend::Bucket(Box::new(bucket)) }
            }
        })
    }

    /// The absolute path of the folder, or `None` for a bucket.
    pub fn folder(&self) -> Option<&Path> {
        if let Backend::Folder(path) = &self.backend { Some(path) } else { None }
    }

    /// The name and length of each file in the `segments/` of the log at `prefix`.
    fn files(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        match &self.backend {
            Backend::Bucket(bucket) => bucket.list(&format!("{prefix}segments/")),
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
            Backend::Bucket(bucket) => bucket
                .list("previous/")?
                .iter()
                .filter_map(|(key, _)| Some(key.split_once('/')?.0.into()))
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
            Backend::Bucket(bucket) => bucket.read(key, limit),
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

    /// Opens a stored segment. One in a bucket is downloaded into `scratch` first.
    pub fn segment(&self, key: &str, first: u64, scratch: &View) -> Result<Segment> {
        if let Some(root) = self.folder() {
            return Segment::open(&root.join(key), first);
        }
        let path = scratch.dir.segment(first);
        self.fetch(key, &path)?;
        Segment::open(&path, first)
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
            Backend::Bucket(bucket) => bucket.remove(key),
        }
    }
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
