//! One destination's task: connect, send from the cursor, and move the cursor only over what has
//! arrived.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    batch::{BatchEncoder, EncodedBatch},
    link::{Link, LinkResult, Rejection},
    rejection,
    state::DestinationState,
};
use crate::{
    chain::Ranges,
    clock,
    config::forward::Forward,
    entry::{OwnEvent, Severity, filter::Filter},
    follow::{
        backoff::Backoff,
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence, SequenceReader},
        worker::{Shutdown, ShutdownSignal},
    },
    store::{Delivery, Log},
};

/// While entries wait, a parcel grows to this size before it is sent.
const BATCH_BYTES: usize = 256 << 10;
const SAVING_INTERVAL: Duration = Duration::from_millis(500);
/// Unconfirmed places are remembered this precisely: neighbours beyond this many are merged.
const MAX_MARKS: usize = 1024;
/// A connection that lasted this long was a recovery, and the next pause starts small again.
const HEALTHY_AGE: Duration = Duration::from_secs(2);

pub struct Destination {
    pub config: Forward,
    pub filter: Filter,
    pub log: Log,
    pub sequence: LogSequence,
    pub cursor: Cursor,
    pub state: Arc<DestinationState>,
    pub anchor_interval: Duration,
}

pub async fn run(destination: Destination, shutdown: ShutdownSignal) {
    let now = Instant::now();
    let anchor_at = now + destination.anchor_interval;
    let max_age = destination.config.max_connection_age();
    let mut task = DestinationTask {
        it: destination,
        shutdown: shutdown.clone(),
        anchor_at,
        save_at: None,
        max_age,
    };
    tokio::select! {
        () = task.keep_sending() => {}
        () = shutdown.overdue() => {
            tracing::warn!("destination {}: out of time; what it has not confirmed will be sent again", task.it.config.name);
        }
    }
    task.save().await;
}

struct DestinationTask {
    it: Destination,
    shutdown: ShutdownSignal,
    anchor_at: Instant,
    /// Set while the cursor on disk is out of date.
    save_at: Option<Instant>,
    max_age: Duration,
}

/// One connection, and how far it has come.
struct Connection {
    link: Link,
    reader: SequenceReader,
    encoder: BatchEncoder,
    /// Where the cursor may move once the link has settled so much.
    marks: VecDeque<(u64, CursorPosition)>,
}

impl DestinationTask {
    async fn keep_sending(&mut self) {
        let addresses: Vec<String> =
            self.it.config.addresses().into_iter().map(String::from).collect();
        let mut backoff = Backoff::default();
        let mut turn = 0;
        let mut breaks = 0;
        while self.shutdown.current() != Shutdown::Leave {
            let began = Instant::now();
            let was_running = self.shutdown.current() == Shutdown::Run;
            let mut connected = None;
            match self.session(&addresses[turn], &mut connected).await {
                Ok(true) => return,
                Ok(false) => {
                    backoff = Backoff::default();
                    turn = 0;
                    breaks = 0;
                    self.max_age = self.it.config.max_connection_age().min(self.max_age * 5 / 4);
                    continue;
                }
                Err(cause) => self.it.state.failed(&addresses[turn], cause),
            }
            if connected.is_some_and(|since| since.elapsed() >= HEALTHY_AGE) {
                backoff = Backoff::default();
                breaks = breaks + 1;
                // A receiver that keeps dropping connections would otherwise never get to confirm
                // one.
                if breaks > 1 {
                    self.max_age = self.max_age.min(began.elapsed() / 2);
                }
            }
            if self.save_at.is_some() {
                self.save().await;
            }
            turn = (turn + 1) % addresses.len();
            if turn == 0 && !was_running {
                return;
            } else if turn == 0 {
                tokio::select! {
                    () = sleep(backoff.next_pause()) => {}
                    _ = self.shutdown.to_end() => {}
                }
            }
        }
    }

    /// True if the task's work is done, false if only this connection's is.
    async fn session(
        &mut self,
        address: &str,
        connected: &mut Option<Instant>,
    ) -> LinkResult<bool> {
        let link = Link::open(&self.it.config, address).await?;
        let opened = *connected.insert(Instant::now());
        let from = self.it.state.confirmed();
        let reader = SequenceReader::new(&self.it.sequence, &self.it.log, from);
        let mut session =
            Connection { link, reader, encoder: self.encoder(from), marks: VecDeque::new() };
        self.it.state.connected(address, session.link.is_known_to_work());
        let mut is_on_trial = session.link.is_known_to_work();
        let done = loop {
            let order = self.shutdown.current();
            match order {
                Shutdown::Leave => break true,
                Shutdown::Finish(drained)
                    if !session.reader.is_behind() || Instant::now() >= drained =>
                {
                    self.anchor(&mut session).await?;
                    break true;
                }
                _ => {}
            }
            tokio::select! {
                outcome = session.link.watch() => {
                    outcome?;
                    session.link.poll_acks().await?;
                }
                delivery = session.reader.next() => self.forward(&mut session, delivery.map_err(|it| it.message)?).await?,
                _ = self.shutdown.to_end(), if order == Shutdown::Run => {}
                () = sleep_until(self.anchor_at), if order == Shutdown::Run => self.anchor(&mut session).await?,
                () = sleep_until(opened + HEALTHY_AGE), if is_on_trial => {
                    is_on_trial = false;
                    self.it.state.works();
                }
                () = sleep_until(opened + self.max_age), if order == Shutdown::Run => break false,
                () = sleep_until(self.save_at.unwrap_or(opened)), if self.save_at.is_some() => self.save().await,
            }
            self.advance_cursor(session.link.progress().confirmed, &mut session.marks);
        };
        session.link.close().await?;
        self.advance_cursor(u64::MAX, &mut session.marks);
        Ok(done)
    }

    fn encoder(&self, place: CursorPosition) -> BatchEncoder {
        BatchEncoder::new(
            &self.it.config,
            &self.it.filter,
            &self.it.sequence.generations()[place.log].chain_id,
        )
    }

    async fn forward(
        &mut self,
        session: &mut Connection,
        delivery: Option<Delivery>,
    ) -> LinkResult {
        let Some(delivery) = delivery else { return self.enter_successor(session).await };
        let mut batch = session.encoder.batch();
        session.encoder.add(&delivery, &mut batch);
        let mut read = delivery.bytes().len();
        drop(delivery);
        // A receiver that acknowledges is paid for by the round trip, so small commits travel
        // together.
        while read < BATCH_BYTES && session.reader.is_behind_in_live_log() {
            let Some(more) = session.reader.next().await.map_err(|error| error.message)? else {
                break;
            };
            session.encoder.add(&more, &mut batch);
            read += more.bytes().len();
        }
        self.send(session, &batch).await?;
        let reached = session.reader.place();
        self.it.state.sent(reached, session.link.is_acknowledged());
        // A follower begins behind a checkpoint, so stored lines can be taken up again only at one.
        match (session.encoder.carries_stored_lines(), batch.signed) {
            (false, _) => session.mark(reached),
            (true, Some(block)) => session.mark(CursorPosition { block, ..reached }),
            (true, None) => {}
        }
        Ok(())
    }

    /// The retired log's last checkpoint follows its last entry.
    async fn enter_successor(&mut self, session: &mut Connection) -> LinkResult {
        let place = session.reader.place();
        let retired = &self.it.sequence.generations()[place.log.saturating_sub(1)];
        if let Some(batch) =
            retired.checkpoint.as_ref().map(|last| session.encoder.checkpoint(last, clock::now()))
        {
            self.send(session, &batch).await?;
        }
        session.encoder = self.encoder(place);
        session.mark(place);
        Ok(())
    }

    /// The newest checkpoint. It does not wait behind a backlog.
    fn newest_checkpoint(&self) -> EncodedBatch {
        self.encoder(self.it.sequence.live(0))
            .checkpoint(&self.it.log.head().checkpoint, clock::now())
    }

    async fn anchor(&mut self, session: &mut Connection) -> LinkResult {
        self.send(session, &self.newest_checkpoint()).await?;
        self.anchor_at = Instant::now() + self.it.anchor_interval;
        Ok(())
    }

    async fn send(&mut self, session: &mut Connection, batch: &EncodedBatch) -> LinkResult {
        let mut rejections = session.link.send(batch, batch.all()).await?;
        if !rejections.is_empty() {
            rejections = rejection::isolate_rejected(
                &mut session.link,
                batch,
                &self.newest_checkpoint(),
                rejections,
            )
            .await?;
        }
        self.it
            .state
            .took(batch.messages.len() - rejections.len(), batch.signed.map(|_| clock::now()));
        if !rejections.is_empty() {
            self.report(batch, &rejections);
        }
        if batch.signed.is_some() {
            self.save_soon();
        }
        Ok(())
    }

    fn report(&self, batch: &EncodedBatch, rejections: &[Rejection]) {
        let messages =
            || rejections.iter().map(|rejection| batch.messages[rejection.messages.start]);
        let blocks: Ranges = messages().filter_map(|message| message.block).collect();
        let name = &self.it.config.name;
        let reason = &rejections[0].reason;
        let cure = format!("mend the receiver, then run `sealspool replay {name} --from-block N`");
        self.it.state.refused(
            rejections.len(),
            format!("it refused blocks {blocks} for good ({reason}); {cure}"),
        );
        // The record of a refusal may be refused too, and must not breed.
        if messages().any(|message| !message.is_own) {
            let event = OwnEvent {
                severity: Severity::Error,
                success: Some(false),
                metadata: json!({"destination": name, "chainId": batch.chain_id, "ranges": blocks}),
                ..OwnEvent::new(
                    "delivery_refused",
                    "system",
                    format!("The destination {name} refused blocks {blocks}"),
                )
            };
            let log = self.it.log.clone();
            tokio::spawn(async move { log.record_event(&event).await });
        }
    }

    fn advance_cursor(&mut self, confirmed: u64, marks: &mut VecDeque<(u64, CursorPosition)>) {
        let arrived = marks.partition_point(|(sent, _)| *sent <= confirmed);
        if let Some((_, place)) = marks.drain(..arrived).next_back() {
            self.it.state.confirm(place);
            self.save_soon();
        }
    }

    fn save_soon(&mut self) {
        self.save_at.get_or_insert_with(|| Instant::now() + SAVING_INTERVAL);
    }

    async fn save(&mut self) {
        if let Err(error) =
            self.it.cursor.save(self.it.state.confirmed(), self.it.state.notes()).await
        {
            tracing::warn!(
                "{error}; after a restart, destination {} will get entries again",
                self.it.config.name
            );
        }
        self.save_at = None;
    }
}

impl Connection {
    fn mark(&mut self, place: CursorPosition) {
        if self.marks.len() >= MAX_MARKS {
            // Forgetting a mark only makes the cursor wait for the next.
            self.marks = self.marks.iter().copied().step_by(2).collect();
        }
        self.marks.push_back((self.link.progress().sent, place));
    }
}
