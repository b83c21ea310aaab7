//! How sidecars and mirrors log in to Kafka, and what happens when they cannot.

use std::net::TcpListener;

use super::{Mirror, gate, mock_cluster, sidecar, tansu::tansu_behind};
use crate::{
    support::{Daemon, Pki, Site, corpus, wait_until},
    web::client::{Http, WEB},
};

/// Starts a broker behind a front that demands `login`. Returns its address, the keys for TLS, and
/// the site that holds the certificates.
fn guarded_broker(login: &'static str) -> (String, String, Site, Daemon) {
    let front = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = front.local_addr().unwrap().to_string();
    let secrets = Site::new("");
    let pki = Pki::new(&secrets, "ca");
    ["server", "client"].into_iter().for_each(|name| pki.issue(&secrets, name));
    let (broker, inner) = tansu_behind(&address);
    gate::serve(front, inner, Pki::server_config(&secrets), login);
    let keys = "ca = 'DIR/ca.pem'\ncert = 'DIR/client.pem'\nkey = 'DIR/client.key'\n";
    (address, keys.replace("DIR/", &secrets.path("").display().to_string()), secrets, broker)
}

fn wait_for_connected(mirroring: &Daemon, is_connected: bool) {
    let line = format!("sealspool_mirror_connected {}", u8::from(is_connected));
    wait_until(&line, || Http::to(mirroring).get("/metrics").text.contains(&line));
    Http::to(mirroring).get("/readyz").is(if is_connected { 200 } else { 503 });
}

#[test]
#[ignore = "needs tansu"]
fn both_ends_log_in_with_a_bearer_token() {
    let (address, tls, secrets, _broker) = guarded_broker("auth=Bearer open-sesame\x01\x01");
    let token = secrets.write("token", "open-sesame\n");
    let keys = format!("{tls}sasl = {{ mechanism = 'oauthbearer', token_file = {token:?} }}");
    let site = sidecar(&address, &keys);
    let mirror = Mirror::new(&address, &format!("trust_on_first_sight = true\n{keys}"));
    let daemon = site.start();
    let mirroring = mirror.start();
    daemon.send("tcp", &corpus(0..20));
    site.wait_for_events(20);
    mirror.wait_for_head_of(&site);
    assert!(!(daemon.stop() + &mirroring.stop()).contains("open-sesame"));
}

#[test]
#[ignore = "needs tansu"]
fn a_mirror_says_that_it_cannot_log_in_and_takes_a_new_password_without_a_restart() {
    let (address, tls, secrets, _broker) = guarded_broker("\0fleet\0open-sesame");
    let keys = |file: &str, password: &str| {
        let path = secrets.write(file, password);
        format!(
            "{tls}sasl = {{ mechanism = 'plain', username = 'fleet', password_file = {path:?} }}"
        )
    };
    let site = sidecar(&address, &keys("sidecar", "open-sesame"));
    let lapsed = keys("mirror", "lapsed");
    let mirror = Mirror::new(&address, &format!("trust_on_first_sight = true\n{lapsed}\n{WEB}"));
    let mirroring = mirror.start();
    let _daemon = site.start();
    mirroring.wait_for_output("trying again");
    wait_for_connected(&mirroring, false);
    keys("mirror", "open-sesame");
    mirror.wait_for_head_of(&site);
    wait_for_connected(&mirroring, true);
}

#[test]
fn a_mirror_notices_that_its_broker_has_gone_and_come_back() {
    let cluster = mock_cluster(1);
    let keys = format!("trust_on_first_sight = true\n{WEB}");
    let mirror = Mirror::new(&cluster.bootstrap_servers(), &keys);
    let mirroring = mirror.start();
    wait_for_connected(&mirroring, true);
    cluster.broker_down(1).unwrap();
    wait_for_connected(&mirroring, false);
    cluster.broker_up(1).unwrap();
    wait_for_connected(&mirroring, true);
}
