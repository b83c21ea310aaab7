//! `sealspool verify`.

use std::{path::PathBuf, time::Duration};

use serde_json::json;

use super::{
    backup,
    output::{self, Colour},
    outside::{Gathered, Outside},
};
use crate::{
    chain::verify::{Finding, RemovalRecord},
    config::{Config, retention::Target},
    control::{Request, Session, operator},
    copies::{View, fetch::Backup},
    entry::time::parse_duration,
    error::{Error, Exit, Result},
    export, lifecycle, mirror, status,
    store::{DataDir, Snapshot},
    text::{grouped, visible},
    verify::{self, Options, Progress, Report, Verdict, record::Verification},
};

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
    #[arg(long, value_name = "FILE", conflicts_with_all = ["anchor", "witness", "max_age", "backup", "archive"])]
    bundle: Option<PathBuf>,
    /// Check this backup too, and use it as an anchor: a folder or s3://bucket/prefix [alone: the one in [backup]]
    #[arg(long, value_name = "TARGET", conflicts_with = "archive")]
    backup: Option<Option<Target>>,
    /// Check the archived segments in place of their stubs
    #[arg(long)]
    archive: bool,
    /// Do not chain the result, keep it for status, or raise an alarm
    #[arg(long)]
    no_record: bool,
}

pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let (dir, Gathered { options, unreached }) = (config.data_dir(), args.outside.read(config)?);
    let options = Options { max_age: args.max_age, ..options };
    if let Some(bundle) = &args.bundle {
        return show(&export::verify_bundle(bundle, options.trust.as_ref())?, args.json);
    }
    let mirrored = dir.mirrored()?;
    if !mirrored.is_empty() && args.backup.is_none() {
        let report = verify_fleet(&mirrored, &options, args.json)?;
        // Only a mirror's own folder is written to, not any folder that holds logs.
        if !args.no_record && dir.mirrors().is_dir() {
            record(&status::dashboard_log(&dir), Verification::of(&report, &operator()));
        }
        return Ok(exit_for(&report));
    }
    let storage = args.backup.map(|target| backup::storage(target.as_ref(), config)).transpose()?;
    let mut report = output::with_progress("Verifying", |progress| match &storage {
        Some(storage) => {
            let backup = Backup::fetch(storage, View::temporary()?, progress)?;
            // On a machine that has no log, the backup is all there is to check.
            match Snapshot::open(&dir) {
                Err(_) if !dir.segments().exists() => backup.verify(&options, progress),
                _ => backup.verify_with(&dir, options, progress),
            }
        }
        None if args.archive => verify_with_archive(config, &options, progress),
        None => verify::verify(&dir, &options, progress),
    })?;
    report.notices.extend(unreached.iter().cloned());
    let exit = show(&report, args.json)?;
    // A copy without keys has no daemon to tell, and must stay as it is. An old anchor is no cause for an alarm.
    if !args.no_record && dir.keys().exists() && report.verdict != Verdict::Unconfirmed {
        record(
            &dir,
            Verification { backup: storage.map(|it| it.to_string()), ..Verification::of(&report, &operator()) },
        );
    }
    unreached.first().filter(|_| exit == Exit::Fine).map_or(Ok(exit), |cause| Err(Error::io(cause)))
}

fn verify_with_archive(config: &Config, options: &Options, progress: &Progress) -> Result<Report> {
    let mut report = verify::verify(&lifecycle::archive_view(config)?.dir, options, progress)?;
    let (is_sound_otherwise, missing) = (report.is_valid, lifecycle::missing_from_archive(config)?);
    let findings = [std::mem::take(&mut report.findings), missing].concat();
    report.conclude(findings);
    if is_sound_otherwise && !report.is_valid {
        report.advice = "Check that the archive is mounted. A lost file can be put back from any copy of that segment \
            that was made before its pruning."
            .into();
    }
    Ok(report)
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

fn verify_fleet(logs: &[DataDir], options: &Options, as_json: bool) -> Result<Report> {
    if options.trust.is_some() || !options.evidence.is_empty() {
        return Err(Error::usage(
            "a trust file or an anchor belongs to one log; give that log's own folder as --data-dir",
        ));
    }
    let verify_one = |dir| output::with_progress("Verifying", |progress| verify::verify(dir, options, progress));
    let reports = logs.iter().map(verify_one).collect::<Result<Vec<_>>>()?;
    let all = Report::of_fleet(logs, &reports, logs.iter().filter_map(mirror::standing).collect());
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
    Ok(all)
}

fn show(report: &Report, as_json: bool) -> Result<Exit> {
    if as_json { output::print_json(report) } else { output::print(&describe(report)) }?;
    Ok(exit_for(report))
}

fn exit_for(report: &Report) -> Exit {
    if report.is_valid { Exit::Fine } else { Exit::Problem }
}

pub fn describe(report: &Report) -> String {
    let colour = match report.verdict {
        Verdict::Tampered | Verdict::Damaged => Colour::Red,
        Verdict::Unconfirmed | Verdict::DamageAcknowledged | Verdict::UnsignedTail => Colour::Yellow,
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
    if report.findings.iter().any(Finding::spoils_lines) {
        lines.push(
            "            An entry counts only under a signature that holds, so some beside the damage may not.".into(),
        );
    }
    for (title, acknowledged) in [("Findings", false), ("Acknowledged findings", true)] {
        let findings = report.findings.iter().filter(|finding| finding.acknowledged == acknowledged);
        lines.extend(output::section(title, &findings.map(ToString::to_string).collect::<Vec<_>>()));
    }
    let acts = [("Acknowledged by", &report.acknowledgements), ("Recorded removals, newest first", &report.removals)];
    for (title, acts) in acts {
        lines.extend(output::section(title, &acts.iter().rev().map(describe_act).collect::<Vec<_>>()));
    }
    lines.extend(output::section("Notes", &report.notices));
    let details: String = lines.iter().map(|line| format!("{}\n", visible(line))).collect();
    format!("{}\n{details}\n{}\n", output::paint(&visible(&report.summary), colour), report.advice)
}

fn describe_act(act: &RemovalRecord) -> String {
    let earlier = act.earlier.iter().next().map(|(chain_id, blocks)| format!("{blocks} of the earlier log {chain_id}"));
    let (date, blocks) = (act.received_at.civil().date(), earlier.unwrap_or_else(|| act.ranges.to_string()));
    format!("{date} {} by {}, blocks {blocks}: {}", act.action, act.by, act.reason)
}
