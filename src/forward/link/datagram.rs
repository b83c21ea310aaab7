//! UDP, which promises nothing. It is paced, and a port that reports itself closed is sent the
//! entries again.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::Range,
    time::Duration,
};

use tokio::{net::UdpSocket, time::Instant};

use super::{
    result::{LinkResult, SendProgress, with_timeout},
    socket,
};
use crate::{config::forward::Forward, forward::batch::EncodedBatch};

/// The sender pauses after this many datagrams, which makes some 10,000 a second. A backlog sent at
/// full speed would overflow any receiver's buffer.
const BURST: u64 = 20;
const PAUSE: Duration = Duration::from_millis(1);
/// How long an ICMP "port unreachable" may take to come back.
const ICMP_WAIT: Duration = Duration::from_millis(250);

/// A UDP socket that is connected to one receiver.
pub struct Datagram {
    socket: UdpSocket,
    timeout: Duration,
    /// The progress, counted in datagrams.
    pub progress: SendProgress,
    /// The count of datagrams that will be confirmed if no error comes, and when.
    pending: Option<(u64, Instant)>,
}

impl Datagram {
    /// Looks the address up. Nothing shows yet whether a receiver is there.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        let timeout = config.timeout();
        // Nothing shows which of a name's addresses listens, and most receivers listen on IPv4.
        let addresses = socket::resolve(address, timeout).await?;
        let peer = addresses
            .into_iter()
            .min_by_key(|peer| peer.is_ipv6())
            .ok_or("the name has no address")?;
        let any: IpAddr = if peer.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = with_timeout(timeout, "open a socket", UdpSocket::bind((any, 0))).await?;
        with_timeout(timeout, "connect", socket.connect(peer)).await?;
        Ok(Self { socket, timeout, progress: SendProgress::default(), pending: None })
    }

    /// Sends each message as one datagram, at a limited rate.
    pub async fn send(&mut self, batch: &EncodedBatch, messages: Range<usize>) -> LinkResult {
        for at in messages {
            with_timeout(self.timeout, "send", self.socket.send(batch.bytes(at..at + 1))).await?;
            self.progress.sent += 1;
            if self.progress.sent.is_multiple_of(BURST) {
                tokio::time::sleep(PAUSE).await;
            }
        }
        Ok(())
    }

    /// Confirms the datagrams sent so far once `ICMP_WAIT` has passed without an error. It never
    /// resolves while all are confirmed.
    pub async fn watch(&mut self) -> LinkResult {
        if self.progress.confirmed == self.progress.sent {
            return std::future::pending().await;
        }
        let (count, due) =
            *self.pending.get_or_insert((self.progress.sent, Instant::now() + ICMP_WAIT));
        tokio::time::sleep_until(due).await;
        if let Ok(Some(cause)) | Err(cause) = self.socket.take_error() {
            return Err(format!("cannot send: {cause}").into());
        }
        self.progress.confirmed = count;
        self.pending = None;
        Ok(())
    }

    /// Waits until every datagram is confirmed.
    pub async fn close(mut self) -> LinkResult {
        while self.progress.confirmed < self.progress.sent {
            self.watch().await?;
        }
        Ok(())
    }
}
