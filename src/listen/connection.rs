//! One sender's connection, from its first record to its last.

pub mod joining;

use std::{sync::Arc, time::Instant};

use joining::{Joining, ReadTime};
use tokio::sync::watch;

use super::{
    drain::{self, Drain},
    flow::Flow,
    handshake,
    intake::{Intake, READ_BYTES, ReadBuffer, Settings},
    peer::{Peer, proxy_header::Refusal},
    problems::Cause,
    slots::Slot,
    transport::{ReadResult, Transport},
};
use crate::{error::Result, syslog::Framer};

/// The first bytes of every TLS connection.
const TLS_HANDSHAKE: [u8; 2] = [0x16, 0x03];

/// What a connection has to do after a wait.
pub enum Wake {
    Read,
    /// Held lines are due, by their deadline or by a reload.
    Flush,
    Close,
}

/// An admitted sender, with the settings that apply to it.
pub struct Connection<'a> {
    pub intake: &'a Intake,
    pub settings: Arc<Settings>,
    pub transport: Transport,
    pub peer: Peer,
    pub joining: Joining<'a>,
    pub flow: Flow<'a>,
    slot: &'a Slot,
    reloads: watch::Receiver<Arc<Settings>>,
    has_read: bool,
}

impl<'a> Connection<'a> {
    /// Wraps a connection that was admitted under `settings`. A reload since then is applied before
    /// the first read.
    pub fn new(
        intake: &'a Intake,
        slot: &'a Slot,
        settings: Arc<Settings>,
        transport: Transport,
        peer: Peer,
    ) -> Self {
        let mut reloads = intake.settings.subscribe();
        if !Arc::ptr_eq(&reloads.borrow(), &settings) {
            // There was a reload during the handshake.
            reloads.mark_changed();
        }
        let source = peer.source(&settings.table.name);
        Self {
            intake,
            joining: Joining::new(&intake.memory, settings.clone(), source),
            flow: Flow::new(intake, slot, &settings, &peer),
            slot,
            settings,
            transport,
            peer,
            reloads,
            has_read: false,
        }
    }

    /// Waits for input or for `flush_at`, and applies reloads meanwhile. Once the connection has to
    /// close, its rate limit is lifted. This is cancel-safe.
    pub async fn wait(&mut self, flush_at: Option<Instant>) -> Wake {
        let wake = self.next_wake(flush_at).await;
        if matches!(wake, Wake::Close) {
            self.begin_closing();
        }
        wake
    }

    fn begin_closing(&mut self) {
        self.flow.stop_pacing();
        if self.is_evicted() {
            self.settings.counters.idle_limit.inc();
            self.intake.warn(
                "idle",
                format_args!(
                    "{} has completed no record for {:?}, and is closed to make room for others; \
                     see evict_idle_after",
                    self.peer,
                    self.settings.table.evict_idle_after()
                ),
            );
        }
    }

    fn is_evicted(&self) -> bool {
        self.slot.closing().is_cancelled() && !self.intake.stop.is_cancelled()
    }

    async fn next_wake(&mut self, flush_at: Option<Instant>) -> Wake {
        loop {
            let due = async {
                tokio::time::sleep_until(flush_at?.into()).await;
                Some(())
            };
            tokio::select! {
                biased;
                () = self.slot.closing().cancelled() => return Wake::Close,
                Ok(()) = self.reloads.changed() => {
                    if !self.apply_reload() {
                        return Wake::Close;
                    }
                    let source = self.peer.source(&self.settings.table.name);
                    if self.joining.apply(self.settings.clone(), source) {
                        return Wake::Flush;
                    }
                }
                // Input goes first, since it may continue what is held.
                () = self.flow.ready(&mut self.transport) => return Wake::Read,
                Some(()) = due => return Wake::Flush,
            }
        }
    }

    /// Switches to the new settings, or returns false if they would not have admitted this
    /// connection.
    fn apply_reload(&mut self) -> bool {
        let new = self.reloads.borrow_and_update().clone();
        let before = &self.settings.table;
        let after = &new.table;
        let same_transport = before.kind == after.kind
            && before.cert.is_some() == after.cert.is_some()
            && before.client_ca == after.client_ca;
        let is_allowed = same_transport
            && self.peer.must_send_proxy_header(after) == self.peer.proxy.is_some()
            && self.peer.has_allowed_address(after)
            && self.peer.has_allowed_subject(after);
        if is_allowed {
            self.flow.apply(&new, &self.peer);
            self.settings = new;
        }
        is_allowed
    }

    /// Reads framed syslog until the sender or the listener ends.
    pub async fn read_records(mut self) -> Result<()> {
        let table = &self.settings.table;
        let mut framer = Framer::new(table.framing.unwrap_or_default(), table.max_size());
        let clean = loop {
            match self.wait(self.joining.next_due()).await {
                Wake::Read => {}
                Wake::Flush => {
                    self.flush_due().await;
                    continue;
                }
                Wake::Close => break self.drain(&mut framer).await?,
            }
            match self.read_once(&mut framer).await? {
                ReadResult::End { clean } => break clean,
                // A sender that always has more must not keep this thread from acknowledgements and
                // requests.
                ReadResult::Bytes(READ_BYTES) => tokio::task::yield_now().await,
                ReadResult::Bytes(_) | ReadResult::Nothing => {}
            }
        };
        if self.transport.began_with_proxy_header() {
            self.refuse_proxy_header();
            return Ok(());
        }
        if self.is_evicted() && !clean && framer.buffered() > 0 {
            self.intake.problems.raise(Cause::CutRecord, || {
                format!(
                    "cuts short records that senders leave unfinished, since others need the \
                     room. Check the framing of {}, or raise evict_idle_after.",
                    self.peer
                )
            });
        }
        let mut read_buffer = self.intake.lock_buffer().await;
        let now = ReadTime::now();
        framer.finish(clean, |frame| {
            self.joining.push(&mut read_buffer.batch, frame, 0, now);
            self.flow.note_record();
        });
        self.joining.flush(&mut read_buffer.batch);
        self.flow.finish_read(&[], 0, now.wall);
        self.intake.request_flush();
        self.transport.close_write();
        Ok(())
    }

    async fn flush_due(&mut self) {
        // Time that is spent waiting for the buffer must not make more records due.
        let now = ReadTime::now();
        self.joining.flush_due(&mut self.intake.lock_buffer().await.batch, 0, now);
        self.intake.request_flush();
    }

    /// Ends a connection that began with a PROXY header where its records should be.
    pub fn refuse_proxy_header(self) {
        let refusal = if self.transport.is_tls() {
            Refusal::Misplaced
        } else {
            self.peer.refusal_of_unexpected_header()
        };
        handshake::proxy::refuse(self.intake, &self.settings, &self.peer, &refusal);
        self.transport.abort();
    }

    /// Reads what the sender has written so far, and returns whether it then closed cleanly.
    async fn drain(&mut self, framer: &mut Framer) -> Result<bool> {
        let mut drain = Drain::new(self.flow.queued(&self.transport));
        // Our own shutdown of a Unix socket looks like the sender's close.
        let can_tell = self.peer.address.is_some() || self.transport.is_closed_by_peer();
        self.transport.signal_shutdown();
        let mut was_quiet = false;
        while !drain.is_over() {
            match self.read_once(framer).await? {
                ReadResult::End { clean } => return Ok(clean && can_tell),
                ReadResult::Nothing if self.flow.needs_lease() => {
                    drain.pause_during(self.flow.wait_for_lease()).await;
                    was_quiet = false;
                    continue;
                }
                ReadResult::Nothing if was_quiet => return Ok(false),
                ReadResult::Nothing => drain.record_read(0),
                ReadResult::Bytes(count) => drain.record_read(count),
            }
            was_quiet =
                tokio::time::timeout(drain::QUIET_PERIOD, self.transport.readable()).await.is_err();
        }
        self.settings.counters.drain_limit.inc();
        self.intake.warn(
            "drain",
            format_args!(
                "{} kept sending while its connection was closed, and is cut off",
                self.peer
            ),
        );
        Ok(false)
    }

    async fn read_once(&mut self, framer: &mut Framer) -> Result<ReadResult> {
        let mut read_buffer = self.intake.lock_buffer().await;
        let ReadBuffer { buffer, batch } = &mut *read_buffer;
        let result = self.flow.read(&mut self.transport, buffer);
        let ReadResult::Bytes(count) = result else { return Ok(result) };
        let mut input = &buffer[..count];
        let now = ReadTime::now();
        if !self.has_read && input.starts_with(&TLS_HANDSHAKE) {
            let cure = "turn TLS off there, or point it at a tls listener";
            self.intake.warn(
                "tls",
                format_args!(
                    "{} seems to speak TLS, which is stored as it comes; {cure}",
                    self.peer
                ),
            );
        }
        self.has_read = true;
        batch.reserve(count);
        while !input.is_empty() {
            if self.flow.is_paced() {
                // What ends one record must not cost the token of the next.
                framer.skip_separators(&mut input);
                if input.is_empty() || !self.flow.may_take_record() {
                    break;
                }
            }
            framer.advance(&mut input, |frame| {
                self.joining.push(batch, frame, 0, now);
                self.flow.note_record();
            });
            if batch.is_full() {
                batch.submit(&self.intake.log).await?;
                batch.reserve(count);
            }
        }
        self.joining.flush_due(batch, 0, now);
        self.flow.finish_read(input, framer.buffered(), now.wall);
        self.intake.request_flush();
        Ok(result)
    }
}
