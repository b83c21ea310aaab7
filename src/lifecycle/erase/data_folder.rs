//! The files of the data folder that are neither segments nor in `set-aside/`.
//!
//! Caches that name the person are deleted. Any other such file is not the collector's to change,
//! and is named.

use std::path::{Path, PathBuf};

use super::{Erasure, foreign, report::ErasureReport};
use crate::{
    config::retention::Target,
    disk,
    entry::json,
    error::{FileContext, Result},
    index,
    lifecycle::{handle::LogHandle, holds::register, mentions::Mentions, salvage},
    store::{DataDir, Segment},
    text,
};

/// What a file is to an erasure.
#[derive(Debug, PartialEq)]
enum Role {
    /// It is dealt with elsewhere, or holds only keys, hashes and control entries.
    PassedOver,
    /// Part of the index of the segment that begins at this block.
    Index(u64),
    /// It can be made again, or is left from an interrupted step.
    Disposable,
    /// The collector's own notes, which are JSON.
    Notes,
    Accounts,
    Foreign,
}

/// The folders of a log, which may be links to another disk.
const FOLDERS: [&str; 8] =
    ["segments", "set-aside", "previous", "index", "cache", "state", "cursors", "accounts"];

/// `path` is relative to the folder of the log that it lies in.
fn role_of(path: &[&str]) -> Role {
    match path {
        ["index", segment, ..] if let Ok(first) = segment.parse() => Role::Index(first),

        [.., name] if name.starts_with(disk::TEMPORARY_PREFIX) => Role::Disposable,
        ["segments", name] if DataDir::first_block_of(name).is_some() => Role::PassedOver,
        ["set-aside", _] | ["cache", "tree" | "resume.json.zst"] => Role::PassedOver,
        ["checkpoint" | "epoch-key" | "lock" | "retired"] => Role::PassedOver,
        // The filters of the holds in force, which stay like the events that they cover.
        ["state", name] if name.strip_suffix(".json") == Some(register::NAME) => Role::PassedOver,
        ["index" | "cache", ..] => Role::Disposable,
        ["state" | "cursors", ..] => Role::Notes,
        ["accounts", ..] => Role::Accounts,
        _ => Role::Foreign,
    }
}

/// Searches every other file, and deletes the caches that name the person.
pub(super) fn clean(erasure: &Erasure<'_>, logs: &[LogHandle], report: &mut ErasureReport) {
    for name in list(erasure, logs, report) {
        let log = logs.iter().filter(|log| name.starts_with(&log.prefix));
        let Some(log) = log.max_by_key(|log| log.prefix.len()) else { continue };
        let role = role_of(&name[log.prefix.len()..].split('/').collect::<Vec<_>>());
        let path = erasure.dir.path().join(&name);
        let cleaned = clean_file(erasure, log, &role, &name, &path, report);
        // A temporary file or a part of the index may go at any time.
        if let Err(error) = cleaned
            && !matches!(path.try_exists(), Ok(false))
        {
            report.name_as_not_cleaned(format!("{name}: {error}"));
        }
    }
}

fn clean_file(
    erasure: &Erasure<'_>,
    log: &LogHandle,
    role: &Role,
    name: &str,
    path: &Path,
    report: &mut ErasureReport,
) -> Result<()> {
    let target = &erasure.target;
    match role {
        Role::PassedOver => {}
        Role::Index(_) | Role::Disposable if erasure.is_dry_run => {}
        Role::Index(first) => {
            // Its keys are joined by bytes that read as letters.
            let mentions = target.mentions.anywhere();
            if !mentions.is_empty() && has_line(path, |line| mentions.are_in_line(line))? {
                index::segment_rewritten(&log.dir, *first)?;
            }
        }
        Role::Disposable => {
            if has_line(path, |line| target.selects_line(line))? {
                disk::remove(path).cannot("remove", path)?;
            }
        }
        Role::Notes | Role::Accounts if !target.seeks_every_mention() => {}
        Role::Notes | Role::Accounts => {
            let mentions = target.mentions.as_whole_words();
            if has_line(path, |line| is_named_in_notes(&mentions, line))? {
                let cure = match role {
                    Role::Accounts => "remove their account and tokens",
                    _ => "delete it while the daemon is stopped",
                };
                report.name_as_not_cleaned(format!("{name}, which names the person; {cure}"));
            }
        }
        Role::Foreign => foreign::search(target, name, &Segment::open(path, 0)?, report)?,
    }
    Ok(())
}

fn has_line(path: &Path, test: impl Fn(&[u8]) -> bool) -> Result<bool> {
    let mut is_found = false;
    salvage::read_file(&Segment::open(path, 0)?, &mut |line| is_found = is_found || test(line))?;
    Ok(is_found)
}

/// In JSON, only text counts: a size or the name of a member is no person.
fn is_named_in_notes(mentions: &Mentions, line: &[u8]) -> bool {
    let line = text::decode_mixed(line, encoding_rs::WINDOWS_1252);
    let is_named = |value: &str| value.parse::<f64>().is_err() && mentions.are_in(value);
    // One line of indented JSON is a member or a value.
    let member = format!("{{{}}}", line.trim().trim_end_matches(','));
    match [&line, &member].into_iter().find(|text| json::is_one_object(text)) {
        Some(object) => json::any_value(object, is_named),
        None => is_named(&line),
    }
}

/// Lists the regular files by their paths within the data folder. The archive and the backup are
/// left out, should they lie within it.
fn list(erasure: &Erasure<'_>, logs: &[LogHandle], report: &mut ErasureReport) -> Vec<String> {
    let config = erasure.config;
    let mut visited: Vec<PathBuf> = Vec::new();
    for target in
        config.archive().into_iter().chain(config.backup.as_ref().map(|it| &it.destination))
    {
        if let Target::Folder(folder) = target {
            visited.extend(folder.canonicalize());
        }
    }
    let mut files = Vec::new();
    let mut unvisited = vec![String::new()];
    while let Some(prefix) = unvisited.pop() {
        let folder = erasure.dir.path().join(&prefix);
        let Ok(real) = folder.canonicalize() else { continue };
        // A file system's own folder, which only root may read.
        if visited.contains(&real) || prefix == "lost+found/" {
            continue;
        }
        visited.push(real);
        let names = disk::names_in(&folder).cannot("list", &folder).unwrap_or_else(|error| {
            report.name_as_not_cleaned(format!("{prefix}, which was not searched: {error}"));
            Vec::new()
        });
        let is_logs_folder = logs.iter().any(|log| log.prefix == prefix);
        let holds_keys = |name: &str| is_logs_folder && ["keys", "keys.new"].contains(&name);
        for name in names.iter().filter(|name| !holds_keys(name)) {
            let path = folder.join(name);
            if path.is_symlink() && !(FOLDERS.contains(&name.as_str()) && path.is_dir()) {
                continue;
            }
            if path.is_dir() {
                unvisited.push(format!("{prefix}{name}/"));
            } else if path.is_file() {
                files.push(format!("{prefix}{name}"));
            } else if name.contains(char::REPLACEMENT_CHARACTER) {
                report.name_as_not_cleaned(format!(
                    "{prefix}{name}, whose name is not UTF-8; rename it"
                ));
            }
        }
    }
    files.sort();
    files
}
