//! One destination's task: connect, send from the cursor, and move the cursor only over what has
//! arrived.
//!
//! After each batch, the position behind it waits in `unconfirmed` with the link's count of what it
//! has sent. When the link confirms that count, `advance_cursor` moves the cursor there. That is
//! the only way in which it moves forward.
//!
//! That move is in memory. `save_cursor` makes it durable about `SAVE_INTERVAL` later, after a
//! failed connection, and at shutdown. `replay` moves a cursor back.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    batch::{BatchEncoder, EncodedBatch},
    link::{Link, LinkResult, Rejection, SendResult},
    rejection,
    state::DestinationState,
};
use crate::{
    chain::Ranges,
    clock,
    config::forward::Forward,
    entry::{OwnEvent, Severity, filter::Filter},
    follow::{
        Delivery,
        backoff::Backoff,
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence, SequenceReader},
        worker::{Shutdown, ShutdownSignal},
    },
    store::Log,
};

/// While entries wait, a batch grows to this size before it is sent.
const BATCH_BYTES: usize = 256 << 10;
const SAVE_INTERVAL: Duration = Duration::from_millis(500);
/// With more unconfirmed positions than this, every other one is forgotten.
const MAX_UNCONFIRMED: usize = 1024;
/// A connection that lasts this long counts as a recovery, and resets the backoff.
const HEALTHY_AGE: Duration = Duration::from_secs(2);

/// All that one destination's task needs.
pub struct Destination {
    pub config: Forward,
    pub filter: Filter,
    pub log: Log,
    pub sequence: LogSequence,
    pub cursor: Cursor,
    pub state: Arc<DestinationState>,
    pub anchor_interval: Duration,
}

/// Sends until it is shut down, and then saves the cursor.
pub async fn run(destination: Destination, shutdown: ShutdownSignal) {
    let mut task = DestinationTask {
        shutdown: shutdown.clone(),
        anchor_at: Instant::now() + destination.anchor_interval,
        save_at: None,
        max_age: destination.config.max_connection_age(),
        connected_at: None,
        destination,
    };
    tokio::select! {
        () = task.send_with_retries() => {}
        () = shutdown.overdue() => {
            let name = &task.destination.config.name;
            tracing::warn!(
                "destination {name}: out of time; what it has not confirmed will be sent again"
            );
        }
    }
    task.save_cursor().await;
}

struct DestinationTask {
    destination: Destination,
    shutdown: ShutdownSignal,
    /// When the next checkpoint is due.
    anchor_at: Instant,
    /// Set while the cursor on disk is out of date.
    save_at: Option<Instant>,
    /// A connection is closed at this age, since a clean close confirms all that was sent.
    max_age: Duration,
    /// When the latest attempt got its connection, if it did.
    connected_at: Option<Instant>,
}

/// One connection, and how far it has come.
struct Connection {
    link: Link,
    reader: SequenceReader,
    encoder: BatchEncoder,
    /// Oldest first.
    unconfirmed: VecDeque<Unconfirmed>,
}

/// The cursor may move to `position` once the link has confirmed as much as `sent`.
#[derive(Clone, Copy)]
struct Unconfirmed {
    sent: u64,
    position: CursorPosition,
}

/// Why a connection was closed cleanly.
enum Closed {
    ForShutdown,
    AtMaxAge,
}

impl DestinationTask {
    /// Tries the addresses in turn, and backs off after each round in which all of them failed.
    async fn send_with_retries(&mut self) {
        let addresses: Vec<String> =
            self.destination.config.addresses().into_iter().map(String::from).collect();
        let mut backoff = Backoff::default();
        let mut address_index = 0;
        let mut breaks = 0;
        while self.shutdown.current() != Shutdown::Now {
            let began = Instant::now();
            let was_running = self.shutdown.current() == Shutdown::NotRequested;
            match self.handle_connection(&addresses[address_index]).await {
                Ok(Closed::ForShutdown) => return,
                Ok(Closed::AtMaxAge) => {
                    backoff = Backoff::default();
                    address_index = 0;
                    breaks = 0;
                    self.max_age =
                        self.destination.config.max_connection_age().min(self.max_age * 5 / 4);
                    continue;
                }
                Err(error) => {
                    self.destination.state.failed(&addresses[address_index], error.to_string())
                }
            }
            if self.connected_at.take().is_some_and(|since| since.elapsed() >= HEALTHY_AGE) {
                backoff = Backoff::default();
                breaks += 1;
                // A receiver that keeps dropping connections would otherwise never get to confirm
                // one.
                if breaks > 1 {
                    self.max_age = self.max_age.min(began.elapsed() / 2);
                }
            }
            if self.save_at.is_some() {
                self.save_cursor().await;
            }
            address_index = (address_index + 1) % addresses.len();
            if address_index > 0 {
                continue;
            }
            if !was_running {
                return;
            }
            tokio::select! {
                () = sleep(backoff.next_delay()) => {}
                _ = self.shutdown.requested() => {}
            }
        }
    }

    /// Connects, and sends from the cursor until the connection fails or is due to be closed.
    async fn handle_connection(&mut self, address: &str) -> LinkResult<Closed> {
        self.connected_at = None;
        let link = Link::open(&self.destination.config, address).await?;
        let opened = Instant::now();
        self.connected_at = Some(opened);
        let from = self.destination.state.confirmed();
        let reader = SequenceReader::new(&self.destination.sequence, &self.destination.log, from);
        let mut connection =
            Connection { link, reader, encoder: self.encoder(from), unconfirmed: VecDeque::new() };
        self.destination.state.connected(address, connection.link.is_known_to_work());
        let mut awaits_healthy_age = connection.link.is_known_to_work();
        let closed = loop {
            let shutdown = self.shutdown.current();
            match shutdown {
                Shutdown::Now => break Closed::ForShutdown,
                Shutdown::Drain(deadline)
                    if !connection.reader.is_behind() || Instant::now() >= deadline =>
                {
                    self.send_anchor(&mut connection).await?;
                    break Closed::ForShutdown;
                }
                _ => {}
            }
            let is_running = shutdown == Shutdown::NotRequested;
            let save_at = self.save_at;
            tokio::select! {
                watched = connection.link.watch() => {
                    watched?;
                    connection.link.poll_acks().await?;
                }
                delivery = connection.reader.next() => match delivery.map_err(|it| it.message)? {
                    Some(delivery) => self.forward(&mut connection, delivery).await?,
                    None => self.enter_successor(&mut connection).await?,
                },
                _ = self.shutdown.requested(), if is_running => {}
                () = sleep_until(self.anchor_at), if is_running => {
                    self.send_anchor(&mut connection).await?;
                }
                () = sleep_until(opened + HEALTHY_AGE), if awaits_healthy_age => {
                    awaits_healthy_age = false;
                    self.destination.state.mark_healthy();
                }
                () = sleep_until(opened + self.max_age), if is_running => break Closed::AtMaxAge,
                () = sleep_until(save_at.unwrap_or(opened)), if save_at.is_some() => {
                    self.save_cursor().await;
                }
            }
            self.advance_cursor(connection.link.progress().confirmed, &mut connection.unconfirmed);
        };
        connection.link.close().await?;
        self.advance_cursor(u64::MAX, &mut connection.unconfirmed);
        Ok(closed)
    }

    /// An encoder for the log that `position` is in.
    fn encoder(&self, position: CursorPosition) -> BatchEncoder {
        let Destination { config, filter, sequence, .. } = &self.destination;
        BatchEncoder::new(config, filter, &sequence.generations()[position.log].chain_id)
    }

    /// Encodes and sends a delivery, and notes the position that waits for confirmation.
    async fn forward(&mut self, connection: &mut Connection, delivery: Delivery) -> LinkResult {
        let mut batch = connection.encoder.batch();
        connection.encoder.add(&delivery, &mut batch);
        let mut read = delivery.bytes().len();
        drop(delivery);
        // Each batch may cost a round trip, so small commits are sent together.
        while read < BATCH_BYTES && connection.reader.is_behind_in_live_log() {
            let Some(more) = connection.reader.next().await.map_err(|error| error.message)? else {
                break;
            };
            connection.encoder.add(&more, &mut batch);
            read += more.bytes().len();
        }
        self.send(connection, &batch).await?;
        let reached = connection.reader.position();
        if !connection.link.is_acknowledged() {
            self.destination.state.mark_written(reached);
        }
        if !connection.encoder.carries_stored_lines() {
            connection.await_confirmation(reached);
        } else if let Some(block) = batch.signed {
            // A reader begins behind a checkpoint, so stored lines can be taken up again only at
            // one.
            connection.await_confirmation(CursorPosition { block, ..reached });
        }
        Ok(())
    }

    /// Ends a retired log by sending its last checkpoint, and goes on with its successor.
    async fn enter_successor(&mut self, connection: &mut Connection) -> LinkResult {
        let position = connection.reader.position();
        let retired = &self.destination.sequence.generations()[position.log.saturating_sub(1)];
        if let Some(last) = &retired.checkpoint {
            let batch = connection.encoder.checkpoint(last, clock::now());
            self.send(connection, &batch).await?;
        }
        connection.encoder = self.encoder(position);
        connection.await_confirmation(position);
        Ok(())
    }

    /// The newest checkpoint. It does not wait behind a backlog.
    fn newest_checkpoint(&self) -> EncodedBatch {
        let encoder = self.encoder(self.destination.sequence.live(0));
        encoder.checkpoint(&self.destination.log.head().checkpoint, clock::now())
    }

    async fn send_anchor(&mut self, connection: &mut Connection) -> LinkResult {
        self.send(connection, &self.newest_checkpoint()).await?;
        self.anchor_at = Instant::now() + self.destination.anchor_interval;
        Ok(())
    }

    /// Sends a batch. Messages that the receiver refuses for good are reported and passed over.
    async fn send(&mut self, connection: &mut Connection, batch: &EncodedBatch) -> LinkResult {
        let refused = match connection.link.send(batch, batch.all()).await? {
            SendResult::Accepted => Vec::new(),
            SendResult::Rejected(rejections) => {
                let probe = self.newest_checkpoint();
                rejection::isolate_rejected(&mut connection.link, batch, &probe, rejections).await?
            }
        };
        let anchored_at = batch.signed.map(|_| clock::now());
        self.destination.state.count_sent(batch.messages.len() - refused.len(), anchored_at);
        if !refused.is_empty() {
            self.report_refused(batch, &refused);
        }
        if batch.signed.is_some() {
            self.save_soon();
        }
        Ok(())
    }

    fn report_refused(&self, batch: &EncodedBatch, refused: &[Rejection]) {
        let messages: Vec<_> =
            refused.iter().map(|rejection| batch.messages[rejection.messages.start]).collect();
        let blocks: Ranges = messages.iter().filter_map(|message| message.block).collect();
        let name = &self.destination.config.name;
        let reason = &refused[0].reason;
        let cure = format!("mend the receiver, then run `sealspool replay {name} --from-block N`");
        let report = format!("it refused blocks {blocks} for good ({reason}); {cure}");
        self.destination.state.refused(refused.len(), report);
        // The record of a refusal may be refused too, and must not cause another.
        if messages.iter().all(|message| message.is_own) {
            return;
        }
        let description = format!("The destination {name} refused blocks {blocks}");
        let event = OwnEvent {
            severity: Severity::Error,
            success: Some(false),
            metadata: json!({"destination": name, "chainId": batch.chain_id, "ranges": blocks}),
            ..OwnEvent::new("delivery_refused", "system", description)
        };
        let log = self.destination.log.clone();
        tokio::spawn(async move { log.record_event(&event).await });
    }

    /// Moves the cursor in memory over all that the link has confirmed. It is saved later, so a
    /// crash repeats entries and skips none.
    fn advance_cursor(&mut self, confirmed: u64, unconfirmed: &mut VecDeque<Unconfirmed>) {
        let arrived = unconfirmed.partition_point(|it| it.sent <= confirmed);
        if let Some(last) = unconfirmed.drain(..arrived).next_back() {
            self.destination.state.confirm(last.position);
            self.save_soon();
        }
    }

    fn save_soon(&mut self) {
        self.save_at.get_or_insert_with(|| Instant::now() + SAVE_INTERVAL);
    }

    async fn save_cursor(&mut self) {
        let Destination { config, cursor, state, .. } = &self.destination;
        if let Err(error) = cursor.save(state.confirmed(), state.notes()).await {
            tracing::warn!(
                "{error}; after a restart, destination {} will get entries again",
                config.name
            );
        }
        self.save_at = None;
    }
}

impl Connection {
    /// Notes that everything before `position` has been sent.
    fn await_confirmation(&mut self, position: CursorPosition) {
        if self.unconfirmed.len() >= MAX_UNCONFIRMED {
            // Forgetting a position only makes the cursor wait for the next.
            self.unconfirmed = self.unconfirmed.iter().copied().step_by(2).collect();
        }
        self.unconfirmed.push_back(Unconfirmed { sent: self.link.progress().sent, position });
    }
}
