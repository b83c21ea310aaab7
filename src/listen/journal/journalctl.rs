//! Runs `journalctl`, and parses what it prints.

use std::{
    ffi::OsString,
    path::Path,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use tokio::{
    io::AsyncReadExt,
    process::{Child, ChildStderr, ChildStdout, Command},
    task::JoinHandle,
};

use super::{
    cursor::Cursor,
    export::{Entry, Field, Parser},
};
use crate::{config::listen::Listen, listen::intake::READ_BYTES};

/// How long a run that does not follow may print nothing.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(120);
/// How much of its standard error is kept.
const MAX_COMPLAINT_BYTES: u64 = 512;

/// Why the journal could not be read, as the end of the sentence "The listener NAME ...".
pub struct Failure(pub String);

/// The entries that one read completed.
pub type Entries = Vec<(Cursor, Entry)>;

/// What to run `journalctl` with. It is never given a filter or `--after-cursor`, which together or
/// after a deletion skip an entry.
pub struct Arguments(Vec<OsString>);

impl Arguments {
    /// Selects all that the listener reads. Without `--merge` or `--directory`, `--follow` shows
    /// only this boot, and fails where `/proc/sys` is hidden.
    pub fn whole_journal(table: &Listen) -> Self {
        match &table.directory {
            Some(directory) => Self(vec!["--directory".into(), directory.into()]),
            None => Self(vec!["--merge".into()]),
        }
    }

    /// Selects these files alone.
    pub fn files<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Self {
        let mut arguments = Vec::new();
        for path in paths {
            // `--file` takes a pattern.
            let mut pattern = Vec::new();
            for byte in path.as_os_str().as_encoded_bytes() {
                pattern.extend(br"\*?[{".contains(byte).then_some(b'\\'));
                pattern.push(*byte);
            }
            arguments.extend(["--file".into(), std::os::unix::ffi::OsStringExt::from_vec(pattern)]);
        }
        Self(arguments)
    }

    /// Adds one more argument.
    pub fn and(mut self, argument: impl Into<OsString>) -> Self {
        self.0.push(argument.into());
        self
    }

    /// Starts at this entry, which is printed too.
    pub fn starting_at(self, cursor: &Cursor) -> Self {
        self.and(format!("--cursor={cursor}"))
    }
}

/// A running `journalctl`, which is killed when this is dropped.
pub struct Journalctl {
    child: Child,
    output: ChildStdout,
    complaint: JoinHandle<String>,
    parser: Parser,
    buffer: Vec<u8>,
    /// Found behind entries that were returned first.
    failure: Option<Failure>,
    status: Option<ExitStatus>,
}

impl Journalctl {
    /// Starts the program. Messages are cut at `max_bytes`.
    pub fn start(arguments: Arguments, max_bytes: usize) -> Result<Self, Failure> {
        let mut command = Command::new("journalctl");
        command.args(["--output=export", "--all", "--quiet", "--no-pager"]).args(arguments.0);
        command.env("SYSTEMD_LOG_TARGET", "console").env("SYSTEMD_LOG_LEVEL", "warning");
        command.env("SYSTEMD_COLORS", "0").env_remove("NOTIFY_SOCKET");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        // In a group of its own, Ctrl-C does not end it before the daemon. If the daemon is killed,
        // it ends because its output is closed.
        let started = command.process_group(0).kill_on_drop(true).spawn();
        let mut child = started.map_err(|cause| {
            Failure(format!(
                "cannot run journalctl: {cause}. Install systemd's journalctl in the daemon's PATH."
            ))
        })?;
        let (Some(output), Some(errors)) = (child.stdout.take(), child.stderr.take()) else {
            return Err(failed("has no output"));
        };
        Ok(Self {
            child,
            output,
            complaint: tokio::spawn(read_complaint(errors)),
            parser: Parser::new(max_bytes),
            buffer: vec![0; READ_BYTES],
            failure: None,
            status: None,
        })
    }

    /// Waits for output, and returns `None` once the program has succeeded. If the future is
    /// dropped, nothing is skipped. It must not be called again after the end or a failure.
    pub async fn read(&mut self) -> Result<Option<Entries>, Failure> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let read = self.output.read(&mut self.buffer).await;
        let length = read.map_err(|cause| failed(&format!("cannot be read ({cause})")))?;
        if length == 0 {
            return self.wait().await.map(|()| None);
        }
        let mut parsed = Vec::new();
        if let Err(cause) = self.parser.push(&self.buffer[..length], &mut parsed) {
            self.failure = Some(failed(&format!("does not print the export format ({cause})")));
        }
        let mut entries = Vec::with_capacity(parsed.len());
        for entry in parsed {
            let Some(cursor) = entry.text(Field::Cursor).and_then(Cursor::parse) else {
                self.failure = Some(failed("prints an entry without a valid cursor"));
                break;
            };
            entries.push((cursor, entry));
        }
        Ok(Some(entries))
    }

    /// Reads like `read`, from a run that has no reason to wait.
    pub async fn read_promptly(&mut self) -> Result<Option<Entries>, Failure> {
        let read = tokio::time::timeout(SILENCE_TIMEOUT, self.read()).await;
        read.unwrap_or_else(|_| Err(failed("does not answer")))
    }

    /// Runs the program for the cursor of the one entry that `--lines=1` selects.
    pub async fn one_cursor(arguments: Arguments) -> Result<Option<Cursor>, Failure> {
        let mut program = Self::start(arguments.and("--lines=1"), 0)?;
        while let Some(entries) = program.read_promptly().await? {
            if let Some((cursor, _)) = entries.first() {
                return Ok(Some(*cursor));
            }
        }
        Ok(None)
    }

    async fn wait(&mut self) -> Result<(), Failure> {
        if self.status.is_none() {
            self.status = self.child.wait().await.ok();
        }
        let Some(status) = self.status else { return Err(failed("has ended")) };
        if status.success() {
            return Ok(());
        }
        let complaint = (&mut self.complaint).await.unwrap_or_default();
        Err(failed(format!("has ended with {status}. {complaint}").trim_end_matches([' ', '.'])))
    }
}

/// Words a failure of the program. `what` continues "journalctl ...".
pub fn failed(what: &str) -> Failure {
    Failure(format!(
        "is not reading the journal, since journalctl {what}. It is started again, and goes on \
         where it was; if this lasts, run journalctl as the daemon's account to see why."
    ))
}

/// Returns the start of the program's standard error on one line, once that is closed.
async fn read_complaint(mut errors: ChildStderr) -> String {
    let mut bytes = Vec::new();
    // A pipe that cannot be read only costs the explanation.
    let _ = (&mut errors).take(MAX_COMPLAINT_BYTES).read_to_end(&mut bytes).await;
    let _ = tokio::io::copy(&mut errors, &mut tokio::io::sink()).await;
    String::from_utf8_lossy(&bytes).split_whitespace().collect::<Vec<_>>().join(" ")
}
