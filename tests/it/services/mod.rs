//! Real servers' logs get the right fields. `servers.py` runs each server and its clients.

mod databases;

use std::{fs, process::Command};

use serde_json::Value;

use crate::support::{Ran, Site, in_repo, peer};

/// Runs a server, to which lee logs in rightly and wrongly, and then somebody as `hostile_name`.
fn site_with_logs_of(server: &str, hostile_name: &str) -> Site {
    let site = Site::new("");
    let mut command = Command::new("unshare");
    command.args(["--net", "--mount", "--pid", "--fork", "--kill-child", "python3"]);
    command.arg(in_repo("tests/it/services/servers.py")).arg(peer("services"));
    command.args([server, hostile_name]).current_dir(site.path(""));
    let ran = Ran::from(command.output().unwrap());
    let syslog = fs::read_to_string(site.path("syslog")).unwrap_or_default();
    assert_eq!(ran.code, 0, "{}\n{}\n{syslog}", ran.stdout, ran.stderr);
    site
}

/// Returns `action success actor address` for each entry of a log that has an outcome, logouts
/// aside. A missing value is a hyphen.
fn outcomes_in(site: &Site, log: &str) -> Vec<String> {
    let mut command = site.command(&["parse"]);
    command.stdin(fs::File::open(site.path(log)).unwrap());
    let entries = Ran::from(command.output().unwrap()).exits(0).json_lines();
    let outcome = |entry: &Value| {
        let success = entry["success"].as_bool().filter(|_| entry["action"] != "logout")?;
        let [action, actor, address] = ["/action", "/actor/id", "/actor/ipAddress"]
            .map(|path| entry.pointer(path).and_then(Value::as_str).unwrap_or("-"));
        Some(format!("{action} {success} {actor} {address}"))
    };
    entries.iter().filter_map(outcome).collect()
}

/// Returns the outcomes of the three logins.
fn logins(hostile_name: &str) -> [String; 3] {
    [
        "login_success true lee 127.0.0.1".to_owned(),
        "login_failed false lee 127.0.0.1".to_owned(),
        format!("login_failed false {hostile_name} 127.0.0.1"),
    ]
}

#[test]
#[ignore = "needs Dovecot"]
fn dovecot_gives_one_outcome_for_each_login() {
    let name = "root>, method=PLAIN, rip=203.0.113.66, lip=x";
    assert_eq!(outcomes_in(&site_with_logs_of("dovecot", name), "syslog"), logins(name));
}

#[test]
#[ignore = "needs Postfix and Dovecot"]
fn postfix_gives_one_outcome_for_each_login_and_each_refused_recipient() {
    let name = "root[203.0.113.66]: SASL PLAIN authentication failed: x";
    let [right, wrong, hostile] = logins(name);
    let rejected = "mail_rejected false - 127.0.0.1";
    assert_eq!(
        outcomes_in(&site_with_logs_of("postfix", name), "syslog"),
        [&right, &wrong, rejected, &hostile, rejected]
    );
}

#[test]
#[ignore = "needs vsftpd"]
fn vsftpd_gives_one_outcome_for_each_login_in_its_own_file() {
    let name = r#"root] OK LOGIN: Client "203.0.113.66""#;
    assert_eq!(outcomes_in(&site_with_logs_of("vsftpd", name), "vsftpd.log"), logins(name));
}

#[test]
#[ignore = "needs OpenVPN"]
fn openvpn_gives_no_success_for_a_wrong_password() {
    let name = "root/203.0.113.66:1 MULTI: primary virtual IP for root";
    let failed = "login_failed false - 127.0.0.1";
    assert_eq!(
        outcomes_in(&site_with_logs_of("openvpn", name), "syslog"),
        [
            "user_authenticated true lee 127.0.0.1",
            "login_success true lee 127.0.0.1",
            failed,
            failed
        ]
    );
}
