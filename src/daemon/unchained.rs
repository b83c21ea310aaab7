//! The starts and ends of problems that are not chained yet, in order.
//!
//! They wait mostly because the disk is full, when no file can grow. So `state/` has a file of a
//! fixed size for them, which is overwritten in place.

use std::{collections::VecDeque, io, os::unix::fs::FileExt, path::Path};

use crate::{disk, health::ProblemEvent, store::DataDir};

const FILE_NAME: &str = "health-unchained.json";
const FILE_BYTES: usize = 64 << 10;
/// So many events of the greatest length fit the file.
const MAX_EVENTS: usize = 40;

/// A queue of events that survives a restart once it is saved. Loading and saving block the thread.
#[derive(Clone)]
pub struct UnchainedEvents {
    dir: DataDir,
    pub events: VecDeque<ProblemEvent>,
    /// What the file holds, if it is known to be whole.
    saved: Option<VecDeque<ProblemEvent>>,
}

impl UnchainedEvents {
    /// Reads the events that an earlier run left. `last_chained` is the newest one in the log.
    pub fn load(dir: &DataDir, last_chained: Option<&ProblemEvent>) -> Self {
        let bytes = disk::read_small(&dir.state().join(FILE_NAME), FILE_BYTES).ok().flatten();
        let saved: Option<VecDeque<ProblemEvent>> =
            bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let mut events = saved.clone().unwrap_or_default();
        // The run may have ended between chaining an event and saving the queue without it.
        if let Some(at) = events.iter().position(|event| Some(event) == last_chained) {
            events.drain(..=at);
        }
        Self { dir: dir.clone(), events, saved }
    }

    /// How many more events it takes.
    pub fn room(&self) -> usize {
        MAX_EVENTS.saturating_sub(self.events.len())
    }

    /// Whether the file holds exactly the queue.
    pub fn is_saved(&self) -> bool {
        self.saved.as_ref() == Some(&self.events)
    }

    /// Overwrites the file with the queue. If that fails, the events still wait in memory.
    pub fn save(&mut self) {
        let path = self.dir.state().join(FILE_NAME);
        match self.overwrite(&path) {
            Ok(()) => self.saved = Some(self.events.clone()),
            Err(cause) => {
                self.saved = None;
                tracing::debug!("cannot write {}: {cause}", path.display());
            }
        }
    }

    fn overwrite(&self, path: &Path) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(&self.events)?;
        bytes.resize(bytes.len().max(FILE_BYTES), b' ');
        disk::create_dir(&self.dir.state(), disk::SHARED)?;
        let file = disk::open_for_writing(path, disk::SHARED)?;
        file.write_all_at(&bytes, 0)?;
        file.sync_data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        entry::Micros,
        health::{PartKind, excerpt},
    };

    #[test]
    fn a_full_queue_of_the_longest_events_is_read_back_without_those_that_were_chained() {
        let folder = tempfile::tempdir().unwrap();
        let dir = DataDir::new(folder.path());
        let mut queue = UnchainedEvents::load(&dir, None);
        while queue.room() > 0 {
            queue.events.push_back(ProblemEvent {
                kind: PartKind::Verification,
                part: format!("{:064}", queue.room()),
                problem: excerpt(&"\"".repeat(5000)),
                since: Micros(1),
                until: Some(Micros(2)),
                is_removed: true,
            });
        }
        queue.save();
        assert_eq!(UnchainedEvents::load(&dir, None).events, queue.events);
        let rest = UnchainedEvents::load(&dir, queue.events.get(1)).events;
        assert_eq!(rest, queue.events.split_off(2));
    }
}
