//! `sealspool verify`.

use std::{path::PathBuf, time::Duration};

use serde_json::json;

use super::output::{self, Colour};
use crate::{
    config::Config,
    control::{Request, Session, operator},
    entry::time::parse_duration,
    error::{Error, Exit, Result},
    export,
    store::DataDir,
    text::{grouped, visible},
    verify::{self, Options, Report, Verdict, anchors::Evidence, record::Verification},
};

/// People see this many findings and removals; `--json` has them all.
const SHOWN: usize = 25;

#[derive(clap::Args)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    outside: Outside,
    /// Fail if nothing has been signed for this long, such as 1h
    #[arg(long, value_name = "AGE", value_parser = parse_duration)]
    max_age: Option<Duration>,
    /// Check this evidence bundle instead of a log
    #[arg(long, value_name = "FILE", conflicts_with_all = ["anchor", "max_age"])]
    bundle: Option<PathBuf>,
    /// Do not chain the result, keep it for status, or raise an alarm
    #[arg(long)]
    no_record: bool,
}

/// What was kept on other machines.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Outside {
    /// The output of `sealspool trust`, kept elsewhere; it pins the log's identity
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Checkpoints kept elsewhere: notes, or a SIEM's export as CEF, LEEF, CSV or JSON
    #[arg(long, value_name = "FILE")]
    anchor: Vec<PathBuf>,
}

impl Outside {
    /// Anchors are read before the log, so that none can be newer than what is checked.
    pub fn read(&self) -> Result<Options> {
        let trust = self.trust.as_deref().map(verify::read_trust).transpose()?;
        Ok(Options {
            trust,
            evidence: self.anchor.iter().map(|path| Evidence::read(path)).collect::<Result<_>>()?,
            max_age: None,
        })
    }
}

pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let (dir, options) = (config.data_dir(), Options { max_age: args.max_age, ..args.outside.read()? });
    if let Some(bundle) = &args.bundle {
        return show(&export::verify_bundle(bundle, options.trust.as_ref())?, args.json);
    }
    let mirrored = dir.mirrored()?;
    if !mirrored.is_empty() {
        return verify_fleet(&mirrored, &options, args.json);
    }
    let report = output::with_progress("Verifying", |progress| verify::verify(&dir, &options, progress))?;
    let exit = show(&report, args.json);
    // A copy without keys has no daemon to tell, and must stay as it is.
    if !args.no_record && dir.keys().exists() {
        record(&dir, Verification::of(&report, &operator()));
    }
    exit
}

fn record(dir: &DataDir, verification: Verification) {
    let told = Session::with_daemon(dir)
        .and_then(|daemon| daemon.map(|mut it| it.ask::<()>(Request::Verified(verification.clone()))).transpose());
    if !matches!(told, Ok(Some(())))
        && let Err(error) = verification.leave_for_daemon(dir)
    {
        output::warn(&format!("the result was not recorded: {error}"));
    }
}

fn verify_fleet(logs: &[DataDir], options: &Options, as_json: bool) -> Result<Exit> {
    if options.trust.is_some() || !options.evidence.is_empty() {
        return Err(Error::usage(
            "a trust file or an anchor belongs to one log; give that log's own folder as --data-dir",
        ));
    }
    let verify_one = |dir| output::with_progress("Verifying", |progress| verify::verify(dir, options, progress));
    let reports = logs.iter().map(verify_one).collect::<Result<Vec<_>>>()?;
    let all = Report::of_fleet(logs, &reports);
    if as_json {
        let mut whole = json!(all);
        whole["logs"] = json!(reports);
        output::print_json(&whole)?;
    } else {
        for (dir, report) in logs.iter().zip(&reports) {
            let name = report.chain_metadata.origin.clone().unwrap_or_else(|| dir.path().display().to_string());
            output::print_line(&visible(&format!("{name}: {}", report.summary)))?;
        }
        output::print(&format!("\n{}", describe(&all)))?;
    }
    Ok(if all.is_valid { Exit::Fine } else { Exit::Problem })
}

fn show(report: &Report, as_json: bool) -> Result<Exit> {
    if as_json { output::print_json(report) } else { output::print(&describe(report)) }?;
    Ok(if report.is_valid { Exit::Fine } else { Exit::Problem })
}

pub fn describe(report: &Report) -> String {
    let colour = match report.verdict {
        Verdict::Tampered | Verdict::Damaged => Colour::Red,
        Verdict::DamageAcknowledged | Verdict::UnsignedTail => Colour::Yellow,
        _ => Colour::Green,
    };
    let mut lines = Vec::new();
    if let Some(key) = &report.chain_metadata.identity_key {
        lines.push(format!(
            "  Key       {key} ({})",
            if report.is_pinned { "checked against the trust file" } else { "as the log states it" }
        ));
    }
    lines.push(format!(
        "  Verified  {} of {} entries",
        grouped(report.verified_entries),
        grouped(report.total_entries)
    ));
    let mut section = |title: &str, rows: Vec<String>| {
        let more = rows.len().checked_sub(SHOWN + 1).map(|more| format!("and {} more; see --json", more + 1));
        lines.extend((!rows.is_empty()).then(|| [String::new(), title.to_owned()]).into_iter().flatten());
        lines.extend(rows.into_iter().take(SHOWN).chain(more).map(|row| format!("  {row}")));
    };
    for (title, acknowledged) in [("Findings", false), ("Acknowledged findings", true)] {
        let findings = report.findings.iter().filter(|finding| finding.acknowledged == acknowledged);
        section(
            title,
            findings.map(|it| format!("{}: {} [{}, {}]", it.place(), it.detail, it.kind.name(), it.file)).collect(),
        );
    }
    for (title, acts) in
        [("Acknowledged by", &report.acknowledgements), ("Recorded removals, newest first", &report.removals)]
    {
        let rows = acts.iter().rev().map(|act| {
            format!(
                "{} {} by {}, blocks {}: {}",
                act.received_at.civil().date(),
                act.action,
                act.by,
                act.ranges,
                act.reason
            )
        });
        section(title, rows.collect());
    }
    section("Notes", report.notices.clone());
    let details: String = lines.iter().map(|line| format!("{}\n", visible(line))).collect();
    format!("{}\n{details}\n{}\n", output::paint(&visible(&report.summary), colour), report.advice)
}
