//! A listener's paths and texts: what it loads at a start, looks for in each listing, and saves.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use super::{
    dormant::Dormant,
    duplicates::{Likeness, Originals},
    gap::Gap,
    listing::{Found, Listing, MAX_FILES, Role, Search},
    pattern::Pattern,
    state::{self, State},
    tracked::{Standing, Tracked},
    tracker::{Findings, Tracker},
};
use crate::{
    clock,
    config::{
        forward::Start,
        listen::{Kind, Listen},
    },
    entry::Micros,
    error::{FileContext, Result},
    store::{DataDir, Log},
};

/// The state of one listener, as it is in memory.
pub struct Positions {
    pub patterns: Vec<Pattern>,
    pub tracker: Tracker,
    /// Gaps that are not durable yet.
    pub gaps: Vec<Gap>,
    dir: DataDir,
    /// The same without links in its path.
    data_folder: PathBuf,
    table: Listen,
    started_paths: Vec<String>,
    /// The paths that the last run followed. `start` has been applied to all that they match.
    earlier_patterns: Vec<Pattern>,
    dormant: Dormant,
    /// When the run before this one last saw its files.
    last_run_listed_at: Micros,
}

impl Positions {
    /// Loads what the listener has saved, and what the log holds beyond that.
    pub fn load(log: &Log, table: &Listen) -> Result<Self> {
        let patterns: Vec<_> = table.followed_paths().iter().map(|it| Pattern::new(it)).collect();
        let State { mut started_paths, gaps, files, listed_at, duplicates, .. } =
            State::load(log, table)?;
        let earlier_patterns = started_paths.iter().map(|it| Pattern::new(it.as_ref())).collect();
        started_paths.retain(|path| patterns.iter().any(|pattern| pattern.text == *path));
        let (followed, mut dormant): (Vec<_>, Vec<_>) = files
            .into_iter()
            .partition(|file| matching(&patterns, &file.live_path).next().is_some());
        dormant.truncate(MAX_FILES);
        let mut tracker = Tracker::resume(followed, duplicates);
        for file in &mut tracker.files {
            file.last_seen_at = listed_at;
        }
        let dir = log.dir().clone();
        let data_folder = dir.path().canonicalize().cannot("find", dir.path())?;
        let table = table.clone();
        Ok(Self {
            patterns,
            tracker,
            gaps,
            dir,
            data_folder,
            table,
            started_paths,
            earlier_patterns,
            dormant: Dormant::new(dormant),
            last_run_listed_at: listed_at,
        })
    }

    /// Saves the state. The entries before block `unsaved_from`, or all for `None`, must be in it.
    pub fn save(&self, unsaved_from: Option<u64>) -> Result<()> {
        let followed = self.tracker.files.iter().map(Tracked::to_saved);
        let seen_at = self.tracker.files.iter().map(|file| file.last_seen_at);
        let state = State {
            started_paths: self.started_paths.clone(),
            listed_at: seen_at.max().unwrap_or(Micros(0)),
            unsaved_from,
            gaps: self.gaps.clone(),
            files: followed.chain(self.dormant.files.iter().cloned()).collect(),
            duplicates: self.tracker.duplicates.clone(),
        };
        self.dir.write_state(&state::name_of(&self.table), &state)
    }

    /// Looks at the folders.
    pub fn list(&self) -> Listing {
        let known = self.tracker.files.iter().map(|file| &file.saved);
        Search::new(&self.patterns, &self.data_folder, known).list()
    }

    /// Takes up the dormant texts that the listing leads to, and applies `start` to the other files
    /// of each path that is listed for the first time. Returns whether there was such a path.
    pub fn start_new_paths(&mut self, listing: &Listing) -> bool {
        let files = &mut self.tracker.files;
        let followed = files.len();
        let woken = self.dormant.wake(listing, files.iter().map(|file| &file.saved));
        let last_seen_at = self.last_run_listed_at;
        files.extend(
            woken.files.into_iter().map(|it| Tracked { last_seen_at, ..Tracked::resume(it) }),
        );
        let is_new = |index: &usize| {
            !self.started_paths.contains(&self.patterns[*index].text)
                && !listing.incomplete.contains(index)
        };
        let new: HashSet<_> = (0..self.patterns.len()).filter(is_new).collect();
        if new.is_empty() {
            return false;
        }
        let mut known = woken.logs;
        known.extend(files[..followed].iter().map(|file| file.saved.live_path.clone()));
        let inodes: HashSet<_> = files.iter().map(|file| file.saved.place.inode).collect();
        let originals = Originals::of(listing);
        for found in &listing.files {
            let is_known = known.contains(&found.live_path)
                || inodes.contains(&found.inode)
                || matching(&self.earlier_patterns, &found.live_path).next().is_some();
            if !new.contains(&found.pattern) || is_known || is_read_at_first(&self.table, found) {
                continue;
            }
            match found.role {
                Role::Live => files.push(Tracked::starting_at(found, found.stamp.len)),
                // A copy is left out anyway, and may be made anew under the same name.
                Role::Backup if originals.compare(found, files) != Likeness::Distinct => {}
                Role::Rotated | Role::Backup => files.push(Tracked::passed_over(found)),
                Role::Alike | Role::Bystander => {}
            }
        }
        self.started_paths.extend(new.into_iter().map(|index| self.patterns[index].text.clone()));
        true
    }

    /// Brings the texts up to date with a listing.
    pub fn update(&mut self, listing: &Listing) -> Findings {
        let patterns = &self.patterns;
        for file in self.tracker.files.iter_mut().filter(|file| file.content.is_none()) {
            let mut indexes = matching(patterns, &file.saved.live_path);
            file.is_one_of_many = indexes.all(|index| patterns[index].has_wildcard());
        }
        let findings = self.tracker.update(listing, |live_path| {
            !matching(patterns, live_path).any(|index| listing.incomplete.contains(&index))
        });
        let now = clock::now();
        for file in &mut self.tracker.files {
            if matches!(file.standing, Standing::Listed(_)) {
                file.last_seen_at = now;
            }
        }
        findings
    }
}

/// Whether a file that exists when its path is first followed is read from its start.
pub fn is_read_at_first(table: &Listen, found: &Found) -> bool {
    // auditd's rotated files are part of its log, and no wildcard can name them.
    let is_auditds = table.kind == Kind::Auditd && found.role == Role::Rotated;
    let is_named = found.role == Role::Live || (found.is_named && found.role != Role::Bystander);
    table.start != Some(Start::Now) && (is_named || is_auditds)
}

/// Returns the indexes of the patterns that match a live path.
pub fn matching(patterns: &[Pattern], live_path: &str) -> impl Iterator<Item = usize> {
    (0..patterns.len()).filter(move |index| patterns[*index].matches(Path::new(live_path)))
}
