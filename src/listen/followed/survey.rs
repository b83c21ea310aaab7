//! Looks at a listener's files once, as its first round would, for `sealspool check`.

use std::{io, path::Path};

use super::{
    content::Format,
    lines,
    listing::{Found, Problem, Role, Search},
    pattern::Pattern,
    positions::is_read_at_first,
};
use crate::{config::listen::Listen, listen::intake::READ_BYTES};

/// Returns what would keep this process from following the listener's files. A file that is only
/// missing may come later, and is no problem here.
pub fn survey(table: &Listen, data_folder: &Path) -> Vec<Problem> {
    let patterns: Vec<_> = table.followed_paths().iter().map(|it| Pattern::new(it)).collect();
    let data_folder = data_folder.canonicalize().unwrap_or_else(|_| data_folder.into());
    let listing = Search::new(&patterns, &data_folder, std::iter::empty()).list();
    let is_read = |found: &&Found| found.role == Role::Live || is_read_at_first(table, found);
    let of_files = listing.files.iter().filter(is_read).filter_map(try_to_read);
    listing.problems.into_iter().chain(of_files).collect()
}

fn try_to_read(found: &Found) -> Option<Problem> {
    let head = found.open().and_then(|mut content| match content.format() {
        // Damage is chained as a gap, and keeps nothing else from being read.
        Format::Gzip | Format::Zstd => Ok(content.read(0, READ_BYTES).unwrap_or_default()),
        Format::Plain | Format::Other => content.read(0, READ_BYTES),
    });
    match head {
        Ok(head) => {
            lines::why_not_lines(&head).map(|why| Problem::Refused(found.path.clone(), why))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => Some(Problem::Unreadable(found.path.clone(), error)),
    }
}
