//! Addresses, TLS, hosts, other sites, and proxies.

use serde_json::json;

use super::{
    add_user,
    client::{Http, PASSWORD, WEB},
    recorded, serve,
};
use crate::support::{Pki, Site};

#[test]
fn an_address_beyond_loopback_needs_tls_or_an_explicit_setting() {
    let check =
        |more: &str| Site::new(&format!("[web]\naddress = '0.0.0.0:8514'\n{more}")).run(&["check"]);
    check("").exits(78).says("line 3").says("allow_plain_http");
    check("allow_plain_http = true").exits(0);
    check("dashboard = false").exits(0);
    check("cert = 'only.pem'").exits(78).says("both cert and key");
}

#[test]
fn without_the_dashboard_only_probes_and_metrics_are_served() {
    let (site, _daemon, http) = serve("dashboard = false\n");
    http.get("/metrics").is(200);
    http.get("/").is(404);
    http.as_role(&site, "admin").get("/api/v1/entries").is(404);
}

#[test]
fn over_tls_the_cookie_is_secure() {
    let site = Site::new(&format!("{WEB}cert = 'web.pem'\nkey = 'web.key'\n"));
    Pki::new(&site, "ca").issue(&site, "web");
    add_user(&site, "ana", "viewer");
    let daemon = site.start();
    let https = Http::new(format!("https://{}", daemon.address("web")), Some(&site.path("ca.pem")));
    assert!(https.sign_in("ana", PASSWORD).is(204).header("set-cookie").ends_with("; Secure"));
    assert!(Http::to(&daemon).request("GET", "/healthz").send().is_err());
}

#[test]
fn only_known_host_names_are_served() {
    let (site, _daemon, http) = serve("hosts = ['Audit.example.com']\n");
    let viewer = http.as_role(&site, "viewer");
    for (host, status) in [
        ("audit.example.com:8514", 200),
        ("localhost", 200),
        ("[::1]:80", 200),
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
    ] {
        viewer.with("host", host).get("/api/v1/status").is(status);
        http.with("host", host).get("/").is(status);
        http.with("host", host).get("/readyz").is(200);
    }
}

#[test]
fn another_site_cannot_use_a_browsers_session() {
    let (site, _daemon, http) = serve("");
    add_user(&site, "ana", "admin");
    http.post("/api/v1/session", json!({"name": "ana", "password": PASSWORD}))
        .is(403)
        .says("X-Requested-With");
    let browser = http.with(
        "cookie",
        http.sign_in("ana", PASSWORD).header("set-cookie").split(';').next().unwrap(),
    );
    browser.send("POST", "/api/v1/verify", "").is(403);
    browser
        .as_page()
        .with("origin", "http://127.0.0.1:1")
        .send("POST", "/api/v1/verify", "")
        .is(403);
    browser.with("sec-fetch-site", "cross-site").get("/api/v1/export").is(403);
    browser.as_page().with("origin", &http.base).send("POST", "/api/v1/verify", "").is(200);
}

#[test]
fn every_answer_has_a_strict_policy_and_the_page_loads_nothing_from_elsewhere() {
    let (_site, _daemon, http) = serve("");
    for path in ["/", "/api/v1/entries", "/nowhere"] {
        let reply = http.get(path);
        let policy = reply.header("content-security-policy");
        assert!(
            policy.starts_with("default-src 'none'")
                && !policy.contains("unsafe")
                && !policy.contains("http")
        );
        assert_eq!(
            (reply.header("x-content-type-options"), reply.header("cache-control")),
            ("nosniff", "no-store")
        );
    }
    for file in std::fs::read_dir(crate::support::in_repo("src/web/page")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let text = http
            .get(&if name == "index.html" { "/".into() } else { format!("/assets/{name}") })
            .is(200)
            .text;
        assert!(!text.replace("http://www.w3.org/2000/svg", "").contains("://"), "{name}");
    }
}

#[test]
fn a_proxy_is_believed_from_its_named_addresses_only() {
    let proxy =
        |address| format!("[web.proxy]\naddresses = ['{address}']\nuser_header = 'X-User'\n");
    let (site, _daemon, http) = serve(&proxy("127.0.0.1"));
    site.run(&["user", "invite", "ana", "--role", "compliance-officer"]).exits(0);
    let ana = http.with("x-user", "ana").with("x-forwarded-for", "198.51.100.9, 192.0.2.7");
    ana.get("/api/v1/export").is(200);
    ana.get("/api/v1/users").is(403);
    ana.send("POST", "/api/v1/verify", "").is(403).says("crossSite");
    ana.with("x-user", "bo").get("/api/v1/entries").is(401);
    http.with("x-user", "bo").get("/api/v1/entries").is(403).says("no account");
    let logins = recorded(&site, "sso_login");
    assert_eq!((logins.len(), &logins[0]["actor"]["ipAddress"]), (1, &json!("192.0.2.7")));

    let (site, _daemon, http) = serve(&format!("{}default_role = 'admin'\n", proxy("127.0.0.2")));
    let stranger = http.with("x-user", "ana").with("x-forwarded-for", "127.0.0.2");
    stranger.get("/api/v1/entries").is(401);
    stranger.sign_in("ana", "wrong").is(401);
    assert_eq!(recorded(&site, "login_failed")[0]["actor"]["ipAddress"], "127.0.0.1");
}

#[test]
fn unknown_tokens_cannot_fill_the_log_or_lock_out_a_good_one() {
    let (site, _daemon, http) = serve("");
    let stale = http.with("authorization", "Bearer stale");
    let statuses: Vec<_> = (0..60).map(|_| stale.get("/api/v1/status").status).collect();
    assert_eq!(statuses, [[401; 50].as_slice(), &[429; 10]].concat());
    assert_eq!(recorded(&site, "login_failed").len(), 50);
    http.as_role(&site, "viewer").get("/api/v1/status").is(200);
}
