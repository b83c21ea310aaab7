//! Matches each listing with the texts that are known, and begins to follow those that are new.
//!
//! A text is looked for by its inode, and then by its fingerprint among the files that no text has.
//! What is left of those files is a copy or a new text. A text that is not found is left to
//! `losses`.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
    io,
    os::unix::fs::MetadataExt,
    time::{Duration, Instant},
};

use super::{
    content::{Format, Inode, SECOND_NANOS, Stamp},
    copies::{self, DISTINCT_BYTES, Holding, Relation},
    duplicates::{Likeness, Originals},
    gap::{self, Gap, Reason},
    lines::Splitter,
    listing::{Found, Listing, MAX_FILES, Role},
    losses::{self, Numbered, Verdict},
    names,
    shape::Shape,
    state::SavedFile,
    tracked::{Standing, Tracked},
};
use crate::{chain::Ranges, clock, entry::Micros};

/// A listing that is made during a rotation can miss a file, so a loss must show for this long.
const DOUBT_TIME: Duration = Duration::from_secs(1);
/// A compressed file that cannot be read counts as unfinished for this long after its last change.
const COMPRESSING_NANOS: i64 = 5 * SECOND_NANOS;
/// How long a text is remembered after its file has gone.
const REMEMBERED_MICROS: i64 = 3600 * Micros::SECOND;
/// The same for a text so short that a new file may equal it by chance.
const SHORT_REMEMBERED_MICROS: i64 = 60 * Micros::SECOND;

/// The texts of one listener.
#[derive(Default)]
pub struct Tracker {
    /// Those of one live path are in the order in which they were written.
    pub files: Vec<Tracked>,
    /// The files that no text has and that are not to be read, as they were when that was decided.
    examined: HashMap<Inode, (Stamp, Role)>,
    /// The files that only repeat lines which were read from another, as they were then.
    pub duplicates: Vec<(Inode, Stamp)>,
    just_numbered: Vec<Numbered>,
    doubt_since: Option<Instant>,
    /// A text has turned up under a name whose like the last listing did not look for.
    has_new_shape: bool,
}

/// What a listing has brought to light.
#[derive(Default)]
pub struct Findings {
    pub gaps: Vec<Gap>,
    /// Lines that will never be finished, each with its text as that was.
    pub unfinished: Vec<(SavedFile, Splitter)>,
}

impl Findings {
    fn take_unfinished_line(&mut self, file: &mut Tracked) {
        let splitter = file.take_unfinished_line();
        self.unfinished.extend(splitter.map(|splitter| (file.saved.clone(), splitter)));
    }
}

impl Tracker {
    /// Takes up the texts of an earlier run.
    pub fn resume(files: Vec<SavedFile>, duplicates: Vec<(Inode, Stamp)>) -> Self {
        Self {
            files: files.into_iter().map(Tracked::resume).collect(),
            duplicates,
            ..Self::default()
        }
    }

    /// Whether a loss is suspected. No new file is taken up until that is settled.
    pub fn is_in_doubt(&self) -> bool {
        self.doubt_since.is_some() || self.has_new_shape
    }

    /// Brings all texts up to date with a listing. `is_listed_in_full` is asked with a live path.
    pub fn update(
        &mut self,
        listing: &Listing,
        is_listed_in_full: impl Fn(&str) -> bool,
    ) -> Findings {
        let mut findings = Findings::default();
        let first_numbers = self.first_numbers();
        let before: Vec<_> = self
            .files
            .iter()
            .map(|it| (!it.saved.is_rotated, it.standing, it.path.clone()))
            .collect();
        let mut free = self.locate_by_inode(listing, is_listed_in_full);
        self.locate_by_content(&mut free, &mut findings);
        self.has_new_shape = false;
        for (file, (was_live, standing, path)) in self.files.iter().zip(before) {
            if was_live && file.saved.place.number.is_some() && file.saved.is_rotated {
                self.just_numbered.push(Numbered {
                    id: file.saved.id.clone(),
                    first: first_numbers.get(&file.saved.live_path).copied(),
                    was_watched: standing == Standing::Listed(Role::Live),
                });
            }
            if file.standing == Standing::Listed(Role::Bystander) && file.path != path {
                let name = file.path.file_name().unwrap_or_default().to_string_lossy();
                self.has_new_shape |= Shape::of(&name, "").is_some();
            }
        }
        if !self.has_new_shape {
            self.take_up_new_files(listing, &free, &mut findings);
        }
        let free_inodes: HashSet<_> = free.iter().map(|found| found.inode).collect();
        self.examined.retain(|inode, _| free_inodes.contains(inode));
        if listing.incomplete.is_empty() {
            let numbers: HashSet<_> = free.iter().map(|found| found.inode.number).collect();
            self.duplicates.retain(|(inode, _)| numbers.contains(&inode.number));
        }
        self.files.sort_by_key(|file| !file.saved.is_rotated);
        self.forget_gone();
        findings
    }

    fn take_up_new_files(&mut self, listing: &Listing, free: &[&Found], findings: &mut Findings) {
        let candidates: Vec<_> = free.iter().copied().filter(|it| self.is_unexamined(it)).collect();
        let mut new = candidates.clone();
        if !new.is_empty() {
            let originals = Originals::of(listing);
            new.retain(|found| !self.is_duplicate(found, &originals) && self.holds_new_text(found));
        }
        if self.settle_losses(listing, &candidates, &mut new, findings) {
            for found in new {
                self.adopt(found, findings);
            }
        }
    }

    /// Whether a free file that a path matches has nothing but lines of another file.
    fn is_duplicate(&mut self, found: &Found, originals: &Originals) -> bool {
        // Device numbers can change at a reboot.
        let is_its = |inode: &Inode| Inode { device: inode.device, ..found.inode } == *inode;
        let is_unwritten =
            |it: &Stamp| (it.len, it.modified) == (found.stamp.len, found.stamp.modified);
        if !matches!(found.role, Role::Live | Role::Backup) {
            return false;
        }
        if !self.duplicates.iter().any(|(inode, stamp)| is_its(inode) && is_unwritten(stamp)) {
            self.duplicates.retain(|(inode, _)| !is_its(inode));
            match originals.compare(found, &mut self.files) {
                Likeness::Distinct => return false,
                Likeness::Undecided => return true,
                Likeness::Duplicate => self.duplicates.push((found.inode, found.stamp)),
            }
        }
        self.examined.insert(found.inode, (found.stamp, found.role));
        true
    }

    fn first_numbers(&self) -> HashMap<String, u32> {
        let mut first = HashMap::new();
        for SavedFile { live_path, place, .. } in self.files.iter().map(|file| &file.saved) {
            if let Some(number) = place.number {
                let lowest = first.entry(live_path.clone()).or_insert(number);
                *lowest = number.min(*lowest);
            }
        }
        first
    }

    fn is_unexamined(&self, found: &Found) -> bool {
        self.examined.get(&found.inode) != Some(&(found.stamp, found.role))
    }

    /// Returns the files that no text has, oldest first.
    fn locate_by_inode<'a>(
        &mut self,
        listing: &'a Listing,
        is_listed_in_full: impl Fn(&str) -> bool,
    ) -> Vec<&'a Found> {
        let mut free: HashMap<_, _> = listing.files.iter().map(|it| (it.inode, it)).collect();
        for file in &mut self.files {
            let inode = file.saved.place.inode;
            // Device numbers can change at a reboot.
            let on_another_device = |found: &&&Found| {
                Inode { device: inode.device, ..found.inode } == inode && found.path == file.path
            };
            let is_sought = file.content.is_none() && file.saved.gone_at.is_none();
            let found = free
                .get(&inode)
                .or_else(|| free.values().filter(|_| is_sought).find(on_another_device));
            let found = found.copied();
            if found.is_none() && !is_listed_in_full(&file.saved.live_path) {
                file.standing = Standing::Unknown;
                continue;
            }
            file.locate(found);
            if let Some(found) = found.filter(|_| file.is_present()) {
                free.remove(&found.inode);
            }
        }
        let mut free: Vec<_> = free.into_values().collect();
        free.sort_by_key(|found| {
            // Nothing says whether the numbers of a learned shape count up or down.
            let is_by_time = matches!(found.role, Role::Live | Role::Alike);
            let time = is_by_time.then_some(found.stamp.modified);
            let rank = (found.role == Role::Live, found.role != Role::Alike);
            (rank, time, Reverse(found.number), &found.path)
        });
        free
    }

    /// Moves each lost text to a free file that holds it. Where several texts begin alike, the
    /// unfinished ones choose first, and then the longest.
    fn locate_by_content(&mut self, free: &mut Vec<&Found>, findings: &mut Findings) {
        let mut lost: Vec<_> =
            (0..self.files.len()).filter(|at| self.files[*at].is_lost()).collect();
        lost.sort_by_key(|at| (self.files[*at].has_ended, Reverse(self.files[*at].saved.seen.len)));
        for at in lost {
            let file = &self.files[at];
            let is_candidate = |found: &&Found| {
                found.inode != file.saved.place.inode
                    && (file.saved.gone_at.is_none() || self.is_unexamined(found))
                    && (found.live_path == file.saved.live_path
                        || names::are_related(&found.live_path, &file.saved.live_path))
                    && !(file.has_ended && self.duplicates.iter().any(|it| it.0 == found.inode))
            };
            let candidates = free.iter().copied().filter(is_candidate);
            let Some((found, format, holding)) = copies::best_holder(file, candidates) else {
                continue;
            };
            free.retain(|other| other.inode != found.inode);
            let file = &mut self.files[at];
            if matches!(holding, Holding::Start(_)) || format == Format::Other {
                findings.take_unfinished_line(file);
            }
            if let Holding::Start(start) = holding {
                file.saved.seen = start;
                file.forget_bytes_beyond_seen();
            }
            file.move_to(found, format);
        }
    }

    /// Whether a free file has text to read, as opposed to being empty, unfinished or a copy.
    fn holds_new_text(&mut self, found: &Found) -> bool {
        if found.role == Role::Live {
            return true;
        }
        if found.role == Role::Bystander {
            self.examined.insert(found.inode, (found.stamp, found.role));
            return false;
        }
        if found.role == Role::Alike && self.predates_its_log(found) {
            self.files.push(Tracked::passed_over(found));
            return false;
        }
        let is_recent = found.stamp.has_changed_within(COMPRESSING_NANOS);
        match self.compare_with_present(found) {
            Ok(is_new) => is_new,
            Err(error) if error.kind() == io::ErrorKind::NotFound => false,
            // It is taken up, so that reading it reports what is wrong.
            Err(_) => !is_recent,
        }
    }

    /// Whether a file was there, as it is now, before the oldest known text of its log was seen.
    fn predates_its_log(&self, found: &Found) -> bool {
        let written = found.stamp.modified.max(found.inode.created.unwrap_or_default());
        let family = self.files.iter().filter(|file| file.saved.live_path == found.live_path);
        family.map(|file| file.saved.first_seen).min().is_some_and(|seen| written <= seen)
    }

    fn compare_with_present(&mut self, found: &Found) -> io::Result<bool> {
        let mut content = found.open()?;
        let is_named_compressed =
            names::without_compression(&found.path.to_string_lossy()).is_some();
        if is_named_compressed && found.stamp.len < 8 {
            return Ok(false);
        }
        if content.format() != Format::Other && content.read(0, 1)?.is_empty() {
            self.examined.insert(found.inode, (found.stamp, found.role));
            return Ok(false);
        }
        // A text takes on the path of a file that `paths` names, such as `app.log.1`, on its way.
        let family = self.files.iter_mut().filter(|file| {
            file.saved.live_path == found.live_path
                || (file.standing == Standing::Detached
                    && names::are_related(&file.saved.live_path, &found.live_path))
        });
        for file in family.filter(|file| file.is_present()) {
            let relation = copies::relation(file, found, &mut content)?;
            if relation == Relation::Unrelated {
                continue;
            }
            if relation == Relation::Original {
                file.move_to(found, content.format());
                return Ok(false);
            }
            file.is_superseded |= file.saved.is_rotated || content.format() != Format::Plain;
            // If the original is truncated before any of it is read, the copy is all there is.
            if file.saved.seen.len > 0 {
                self.examined.insert(found.inode, (found.stamp, found.role));
            }
            return Ok(false);
        }
        Ok(true)
    }

    /// Gives up the texts that are lost, and reports what that means. It returns `false`, and
    /// changes nothing that matters, while a loss has not shown for long enough.
    fn settle_losses(
        &mut self,
        listing: &Listing,
        candidates: &[&Found],
        new: &mut Vec<&Found>,
        findings: &mut Findings,
    ) -> bool {
        let mut doubtful = Vec::new();
        for at in 0..self.files.len() {
            let file = &self.files[at];
            if !file.is_lost() || file.saved.gone_at.is_some() {
                continue;
            }
            if losses::is_harmless(file, &self.files, candidates, new) {
                findings.take_unfinished_line(&mut self.files[at]);
                self.files[at].give_up();
            } else {
                doubtful.push(at);
            }
        }
        let mut rotated_away = losses::logs_without_overlap(&self.files, new);
        self.just_numbered.retain(|text| {
            let live_path = losses::log_with_missing_number(&self.files, listing, text);
            rotated_away.extend(live_path.clone());
            live_path.is_some()
        });
        let has_doubts = !doubtful.is_empty() || !rotated_away.is_empty();
        if has_doubts && self.doubt_since.get_or_insert_with(Instant::now).elapsed() < DOUBT_TIME {
            return false;
        }
        self.doubt_since = None;
        self.just_numbered.clear();
        for at in doubtful {
            let Verdict { gap, successor } = losses::judge(&self.files[at], new);
            findings.take_unfinished_line(&mut self.files[at]);
            self.files[at].give_up();
            if let Some(gap) = gap {
                rotated_away.remove(&gap.file);
                findings.gaps.push(gap);
            }
            if let Some((found, offset)) = successor {
                new.retain(|other| other.inode != found.inode);
                self.files.push(Tracked::starting_at(found, offset));
            }
        }
        findings.gaps.extend(rotated_away.iter().map(|file| Gap::new(Reason::RotatedAway, file)));
        true
    }

    /// Begins to follow a file that holds a new text, or a new version of one.
    fn adopt(&mut self, found: &Found, findings: &mut Findings) {
        // It may be a copy of a file that was taken up a moment ago.
        if !self.holds_new_text(found) {
            return;
        }
        let was_displaced = |file: &&mut Tracked| {
            found.role == Role::Live
                && file.saved.live_path == found.live_path
                && matches!(
                    file.standing,
                    Standing::Detached
                        | Standing::Listed(Role::Alike | Role::Backup | Role::Bystander)
                )
                && !file.is_superseded
                && !file.has_ended
        };
        let displaced = self.files.iter_mut().rev().find(was_displaced);
        let replacement = displaced.and_then(|old| replace(old, found, findings).ok().flatten());
        self.files.push(replacement.unwrap_or_else(|| Tracked::new(found)));
    }

    fn forget_gone(&mut self) {
        let now = clock::now();
        let mut excess = self.files.len().saturating_sub(2 * MAX_FILES);
        self.files.retain(|file| {
            let Some(gone_at) = file.saved.gone_at else { return true };
            if excess > 0 {
                excess -= 1;
                return false;
            }
            let is_short = file.saved.seen.len < DISTINCT_BYTES;
            let micros = if is_short { SHORT_REMEMBERED_MICROS } else { REMEMBERED_MICROS };
            (0..micros).contains(&now.0.saturating_sub(gone_at.0))
        });
    }
}

/// Handles a live file that may be a new version of `old`, as editors, `sed -i` and rsync write it.
/// Returns the further text to follow, or `None` if the two have nothing in common. The old file
/// stays open, since its writer goes on with it.
fn replace(
    old: &mut Tracked,
    found: &Found,
    findings: &mut Findings,
) -> io::Result<Option<Tracked>> {
    let mut old_content = old.open()?;
    let mut new_content = found.open()?;
    let metadata = old_content.metadata()?;
    let seen = &old.saved.seen;
    if seen.has_several_lines() && metadata.len() == seen.len && seen.is_in(&mut new_content)? {
        let stored = Ranges::between(0, seen.len);
        let mut rest =
            Tracked::resume(SavedFile { id: gap::new_id(), stored, ..old.saved.clone() });
        rest.content = Some(old_content);
        rest.is_superseded = true;
        old.move_to(found, new_content.format());
        return Ok(Some(rest));
    }
    let end = seen.find_end_in(&mut new_content)?;
    let is_deleted = metadata.nlink() == 0;
    if end.is_none() && !(is_deleted && copies::shares_a_line(&mut old_content, &mut new_content)?)
    {
        return Ok(None);
    }
    old.is_superseded = true;
    let offset = end.unwrap_or(0);
    findings.gaps.push(Gap { resumed_at: Some(offset), ..old.gap(Reason::Changed) });
    Ok(Some(Tracked::starting_at(found, offset)))
}
