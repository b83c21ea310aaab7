//! `sealspool erase`.

use super::{act, output};
use crate::{
    config::Config,
    control::Call,
    entry::filter::FilterSpec,
    error::{Exit, Result},
    lifecycle::erase::ErasureReport,
    text::counted,
};

#[derive(clap::Args)]
pub struct Args {
    /// Why, such as a request's number. It stays in the log for ever, less the filter's values
    #[arg(
        long,
        value_name = "TEXT",
        value_parser = act::parse_reason,
        required_unless_present = "dry_run"
    )]
    reason: Option<String>,
    /// Say what would be erased, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask
    #[arg(long)]
    yes: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterSpec,
}

/// Erases the matching events after confirmation. The exit code says whether any of it is pending
/// or could not be searched.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let erase = |dry_run| -> Result<ErasureReport> {
        let filter = Box::new(args.filter.clone());
        let act = act::by_operator(args.reason.as_deref().unwrap_or_default());
        act::request(config, Call::erase(filter, act, dry_run))
    };
    if !args.dry_run && !args.yes {
        let matches = erase(true)?.erased_entries;
        if matches > 0 {
            act::confirm(&format!("Erase {}?", counted(matches, "event", "events")))?;
        }
    }
    let erasure = erase(args.dry_run)?;
    if args.json {
        output::print_json(&erasure)?;
    } else {
        output::print_lines(describe(&erasure))?;
    }
    if !erasure.pending.is_empty() {
        return Ok(Exit::Io);
    }
    Ok(if erasure.is_incomplete { Exit::Problem } else { Exit::Fine })
}

fn describe(erasure: &ErasureReport) -> Vec<String> {
    let events = |count| counted(count, "event", "events");
    let mut lines = vec![match (erasure.erased_entries, erasure.records.first()) {
        (0, _) if erasure.held_entries > 0 => "Nothing is erased: a hold keeps every match.".into(),
        (0, _) => "Nothing is erased: no event matches.".into(),
        (count, Some(block)) => format!("Erased {}; block {block} records it.", events(count)),
        (count, None) => format!("Would erase {}. This is a dry run.", events(count)),
    }];
    if erasure.is_incomplete {
        lines.push("Not everything could be searched; see below.".into());
    }
    if erasure.recorded_queries > 0 {
        let queries = counted(erasure.recorded_queries, "recorded filter", "recorded filters");
        lines.push(format!(
            "That includes {queries} of searches, exports or released holds that name the person."
        ));
    }
    lines.extend(erasure.holds.iter().map(|(name, count)| {
        format!("The hold {name} keeps {}; erase again after its release.", events(*count))
    }));
    lines.extend(output::section(
        "Recorded but not yet carried out; the daemon tries again",
        &erasure.pending,
    ));
    lines.extend(output::section("Beyond reach", &erasure.beyond_reach));
    lines
}
