//! One sender's connection, from its first record to its last.

use std::sync::Arc;

use tokio::sync::watch;

use super::{
    drain::{self, Drain},
    intake::{Intake, READ_BYTES, ReadBuffer, Settings},
    peer::Peer,
    wire::{ReadResult, Wire},
};
use crate::{clock, error::Result, normalize::Source, syslog::Framer};

/// The first bytes of every TLS connection.
const TLS_HANDSHAKE: [u8; 2] = [0x16, 0x03];

pub struct Connection<'a> {
    pub intake: &'a Intake,
    pub settings: Arc<Settings>,
    pub wire: Wire,
    pub peer: Peer,
    pub source: Source,
    reloads: watch::Receiver<Arc<Settings>>,
    has_spoken: bool,
}

impl<'a> Connection<'a> {
    pub fn new(intake: &'a Intake, settings: Arc<Settings>, wire: Wire, peer: Peer) -> Self {
        let mut reloads = intake.settings.subscribe();
        if !Arc::ptr_eq(&reloads.borrow(), &settings) {
            // There was one during the handshake.
            reloads.mark_changed();
        }
        Self {
            intake,
            source: peer.source(&settings.table.name),
            settings,
            wire,
            peer,
            reloads,
            has_spoken: false,
        }
    }

    /// Waits for input, and takes up reloads meanwhile. False once the connection has to end.
    pub async fn has_input(&mut self) -> bool {
        loop {
            tokio::select! {
                biased;
                () = self.intake.stop.cancelled() => return false,
                Ok(()) = self.reloads.changed() => {
                    if !self.take_up_reload() {
                        return false;
                    }
                }
                () = self.wire.readable() => return true,
            }
        }
    }

    /// False if the new settings would not have let this sender in as it came.
    fn take_up_reload(&mut self) -> bool {
        let new = self.reloads.borrow_and_update().clone();
        let before = &self.settings.table;
        let after = &new.table;
        let same_door = before.kind == after.kind
            && before.cert.is_some() == after.cert.is_some()
            && before.client_ca == after.client_ca;
        let welcome = same_door
            && self.peer.has_allowed_address(after)
            && self.peer.has_allowed_subject(after);
        if welcome {
            self.source = self.peer.source(&after.name);
            self.settings = new;
        }
        welcome
    }

    /// Reads framed syslog until the sender or the listener ends.
    pub async fn read_records(mut self) -> Result<()> {
        let table = &self.settings.table;
        let mut framer = Framer::new(table.framing.unwrap_or_default(), table.max_size());
        let clean = loop {
            if !self.has_input().await {
                break self.drain(&mut framer).await?;
            }
            match self.read_once(&mut framer).await? {
                ReadResult::End { clean } => break clean,
                // A sender that always has more must not keep this thread from acknowledgements and
                // requests.
                ReadResult::Bytes(READ_BYTES) => tokio::task::yield_now().await,
                ReadResult::Bytes(_) | ReadResult::Nothing => {}
            }
        };
        let mut bench = self.intake.bench().await;
        framer.finish(clean, |frame| {
            bench.batch.add(frame, &self.settings, &self.source, clock::now())
        });
        self.intake.flush_soon();
        self.wire.say_goodbye();
        Ok(())
    }

    /// Reads what the sender had written by now. True if it then closed in good order.
    async fn drain(&mut self, framer: &mut Framer) -> Result<bool> {
        let mut drain = Drain::new(self.wire.queued());
        // Our own shutdown of a Unix socket looks like the sender's close.
        let can_tell = self.peer.address.is_some() || self.wire.is_closed_by_peer();
        self.wire.discourage();
        let mut was_quiet = false;
        while !drain.is_over() {
            match self.read_once(framer).await? {
                ReadResult::End { clean } => return Ok(clean && can_tell),
                ReadResult::Nothing if was_quiet => return Ok(false),
                ReadResult::Nothing => drain.note(0),
                ReadResult::Bytes(count) => drain.note(count),
            }
            was_quiet = tokio::time::timeout(drain::QUIET, self.wire.readable()).await.is_err();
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
        let mut bench = self.intake.bench().await;
        let ReadBuffer { buffer, batch } = &mut *bench;
        let got = self.wire.read(buffer);
        let ReadResult::Bytes(count) = got else { return Ok(got) };
        let mut input = &buffer[..count];
        let now = clock::now();
        if !self.has_spoken && input.starts_with(&TLS_HANDSHAKE) {
            let cure = "turn TLS off there, or point it at a tls listener";
            self.intake.warn(
                "tls",
                format_args!(
                    "{} seems to speak TLS, which is stored as it comes; {cure}",
                    self.peer
                ),
            );
        }
        self.has_spoken = true;
        batch.expect(count);
        while !input.is_empty() {
            framer.advance(&mut input, |frame| batch.add(frame, &self.settings, &self.source, now));
            if batch.is_full() {
                batch.submit(&self.intake.log).await?;
                batch.expect(count);
            }
        }
        self.intake.flush_soon();
        Ok(got)
    }
}
