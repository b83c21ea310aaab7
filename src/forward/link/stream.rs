//! Plain TCP and TLS, which acknowledge nothing. A write that succeeds has only reached a buffer.
//!
//! Bytes count as arrived in two cases: so many have followed them that no buffer on the way can
//! still hold them, or the receiver answered our close with its own. A receiver that closes with
//! unread bytes sends a reset instead. `forward/close_history.rs` decides whether a close was an
//! answer.

use std::{io, time::Duration};

use socket2::SockRef;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    time::Instant,
};

use super::{
    result::{CloseAnswer, LinkError, LinkResult, SendProgress, with_timeout},
    socket::{self, Socket},
};
use crate::config::forward::Forward;

/// The silence between the last write and our close. A receiver that rejects what it has read
/// closes within it, which could otherwise pass for an answer.
const SETTLE_TIME: Duration = Duration::from_millis(300);
/// An answer to our close comes within this time, plus the time that connecting took.
const ANSWER_TIME: Duration = Duration::from_millis(500);
/// A close that takes longer than this is put down to a proxy's timeout.
const MAX_ANSWER_TIME: Duration = Duration::from_secs(4);
/// No proxy buffers this much without a backend, so a receiver that took it may answer late.
const MORE_THAN_BUFFERS_BYTES: u64 = 12 << 20;

/// A TCP or TLS connection to a receiver.
pub struct Stream {
    socket: Socket,
    timeout: Duration,
    window: u64,
    answer_time: Duration,
    settled_at: Instant,
    /// The progress, counted in bytes.
    pub progress: SendProgress,
}

impl Stream {
    /// Connects, within the timeout.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        let began = Instant::now();
        let socket = socket::connect(config, address).await?;
        Ok(Self {
            socket,
            timeout: config.timeout(),
            window: config.resend_window(),
            answer_time: ANSWER_TIME + began.elapsed().min(ANSWER_TIME),
            settled_at: Instant::now(),
            progress: SendProgress::default(),
        })
    }

    /// Writes the bytes, and counts as confirmed those that no buffer can still hold.
    pub async fn send(&mut self, bytes: &[u8]) -> LinkResult {
        let (mut reader, mut writer) = tokio::io::split(&mut self.socket);
        tokio::select! {
            biased;
            cause = broken(&mut reader) => return Err(cause),
            written = socket::write_all(&mut writer, bytes, self.timeout) => written?,
        }
        let own_buffer =
            SockRef::from(socket::tcp_of(&self.socket)).send_buffer_size().unwrap_or(usize::MAX);
        self.settled_at = Instant::now() + SETTLE_TIME;
        self.progress.sent += bytes.len() as u64;
        let beyond_buffers =
            self.progress.sent.saturating_sub(self.window).saturating_sub(own_buffer as u64);
        self.progress.confirmed = self.progress.confirmed.max(beyond_buffers);
        Ok(())
    }

    /// Resolves when the receiver closes or the connection breaks.
    pub async fn broken(&mut self) -> LinkError {
        broken(&mut self.socket).await
    }

    /// Closes the connection. It succeeds only if the receiver has read everything.
    pub async fn close(mut self) -> LinkResult<CloseAnswer> {
        tokio::select! {
            biased;
            // A close that comes before ours answers nothing.
            error = broken(&mut self.socket) => return Err(error),
            () = tokio::time::sleep_until(self.settled_at) => {}
        }
        let began = Instant::now();
        let closing = async {
            match self.socket.shutdown().await {
                // A quick receiver has already closed in answer to TLS's close_notify.
                Err(error) if error.kind() == io::ErrorKind::NotConnected => {}
                other => other?,
            }
            read_to_end(&mut self.socket).await?;
            // The receiver's close may have crossed our last bytes. The kernel knows once the
            // connection is over.
            let tcp = socket::tcp_of(&self.socket);
            while tcp.peer_addr().is_ok() {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            match tcp.take_error()? {
                Some(error) => Err(error),
                None => Ok(()),
            }
        };
        with_timeout(self.timeout, "confirm that the receiver read everything", closing).await?;
        Ok(judge_close(began.elapsed(), self.answer_time, self.progress.sent))
    }
}

/// Judges a close that came `delay` after ours, on a connection that has carried `sent` bytes.
fn judge_close(delay: Duration, answer_time: Duration, sent: u64) -> CloseAnswer {
    if delay > MAX_ANSWER_TIME {
        return CloseAnswer::TooLate;
    }
    if delay > answer_time && sent < MORE_THAN_BUFFERS_BYTES {
        return CloseAnswer::Late;
    }
    CloseAnswer::Timely
}

/// Reading is how a close is seen in time. It also takes TLS session tickets, which if unread would
/// turn our own close into a reset.
async fn broken(reader: &mut (impl AsyncRead + Unpin)) -> LinkError {
    LinkError::dropped(read_to_end(reader).await.err())
}

async fn read_to_end(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    loop {
        match reader.read(&mut [0; 2048]).await {
            Ok(0) => return Ok(()),
            Ok(_) => {}
            // Many receivers close TLS without a close_notify.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            Err(error) => return Err(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_close_as_late_as_a_proxys_timeout_is_no_answer_however_much_was_sent() {
        for sent in [1, MORE_THAN_BUFFERS_BYTES] {
            assert!(judge_close(Duration::from_secs(5), ANSWER_TIME, sent) == CloseAnswer::TooLate);
            assert!(judge_close(ANSWER_TIME, ANSWER_TIME, sent) == CloseAnswer::Timely);
        }
        assert!(judge_close(Duration::from_secs(1), ANSWER_TIME, 1) == CloseAnswer::Late);
    }
}
