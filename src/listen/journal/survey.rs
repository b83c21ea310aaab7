//! Opens the journal's files and reads their headers, which say what entries there are.
//! `journalctl` leaves out a file that it cannot open, and still succeeds.

use std::{
    io::{self, Read},
    path::{Path, PathBuf},
};

use super::cursor::Cursor;
use crate::{config::listen::Listen, disk};

const SIGNATURE: &[u8] = b"LPKSHHRH";
/// The part of the header that every version of the file format has.
const HEADER_BYTES: usize = 208;

/// What the header of one journal file says.
#[derive(Clone, Debug, PartialEq)]
pub struct JournalFile {
    pub path: PathBuf,
    /// `None` if it has no entries.
    pub first_number: Option<u64>,
    /// Its last entry, without the hash. An empty file has the number of its predecessor's.
    pub end: Cursor,
    /// It is in `/run`.
    pub is_volatile: bool,
}

/// The journal's files at one moment.
#[derive(Default)]
pub struct Survey {
    pub files: Vec<JournalFile>,
    /// A file or a folder could not be opened, and may have entries that are readable later.
    pub is_denied: bool,
    /// Why the journal is not wholly readable, as the end of the sentence "The listener NAME ...".
    pub problem: Option<String>,
}

impl Survey {
    /// Lists and opens the files that a listener reads. This blocks the thread.
    pub fn take(table: &Listen) -> Self {
        let mut survey = Self::default();
        for listed in table.journal_files() {
            let read = listed.and_then(|path| read_header(&path).map_err(|cause| (path, cause)));
            match read {
                Ok(file) => survey.files.extend(file),
                Err((path, cause)) => {
                    survey.is_denied |= !matches!(
                        cause.kind(),
                        io::ErrorKind::InvalidData | io::ErrorKind::NotFound
                    );
                    survey.problem.get_or_insert_with(|| table.journal_problem(&path, &cause));
                }
            }
        }
        if survey.files.is_empty() {
            survey.problem.get_or_insert_with(|| table.empty_journal_problem());
        }
        survey
    }

    /// Returns the files of one sequence.
    pub fn files_of(&self, sequence: u128) -> impl Iterator<Item = &JournalFile> {
        self.files.iter().filter(move |file| file.end.sequence == sequence)
    }
}

/// Returns `None` for a file that journald is just creating, or has just rotated.
fn read_header(path: &Path) -> io::Result<Option<JournalFile>> {
    let Some(file) = disk::if_present(disk::open_regular(path))? else { return Ok(None) };
    let mut header = Vec::with_capacity(HEADER_BYTES);
    file.take(HEADER_BYTES as u64).read_to_end(&mut header)?;
    if header.is_empty() {
        return Ok(None);
    }
    let file = parse_header(path, &header);
    file.map(Some)
        .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "its header is damaged"))
}

/// The offsets are those of `struct Header` in systemd's description of the journal file format.
fn parse_header(path: &Path, header: &[u8]) -> Option<JournalFile> {
    let id = |at: usize| Some(u128::from_be_bytes(*header.get(at..)?.first_chunk()?));
    let number = |at: usize| Some(u64::from_le_bytes(*header.get(at..)?.first_chunk()?));
    let end = Cursor {
        boot: id(56)?,
        sequence: id(72)?,
        number: number(160)?,
        realtime: number(192)?,
        monotonic: number(200)?,
        hash: 0,
    };
    header.starts_with(SIGNATURE).then(|| JournalFile {
        path: path.into(),
        first_number: number(168).filter(|first| *first > 0),
        end,
        is_volatile: path.starts_with("/run/log/journal"),
    })
}
