//! The files in which container runtimes keep a container's output: the CRI format of containerd
//! and CRI-O, and Docker's json-file. Both split a long line into parts.

use std::borrow::Cow;

use super::message::Message;
use crate::entry::{Micros, json::Scanner};

const STREAMS: [&str; 2] = ["stdout", "stderr"];
/// The length of a time with nanoseconds and an offset.
const MAX_TIME_BYTES: usize = "2026-03-14T09:26:53.000000001+01:00".len();

/// One line of such a file.
pub struct Part<'a> {
    pub time: Micros,
    /// `stdout` or `stderr`.
    pub stream: &'static str,
    /// Without a line end. A part may begin or end in the middle of a character.
    pub text: Cow<'a, [u8]>,
    /// The next part of the same stream goes on with the same line.
    pub is_partial: bool,
}

impl<'a> Part<'a> {
    /// Reads a line in either format.
    #[inline]
    pub fn of(line: &'a [u8]) -> Option<Self> {
        match line.first()? {
            b'{' => docker_parts(line).filter(|parts| parts.len() == 1)?.pop(),
            b'0'..=b'9' => Self::cri(line),
            _ => None,
        }
    }

    /// `2026-03-14T09:26:53.000000001Z stdout F text`, with `P` for a partial line.
    fn cri(line: &'a [u8]) -> Option<Self> {
        let time_bytes = line.iter().take(MAX_TIME_BYTES + 1).position(|byte| *byte == b' ')?;
        let rest = &line[time_bytes + 1..];
        let stream = STREAMS.into_iter().find(|name| rest.starts_with(name.as_bytes()))?;
        let (tag, text) = match &rest[stream.len()..] {
            [b' ', tag @ (b'F' | b'P')] => (*tag, &[][..]),
            [b' ', tag @ (b'F' | b'P'), b' ', text @ ..] => (*tag, text),
            // The first version of the format had no tag.
            [b' ', text @ ..] => (b'F', text),
            _ => return None,
        };
        let time = Micros::parse(str::from_utf8(&line[..time_bytes]).ok()?)?;
        Some(Self { time, stream, text: text.into(), is_partial: tag == b'P' })
    }

    /// `{"log":"text\n","stream":"stdout","time":"..."}`. A partial line lacks the line feed. An
    /// object with any other member than these and `attrs` is an application's own.
    fn docker(scanner: &mut Scanner<'a>) -> Option<Self> {
        let mut log = None;
        let mut stream = None;
        let mut time = None;
        scanner.object(|name, value| {
            match &*name {
                "log" => log = Some(value.string()?),
                "stream" => stream = Some(value.string()?),
                "time" => time = Micros::parse(&value.string()?),
                "attrs" => _ = value.skip()?,
                _ => return None,
            }
            Some(())
        })?;
        let stream = STREAMS.into_iter().find(|name| stream.as_deref() == Some(name))?;
        let log = log?;
        // A container with a terminal ends its lines in CRLF.
        let line = log.strip_suffix('\n').map(|line| line.strip_suffix('\r').unwrap_or(line));
        let text = line.unwrap_or(&log).as_bytes().to_vec().into();
        Some(Self { time: time?, stream, text, is_partial: line.is_none() })
    }
}

fn docker_parts(record: &[u8]) -> Option<Vec<Part<'_>>> {
    let members = record.strip_prefix(b"{")?.trim_ascii_start();
    if !members.starts_with(b"\"log\"") && !members.starts_with(b"\"attrs\"") {
        return None;
    }
    let mut scanner = Scanner::new(str::from_utf8(record).ok()?);
    let mut parts = Vec::new();
    while scanner.peek().is_some() {
        parts.push(Part::docker(&mut scanner)?);
    }
    Some(parts)
}

/// Returns Docker's lines, or several CRI lines, as one CRI line with all of their text.
pub fn unwrap(record: &[u8]) -> Option<Vec<u8>> {
    let parts = match record.first()? {
        b'{' => docker_parts(record)?,
        b'0'..=b'9' if record.contains(&b'\n') => {
            record.split(|byte| *byte == b'\n').map(Part::cri).collect::<Option<_>>()?
        }
        _ => return None,
    };
    let first = parts.first()?;
    let mut line = format!("{} {} F ", first.time, first.stream).into_bytes();
    for (at, part) in parts.iter().enumerate() {
        if at > 0 && !parts[at - 1].is_partial {
            line.push(b'\n');
        }
        line.extend_from_slice(&part.text);
    }
    Some(line)
}

/// Reads a CRI line, or returns false with the message untouched.
pub fn read<'a>(message: &mut Message<'a>, record: &'a str) -> bool {
    let Some(part) = Part::cri(record.as_bytes()) else { return false };
    message.timestamp = Some(part.time);
    message.stream = Some(part.stream);
    message.text = &record[record.len() - part.text.len()..];
    true
}
