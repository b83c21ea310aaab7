//! Standard input that reports when it is idle, so that a record whose end only time can tell is
//! shown while a person or a pipe is silent.

use std::{
    io::{self, BufRead, Cursor, Read},
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    time::Duration,
};

const IDLE_AFTER: Duration = Duration::from_millis(250);

/// Reads standard input, and calls `on_idle` now and then while a read waits.
pub struct Input<OnIdle> {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    on_idle: OnIdle,
}

impl<OnIdle: FnMut()> Input<OnIdle> {
    /// Starts a thread that reads ahead by a few buffers, until the input or the process ends.
    pub fn new(on_idle: OnIdle) -> Self {
        let (sender, chunks) = mpsc::sync_channel(4);
        std::thread::spawn(move || {
            let mut stdin = io::stdin().lock();
            loop {
                let chunk = stdin.fill_buf().map(<[u8]>::to_vec);
                let count = chunk.as_ref().map_or(0, Vec::len);
                stdin.consume(count);
                if sender.send(chunk).is_err() || count == 0 {
                    return;
                }
            }
        });
        Self { chunks, current: Cursor::default(), on_idle }
    }
}

impl<OnIdle: FnMut()> Read for Input<OnIdle> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.current.fill_buf()?.is_empty() {
            match self.chunks.recv_timeout(IDLE_AFTER) {
                Ok(chunk) => self.current = Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) => (self.on_idle)(),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.current.read(out)
    }
}
