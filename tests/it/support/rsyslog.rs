//! Debian's rsyslog, as `.ci/steps/10-tools.sh` unpacks it.

use std::process::Command;

use super::{Daemon, Site, peer};

/// Runs rsyslog in the site's folder. `config` follows a `global` line that sets its working
/// directory.
pub fn rsyslog(site: &Site, config: &str) -> Daemon {
    let libraries = peer(&format!("rsyslog/usr/lib/{}-linux-gnu", std::env::consts::ARCH));
    let file = site.write(
        "rsyslog.conf",
        format!(
            "global(workDirectory=\"{}\" maxMessageSize=\"64k\")\n{config}",
            site.path("").display()
        ),
    );
    let mut command = Command::new(peer("rsyslog/usr/sbin/rsyslogd"));
    command
        .args(["-n", "-iNONE", "-M"])
        .arg(libraries.join("rsyslog"))
        .arg("-f")
        .arg(file)
        .env("LD_LIBRARY_PATH", libraries);
    Daemon::spawn(command)
}
