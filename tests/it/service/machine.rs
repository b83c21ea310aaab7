//! A Debian machine in a container, with a booted systemd and no network.

use std::{fs, process::Command, time::Duration};

use crate::support::{BINARY, Daemon, Ran, Site, in_repo, peer};

/// Runs the script once the machine is up, and then shuts it down.
const TEST_UNIT: &str = "[Unit]\nWants=multi-user.target\nAfter=multi-user.target\n\
    SuccessAction=poweroff\nFailureAction=poweroff-force\n\
    [Service]\nType=oneshot\nTimeoutStartSec=300\nExecStart=/bin/bash /test/script.sh\n\
    StandardOutput=truncate:/test/output\n";

pub struct Machine {
    pub site: Site,
    /// The paths of the packages, which are in its folder `/test`.
    pub packages: Vec<String>,
}

impl Machine {
    /// A fresh machine named `web1`, with packages of these kinds ready to be installed.
    pub fn with_packages(kinds: &[&str]) -> Self {
        let site = Site::new("");
        let run = |command: &mut Command| Ran::from(command.output().unwrap()).exits(0);
        run(Command::new("cp").arg("-a").arg(peer("debian-server")).arg(site.path("root")));
        let mut build = Command::new(in_repo("packaging/build.sh"));
        let built = run(build
            .args(["--binary", BINARY, "--output"])
            .arg(site.path("root/test"))
            .args(kinds));
        site.write("root/etc/hostname", "web1\n");
        site.write("root/etc/systemd/system/test.service", TEST_UNIT);
        fs::copy(in_repo("tests/it/service/steps.sh"), site.path("root/test/steps.sh")).unwrap();
        Self { site, packages: built.stdout.lines().map(String::from).collect() }
    }

    /// Boots it, and runs a script from the repository as root, which must pass all its steps.
    pub fn boot(&self, script: &str) {
        fs::copy(in_repo(script), self.site.path("root/test/script.sh")).unwrap();
        let output = self.site.write("root/test/output", "");
        let mut boot = Command::new("systemd-nspawn");
        boot.args(["--register=no", "--keep-unit", "--private-network", "--console=pipe"]);
        boot.args(["--link-journal=no", "--machine=web1", "-D"]).arg(self.site.path("root"));
        boot.args(["--boot", "systemd.unit=test.service"]).stdin(std::process::Stdio::null());
        let mut container = Daemon::spawn(boot);
        while container.exit_code().is_none() {
            std::thread::sleep(Duration::from_millis(200));
        }
        let output = fs::read_to_string(output).unwrap();
        let console = if output.is_empty() { container.output() } else { String::new() };
        assert!(output.ends_with("all steps passed\n"), "{output}{console}");
        println!("{output}");
    }
}
