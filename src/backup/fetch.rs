//! Opens a backup as a data folder, and checks it together with the live log.

use std::{collections::BTreeMap, sync::atomic::Ordering};

use super::create::MAX_MANIFEST_BYTES;
use crate::{
    chain::{diagnosis::Finding, note::Checkpoint},
    error::{Error, Result},
    object_storage::{Storage, View, view},
    store::DataDir,
    verify::{self, Options, Progress, Report, anchors::Evidence},
};

/// A backup that can be read as a local data folder. Dropping it removes any download.
pub struct Backup {
    /// The backup's own folder, or that of its download.
    pub dir: DataDir,
    pub name: String,
    /// The checkpoint of each log in it.
    checkpoints: Vec<Checkpoint>,
    _download: Option<View>,
}

impl Backup {
    /// Opens a finished backup. A bucket is downloaded into the empty view that `scratch` makes.
    pub fn fetch(
        storage: &Storage,
        scratch: impl FnOnce() -> Result<View>,
        progress: &Progress,
    ) -> Result<Self> {
        let mut logs = Vec::new();
        for prefix in [String::new()].into_iter().chain(storage.earlier_logs()?) {
            let checkpoint = storage.checkpoint(&prefix)?;
            if checkpoint.is_none() && prefix.is_empty() {
                return Err(Error::io(format!(
                    "there is no finished backup in {storage}: it has no checkpoint; check \
                     the target, or run `sealspool backup`"
                )));
            }
            logs.push((prefix, checkpoint));
        }
        let (dir, download) = match storage.folder() {
            Some(folder) => (DataDir::new(folder), None),
            None => {
                let view = scratch()?;
                download(storage, &logs, &view.dir, progress)?;
                (view.dir.clone(), Some(view))
            }
        };
        let checkpoints = logs.into_iter().filter_map(|(_, checkpoint)| checkpoint).collect();
        Ok(Self { dir, name: storage.to_string(), checkpoints, _download: download })
    }

    /// The backup's checkpoints, for use as outside anchors of the live log.
    pub fn evidence(&self) -> Evidence {
        Evidence { name: self.name.as_str().into(), checkpoints: self.checkpoints.clone() }
    }

    /// Checks the backup by itself. Each finding's file begins with the backup's name.
    pub fn verify(&self, options: &Options, progress: &Progress) -> Result<Report> {
        let mut report = verify::verify(&self.dir, options, progress)?;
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
        if is_live_valid {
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
    storage: &Storage,
    live: Option<&DataDir>,
    options: &Options,
    progress: &Progress,
) -> Result<Report> {
    let observe = || Ok((storage.checkpoint("")?, storage.segments("")?, storage.earlier_logs()?));
    verify::retry_while_changing(
        observe,
        |_| true,
        || {
            let backup = Backup::fetch(storage, View::temporary, progress)?;
            match live {
                Some(live) => backup.verify_with(live, options, progress),
                None => backup.verify(options, progress),
            }
        },
    )
}

/// `logs` are the prefix and the checkpoint of each log, the newest first.
fn download(
    storage: &Storage,
    logs: &[(String, Option<Checkpoint>)],
    to: &DataDir,
    progress: &Progress,
) -> Result<()> {
    if storage.read(DataDir::BACKUP_MANIFEST, MAX_MANIFEST_BYTES)?.is_some() {
        view::write(&to.path().join(DataDir::BACKUP_MANIFEST), b"")?;
    }
    let mut files = BTreeMap::new();
    for (prefix, checkpoint) in logs {
        let log = to.within(prefix);
        if let Some(checkpoint) = checkpoint {
            view::write(&log.checkpoint(), checkpoint.note.as_bytes())?;
        }
        // Only the name of a stray file matters.
        for name in storage.strays(prefix)? {
            view::write(&log.segments().join(name), b"")?;
        }
        let key = |(first, length)| (format!("{prefix}{}", DataDir::segment_name(first)), length);
        files.extend(storage.segments(prefix)?.into_iter().map(key));
    }
    progress.begin(files.values().sum());
    for (key, length) in files {
        storage.fetch(&key, &to.path().join(&key))?;
        progress.done.fetch_add(length, Ordering::Relaxed);
    }
    Ok(())
}
