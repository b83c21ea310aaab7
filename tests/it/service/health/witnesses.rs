use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::TcpStream,
};

use super::{ENDED, QUICK, STARTED, chained, fails_with, part, passes, wait_for_chained};
use crate::{
    delivery::receivers::serve,
    integrity::witness::{cosigned_size, start_witness, witness_table},
    support::{Daemon, Site, TCP, corpus, free_port, wait_until},
};

/// A stopped log, a witness that trusts it, and the witness's key.
fn site_and_witness(port: u16) -> (Site, Daemon, String) {
    let site = Site::new(TCP);
    let witness = start_witness(&site, port);
    site.collect(&corpus(0..3));
    site.write("trusted/log.json", site.run(&["trust"]).stdout);
    let key = fs::read_to_string(site.path("witness/witness.vkey")).unwrap();
    (site, witness, key)
}

fn configure(site: &Site, tables: &str) {
    site.configure(&format!("{QUICK}anchor_interval = '100ms'\n{TCP}{tables}"));
}

#[test]
fn a_dead_witness_is_named_although_another_cosigns() {
    let port = free_port();
    let (site, witness, key) = site_and_witness(port);
    let spare_port = free_port();
    let spare = Site::new("");
    let _spare_witness = start_witness(&spare, spare_port);
    spare.write("trusted/log.json", site.run(&["trust"]).stdout);
    let spare_key = fs::read_to_string(spare.path("witness/witness.vkey")).unwrap();
    let spare_table = witness_table(&spare_key, spare_port).replace("'w'", "'spare'");
    configure(&site, &(witness_table(&key, port) + &spare_table));

    witness.kill();
    let daemon = site.start();
    fails_with(&site, "The witness w does not cosign").says("Connection refused");
    wait_for_chained(&site, STARTED, "witness");
    daemon.stop();
    site.run(&["status"]).says("The witness w does not cosign");
    let _daemon = site.start();
    site.run(&["status", "--check"]).exits(1).says("The witness w does not cosign");

    let _witness = start_witness(&site, port);
    passes(&site);
    assert!(part(&site, "witness")["lastProgressAt"].is_string());
    let count = |action| {
        let events = chained(&site, action, "witness");
        events.iter().filter(|event| event["metadata"]["part"] == "w").count()
    };
    wait_until("the end", || count(ENDED) == 1);
    assert_eq!(count(STARTED), 1);
}

#[test]
fn a_witness_that_refuses_the_log_raises_an_alarm_that_only_an_anchor_answers() {
    let port = free_port();
    let (site, _witness, key) = site_and_witness(port);
    configure(&site, &witness_table(&key, port));
    site.copy_folder("data", "yesterday");
    let daemon = site.start();
    daemon.send("tcp", &corpus(3..100));
    wait_until("a cosignature", || cosigned_size(&site) >= 100);
    daemon.stop();

    site.copy_folder("yesterday", "data");
    let _daemon = site.start();
    fails_with(&site, "An integrity alarm").says("The witness w refuses this log");
    site.configure(TCP);
    site.run(&["reload"]).exits(0);
    site.run(&["verify"]).exits(0);
    site.run(&["status", "--check"]).exits(1).says("`sealspool verify --anchor FILE` passes");
    site.write("anchor", site.run(&["checkpoint"]).stdout);
    site.run(&["verify", "--anchor", "anchor"]).exits(0);
    site.run(&["status", "--check"]).exits(0);
}

#[test]
fn the_daemon_and_verify_reach_a_witness_through_its_proxy() {
    let port = free_port();
    let (site, _witness, key) = site_and_witness(port);
    let (proxy, requests) = serve(move |_, client, kept| {
        let mut from_client = BufReader::new(client.try_clone().unwrap());
        let mut request_line = String::new();
        from_client.read_line(&mut request_line).unwrap();
        kept.push(&request_line);
        let mut witness = TcpStream::connect(("127.0.0.1", port)).unwrap();
        witness.write_all(request_line.as_bytes()).unwrap();
        let mut from_witness = witness.try_clone().unwrap();
        std::thread::spawn(move || io::copy(&mut from_client, &mut witness));
        let _ = io::copy(&mut from_witness, &mut &client);
    });
    // Nothing listens at the configured address, so only the proxy leads to the witness.
    let table = witness_table(&key, free_port());
    configure(&site, &format!("{table}proxy = 'http://{proxy}'\n"));
    let _daemon = site.start();
    wait_until("a cosignature", || cosigned_size(&site) > 0);
    assert!(site.verify(&["--witness"], 0)["anchoredEntries"].as_u64().unwrap() > 0);
    requests.wait_for("POST http://127.0.0.1:");
    requests.wait_for("GET http://127.0.0.1:");
}

#[test]
fn only_a_witness_that_says_it_lacks_the_log_is_sent_to_the_trust_file() {
    let port = free_port();
    let (site, _witness, _) = site_and_witness(port);
    let ask = |address: &str| site.run(&["verify", "--witness", &format!("http://{address}")]);
    ask(&format!("127.0.0.1:{port}")).exits(74).says("give it this log's trust file");
    for status in [404, 405] {
        let (address, _) = serve(move |_, stream, _| {
            let head = BufReader::new(&stream).lines().map_while(Result::ok);
            head.take_while(|line| !line.is_empty()).for_each(drop);
            write!(&stream, "HTTP/1.1 {status} X\r\ncontent-length: 0\r\n\r\n").unwrap();
        });
        let ran = ask(&address).exits(74).says("version 1.0.0 do not offer").says("--anchor");
        assert!(!ran.stderr.contains("trust"), "{}", ran.stderr);
    }
}
