//! Turns one socket's datagrams into entries, and holds those that their sender may continue.

use std::{sync::Arc, time::Instant};

use crate::{
    entry::Micros,
    listen::{
        intake::{OpenBatch, Settings},
        peer::Peer,
    },
    normalize::Source,
    syslog::{Frame, Joined, Joiner},
};

/// The held datagrams of all senders, within the one joiner's bound. They are lost unless `flush`
/// is called before the listener ends.
pub struct Joining {
    /// Each line's mark is the time at which it was received.
    joiner: Joiner<Peer, Micros>,
    writer: EntryWriter,
}

struct EntryWriter {
    settings: Arc<Settings>,
    /// The last sender, who is most likely the next too.
    last: Option<(Peer, Source)>,
}

impl Joining {
    /// Starts with nothing held.
    pub fn new(settings: Arc<Settings>) -> Self {
        let joiner = settings.table.joiner(&settings.dialect);
        Self { joiner, writer: EntryWriter { settings, last: None } }
    }

    /// Takes up a reload, and adds all held records to `batch` under the new masks.
    pub fn apply(&mut self, batch: &mut OpenBatch, settings: Arc<Settings>) {
        let mut before = std::mem::replace(self, Self::new(settings));
        before.joiner.flush(|record| self.writer.store(batch, &record));
    }

    /// Takes one datagram, and adds the records that are complete with it to `batch`.
    #[inline]
    pub fn push(
        &mut self,
        batch: &mut OpenBatch,
        sender: &Peer,
        frame: Frame,
        received_at: Micros,
        now: Instant,
    ) {
        let store = |record: Joined<Peer, Micros>| self.writer.store(batch, &record);
        self.joiner.push(sender, frame, received_at, now, store);
    }

    /// Returns when a held record has waited long enough, or `None` if none is held.
    pub fn next_due(&self) -> Option<Instant> {
        self.joiner.next_due()
    }

    /// Adds the records that have waited long enough to `batch`.
    pub fn flush_due(&mut self, batch: &mut OpenBatch, now: Instant) {
        self.joiner.flush_due(now, |record| self.writer.store(batch, &record));
    }

    /// Adds all held records to `batch`.
    pub fn flush(&mut self, batch: &mut OpenBatch) {
        self.joiner.flush(|record| self.writer.store(batch, &record));
    }
}

impl EntryWriter {
    #[inline]
    fn store(&mut self, batch: &mut OpenBatch, record: &Joined<Peer, Micros>) {
        let sender = record.sender;
        self.last.take_if(|(last, _)| last != sender);
        let describe = || (sender.clone(), sender.source(&self.settings.table.name));
        let (_, source) = self.last.get_or_insert_with(describe);
        batch.add(record.frame, &self.settings, source, record.marks[0]);
    }
}
