//! A listener's position on disk, and how it is found again at a start.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{cursor::Cursor, position::Position, survey::Survey};
use crate::{
    chain::{
        control::DroppedMessages,
        line::{Body, Line},
    },
    clock,
    config::{
        forward::Start,
        listen::{Kind, Listen},
    },
    entry::OWN_LISTENER,
    error::Result,
    store::{Log, Snapshot},
};

const VERSION: u32 = 1;
/// Without a usable file, so many of the log's newest entries are searched for the listener's.
const LOOKBACK_ENTRIES: u64 = 1_000_000;

/// The contents of `state/journal-<listener>.json`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Saved {
    version: u32,
    origin: String,
    /// Whatever the listener stored beyond `position` is in this block or a later one.
    pub next_block: u64,
    pub position: Position,
}

impl Saved {
    /// Describes a position that the listener has just reached.
    pub fn new(log: &Log, position: Position) -> Self {
        let origin = log.identity().trust.origin.clone();
        Self { version: VERSION, origin, next_block: log.head().size, position }
    }

    /// Replaces the file. All entries up to the position must be durable. This blocks the thread.
    pub fn write(&self, log: &Log, listener: &str) -> Result<()> {
        log.dir().write_state(&state_name(listener), self)
    }
}

fn state_name(listener: &str) -> String {
    format!("journal-{listener}")
}

/// Where a listener goes on.
pub struct Resumed {
    pub position: Position,
    /// The losses that were chained after the last save, and that it may come upon again.
    pub chained: Vec<DroppedMessages>,
}

/// Finds a listener's position, from its file and from the entries that the log got since. This
/// blocks the thread.
pub fn resume(log: &Log, table: &Listen) -> Result<Resumed> {
    // This comes first, so that "now" does not move while the log is read.
    let survey = Survey::take(table);
    let now = clock::now();
    let current = Saved::new(log, Position::default());
    let read = log.dir().read_state::<Saved>(&state_name(&table.name));
    if let Ok(Some(saved)) = &read
        && saved.origin == current.origin
        && saved.next_block <= current.next_block
    {
        return read_log(log, &table.name, saved.next_block, saved.position.clone());
    }
    let first = current.next_block.saturating_sub(LOOKBACK_ENTRIES);
    let mut resumed = read_log(log, &table.name, first, Position::default())?;
    if let Some(last) = resumed.position.last {
        resumed.position.skip_before(last.realtime);
        return Ok(resumed);
    }
    resumed.position = match read {
        Ok(Some(of_another_log)) => of_another_log.position,
        Ok(None) if table.start == Some(Start::Now) => {
            let mut position = Position::at_end(&survey.files);
            if survey.is_denied {
                position.skip_before(now.0.try_into().unwrap_or_default());
            }
            position
        }
        Ok(None) => Position::at_beginning(&survey.files),
        Err(error) => {
            tracing::warn!("the journal is read from its beginning, because {error}");
            Position::at_beginning(&survey.files)
        }
    };
    Ok(resumed)
}

/// Saves the first position of a new journal listener that starts now.
pub fn mark_start(log: &Log, table: &Listen) -> Result<()> {
    let is_new = || !log.dir().state_file(&state_name(&table.name)).exists();
    if table.kind != Kind::Journal || table.start != Some(Start::Now) || !is_new() {
        return Ok(());
    }
    Saved::new(log, resume(log, table)?.position).write(log, &table.name)
}

/// Moves `position` past the listener's entries from block `first` on.
fn read_log(log: &Log, listener: &str, first: u64, position: Position) -> Result<Resumed> {
    let mut resumed = Resumed { position, chained: Vec::new() };
    // Both its entries and its losses have this member. A listener's name needs no escape.
    let member = format!(r#""listener":"{listener}""#);
    let finder = memchr::memmem::Finder::new(&member);
    Snapshot::take(log.dir())?.visit_from(first, |line| {
        if let Line::Entry(entry) = line
            && let Body::Present(body) = entry.body
            && finder.find(body.as_bytes()).is_some()
            && entry.hash_is_right()
            && let Ok(body) = serde_json::from_str(body)
        {
            resumed.take_note(listener, body);
        }
        ControlFlow::Continue(())
    })?;
    Ok(resumed)
}

impl Resumed {
    fn take_note(&mut self, listener: &str, mut body: Value) {
        let source = &body["source"];
        if source["listener"] == listener {
            if let Some(cursor) = source["cursor"].as_str().and_then(Cursor::parse) {
                self.position.advance(cursor);
            }
        } else if source["listener"] == OWN_LISTENER && body["action"] == "messages_dropped" {
            self.chained.extend(serde_json::from_value(body["metadata"].take()));
        }
    }
}
