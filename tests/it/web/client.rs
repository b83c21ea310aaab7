//! An HTTP client for the tests, and a daemon to point it at.

use std::{io::Write, net::TcpStream, sync::Arc};

use reqwest::{
    blocking::{Client, RequestBuilder},
    header::HeaderMap,
};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use serde_json::{Value, json};

use crate::support::{Daemon, Site};

/// A `[web]` table on a port that the kernel picks. More of its keys may follow.
pub const WEB: &str = "[web]\naddress = '127.0.0.1:0'\n";
pub const PASSWORD: &str = "correct horse battery";

#[derive(Clone)]
pub struct Http {
    client: Client,
    pub base: String,
    headers: Vec<(&'static str, String)>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Http {
    pub fn to(daemon: &Daemon) -> Self {
        Self::new(format!("http://{}", daemon.address("web")), None)
    }

    pub fn new(base: String, ca: Option<&std::path::Path>) -> Self {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(ca.map(|ca| CertificateDer::from_pem_file(ca).unwrap()));
        #[expect(deprecated, reason = "it is the provider that the product is built with")]
        let versions = rustls::ClientConfig::builder_with_provider(Arc::new(
            rustls::crypto::ring::default_provider(),
        ));
        let tls =
            versions.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
        let client = Client::builder().use_preconfigured_tls(tls.with_no_client_auth()).no_proxy();
        Self {
            client: client.timeout(std::time::Duration::from_secs(90)).build().unwrap(),
            base,
            headers: Vec::new(),
        }
    }

    /// The same client, for a daemon that was started anew.
    pub fn at(self, daemon: &Daemon) -> Self {
        Self { base: Self::to(daemon).base, ..self }
    }

    /// The same client, sending this header too.
    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let mut other = self.clone();
        other.headers.push((name, value.into()));
        other
    }

    /// The same client with a new token, which is named after its role.
    pub fn as_role(&self, site: &Site, role: &str) -> Self {
        let token = site.run(&["token", "create", role, "--role", role]).exits(0).stdout;
        self.with("authorization", &format!("Bearer {}", token.strip_suffix('\n').unwrap()))
    }

    /// The same client, sending the header that the page sends.
    pub fn as_page(&self) -> Self {
        self.with("x-requested-with", "test")
    }

    /// The page, with the cookie that `reply` set.
    #[track_caller]
    pub fn with_cookie_of(&self, reply: Reply) -> Self {
        self.as_page().with("cookie", reply.is(204).header("set-cookie").split(';').next().unwrap())
    }

    pub fn sign_in(&self, name: &str, password: &str) -> Reply {
        self.as_page().post("/api/v1/session", json!({"name": name, "password": password}))
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let request = self.client.request(method.parse().unwrap(), format!("{}{path}", self.base));
        self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value))
    }

    pub fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        let response = self.request(method, path).body(body.into()).send().unwrap();
        Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().unwrap(),
        }
    }

    /// Opens a connection and sends a request's head, with `more` as further header lines. The
    /// test then goes on as slowly as it likes.
    pub fn begin(&self, method: &str, path: &str, more: &str) -> TcpStream {
        let mut head = format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\n{more}");
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        let mut stream = self.connect();
        stream.write_all(format!("{head}\r\n").as_bytes()).unwrap();
        stream
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.base.strip_prefix("http://").unwrap()).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
        stream
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string())
    }
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.2000}", self.text);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.text.contains(words), "no {words:?} in {:.2000}", self.text);
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        assert!(self.status < 300, "{}: {}", self.status, self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }
}

/// Replaces the first `old` in a segment by `new`, as somebody with a text editor would.
pub fn edit_segment(segment: &std::path::Path, old: &str, new: &str) {
    let lines = String::from_utf8(zstd::decode_all(std::fs::File::open(segment).unwrap()).unwrap())
        .unwrap();
    assert!(lines.contains(old));
    std::fs::write(segment, zstd::encode_all(lines.replacen(old, new, 1).as_bytes(), 1).unwrap())
        .unwrap();
}

/// Reads the status of the next answer on a connection, and nothing after it.
pub fn read_status(stream: &mut TcpStream) -> u16 {
    let mut start = [0; "HTTP/1.1 200".len()];
    std::io::Read::read_exact(stream, &mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}
