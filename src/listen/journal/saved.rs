//! A listener's position on disk, and how it is found again at a start.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{cursor::Cursor, position::Position, survey::Survey};
use crate::{
    chain::{control::DroppedMessages, line::Body},
    clock,
    config::{
        forward::Start,
        listen::{Kind, Listen},
    },
    entry::OWN_LISTENER,
    error::Result,
    follow::sequence::CursorPosition,
    listen::recovery::StoredEntries,
    store::Log,
};

/// A listener's name follows this in the name of its state file.
pub const STATE_PREFIX: &str = "journal-";
const VERSION: u32 = 1;
/// Without a usable file, so many of the log's newest entries are searched for the listener's.
const LOOKBACK_ENTRIES: u64 = 1_000_000;

/// The contents of `state/journal-<listener>.json`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Saved {
    version: u32,
    chain_id: String,
    /// Whatever the listener stored beyond `position` is in this block or a later one.
    pub next_block: u64,
    pub position: Position,
}

impl Saved {
    /// Describes a position that the listener has just reached.
    pub fn new(log: &Log, position: Position) -> Self {
        let chain_id = log.identity().chain_id.clone();
        Self { version: VERSION, chain_id, next_block: log.head().size, position }
    }

    /// Replaces the file. All entries up to the position must be durable. This blocks the thread.
    pub fn write(&self, log: &Log, listener: &str) -> Result<()> {
        log.dir().write_state(&state_name(listener), self)
    }
}

fn state_name(listener: &str) -> String {
    format!("{STATE_PREFIX}{listener}")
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
    let stored = StoredEntries::of(log)?;
    let read = log.dir().read_state::<Saved>(&state_name(&table.name));
    if let Ok(Some(saved)) = &read
        && let Some(from) = stored.find(&saved.chain_id, saved.next_block)
    {
        return read_log(&stored, &table.name, from, saved.position.clone());
    }
    let from = stored.before_newest(LOOKBACK_ENTRIES);
    let mut resumed = read_log(&stored, &table.name, from, Position::default())?;
    resumed.position.directory.clone_from(&table.directory);
    if let Some(last) = resumed.position.last {
        resumed.position.skip_before(last.realtime);
        return Ok(resumed);
    }
    resumed.position = match read {
        Ok(Some(Saved { position, .. })) => return Ok(Resumed { position, ..resumed }),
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
    resumed.position.directory.clone_from(&table.directory);
    Ok(resumed)
}

/// Brings the file of a listener that is not running up to date with the log.
pub fn settle(log: &Log, listener: &str) -> Result<()> {
    let Some(saved) = log.dir().read_state::<Saved>(&state_name(listener))? else { return Ok(()) };
    let stored = StoredEntries::of(log)?;
    let Some(from) = stored.find(&saved.chain_id, saved.next_block) else { return Ok(()) };
    let position = read_log(&stored, listener, from, saved.position.clone())?.position;
    if position == saved.position {
        return Ok(());
    }
    // `next_block` stays, so that a start still finds the losses that were chained.
    Saved { position, ..saved }.write(log, listener)
}

/// Saves the first position of a new journal listener that starts now.
pub fn mark_start(log: &Log, table: &Listen) -> Result<()> {
    let is_new = || !log.dir().state_file(&state_name(&table.name)).exists();
    if table.kind != Kind::Journal || table.start != Some(Start::Now) || !is_new() {
        return Ok(());
    }
    Saved::new(log, resume(log, table)?.position).write(log, &table.name)
}

/// Moves `position` past the listener's entries from `from` on.
fn read_log(
    stored: &StoredEntries,
    listener: &str,
    from: CursorPosition,
    position: Position,
) -> Result<Resumed> {
    let mut resumed = Resumed { position, chained: Vec::new() };
    // Both its entries and its losses have this member. A listener's name needs no escape.
    let member = format!(r#""listener":"{listener}""#);
    let finder = memchr::memmem::Finder::new(&member);
    stored.visit(from, |entry| {
        if let Body::Present(body) = entry.body
            && finder.find(body.as_bytes()).is_some()
            && entry.hash_is_right()
            && let Ok(body) = serde_json::from_str(body)
        {
            resumed.take_note(listener, body);
        }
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
