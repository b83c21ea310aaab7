//! A reply that is sent while it is written, through a queue of bounded size.
//!
//! A writer waits while the queue is full. Under the large-read lock it must not, since one stalled
//! client would then stop every reader. What does not fit is compressed instead, which undoes the
//! escapes and copies that make an entry so much larger than its record.

use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use axum::body::Body;
use futures_util::stream;
use tokio::{runtime::Handle, sync::watch};

use super::error::ApiResult;
use crate::query::{LargeRead, Limits};

const PIECE_BYTES: usize = 64 << 10;
/// The queue is full when it holds this many bytes of the reply.
const QUEUE_BYTES: usize = 256 << 10;

enum Piece {
    Plain(Vec<u8>),
    Compressed { frame: Vec<u8>, length: usize },
}

impl Piece {
    fn compressed(bytes: &[u8]) -> Self {
        match zstd::bulk::compress(bytes, 1) {
            // The copy leaves the compressor's spare capacity behind.
            Ok(frame) => Self::Compressed { frame: frame.as_slice().into(), length: bytes.len() },
            Err(_) => Self::Plain(bytes.into()),
        }
    }

    fn length(&self) -> usize {
        match self {
            Self::Plain(bytes) => bytes.len(),
            Self::Compressed { length, .. } => *length,
        }
    }

    fn into_bytes(self) -> io::Result<Vec<u8>> {
        match self {
            Self::Plain(bytes) => Ok(bytes),
            Self::Compressed { frame, length } => zstd::bulk::decompress(&frame, length),
        }
    }
}

#[derive(Default)]
struct Queue {
    pieces: VecDeque<Piece>,
    /// The length of the pieces as they are sent.
    length: usize,
    /// Whether the writer has waited for the queue to empty.
    was_flushed: bool,
    /// What follows the pieces, once nothing more is written.
    end: Option<ApiResult<()>>,
    /// Whether the `Reply` is gone.
    is_closed: bool,
}

impl Queue {
    fn is_over(&self) -> bool {
        self.is_closed || self.end.is_some()
    }

    fn needs_no_wait(&self) -> bool {
        self.length < QUEUE_BYTES || self.is_over()
    }

    fn push(&mut self, piece: Piece) {
        if self.is_over() {
            return;
        }
        self.length += piece.length();
        if let (Piece::Plain(bytes), Some(Piece::Plain(last))) = (&piece, self.pieces.back_mut())
            && last.len() + bytes.len() <= PIECE_BYTES
        {
            last.extend_from_slice(bytes);
            return;
        }
        self.pieces.push_back(piece);
    }

    fn pop(&mut self) -> Option<Piece> {
        let piece = self.pieces.pop_front()?;
        self.length -= piece.length();
        Some(piece)
    }
}

struct Shared {
    queue: watch::Sender<Queue>,
    /// Stops the query that writes the reply.
    cancelled: Arc<AtomicBool>,
    runtime: Handle,
    _permit: Box<dyn Send + Sync>,
}

impl Shared {
    async fn wait_until(&self, holds: impl FnMut(&Queue) -> bool) {
        // This fails only without a sender, and `self` is one.
        let _ = self.queue.subscribe().wait_for(holds).await;
    }

    /// Drops what is queued, and stops the query.
    fn abandon(&self, mark: impl FnOnce(&mut Queue)) {
        self.queue.send_modify(|queue| {
            queue.pieces.clear();
            queue.length = 0;
            mark(queue);
        });
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

/// Makes the two ends of a reply. `permit` is held until both are gone, so that it covers the queue
/// of a stalled client too.
pub fn channel(permit: impl Send + Sync + 'static) -> (ReplyWriter, Reply) {
    let shared = Arc::new(Shared {
        queue: watch::Sender::new(Queue::default()),
        cancelled: Arc::default(),
        runtime: Handle::current(),
        _permit: Box::new(permit),
    });
    (ReplyWriter(shared.clone()), Reply(shared))
}

/// The writing end. Its `Write` methods block, so they are for threads outside the runtime.
#[derive(Clone)]
pub struct ReplyWriter(Arc<Shared>);

impl ReplyWriter {
    /// Limits under which a query stops with this reply, and reads nothing large while it is full.
    pub fn query_limits(&self, deadline: Option<Instant>) -> Limits {
        let writer = self.clone();
        Limits {
            deadline,
            cancelled: self.0.cancelled.clone(),
            wait_for_room: Some(Arc::new(move || writer.0.runtime.block_on(writer.room()))),
        }
    }

    /// Queues bytes without waiting. The caller waits for `room` before it makes more.
    pub fn push(&self, bytes: &[u8]) {
        for bytes in bytes.chunks(PIECE_BYTES) {
            let piece =
                if self.is_full() { Piece::compressed(bytes) } else { Piece::Plain(bytes.into()) };
            self.0.queue.send_modify(|queue| queue.push(piece));
        }
    }

    /// Whether the writer should wait before it makes more.
    pub fn is_full(&self) -> bool {
        !self.0.queue.borrow().needs_no_wait()
    }

    /// Whether nothing more will be sent than is queued.
    pub fn is_over(&self) -> bool {
        self.0.queue.borrow().is_over()
    }

    /// Returns once the queue has room, or the reply is over.
    pub async fn room(&self) {
        self.0.wait_until(Queue::needs_no_wait).await;
    }

    /// Returns once the reply is over.
    pub async fn over(&self) {
        self.0.wait_until(Queue::is_over).await;
    }

    /// Returns once the connection has let go of the reply.
    pub async fn closed(&self) {
        self.0.wait_until(|queue| queue.is_closed).await;
    }

    /// Ends the reply after what is queued. An error breaks the connection, so that the reply
    /// cannot pass for complete.
    pub fn finish(&self, end: ApiResult<()>) {
        self.0.queue.send_modify(|queue| {
            queue.end.get_or_insert(end);
        });
    }

    /// Ends the reply now, without what is queued.
    pub fn break_off(&self, end: ApiResult<()>) {
        self.0.abandon(|queue| queue.end = Some(end));
    }

    fn check_not_over(&self) -> io::Result<()> {
        if self.is_over() { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

impl Write for ReplyWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_full() && !LargeRead::is_on_this_thread() {
            self.0.runtime.block_on(self.room());
        }
        self.check_not_over()?;
        let bytes = &bytes[..bytes.len().min(PIECE_BYTES)];
        self.push(bytes);
        Ok(bytes.len())
    }

    /// Waits until the connection has taken all that is queued.
    fn flush(&mut self) -> io::Result<()> {
        self.0.queue.send_modify(|queue| queue.was_flushed = true);
        let is_done = |queue: &Queue| queue.pieces.is_empty() || queue.is_over();
        self.0.runtime.block_on(self.0.wait_until(is_done));
        self.check_not_over()
    }
}

/// The sending end. Dropping it stops the writer.
pub struct Reply(Arc<Shared>);

impl Reply {
    /// Waits for the first piece or the end. A failure before then can still be answered as one.
    pub async fn begun(&self) -> ApiResult<()> {
        let has_begun =
            |queue: &Queue| queue.length >= PIECE_BYTES || queue.was_flushed || queue.is_over();
        self.0.wait_until(has_begun).await;
        self.0.queue.borrow().end.clone().unwrap_or(Ok(()))
    }

    /// The reply as an HTTP body. A short one that is complete states its length.
    pub fn into_body(self) -> Body {
        {
            let queue = self.0.queue.borrow();
            if let Some(Ok(())) = queue.end
                && let Some(Piece::Plain(bytes)) = queue.pieces.front()
                && queue.pieces.len() == 1
            {
                return bytes.clone().into();
            }
        }
        Body::from_stream(stream::unfold(self, |reply| async move {
            let bytes = reply.next().await?;
            Some((bytes, reply))
        }))
    }

    async fn next(&self) -> Option<io::Result<Vec<u8>>> {
        self.0.wait_until(|queue| !queue.pieces.is_empty() || queue.is_over()).await;
        let mut next = Ok(None);
        self.0.queue.send_modify(|queue| {
            next = match (queue.pop(), &queue.end) {
                (None, Some(Err(error))) => Err(io::Error::other(error.message.clone())),
                (piece, _) => Ok(piece),
            };
        });
        Some(next.transpose()?.and_then(Piece::into_bytes))
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        self.0.abandon(|queue| queue.is_closed = true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_large_entry_is_queued_compressed_without_waiting_and_arrives_whole() {
        let entry = br"\u0001".repeat(1 << 20);
        let (mut writer, reply) = channel(());
        let lock = LargeRead::begin();
        writer.write_all(&entry).unwrap();
        drop(lock);
        let stored = |piece: &Piece| match piece {
            Piece::Plain(bytes) | Piece::Compressed { frame: bytes, .. } => bytes.capacity(),
        };
        assert!(writer.0.queue.borrow().pieces.iter().map(stored).sum::<usize>() < 2 * QUEUE_BYTES);
        assert!(writer.is_full());
        writer.finish(Ok(()));
        assert!(axum::body::to_bytes(reply.into_body(), usize::MAX).await.unwrap() == entry);
    }
}
