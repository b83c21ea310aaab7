//! One connection to a receiver. Errors are sentences for the operator, and each ends the
//! connection.
//!
//! Every link counts what it has sent, in a unit of its own, and how much of that is known to have
//! arrived.

mod datagram;
mod hec;
#[cfg(feature = "kafka")]
mod kafka;
mod relp;
mod socket;
mod stream;

use std::{ops::Range, time::Duration};

use super::batch::EncodedBatch;
use crate::config::forward::{Forward, Transport};

pub type LinkResult<T = ()> = Result<T, String>;

#[derive(Clone, Copy, Default)]
pub struct SendProgress {
    pub sent: u64,
    pub confirmed: u64,
}

/// Messages that the receiver answered, and would not take. Any one of them may be the cause.
pub struct Rejection {
    pub messages: Range<usize>,
    pub reason: String,
}

pub enum Link {
    Stream(stream::Stream),
    Datagram(datagram::Datagram),
    Relp(relp::Relp),
    Hec(Box<hec::Hec>),
    #[cfg(feature = "kafka")]
    Kafka(kafka::Kafka),
}

impl Link {
    /// Looks the address up and reads certificates and secrets anew.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        Ok(match config.transport {
            Transport::Tcp | Transport::Tls => {
                Self::Stream(stream::Stream::open(config, address).await?)
            }
            Transport::Udp => Self::Datagram(datagram::Datagram::open(config, address).await?),
            Transport::Relp => Self::Relp(relp::Relp::open(config, address).await?),
            Transport::Hec => Self::Hec(Box::new(hec::Hec::new(config, address)?)),
            #[cfg(feature = "kafka")]
            Transport::Kafka => Self::Kafka(kafka::Kafka::open(config, address).await?),
            #[cfg(not(feature = "kafka"))]
            Transport::Kafka => return Err(crate::config::forward::NO_KAFKA.into()),
        })
    }

    /// Whether the receiver says what it has taken.
    pub fn is_acknowledged(&self) -> bool {
        !matches!(self, Self::Stream(_) | Self::Datagram(_))
    }

    /// Whether opening the link has shown that a receiver is there.
    pub fn is_known_to_work(&self) -> bool {
        !matches!(self, Self::Hec(_) | Self::Datagram(_))
    }

    pub async fn send(
        &mut self,
        batch: &EncodedBatch,
        messages: Range<usize>,
    ) -> LinkResult<Vec<Rejection>> {
        match self {
            _ if messages.is_empty() => Ok(Vec::new()),
            Self::Stream(link) => link.send(batch.bytes(messages)).await.map(|()| Vec::new()),
            Self::Datagram(link) => link.send(batch, messages).await.map(|()| Vec::new()),
            Self::Relp(link) => link.send(batch, messages).await,
            Self::Hec(link) => link.send(batch, messages).await,
            #[cfg(feature = "kafka")]
            Self::Kafka(link) => link.send(batch, messages).await,
        }
    }

    /// Links whose `send` waits for its acknowledgements have nothing unsettled.
    pub fn progress(&self) -> SendProgress {
        match self {
            Self::Stream(link) => link.progress,
            Self::Datagram(link) => link.progress,
            Self::Hec(link) => link.progress(),
            _ => SendProgress::default(),
        }
    }

    /// Resolves when the link breaks or `tend` is due. It may be dropped at any point.
    pub async fn watch(&mut self) -> LinkResult {
        match self {
            Self::Stream(link) => Err(link.broken().await),
            Self::Datagram(link) => link.watch().await,
            Self::Relp(link) => Err(link.broken().await),
            Self::Hec(link) => link.watch().await,
            #[cfg(feature = "kafka")]
            Self::Kafka(link) => Err(link.broken().await),
        }
    }

    pub async fn poll_acks(&mut self) -> LinkResult {
        match self {
            Self::Hec(link) => link.ask_for_acks().await,
            _ => Ok(()),
        }
    }

    /// Success means that everything sent has arrived, as far as this transport can tell.
    pub async fn close(self) -> LinkResult {
        match self {
            Self::Stream(link) => link.close().await,
            Self::Datagram(link) => link.close().await,
            Self::Relp(link) => link.close().await,
            Self::Hec(link) => link.close().await,
            #[cfg(feature = "kafka")]
            Self::Kafka(_) => Ok(()),
        }
    }
}

/// Runs one step under its deadline. `doing` completes "cannot ...".
async fn within<T>(
    limit: Duration,
    doing: &str,
    step: impl Future<Output = std::io::Result<T>>,
) -> LinkResult<T> {
    match tokio::time::timeout(limit, step).await {
        Ok(outcome) => outcome.map_err(|cause| format!("cannot {doing}: {cause}")),
        Err(_) => Err(format!("cannot {doing}: timed out after {limit:?}")),
    }
}
