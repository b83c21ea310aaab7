//! A RELP connection. A record is acknowledged only once it is fsynced, and reading goes on
//! meanwhile.
//!
//! Replies go out in the order of their frames. While a frame is held for joining, its reply and
//! all later ones stay in the session.

mod stalls;

use std::{
    collections::VecDeque,
    ops::Range,
    pin::Pin,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use stalls::StallDetector;

use super::{
    connection::{
        Connection, Wake,
        joining::{Joining, ReadTime},
    },
    drain::Drain,
    intake::{Intake, OpenBatch, ReadBuffer},
    memory::Counted,
    transport::ReadResult,
};
use crate::{
    error::Result,
    syslog::relp::{RelpSession, SERVER_CLOSE},
};

/// Reading pauses while this many bytes of replies, about three thousand records, wait for their
/// commit. This is the backpressure on the sender. No more than that wait for held frames either.
const MAX_PENDING_BYTES: usize = 64 << 10;
/// The size of a read while the listener has too many unsent replies. A reply can be eight times as
/// long as its command.
const CAUTIOUS_READ_BYTES: usize = 512;
/// How long a sender gets to read its last replies. Closing with its input unread would reset them
/// away.
const LINGER: Duration = Duration::from_secs(1);
/// How long frames are held for a sender that is known to wait for their acknowledgement.
const STALLED_WAIT: Duration = Duration::from_millis(5);

/// Replies that count against the listener's memory until they are dropped.
struct Replies<'a> {
    bytes: Vec<u8>,
    counted: Counted<'a>,
}

impl Replies<'_> {
    fn append(&mut self, mut other: Self) {
        self.bytes.append(&mut other.bytes);
        self.counted.merge(other.counted);
    }
}

/// Replies, and the commit that they wait for.
struct PendingReplies<'a> {
    durable: Pin<Box<dyn Future<Output = Result<Range<u64>>> + Send>>,
    replies: Replies<'a>,
}

/// The replies that are not yet sent, in the order of their records.
#[derive(Default)]
struct ReplyQueue<'a> {
    queue: VecDeque<PendingReplies<'a>>,
    bytes: usize,
    /// How many bytes of replies have been taken from the session since it began.
    taken: u64,
}

impl<'a> ReplyQueue<'a> {
    /// Returns where the session's next reply starts among all its replies.
    fn next_offset(&self, session: &RelpSession) -> u64 {
        self.taken + session.replies.len() as u64
    }

    /// Submits `batch`, and queues the replies to the frames before the first that is still held.
    /// A batch is queued even without replies, so that no later reply overtakes its fsync.
    async fn submit(
        &mut self,
        intake: &'a Intake,
        batch: &mut OpenBatch,
        session: &mut RelpSession,
        joining: &Joining<'_>,
    ) -> Result<()> {
        if session.replies.is_empty() && !batch.is_full() {
            return Ok(());
        }
        let receipt = intake.log.submit_for_receipt(batch.take()).await?;
        let mut bytes = std::mem::take(&mut session.replies);
        if let Some(offset) = joining.first_held_reply() {
            session.replies = bytes.split_off((offset - self.taken) as usize);
            bytes.shrink_to_fit();
        }
        self.taken += bytes.len() as u64;
        self.bytes += bytes.len();
        let replies = Replies { counted: intake.memory.count_replies(bytes.len()), bytes };
        self.queue.push_back(PendingReplies { durable: Box::pin(receipt.durable()), replies });
        Ok(())
    }

    /// Waits for the next replies whose records are durable. This is cancel-safe.
    async fn next(&mut self) -> Option<Result<Replies<'a>>> {
        let mut outcome = self.queue.front_mut()?.durable.as_mut().await;
        let mut replies = self.queue.pop_front()?.replies;
        // One commit usually covers several reads.
        while outcome.is_ok() {
            let Some(next) = self.queue.front_mut() else { break };
            let Some(next_outcome) = next.durable.as_mut().now_or_never() else { break };
            outcome = next_outcome;
            replies.append(self.queue.pop_front()?.replies);
        }
        self.bytes -= replies.bytes.len();
        Some(outcome.map(|_| replies))
    }

    /// Whether the connection must send its replies before it reads on, for the listener's sake.
    fn must_be_sent_first(&self, connection: &Connection<'_>) -> bool {
        self.bytes > 0 && connection.intake.memory.has_too_many_replies()
    }
}

/// Serves one RELP session to its end. It fails only if the log has ended.
pub async fn handle_connection(mut connection: Connection<'_>) -> Result<()> {
    let mut session = RelpSession::new(connection.settings.table.max_size());
    let mut pending = ReplyQueue::default();
    let mut stalls = StallDetector::default();
    let mut must_end = false;
    // The first bytes of a PROXY header break the session, but its cure is another.
    while (!session.is_over() || connection.transport.may_begin_with_proxy_header()) && !must_end {
        let has_room =
            pending.bytes < MAX_PENDING_BYTES && !pending.must_be_sent_first(&connection);
        let waits_for_held = stalls.is_stalled() && pending.queue.is_empty();
        let flush_at = connection.joining.next_due();
        let flush_at =
            flush_at.map(|due| if waits_for_held { Instant::now() + STALLED_WAIT } else { due });
        tokio::select! {
            biased;
            Some(replies) = pending.next() => {
                let replies = replies?;
                if connection.transport.write(&replies.bytes).await.is_err() {
                    return flush(&mut connection, &mut session, &mut pending, Held::All).await;
                }
                if pending.queue.is_empty() {
                    stalls.note_replies_sent(Instant::now());
                }
            }
            wake = connection.wait(flush_at), if has_room => match wake {
                Wake::Read => match read_once(&mut connection, &mut session, &mut pending).await? {
                    ReadResult::Bytes(_) => stalls.note_input(Instant::now()),
                    ReadResult::Nothing => {}
                    ReadResult::End { .. } => break,
                },
                Wake::Flush => {
                    let which = if waits_for_held { Held::All } else { Held::Due };
                    flush(&mut connection, &mut session, &mut pending, which).await?;
                    stalls.note_flush();
                }
                Wake::Close => must_end = true,
            },
        }
    }
    let mut drain = Drain::new(connection.flow.queued(&connection.transport));
    // What is left unread is not acknowledged, so its sender sends it again.
    while must_end && !drain.has_what_was_queued() && !pending.must_be_sent_first(&connection) {
        let read = read_once(&mut connection, &mut session, &mut pending).await?;
        let ReadResult::Bytes(count) = read else { break };
        drain.record_read(count);
    }
    if connection.transport.began_with_proxy_header() {
        connection.refuse_proxy_header();
        return Ok(());
    }
    flush(&mut connection, &mut session, &mut pending, Held::All).await?;
    if session.is_broken() {
        connection.settings.counters.refused_protocol.inc();
        let cure = "send plain syslog to a tcp listener, and use TLS on both sides or on neither";
        connection
            .intake
            .warn("relp", format_args!("{} does not speak RELP; {cure}", connection.peer));
    }
    let counted = connection.intake.memory.count_replies(0);
    let mut last = Replies { bytes: Vec::new(), counted };
    while let Some(replies) = pending.next().await {
        last.append(replies?);
    }
    last.bytes.extend_from_slice(SERVER_CLOSE);
    let _ = tokio::time::timeout(LINGER, close_gracefully(&mut connection, &last.bytes)).await;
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

/// Which of the records that are held for joining to store.
enum Held {
    Due,
    All,
}

async fn flush<'a>(
    connection: &mut Connection<'a>,
    session: &mut RelpSession,
    pending: &mut ReplyQueue<'a>,
    which: Held,
) -> Result<()> {
    let intake = connection.intake;
    let joining = &mut connection.joining;
    if joining.next_due().is_none() {
        return Ok(());
    }
    // Time that is spent waiting for the buffer must not make more records due.
    let now = ReadTime::now();
    let batch = &mut intake.lock_buffer().await.batch;
    match which {
        Held::Due => joining.flush_due(batch, session.replies.len(), now),
        Held::All => joining.flush(batch),
    }
    pending.submit(intake, batch, session, joining).await
}

async fn read_once<'a>(
    connection: &mut Connection<'a>,
    session: &mut RelpSession,
    pending: &mut ReplyQueue<'a>,
) -> Result<ReadResult> {
    let intake = connection.intake;
    let mut read_buffer = intake.lock_buffer().await;
    let ReadBuffer { buffer, batch } = &mut *read_buffer;
    let size =
        if intake.memory.has_too_many_replies() { CAUTIOUS_READ_BYTES } else { buffer.len() };
    let flow = &mut connection.flow;
    let result = flow.read(&mut connection.transport, &mut buffer[..size]);
    let ReadResult::Bytes(count) = result else { return Ok(result) };
    let mut input = &buffer[..count];
    let joining = &mut connection.joining;
    let now = ReadTime::now();
    while !input.is_empty() && flow.may_take_record() {
        batch.reserve(input.len());
        while !input.is_empty() && !batch.is_full() && flow.may_take_record() {
            let reply_offset = pending.next_offset(session);
            session.advance(&mut input, |frame| {
                joining.push(batch, frame, reply_offset, now);
                flow.note_record();
            });
        }
        if batch.is_full() {
            pending.submit(intake, batch, session, joining).await?;
        }
    }
    let held_back = joining.first_held_reply().map_or(0, |at| pending.next_offset(session) - at);
    if held_back >= MAX_PENDING_BYTES as u64 {
        joining.flush(batch);
    }
    joining.flush_due(batch, session.replies.len(), now);
    pending.submit(intake, batch, session, joining).await?;
    flow.finish_read(input, session.buffered(), now.wall);
    Ok(result)
}
