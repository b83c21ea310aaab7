//! Standard output and standard error. A closed pipe is no error, and colour and progress bars need
//! a terminal. All output passes the filter in `text/terminal.rs`.

use std::{
    io::{self, IsTerminal, Write},
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    error::{Error, Result},
    text::terminal::{Separators, TerminalSafe, own_colour_code},
    verify::Progress,
};

/// Converts the result of a write to standard output. A closed pipe, as when the reader was `head`,
/// is no error.
pub fn ignore_broken_pipe(written: io::Result<()>) -> Result<()> {
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Returns standard output. On a terminal, control characters other than `separators` are escaped.
pub fn stdout(separators: Separators) -> TerminalSafe<io::Stdout> {
    TerminalSafe::new(io::stdout(), separators)
}

/// Writes text to standard output, and flushes it.
pub fn print(text: &str) -> Result<()> {
    let mut out = stdout(Separators::Lines);
    ignore_broken_pipe(out.write_all(text.as_bytes()).and_then(|()| out.flush()))
}

/// Prints one line. Text from the log needs `print_lines`, which also escapes its line feeds.
pub fn print_line(text: &str) -> Result<()> {
    print(&format!("{text}\n"))
}

/// Prints lines with their control characters escaped, so that they may hold text from the log.
pub fn print_lines(lines: impl IntoIterator<Item = String>) -> Result<()> {
    let mut text = String::new();
    for line in lines {
        text += &crate::text::visible(&line);
        text.push('\n');
    }
    print(&text)
}

/// Returns an empty line, a title and the first rows, indented. Without rows it returns nothing.
pub fn section(title: &str, rows: &[String]) -> Vec<String> {
    const SHOWN: usize = 25;
    if rows.is_empty() {
        return Vec::new();
    }
    let mut lines = vec![String::new(), title.into()];
    lines.extend(rows.iter().take(SHOWN).map(|row| format!("  {row}")));
    if rows.len() > SHOWN {
        lines.push(format!("  and {} more", rows.len() - SHOWN));
    }
    lines
}

/// Prints a value as indented JSON, for `--json`.
pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value)
        .map_err(|cause| Error::io(format!("cannot write JSON: {cause}")))?;
    print_line(&text)
}

/// Prints a message on standard error, after the program's name. It never fails.
pub fn warn(text: &str) {
    note(&format!("sealspool: {text}"));
}

/// Prints one line on standard error. It never fails.
pub fn note(line: &str) {
    let mut out = TerminalSafe::new(io::stderr(), Separators::OneLine);
    // If standard error is closed too, nobody is left to tell.
    let _ = out.write_all(format!("{line}\n").as_bytes());
}

/// A terminal colour. The discriminants are the ANSI codes.
#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// Whether standard output is a terminal and `NO_COLOR` does not forbid colour.
pub fn has_colour() -> bool {
    io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Makes text bold and coloured, if standard output takes colour.
pub fn paint(text: &str, colour: Colour) -> String {
    if !has_colour() {
        return text.into();
    }
    format!("{}{text}{}", own_colour_code(&format!("1;{}", colour as u8)), own_colour_code("0"))
}

/// Makes a progress bar on standard error that counts bytes. It draws nothing unless that is a
/// terminal.
pub fn byte_bar(doing: &str, total: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {percent}% of {total_bytes}, {eta} left");
    ProgressBar::new(total)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(doing.to_owned())
}

/// Runs `work` under a bar that follows its progress.
pub fn with_progress<T>(doing: &str, work: impl FnOnce(&Progress) -> T) -> T {
    let progress = Progress::default();
    let finished = AtomicBool::new(false);
    let bar = byte_bar(doing, 0);
    std::thread::scope(|scope| {
        let painter = scope.spawn(|| {
            while !bar.is_hidden() {
                bar.set_length(progress.total.load(Ordering::Relaxed));
                bar.set_position(progress.done.load(Ordering::Relaxed));
                if finished.load(Ordering::Relaxed) {
                    break;
                }
                std::thread::park_timeout(Duration::from_millis(100));
            }
            bar.finish_and_clear();
        });
        let outcome = work(&progress);
        finished.store(true, Ordering::Relaxed);
        painter.thread().unpark();
        outcome
    })
}
