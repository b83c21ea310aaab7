//! `sealspool import`: chains log files that already exist.

mod input;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    rc::Rc,
    time::Instant,
};

use indicatif::ProgressBar;
use input::Input;
use serde_json::json;

use super::{output, parse::InputArgs};
use crate::{
    clock,
    config::{Config, listen::why_zone_is_unknown},
    control::{ControlClient, operator},
    entry::Micros,
    error::{Error, Exit, Result},
    index,
    listen::file::read_records,
    normalize::{Arrival, MAX_RECORD_BYTES, Normalizer, Source},
    store::{Batch, OpenMode},
    syslog::{Dialect, Framing, Joined, Joiner, Timeline},
    text::counted,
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
    timeline: Timeline,
    /// The file of the last record.
    origin: Option<Rc<Origin>>,
    batch: Batch,
    batch_input_bytes: usize,
    stored: u64,
    truncated: u64,
    /// How many records were an opening brace and nothing else.
    lone_braces: u64,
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
    let mut inputs = paths.iter().map(|path| Input::find(path)).collect::<Result<Vec<_>>>()?;
    let bar = match inputs.iter().map(|input| input.size).sum::<Option<u64>>() {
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
        timeline: args.year.map(Timeline::from_year).unwrap_or_default(),
        origin: None,
        batch: Batch::default(),
        batch_input_bytes: 0,
        stored: 0,
        truncated: 0,
        lone_braces: 0,
        failure: Ok(()),
    };
    let mut reader = Reader { framing, joiner, import };
    let read = reader.all(&mut inputs, &bar);
    let Reader { mut joiner, mut import, .. } = reader;
    joiner.flush(|record| import.add(record));
    let flushed = import.failure.clone().and_then(|()| import.flush());
    bar.finish_and_clear();
    let warnings = import.warnings();
    let is_direct = matches!(import.client, ControlClient::Direct(..));
    import.client.close()?;
    if is_direct && let Err(error) = index::catch_up(&config.data_dir()) {
        output::warn(&format!("searches will be slower until the daemon next starts: {error}"));
    }
    let records = counted(import.stored, "record", "records");
    if let Err(error) = read.and(flushed) {
        return Err(Error { message: format!("{error}. Stored before that: {records}"), ..error });
    }
    for warning in warnings {
        output::warn(&warning);
    }
    output::print_line(&format!("Imported {records}."))?;
    Ok(Exit::Fine)
}

impl Reader {
    fn all(&mut self, inputs: &mut [Input], bar: &ProgressBar) -> Result<()> {
        for input in inputs.iter_mut().filter(|input| input.is_ready()) {
            input.check(self.framing)?;
        }
        for input in inputs {
            if !input.is_ready() {
                input.check(self.framing)?;
            }
            self.file(input, bar)?;
        }
        Ok(())
    }

    fn file(&mut self, input: &mut Input, bar: &ProgressBar) -> Result<()> {
        let (file, last_change) = input.open()?;
        let path = (input.path != "-").then(|| input.path.display().to_string());
        let origin = Rc::new(Origin {
            source: Source::new("import", json!({"file": path, "by": operator()})),
            usual_time: Micros(last_change.0 - 180 * Micros::DAY),
        });
        let name = input.name();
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
        if self.origin.replace(origin.clone()).is_none_or(|last| !Rc::ptr_eq(&last, origin)) {
            self.timeline.begin_file();
        }
        let arrival = Arrival {
            source: &origin.source,
            dialect: &self.dialect,
            received_at,
            reference_time: origin.usual_time,
        };
        self.batch.push(received_at, |out| {
            self.normalizer.write_body_in_order(frame, &arrival, &mut self.timeline, None, out);
        });
        self.lone_braces += u64::from(frame.bytes == b"{");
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

    /// Says what was cut, and what had to be guessed.
    fn warnings(&self) -> Vec<String> {
        let records = |count| counted(count, "record was", "records were");
        let mut warnings = Vec::new();
        if self.truncated > 0 {
            warnings.push(format!("{} cut short and marked as truncated", records(self.truncated)));
        }
        if self.timeline.repeated_count > 0 {
            warnings.push(format!(
                "{} written in an hour that the clocks repeated, and placed by the order of \
                 the lines",
                records(self.timeline.repeated_count)
            ));
        }
        if self.timeline.jump_count() > 0 {
            warnings.push(format!(
                "the dates jump by more than a month in {}; check the years of the entries there",
                counted(self.timeline.jump_count(), "place", "places")
            ));
        }
        if self.lone_braces > 0 {
            warnings.push(format!(
                "{} only a `{{`: among other text, JSON of several lines is stored line by line, \
                 unless --multiline joins it",
                records(self.lone_braces)
            ));
        }
        warnings
    }
}
