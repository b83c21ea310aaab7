//! `sealspool sources`.

use std::ops::RangeInclusive;

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::{
    output,
    search::{self, LogArgs, table},
};
use crate::{
    clock,
    config::Config,
    entry::{
        Micros,
        filter::{Filter, FilterSpec},
    },
    error::{Error, Exit, Result},
    health::SourceStatus,
    query::{SourceList, SourceSummary},
    status,
    text::{counted, grouped, visible},
};

const GAP: &str = "  ";
/// On a narrow terminal a name is cut, but to no less than this.
const MIN_NAME_WIDTH: usize = 8;
/// In a pipe a longer name is not cut, but widens only its own row.
const MAX_NAME_WIDTH: usize = 48;

#[derive(clap::Args)]
pub struct Args {
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterSpec,
    /// A block number, or a range such as 100-200 or 100-
    #[arg(
        long = "block",
        value_name = "BLOCK",
        value_parser = search::parse_blocks,
        help_heading = "Filters"
    )]
    blocks: Vec<RangeInclusive<u64>>,
    #[command(flatten)]
    logs: LogArgs,
}

#[derive(Serialize)]
struct Listing {
    #[serde(flatten)]
    list: SourceList,
    expected: Vec<SourceStatus>,
}

/// Lists the hosts and applications of the matching entries, and the sources that are expected.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    search::check_query(args.filter.query.as_deref())?;
    let now = clock::now();
    let filter = Filter { blocks: args.blocks, ..args.filter.compile(now).map_err(Error::usage)? };
    search::check_period(&filter)?;
    let (mut reader, _view) = args.logs.open(config, &filter, false)?;
    let list = reader.list_sources(&filter)?;
    let listing =
        Listing { list, expected: status::saved_sources(&config.data_dir(), config, &[], now) };
    if args.json {
        output::print_json(&listing)?;
    } else {
        output::print(&describe(&listing, table::terminal_width()))?;
    }
    if listing.list.sources.is_empty() {
        search::print_suggestions(&mut reader, &filter);
    }
    Ok(search::report_omissions(&reader))
}

fn describe(Listing { list, expected }: &Listing, width: Option<usize>) -> String {
    let mut text = String::new();
    if list.sources.is_empty() {
        text += "No sender's entry matches.\n";
    } else {
        let titles =
            ["HOST", "APP", "FIRST SEEN (UTC)", "LAST SEEN (UTC)", "ENTRIES", "/HOUR", "UNPARSED"];
        let columns = Columns { titles: &titles, names: 2, numbers: 3 };
        text += &columns.lay_out(list.sources.iter().map(source_row).collect(), width);
    }
    if list.unlisted_entries > 0 {
        let entries = counted(list.unlisted_entries, "entry", "entries");
        text += &format!("There is no room for the sources of {entries} more; add a filter.\n");
    }
    if !expected.is_empty() {
        let titles = ["EXPECTED", "EVERY", "LAST HEARD (UTC)", "STATE"];
        let columns = Columns { titles: &titles, names: 1, numbers: 0 };
        text += "\n";
        text += &columns.lay_out(expected.iter().map(expected_row).collect(), width);
    }
    text
}

fn minute(time: Micros) -> String {
    time.civil().strftime("%Y-%m-%d %H:%M").to_string()
}

fn source_row(source: &SourceSummary) -> Vec<String> {
    let name = |name: &Option<String>| visible(name.as_deref().unwrap_or("-")).into_owned();
    let rate = match source.per_hour {
        ..0.1 => "<0.1".into(),
        rate @ ..100.0 => format!("{rate:.1}"),
        rate => grouped(rate.round() as u64),
    };
    // Only none reads as 0%, and only all as 100%.
    let share = match source.unparsed {
        0 => "0%".into(),
        all if all == source.count => "100%".into(),
        _ => format!("{:.1}%", (source.unparsed_share * 100.0).clamp(0.1, 99.9)),
    };
    vec![
        name(&source.host),
        name(&source.app),
        minute(source.first_seen),
        minute(source.last_seen),
        grouped(source.count),
        rate,
        share,
    ]
}

fn expected_row(status: &SourceStatus) -> Vec<String> {
    let state = match status.last_heard_at {
        _ if status.is_silent => "SILENT",
        Some(_) => "heard",
        None => "not heard yet",
    };
    vec![
        visible(&status.expectation.source.to_string()).into_owned(),
        status.expectation.period(),
        status.last_heard_at.map_or("never".into(), minute),
        state.into(),
    ]
}

/// A table whose first columns hold names, which may be cut, and whose last hold numbers.
struct Columns<'a> {
    titles: &'a [&'a str],
    names: usize,
    numbers: usize,
}

impl Columns<'_> {
    fn lay_out(&self, mut rows: Vec<Vec<String>>, terminal_width: Option<usize>) -> String {
        rows.insert(0, self.titles.iter().map(|title| (*title).into()).collect());
        let widths = self.measure(&rows, terminal_width);
        let mut text = String::new();
        for row in &rows {
            let mut cells = Vec::new();
            for (at, (cell, width)) in row.iter().zip(&widths).enumerate() {
                let cell = terminal_width.map_or(cell.clone(), |_| table::fit(cell, *width));
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                let is_number = at + self.numbers >= widths.len();
                cells.push(if is_number { padding + &cell } else { cell + &padding });
            }
            text += cells.join(GAP).trim_end();
            text.push('\n');
        }
        text
    }

    fn measure(&self, rows: &[Vec<String>], terminal_width: Option<usize>) -> Vec<usize> {
        let widest = |at: usize| rows.iter().map(|row| row[at].width()).max().unwrap_or_default();
        let mut widths: Vec<_> =
            (0..self.titles.len()).map(|at| widest(at).min(MAX_NAME_WIDTH)).collect();
        let total = widths.iter().sum::<usize>() + GAP.len() * (widths.len() - 1);
        for _ in terminal_width.unwrap_or(total)..total {
            if let Some(width) = widths[..self.names].iter_mut().max()
                && *width > MIN_NAME_WIDTH
            {
                *width -= 1;
            }
        }
        widths
    }
}
