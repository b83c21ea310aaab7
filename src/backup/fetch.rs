//! Opens a backup where it lies, and checks it together with the live log.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    hidden::BucketHistory,
    remote::{Changes, ListedLog, RemoteReader},
};
use crate::{
    chain::diagnosis::Finding,
    clock,
    error::{Error, Result},
    object_storage::Storage,
    store::{DataDir, Logs, check::LogUnderCheck},
    verify::{self, Options, Progress, Report, anchors::Evidence},
};

/// A backup as it was listed at one moment.
pub struct Backup {
    pub name: String,
    /// What the bucket's earlier versions and delete markers show.
    pub history: BucketHistory,
    /// By prefix, so the newest log comes first.
    logs: BTreeMap<String, ListedLog>,
    place: Place,
}

enum Place {
    Folder(DataDir),
    Bucket(Arc<RemoteReader>),
}

impl Backup {
    /// Lists a finished backup, or one whose checkpoint a delete marker hides. `changes` applies to
    /// a bucket.
    pub fn open(storage: &Arc<Storage>, changes: Changes) -> Result<Self> {
        let mut logs = BTreeMap::new();
        for prefix in [String::new()].into_iter().chain(storage.earlier_logs()?) {
            let listed = ListedLog::read(storage, &prefix)?;
            logs.insert(prefix, listed);
        }
        let place = match storage.folder() {
            Some(folder) => Place::Folder(DataDir::new(folder)),
            None => Place::Bucket(RemoteReader::new(storage.clone(), changes)?),
        };
        let history = BucketHistory::read(storage)?;
        let backup = Self { name: storage.to_string(), history, logs, place };
        if !backup.has_checkpoint() && !backup.history.hides_files() {
            return Err(Error::io(format!(
                "there is no finished backup in {storage}: it has no checkpoint; check \
                 the target, or run `sealspool backup`"
            )));
        }
        Ok(backup)
    }

    /// Whether the newest log's checkpoint can be read. If not, a delete marker hides it.
    pub fn has_checkpoint(&self) -> bool {
        self.logs.get("").is_some_and(|log| log.checkpoint.is_some())
    }

    /// Opens the backup's logs.
    pub fn logs(&self) -> Result<Logs> {
        let reader = match &self.place {
            Place::Folder(dir) => return Logs::find(dir),
            Place::Bucket(reader) => reader,
        };
        let open =
            |prefix: &str| LogUnderCheck::of_copy(reader.snapshot(prefix, &self.logs[prefix])?);
        let id_of = |prefix: &String| Some(prefix.split('/').nth(1)?.to_owned());
        let previous_ids = self.logs.keys().filter_map(id_of).collect();
        Logs::follow(open("")?, previous_ids, |id| open(&DataDir::previous_prefix(id)))
    }

    /// The backup's checkpoints, for use as outside anchors of the live log.
    pub fn evidence(&self) -> Evidence {
        let listed = self.logs.values().filter_map(|log| log.checkpoint.clone());
        let checkpoints = listed.chain(self.history.hidden_checkpoint.clone()).collect();
        Evidence { name: self.name.as_str().into(), checkpoints }
    }

    /// Checks the backup by itself. Each finding's file begins with the backup's name.
    pub fn verify(&self, options: &Options, progress: &Progress) -> Result<Report> {
        let mut report = match &self.place {
            Place::Folder(dir) => verify::verify(dir, options, progress)?,
            // What is left of a hidden backup would only seem to be damaged, or another log's.
            Place::Bucket(_) if !self.has_checkpoint() => Report::empty(clock::now()),
            Place::Bucket(_) => verify::verify_logs(self.logs()?, options, progress)?,
        };
        report.add_findings(self.history.findings());
        report.notices.extend(self.history.notices.iter().cloned());
        for finding in report.findings.iter_mut().filter(|finding| finding.is_in_folder()) {
            finding.file = format!("{}/{}", self.name, finding.file);
        }
        Ok(report)
    }

    /// Checks the live log with the backup as one more anchor, and then the backup.
    fn verify_with(
        &self,
        live: &DataDir,
        options: &Options,
        progress: &Progress,
    ) -> Result<Report> {
        let mut options = options.clone();
        options.evidence.push(self.evidence());
        let mut report = verify::verify(live, &options, progress)?;
        // The live log answers for its breaks, and for the damage that both have.
        let mut accepted_by_original = report.damage.accepted.clone();
        accepted_by_original.add(&report.damage.open);
        let own = self.verify(&Options { accepted_by_original, ..Options::default() }, progress)?;
        report.notices.push(format!("The backup in {} by itself: {}", self.name, own.summary));
        report.notices.extend(self.history.notices.iter().cloned());
        if own.is_valid {
            return Ok(report);
        }
        let is_live_valid = report.is_valid;
        let failing = own.findings.into_iter().filter(|finding| !finding.outcome.passes());
        let mut findings = std::mem::take(&mut report.findings);
        findings.extend(
            failing.map(|it| Finding { detail: format!("in the backup, {}", it.detail), ..it }),
        );
        report.conclude(report.outcome.max(own.outcome), findings);
        if is_live_valid && self.history.findings().is_empty() {
            report.advice =
                "The log here is sound and its backup is not. Check the backup's disk and who \
                 can write to it, then copy everything again with `sealspool backup --full`."
                    .into();
        }
        Ok(report)
    }
}

/// Verifies a backup, and the `live` log with it if there is one. A backup that runs meanwhile
/// causes no finding.
pub fn verify_backup(
    storage: &Arc<Storage>,
    live: Option<&DataDir>,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let observe = || Ok((storage.checkpoint("")?, storage.segments("")?, storage.earlier_logs()?));
    verify::retry_while_changing(
        observe,
        |_| true,
        || {
            let backup = Backup::open(storage, Changes::Follow)?;
            match live {
                Some(live) => backup.verify_with(live, options, progress),
                None => backup.verify(options, progress),
            }
        },
    )
}
