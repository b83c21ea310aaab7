//! Turns the lines of followed files into entries, and waits until those are durable.

use std::{cell::RefCell, collections::HashMap, rc::Rc, sync::Arc, time::Instant};

use serde_json::json;
use tokio::runtime::Handle;

use super::{
    lines::Span,
    state::{Extent, SavedFile},
};
use crate::{
    chain::Ranges,
    clock,
    entry::Micros,
    error::Result,
    listen::intake::{Intake, OpenBatch, READ_BYTES, Settings},
    normalize::{Arrival, Source},
    store::Batch,
    syslog::{Frame, Joined, Joiner, Timeline},
};

/// A file whose time is before the year 2001 had it reset, as archives and build tools do.
const EARLIEST_REAL_CHANGE: Micros = Micros(978_307_200 * Micros::SECOND);

/// What the entries of one read have in common.
struct Origin {
    file_id: String,
    live_path: String,
    reference_time: Micros,
    /// The file's last change, if it has grown since the read before.
    written_at: Option<Micros>,
    timeline: Rc<RefCell<Timeline>>,
}

/// Where a line came from.
struct Mark {
    origin: Rc<Origin>,
    span: Span,
}

/// The entries that are not durable yet, and the lines that wait for the rest of their record.
pub struct Entries {
    intake: Arc<Intake>,
    runtime: Handle,
    pub settings: Arc<Settings>,
    /// By live path, since a rotation can come between two lines of a record.
    joiners: HashMap<String, Joiner<(), Mark>>,
    /// By live path, for the logs that are being read or are near a repeated hour.
    timelines: HashMap<String, Rc<RefCell<Timeline>>>,
    open: OpenBatch,
    /// The last batch waits here, so that there is one to ask a receipt for.
    last: Option<Batch>,
}

impl Entries {
    /// Creates the empty state. `runtime` is the daemon's, and this thread must be none of its own.
    pub fn new(intake: Arc<Intake>, runtime: Handle) -> Self {
        let settings = intake.settings();
        let open = OpenBatch::default();
        Self {
            intake,
            runtime,
            settings,
            joiners: HashMap::new(),
            timelines: HashMap::new(),
            open,
            last: None,
        }
    }

    /// Returns a function that takes the lines of one read of `file`.
    pub fn taker(&mut self, file: &SavedFile) -> impl FnMut(Frame, Span) + use<'_> {
        let settings = &*self.settings;
        let now = clock::now();
        let pushed_at = Instant::now();
        let modified = Some(Micros(file.place.stamp.modified / 1000));
        let last_change = modified.filter(|time| *time >= EARLIEST_REAL_CHANGE).unwrap_or(now);
        let has_grown = file.seen.len > 0 && file.last_write < file.place.stamp.modified;
        let timeline = self.timelines.entry(file.live_path.clone()).or_insert_with(|| {
            let mut timeline = Timeline::default();
            if has_grown {
                timeline.advance_to(Micros(file.last_write / 1000), &settings.dialect.zone);
            }
            Rc::new(RefCell::new(timeline))
        });
        let origin = Rc::new(Origin {
            written_at: has_grown.then_some(last_change),
            timeline: timeline.clone(),
            file_id: file.id.clone(),
            live_path: file.live_path.clone(),
            // As in `import`: the twelve months that end two days after the file's last change.
            reference_time: Micros(last_change.0 - 180 * Micros::DAY),
        });
        let joiner = self.joiners.entry(file.live_path.clone());
        let joiner = joiner.or_insert_with(|| settings.table.joiner(&settings.dialect));
        let batch = &mut self.open;
        let intake = &*self.intake;
        move |frame: Frame, span| {
            batch.reserve(READ_BYTES);
            intake.set_last_received_at(now);
            let mark = Mark { origin: origin.clone(), span };
            joiner.push(&(), frame, mark, pushed_at, |record| add(batch, settings, record, now));
        }
    }

    /// Ends the records that had waited long enough at `listed_at`, unless `may_go_on` says of
    /// their live path that it has more to read.
    pub fn end_due_records(&mut self, listed_at: Instant, may_go_on: impl Fn(&str) -> bool) {
        let now = clock::now();
        self.joiners.retain(|live_path, joiner| {
            if !may_go_on(live_path) {
                joiner.flush_due(listed_at, |record| {
                    add(&mut self.open, &self.settings, record, now)
                });
            }
            !joiner.is_empty()
        });
        self.timelines.retain(|live_path, timeline| {
            may_go_on(live_path)
                || self.joiners.contains_key(live_path)
                || timeline.borrow().is_near_repeated_hour()
        });
    }

    /// Ends all waiting records of one live path.
    pub fn end_records(&mut self, live_path: &str) {
        let now = clock::now();
        if let Some(mut joiner) = self.joiners.remove(live_path) {
            joiner.flush(|record| add(&mut self.open, &self.settings, record, now));
        }
    }

    /// Returns the bytes of the lines that wait for the rest of their record, by the id of their
    /// text.
    pub fn held_lines(&self) -> HashMap<&str, Ranges> {
        let mut held: HashMap<&str, Ranges> = HashMap::new();
        for Mark { origin, span } in self.joiners.values().flat_map(Joiner::held_marks) {
            held.entry(&origin.file_id).or_default().add(span.start, span.end - 1);
        }
        held
    }

    /// Whether the open batch should be submitted before more is read.
    pub fn is_full(&self) -> bool {
        self.open.is_full()
    }

    /// Returns the entries that were added since the last call.
    pub fn take_batch(&mut self) -> Batch {
        self.open.take()
    }

    /// Queues a batch behind the earlier ones. This waits while the log's queue or its disk is
    /// full.
    pub fn submit(&mut self, batch: Batch) -> Result<()> {
        match self.last.replace(batch) {
            Some(earlier) => self.runtime.block_on(self.intake.log.submit(earlier)),
            None => Ok(()),
        }
    }

    /// Returns once all that was submitted is durable.
    pub fn wait_until_durable(&mut self) -> Result<()> {
        let Some(batch) = self.last.take() else { return Ok(()) };
        let log = &self.intake.log;
        self.runtime.block_on(async { log.submit_for_receipt(batch).await?.durable().await })?;
        Ok(())
    }
}

fn add(batch: &mut OpenBatch, settings: &Settings, record: Joined<(), Mark>, now: Micros) {
    let Some(Mark { origin, .. }) = record.marks.first() else { return };
    let follows = |before: &Mark, next: &Mark| {
        before.origin.file_id == next.origin.file_id && before.span.end == next.span.previous_end
    };
    let mut extents = record.marks.chunk_by(follows).map(|marks| Extent {
        file_id: marks[0].origin.file_id.clone(),
        offset: marks[0].span.start,
        end: marks[marks.len() - 1].span.end,
    });
    let Some(first) = extents.next() else { return };
    let continued: Vec<_> = extents.collect();
    let details = json!({
        "file": origin.live_path,
        "fileId": first.file_id,
        "offset": first.offset,
        "end": first.end,
        "continued": (!continued.is_empty()).then_some(continued),
    });
    let arrival = Arrival {
        source: &Source::new(&settings.table.name, details),
        dialect: &settings.dialect,
        received_at: now,
        reference_time: origin.reference_time,
    };
    let timeline = &mut origin.timeline.borrow_mut();
    batch.add_body(settings, now, record.frame.truncated, |out| {
        let normalizer = &settings.normalizer;
        normalizer.write_body_in_order(record.frame, &arrival, timeline, origin.written_at, out)
    });
}
