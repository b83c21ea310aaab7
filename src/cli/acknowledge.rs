//! `sealspool acknowledge` and `retire`: the two ways to go on after damage.

use super::{act, evidence::EvidenceArgs, output};
use crate::{
    chain::{
        Ranges,
        diagnosis::{Finding, FindingType},
    },
    config::{Config, retention::Target},
    control::{Call, ControlClient, operator},
    error::{Error, Exit, Result},
    lifecycle,
    store::{OpenMode, Snapshot},
    text::counted,
    verify::{self, Report},
};

/// So many fit one request to the daemon. A rollback past more anchors takes another
/// acknowledgement.
const MAX_FINGERPRINTS: usize = 40_000;

#[derive(clap::Args)]
pub struct Args {
    /// What happened; it stays in the log for ever
    #[arg(
        long,
        value_name = "TEXT",
        value_parser = act::parse_reason,
        required_unless_present = "dry_run"
    )]
    reason: Option<String>,
    /// Show what would be acknowledged, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Accept losses in the archive too: a folder or s3://bucket/prefix [alone: the one in
    /// [retention]]
    #[arg(long, value_name = "TARGET")]
    archive: Option<Option<Target>>,
    #[command(flatten)]
    evidence: EvidenceArgs,
}

/// Records that the operator accepts the present findings, and checks that the log then passes.
pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let dir = config.data_dir();
    let mut options = args.evidence.read(config)?.require_all_witnesses()?;
    options.archive = match args.archive {
        Some(target) => Some(lifecycle::archive_for_verifying(target.as_ref(), config)?),
        None => None,
    };
    let verify =
        || output::with_progress("Verifying", |progress| verify::verify(&dir, &options, progress));
    let report = verify()?;
    if report.is_valid {
        output::print_line("There is nothing to acknowledge: verify passes.")?;
        return Ok(Exit::Fine);
    }
    let Some(reason) = args.reason.filter(|_| !args.dry_run) else {
        list("Would acknowledge", &report)?;
        return Ok(Exit::Fine);
    };
    // Where the log cannot be continued, the record belongs in a successor, and the break is one
    // more finding.
    let mut client = ControlClient::open(config, &OpenMode::Collect)?;
    let recorded = record(&mut client, config, &reason, verify);
    let (block, report) = match recorded {
        Ok(recorded) => recorded,
        Err(error) => return client.close().and(Err(error)),
    };
    reconcile_and_close(client)?;
    list(&format!("Block {block} acknowledges"), &report)?;
    let afterwards = verify()?;
    if !afterwards.is_valid {
        return Err(Error::problem(format!(
            "the log still fails; run `sealspool verify`. {}",
            afterwards.summary
        )));
    }
    Ok(Exit::Fine)
}

/// Returns the record's block, and the verification whose damage it accepts.
fn record(
    client: &mut ControlClient,
    config: &Config,
    reason: &str,
    verify: impl Fn() -> Result<Report>,
) -> Result<(u64, Report)> {
    if Snapshot::open(&config.data_dir())?.find_identity()?.is_none() {
        let remedy = "mend it with `sealspool restore`, or restart the daemon, which begins a \
             successor, and acknowledge then";
        return Err(Error::problem(format!(
            "without block 0 no record in this log can be checked; {remedy}"
        )));
    }
    client.call(Call::prepare_acknowledgement())?;
    let report = verify()?;
    if let Some(foreign) =
        report.findings.iter().find(|finding| finding.kind == FindingType::TrustMismatch)
    {
        return Err(Error::problem(format!(
            "{}; no record in the log can excuse that",
            foreign.detail
        )));
    }
    let ranges: Ranges =
        open_findings(&report).map(|finding| (finding.from, finding.to)).collect::<Vec<_>>().into();
    let mut damage = report.damage.clone();
    damage.open.findings = damage.open.findings.into_iter().take(MAX_FINGERPRINTS).collect();
    let block = client.call(Call::acknowledge(ranges, damage, act::by_operator(reason)))?;
    Ok((block, report))
}

fn open_findings(report: &Report) -> impl Iterator<Item = &Finding> {
    report.findings.iter().filter(|finding| !finding.acknowledged)
}

fn reconcile_and_close(mut client: ControlClient) -> Result<()> {
    if let Err(error) = client.call(Call::reconcile_holds()) {
        output::warn(&format!(
            "the holds will be placed again before anything is removed: {error}"
        ));
    }
    client.close()
}

fn list(title: &str, report: &Report) -> Result<()> {
    let count = counted(open_findings(report).count() as u64, "finding", "findings");
    let mut lines = vec![format!("{title} {count}:")];
    lines.extend(open_findings(report).map(|finding| format!("  {finding}")));
    let unproven: Vec<_> =
        report.unproven.iter().filter(|it| !it.acknowledged).map(ToString::to_string).collect();
    lines.extend(output::section("These blocks stay unproven", &unproven));
    output::print_lines(lines)
}

#[derive(clap::Args)]
pub struct RetireArgs {
    /// Why; it stays in the successor for ever
    #[arg(long, value_name = "TEXT", value_parser = act::parse_reason)]
    reason: String,
    /// Do not ask
    #[arg(long)]
    yes: bool,
}

/// Destroys the log's private keys and begins a successor. It refuses while a daemon runs.
pub fn retire(args: RetireArgs, config: &Config) -> Result<Exit> {
    let dir = config.data_dir();
    Snapshot::open(&dir)?;
    if ControlClient::connect(&dir)?.is_some() {
        return Err(Error::usage(
            "the daemon is writing to this log; stop it, retire the log, and start it again",
        ));
    }
    if !args.yes {
        act::confirm("Retire this log and destroy its private keys?")?;
    }
    let purpose = OpenMode::Succeed(format!("retired by {}: {}", operator(), args.reason));
    reconcile_and_close(ControlClient::open(config, &purpose)?)?;
    let successor = Snapshot::open(&dir)?.identity()?.trust.origin.clone();
    output::print_lines([
        format!("The log is retired. Its successor is {successor}."),
        "Accept the break with `sealspool acknowledge`, and hand out the new output of \
         `sealspool trust`."
            .into(),
    ])?;
    Ok(Exit::Fine)
}
