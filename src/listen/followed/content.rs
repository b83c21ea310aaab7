//! Reads a plain or compressed file at any offset of its text.

use std::{
    fs::{File, Metadata},
    io::{self, Read},
    os::unix::fs::{FileExt, MetadataExt},
    path::Path,
    rc::Rc,
    time::UNIX_EPOCH,
};

use serde::{Deserialize, Serialize};

use crate::{clock, disk};

/// One second in the unit of a `Stamp`.
pub const SECOND_NANOS: i64 = 1_000_000_000;
/// How the files of xz, bzip2, lz4, zip and compress begin.
const OTHER_FORMATS: [&[u8]; 5] =
    [b"\xfd7zXZ\0", b"BZh91AY&", b"\x04\x22\x4d\x18", b"PK\x03\x04", b"\x1f\x9d"];

/// Tells one file of this machine from all others, under whatever name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Inode {
    pub device: u64,
    pub number: u64,
    /// In Unix nanoseconds. Numbers are reused, and this tells such files apart where the file
    /// system records it.
    pub created: Option<i64>,
}

impl Inode {
    /// Takes the identity from a file's metadata.
    pub fn of(metadata: &Metadata) -> Self {
        let created = metadata.created().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        let created = created.and_then(|since| i64::try_from(since.as_nanos()).ok());
        Self { device: metadata.dev(), number: metadata.ino(), created }
    }
}

/// What changes whenever a file does. Its times are Unix nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub len: u64,
    pub modified: i64,
    /// The inode's last change, which a rename moves too and no program can set.
    pub changed: i64,
}

impl Stamp {
    /// Takes the stamp from a file's metadata.
    pub fn of(metadata: &Metadata) -> Self {
        let nanos = |seconds: i64, rest| seconds.saturating_mul(SECOND_NANOS).saturating_add(rest);
        Self {
            len: metadata.len(),
            modified: nanos(metadata.mtime(), metadata.mtime_nsec()),
            changed: nanos(metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// Whether the file has changed in the last so many nanoseconds.
    pub fn has_changed_within(&self, nanos: i64) -> bool {
        clock::now().0.saturating_mul(1000).abs_diff(self.changed) < nanos.unsigned_abs()
    }
}

/// How a file holds its text, as its first bytes show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Plain,
    Gzip,
    Zstd,
    /// Compressed in a way that cannot be read here.
    Other,
}

/// An open file. Offsets count the bytes of its text, after decompression.
pub struct Content {
    file: Rc<File>,
    format: Format,
    /// The decoder of a compressed file, and how much text it has given.
    decoder: Option<(Box<dyn Read>, u64)>,
}

impl Content {
    /// Opens a regular file. If `path` no longer leads to `inode`, the error is `NotFound`.
    pub fn open(path: &Path, inode: Inode) -> io::Result<Self> {
        let file = disk::open_regular(path)?;
        if Inode::of(&file.metadata()?) != inode {
            return Err(io::ErrorKind::NotFound.into());
        }
        let mut content = Self { file: Rc::new(file), format: Format::Plain, decoder: None };
        let start = content.read(0, 8)?;
        content.format = match start[..] {
            [0x1f, 0x8b, ..] => Format::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Format::Zstd,
            _ if OTHER_FORMATS.iter().any(|magic| start.starts_with(magic)) => Format::Other,
            _ => Format::Plain,
        };
        Ok(content)
    }

    /// Returns another handle on the same descriptor, with a decoder of its own.
    pub fn share(&self) -> Self {
        Self { file: self.file.clone(), format: self.format, decoder: None }
    }

    /// Returns how the file holds its text.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Returns the file's metadata as it is now.
    pub fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    /// Returns the length of the text. A compressed file is read to its end for that.
    pub fn text_len(&mut self) -> io::Result<u64> {
        if self.format == Format::Plain {
            return Ok(self.metadata()?.len());
        }
        io::copy(&mut self.new_decoder()?, &mut io::sink())
    }

    /// Reads `count` bytes of text, or fewer at the end or before damage. Going back in a
    /// compressed file decompresses it again from its start.
    pub fn read(&mut self, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count);
        if self.format == Format::Plain {
            FileAt { file: self.file.clone(), offset }
                .take(count as u64)
                .read_to_end(&mut bytes)?;
            return Ok(bytes);
        }
        let (mut decoder, mut position) = match self.decoder.take() {
            Some((decoder, position)) if position <= offset => (decoder, position),
            _ => (self.new_decoder()?, 0),
        };
        position += io::copy(&mut decoder.by_ref().take(offset - position), &mut io::sink())?;
        match decoder.by_ref().take(count as u64).read_to_end(&mut bytes) {
            Ok(read) => self.decoder = Some((decoder, position + read as u64)),
            Err(error) if bytes.is_empty() => return Err(error),
            // The next read meets the error again.
            Err(_) => {}
        }
        Ok(bytes)
    }

    fn new_decoder(&self) -> io::Result<Box<dyn Read>> {
        let input = FileAt { file: self.file.clone(), offset: 0 };
        Ok(match self.format {
            Format::Plain => Box::new(input),
            Format::Gzip => Box::new(flate2::read::MultiGzDecoder::new(input)),
            Format::Zstd => Box::new(zstd::Decoder::new(input)?),
            Format::Other => return Err(io::ErrorKind::Unsupported.into()),
        })
    }
}

/// Reads from an offset of its own, so that several readers can share one descriptor.
struct FileAt {
    file: Rc<File>,
    offset: u64,
}

impl Read for FileAt {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(out, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}
