//! PostgreSQL with pgaudit, and MariaDB with its audit plugin.

use super::{logins, outcomes_in, site_with_logs_of};

#[test]
#[ignore = "needs PostgreSQL and pgaudit"]
fn postgresql_gives_the_same_logins_and_changes_in_each_of_its_formats() {
    let name = "203.0.113.66 root@postgres \"x";
    let site = site_with_logs_of("postgresql", name);
    // Debian's prefix, which the text formats have here, leaves out the address.
    for (log, address) in [
        ("syslog", "-"),
        ("postgresql.log", "-"),
        ("postgresql.json", "127.0.0.1"),
        ("postgresql.csv", "127.0.0.1"),
    ] {
        let local = [
            "login_success",
            "user_created",
            "role_created",
            "role_assigned",
            "role_deleted",
            "settings_updated",
        ];
        let local = local.map(|action| format!("{action} true postgres -"));
        let remote = [
            format!("login_success true lee {address}"),
            format!("access_denied false lee {address}"),
            format!("login_failed false lee {address}"),
            format!("login_failed false {name} {address}"),
        ];
        assert_eq!(outcomes_in(&site, log), [&local[..], &remote].concat(), "{log}");
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_gives_failed_logins_in_its_error_log_and_all_else_through_its_audit_plugin() {
    let name = "root'@'203.0.113.66',203.0.113.66,1,0,CONNECT,,,0";
    let site = site_with_logs_of("mariadb", name);
    let [right, wrong, hostile] = logins(name);
    assert_eq!(outcomes_in(&site, "error.log"), [&*wrong, &hostile]);
    let expected = [
        "login_success true root -",
        "user_created true root -",
        "permission_granted true root -",
        &right,
        "user_created false lee 127.0.0.1",
        &wrong,
        &hostile,
    ];
    assert_eq!(outcomes_in(&site, "server_audit.log"), expected);
}
