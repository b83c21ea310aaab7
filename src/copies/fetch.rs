//! Opens a backup as a data folder, and checks it together with the live log.

use std::sync::atomic::Ordering;

use super::{Storage, View, view};
use crate::{
    chain::{
        line::{self, Line},
        note::Checkpoint,
        verify::{Finding, FindingType},
    },
    error::{Error, FileContext, Result},
    store::{DataDir, Snapshot},
    verify::{self, Options, Progress, Report, anchors::Evidence},
};

pub struct Backup {
    pub view: View,
    pub name: String,
    /// That of each log in it.
    checkpoints: Vec<Checkpoint>,
}

impl Backup {
    /// Fills the empty `view`.
    pub fn fetch(storage: &Storage, view: View, progress: &Progress) -> Result<Self> {
        let (mut files, mut checkpoints) = (Vec::new(), Vec::new());
        for prefix in [String::new()].into_iter().chain(storage.earlier_logs()?) {
            match storage.checkpoint(&prefix)? {
                Some(checkpoint) => {
                    view::write(&view.dir.within(&prefix).checkpoint(), checkpoint.note.as_bytes())?;
                    checkpoints.push(checkpoint);
                }
                None if prefix.is_empty() => {
                    return Err(Error::io(format!(
                        "there is no finished backup in {storage}: it has no checkpoint; check the target, or run `sealspool backup`"
                    )));
                }
                None => {}
            }
            let key = |(first, length)| (format!("{prefix}{}", DataDir::segment_name(first)), length);
            files.extend(storage.segments(&prefix)?.into_iter().map(key));
        }
        progress.begin(files.iter().map(|(_, length)| length).sum());
        for (key, length) in files {
            storage.fetch(&key, &view.dir.path().join(&key))?;
            progress.done.fetch_add(length, Ordering::Relaxed);
        }
        drop_unconnected(&view.dir)?;
        Ok(Self { view, name: storage.to_string(), checkpoints })
    }

    pub fn evidence(&self) -> Evidence {
        Evidence { name: self.name.as_str().into(), checkpoints: self.checkpoints.clone() }
    }

    /// Checks the backup by itself. Each finding's file begins with the backup's name.
    pub fn verify(&self, options: &Options, progress: &Progress) -> Result<Report> {
        let mut report = verify::verify(&self.view.dir, options, progress)?;
        let in_backup = |it: &&mut Finding| {
            it.file.starts_with("segments") || it.file.starts_with("previous") || it.file == "checkpoint"
        };
        report.findings.iter_mut().filter(in_backup).for_each(|it| it.file = format!("{}/{}", self.name, it.file));
        Ok(report)
    }

    /// Checks the backup, and then the live log with the backup as one more anchor.
    pub fn verify_with(&self, live: &DataDir, mut options: Options, progress: &Progress) -> Result<Report> {
        let own = self.verify(&Options::default(), progress)?;
        options.evidence.push(self.evidence());
        let mut report = verify::verify(live, &options, progress)?;
        let mut findings = std::mem::take(&mut report.findings);
        // The live log answers for its breaks, and for the damage that both have.
        let is_new = |it: &Finding| {
            !it.acknowledged
                && it.kind != FindingType::LogBreak
                && findings.iter().all(|live| live.fingerprint != it.fingerprint)
        };
        let new: Vec<_> = own.findings.into_iter().filter(is_new).collect();
        let only_in_backup = report.is_valid && !new.is_empty();
        findings.extend(new.into_iter().map(|it| Finding { detail: format!("in the backup, {}", it.detail), ..it }));
        report.notices.push(format!("The backup in {} by itself: {}", self.name, own.summary));
        report.conclude(findings);
        if only_in_backup {
            report.advice =
                "The log here is sound and its backup is not. Check the backup's disk and who can write to \
                it, then copy everything again with `sealspool backup --full`."
                    .into();
        }
        Ok(report)
    }
}

/// An interrupted run leaves new segments beyond the checkpoint, newest first. They count once they join up.
fn drop_unconnected(dir: &DataDir) -> Result<()> {
    let snapshot = Snapshot::take(dir)?;
    let size = snapshot.head.as_ref().map_or(0, |head| head.size);
    let (covered, beyond) = snapshot.firsts.split_at(snapshot.firsts.partition_point(|first| *first < size));
    let (Some(last), Some(next)) = (covered.last(), beyond.first()) else { return Ok(()) };
    let (segment, mut end) = (snapshot.segment(*last)?, 0);
    for chunk in segment.chunks(segment.seek(*next)?, u64::MAX) {
        let last_line = line::split(&chunk?.lines).filter_map(|bytes| Line::parse(bytes)?.blocks()).last();
        end = last_line.map_or(end, |(_, last)| last + 1);
    }
    let mut unconnected = beyond.iter().filter(|_| end != *next).map(|first| dir.segment(*first));
    unconnected.try_for_each(|path| std::fs::remove_file(&path).cannot("remove", &path))
}
