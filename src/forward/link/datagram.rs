//! UDP, which promises nothing. It is paced, and a port that reports itself closed is sent the
//! entries again.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::Range,
    time::Duration,
};

use tokio::{net::UdpSocket, time::Instant};

use super::{
    result::{LinkResult, SendProgress, within},
    socket,
};
use crate::{config::forward::Forward, forward::batch::EncodedBatch};

/// A backlog sent at full speed would overflow any receiver's buffer. This makes some 10,000 a
/// second.
const BURST: u64 = 20;
const PAUSE: Duration = Duration::from_millis(1);
/// How long a refusal may take to come back.
const ECHO: Duration = Duration::from_millis(250);

/// A UDP socket that is connected to one receiver.
pub struct Datagram {
    socket: UdpSocket,
    limit: Duration,
    /// In datagrams.
    pub progress: SendProgress,
    /// How many will count as arrived, and when.
    settling: Option<(u64, Instant)>,
}

impl Datagram {
    /// Looks the address up. Nothing shows yet whether a receiver is there.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        let limit = config.timeout();
        // Nothing shows which of a name's addresses listens, and most receivers listen on IPv4.
        let addresses = socket::resolve(address, limit).await?;
        let peer = addresses
            .into_iter()
            .min_by_key(|peer| peer.is_ipv6())
            .ok_or("the name has no address")?;
        let any: IpAddr = if peer.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = within(limit, "open a socket", UdpSocket::bind((any, 0))).await?;
        within(limit, "connect", socket.connect(peer)).await?;
        Ok(Self { socket, limit, progress: SendProgress::default(), settling: None })
    }

    pub async fn send(&mut self, batch: &EncodedBatch, messages: Range<usize>) -> LinkResult {
        for at in messages {
            within(self.limit, "send", self.socket.send(batch.bytes(at..at + 1))).await?;
            self.progress.sent += 1;
            if self.progress.sent.is_multiple_of(BURST) {
                tokio::time::sleep(PAUSE).await;
            }
        }
        Ok(())
    }

    pub async fn watch(&mut self) -> LinkResult {
        if self.progress.confirmed == self.progress.sent {
            return std::future::pending().await;
        }
        let (count, due) =
            *self.settling.get_or_insert((self.progress.sent, Instant::now() + ECHO));
        tokio::time::sleep_until(due).await;
        if let Some(cause) = self.socket.take_error().unwrap_or_else(Some) {
            return Err(format!("cannot send: {cause}").into());
        }
        self.progress.confirmed = count;
        self.settling = None;
        Ok(())
    }

    pub async fn close(mut self) -> LinkResult {
        while self.progress.confirmed < self.progress.sent {
            self.watch().await?;
        }
        Ok(())
    }
}
