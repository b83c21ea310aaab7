//! Passes JSON in a stream, and keeps a bounded copy of what it has passed.

use std::{
    collections::VecDeque,
    io::{self, Read},
};

use crate::error::Error;

/// The deepest nesting that is followed.
pub const MAX_DEPTH: usize = 512;

/// Why reading stopped.
pub enum Fault {
    /// The text is not JSON, and this was expected instead.
    Expected(&'static str),
    /// A value that must not be cut is over the size limit.
    TooLarge,
    Read(io::Error),
    /// The taker of the records returned this.
    NotTaken(Error),
}

/// A position in a stream. It reads no further ahead than it must, since a person may be typing.
pub struct Scanner<Input> {
    input: Input,
    ahead: VecDeque<u8>,
    /// The bytes that were passed since its owner last cleared it, up to `held_limit`.
    pub held: Vec<u8>,
    pub held_limit: usize,
    /// The number of the current line, from 1.
    pub line: u64,
}

impl<Input: Read> Scanner<Input> {
    /// Starts at the beginning of `input`.
    pub fn new(input: Input) -> Self {
        Self { input, ahead: VecDeque::new(), held: Vec::new(), held_limit: 0, line: 1 }
    }

    /// Returns the byte that lies `distance` bytes ahead, or `None` at the end.
    #[inline]
    pub fn peek(&mut self, distance: usize) -> Result<Option<u8>, Fault> {
        while self.ahead.len() <= distance && self.read_more()? {}
        Ok(self.ahead.get(distance).copied())
    }

    fn read_more(&mut self) -> Result<bool, Fault> {
        let mut buffer = [0; 8192];
        let count = self.input.read(&mut buffer).map_err(Fault::Read)?;
        self.ahead.extend(&buffer[..count]);
        Ok(count > 0)
    }

    /// Passes the byte that `peek` has shown.
    #[inline]
    pub fn advance(&mut self) {
        let Some(byte) = self.ahead.pop_front() else { return };
        self.line += u64::from(byte == b'\n');
        if self.held.len() < self.held_limit {
            self.held.push(byte);
        }
    }

    /// Passes bytes for as long as they belong, and returns the one that does not.
    #[inline]
    pub fn pass_while(&mut self, belongs: impl Fn(u8) -> bool) -> Result<Option<u8>, Fault> {
        loop {
            match self.peek(0)? {
                Some(byte) if belongs(byte) => self.advance(),
                other => return Ok(other),
            }
        }
    }

    /// Passes white space, and returns the next byte.
    pub fn next_token(&mut self) -> Result<Option<u8>, Fault> {
        self.pass_while(|byte| byte.is_ascii_whitespace())
    }

    /// Goes back to the held byte at `position`. Nothing may have been left out of `held`.
    pub fn rewind_to(&mut self, position: usize) {
        for byte in self.held.drain(position..).rev() {
            self.line -= u64::from(byte == b'\n');
            self.ahead.push_front(byte);
        }
    }

    /// Passes an opening bracket. Returns whether an item follows, or else passes `close` too.
    pub fn open(&mut self, close: u8) -> Result<bool, Fault> {
        self.advance();
        let is_empty = self.next_token()? == Some(close);
        if is_empty {
            self.advance();
        }
        Ok(!is_empty)
    }

    /// Passes the comma or the bracket behind an item, and returns whether another follows.
    pub fn has_next(&mut self, close: u8) -> Result<bool, Fault> {
        let token = self.next_token()?;
        if token != Some(b',') && token != Some(close) {
            return Err(Fault::Expected("a comma or a closing bracket"));
        }
        self.advance();
        Ok(token == Some(b','))
    }

    /// Passes a member's name and its colon, and returns where the name lies in `held`.
    pub fn name(&mut self) -> Result<std::ops::Range<usize>, Fault> {
        if self.next_token()? != Some(b'"') {
            return Err(Fault::Expected("a name in quotes"));
        }
        let start = self.held.len();
        self.string()?;
        let name = start..self.held.len();
        if self.next_token()? != Some(b':') {
            return Err(Fault::Expected("a colon"));
        }
        self.advance();
        Ok(name)
    }

    /// Passes a value that is nested `depth` deep. Any word counts as one, so that `NaN` does.
    pub fn value(&mut self, depth: usize) -> Result<(), Fault> {
        let is_in_word = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
        match self.next_token()? {
            Some(b'{' | b'[') if depth >= MAX_DEPTH => Err(Fault::Expected("less deep nesting")),
            Some(opening @ (b'{' | b'[')) => {
                let close = if opening == b'{' { b'}' } else { b']' };
                let mut has_more = self.open(close)?;
                while has_more {
                    if opening == b'{' {
                        self.name()?;
                    }
                    self.value(depth + 1)?;
                    has_more = self.has_next(close)?;
                }
                Ok(())
            }
            Some(b'"') => self.string(),
            Some(byte) if is_in_word(byte) => self.pass_while(is_in_word).map(drop),
            _ => Err(Fault::Expected("a value")),
        }
    }

    fn string(&mut self) -> Result<(), Fault> {
        self.advance();
        loop {
            match self.pass_while(|byte| !matches!(byte, b'"' | b'\\' | b'\n'))? {
                Some(b'"') => {
                    self.advance();
                    return Ok(());
                }
                Some(b'\\') => {
                    self.advance();
                    if self.peek(0)? != Some(b'\n') {
                        self.advance();
                    }
                }
                _ => return Err(Fault::Expected("the end of a string")),
            }
        }
    }
}
