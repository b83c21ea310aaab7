//! A fleet against Tansu, a broker that speaks Kafka's protocol.

use std::{
    io,
    net::{Shutdown, TcpListener, TcpStream},
    process::Command,
    sync::{Arc, Mutex},
};

use super::{Mirror, TOPIC, chain_id, gate, sidecar};
use crate::support::{Daemon, Pki, Ran, Site, corpus, free_port, peer, wait_until};

/// Tansu keeps its topics in memory, so it is made unreachable by a relay in front of it. `None`
/// while cut.
type Connections = Arc<Mutex<Option<Vec<TcpStream>>>>;

struct Broker {
    address: String,
    connections: Connections,
    _process: Daemon,
}

/// Starts a broker that sends its clients to `front`, and gives its own address.
pub fn tansu_behind(front: &str) -> (Daemon, String) {
    let mut command = Command::new(peer("tansu"));
    let address = format!("127.0.0.1:{}", free_port());
    command.args(["broker", "--listener-url", &format!("tcp://{address}")]);
    command.args(["--advertised-listener-url", &format!("tcp://{front}")]);
    let process = Daemon::spawn(command);
    wait_until("the broker", || TcpStream::connect(&address).is_ok());
    let mut create = Command::new(peer("tansu"));
    create.args([
        "topic",
        "create",
        TOPIC,
        "--partitions",
        "3",
        "--broker",
        &format!("tcp://{address}"),
    ]);
    Ran::from(create.output().unwrap()).exits(0);
    (process, address)
}

impl Broker {
    fn start() -> Self {
        let relay = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = relay.local_addr().unwrap().to_string();
        let connections = Arc::new(Mutex::new(Some(Vec::new())));
        let (process, inner) = tansu_behind(&address);
        let relayed = connections.clone();
        std::thread::spawn(move || {
            relay.incoming().flatten().for_each(|client| drop(join(client, &inner, &relayed)))
        });
        Self { address, connections, _process: process }
    }

    fn set_reachable(&self, is_reachable: bool) {
        let cut =
            std::mem::replace(&mut *self.connections.lock().unwrap(), is_reachable.then(Vec::new));
        cut.into_iter().flatten().for_each(|client| drop(client.shutdown(Shutdown::Both)));
    }
}

fn join(client: TcpStream, inner: &str, connections: &Connections) -> io::Result<()> {
    connections
        .lock()
        .unwrap()
        .as_mut()
        .ok_or(io::ErrorKind::NotConnected)?
        .push(client.try_clone()?);
    let broker = TcpStream::connect(inner)?;
    for (mut from, mut to) in [(client.try_clone()?, broker.try_clone()?), (broker, client)] {
        to.set_nodelay(true)?;
        std::thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            to.shutdown(Shutdown::Both)
        });
    }
    Ok(())
}

#[test]
#[ignore = "needs tansu"]
fn three_sidecars_and_a_mirror_end_with_the_same_heads_through_kills_and_an_outage() {
    let broker = Broker::start();
    let sites = [(); 3].map(|()| {
        sidecar(
            &broker.address,
            "timeout = '3s'\n[store]\nsegment_size = '64KiB'\n[integrity]\nkey_epoch = '1s'",
        )
    });
    let mirror = Mirror::trusting_all(&broker.address);
    let mut sidecars = sites.each_ref().map(|site| Some(site.start()));
    let mut mirroring = Some(mirror.start());
    sites.iter().for_each(|site| wait_until("a copy", || mirror.copy_of(site).exists()));
    for round in 0..6 {
        sidecars
            .iter()
            .flatten()
            .for_each(|daemon| daemon.send("tcp", &corpus(round * 400..round * 400 + 400)));
        match round {
            0..3 => {
                sidecars[round].take().unwrap().kill();
                sidecars[round] = Some(sites[round].start());
            }
            3 => {
                mirroring.take().unwrap().kill();
                mirroring = Some(mirror.start());
            }
            4 => broker.set_reachable(false),
            _ => {
                sidecars
                    .iter()
                    .flatten()
                    .for_each(|daemon| daemon.wait_for_output("no Kafka broker answers"));
                broker.set_reachable(true);
            }
        }
    }
    for (daemon, site) in sidecars.into_iter().flatten().zip(&sites) {
        mirror.wait_for_head_of(site);
        daemon.stop();
        mirror.check_copy_of(site);
    }
    mirroring.unwrap().stop();
    assert_eq!(mirror.problems(0), [""; 0]);
    mirror.0.verify(&[], 0);
    let events: usize = sites.iter().map(|site| site.events().len()).sum();
    assert_eq!(mirror.0.run(&["stats", "--json"]).exits(0).json()["totalEvents"], events);
    let exported = mirror.0.run(&["export", "--format", "jsonl"]).exits(0).json_lines();
    let newest = mirror.0.run(&["search", "--text", "seq=2399"]).exits(0).stdout;
    for site in &sites {
        let origin = site.run(&["trust"]).json()["origin"].take();
        assert_eq!(
            exported.iter().filter(|entry| entry["origin"] == origin).count(),
            site.events().len()
        );
        assert!(newest.contains(&chain_id(site)[..8]), "{newest}");
    }
}

#[test]
#[ignore = "needs tansu"]
fn a_sidecar_rolled_back_and_rewritten_with_its_real_keys_is_reported_and_stops_no_other() {
    let broker = Broker::start();
    let liar = sidecar(&broker.address, "");
    let honest = sidecar(&broker.address, "");
    let alert = "[[alert]]\nname = 'a'\nfilter = { actions = ['audit_integrity_compromised'] \
         }\nprogram = ['/usr/bin/tee', 'paged']";
    let mirror = Mirror::new(&broker.address, &format!("trust_on_first_sight = true\n{alert}"));
    let _mirroring = mirror.start();
    liar.collect(&corpus(0..10));
    super::copy_folder(liar.path("data"), liar.path("before"));
    liar.collect(&corpus(10..50));
    mirror.check_copy_of(&liar);
    let truth = liar.verify(&[], 0)["chainMetadata"].take();

    super::copy_folder(liar.path("before"), liar.path("data"));
    liar.collect(&corpus(100..200));
    liar.verify(&[], 0);
    honest.collect(&corpus(0..10));
    assert_eq!(mirror.problems(1), ["fork"]);
    wait_until("the alert", || {
        std::fs::read_to_string(mirror.0.path("paged")).is_ok_and(|it| it.contains("rolled back"))
    });
    mirror.check_copy_of(&honest);
    let kept =
        Mirror::run_on(mirror.copy_of(&liar), &["verify", "--json", "--no-record"]).exits(0).json();
    assert_eq!(kept["chainMetadata"], truth);
    let said = mirror.0.run(&["verify", "--no-record"]).says("ALARM").stdout;
    assert!(!said.contains("Nothing to do"), "{said}");
    let trust = liar.write("trust.json", liar.run(&["trust"]).stdout);
    let anchor = liar.path("before/checkpoint");
    let strict = [
        "verify",
        "--strict",
        "--trust",
        trust.to_str().unwrap(),
        "--anchor",
        anchor.to_str().unwrap(),
    ];
    Mirror::run_on(mirror.copy_of(&liar), &strict).exits(1).says("mirror_alarm");
    for command in ["status", "verify"] {
        mirror.0.run(&[command]).says("(fork)");
    }
}

#[test]
#[ignore = "needs tansu"]
fn both_ends_use_tls_with_a_client_certificate_and_sasl_and_print_no_password() {
    let front = TcpListener::bind("127.0.0.1:0").unwrap();
    let secrets = Site::new("");
    let address = front.local_addr().unwrap().to_string();
    let pki = Pki::new(&secrets, "ca");
    ["server", "client"].into_iter().for_each(|name| pki.issue(&secrets, name));
    let (_broker, inner) = tansu_behind(&address);
    gate::serve(front, inner, Pki::server_config(&secrets), "\0fleet\0open-sesame");
    let keys = "ca = 'DIR/ca.pem'\ncert = 'DIR/client.pem'\nkey = 'DIR/client.key'
        sasl = { mechanism = 'plain', username = 'fleet', password_file = 'DIR/password' }";
    let keys = keys.replace("DIR/", &secrets.path("").display().to_string());
    let impatient = |keys: &str| sidecar(&address, &format!("timeout = '2s'\n{keys}"));
    let send_test = |site: Site| site.run(&["send-test", "--destination", "fleet"]);

    secrets.write("password", "wrong-guess\n");
    assert!(!send_test(impatient(&keys)).exits(74).says("SASL").stderr.contains("wrong-guess"));
    secrets.write("password", "open-sesame\n");
    Pki::new(&secrets, "stranger");
    send_test(impatient(&keys.replace("ca.pem", "stranger.pem"))).exits(74).says("certificate");

    let site = sidecar(&address, &keys);
    let mirror = Mirror::new(&address, &format!("trust_on_first_sight = true\n{keys}"));
    let daemon = site.start();
    let mirroring = mirror.start();
    daemon.send("tcp", &corpus(0..50));
    mirror.wait_for_head_of(&site);
    let output = daemon.stop();
    mirror.check_copy_of(&site);
    assert!(!(output + &mirroring.stop()).contains("open-sesame"));
}
