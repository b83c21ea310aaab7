//! The client's side of RELP. A message has arrived when the receiver answers its number with 200.

use std::{
    io::{self, Write},
    ops::Range,
    time::Duration,
};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::{
    result::{LinkError, LinkResult, Rejection, SendResult, with_timeout},
    socket::{self, Socket},
};
use crate::{config::forward::Forward, forward::batch::EncodedBatch, text};

/// Frames sent before their answers are read. The answers fit any socket buffer, so neither side
/// can block the other.
const WINDOW: usize = 1024;
const MAX_NUMBER: usize = 999_999_999;
const MAX_WORD_BYTES: usize = 32;
const MAX_DATA_BYTES: usize = 128 << 10;
/// The specification says version 1, but librelp speaks 0.
const OFFERS: &[u8] = b"relp_version=0\nrelp_software=sealspool\ncommands=syslog";

/// An open RELP session.
pub struct Relp {
    socket: BufReader<Socket>,
    timeout: Duration,
    /// Frames sent so far.
    count: usize,
}

struct Response {
    number: usize,
    /// The receiver's text, unless its status was 200.
    error: Option<String>,
}

impl Relp {
    /// Connects and exchanges the offers.
    pub async fn open(config: &Forward, address: &str) -> LinkResult<Self> {
        let socket = BufReader::new(socket::connect(config, address).await?);
        let mut relp = Self { socket, timeout: config.timeout(), count: 0 };
        match relp.exchange("open", &[OFFERS]).await?.pop() {
            Some((_, reason)) => {
                Err(format!("the receiver refused the RELP session: {reason}").into())
            }
            None => Ok(relp),
        }
    }

    /// Returns once every message has been answered.
    pub async fn send(
        &mut self,
        batch: &EncodedBatch,
        messages: Range<usize>,
    ) -> LinkResult<SendResult> {
        let mut rejections = Vec::new();
        for first in messages.clone().step_by(WINDOW) {
            let window: Vec<_> =
                (first..messages.end).take(WINDOW).map(|at| batch.bytes(at..at + 1)).collect();
            for (at, reason) in self.exchange("syslog", &window).await? {
                rejections.push(Rejection { messages: first + at..first + at + 1, reason });
            }
        }
        Ok(SendResult::of(rejections))
    }

    /// Sends a frame for each of `data`, and returns the index and the reason of each that was
    /// refused.
    async fn exchange(
        &mut self,
        command: &str,
        data: &[&[u8]],
    ) -> LinkResult<Vec<(usize, String)>> {
        let mut frames = Vec::new();
        let first = self.count % MAX_NUMBER;
        for data in data {
            let number = self.count % MAX_NUMBER + 1;
            let space = if data.is_empty() { "" } else { " " };
            // Writing to a vector cannot fail.
            let _ = write!(frames, "{number} {command} {}{space}", data.len());
            frames.extend_from_slice(data);
            frames.push(b'\n');
            self.count += 1;
        }
        socket::write_all(&mut self.socket, &frames, self.timeout).await?;
        let mut answered = vec![false; data.len()];
        let mut refused = Vec::new();
        for _ in data {
            let response =
                with_timeout(self.timeout, "get the receiver's RELP answer", self.read_response())
                    .await?;
            // Answers may come in any order.
            let at = (response.number + MAX_NUMBER - 1 - first) % MAX_NUMBER;
            if at >= answered.len() || answered[at] {
                return Err(format!(
                    "the receiver answered frame {}, which awaits no answer",
                    response.number
                )
                .into());
            }
            answered[at] = true;
            if let Some(reason) = response.error {
                refused.push((at, reason));
            }
        }
        Ok(refused)
    }

    async fn read_response(&mut self) -> io::Result<Response> {
        let number = |word: String| {
            word.parse::<usize>().ok().filter(|it| *it <= MAX_NUMBER).ok_or_else(not_relp)
        };
        let transaction = number(self.read_word().await?)?;
        let command = self.read_word().await?;
        let length = number(self.read_word().await?)?;
        if command == "serverclose" {
            return Err(io::Error::other("the receiver is closing"));
        } else if command != "rsp" || length > MAX_DATA_BYTES {
            return Err(not_relp());
        }
        // Without data, the line feed has ended the length already.
        let mut data = vec![0; length + usize::from(length > 0)];
        self.socket.read_exact(&mut data).await?;
        let error = if data.starts_with(b"200") {
            None
        } else {
            Some(format!("{:.200}", text::visible(String::from_utf8_lossy(&data).trim())))
        };
        Ok(Response { number: transaction, error })
    }

    async fn read_word(&mut self) -> io::Result<String> {
        let mut word = String::new();
        while word.len() <= MAX_WORD_BYTES {
            match self.socket.read_u8().await? {
                b' ' | b'\n' => return Ok(word),
                byte => word.push(byte.into()),
            }
        }
        Err(not_relp())
    }

    /// Resolves when the connection ends. With no response due, a receiver sends only to say that
    /// it is closing.
    pub async fn broken(&mut self) -> LinkError {
        match self.socket.fill_buf().await {
            Ok(_) => "the receiver closed the connection".into(),
            Err(cause) => format!("the connection broke: {cause}").into(),
        }
    }

    /// Ends the session. Everything is acknowledged already, so a failure here loses nothing and is
    /// ignored.
    pub async fn close(mut self) -> LinkResult {
        self.timeout = self.timeout.min(Duration::from_secs(1));
        let _ = self.exchange("close", &[b""]).await;
        let _ = with_timeout(self.timeout, "close", self.socket.shutdown()).await;
        Ok(())
    }
}

fn not_relp() -> io::Error {
    io::Error::other("it does not speak RELP; check the port, and whether it expects TLS")
}
