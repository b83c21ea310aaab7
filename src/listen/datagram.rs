//! UDP and Unix datagram sockets. One datagram is one record, whatever it holds.

use std::{
    io::{self, IoSliceMut},
    net::SocketAddr,
    os::fd::AsRawFd,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use nix::{
    libc::{SCM_CREDENTIALS, SOL_SOCKET},
    sys::socket::{MsgFlags, SockaddrStorage, UnixCredentials, recvmsg},
};
use tokio::sync::Notify;

use super::{
    drops,
    intake::{Intake, ReadBuffer, Settings},
    peer::{Credentials, Peer, canonical},
    problems::Cause,
    rate::Sender,
    socket::Endpoint,
};
use crate::{clock, error::Result, normalize::Source, syslog::Frame};

/// One turn reads at most this many datagrams, so that other listeners get theirs.
const MAX_READS_PER_TURN: usize = 256;
/// The least that the kernel charges a socket's buffer for one datagram.
const MIN_CHARGE_BYTES: usize = 256;

struct Reader<'a> {
    intake: &'a Intake,
    endpoint: &'a Endpoint,
    settings: Arc<Settings>,
    /// The last sender, who is most likely the next too.
    last: Option<(Peer, Source)>,
    /// Room for the credentials and no more, so that no sender can pass us file descriptors.
    control: Vec<u8>,
    /// Under a rate limit: when the socket was found readable, unless it has been emptied since.
    queued_since: Option<Instant>,
    /// The datagrams over the rate limit that the log does not know of yet.
    over_rate_limit: &'a AtomicU64,
}

/// Returns once the listener has stopped and its socket is drained.
pub async fn serve(intake: &Intake, endpoint: &Endpoint) {
    let activity = Notify::new();
    let over_rate_limit = AtomicU64::new(0);
    let mut drops = drops::DropMonitor::new(intake, endpoint, &over_rate_limit);
    let mut reader = Reader {
        intake,
        endpoint,
        settings: intake.settings(),
        last: None,
        control: nix::cmsg_space!(UnixCredentials),
        queued_since: None,
        over_rate_limit: &over_rate_limit,
    };
    // An error means that the log has ended, which stops the daemon.
    let _ = tokio::join!(reader.read_until_stopped(&activity), drops.run(&activity));
    drops.record().await;
}

impl Reader<'_> {
    async fn read_until_stopped(&mut self, activity: &Notify) -> Result<()> {
        let intake = self.intake;
        let socket = &self.endpoint.socket;
        while let Some(Ok(mut ready)) = intake.stop.run_until_cancelled(socket.readable()).await {
            activity.notify_one();
            if self.read_available().await? == MAX_READS_PER_TURN {
                tokio::task::yield_now().await;
            } else {
                ready.clear_ready();
            }
        }
        self.endpoint.refuse_new_senders();
        // Senders may go on, so this ends after as many datagrams as the socket can have held.
        let capacity = socket.get_ref().recv_buffer_size().unwrap_or(0) / MIN_CHARGE_BYTES;
        for _ in 0..capacity.div_ceil(MAX_READS_PER_TURN).max(16) {
            if self.read_available().await? < MAX_READS_PER_TURN {
                break;
            }
        }
        Ok(())
    }

    /// Reads until the socket is empty or `MAX_READS_PER_TURN` is reached, and returns the number
    /// of reads.
    async fn read_available(&mut self) -> Result<usize> {
        let settings = self.intake.settings();
        if !Arc::ptr_eq(&settings, &self.settings) {
            self.settings = settings.clone();
            self.last = None;
        }
        if settings.limiter.is_some() {
            self.queued_since.get_or_insert_with(Instant::now);
        }
        let mut read_buffer = self.intake.lock_buffer().await;
        let ReadBuffer { buffer, batch } = &mut *read_buffer;
        buffer.resize(settings.table.max_size() + 1, 0);
        let mut reads = 0;
        while reads < MAX_READS_PER_TURN {
            match self.receive(buffer) {
                Ok((_, peer)) if !peer.has_allowed_address(&settings.table) => {
                    settings.counters.dropped_as_not_allowed.inc();
                    self.intake.warn(
                        "address",
                        format_args!(
                            "{peer} is ignored; add its address to `allow` if it should send"
                        ),
                    );
                }
                Ok((length, _)) if is_blank(&buffer[..length]) => {}
                Ok((_, peer)) if !self.is_within_rate_limit(&peer) => self.count_drop(&peer),
                Ok((length, peer)) => {
                    let last = match self.last.take() {
                        Some(last) if last.0 == peer => last,
                        _ => {
                            let source = peer.source(&settings.table.name);
                            (peer, source)
                        }
                    };
                    let (_, source) = self.last.insert(last);
                    let frame = Frame::cut(&buffer[..length], settings.table.max_size());
                    let now = clock::now();
                    batch.add(frame, &settings, source, now);
                    self.intake.set_last_received_at(now);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.queued_since = None;
                    break;
                }
                Err(error) => {
                    self.intake.warn("receive", format_args!("cannot receive: {error}"));
                    self.intake.problems.raise(Cause::SocketError, || {
                        format!("cannot receive: {error}. Check the machine's memory and network.")
                    });
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            }
            reads += 1;
            if batch.is_full() {
                batch.submit(&self.intake.log).await?;
            }
        }
        self.intake.request_flush();
        Ok(reads)
    }

    /// Takes a token from the sender's bucket, if there is a limit.
    #[inline]
    fn is_within_rate_limit(&self, peer: &Peer) -> bool {
        let Some(limiter) = &self.settings.limiter else { return true };
        let now = Instant::now();
        limiter.try_take(Sender::of(peer), self.queued_since.unwrap_or(now), now)
    }

    /// Counts a datagram that is over the rate limit. All senders share the socket's one queue, so
    /// making this one wait would stop the others too.
    fn count_drop(&self, peer: &Peer) {
        let cure = "Slow that sender, raise rate_limit, or let it send over a connection.";
        self.settings.counters.dropped_over_rate_limit.inc();
        self.intake.problems.raise(Cause::RateLimitDrops, || {
            format!("is losing records, since {peer} sends more than rate_limit allows. {cure}")
        });
        if self.over_rate_limit.fetch_add(1, Ordering::Relaxed) == 0 {
            self.intake.warn(
                "rate",
                format_args!("{peer} sends more than rate_limit allows, and the excess is dropped"),
            );
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<(usize, Peer)> {
        self.control.fill(0);
        let socket = self.endpoint.socket.as_raw_fd();
        let mut parts = [IoSliceMut::new(buffer)];
        let received = recvmsg::<SockaddrStorage>(
            socket,
            &mut parts,
            Some(&mut self.control),
            MsgFlags::MSG_CMSG_CLOEXEC,
        )?;
        let length = received.bytes;
        let address = received.address.as_ref().and_then(ip_address).map(canonical);
        let credentials = credentials_in(&self.control);
        Ok((length, Peer { address, credentials, certificate: None }))
    }
}

fn is_blank(datagram: &[u8]) -> bool {
    datagram.iter().all(|byte| matches!(byte, b'\n' | b'\r' | 0))
}

fn ip_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    if let Some(version_4) = address.as_sockaddr_in() {
        return Some(SocketAddr::from(*version_4));
    }
    address.as_sockaddr_in6().map(|version_6| SocketAddr::from(*version_6))
}

/// Reads the first control message. nix refuses a buffer that the kernel has cut, so through nix a
/// sender could hide its credentials by attaching a file descriptor.
fn credentials_in(control: &[u8]) -> Option<Credentials> {
    let words = control.get(size_of::<usize>()..)?.as_chunks().0;
    let [level, kind, pid, uid, gid] = words.first_chunk()?.map(i32::from_ne_bytes);
    if level != SOL_SOCKET || kind != SCM_CREDENTIALS {
        return None;
    }
    Some(Credentials::new(uid as u32, gid as u32, pid))
}
