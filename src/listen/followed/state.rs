//! What a listener keeps in `state/`, and how that is brought up to date with the log after a
//! crash.
//!
//! Lines are saved as stored only after their fsync. A crash between the two leaves entries that
//! the state lacks, so each entry names its bytes in `source`, and a start reads them back.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::{
    content::{Format, Inode, Stamp},
    fingerprint::Fingerprint,
    gap::{GAP_ACTION, Gap, Reason},
};
use crate::{
    chain::{Ranges, line::Body},
    config::listen::Listen,
    entry::{Micros, OWN_LISTENER},
    error::Result,
    follow::sequence::CursorPosition,
    listen::recovery::StoredEntries,
    store::Log,
};

/// A listener without a state looks for entries of its own among so many of the newest.
const BLOCKS_SEARCHED_WITHOUT_STATE: u64 = 100_000;

/// All that one listener saves.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct State {
    /// The paths to which `start` has been applied.
    pub started_paths: Vec<String>,
    /// When the files were last seen to be as `files` has them.
    pub listed_at: Micros,
    /// Entries from this block on may be missing from `files`. `None` says that none are.
    pub unsaved_from: Option<u64>,
    /// Gaps that may not be in the log yet.
    pub gaps: Vec<Gap>,
    pub files: Vec<SavedFile>,
    /// The files that only repeat lines which were read from another, as they were then.
    #[serde(default)]
    pub duplicates: Vec<(Inode, Stamp)>,
}

/// The text of one file, which keeps its `id` when it is renamed, copied or compressed.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SavedFile {
    pub id: String,
    /// The path under which it was written.
    pub live_path: String,
    pub place: Place,
    /// Whether another file has taken over from it.
    pub is_rotated: bool,
    pub seen: Fingerprint,
    /// When its file had last been written to as `seen` was read, in Unix nanoseconds.
    pub last_write: i64,
    /// The file system's time when it was first seen, in Unix nanoseconds.
    #[serde(default)]
    pub first_seen: i64,
    /// The greatest length that its text is known to have had.
    pub known_len: u64,
    /// The bytes whose lines are in the log, or were left out on purpose.
    pub stored: Ranges,
    /// Whether it is rotated, and stored to its end.
    pub is_complete: bool,
    /// When it was given up for gone. It is remembered for a while, in case it comes back.
    pub gone_at: Option<Micros>,
}

/// The file that held a text when that was last seen.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    pub path: String,
    /// The N of `app.log.N`.
    pub number: Option<u32>,
    pub inode: Inode,
    pub stamp: Stamp,
    pub format: Format,
}

/// Consecutive lines of one file, as an entry's `source` names them.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Extent {
    pub file_id: String,
    pub offset: u64,
    pub end: u64,
}

/// What a start needs of an entry from a followed file.
#[derive(Deserialize)]
struct FileEntry {
    source: FileSource,
}

#[derive(Deserialize)]
struct FileSource {
    #[serde(flatten)]
    first: Extent,
    #[serde(default)]
    continued: Vec<Extent>,
}

/// Returns the name of a listener's file in `state/`.
pub fn name_of(table: &Listen) -> String {
    format!("{}-{}", table.kind.name(), table.name)
}

impl State {
    /// Reads a listener's state, and adds what the log holds beyond it.
    pub fn load(log: &Log, table: &Listen) -> Result<Self> {
        let Some(mut state) = log.dir().read_state::<Self>(&name_of(table))? else {
            return Self::first(log, table);
        };
        state.add_unsaved(log, &table.name)?;
        Ok(state)
    }

    /// Brings the state file `name` of a listener that is not running up to date with the log.
    pub fn settle(log: &Log, name: &str, listener: &str) -> Result<()> {
        let state = log.dir().read_state::<Self>(name)?;
        let Some(mut state) = state.filter(|it| it.unsaved_from.is_some()) else { return Ok(()) };
        state.add_unsaved(log, listener)?;
        log.dir().write_state(name, &state)
    }

    fn add_unsaved(&mut self, log: &Log, own_name: &str) -> Result<()> {
        let Some(block) = self.unsaved_from.take() else { return Ok(()) };
        let entries = StoredEntries::of(log)?;
        // A log that has not got that far is a successor.
        let from = entries.find(&log.identity().chain_id, block);
        let from = from.unwrap_or(entries.before_newest(BLOCKS_SEARCHED_WITHOUT_STATE));
        let mut stored: HashMap<String, Ranges> = HashMap::new();
        visit_entries(&entries, from, |listener, action, body| {
            if listener == OWN_LISTENER && action == GAP_ACTION {
                self.gaps.retain(|gap| !body.contains(&gap.id));
            }
            if listener == own_name
                && let Ok(FileEntry { source }) = serde_json::from_str(body)
            {
                for extent in [source.first].into_iter().chain(source.continued) {
                    let bytes = Ranges::between(extent.offset, extent.end);
                    stored.entry(extent.file_id).or_default().add_all(&bytes);
                }
            }
        })?;
        for file in &mut self.files {
            file.stored.add_all(&stored.remove(&file.id).unwrap_or_default());
        }
        Ok(())
    }

    /// The state of a listener that has none. If the log shows that it had one, that is a gap.
    fn first(log: &Log, table: &Listen) -> Result<Self> {
        let mut has_read_before = false;
        let entries = StoredEntries::of(log)?;
        let from = entries.before_newest(BLOCKS_SEARCHED_WITHOUT_STATE);
        visit_entries(&entries, from, |listener, _, body| {
            has_read_before = has_read_before
                || (listener == table.name && serde_json::from_str::<FileEntry>(body).is_ok());
        })?;
        let gap = Gap::new(Reason::PositionLost, &table.describe_local_input());
        Ok(Self { gaps: Vec::from_iter(has_read_before.then_some(gap)), ..Self::default() })
    }
}

/// Gives `visit` the listener, the action and the body of each entry from `from` on.
fn visit_entries(
    entries: &StoredEntries,
    from: CursorPosition,
    mut visit: impl FnMut(&str, &str, &str),
) -> Result<()> {
    entries.visit(from, |line| {
        if let Body::Present(body) = line.body
            && let Some(entry) = line.read()
        {
            visit(entry.fields.listener.as_deref().unwrap_or_default(), &entry.fields.action, body);
        }
    })
}
