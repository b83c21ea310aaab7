//! Loads a renewed certificate without a reload. Open connections keep the one they began with.

use std::{
    collections::BTreeSet,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;

use super::intake::{Intake, Settings};
use crate::{
    chain::{
        Hash,
        control::{ConfigChange, Control},
    },
    config::listen::Listen,
    disk,
    entry::Micros,
    tls,
};

/// A renewal writes the certificate and the key one after the other.
const DEBOUNCE: Duration = Duration::from_millis(200);
/// For file systems that give no notice of a change.
const POLL_INTERVAL: Duration = Duration::from_secs(30);

/// Reloads the listener's certificate whenever its files change, until the listener stops.
pub async fn watch_for_renewal(intake: &Intake) {
    let mut reloads = intake.settings.subscribe();
    let changed = Arc::new(Notify::new());
    let mut last_tried = reloads.borrow().tls_digest;
    loop {
        let settings = reloads.borrow_and_update().clone();
        let files = settings.table.tls_files();
        // The watch is made anew each time, since a swapped link leads to another folder. It is set
        // up before the files are read, so that no change is missed.
        let _watcher = settings.tls.as_ref().and_then(|_| watch_folders(&files, changed.clone()));
        let current_digest = digest(&files);
        if current_digest != settings.tls_digest && current_digest != last_tried {
            last_tried = current_digest;
            renew(intake, &settings, current_digest).await;
        }
        let noticed = async {
            changed.notified().await;
            tokio::time::sleep(DEBOUNCE).await;
        };
        tokio::select! {
            () = intake.stop.cancelled() => return,
            _ = reloads.changed() => last_tried = reloads.borrow().tls_digest,
            () = noticed => {}
            () = tokio::time::sleep(POLL_INTERVAL), if !files.is_empty() => {}
        }
    }
}

/// Hashes the files' contents, to detect a change. An unreadable file counts as empty.
pub fn digest(files: &[&Path]) -> Hash {
    let contents =
        files.iter().map(|path| disk::read_small(path, 4 << 20).ok().flatten().unwrap_or_default());
    Hash::of(&zeroize::Zeroizing::new(contents.collect::<Vec<_>>().join(&0)))
}

/// Reads from when until when the listener's own certificate is valid, if it has one.
pub fn validity(table: &Listen) -> Option<RangeInclusive<Micros>> {
    let chain = tls::load_certificates(table.cert.as_ref()?).ok()?;
    let (_, certificate) = x509_parser::parse_x509_certificate(chain.first()?).ok()?;
    let dates = certificate.validity();
    let micros = |time: x509_parser::time::ASN1Time| Micros(time.timestamp() * 1_000_000);
    Some(micros(dates.not_before)..=micros(dates.not_after))
}

/// Watches folders, not files: a renewal replaces a file or a link, as Kubernetes does with
/// `..data`.
fn watch_folders(files: &[&Path], changed: Arc<Notify>) -> Option<RecommendedWatcher> {
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
        // Our own reading is an event too.
        if !event.is_ok_and(|event| event.kind.is_access()) {
            changed.notify_one();
        }
    })
    .ok()?;
    let folders: BTreeSet<PathBuf> = files
        .iter()
        .flat_map(|path| [path.to_path_buf(), path.canonicalize().unwrap_or_default()])
        .filter_map(|path| path.parent().map(Path::to_owned))
        .collect();
    for folder in folders {
        // One that cannot be watched is still polled.
        let _ = watcher.watch(&folder, RecursiveMode::NonRecursive);
    }
    Some(watcher)
}

async fn renew(intake: &Intake, settings: &Arc<Settings>, tls_digest: Hash) {
    let name = &settings.table.name;
    let tls = match settings.table.tls() {
        Ok(tls) => tls.map(Arc::new),
        Err(invalid) => {
            tracing::error!("listener {name} keeps its old certificate: {}", invalid.message);
            return;
        }
    };
    let certificate_validity = validity(&settings.table);
    let renewed = intake.settings.send_if_modified(|current| {
        // A reload that came meanwhile has read the files itself.
        if !Arc::ptr_eq(current, settings) {
            return false;
        }
        *current = Arc::new(Settings {
            tls,
            tls_digest,
            certificate_validity,
            ..Settings::clone(settings)
        });
        true
    });
    if renewed {
        tracing::info!("listener {name} has reloaded its certificate files");
        let change = ConfigChange {
            config: None,
            changes: vec![format!("listen.{name} certificate files changed")],
        };
        let _ = intake.log.record(Control::ConfigChanged(change)).await;
    }
}
