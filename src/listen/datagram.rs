//! UDP and Unix datagram sockets. A datagram is never split, whatever it holds.

mod joining;

use std::{
    io::{self, IoSliceMut},
    net::SocketAddr,
    os::fd::AsRawFd,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use joining::Joining;
use nix::{
    libc::{SCM_CREDENTIALS, SOL_SOCKET},
    sys::socket::{MsgFlags, SockaddrStorage, UnixCredentials, recvmsg},
};
use tokio::sync::Notify;

use super::{
    drops::{Discarded, DropMonitor},
    intake::{Intake, ReadBuffer, Settings},
    peer::{
        Credentials, Peer, canonical,
        proxy_header::{self, MAX_HEADER_BYTES, Refusal},
    },
    problems::Cause,
    rate::Sender,
    socket::Endpoint,
};
use crate::{clock, error::Result, syslog::Frame};

/// One turn reads at most this many datagrams, so that other listeners get theirs.
const MAX_READS_PER_TURN: usize = 256;
/// The least that the kernel charges a socket's buffer for one datagram.
const MIN_CHARGE_BYTES: usize = 256;

struct Reader<'a> {
    intake: &'a Intake,
    endpoint: &'a Endpoint,
    settings: Arc<Settings>,
    joining: Joining,
    /// Room for the credentials and no more, so that no sender can pass us file descriptors.
    control: Vec<u8>,
    /// Under a rate limit: when the socket was found readable, unless it has been emptied since.
    queued_since: Option<Instant>,
    discarded: &'a Discarded,
}

/// Returns once the listener has stopped and its socket is drained.
pub async fn serve(intake: &Intake, endpoint: &Endpoint) {
    let activity = Notify::new();
    let discarded = Discarded::default();
    let mut drops = DropMonitor::new(intake, endpoint, &discarded);
    let settings = intake.settings();
    let mut reader = Reader {
        intake,
        endpoint,
        joining: Joining::new(settings.clone()),
        settings,
        control: nix::cmsg_space!(UnixCredentials),
        queued_since: None,
        discarded: &discarded,
    };
    // An error means that the log has ended, which stops the daemon.
    let _ = tokio::join!(reader.read_until_stopped(&activity), drops.run(&activity));
    drops.record().await;
}

impl Reader<'_> {
    async fn read_until_stopped(&mut self, activity: &Notify) -> Result<()> {
        let intake = self.intake;
        let socket = &self.endpoint.socket;
        let mut reloads = intake.settings.subscribe();
        loop {
            self.endpoint.probe_path_once();
            let flush_at = self.joining.next_due();
            let due = async {
                tokio::time::sleep_until(flush_at?.into()).await;
                Some(())
            };
            let ready = tokio::select! {
                biased;
                () = intake.stop.cancelled() => break,
                ready = socket.readable() => match ready {
                    Ok(ready) => Some(ready),
                    Err(_) => break,
                },
                Some(()) = due => None,
                Ok(()) = reloads.changed(), if flush_at.is_some() => None,
            };
            activity.notify_one();
            if self.read_available().await? == MAX_READS_PER_TURN {
                tokio::task::yield_now().await;
            } else if let Some(mut ready) = ready {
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
        self.joining.flush(&mut intake.lock_buffer().await.batch);
        Ok(())
    }

    /// Reads until the socket is empty or `MAX_READS_PER_TURN` is reached, and then stores the held
    /// records that are due. It returns the number of reads.
    async fn read_available(&mut self) -> Result<usize> {
        let settings = self.intake.settings();
        if settings.limiter.is_some() {
            self.queued_since.get_or_insert_with(Instant::now);
        }
        let mut read_buffer = self.intake.lock_buffer().await;
        let ReadBuffer { buffer, batch } = &mut *read_buffer;
        if !Arc::ptr_eq(&settings, &self.settings) {
            self.settings = settings.clone();
            self.joining.apply(batch, settings.clone());
        }
        let max_size = settings.table.max_size();
        buffer.resize(MAX_HEADER_BYTES + max_size + 1, 0);
        let started_at = Instant::now();
        let mut reads = 0;
        while reads < MAX_READS_PER_TURN {
            match self.receive(buffer) {
                Ok((length, mut peer)) => {
                    if let Some(record) = self.admit(&buffer[..length], &mut peer) {
                        let now = clock::now();
                        let frame = Frame::cut(record, max_size);
                        self.joining.push(batch, &peer, frame, now, started_at);
                        self.intake.set_last_received_at(now);
                    }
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
        self.joining.flush_due(batch, started_at);
        self.intake.request_flush();
        Ok(reads)
    }

    /// Returns the record in a datagram, unless there is none or it is refused. Behind a balancer,
    /// `peer` becomes the client.
    #[inline]
    fn admit<'d>(&self, datagram: &'d [u8], peer: &mut Peer) -> Option<&'d [u8]> {
        let table = &self.settings.table;
        let mut record = datagram;
        if peer.must_send_proxy_header(table) && !is_blank(datagram) {
            let header = proxy_header::parse(datagram);
            let header = header.inspect_err(|refusal| self.refuse(peer, refusal)).ok()?;
            peer.set_client(header.client);
            record = &datagram[header.length..];
        }
        if is_blank(record) {
            return None;
        }
        if !peer.has_allowed_address(table) {
            self.settings.counters.dropped_as_not_allowed.inc();
            self.intake.warn(
                "address",
                format_args!("{peer} is ignored; add its address to `allow` if it should send"),
            );
            return None;
        }
        if proxy_header::begins_with_header(record) == Some(true) {
            self.refuse(peer, &peer.refusal_of_unexpected_header());
            return None;
        }
        if !self.is_within_rate_limit(peer) {
            self.count_drop(peer);
            return None;
        }
        Some(record)
    }

    /// Counts a datagram whose PROXY header is missing, wrong or not expected.
    fn refuse(&self, peer: &Peer, refusal: &Refusal) {
        self.settings.counters.dropped_for_proxy_header.inc();
        self.discarded.for_proxy_header.fetch_add(1, Ordering::Relaxed);
        let explanation = refusal.explanation();
        self.intake.warn(refusal.name(), format_args!("{peer} is ignored, since it {explanation}"));
        self.intake.problems.raise(Cause::ProxyHeader, || {
            format!("is losing the records of {peer}, which {explanation}")
        });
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
        if self.discarded.over_rate_limit.fetch_add(1, Ordering::Relaxed) == 0 {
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
        let control = Some(&mut self.control[..]);
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        // For a Unix sender without a name, nix would return an address of uninitialised memory.
        let (length, address) = if self.settings.table.kind.is_unix() {
            (recvmsg::<()>(socket, &mut parts, control, flags)?.bytes, None)
        } else {
            let received = recvmsg::<SockaddrStorage>(socket, &mut parts, control, flags)?;
            (received.bytes, received.address.as_ref().and_then(ip_address).map(canonical))
        };
        let credentials = credentials_in(&self.control);
        Ok((length, Peer { address, credentials, ..Peer::default() }))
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
