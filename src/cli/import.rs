//! `sealspool import`: chains log files that already exist.

use std::{
    fs::File,
    io::{self, IsTerminal},
    os::fd::AsFd,
    path::{Path, PathBuf},
    rc::Rc,
    time::Instant,
};

use indicatif::ProgressBar;
use serde_json::json;

use super::{output, parse::InputArgs};
use crate::{
    clock,
    config::{Config, listen::why_zone_is_unknown},
    control::{ControlClient, operator},
    entry::Micros,
    error::{Error, Exit, FileContext, Result},
    index,
    listen::file::read_records,
    normalize::{Arrival, MAX_RECORD_BYTES, Normalizer, Source},
    store::{Batch, OpenMode},
    syslog::{Dialect, Framing, Joined, Joiner},
    text::{counted, visible},
};

/// A running daemon fsyncs each batch before it answers, so they are larger than a listener's.
const BATCH_RECORDS: usize = 4096;
const BATCH_INPUT_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// Log files, oldest first: plain, gzip or zstd. Without any, or for `-`, standard input
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The year in which the first file begins, for dates without one [default: the latest that is
    /// not after the file's last change]
    #[arg(long, value_parser = clap::value_parser!(i16).range(1970..=9000))]
    year: Option<i16>,
    #[command(flatten)]
    input: InputArgs,
}

/// What the records of one file share.
struct Origin {
    source: Source,
    /// The middle of the twelve months that end two days after the file's last change.
    usual_time: Micros,
}

/// Reads files, and hands their records to the log.
struct Reader {
    framing: Framing,
    /// Each line is marked with its file, since rotation may have split an audit event.
    joiner: Joiner<(), Rc<Origin>>,
    import: Import,
}

struct Import {
    client: ControlClient,
    normalizer: Normalizer,
    dialect: Dialect,
    /// With `--year`: the time near which the next date lies.
    expected: Option<Micros>,
    batch: Batch,
    batch_input_bytes: usize,
    stored: u64,
    truncated: u64,
    /// The error after which nothing more is stored.
    failure: Result<()>,
}

/// Chains the records of the given files in order. After an error, what was stored before it stays.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    if args.files.is_empty() && io::stdin().is_terminal() {
        return Err(Error::usage("name the files to import, or pipe a log to standard input"));
    }
    let paths = if args.files.is_empty() { vec!["-".into()] } else { args.files };
    // Nothing can be taken out of the log again, so a mistyped name must be found before anything
    // is stored.
    let sizes = paths.iter().map(|path| size_of_input(path)).collect::<Result<Vec<_>>>()?;
    let bar = match sizes.into_iter().sum::<Option<u64>>() {
        Some(total) => output::byte_bar("Importing", total),
        None => ProgressBar::new_spinner().with_message("Importing"),
    };
    let (dialect, framing) = args.input.resolve(config)?;
    if let Some(cause) = why_zone_is_unknown(&dialect.zone) {
        return Err(Error::usage(format!(
            "nothing is imported, since {cause}, or give --timezone"
        )));
    }
    let joiner = args.input.joiner(config, &dialect, MAX_RECORD_BYTES)?;
    let import = Import {
        client: ControlClient::open(config, &OpenMode::Collect)?,
        normalizer: config.normalizer(),
        dialect,
        expected: args.year.and_then(|year| Micros::parse(&format!("{year}-07-02T12:00:00Z"))),
        batch: Batch::default(),
        batch_input_bytes: 0,
        stored: 0,
        truncated: 0,
        failure: Ok(()),
    };
    let mut reader = Reader { framing, joiner, import };
    let read = paths.iter().try_for_each(|path| reader.file(path, &bar));
    let Reader { mut joiner, mut import, .. } = reader;
    joiner.flush(|record| import.add(record));
    let flushed = import.failure.clone().and_then(|()| import.flush());
    bar.finish_and_clear();
    let is_direct = matches!(import.client, ControlClient::Direct(..));
    import.client.close()?;
    if is_direct && let Err(error) = index::catch_up(&config.data_dir()) {
        output::warn(&format!("searches will be slower until the daemon next starts: {error}"));
    }
    let records = counted(import.stored, "record", "records");
    if let Err(error) = read.and(flushed) {
        return Err(Error { message: format!("{error}. Stored before that: {records}"), ..error });
    }
    if import.truncated > 0 {
        output::warn(&format!(
            "{} cut short and marked as truncated",
            counted(import.truncated, "record was", "records were")
        ));
    }
    output::print_line(&format!("Imported {records}."))?;
    Ok(Exit::Fine)
}

fn open(path: &Path) -> Result<File> {
    let opened = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(path)
    };
    opened.cannot("read", path)
}

/// Checks that an input can be read, and returns its size. A pipe has none, and is not opened,
/// since that would end it for its writer.
fn size_of_input(path: &Path) -> Result<Option<u64>> {
    let found = if path == "-" { open(path)?.metadata() } else { path.metadata() };
    let found = found.cannot("read", path)?;
    if found.is_dir() {
        return Err(Error::usage(format!(
            "{} is a folder; name the files in it, oldest first",
            path.display()
        )));
    }
    if !found.is_file() {
        return Ok(None);
    }
    // This finds a file that may not be read.
    open(path)?;
    Ok(Some(found.len()))
}

impl Reader {
    fn file(&mut self, path: &Path, bar: &ProgressBar) -> Result<()> {
        let file = open(path)?;
        let name = path.display().to_string();
        let details = json!({"file": (name != "-").then_some(&name), "by": operator()});
        let origin = Rc::new(Origin {
            source: Source::new("import", details),
            usual_time: Micros(last_change(&file).0 - 180 * Micros::DAY),
        });
        let name = if name == "-" { "standard input".into() } else { visible(&name) };
        // No record is flushed for its age, so the result does not depend on the speed of reading.
        let now = Instant::now();
        read_records(bar.wrap_read(file), &name, self.framing, MAX_RECORD_BYTES, |frame| {
            self.joiner.push(&(), frame, origin.clone(), now, |record| self.import.add(record));
            self.import.failure.clone()
        })?;
        if self.joiner.has_pattern() {
            // The next file may be another program's.
            self.joiner.flush(|record| self.import.add(record));
        }
        self.import.failure.clone()
    }
}

impl Import {
    fn add(&mut self, Joined { frame, marks, .. }: Joined<(), Rc<Origin>>) {
        let (Ok(()), [origin, ..]) = (&self.failure, marks) else { return };
        let received_at = clock::now();
        let reference_time = self.expected.unwrap_or(origin.usual_time);
        let arrival =
            Arrival { source: &origin.source, dialect: &self.dialect, received_at, reference_time };
        let mut timestamp = None;
        self.batch.push(received_at, |out| {
            timestamp = self.normalizer.write_body(frame, &arrival, out).timestamp
        });
        // A log runs forward: the next date is at most a month before this one, and perhaps in the
        // next year.
        if self.expected.is_some()
            && let Some(time) = timestamp
        {
            self.expected = Some(time.plus_days(150));
        }
        self.truncated += u64::from(frame.truncated);
        self.batch_input_bytes += frame.bytes.len();
        if self.batch.count() >= BATCH_RECORDS || self.batch_input_bytes >= BATCH_INPUT_BYTES {
            self.failure = self.flush();
        }
    }

    fn flush(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let count = batch.count() as u64;
        self.batch_input_bytes = 0;
        if count > 0 {
            self.client.append(batch)?;
        }
        self.stored += count;
        Ok(())
    }
}

/// Returns when the file last changed. That is now for a pipe, and for a file whose time was reset,
/// as archives and build tools do.
fn last_change(file: &File) -> Micros {
    let changed = file
        .metadata()
        .ok()
        .filter(std::fs::Metadata::is_file)
        .and_then(|found| found.modified().ok());
    let changed = changed.and_then(|time| jiff::Timestamp::try_from(time).ok()).map(Micros::from);
    changed.filter(|time| time.civil().year() > 2000).unwrap_or_else(clock::now)
}
