//! Stores the entries that the reader has accepted, chains the losses, and saves the position.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use nix::unistd::User;
use serde_json::Value;

use super::{
    cursor::Cursor,
    export::{Entry, Field},
    loss::{Loss, Reason},
    position::Position,
    record,
    saved::{Resumed, Saved},
};
use crate::{
    chain::control::{Control, DroppedMessages},
    clock,
    entry::Micros,
    error::{Result, service::own_invocation_id},
    listen::{
        intake::{Intake, OpenBatch, Settings},
        problems::Cause,
    },
    normalize::Source,
    runtime::blocking,
    syslog::{Frame, Joined, Joiner},
};

/// A position that has moved is saved this often.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);
/// One that has not is saved when the log has grown by so many entries, since a start reads them.
const SAVE_AFTER_ENTRIES: u64 = 10_000;

/// The boot, the pid and the uid. Only lines of one process are joined.
type Sender = (u128, Option<u32>, Option<u32>);

/// What is kept of an entry while the joiner holds its line.
struct Mark {
    /// How many lines had been read with this one.
    serial: u64,
    cursor: Cursor,
    details: Value,
}

/// The finished records that wait to be submitted.
struct Output {
    settings: Arc<Settings>,
    batch: OpenBatch,
    /// The highest serial among all finished records.
    serial: u64,
}

impl Output {
    fn add(&mut self, record: Joined<Sender, Mark>) {
        let (Some(first), Some(last)) = (record.marks.first(), record.marks.last()) else { return };
        let mut details = first.details.clone();
        details["cursor"] = last.cursor.to_string().into();
        let source = Source::new(&self.settings.table.name, details);
        self.batch.add(record.frame, &self.settings, &source, clock::now());
        self.serial = self.serial.max(last.serial);
    }
}

/// The way from the journal into the log. An error from any method means that the log has ended.
pub struct Sink<'a> {
    intake: &'a Intake,
    /// It covers the lines that are not durable yet, too.
    pub position: Position,
    machine: Option<String>,
    own_log: OwnLog,
    user_names: HashMap<u32, Option<String>>,
    line: Vec<u8>,
    serial: u64,
    joiner: Joiner<Sender, Mark>,
    output: Output,
    /// Gaps that are chained as one, before the open batch.
    gap: Option<Loss>,
    chained: Vec<DroppedMessages>,
    saved: Option<Saved>,
    saved_at: Instant,
    /// A position that is saved once the joiner holds no line up to this serial.
    next_save: Option<(Saved, u64)>,
}

impl<'a> Sink<'a> {
    /// Creates a sink that goes on from a position.
    pub fn new(intake: &'a Intake, Resumed { position, chained }: Resumed) -> Self {
        let settings = intake.settings();
        Self {
            intake,
            position,
            machine: settings.table.own_machine_id(),
            own_log: OwnLog::of_this_process(),
            user_names: HashMap::new(),
            line: Vec::new(),
            serial: 0,
            joiner: settings.table.joiner(&settings.dialect),
            output: Output { settings, batch: OpenBatch::default(), serial: 0 },
            gap: None,
            chained,
            saved: None,
            saved_at: Instant::now(),
            next_save: None,
        }
    }

    /// Whether the entry says that it was written on another machine.
    pub fn is_foreign(&self, entry: &Entry) -> bool {
        entry.text(Field::Machine).is_some_and(|machine| Some(machine) != self.machine.as_deref())
    }

    /// Takes an entry that is new.
    pub async fn add(&mut self, cursor: Cursor, entry: &Entry) -> Result<()> {
        if let Some(loss) = Loss::noticed_in(&cursor, entry) {
            self.submit().await?;
            self.chain(loss).await?;
        }
        let settings = self.intake.settings();
        if !Arc::ptr_eq(&settings, &self.output.settings) {
            self.flush_joiner();
            self.joiner = settings.table.joiner(&settings.dialect);
            self.output.settings = settings.clone();
        }
        let is_local = !self.is_foreign(entry);
        if is_local && self.own_log.has(&cursor, entry) {
            self.position.advance(cursor);
            return Ok(());
        }
        // Another machine's uids have other names.
        let login_user = self.user_name(record::login_uid(entry).filter(|_| is_local)).await;
        let mut is_unverified = false;
        if let Some(uid) = record::uid_to_verify(entry) {
            let user = self.user_name(is_local.then_some(uid)).await;
            is_unverified = !record::is_verified(entry, user.as_deref());
        }
        let max_bytes = settings.table.max_size();
        let truncated = record::write(&cursor, entry, is_unverified, max_bytes, &mut self.line);
        self.serial += 1;
        let details = record::details(&cursor, entry, login_user);
        let mark = Mark { serial: self.serial, cursor, details };
        let sender = (cursor.boot, entry.number(Field::Pid), entry.number(Field::Uid));
        let frame = Frame { bytes: &self.line, truncated };
        self.joiner.push(&sender, frame, mark, Instant::now(), |record| self.output.add(record));
        self.position.advance(cursor);
        self.intake.set_last_received_at(clock::now());
        Ok(())
    }

    async fn user_name(&mut self, uid: Option<u32>) -> Option<String> {
        let uid = uid?;
        if let Some(name) = self.user_names.get(&uid) {
            return name.clone();
        }
        let found = blocking(move || Ok(User::from_uid(uid.into()).ok().flatten())).await;
        let name = found.ok().flatten().map(|user| user.name);
        self.user_names.insert(uid, name.clone());
        name
    }

    /// Takes note of a gap before the next entry.
    pub async fn add_gap(&mut self, gap: Loss) -> Result<()> {
        if let Some(earlier) = &mut self.gap {
            earlier.count = earlier.count.saturating_add(gap.count);
            return Ok(());
        }
        self.flush_joiner();
        self.submit().await?;
        self.gap = Some(gap);
        Ok(())
    }

    async fn chain(&mut self, loss: Loss) -> Result<()> {
        let settings = self.intake.settings();
        let control = loss.control(&settings.table.name);
        let is_same = |other: &DroppedMessages| {
            other.reason == control.reason && other.since == control.since
        };
        if let Some(at) = self.chained.iter().position(is_same) {
            self.chained.swap_remove(at);
            return Ok(());
        }
        let counter = match loss.reason {
            Reason::RateLimit => &settings.counters.dropped_over_rate_limit,
            Reason::Gap => &settings.counters.dropped_in_journal_gap,
            Reason::Kernel => &settings.counters.dropped_by_kernel,
        };
        counter.inc_by(loss.count);
        self.intake.warn("loss", format_args!("{}", loss.problem()));
        self.intake.problems.raise(Cause::JournalLoss, || loss.problem());
        self.intake.log.record(Control::MessagesDropped(control)).await.map(drop)
    }

    fn flush_joiner(&mut self) {
        self.joiner.flush(|record| self.output.add(record));
    }

    fn holds_a_line_up_to(&self, serial: u64) -> bool {
        self.joiner.held_marks().next().is_some_and(|oldest| oldest.serial <= serial)
    }

    /// Hands the finished records to the log.
    pub async fn submit(&mut self) -> Result<()> {
        // A start goes on behind the last stored cursor, so no earlier line may stay behind.
        if self.holds_a_line_up_to(self.output.serial) {
            self.flush_joiner();
        }
        if let Some(gap) = self.gap.take() {
            self.chain(gap).await?;
        }
        self.output.batch.submit(&self.intake.log).await
    }

    /// Finishes the records that have waited long enough. Call it only when no input is ready.
    pub async fn flush_due(&mut self) -> Result<()> {
        self.joiner.flush_due(Instant::now(), |record| self.output.add(record));
        self.submit().await
    }

    /// Returns when `flush_due` next has something to do.
    pub fn next_due(&self) -> Option<Instant> {
        self.joiner.next_due()
    }

    /// Saves the position if that is due, without cutting a record short.
    pub async fn save_if_due(&mut self) -> Result<()> {
        let log = &self.intake.log;
        if self.next_save.is_none() && self.saved_at.elapsed() >= SAVE_INTERVAL {
            self.saved_at = Instant::now();
            // An account may have been made or renamed.
            self.user_names.clear();
            let is_current = self.saved.as_ref().is_some_and(|saved| {
                saved.position == self.position
                    && log.head().size < saved.next_block + SAVE_AFTER_ENTRIES
            });
            if !is_current {
                self.next_save = Some((Saved::new(log, self.position.clone()), self.serial));
            }
        }
        match self.next_save.take() {
            Some((saved, serial)) if !self.holds_a_line_up_to(serial) => self.write(saved).await,
            waiting => {
                self.next_save = waiting;
                Ok(())
            }
        }
    }

    /// Stores all that is held, and saves the position.
    pub async fn save(&mut self) -> Result<()> {
        self.flush_joiner();
        self.next_save = None;
        self.write(Saved::new(&self.intake.log, self.position.clone())).await
    }

    /// A failure to save is only logged: the log has the cursors too, and the next save may work.
    async fn write(&mut self, saved: Saved) -> Result<()> {
        self.submit().await?;
        let log = self.intake.log.clone();
        let listener = self.output.settings.table.name.clone();
        let written = blocking(move || {
            log.call_blocking(|writer| writer.flush())?;
            saved.write(&log, &listener).map(|()| saved)
        });
        match written.await {
            Ok(saved) => self.saved = Some(saved),
            Err(error) => {
                self.intake.warn("save", format_args!("its position is not saved: {error}"))
            }
        }
        Ok(())
    }
}

/// Recognises what this daemon and its programs write to the journal. Storing that could make them
/// write more, without end.
struct OwnLog {
    started_at: Micros,
    uid: u32,
    command: String,
    invocation: Option<String>,
}

impl OwnLog {
    fn of_this_process() -> Self {
        let command = std::fs::read_to_string("/proc/self/comm").unwrap_or_default();
        Self {
            started_at: clock::now(),
            uid: rustix::process::getuid().as_raw(),
            command: command.trim_end().into(),
            invocation: own_invocation_id(),
        }
    }

    fn has(&self, cursor: &Cursor, entry: &Entry) -> bool {
        let is_this_process = entry.number(Field::Pid) == Some(std::process::id())
            && entry.text(Field::Command) == Some(&self.command)
            && cursor.time() >= self.started_at;
        let is_this_service = self.invocation.is_some()
            && entry.text(Field::Invocation) == self.invocation.as_deref();
        entry.number(Field::Uid) == Some(self.uid) && (is_this_process || is_this_service)
    }
}
