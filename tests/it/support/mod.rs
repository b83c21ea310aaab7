//! What the tests share: a scratch site, the daemon, and stand-ins for senders and receivers.

mod corpus;
mod daemon;
mod files;
mod forger;
mod haproxy;
mod net;
mod pki;
mod rsyslog;
mod site;
mod terminal;

use std::time::{Duration, Instant};

pub use corpus::{corpus, seq_of};
pub use daemon::Daemon;
pub use files::{files_that_hold, files_under, spoil};
pub use forger::Forger;
pub use haproxy::haproxy;
pub use net::{Receiver, RelpSender, free_port};
pub use pki::Pki;
pub use rsyslog::rsyslog;
pub use site::{Ran, Site, TCP, at_offset};
pub use terminal::open_terminal;

pub const BINARY: &str = env!("CARGO_BIN_EXE_sealspool");

/// Polls until `probe` gives something. The deadline only keeps a broken test from hanging.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    let mut pause = Duration::from_millis(5);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(200));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A path in the repository.
pub fn in_repo(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path in the folder where `.ci/steps/` install other people's programs.
pub fn peer(path: &str) -> std::path::PathBuf {
    let folder = std::env::var_os("SEALSPOOL_PEERS")
        .map_or_else(|| std::env::temp_dir().join("sealspool-peers"), Into::into);
    let path = folder.join(path);
    assert!(path.exists(), "{} is missing; `.ci/run install` puts it there", path.display());
    path
}

/// Runs contrib/verify_log.py on the site's data folder, after `wrapper` if that is not empty.
pub fn second_verifier(site: &Site, wrapper: &[&str], flags: &[&str]) -> Ran {
    let mut command = std::process::Command::new("env");
    command
        .args(wrapper)
        .arg(peer("venv/bin/python"))
        .arg(in_repo("contrib/verify_log.py"))
        .arg("data")
        .args(flags);
    command.current_dir(site.path("")).output().unwrap().into()
}
