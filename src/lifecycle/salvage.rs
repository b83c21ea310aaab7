//! Reads whatever can be read from bytes that are not whole zstd frames of lines: a frame that is
//! cut short, a gzip file, or plain text.

use std::io::{self, BufRead, BufReader, Read};

use crate::{
    chain::line::{self, MAX_LINE_BYTES},
    error::{FileContext, Result},
    store::{Chunk, Segment},
};

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// How much of some bytes could be read.
#[derive(Clone, Copy, PartialEq)]
pub enum Salvaged {
    Whole,
    /// The rest may hold anything.
    Partly,
}

/// Gives `each` the lines, without their line feeds, of a chunk that has a fault.
pub fn read_chunk(file: &Segment, chunk: &Chunk, each: &mut dyn FnMut(&[u8])) -> Result<Salvaged> {
    // The lines before the fault have been read already.
    if chunk.is_partial {
        return Ok(Salvaged::Partly);
    }
    let mut read = || -> io::Result<Salvaged> {
        let mut bytes = file.bytes(chunk.offset, chunk.end);
        let head = bytes.fill_buf()?;
        if head.starts_with(&ZSTD_MAGIC) {
            let stated = zstd::zstd_safe::get_frame_content_size(head).ok().flatten();
            let lines = read_lines(zstd::Decoder::with_buffer(bytes)?, each)?;
            // Only its checksum is cut off if all that it states has been read.
            let is_whole = lines.error.is_none_or(|kind| {
                kind == io::ErrorKind::UnexpectedEof && stated == Some(lines.bytes)
            });
            return Ok(if is_whole { Salvaged::Whole } else { Salvaged::Partly });
        }
        let lines = if head.starts_with(&GZIP_MAGIC) {
            read_lines(flate2::bufread::MultiGzDecoder::new(bytes), each)?
        } else {
            read_lines(bytes, each)?
        };
        Ok(if lines.error.is_none() && lines.is_text { Salvaged::Whole } else { Salvaged::Partly })
    };
    read().cannot("read", &file.path)
}

/// Gives `each` all the lines that can be read from a file of any kind.
pub fn read_file(file: &Segment, each: &mut dyn FnMut(&[u8])) -> Result<Salvaged> {
    let mut salvaged = Salvaged::Whole;
    for chunk in file.chunks(0, u64::MAX) {
        let chunk = chunk?;
        line::split(&chunk.lines).for_each(&mut *each);
        if chunk.fault.is_some() && read_chunk(file, &chunk, each)? == Salvaged::Partly {
            salvaged = Salvaged::Partly;
        }
    }
    Ok(salvaged)
}

struct LinesRead {
    bytes: u64,
    /// Compressed or encrypted bytes are no text. Zeros are, since a power cut leaves them.
    is_text: bool,
    /// Why decoding ended early.
    error: Option<io::ErrorKind>,
}

/// It fails only if the disk does.
fn read_lines(source: impl Read, each: &mut dyn FnMut(&[u8])) -> io::Result<LinesRead> {
    let mut source = BufReader::new(source);
    let mut read = LinesRead { bytes: 0, is_text: true, error: None };
    let mut line = Vec::new();
    while read.error.is_none() {
        line.clear();
        match (&mut source).take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) => {}
            Err(error) if error.raw_os_error().is_some() => return Err(error),
            Err(error) => read.error = Some(error.kind()),
        }
        read.bytes += line.len() as u64;
        read.is_text &= !line.iter().any(|byte| (1..=6).contains(byte));
        if !line.is_empty() {
            each(line.strip_suffix(b"\n").unwrap_or(&line));
        }
    }
    Ok(read)
}
