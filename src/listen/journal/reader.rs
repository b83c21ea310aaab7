//! Decides what `journalctl` is asked for, and which of its entries are taken.
//!
//! A *pass* looks whether the last entry that was read still exists, catches up if need be, and
//! then follows the journal. *Catching up* reads the files that have unread entries, by name. It
//! finds what following skips: entries of a boot whose clock was behind, and of files that appear
//! late.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::watch;

use super::{
    cursor::Cursor,
    export::Entry,
    journalctl::{Arguments, Failure, Journalctl, failed},
    loss::Loss,
    position::Verdict,
    saved,
    sink::Sink,
    survey::{JournalFile, Survey},
};
use crate::{
    config::forward::Start,
    error::{Error, Result},
    follow::backoff::Backoff,
    listen::intake::Intake,
    runtime::blocking,
};

/// How often the files are looked at while the journal is followed.
const SURVEY_INTERVAL: Duration = Duration::from_secs(1);
/// A file that stays unread over so many surveys is caught up, if `journalctl` is silent.
const IDLE_SURVEYS: u32 = 2;
/// If it prints other entries, it may yet come to that file, and gets so many.
const BUSY_SURVEYS: u32 = 30;
/// How long a file that `journalctl` refuses is left alone.
const REFUSAL_INTERVAL: Duration = Duration::from_secs(60);

/// Why a pass has ended.
enum End {
    Stopped,
    /// The next pass begins at once.
    Again,
    Failed(Failure),
    LogEnded(Error),
}

impl From<Failure> for End {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        Self::LogEnded(error)
    }
}

/// Reads one listener's journal into its sink.
pub struct Reader<'a> {
    intake: &'a Intake,
    sink: Sink<'a>,
    problem: watch::Sender<Option<String>>,
    survey: Survey,
    /// Why the last pass failed, until another has lasted.
    failure: Option<String>,
    backoff: Backoff,
    /// The files that `journalctl` cannot read, and when that was found.
    refused: BTreeMap<PathBuf, Instant>,
    is_catch_up_due: bool,
    /// An entry that did not follow on, and how many passes have met it.
    doubt: Option<(Cursor, u32)>,
    /// The unread files of the last catch-up, if it gave no entry.
    fruitless: Vec<JournalFile>,
}

impl<'a> Reader<'a> {
    /// Finds the listener's position. Returns `None` if the listener stops first.
    pub async fn open(
        intake: &'a Arc<Intake>,
        problem: watch::Sender<Option<String>>,
    ) -> Option<Self> {
        let mut backoff = Backoff::default();
        let resumed = loop {
            let shared = intake.clone();
            match blocking(move || saved::resume(&shared.log, &shared.settings().table)).await {
                Ok(resumed) => break resumed,
                Err(error) => problem.send_replace(Some(format!("cannot start: {error}."))),
            };
            intake.stop.run_until_cancelled(tokio::time::sleep(backoff.next_delay())).await?;
        };
        Some(Self {
            intake,
            sink: Sink::new(intake, resumed),
            problem,
            survey: Survey::default(),
            failure: None,
            backoff,
            refused: BTreeMap::new(),
            is_catch_up_due: false,
            doubt: None,
            fruitless: Vec::new(),
        })
    }

    /// Reads until the listener stops. An error means that the log has ended.
    pub async fn run(mut self) -> Result<()> {
        self.sink.save().await?;
        loop {
            let Err(end) = self.pass().await;
            match end {
                End::Stopped => return self.sink.save().await,
                End::Again => self.sink.submit().await?,
                End::LogEnded(error) => return Err(error),
                End::Failed(Failure(text)) => {
                    self.failure = Some(text);
                    self.publish_problem();
                    self.sink.flush_due().await?;
                    self.sink.save_if_due().await?;
                    let pause = tokio::time::sleep(self.backoff.next_delay());
                    self.intake.stop.run_until_cancelled(pause).await;
                }
            }
        }
    }

    async fn pass(&mut self) -> Result<std::convert::Infallible, End> {
        if self.intake.stop.is_cancelled() {
            return Err(End::Stopped);
        }
        self.take_survey().await?;
        self.check_last_entry().await?;
        if std::mem::take(&mut self.is_catch_up_due) || self.sink.position.needs_catch_up() {
            self.catch_up().await?;
        }
        self.follow().await
    }

    async fn unless_stopped<T>(
        &self,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, End> {
        Ok(self.intake.stop.run_until_cancelled(work).await.ok_or(End::Stopped)??)
    }

    /// Looks at the files again, and returns the survey before.
    async fn take_survey(&mut self) -> Result<Survey> {
        let settings = self.intake.settings();
        let surveyed = settings.clone();
        let survey = blocking(move || Ok(Survey::take(&surveyed.table))).await?;
        let starts_now = settings.table.start == Some(Start::Now);
        self.sink.position.enter(&settings.table.directory, &survey.files, starts_now);
        self.sink.position.update(&survey.files, survey.is_denied);
        self.refused.retain(|path, _| survey.files.iter().any(|file| file.path == *path));
        let before = std::mem::replace(&mut self.survey, survey);
        self.publish_problem();
        Ok(before)
    }

    fn publish_problem(&self) {
        let refusal = self.refused.keys().next().map(|path| {
            format!(
                "reads only part of the journal, since journalctl cannot read {}. Check that file \
                 with `journalctl --verify --file`, and move it away if it is damaged.",
                path.display()
            )
        });
        let mut problems = Vec::from_iter(self.survey.problem.clone().or(refusal));
        problems.extend(self.failure.clone());
        let problem = (!problems.is_empty()).then(|| problems.join(" It "));
        if *self.problem.borrow() != problem {
            if let Some(text) = &problem {
                self.intake.warn("journal", format_args!("{text}"));
            }
            self.problem.send_replace(problem);
        }
    }

    /// Chains a gap if the last entry that was read is gone, unless the numbers of those that
    /// remain will tell whether any is missing. `journalctl` would go on from another without a
    /// word.
    async fn check_last_entry(&mut self) -> Result<(), End> {
        let Some(last) = self.sink.position.last else { return Ok(()) };
        if self.survey.is_denied {
            return Ok(());
        }
        if self.survey.files.is_empty() {
            // The disk may not be mounted yet.
            return Err(Failure("waits for the journal to come back.".into()).into());
        }
        let arguments = Arguments::whole_journal(&self.intake.settings().table).starting_at(&last);
        let found = self.unless_stopped(Journalctl::one_cursor(arguments)).await?;
        if found.is_some_and(|found| found.is_same_entry(&last)) {
            return Ok(());
        }
        self.is_catch_up_due = true;
        let starts_early =
            |file: &&JournalFile| file.first_number.is_some_and(|first| first <= last.number);
        let early = self.survey.files_of(last.sequence).filter(starts_early);
        let holder = early.max_by_key(|file| file.first_number).cloned();
        let goes_on = self.survey.files_of(last.sequence).any(|it| it.end.number >= last.number);
        let is_rewound = match holder {
            Some(file) if file.end.number >= last.number => {
                // With a wrong clock, another file's entry can come first.
                let arguments = Arguments::files([file.path.as_path()]).starting_at(&last);
                match self.unless_stopped(Journalctl::one_cursor(arguments)).await {
                    Ok(Some(found)) => !found.is_same_entry(&last),
                    // The file is damaged, which catching up reports.
                    Ok(None) | Err(End::Failed(_)) => false,
                    Err(end) => return Err(end),
                }
            }
            Some(_) => !goes_on,
            None => false,
        };
        if goes_on && !is_rewound && !self.sink.position.is_in_history() {
            return Ok(());
        }
        self.sink.add_gap(Loss::gap(&last, 0)).await?;
        if is_rewound {
            self.sink.position.rewind(&last);
        }
        self.sink.position.last = None;
        Ok(self.sink.save().await?)
    }

    /// Returns the files that have unread entries, without those that were refused lately.
    fn unread_files(&self) -> Vec<JournalFile> {
        let is_refused = |file: &JournalFile| {
            self.refused.get(&file.path).is_some_and(|at| at.elapsed() < REFUSAL_INTERVAL)
        };
        let files = self.survey.files.iter();
        files
            .filter(|file| self.sink.position.is_behind(file) && !is_refused(file))
            .cloned()
            .collect()
    }

    async fn catch_up(&mut self) -> Result<(), End> {
        // All entries up to those of the earlier survey are in the files of the later one.
        let earlier = self.take_survey().await?;
        let files = self.unread_files();
        let before = self.sink.position.clone();
        if !files.is_empty() {
            match self.read_files(&files, &earlier).await {
                Err(End::Failed(failure)) => return Err(self.find_refused(&files, failure).await),
                other => other?,
            }
        }
        self.refused.retain(|path, _| files.iter().all(|file| file.path != *path));
        let is_fruitless = self.sink.position == before;
        if is_fruitless && files == self.fruitless {
            self.give_up_on(&files).await?;
        }
        self.fruitless = if is_fruitless { files } else { Vec::new() };
        let is_done = earlier.files.iter().all(|file| {
            !self.sink.position.is_behind(file) || self.refused.contains_key(&file.path)
        });
        if is_done && !earlier.is_denied && !self.survey.is_denied {
            self.sink.position.settle();
        }
        Ok(())
    }

    async fn read_files(&mut self, files: &[JournalFile], earlier: &Survey) -> Result<(), End> {
        let mut arguments = Arguments::files(files.iter().map(|file| file.path.as_path()));
        // Only within one sequence does a cursor select by number, and not by time.
        let sequence = files[0].end.sequence;
        if files.iter().all(|file| file.end.sequence == sequence)
            && let Some(mark) = self.sink.position.mark(sequence)
        {
            arguments = arguments.starting_at(&mark);
        }
        let mut program = Journalctl::start(arguments, self.intake.settings().table.max_size())?;
        while let Some(entries) = self.unless_stopped(program.read_promptly()).await? {
            for (cursor, entry) in entries {
                let is_settled =
                    earlier.files_of(cursor.sequence).any(|file| cursor.number <= file.end.number);
                if !self.take(cursor, &entry, is_settled).await? {
                    return Ok(self.sink.submit().await?);
                }
            }
            self.sink.submit().await?;
            self.sink.save_if_due().await?;
        }
        Ok(())
    }

    /// Sets aside the files that made a catch-up fail, so that they do not hold up the others.
    async fn find_refused(&mut self, files: &[JournalFile], failure: Failure) -> End {
        self.is_catch_up_due = true;
        let whole = Arguments::whole_journal(&self.intake.settings().table);
        if let Err(end) = self.unless_stopped(Journalctl::one_cursor(whole)).await {
            return end;
        }
        let mut end = End::Failed(failure);
        for file in files {
            let arguments = Arguments::files([file.path.as_path()]);
            match self.unless_stopped(Journalctl::one_cursor(arguments)).await {
                Ok(_) => {}
                Err(End::Failed(_)) => {
                    self.refused.insert(file.path.clone(), Instant::now());
                    end = End::Again;
                }
                Err(end) => return end,
            }
        }
        end
    }

    /// Chains a gap for entries that the files' headers count, but that `journalctl` never prints.
    async fn give_up_on(&mut self, files: &[JournalFile]) -> Result<()> {
        for file in files {
            let after = self.sink.position.mark(file.end.sequence).unwrap_or(file.end);
            self.sink.add_gap(Loss::gap(&after, 0)).await?;
            self.sink.position.mark_read(file.end);
        }
        self.sink.submit().await
    }

    /// Takes an entry or passes over it, and returns true. If the entry does not follow on, that
    /// needs `is_settled`, which says that reading again would give no earlier one.
    async fn take(&mut self, cursor: Cursor, entry: &Entry, is_settled: bool) -> Result<bool> {
        // `--merge` also shows what other machines have sent to this one.
        if self.sink.is_foreign(entry) && self.intake.settings().table.directory.is_none() {
            self.sink.position.mark_read(cursor);
            return Ok(true);
        }
        match self.sink.position.judge(&cursor) {
            Verdict::Old => {
                self.sink.position.advance(cursor);
                return Ok(true);
            }
            // The missing numbers may be in the files that cannot be opened. If this entry is from
            // one that can be opened since, that file must be read from its start.
            _ if self.survey.is_denied => {
                if !is_settled && self.survey.files_of(cursor.sequence).next().is_none() {
                    return Ok(false);
                }
            }
            Verdict::Next => {}
            Verdict::AfterGap(_) | Verdict::InUnknownSequence if !is_settled => return Ok(false),
            Verdict::AfterGap(count) => {
                let position = &self.sink.position;
                let after = position.last.or(position.mark(cursor.sequence)).unwrap_or(cursor);
                self.sink.add_gap(Loss::gap(&after, count)).await?;
            }
            Verdict::InUnknownSequence => {}
        }
        self.sink.add(cursor, entry).await?;
        Ok(true)
    }

    async fn follow(&mut self) -> Result<std::convert::Infallible, End> {
        let table = &self.intake.settings().table;
        let arguments = Arguments::whole_journal(table).and("--follow");
        let arguments = match &self.sink.position.last {
            Some(last) => arguments.and("--no-tail").starting_at(last),
            None if self.sink.position.is_empty() => arguments.and("--no-tail"),
            None => arguments.and("--lines=1"),
        };
        let mut program = Journalctl::start(arguments, table.max_size())?;
        let mut next_survey = Instant::now() + SURVEY_INTERVAL;
        let mut progress = Progress::default();
        loop {
            let wake_at = self.sink.next_due().map_or(next_survey, |due| due.min(next_survey));
            let read = tokio::select! {
                biased;
                () = self.intake.stop.cancelled() => return Err(End::Stopped),
                read = program.read() => Some(read?.ok_or_else(|| failed("has ended"))?),
                () = tokio::time::sleep_until(wake_at.into()) => None,
            };
            match read {
                Some(entries) => {
                    progress.has_output = true;
                    for (cursor, entry) in entries {
                        self.take_followed(cursor, &entry).await?;
                    }
                    self.sink.submit().await?;
                }
                None => self.sink.flush_due().await?,
            }
            if Instant::now() >= next_survey {
                let current = &self.intake.settings().table;
                if current.directory != table.directory || current.max_size() != table.max_size() {
                    return Err(End::Again);
                }
                self.review(&mut progress).await?;
                next_survey = Instant::now() + SURVEY_INTERVAL;
            }
        }
    }

    /// `journalctl` can skip an entry that is written while it looks at another file. So an entry
    /// that does not follow on is met in a second pass, and then after catching up, before it is
    /// taken.
    async fn take_followed(&mut self, cursor: Cursor, entry: &Entry) -> Result<(), End> {
        let doubt = self.doubt.filter(|(doubted, _)| *doubted == cursor);
        let passes = doubt.map_or(0, |(_, passes)| passes);
        if self.take(cursor, entry, passes >= 2).await? {
            return Ok(());
        }
        self.doubt = Some((cursor, passes + 1));
        self.is_catch_up_due = passes == 1;
        Err(End::Again)
    }

    /// Does what is due once a second, and ends the pass if following leaves files unread.
    async fn review(&mut self, progress: &mut Progress) -> Result<(), End> {
        self.failure = None;
        self.backoff = Backoff::default();
        let before = self.take_survey().await?;
        self.sink.save_if_due().await?;
        let mark_of = |file: &JournalFile| {
            (file.end.sequence, self.sink.position.number_in(file.end.sequence))
        };
        let is_stalled = progress.is_stalled(self.unread_files().iter().map(mark_of).collect());
        if is_stalled || (before.is_denied && !self.survey.is_denied) {
            self.is_catch_up_due = true;
            return Err(End::Again);
        }
        Ok(())
    }
}

/// Notices when following does not move on in a sequence that has unread entries.
#[derive(Default)]
struct Progress {
    /// `journalctl` has printed something since the last survey.
    has_output: bool,
    /// Each such sequence with the number that was last read of it, and the surveys since.
    waiting: BTreeMap<(u128, u64), u32>,
}

impl Progress {
    /// Takes those sequences and numbers from one more survey.
    fn is_stalled(&mut self, unread: Vec<(u128, u64)>) -> bool {
        let limit = if std::mem::take(&mut self.has_output) { BUSY_SURVEYS } else { IDLE_SURVEYS };
        let surveys = |mark| (mark, self.waiting.get(&mark).map_or(1, |surveys| surveys + 1));
        self.waiting = unread.into_iter().map(surveys).collect();
        self.waiting.values().any(|surveys| *surveys >= limit)
    }
}
