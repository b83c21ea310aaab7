//! Real senders.

use std::process::Command;

use serde_json::Value;

use super::{descriptions, table, tls::SERVER};
use crate::support::{Daemon, Pki, Ran, Site, corpus, free_port, rsyslog, seq_of, wait_until};

pub fn port(daemon: &Daemon, listener: &str) -> String {
    daemon.address(listener).rsplit(':').next().unwrap().into()
}

fn run(site: &Site, program: &str, args: &[&str]) {
    Ran::from(Command::new(program).args(args).current_dir(site.path("")).output().unwrap())
        .exits(0);
}

/// TCP, UDP, both Unix sockets, and TLS that demands the certificate `client`.
fn site_with_all_listeners() -> Site {
    let plain = ["tcp", "udp", "unix", "unix-stream"].map(|kind| table(kind, "")).concat();
    let site = Site::new(&(plain + &table("tls", &format!("{SERVER}client_ca = 'ca.pem'"))));
    let pki = Pki::new(&site, "ca");
    ["server", "client"].iter().for_each(|name| pki.issue(&site, name));
    site
}

/// A relay must hand on each of 44 corpus lines by each of `routes` ways, with its action intact.
fn assert_relayed(site: &Site, routes: usize) {
    let mut found: Vec<_> = site.wait_for_events(44 * routes).iter().map(seq_and_action).collect();
    found.sort();
    let direct = site.run_with_input(&["parse"], corpus(0..44).join("\n")).json_lines();
    assert_eq!(
        found,
        direct.iter().flat_map(|entry| vec![seq_and_action(entry); routes]).collect::<Vec<_>>()
    );
}

fn seq_and_action(entry: &Value) -> (Option<usize>, String) {
    (seq_of(entry["raw"].as_str().unwrap()), entry["action"].to_string())
}

#[test]
#[ignore = "needs logger"]
fn logger_is_understood_in_each_of_its_modes() {
    let site = site_with_all_listeners();
    let daemon = site.start();
    let tcp = format!("-T -n 127.0.0.1 -P {}", port(&daemon, "tcp"));
    let udp = format!("-d -n 127.0.0.1 -P {}", port(&daemon, "udp"));
    let modes = [
        &tcp,
        &format!("{tcp} --octet-count"),
        &format!("{tcp} --rfc3164"),
        &udp,
        "-u unix.sock",
        "-i -u unix-stream.sock",
    ];
    for mode in modes {
        run(
            &site,
            "logger",
            &[mode.split(' ').collect(), vec!["-t", "demo", "user_login: Ana signed in"]].concat(),
        );
    }
    daemon.stop();
    let events = site.events();
    assert_eq!(descriptions(&events), ["Ana signed in"; 6]);
    assert!(
        events
            .iter()
            .all(|event| event["action"] == "user_login" && event["syslog"]["appName"] == "demo")
    );
}

#[test]
#[ignore = "needs python3"]
fn pythons_handler_is_understood_on_each_transport() {
    let site = site_with_all_listeners();
    let daemon = site.start();
    let script = "import logging, logging.handlers as h, socket, sys
log, (tcp, udp) = logging.getLogger(), map(int, sys.argv[1:])
for args in [(('127.0.0.1', tcp), 1, socket.SOCK_STREAM), (('127.0.0.1', udp),), ('unix.sock',), ('unix-stream.sock',)]:
    log.addHandler(h.SysLogHandler(*args))
log.warning('login_failed: Zo\\xeb')
log.error('disk nearly full')";
    run(&site, "python3", &["-c", script, &port(&daemon, "tcp"), &port(&daemon, "udp")]);
    daemon.stop();
    let mut found: Vec<_> = site
        .events()
        .iter()
        .map(|it| format!("{} {} {}", it["action"], it["severity"], it["description"]))
        .collect();
    found.sort();
    assert_eq!(
        found,
        [
            [r#""log_message" "error" "disk nearly full""#; 4],
            [r#""login_failed" "warning" "Zoë""#; 4]
        ]
        .concat()
    );
}

/// rsyslog, reading syslog lines from the file `input` and running `actions` on them.
fn relay_with_rsyslog(site: &Site, actions: &str) -> Daemon {
    let folder = site.path("").display().to_string();
    let input = format!(
        "module(load=\"imfile\") input(type=\"imfile\" file=\"{folder}input\" tag=\"t\" \
         needParse=\"on\" ruleset=\"out\")"
    );
    let config = format!(
        "module(load=\"omrelp\" tls.tlslib=\"openssl\")\n{input}\nruleset(name=\"out\") \
         {{\n{actions}\n}}"
    );
    rsyslog(site, &config.replace("FOLDER/", &folder))
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_is_understood_over_tcp_udp_and_tls() {
    let site = site_with_all_listeners();
    let daemon = site.start();
    site.write("input", corpus(0..44).join("\n") + "\n");
    let forward = |listener, keys: &str| {
        let port = port(&daemon, listener);
        format!(
            "action(type=\"omfwd\" target=\"127.0.0.1\" port=\"{port}\" \
             template=\"RSYSLOG_SyslogProtocol23Format\" {keys})\n"
        )
    };
    let secure = r#"protocol="tcp" StreamDriver="ossl" StreamDriverMode="1" StreamDriverAuthMode="x509/certvalid"
        StreamDriver.CAFile="FOLDER/ca.pem" StreamDriver.CertFile="FOLDER/client.pem" StreamDriver.KeyFile="FOLDER/client.key""#;
    let counted = r#"protocol="tcp" TCP_Framing="octet-counted""#;
    let _relay = relay_with_rsyslog(
        &site,
        &[
            forward("tcp", r#"protocol="tcp""#),
            forward("tcp", counted),
            forward("udp", ""),
            forward("tls", secure),
        ]
        .concat(),
    );
    assert_relayed(&site, 4);
}

#[test]
#[ignore = "needs rsyslog"]
fn omrelp_loses_nothing_when_the_daemon_is_killed_with_and_without_tls() {
    let secure = r#"tls="on" tls.caCert="FOLDER/ca.pem" tls.myCert="FOLDER/server.pem" tls.myPrivKey="FOLDER/server.key"
        tls.authMode="name" tls.permittedPeer=["localhost"]"#;
    for (keys, their_keys) in
        [(String::new(), ""), (format!("{SERVER}client_ca = 'ca.pem'"), secure)]
    {
        let port = free_port();
        let site = Site::new(&table("relp", &keys).replace(":0'", &format!(":{port}'")));
        Pki::new(&site, "ca").issue(&site, "server");
        site.write("input", corpus(0..5000).join("\n") + "\n");
        let daemon = site.start();
        let retry = r#"action.resumeRetryCount="-1" action.resumeInterval="1""#;
        let _relay = relay_with_rsyslog(
            &site,
            &format!(
                "action(type=\"omrelp\" target=\"127.0.0.1\" port=\"{port}\" {retry} {their_keys})"
            ),
        );
        site.wait_for_events(1);
        daemon.kill();
        let daemon = site.start();
        let distinct = || {
            site.events()
                .iter()
                .filter_map(|event| seq_and_action(event).0)
                .collect::<std::collections::HashSet<_>>()
        };
        wait_until("every line", || distinct().len() == 5000);
        daemon.stop();
        site.verify(&[], 0);
    }
}

#[test]
#[ignore = "needs syslog-ng"]
fn syslog_ng_is_understood_over_tcp_udp_and_tls() {
    let site = site_with_all_listeners();
    let daemon = site.start();
    site.write("input", corpus(0..44).join("\n") + "\n");
    let [tcp, udp, tls] = ["tcp", "udp", "tls"].map(|listener| port(&daemon, listener));
    let config = r#"@version: current
        log { source { file("FOLDER/input" flags(syslog-protocol)); }; destination {
            syslog("127.0.0.1" port(TCP));
            network("127.0.0.1" port(TCP) flags(syslog-protocol) persist-name("lines"));
            syslog("127.0.0.1" port(UDP) transport("udp"));
            syslog("127.0.0.1" port(TLS) transport("tls")
                tls(ca-file("FOLDER/ca.pem") cert-file("FOLDER/client.pem") key-file("FOLDER/client.key")));
        }; };"#;
    let config = config.replace("TCP", &tcp).replace("UDP", &udp).replace("TLS", &tls);
    let file = site
        .write("syslog-ng.conf", config.replace("FOLDER/", &site.path("").display().to_string()));
    let mut command = Command::new("/usr/sbin/syslog-ng");
    command.args(["-F", "--no-caps", "-f"]).arg(file);
    for (flag, name) in [("-R", "ng.persist"), ("-p", "ng.pid"), ("-c", "ng.ctl")] {
        command.arg(flag).arg(site.path(name));
    }
    let _relay = Daemon::spawn(command);
    assert_relayed(&site, 4);
}
