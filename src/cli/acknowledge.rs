//! `sealspool acknowledge` and `retire`: the two ways to go on after damage.

use super::{act, output, outside::Outside};
use crate::{
    chain::{
        Ranges,
        verify::{Finding, FindingType},
    },
    config::Config,
    control::{Request, Session, operator},
    error::{Error, Exit, Result},
    lifecycle::Command,
    store::{Purpose, Snapshot},
    text::counted,
    verify,
};

/// So many fit one request to the daemon. A rollback past more anchors takes another acknowledgement.
const MAX_FINGERPRINTS: usize = 50_000;

#[derive(clap::Args)]
pub struct Args {
    /// What happened; it stays in the log for ever
    #[arg(long, value_name = "TEXT", value_parser = act::reason, required_unless_present = "dry_run")]
    reason: Option<String>,
    /// Show what would be acknowledged, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    outside: Outside,
}

pub fn run(args: Args, config: &Config) -> Result<Exit> {
    let (options, dir) = (args.outside.read(config)?.all_reached()?, config.data_dir());
    let open_findings = || -> Result<Vec<Finding>> {
        let report = output::with_progress("Verifying", |progress| verify::verify(&dir, &options, progress))?;
        Ok(report.findings.into_iter().filter(|finding| !finding.acknowledged).collect())
    };
    let mut findings = open_findings()?;
    if findings.is_empty() {
        return output::print_line("There is nothing to acknowledge: verify passes.").map(|()| Exit::Fine);
    }
    let Some(reason) = args.reason.filter(|_| !args.dry_run) else {
        return list("Would acknowledge", &findings).map(|()| Exit::Fine);
    };
    // Where the log cannot be continued, the record belongs in a successor, and the break is one more finding.
    let mut session = Session::open(config, &Purpose::Collect)?;
    findings = open_findings()?;
    if Snapshot::open(&dir)?.find_identity()?.is_none() {
        session.close()?;
        let cure =
            "mend it with `sealspool restore`, or restart the daemon, which begins a successor, and acknowledge then";
        return Err(Error::problem(format!("without block 0 no record in this log can be checked; {cure}")));
    }
    if let Some(foreign) = findings.iter().find(|finding| finding.kind == FindingType::TrustMismatch) {
        session.close()?;
        return Err(Error::problem(format!("{}; no record in the log can excuse that", foreign.detail)));
    }
    let ranges: Ranges = findings.iter().map(|finding| (finding.from, finding.to)).collect::<Vec<_>>().into();
    let parts = findings.iter().flat_map(|finding| finding.parts.iter().filter(|part| **part != finding.fingerprint));
    let fingerprints = findings.iter().map(|it| &it.fingerprint).chain(parts).take(MAX_FINGERPRINTS).copied().collect();
    let has_lost_lines = findings.iter().any(|it| it.spoils_lines() && it.kind != FindingType::AnchorMismatch);
    let command = Command::Acknowledge { ranges, findings: fingerprints, has_lost_lines, act: act::because(&reason) };
    let recorded = session.ask::<u64>(Request::Lifecycle(command));
    let block = uphold_and_close(session).and(recorded)?;
    list(&format!("Block {block} acknowledges"), &findings).map(|()| Exit::Fine)
}

fn uphold_and_close(mut session: Session) -> Result<()> {
    if let Err(error) = session.ask::<()>(Request::Lifecycle(Command::Uphold)) {
        output::warn(&format!("the holds will be placed again before anything is removed: {error}"));
    }
    session.close()
}

fn list(title: &str, findings: &[Finding]) -> Result<()> {
    let title = format!("{title} {}:", counted(findings.len() as u64, "finding", "findings"));
    output::print_lines([title].into_iter().chain(findings.iter().map(|finding| format!("  {finding}"))))
}

#[derive(clap::Args)]
pub struct RetireArgs {
    /// Why; it stays in the successor for ever
    #[arg(long, value_name = "TEXT", value_parser = act::reason)]
    reason: String,
    /// Do not ask
    #[arg(long)]
    yes: bool,
}

pub fn retire(args: RetireArgs, config: &Config) -> Result<Exit> {
    let dir = config.data_dir();
    Snapshot::open(&dir)?;
    if Session::with_daemon(&dir)?.is_some() {
        return Err(Error::usage("the daemon is writing to this log; stop it, retire the log, and start it again"));
    }
    if !args.yes {
        act::confirm("Retire this log and destroy its private keys?")?;
    }
    uphold_and_close(Session::open(config, &Purpose::Succeed(format!("retired by {}: {}", operator(), args.reason)))?)?;
    output::print_lines([
        format!("The log is retired. Its successor is {}.", Snapshot::open(&dir)?.identity()?.trust.origin),
        "Accept the break with `sealspool acknowledge`, and hand out the new output of `sealspool trust`.".into(),
    ])?;
    Ok(Exit::Fine)
}
