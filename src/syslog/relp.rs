//! The server's side of RELP. A frame is `NUMBER COMMAND LENGTH[ DATA]` and a line feed.

use std::io::Write;

use super::{
    Frame,
    frame::{append, take},
};

/// Nine digits, a command of 32 letters, nine digits, and the spaces between.
const MAX_HEADER_BYTES: usize = 52;
/// Tells the sender that the server is going away, and that it should send again what was not
/// acknowledged.
pub const SERVER_CLOSE: &[u8] = b"0 serverclose 0\n";

#[derive(Clone, Copy, PartialEq)]
enum Command {
    Open,
    Syslog,
    Close,
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Header,
    Data { number: u32, command: Command, remaining: u64, truncated: bool },
    Closed,
    Broken,
}

/// The protocol state of one RELP connection. It does no I/O itself.
pub struct RelpSession {
    max_bytes: usize,
    state: State,
    buffer: Vec<u8>,
    /// Answers to the frames read so far. They may be sent only once those records are durable.
    pub replies: Vec<u8>,
}

impl RelpSession {
    /// Creates a session that truncates records to `max_bytes`.
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, state: State::Header, buffer: Vec::new(), replies: Vec::new() }
    }

    /// Whether the sender said `close`, or something that is not RELP. Further input is passed
    /// over.
    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Closed | State::Broken)
    }

    /// Whether the sender has sent something that is not RELP.
    pub fn is_broken(&self) -> bool {
        self.state == State::Broken
    }

    /// Returns how many bytes of an unfinished frame are held.
    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// Consumes `input` up to the end of one frame, whose record goes to `emit`, or until it is
    /// empty. An unfinished frame is never emitted or acknowledged, so its sender sends it again.
    pub fn advance(&mut self, input: &mut &[u8], emit: impl FnOnce(Frame)) {
        while let Some(&next) = input.first() {
            match self.state {
                State::Closed | State::Broken => *input = &[],
                State::Header => {
                    *input = &input[1..];
                    self.header(next);
                }
                State::Data { number, command, remaining: 0, truncated } if next == b'\n' => {
                    *input = &input[1..];
                    if command == Command::Syslog && !self.buffer.is_empty() {
                        emit(Frame { bytes: &self.buffer, truncated });
                    }
                    return self.respond(number, command);
                }
                State::Data { remaining: 0, .. } => self.state = State::Broken,
                State::Data { number, command, remaining, truncated } => {
                    let part = take(input, remaining);
                    let room = self.max_bytes - self.buffer.len();
                    append(&mut self.buffer, &part[..part.len().min(room)], self.max_bytes);
                    self.state = State::Data {
                        number,
                        command,
                        remaining: remaining - part.len() as u64,
                        truncated,
                    };
                }
            }
        }
    }

    fn header(&mut self, next: u8) {
        let complete = matches!(next, b' ' | b'\n')
            && self.buffer.iter().filter(|byte| **byte == b' ').count() == 2;
        if !complete {
            let fits = if self.buffer.is_empty() { next.is_ascii_digit() } else { next != b'\n' };
            if fits && self.buffer.len() < MAX_HEADER_BYTES {
                self.buffer.push(next);
            } else if !(self.buffer.is_empty() && next == b'\n') {
                self.state = State::Broken;
            }
            return;
        }
        let header = parse_header(&self.buffer);
        self.buffer.clear();
        match header {
            Some(Header { number, command, length: 0 }) if next == b'\n' => {
                self.respond(number, command)
            }
            Some(Header { number, command, length }) if next == b' ' => {
                let truncated = length > self.max_bytes as u64;
                self.state = State::Data { number, command, remaining: length, truncated };
            }
            _ => self.state = State::Broken,
        }
    }

    fn respond(&mut self, number: u32, command: Command) {
        let text = match command {
            // librelp refuses a version above the one it offered.
            Command::Open if memchr::memmem::find(&self.buffer, b"relp_version=1").is_some() => {
                "200 OK\nrelp_version=1\nrelp_software=sealspool\ncommands=syslog"
            }
            Command::Open => "200 OK\nrelp_version=0\nrelp_software=sealspool\ncommands=syslog",
            Command::Syslog | Command::Close => "200 OK",
            Command::Unknown => "500 unknown command",
        };
        // Writing to a vector cannot fail.
        let _ = writeln!(self.replies, "{number} rsp {} {text}", text.len());
        self.buffer.clear();
        self.buffer.shrink_to(1024);
        self.state = if command == Command::Close { State::Closed } else { State::Header };
    }
}

struct Header {
    /// The transaction number, which the response repeats.
    number: u32,
    command: Command,
    length: u64,
}

fn parse_header(header: &[u8]) -> Option<Header> {
    let mut words = str::from_utf8(header).ok()?.split(' ');
    let number = words.next()?.parse().ok()?;
    let command = match words.next()? {
        "open" => Command::Open,
        "syslog" => Command::Syslog,
        "close" => Command::Close,
        _ => Command::Unknown,
    };
    let length: u32 = words.next()?.parse().ok()?;
    Some(Header { number, command, length: length.into() })
}
