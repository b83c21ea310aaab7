//! The filter that all output passes, so that no stored text can drive a terminal.

use std::{
    fmt::Write as _,
    io::{self, IsTerminal, Write},
    sync::LazyLock,
};

/// Stands for the start of one of the program's own colour codes until the filter is passed. It is
/// random, so no sender can have put it into a record.
static OWN_CODE_MARK: LazyLock<String> =
    LazyLock::new(|| format!("\x1b{:016x}", rand::random::<u64>()));

/// The Arabic letter mark, which reorders text like the direction marks.
const LETTER_MARK: char = '\u{61c}';

/// Tells which control characters are the output's own.
#[derive(Clone, Copy, PartialEq)]
pub enum Separators {
    /// Line feeds, as in text and JSON.
    Lines,
    /// Only the line feed that ends a write, for a message that is written in one piece.
    OneLine,
    /// Line feeds and tabs, as in LEEF.
    LinesAndTabs,
    /// Line ends that are outside a quoted cell.
    Csv,
}

/// A writer that shows control and direction characters as `\u001b` if it leads to a terminal. That
/// form keeps JSON valid, with the same values. A file or a pipe gets every byte unchanged.
pub struct TerminalSafe<W> {
    out: W,
    /// `None` if `out` is no terminal.
    escaper: Option<Escaper>,
}

impl<W: Write + IsTerminal> TerminalSafe<W> {
    /// Wraps a stream, and asks once whether it is a terminal.
    pub fn new(out: W, separators: Separators) -> Self {
        let escaper = out.is_terminal().then(|| Escaper::new(separators));
        Self { out, escaper }
    }

    /// Whether the output is a terminal, and is therefore filtered.
    pub fn is_terminal(&self) -> bool {
        self.escaper.is_some()
    }
}

impl<W: Write> Write for TerminalSafe<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(escaper) = &mut self.escaper else { return self.out.write(bytes) };
        self.out.write_all(escaper.escape(bytes).as_bytes())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Returns a colour code, such as `1;31`, that passes the filter. It must be written in one piece,
/// and only to a terminal.
pub fn own_colour_code(parameters: &str) -> String {
    format!("{}{parameters}m", *OWN_CODE_MARK)
}

struct Escaper {
    separators: Separators,
    is_in_quotes: bool,
    /// The first bytes of a character whose rest comes with the next write.
    unfinished: Vec<u8>,
}

impl Escaper {
    fn new(separators: Separators) -> Self {
        Self { separators, is_in_quotes: false, unfinished: Vec::new() }
    }

    fn escape(&mut self, bytes: &[u8]) -> String {
        let text = self.decode(bytes);
        let (text, end) = match text.strip_suffix('\n') {
            Some(line) if self.separators == Separators::OneLine => (line, "\n"),
            _ => (text.as_str(), ""),
        };
        let mut escaped = String::with_capacity(text.len() + end.len());
        for (at, piece) in text.split(OWN_CODE_MARK.as_str()).enumerate() {
            if at > 0 {
                escaped.push_str("\x1b[");
            }
            for character in piece.chars() {
                self.push(character, &mut escaped);
            }
        }
        escaped + end
    }

    /// Bytes that are not UTF-8 are replaced, since some terminals take them for C1 controls.
    fn decode(&mut self, bytes: &[u8]) -> String {
        let mut all = std::mem::take(&mut self.unfinished);
        all.extend_from_slice(bytes);
        let last = all.utf8_chunks().last().map_or(&[][..], |chunk| chunk.invalid());
        if str::from_utf8(last).is_err_and(|error| error.error_len().is_none()) {
            self.unfinished = last.to_vec();
        }
        String::from_utf8_lossy(&all[..all.len() - self.unfinished.len()]).into_owned()
    }

    fn push(&mut self, character: char, escaped: &mut String) {
        self.is_in_quotes ^= character == '"';
        let is_separator = match self.separators {
            Separators::Lines => character == '\n',
            Separators::OneLine => false,
            Separators::LinesAndTabs => matches!(character, '\n' | '\t'),
            Separators::Csv => matches!(character, '\r' | '\n') && !self.is_in_quotes,
        };
        if !is_separator && (super::is_invisible(character) || character == LETTER_MARK) {
            // Writing to a string cannot fail.
            let _ = write!(escaped, "\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_separators_of_the_format_pass() {
        let text = "a\t\"b\r\n\"\r\n";
        for (separators, expected) in [
            (Separators::Lines, "a\\u0009\"b\\u000d\n\"\\u000d\n"),
            (Separators::OneLine, "a\\u0009\"b\\u000d\\u000a\"\\u000d\n"),
            (Separators::LinesAndTabs, "a\t\"b\\u000d\n\"\\u000d\n"),
            (Separators::Csv, "a\\u0009\"b\\u000d\\u000a\"\r\n"),
        ] {
            assert_eq!(Escaper::new(separators).escape(text.as_bytes()), expected);
        }
    }

    #[test]
    fn the_result_is_the_same_wherever_a_write_ends() {
        let bytes = ["é\u{9b}\u{202e}日".as_bytes(), b"\x9b\xe2\x80.\x7f"].concat();
        for at in 0..bytes.len() {
            let mut escaper = Escaper::new(Separators::Lines);
            let shown = escaper.escape(&bytes[..at]) + &escaper.escape(&bytes[at..]);
            assert_eq!(shown, "é\\u009b\\u202e日\u{fffd}\u{fffd}.\\u007f");
        }
    }

    #[test]
    fn a_sender_cannot_imitate_the_programs_colours() {
        let text = format!("{}red\x1b[1;31m", own_colour_code("1;31"));
        let shown = Escaper::new(Separators::Lines).escape(text.as_bytes());
        assert_eq!(shown, "\x1b[1;31mred\\u001b[1;31m");
    }
}
