//! `sealspool parse`: shows what lines would become, and stores nothing.

use std::io::{self, IsTerminal, Write};

use serde::Deserialize;
use serde_json::Value;

use super::output;
use crate::{
    clock,
    config::{
        Config,
        listen::{Charset, Listen, Zone},
    },
    error::{Error, Exit, Result},
    listen::file::read_records,
    normalize::{Arrival, Source},
    syslog::{Dialect, Framing},
    text::visible,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
}

/// How `parse` and `import` read their input.
#[derive(clap::Args)]
pub struct InputArgs {
    /// Read as this listener does, with its time zone, encoding and framing
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// The zone of times that have none, such as Europe/Berlin or +02:00 [default: this machine's]
    #[arg(
        long,
        value_name = "ZONE",
        allow_hyphen_values = true,
        value_parser = as_configured::<Zone>
    )]
    timezone: Option<Zone>,
    /// The encoding of text that is not UTF-8, such as shift_jis [default: windows-1252]
    #[arg(long, value_name = "NAME", value_parser = as_configured::<Charset>)]
    encoding: Option<Charset>,
    /// How records are told apart: lf, nul, octet-counted or auto [default: lf]
    #[arg(long, value_name = "KIND", value_parser = as_configured::<Framing>)]
    framing: Option<Framing>,
}

/// A flag takes what the configuration's key of the same name takes.
fn as_configured<T: for<'a> Deserialize<'a>>(text: &str) -> serde_json::Result<T> {
    T::deserialize(Value::from(text))
}

impl InputArgs {
    fn table<'a>(&self, config: &'a Config) -> Result<Option<&'a Listen>> {
        let Some(name) = &self.listener else { return Ok(None) };
        if let Some(table) = config.listen.iter().find(|table| table.name == *name) {
            return Ok(Some(table));
        }
        let known: Vec<_> = config.listen.iter().map(|table| table.name.as_str()).collect();
        let known = known.join(", ");
        Err(Error::usage(format!("no listener is named {name:?}; the configuration has [{known}]")))
    }

    /// Returns the dialect and the framing to read with. A flag overrides the listener's setting,
    /// which overrides the default.
    pub fn resolve(&self, config: &Config) -> Result<(Dialect, Framing)> {
        let table = self.table(config)?;
        let mut dialect = table.map_or_else(|| Listen::default().dialect(), Listen::dialect);
        if let Some(zone) = &self.timezone {
            dialect.zone = zone.0.clone();
        }
        if let Some(charset) = self.encoding {
            dialect.encoding = Some(charset.0);
        }
        let configured = table.map(|table| table.framing.unwrap_or_default());
        let framing = self.framing.or(configured).unwrap_or(Framing::Lf);
        Ok((dialect, framing))
    }
}

/// Prints the entry that each record on standard input would become, with the rule that matched.
pub fn run(Args { input }: Args, config: &Config) -> Result<Exit> {
    let (dialect, framing) = input.resolve(config)?;
    let normalizer = config.normalizer();
    let max_size = input.table(config)?.unwrap_or(&Listen::default()).max_size();
    let source = Source::new(input.listener.as_deref().unwrap_or("parse"), Value::Null);
    if io::stdin().is_terminal() {
        output::warn("type or paste syslog lines; Ctrl-D ends");
    }
    let mut out = io::stdout().lock();
    let mut line = Vec::new();
    let mut written = Ok(());
    let is_terminal_output = out.is_terminal();
    let read = read_records(io::stdin().lock(), "standard input", framing, max_size, |frame| {
        let now = clock::now();
        line.clear();
        let arrival =
            Arrival { source: &source, dialect: &dialect, received_at: now, reference_time: now };
        let rule = Value::from(normalizer.write_body(frame, &arrival, &mut line).rule);
        let entry = format!("{{\"rule\":{rule},{}", str::from_utf8(&line[1..]).unwrap_or("}"));
        written = if is_terminal_output {
            write_indented(&mut out, &entry)
        } else {
            writeln!(out, "{entry}")
        };
        if written.is_ok() { Ok(()) } else { Err(Error::io("the output is closed")) }
    });
    // A failed write also ends the reading with an error, which then says nothing new.
    if written.is_ok() {
        read?;
    } else {
        output::ignore_broken_pipe(written)?;
    }
    Ok(Exit::Fine)
}

fn write_indented(out: &mut impl Write, entry: &str) -> io::Result<()> {
    let indented = format!("{:#}", serde_json::from_str::<Value>(entry)?);
    for line in indented.lines() {
        writeln!(out, "{}", visible(line))?;
    }
    Ok(())
}
