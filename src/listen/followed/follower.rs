//! The loop of a listener's thread. Each round lists the folders, reads what is new, waits for the
//! fsync, and only then counts those lines as stored.

use std::{
    collections::HashSet,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use tokio::runtime::Handle;

use super::{
    content::Inode,
    entries::Entries,
    fingerprint::WINDOW_BYTES,
    gap::Gap,
    health::{Absences, Health},
    listing::Problem,
    positions::Positions,
    reading::Step,
    recheck::Rechecker,
    tracked::Standing,
};
use crate::{
    clock,
    entry::Micros,
    error::Result,
    listen::{
        descriptors::open_followed_files,
        intake::{Intake, READ_BYTES},
    },
    store::Batch,
};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Where a listing takes long, the interval grows to so many times that, up to its maximum.
const INTERVAL_PER_LISTING: u32 = 20;
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(2);
/// The files that have something to read share this much in each round.
const ROUND_BYTES: usize = 4 << 20;
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
/// After this long without an entry, the state says that a start need not search the log.
const IDLE_TIME: Duration = Duration::from_secs(10);
/// A deleted file stays open until it has had no write for this long.
const DETACHED_TIME: Duration = Duration::from_secs(60);

/// Follows the files of one listener under one configuration of its paths.
pub struct Follower<'a> {
    intake: &'a Intake,
    health: &'a Health,
    positions: Positions,
    entries: Entries,
    rechecker: Rechecker,
    absences: Absences,
    listing_problems: Vec<String>,
    listed_at: Instant,
    poll_interval: Duration,
    /// The log's size when `stored` last covered all of this listener's entries.
    settled_size: u64,
    submitted_at: Instant,
    saving: Saving,
}

/// How far a round has come with one file.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    HasMore,
    /// It has moved or changed, and the next listing shows how.
    Interrupted,
    /// It is at its end, or has a problem.
    Done,
}

/// How the saved state differs from that in memory.
struct Saving {
    saved_at: Instant,
    /// The saved state tells a start to search the log.
    allows_entries: bool,
    is_outdated: bool,
    /// A start could not place the next entries by the saved state.
    is_needed_first: bool,
    problem: Option<String>,
}

impl<'a> Follower<'a> {
    /// Loads the listener's state.
    pub fn open(intake: &'a Arc<Intake>, health: &'a Health, runtime: Handle) -> Result<Self> {
        let entries = Entries::new(intake.clone(), runtime);
        let now = Instant::now();
        Ok(Self {
            intake,
            health,
            positions: Positions::load(&intake.log, &entries.settings.table)?,
            entries,
            rechecker: Rechecker::default(),
            absences: Absences::default(),
            listing_problems: Vec::new(),
            listed_at: now,
            poll_interval: Duration::ZERO,
            settled_size: intake.log.head().size,
            submitted_at: now,
            saving: Saving {
                saved_at: now,
                allows_entries: false,
                is_outdated: true,
                is_needed_first: true,
                problem: None,
            },
        })
    }

    /// Returns when the listener stops, or a reload changes what it reads. It fails if the log has
    /// ended, or the state cannot be saved at a stop.
    pub fn run(mut self) -> Result<()> {
        let mut has_more = false;
        loop {
            let is_last = self.intake.stop.is_cancelled() || !self.take_up_reload();
            if !has_more || is_last || self.listed_at.elapsed() >= self.poll_interval {
                self.list();
            }
            has_more = self.read_round(is_last)?;
            self.settle()?;
            self.close_files();
            if is_last {
                return self.positions.save(None);
            }
            self.save_if_due();
            self.report();
            if !has_more {
                thread::park_timeout(self.poll_interval);
            }
        }
    }

    /// Takes up new settings. It returns `false` instead if they need a new follower.
    fn take_up_reload(&mut self) -> bool {
        let settings = self.intake.settings();
        let old = &self.entries.settings.table;
        let new = &settings.table;
        let reads_alike = old.followed_paths() == new.followed_paths()
            && old.multiline == new.multiline
            && old.max_size() == new.max_size();
        if reads_alike {
            self.entries.settings = settings;
        }
        reads_alike
    }

    fn list(&mut self) {
        self.listed_at = Instant::now();
        let listing = self.positions.list();
        let interval = self.listed_at.elapsed() * INTERVAL_PER_LISTING;
        self.poll_interval = interval.clamp(POLL_INTERVAL, MAX_POLL_INTERVAL);
        let before = self.whereabouts();
        let duplicates = self.positions.tracker.duplicates.clone();
        self.saving.is_needed_first |= self.positions.start_new_paths(&listing);
        let findings = self.positions.update(&listing);
        self.saving.is_needed_first |= before != self.whereabouts();
        self.saving.is_outdated |= duplicates != self.positions.tracker.duplicates;
        for (file, mut splitter) in findings.unfinished {
            splitter.finish(self.entries.taker(&file));
        }
        let changed = self.rechecker.run(&mut self.positions.tracker.files);
        for gap in findings.gaps.into_iter().chain(changed) {
            self.note_gap(gap);
        }
        self.listing_problems = self.absences.problems(&self.positions, &listing);
        self.listing_problems.extend(listing.problems.iter().map(Problem::describe));
    }

    /// Returns what a listing can change and a start depends on.
    fn whereabouts(&self) -> Vec<(String, Inode, bool, Option<Micros>)> {
        let saved = self.positions.tracker.files.iter().map(|file| &file.saved);
        saved.map(|it| (it.id.clone(), it.place.inode, it.is_rotated, it.gone_at)).collect()
    }

    fn note_gap(&mut self, gap: Gap) {
        self.intake.warn("gap", format_args!("{}", gap.describe()));
        self.health.note_gap(&gap);
        self.positions.gaps.push(gap);
        self.saving.is_needed_first = true;
    }

    /// Reads a share of each file, and returns whether any has more.
    fn read_round(&mut self, is_last: bool) -> Result<bool> {
        let files = &self.positions.tracker.files;
        let wanted: Vec<_> = (0..files.len()).filter(|at| files[*at].wants_reading()).collect();
        let share = (ROUND_BYTES / wanted.len().max(1)).max(READ_BYTES);
        // The later files of these live paths wait for an earlier one.
        let mut unfinished = HashSet::new();
        let mut has_more = false;
        let mut is_decompressing = false;
        for at in wanted {
            let file = &mut self.positions.tracker.files[at];
            let live_path = file.saved.live_path.clone();
            let is_compressed = !file.is_plain();
            if unfinished.contains(&live_path) || (is_compressed && is_decompressing) {
                unfinished.insert(live_path);
                continue;
            }
            // The next start will not find a deleted file, so nothing of it may be held back.
            file.is_final |= is_last && file.standing == Standing::Detached;
            let progress = self.read_share(at, share)?;
            if progress == Progress::HasMore {
                has_more = true;
                is_decompressing |= is_compressed;
            } else if is_compressed {
                self.positions.tracker.files[at].close();
            }
            if progress != Progress::Done {
                unfinished.insert(live_path);
            }
            self.keep_within_descriptors();
        }
        if is_last {
            self.end_records_of_unlisted_files();
        }
        if !self.positions.tracker.is_in_doubt() {
            self.entries.end_due_records(self.listed_at, |path| unfinished.contains(path));
        }
        Ok(has_more)
    }

    /// Reads about `share` bytes of one file.
    fn read_share(&mut self, at: usize, mut share: usize) -> Result<Progress> {
        let max_line_bytes = self.entries.settings.table.max_size();
        while share > 0 {
            let file = &mut self.positions.tracker.files[at];
            let seen_before = file.saved.seen.len;
            let take = self.entries.taker(&file.saved);
            match file.read(max_line_bytes, take) {
                Step::Read(count) => share = share.saturating_sub(count),
                Step::Failed if file.problem.is_none() => return Ok(Progress::Interrupted),
                Step::AtEnd | Step::Failed => return Ok(Progress::Done),
                Step::EndedShort(gap) => {
                    self.note_gap(gap);
                    return Ok(Progress::Done);
                }
            }
            // A start knows a file by its head, so that is saved before the file's entries.
            self.saving.is_needed_first |=
                seen_before < WINDOW_BYTES as u64 && file.saved.seen.len > seen_before;
            self.saving.is_outdated = true;
            if self.entries.is_full() {
                let batch = self.entries.take_batch();
                self.submit(batch)?;
            }
        }
        Ok(Progress::HasMore)
    }

    /// Closes the file that is least likely to be missed, if one too many is open.
    fn keep_within_descriptors(&mut self) {
        let files = self.positions.tracker.files.iter_mut();
        let open: Vec<_> = files.filter(|file| file.content.is_some()).collect();
        if open.len() <= open_followed_files(&self.entries.settings.table) {
            return;
        }
        let least_needed = open.into_iter().min_by_key(|file| {
            let is_costly_to_close = file.standing == Standing::Detached || !file.is_plain();
            (!file.has_ended, is_costly_to_close, file.changed_at)
        });
        if let Some(file) = least_needed {
            file.close();
        }
    }

    /// Stores the waiting lines that a later start could not read again.
    fn end_records_of_unlisted_files(&mut self) {
        for file in &self.positions.tracker.files {
            if !matches!(file.standing, Standing::Listed(_))
                && self.entries.held_lines().contains_key(file.saved.id.as_str())
            {
                self.entries.end_records(&file.saved.live_path);
            }
        }
    }

    fn submit(&mut self, batch: Batch) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        while self.saving.is_needed_first || !self.saving.allows_entries {
            if let Err(error) = self.save(true) {
                if self.intake.stop.is_cancelled() {
                    return Err(error);
                }
                self.report();
                thread::park_timeout(SAVE_INTERVAL);
            }
        }
        self.submitted_at = Instant::now();
        self.entries.submit(batch)
    }

    /// Stores the round's entries and gaps, and then moves the positions.
    fn settle(&mut self) -> Result<()> {
        let batch = self.entries.take_batch();
        self.submit(batch)?;
        let mut events = Batch::default();
        let now = clock::now();
        for gap in &self.positions.gaps {
            let event = gap.event(&self.entries.settings.table.name);
            events.push(now, |out| event.write_body(now, out));
        }
        self.submit(events)?;
        self.entries.wait_until_durable()?;
        self.saving.is_outdated |= !std::mem::take(&mut self.positions.gaps).is_empty();
        self.settled_size = self.intake.log.head().size;
        let held = self.entries.held_lines();
        for file in &mut self.positions.tracker.files {
            let held = held.get(file.saved.id.as_str());
            let stored =
                held.map_or_else(|| file.passed_on.clone(), |it| file.passed_on.without(it));
            let is_complete = file.has_ended && held.is_none();
            self.saving.is_outdated |=
                stored != file.saved.stored || is_complete != file.saved.is_complete;
            file.saved.stored = stored;
            file.saved.is_complete = is_complete;
        }
        Ok(())
    }

    /// Closes the files that are finished with.
    fn close_files(&mut self) {
        for file in &mut self.positions.tracker.files {
            let may_grow_unseen =
                file.standing == Standing::Detached && file.changed_at.elapsed() < DETACHED_TIME;
            if file.has_ended && !may_grow_unseen {
                file.content = None;
            }
            // The encoding is not known until there are a few bytes.
            if file.saved.seen.len < 4 {
                file.cursor = None;
            }
        }
    }

    fn save_if_due(&mut self) {
        let is_idle = self.submitted_at.elapsed() >= IDLE_TIME;
        let saving = &self.saving;
        let has_news = saving.is_outdated || (saving.allows_entries && is_idle);
        if saving.is_needed_first || (has_news && saving.saved_at.elapsed() >= SAVE_INTERVAL) {
            // The problem is reported, and the next round tries again.
            let _ = self.save(saving.allows_entries && !is_idle);
        }
    }

    fn save(&mut self, allows_entries: bool) -> Result<()> {
        let saved = self.positions.save(allows_entries.then_some(self.settled_size));
        if let Err(error) = &saved {
            self.saving.problem = Some(format!("cannot save its positions: {error}."));
            // The file may have been replaced before the error.
            self.saving.is_needed_first = true;
            return saved;
        }
        self.saving = Saving {
            saved_at: Instant::now(),
            allows_entries,
            is_outdated: false,
            is_needed_first: false,
            problem: None,
        };
        Ok(())
    }

    fn report(&self) {
        let of_files = self.positions.tracker.files.iter().filter_map(|file| file.problem.as_ref());
        let all = self.saving.problem.iter().chain(&self.listing_problems).chain(of_files);
        self.health.set_problems(all.cloned().collect());
    }
}
