//! The names that rotation gives to a log's earlier files.

use std::{path::Path, sync::LazyLock};

use regex::Regex;

const COMPRESSED: [&str; 9] = [".gz", ".zst", ".zstd", ".xz", ".bz2", ".lz4", ".zip", ".z", ".Z"];
const BACKUP: [&str; 7] = [".bak", ".backup", ".copy", ".orig", ".save", ".tmp", "~"];
const SEPARATORS: [char; 5] = ['.', '-', '_', '~', ' '];

/// A short number after a dash is no date, so that `worker-1` is not taken for an old `worker`.
static DATED: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?s)^(.+?)[-._][0-9]{4}[-._]?[0-9]{2}[-._T:0-9]*$").expect("a fixed pattern")
});

/// A name that a rotated file may have had while it was written.
#[derive(Debug, PartialEq)]
pub struct EarlierName {
    pub name: String,
    /// The N of `app.log.N`.
    pub number: Option<u32>,
}

/// Returns the name without its ending, if that stands for a compressed file.
pub fn without_compression(name: &str) -> Option<&str> {
    COMPRESSED.iter().find_map(|ending| name.strip_suffix(ending))
}

/// Returns the name of the file that `name` stands for a backup of, if it does.
pub fn without_backup(name: &str) -> Option<&str> {
    let name = without_compression(name).unwrap_or(name);
    BACKUP.iter().find_map(|ending| name.strip_suffix(ending))
}

/// Returns each start of `name` that a separator follows, the longest first.
pub fn starts(name: &str) -> impl Iterator<Item = &str> {
    name.rmatch_indices(SEPARATORS).map(|(at, _)| &name[..at]).filter(|start| !start.is_empty())
}

/// Returns the names that `name` is made of by an addition at the end or before the extension, as
/// `app.log-1` and `app-copy.log` are of `app.log`. That alone says nothing of what the file holds.
pub fn origins(name: &str) -> Vec<String> {
    let mut origins: Vec<_> = starts(name).map(String::from).collect();
    if let Some((stem, extension)) = without_compression(name).unwrap_or(name).rsplit_once('.') {
        origins.extend(starts(stem).map(|start| format!("{start}.{extension}")));
    }
    origins
}

/// Whether two paths are in one folder, and the name of one is among the origins of the other.
pub fn are_related(one: &str, other: &str) -> bool {
    let (longer, shorter) = if one.len() > other.len() { (one, other) } else { (other, one) };
    let longer = Path::new(longer);
    let shorter = Path::new(shorter);
    let (Some(name), Some(origin)) = (longer.file_name(), shorter.file_name()) else {
        return false;
    };
    longer.parent() == shorter.parent()
        && origins(&name.to_string_lossy()).iter().any(|it| origin == it.as_str())
}

/// Returns each name from which rotation could have made `name`, the likeliest first.
pub fn earlier_names(name: &str) -> Vec<EarlierName> {
    let uncompressed = without_compression(name);
    let name = uncompressed.unwrap_or(name);
    let mut found = Vec::new();
    add_without_suffix(name, "", &mut found);
    if let Some(dot) = name.rfind('.') {
        add_without_suffix(&name[..dot], &name[dot..], &mut found);
    }
    let others = name.strip_suffix(".old").into_iter().chain(uncompressed);
    found.extend(others.map(|name| EarlierName { name: name.into(), number: None }));
    found
}

fn add_without_suffix(stem: &str, extension: &str, found: &mut Vec<EarlierName>) {
    if !stem.ends_with(|character: char| character.is_ascii_digit()) {
        return;
    }
    if let Some((start, digits)) = stem.rsplit_once('.')
        && digits.len() <= 5
        && let Ok(number) = digits.parse()
    {
        found.push(EarlierName { name: format!("{start}{extension}"), number: Some(number) });
    }
    if let Some(parts) = DATED.captures(stem) {
        found.push(EarlierName { name: format!("{}{extension}", &parts[1]), number: None });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leads_to_the_log(name: &str) -> Option<Option<u32>> {
        earlier_names(name).into_iter().find(|it| it.name == "app.log").map(|it| it.number)
    }

    #[test]
    fn rotated_names_lead_back_to_their_log_and_other_names_do_not() {
        for name in ["app.log.2", "app.log.2.gz", "app.2.log", "app.2.log.zst"] {
            assert_eq!(leads_to_the_log(name), Some(Some(2)), "{name}");
        }
        for name in [
            "app.log-20260131",
            "app.log-20260131-1769817600.gz",
            "app.log.2026-01-31_12",
            "app-2026-01-31T12-00-00.000.log.gz",
            "app-2026-01-31.1.log",
            "app.log.old",
            "app.log.gz",
        ] {
            assert_eq!(leads_to_the_log(name), Some(None), "{name}");
        }
        for name in ["app.log", "app-2.log", "app.log-2", "app2.log", "app.log.bak", "app.logs.1"] {
            assert_eq!(leads_to_the_log(name), None, "{name}");
        }
    }
}
