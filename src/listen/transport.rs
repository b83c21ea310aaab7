//! One connection's socket, plain or TLS.
//!
//! Waiting and reading are separate steps. An idle connection then needs no buffer, and a stopping
//! one asks the kernel itself what is left instead of trusting the runtime's cached readiness.

use std::{
    io::{self, Read, Write},
    net::Shutdown,
    time::Duration,
};

use rustls::ServerConnection;
use socket2::Socket;
use tokio::io::{Interest, unix::AsyncFd};

use super::{peer::proxy_header::StreamStart, socket::register};

/// A sender that reads no replies for this long is given up.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// A connected socket that reads and writes plaintext, with or without TLS underneath.
pub struct Transport {
    socket: AsyncFd<Socket>,
    tls: Option<Box<ServerConnection>>,
    /// Whether the last read would have blocked, so that the next must wait for readiness.
    empty: bool,
    start: StreamStart,
}

/// The result of one non-blocking read.
pub enum ReadResult {
    Bytes(usize),
    Nothing,
    /// `clean` if the sender meant to end here.
    End {
        clean: bool,
    },
}

impl Transport {
    /// Registers a non-blocking socket with the runtime. `tls` must have finished its handshake.
    pub fn new(socket: Socket, tls: Option<Box<ServerConnection>>) -> io::Result<Self> {
        Ok(Self {
            socket: register(socket, Interest::READABLE | Interest::WRITABLE)?,
            tls,
            empty: false,
            start: StreamStart::Undecided(Vec::new()),
        })
    }

    /// Whether TLS is underneath.
    pub fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Resolves when a read may find something.
    pub async fn readable(&mut self) {
        if self.empty {
            // Clearing readiness before the next read loses no wake-up.
            if let Ok(mut ready) = self.socket.readable().await {
                ready.clear_ready();
            }
            self.empty = false;
        }
    }

    /// Whether the stream was ended because it began with a PROXY header.
    pub fn began_with_proxy_header(&self) -> bool {
        matches!(self.start, StreamStart::Header)
    }

    /// Whether the bytes so far may be the start of a PROXY header.
    pub fn may_begin_with_proxy_header(&self) -> bool {
        matches!(self.start, StreamStart::Undecided(_))
    }

    /// Reads what is available, and never waits. A stream that begins with a PROXY header ends
    /// before the read that would complete a record.
    pub fn read(&mut self, buffer: &mut [u8]) -> ReadResult {
        let mut socket = self.socket.get_ref();
        let read = match &mut self.tls {
            Some(tls) => decrypt(tls, socket, buffer),
            None => socket.read(buffer),
        };
        self.empty = read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        match read {
            Ok(0) => ReadResult::End { clean: true },
            Ok(count) => {
                self.start.observe(&buffer[..count]);
                if self.began_with_proxy_header() {
                    return ReadResult::End { clean: false };
                }
                ReadResult::Bytes(count)
            }
            Err(error) if self.empty || error.kind() == io::ErrorKind::Interrupted => {
                ReadResult::Nothing
            }
            Err(_) => ReadResult::End { clean: false },
        }
    }

    /// Writes all of `bytes`, or fails after `WRITE_TIMEOUT`.
    pub async fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let all = async {
            while !bytes.is_empty() || self.tls.as_ref().is_some_and(|tls| tls.wants_write()) {
                let step = |mut socket: &Socket| match &mut self.tls {
                    Some(tls) if tls.wants_write() => tls.write_tls(&mut socket).map(|_| 0),
                    Some(tls) => tls.writer().write(bytes),
                    None => socket.write(bytes),
                };
                let written = self.socket.async_io(Interest::WRITABLE, step).await?;
                bytes = &bytes[written..];
            }
            Ok(())
        };
        tokio::time::timeout(WRITE_TIMEOUT, all).await?
    }

    /// Returns the number of unread bytes in the kernel's receive buffer.
    pub fn queued(&self) -> u64 {
        rustix::io::ioctl_fionread(self.socket.get_ref()).unwrap_or(0)
    }

    /// Whether the peer has closed a Unix socket. There an empty write fails exactly when the other
    /// end is gone.
    pub fn is_closed_by_peer(&self) -> bool {
        self.socket.get_ref().send(&[]).is_err()
    }

    /// Tells the sender to send no more, without harm to what is on its way.
    pub fn signal_shutdown(&self) {
        let socket = self.socket.get_ref();
        // A Unix sender's next write fails. A TCP sender that looks, as rsyslog does, sees the end
        // of the stream.
        let side = if socket.local_addr().is_ok_and(|it| it.is_unix()) {
            Shutdown::Read
        } else {
            Shutdown::Write
        };
        if self.tls.is_none() {
            let _ = socket.shutdown(side);
        }
    }

    /// Closes with a reset, so that the sender cannot take what it wrote for delivered.
    pub fn abort(self) {
        let _ = self.socket.get_ref().set_linger(Some(Duration::ZERO));
    }

    /// Ends our side, with close_notify if that can be sent at once.
    pub fn close_write(&mut self) {
        let mut socket = self.socket.get_ref();
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            while tls.wants_write() && tls.write_tls(&mut socket).is_ok_and(|count| count > 0) {}
        }
        let _ = socket.shutdown(Shutdown::Write);
    }
}

/// Fills `buffer` as far as the socket allows. An end or an error is reported only once all before
/// it is given out.
fn decrypt(
    tls: &mut ServerConnection,
    mut socket: &Socket,
    buffer: &mut [u8],
) -> io::Result<usize> {
    let mut filled = 0;
    // Records without content could otherwise keep this going for ever.
    for _ in 0..256 {
        let step = match tls.reader().read(&mut buffer[filled..]) {
            Ok(0) => return Ok(filled),
            Ok(count) => {
                filled += count;
                if filled == buffer.len() {
                    return Ok(filled);
                }
                continue;
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => tls
                .process_new_packets()
                .map_err(io::Error::other)
                .and_then(|_| tls.read_tls(&mut socket)),
            Err(error) => Err(error),
        };
        if let Err(error) = step {
            return if filled > 0 { Ok(filled) } else { Err(error) };
        }
        // If this fails, it fails again above, after the records before the bad one are read.
        let _ = tls.process_new_packets();
    }
    if filled > 0 { Ok(filled) } else { Err(io::ErrorKind::Interrupted.into()) }
}
