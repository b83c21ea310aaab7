//! A RELP connection. A record is acknowledged only once it is fsynced, and reading goes on
//! meanwhile.

use std::{collections::VecDeque, ops::Range, pin::Pin, time::Duration};

use futures_util::FutureExt;

use super::{connection::Connection, drain::Drain, intake::ReadBuffer, transport::ReadResult};
use crate::{
    clock,
    error::Result,
    syslog::relp::{RelpSession, SERVER_CLOSE},
};

/// Reading pauses while this many bytes of replies, about three thousand records, wait for their
/// commit. This is the backpressure on the sender.
const MAX_PENDING_BYTES: usize = 64 << 10;
/// How long a sender gets to read its last replies. Closing with its input unread would reset them
/// away.
const LINGER: Duration = Duration::from_secs(1);

/// Replies, and the commit that they wait for.
struct PendingReplies {
    durable: Pin<Box<dyn Future<Output = Result<Range<u64>>> + Send>>,
    replies: Vec<u8>,
}

/// The replies that are not yet sent, in the order of their records.
#[derive(Default)]
struct ReplyQueue {
    queue: VecDeque<PendingReplies>,
    bytes: usize,
}

impl ReplyQueue {
    /// Waits for the next replies whose records are durable. This is cancel-safe.
    async fn next(&mut self) -> Option<Result<Vec<u8>>> {
        let mut outcome = self.queue.front_mut()?.durable.as_mut().await;
        let mut replies = self.queue.pop_front()?.replies;
        // One commit usually covers several reads.
        while outcome.is_ok() {
            let Some(next) = self.queue.front_mut() else { break };
            let Some(next_outcome) = next.durable.as_mut().now_or_never() else { break };
            outcome = next_outcome;
            replies.append(&mut self.queue.pop_front()?.replies);
        }
        self.bytes -= replies.len();
        Some(outcome.map(|_| replies))
    }
}

/// Serves one RELP session to its end. It fails only if the log has ended.
pub async fn handle_connection(mut connection: Connection<'_>) -> Result<()> {
    let mut session = RelpSession::new(connection.settings.table.max_size());
    let mut pending = ReplyQueue::default();
    let mut must_end = false;
    while !session.is_over() && !must_end {
        let has_room = pending.bytes < MAX_PENDING_BYTES;
        tokio::select! {
            biased;
            Some(replies) = pending.next() => {
                if connection.transport.write(&replies?).await.is_err() {
                    return Ok(());
                }
            }
            has_input = connection.has_input(), if has_room => {
                if has_input {
                    let read = read_once(&mut connection, &mut session, &mut pending).await?;
                    if matches!(read, ReadResult::End { .. }) {
                        break;
                    }
                } else {
                    must_end = true;
                }
            }
        }
    }
    let mut drain = Drain::new(connection.transport.queued());
    while must_end && !drain.has_what_was_queued() {
        let read = read_once(&mut connection, &mut session, &mut pending).await?;
        let ReadResult::Bytes(count) = read else { break };
        drain.record_read(count);
    }
    if session.is_broken() {
        connection.settings.counters.refused_protocol.inc();
        let cure = "send plain syslog to a tcp listener, and use TLS on both sides or on neither";
        connection
            .intake
            .warn("relp", format_args!("{} does not speak RELP; {cure}", connection.peer));
    }
    let mut final_replies = Vec::new();
    while let Some(replies) = pending.next().await {
        final_replies.append(&mut replies?);
    }
    final_replies.extend_from_slice(SERVER_CLOSE);
    let _ = tokio::time::timeout(LINGER, close_gracefully(&mut connection, &final_replies)).await;
    Ok(())
}

async fn close_gracefully(
    connection: &mut Connection<'_>,
    final_replies: &[u8],
) -> std::io::Result<()> {
    connection.transport.write(final_replies).await?;
    connection.transport.close_write();
    // What comes now is not acknowledged, so its sender sends it again.
    while !matches!(connection.transport.read(&mut [0; 4096]), ReadResult::End { .. }) {
        tokio::task::yield_now().await;
        connection.transport.readable().await;
    }
    Ok(())
}

async fn read_once(
    connection: &mut Connection<'_>,
    session: &mut RelpSession,
    pending: &mut ReplyQueue,
) -> Result<ReadResult> {
    let mut read_buffer = connection.intake.lock_buffer().await;
    let ReadBuffer { buffer, batch } = &mut *read_buffer;
    let result = connection.transport.read(buffer);
    let ReadResult::Bytes(count) = result else { return Ok(result) };
    let mut input = &buffer[..count];
    let now = clock::now();
    while !input.is_empty() {
        batch.reserve(input.len());
        while !input.is_empty() && !batch.is_full() {
            session.advance(&mut input, |frame| {
                batch.add(frame, &connection.settings, &connection.source, now)
            });
        }
        if !session.replies.is_empty() || batch.is_full() {
            let receipt = connection.intake.log.submit_for_receipt(batch.take()).await?;
            let replies = std::mem::take(&mut session.replies);
            pending.bytes += replies.len();
            pending
                .queue
                .push_back(PendingReplies { durable: Box::pin(receipt.durable()), replies });
        }
    }
    Ok(result)
}
