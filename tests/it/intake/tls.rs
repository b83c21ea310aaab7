//! TLS: closing, client certificates, kinds of key, and renewal.

use std::{
    fs,
    io::{self, Read, Write},
    net::TcpStream,
    os::unix::fs::symlink,
    process::Command,
    sync::Arc,
};

use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use super::{connect, descriptions, table};
use crate::support::{Daemon, Pki, Ran, Site, corpus, wait_until};

pub const SERVER: &str = "cert = 'server.pem'\nkey = 'server.key'\n";

type Client = StreamOwned<ClientConnection, TcpStream>;

/// A finished handshake with a server of the authority `ca`, as the client `name` if one is given.
fn client(site: &Site, daemon: &Daemon, ca: &str, name: Option<&str>) -> io::Result<Client> {
    client_on(connect(daemon, "tls"), site, ca, name)
}

/// The same on a connection that is open already.
pub fn client_on(
    stream: TcpStream,
    site: &Site,
    ca: &str,
    name: Option<&str>,
) -> io::Result<Client> {
    let certificate =
        |name: &str| CertificateDer::from_pem_file(site.path(format!("{name}.pem"))).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(certificate(ca)).unwrap();
    #[expect(deprecated, reason = "it is the provider that the product builds with")]
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder =
        builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let config = match name {
        Some(name) => {
            let key = PrivateKeyDer::from_pem_file(site.path(format!("{name}.key"))).unwrap();
            builder.with_client_auth_cert(vec![certificate(name)], key).unwrap()
        }
        None => builder.with_no_client_auth(),
    };
    let session = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    let mut client = StreamOwned::new(session, stream);
    client.flush().map(|()| client)
}

/// An error unless the daemon answers with its own close_notify.
pub fn send_and_close(mut client: Client, text: &str) -> io::Result<()> {
    client.write_all(text.as_bytes())?;
    client.conn.send_close_notify();
    client.flush()?;
    client.read_to_end(&mut Vec::new()).map(drop)
}

fn site_with(keys: &str) -> (Site, Pki) {
    let site = Site::new(&table("tls", &format!("{SERVER}{keys}")));
    let pki = Pki::new(&site, "ca");
    pki.issue(&site, "server");
    (site, pki)
}

#[test]
fn a_client_that_writes_and_leaves_without_reading_loses_nothing() {
    let (site, _) = site_with("");
    let lines = corpus(0..5000);
    let daemon = site.start();
    let mut client = client(&site, &daemon, "ca", None).unwrap();
    client
        .write_all((lines.join("\n") + "\nhalf a rec").as_bytes())
        .and_then(|()| client.flush())
        .unwrap();
    drop(client);
    daemon.stop();
    let events = site.events();
    assert_eq!(
        events.iter().take(5000).map(|event| event["raw"].as_str().unwrap()).collect::<Vec<_>>(),
        lines
    );
    assert_eq!(events[5000]["truncated"], true);
}

#[test]
fn close_notify_is_answered_and_ends_the_last_record() {
    let (site, _) = site_with("");
    let daemon = site.start();
    send_and_close(client(&site, &daemon, "ca", None).unwrap(), "whole").unwrap();
    connect(&daemon, "tls").write_all(b"<14>plain text\n").unwrap();
    daemon.wait_for_output("point it at a tcp listener");
    daemon.stop();
    let events = site.events();
    assert_eq!((descriptions(&events), events[0].get("truncated")), (vec!["whole"], None));
}

#[test]
fn only_allowed_subjects_of_the_right_authority_are_heard() {
    let (site, pki) =
        site_with("client_ca = 'ca.pem'\nallowed_subjects = ['CN = web1', 'db*', 'stranger']");
    ["web1", "web10", "db7"].iter().for_each(|name| pki.issue(&site, name));
    Pki::new(&site, "other").issue(&site, "stranger");
    let daemon = site.start();
    for name in [Some("web10"), Some("stranger"), None, Some("web1"), Some("db7")] {
        // A refused client learns it sooner or later; the log is the judge.
        let _ =
            client(&site, &daemon, "ca", name).and_then(|client| send_and_close(client, "hello\n"));
    }
    let output = daemon.stop();
    assert_eq!(
        site.events().iter().map(|event| &event["source"]["subject"]).collect::<Vec<_>>(),
        ["CN=web1", "CN=db7"]
    );
    for cure in [
        "add \"CN=web10\" to allowed_subjects",
        "an authority in client_ca",
        "give the sender a client certificate",
    ] {
        assert!(output.contains(cure), "{output}");
    }
}

#[test]
fn each_authority_in_joined_windows_files_admits_its_clients() {
    let (site, _) = site_with("client_ca = 'both.pem'");
    Pki::new(&site, "other").issue(&site, "web1");
    let marked = |name| format!("\u{feff}{}", fs::read_to_string(site.path(name)).unwrap());
    site.write("both.pem", marked("ca.pem") + &marked("other.pem"));
    let daemon = site.start();
    send_and_close(client(&site, &daemon, "ca", Some("web1")).unwrap(), "heard\n").unwrap();
    assert_eq!(descriptions(&site.wait_for_events(1)), ["heard"]);
}

#[test]
fn a_kubernetes_swap_renews_the_certificate_and_a_bad_one_is_refused() {
    let site = Site::new(&table("tls", "cert = 'secret/tls.pem'\nkey = 'secret/tls.key'"));
    for version in ["old", "new", "bad"] {
        fs::create_dir_all(site.path(format!("secret/{version}"))).unwrap();
        Pki::new(&site, version).issue(&site, &format!("secret/{version}/tls"));
    }
    fs::copy(site.path("secret/old/tls.key"), site.path("secret/bad/tls.key")).unwrap();
    let swap = |version| {
        symlink(version, site.path("secret/..data_tmp")).unwrap();
        fs::rename(site.path("secret/..data_tmp"), site.path("secret/..data")).unwrap();
    };
    swap("old");
    ["tls.pem", "tls.key"].iter().for_each(|name| {
        symlink(format!("..data/{name}"), site.path("secret").join(name)).unwrap()
    });
    let daemon = site.start();
    let early = client(&site, &daemon, "old", None).unwrap();

    swap("new");
    wait_until("the renewal to be chained", || site.own("config_changed").len() == 1);
    assert!(client(&site, &daemon, "old", None).is_err());
    swap("bad");
    daemon.wait_for_output("keeps its old certificate");
    send_and_close(client(&site, &daemon, "new", None).unwrap(), "new\n").unwrap();
    send_and_close(early, "early\n").unwrap();
    daemon.stop();
    assert_eq!(descriptions(&site.events()), ["new", "early"]);
}

fn shell(site: &Site, script: &str) -> Ran {
    Command::new("sh").args(["-ec", script]).current_dir(site.path("")).output().unwrap().into()
}

#[test]
#[ignore = "needs openssl"]
fn each_kind_of_key_file_serves_openssl_clients() {
    let site = Site::new(&table("tls", SERVER));
    for (make, label, version) in [
        ("genrsa -traditional 2048", "BEGIN RSA PRIVATE KEY", "1_2"),
        ("ecparam -name prime256v1 -genkey", "BEGIN EC PRIVATE KEY", "1_3"),
        ("genpkey -algorithm ed25519", "BEGIN PRIVATE KEY", "1_3"),
    ] {
        shell(
            &site,
            &format!(
                "openssl {make} | tee server.key; openssl req -x509 -key server.key -subj \
                 /CN=a -out server.pem"
            ),
        )
        .exits(0)
        .says(label);
        let daemon = site.start();
        shell(
            &site,
            &format!(
                "echo '{label}' | openssl s_client -tls{version} -connect {}",
                daemon.address("tls")
            ),
        )
        .exits(0);
        daemon.stop();
        assert_eq!(descriptions(&site.events()).pop(), Some(label));
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_version_1_client_certificate_is_refused_with_the_peer_and_the_cure() {
    let (site, _) = site_with("client_ca = 'clients.pem'");
    let script = "key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
        openssl req -x509 $key -keyout clients.key -subj /CN=ca -out clients.pem
        openssl req $key -keyout v1.key -subj /CN=v1 -out v1.csr
        openssl req -in v1.csr -x509v1 -CA clients.pem -CAkey clients.key -out v1.pem ||
            openssl x509 -req -in v1.csr -CA clients.pem -CAkey clients.key -out v1.pem
        openssl x509 -in v1.pem -text";
    shell(&site, script).exits(0).says("Version: 1");
    let daemon = site.start();
    shell(
        &site,
        &format!(
            "echo hi | openssl s_client -cert v1.pem -key v1.key -connect {}",
            daemon.address("tls")
        ),
    );
    daemon.wait_for_output("X.509 version 1; issue it again");
    assert!(daemon.stop().contains("TLS with 127.0.0.1:"));
    assert!(site.events().is_empty());
}

#[test]
fn each_client_certificate_has_a_rate_limit_of_its_own() {
    let (site, pki) = site_with("client_ca = 'ca.pem'\nrate_limit = 1");
    pki.issue(&site, "busy");
    pki.issue(&site, "calm");
    let daemon = site.start();
    // If the limit were shared, the last record would wait two minutes behind these.
    let mut flood = Vec::new();
    for _ in 0..120 {
        let mut busy = client(&site, &daemon, "ca", Some("busy")).unwrap();
        busy.write_all(b"busy\n").and_then(|()| busy.flush()).unwrap();
        flood.push(busy);
    }
    send_and_close(client(&site, &daemon, "ca", Some("calm")).unwrap(), "calm\n").unwrap();
    wait_until("the calm sender", || descriptions(&site.events()).contains(&"calm"));
    assert!(site.events().len() < 100);
    daemon.stop();
    assert_eq!(site.events().len(), 121);
}
