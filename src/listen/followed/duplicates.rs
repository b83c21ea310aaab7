//! Finds the files that a path matches and that only repeat another, as `cp app.log app.log.bak`
//! makes them. Such a file is left out only while it has nothing of its own.

use std::{collections::HashMap, io, path::Path};

use super::{
    content::{Content, Format},
    copies::{self, COPYING_NANOS, DISTINCT_BYTES},
    listing::{Found, Listing, Role},
    names,
    tracked::{Standing, Tracked},
};

/// How a file compares with the logs that it is named after.
#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    Distinct,
    /// All of it has been read from another file.
    Duplicate,
    /// It has nothing of its own so far, but must be looked at again.
    Undecided,
}

/// The live and rotated files of a listing, by live path.
pub struct Originals<'a>(HashMap<&'a Path, Vec<&'a Found>>);

impl<'a> Originals<'a> {
    /// Indexes a listing.
    pub fn of(listing: &'a Listing) -> Self {
        let mut by_path: HashMap<_, Vec<_>> = HashMap::new();
        for found in listing.files.iter().filter(|it| it.role == Role::Live || it.is_rotation()) {
            by_path.entry(Path::new(&found.live_path)).or_default().push(found);
        }
        Self(by_path)
    }

    /// Compares a file that no text has with the files of the logs that it is named after.
    pub fn compare(&self, found: &Found, texts: &mut [Tracked]) -> Likeness {
        let name = found.path.file_name().unwrap_or_default().to_string_lossy();
        let mut logs: Vec<_> =
            names::origins(&name).iter().map(|name| found.path.with_file_name(name)).collect();
        logs.retain(|log| self.0.contains_key(log.as_path()));
        if logs.is_empty() {
            return Likeness::Distinct;
        }
        // It is taken up, so that reading it reports what is wrong.
        let Ok(mut content) = found.open() else { return Likeness::Distinct };
        // Two logs may well begin with the same few lines.
        let is_telling = found.role == Role::Backup
            || content.format() != Format::Plain
            || found.stamp.len >= DISTINCT_BYTES;
        let may_be_unfinished = found.stamp.has_changed_within(COPYING_NANOS);
        if !is_telling && !may_be_unfinished {
            return Likeness::Distinct;
        }
        let listed = logs.iter().flat_map(|log| &self.0[log.as_path()]);
        let mut originals: Vec<_> = listed.map(|it| (it.inode, Some(*it))).collect();
        let detached = texts.iter().filter(|text| {
            text.standing == Standing::Detached
                && logs.iter().any(|log| log == Path::new(&text.saved.live_path))
        });
        originals.extend(detached.map(|text| (text.saved.place.inode, None)));
        for (inode, listed) in originals {
            let text = texts.iter_mut().find(|it| it.is_present() && it.saved.place.inode == inode);
            let original = listed.map(Found::open).or_else(|| text.as_deref().map(Tracked::open));
            let Some(Ok(mut original)) = original else { continue };
            match copies::is_start_of(&mut content, &mut original) {
                Ok(false) => {}
                Ok(true) if !is_telling => return Likeness::Undecided,
                Ok(true) => return judge_copy(&mut content, text).unwrap_or(Likeness::Undecided),
                Err(_) if may_be_unfinished => return Likeness::Undecided,
                Err(_) => return Likeness::Distinct,
            }
        }
        Likeness::Distinct
    }
}

/// Until the original has been read that far, the copy may yet be all that is left of its lines.
fn judge_copy(copy: &mut Content, original: Option<&mut Tracked>) -> io::Result<Likeness> {
    let Some(original) = original else { return Ok(Likeness::Undecided) };
    original.is_superseded |= original.saved.is_rotated && copy.format() != Format::Plain;
    let is_read = original.has_ended || original.saved.seen.len >= copy.text_len()?;
    Ok(if is_read { Likeness::Duplicate } else { Likeness::Undecided })
}
