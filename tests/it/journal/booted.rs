//! A new installation on a machine with real sshd, sudo and rsyslog, over a reboot.

use crate::service::machine::Machine;

#[test]
#[ignore = "needs root, systemd-nspawn and dpkg-dev"]
fn a_new_installation_records_the_host_over_a_reboot_and_an_upgrade_does_not() {
    let machine = Machine::with_packages(&["deb"]);
    machine.boot("tests/it/journal/first_boot.sh");
    machine.boot("tests/it/journal/second_boot.sh");
}
