//! One destination's task: connect, send from the cursor, and move the cursor only over what has arrived.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    backoff::Backoff,
    cursor::Cursor,
    link::{Link, Outcome, Refusal},
    parcel::{Packer, Parcel},
    refusal,
    standing::Standing,
    trail::{Place, Trail, Walker},
    worker::{Order, Orders},
};
use crate::{
    chain::Ranges,
    clock,
    config::forward::Forward,
    entry::{OwnEvent, Severity, filter::Filter},
    store::{Delivery, Log},
};

/// While entries wait, a parcel grows to this size before it is sent.
const PARCEL_BYTES: usize = 256 << 10;
const SAVING_INTERVAL: Duration = Duration::from_millis(500);
/// Unconfirmed places are remembered this precisely: neighbours beyond this many are merged.
const MAX_MARKS: usize = 1024;
/// A connection that lasted this long was a recovery, and the next pause starts small again.
const HEALTHY_AGE: Duration = Duration::from_secs(2);

pub struct Destination {
    pub config: Forward,
    pub filter: Filter,
    pub log: Log,
    pub trail: Trail,
    pub cursor: Cursor,
    pub standing: Arc<Standing>,
    pub anchor_interval: Duration,
}

pub async fn run(destination: Destination, orders: Orders) {
    let now = Instant::now();
    let anchor_at = now + destination.anchor_interval;
    let max_age = destination.config.max_connection_age();
    let mut task = Task { it: destination, orders: orders.clone(), anchor_at, save_at: None, max_age };
    tokio::select! {
        () = task.keep_sending() => {}
        () = orders.overdue() => {
            tracing::warn!("destination {}: out of time; what it has not confirmed will be sent again", task.it.config.name);
        }
    }
    task.save().await;
}

struct Task {
    it: Destination,
    orders: Orders,
    anchor_at: Instant,
    /// Set while the cursor on disk is out of date.
    save_at: Option<Instant>,
    max_age: Duration,
}

/// One connection, and how far it has come.
struct Session {
    link: Link,
    walker: Walker,
    packer: Packer,
    /// Where the cursor may move once the link has settled so much.
    marks: VecDeque<(u64, Place)>,
}

impl Task {
    async fn keep_sending(&mut self) {
        let addresses: Vec<String> = self.it.config.addresses().into_iter().map(String::from).collect();
        let mut backoff = Backoff::default();
        let mut turn = 0;
        let mut breaks = 0;
        while self.orders.current() != Order::Leave {
            let began = Instant::now();
            let was_running = self.orders.current() == Order::Run;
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
                Err(cause) => self.it.standing.failed(&addresses[turn], cause),
            }
            if connected.is_some_and(|since| since.elapsed() >= HEALTHY_AGE) {
                backoff = Backoff::default();
                breaks = breaks + 1;
                // A receiver that keeps dropping connections would otherwise never get to confirm one.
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
                    _ = self.orders.to_end() => {}
                }
            }
        }
    }

    /// True if the task's work is done, false if only this connection's is.
    async fn session(&mut self, address: &str, connected: &mut Option<Instant>) -> Outcome<bool> {
        let link = Link::open(&self.it.config, address).await?;
        let opened = *connected.insert(Instant::now());
        let from = self.it.standing.confirmed();
        let walker = Walker::new(&self.it.trail, &self.it.log, from);
        let mut session = Session { link, walker, packer: self.packer(from), marks: VecDeque::new() };
        self.it.standing.connected(address, session.link.is_known_to_work());
        let mut is_on_trial = session.link.is_known_to_work();
        let done = loop {
            let order = self.orders.current();
            match order {
                Order::Leave => break true,
                Order::Finish(drained) if !session.walker.is_behind() || Instant::now() >= drained => {
                    self.anchor(&mut session).await?;
                    break true;
                }
                _ => {}
            }
            tokio::select! {
                outcome = session.link.watch() => {
                    outcome?;
                    session.link.tend().await?;
                }
                delivery = session.walker.next() => self.forward(&mut session, delivery.map_err(|it| it.message)?).await?,
                _ = self.orders.to_end(), if order == Order::Run => {}
                () = sleep_until(self.anchor_at), if order == Order::Run => self.anchor(&mut session).await?,
                () = sleep_until(opened + HEALTHY_AGE), if is_on_trial => {
                    is_on_trial = false;
                    self.it.standing.works();
                }
                () = sleep_until(opened + self.max_age), if order == Order::Run => break false,
                () = sleep_until(self.save_at.unwrap_or(opened)), if self.save_at.is_some() => self.save().await,
            }
            self.settle(session.link.progress().settled, &mut session.marks);
        };
        session.link.close().await?;
        self.settle(u64::MAX, &mut session.marks);
        Ok(done)
    }

    fn packer(&self, place: Place) -> Packer {
        Packer::new(&self.it.config, &self.it.filter, &self.it.trail.stages()[place.log].chain_id)
    }

    async fn forward(&mut self, session: &mut Session, delivery: Option<Delivery>) -> Outcome {
        let Some(delivery) = delivery else { return self.enter_successor(session).await };
        let mut parcel = session.packer.parcel();
        session.packer.add(&delivery, &mut parcel);
        let mut read = delivery.bytes().len();
        drop(delivery);
        // A receiver that acknowledges is paid for by the round trip, so small commits travel together.
        while read < PARCEL_BYTES && session.walker.is_behind_in_live_log() {
            let Some(more) = session.walker.next().await.map_err(|error| error.message)? else { break };
            session.packer.add(&more, &mut parcel);
            read += more.bytes().len();
        }
        self.send(session, &parcel).await?;
        let reached = session.walker.place();
        self.it.standing.sent(reached, session.link.is_acknowledged());
        // A follower begins behind a checkpoint, so stored lines can be taken up again only at one.
        match (session.packer.carries_stored_lines(), parcel.signed) {
            (false, _) => session.mark(reached),
            (true, Some(block)) => session.mark(Place { block, ..reached }),
            (true, None) => {}
        }
        Ok(())
    }

    /// The retired log's last checkpoint follows its last entry.
    async fn enter_successor(&mut self, session: &mut Session) -> Outcome {
        let place = session.walker.place();
        let retired = &self.it.trail.stages()[place.log.saturating_sub(1)];
        if let Some(parcel) = retired.checkpoint.as_ref().map(|last| session.packer.checkpoint(last, clock::now())) {
            self.send(session, &parcel).await?;
        }
        session.packer = self.packer(place);
        session.mark(place);
        Ok(())
    }

    /// The newest checkpoint. It does not wait behind a backlog.
    fn newest_checkpoint(&self) -> Parcel {
        self.packer(self.it.trail.live(0)).checkpoint(&self.it.log.head().checkpoint, clock::now())
    }

    async fn anchor(&mut self, session: &mut Session) -> Outcome {
        self.send(session, &self.newest_checkpoint()).await?;
        self.anchor_at = Instant::now() + self.it.anchor_interval;
        Ok(())
    }

    async fn send(&mut self, session: &mut Session, parcel: &Parcel) -> Outcome {
        let mut refusals = session.link.send(parcel, parcel.all()).await?;
        if !refusals.is_empty() {
            refusals = refusal::sift(&mut session.link, parcel, &self.newest_checkpoint(), refusals).await?;
        }
        self.it.standing.took(parcel.messages.len() - refusals.len(), parcel.signed.map(|_| clock::now()));
        if !refusals.is_empty() {
            self.report(parcel, &refusals);
        }
        if parcel.signed.is_some() {
            self.save_soon();
        }
        Ok(())
    }

    fn report(&self, parcel: &Parcel, refusals: &[Refusal]) {
        let messages = || refusals.iter().map(|refusal| parcel.messages[refusal.messages.start]);
        let blocks: Ranges = messages().filter_map(|message| message.block).collect();
        let name = &self.it.config.name;
        let reason = &refusals[0].reason;
        let cure = format!("mend the receiver, then run `sealspool replay {name} --from-block N`");
        self.it.standing.refused(refusals.len(), format!("it refused blocks {blocks} for good ({reason}); {cure}"));
        // The record of a refusal may be refused too, and must not breed.
        if messages().any(|message| !message.is_own) {
            let event = OwnEvent {
                severity: Severity::Error,
                success: Some(false),
                metadata: json!({"destination": name, "chainId": parcel.chain_id, "ranges": blocks}),
                ..OwnEvent::new("delivery_refused", "system", format!("The destination {name} refused blocks {blocks}"))
            };
            let log = self.it.log.clone();
            tokio::spawn(async move { log.record_event(&event).await });
        }
    }

    fn settle(&mut self, settled: u64, marks: &mut VecDeque<(u64, Place)>) {
        let arrived = marks.partition_point(|(sent, _)| *sent <= settled);
        if let Some((_, place)) = marks.drain(..arrived).next_back() {
            self.it.standing.confirm(place);
            self.save_soon();
        }
    }

    fn save_soon(&mut self) {
        self.save_at.get_or_insert_with(|| Instant::now() + SAVING_INTERVAL);
    }

    async fn save(&mut self) {
        if let Err(error) = self.it.cursor.save(self.it.standing.confirmed(), self.it.standing.notes()).await {
            tracing::warn!("{error}; after a restart, destination {} will get entries again", self.it.config.name);
        }
        self.save_at = None;
    }
}

impl Session {
    fn mark(&mut self, place: Place) {
        if self.marks.len() >= MAX_MARKS {
            // Forgetting a mark only makes the cursor wait for the next.
            self.marks = self.marks.iter().copied().step_by(2).collect();
        }
        self.marks.push_back((self.link.progress().sent, place));
    }
}
