//! Debian's HAProxy, as `.ci/steps/40-delivery.sh` unpacks it.

use std::process::Command;

use super::{Daemon, Site, peer};

/// Runs HAProxy with this configuration.
pub fn haproxy(site: &Site, config: &str) -> Daemon {
    let libraries = peer(&format!("haproxy/usr/lib/{}-linux-gnu", std::env::consts::ARCH));
    let mut command = Command::new(peer("haproxy/usr/sbin/haproxy"));
    command.args(["-db", "-f"]).arg(site.write("haproxy.cfg", config));
    command.env("LD_LIBRARY_PATH", libraries);
    Daemon::spawn(command)
}
