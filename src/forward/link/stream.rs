//! Plain TCP and TLS, which acknowledge nothing. A write that succeeds has only reached a buffer.
//!
//! Bytes count as arrived in two cases: so many have followed them that no buffer on the way can
//! still hold them, or the receiver answered our close with its own. A receiver that closes with
//! unread bytes sends a reset instead.

use std::{io, time::Duration};

use futures_util::FutureExt;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};

use super::{
    result::{LinkError, LinkResult, SendProgress, with_timeout},
    socket::{self, Socket},
};
use crate::config::forward::Forward;

/// A TCP or TLS connection to a receiver.
pub struct Stream {
    socket: Socket,
    timeout: Duration,
    window: u64,
    /// The progress, counted in bytes.
    pub progress: SendProgress,
}

impl Stream {
    /// Connects, within the timeout.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        let socket = socket::connect(config, address).await?;
        Ok(Self {
            socket,
            timeout: config.timeout(),
            window: config.resend_window(),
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
    pub async fn close(mut self) -> LinkResult {
        // A close that came before ours answers nothing.
        if let Some(error) = self.broken().now_or_never() {
            return Err(error);
        }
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
        with_timeout(self.timeout, "confirm that the receiver read everything", closing).await
    }
}

/// Reading is how a close is seen in time. It also takes TLS session tickets, which if unread would
/// turn our own close into a reset.
async fn broken(reader: &mut (impl AsyncRead + Unpin)) -> LinkError {
    match read_to_end(reader).await {
        Ok(()) => "the receiver closed the connection".into(),
        Err(cause) => format!("the connection broke: {cause}").into(),
    }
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
