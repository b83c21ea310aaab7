//! Accounts, second factors, links and tokens.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use super::{
    add_user,
    client::{Http, PASSWORD, WEB},
    recorded, serve,
};
use crate::support::{Daemon, Site, wait_until};

/// The code of the time step `steps` from now.
fn code(secret: &str, steps: u64) -> String {
    let generator = totp_rs::Builder::new()
        .with_secret(totp_rs::Secret::try_from_base32(secret).unwrap())
        .build()
        .unwrap();
    generator.generate(jiff::Timestamp::now().as_second() as u64 + 30 * steps).to_string()
}

fn secret_in(text: &str) -> String {
    text.split_once("/#/invitation/").unwrap_or_else(|| panic!("no link in {text}")).1[..64].into()
}

#[test]
fn logins_failures_and_logouts_are_chained_without_any_secret() {
    let (site, daemon, http) = serve("");
    http.sign_in("admin", "admin").is(401);
    add_user(&site, "ana", "viewer");
    http.sign_in("ana", "not the password").is(401);
    let reply = http.sign_in("Ana", PASSWORD);
    let cookie = reply.header("set-cookie").to_owned();
    assert!(
        ["HttpOnly", "SameSite=Strict", "Max-Age=43200"].iter().all(|flag| cookie.contains(flag)),
        "{cookie}"
    );
    let ana = http.with_cookie_of(reply);
    assert_eq!(ana.get("/api/v1/session").json()["name"], "ana");
    ana.send("DELETE", "/api/v1/session", "").is(204);
    ana.get("/api/v1/entries").is(401);

    let actors = |action| {
        recorded(&site, action).iter().map(|event| event["actor"]["id"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(actors("login_failed"), [json!(null), json!("ana")]);
    assert_eq!(
        (actors("login_success"), actors("logout")),
        (vec![json!("ana")], vec![json!("ana")])
    );
    assert_eq!(recorded(&site, "login_success")[0]["actor"]["ipAddress"], "127.0.0.1");
    let file = site.path("data/accounts/accounts.json");
    let stored = fs::read_to_string(&file).unwrap();
    let mode = file.metadata().unwrap().permissions().mode();
    assert!(stored.contains("$argon2id$") && mode & 0o777 == 0o600);
    let everything = format!("{stored}{}{}", json!(site.lines()), daemon.stop());
    assert!(
        [PASSWORD, "not the password", &cookie[18..82]]
            .iter()
            .all(|secret| !everything.contains(secret))
    );
}

#[test]
fn five_wrong_passwords_lock_an_account_until_time_passes_or_the_password_is_set_anew() {
    let (site, _daemon, http) = serve("");
    add_user(&site, "ana", "viewer");
    let guesses = std::thread::scope(|scope| {
        [(); 8]
            .map(|()| scope.spawn(|| http.sign_in("ana", "wrong").status))
            .map(|guess| guess.join().unwrap())
    });
    assert_eq!(guesses.iter().filter(|status| **status == 401).count(), 5, "{guesses:?}");
    assert!(
        http.sign_in("ana", PASSWORD).is(429).header("retry-after").parse::<u64>().unwrap() <= 60
    );
    let failures = recorded(&site, "login_failed");
    assert_eq!((failures.len(), &failures[4]["metadata"]["lockedSeconds"]), (5, &json!(60)));

    site.run_with_input(&["user", "password", "ana"], "a stray space follows \n")
        .exits(2)
        .says("space");
    site.run_with_input(&["user", "password", "ana"], "\u{feff}saved on Windows\r\n").exits(0);
    http.sign_in("ana", "saved on Windows").is(204);
}

#[test]
fn require_mfa_admits_nobody_without_a_second_factor_and_a_code_works_once() {
    let (site, _daemon, http) = serve("require_mfa = true\n");
    add_user(&site, "ana", "admin");
    let ana = http.with_cookie_of(http.sign_in("ana", PASSWORD));
    ana.get("/api/v1/entries").is(403).says("second factor");
    ana.post("/api/v1/tokens", json!({"name": "way-round", "role": "admin"})).is(403);

    let offer = ana.post("/api/v1/account/second-factor", json!({})).json();
    let secret = offer["secret"].as_str().unwrap();
    let confirm = |code: &str| {
        ana.post(
            "/api/v1/account/second-factor/confirm",
            json!({"password": PASSWORD, "code": code}),
        )
    };
    confirm(&code(secret, 10)).is(400);
    http.with_cookie_of(confirm(&code(secret, 0))).get("/api/v1/entries").is(200);
    ana.get("/api/v1/session").is(401);

    http.sign_in("ana", PASSWORD).is(401).says("codeRequired");
    let login = json!({"name": "ana", "password": PASSWORD, "code": code(secret, 1)});
    http.with_cookie_of(http.as_page().post("/api/v1/session", login.clone()))
        .get("/api/v1/entries")
        .is(200);
    http.as_page().post("/api/v1/session", login).is(401).says("wrong or used");
    assert_eq!(recorded(&site, "mfa_enabled").len(), 1);
    assert!(!json!(site.lines()).to_string().contains(secret));
    site.run(&["user", "list"]).says("password and second factor");
}

#[test]
fn a_link_works_once_and_changes_to_an_account_reach_its_open_sessions() {
    let (site, _daemon, http) = serve("");
    let secret = secret_in(
        &site.run(&["user", "invite", "ana", "--role", "compliance-officer"]).exits(0).stdout,
    );
    let accept = |password| {
        http.as_page()
            .post("/api/v1/invitation/accept", json!({"secret": secret, "password": password}))
    };
    accept("short").is(400).says("at least 12");
    let ana = http.with_cookie_of(accept(PASSWORD));
    accept(PASSWORD).is(401).says("used or has expired");

    ana.get("/api/v1/export").is(200);
    site.run(&["user", "role", "ana", "viewer"]).exits(0);
    ana.get("/api/v1/export").is(403);
    let change = |old| {
        ana.post(
            "/api/v1/account/password",
            json!({"password": old, "newPassword": "another long password"}),
        )
    };
    change("a guess").is(401);
    let renewed = http.with_cookie_of(change(PASSWORD));
    ana.get("/api/v1/entries").is(401);
    renewed.get("/api/v1/entries").is(200);
    site.run(&["user", "reset", "ana"]).exits(0);
    renewed.get("/api/v1/entries").is(401);
    site.run(&["user", "remove", "ana"]).exits(0);
    for (action, count) in [
        ("user_created", 1),
        ("role_assigned", 1),
        ("user_password_changed", 2),
        ("password_reset", 1),
        ("user_deleted", 1),
    ] {
        assert_eq!(recorded(&site, action).len(), count, "{action}");
    }
}

#[test]
fn a_session_expires() {
    let (site, _daemon, http) = serve("session_idle = '300ms'\n");
    add_user(&site, "ana", "viewer");
    let ana = http.with_cookie_of(http.sign_in("ana", PASSWORD));
    wait_until("the session to end although the page polls", || {
        ana.get("/api/v1/status").status == 401
    });
}

#[test]
#[ignore = "needs Python"]
fn the_first_link_is_printed_on_a_terminal_only_and_makes_one_administrator() {
    let site = Site::new(WEB);
    let output = site.start().stop();
    assert!(
        output.contains("sealspool user invite") && !output.contains("/invitation/"),
        "{output}"
    );

    // On its own terminal the daemon leaves the process group that the test kills.
    let on_terminal = [
        "python3",
        "-c",
        "import pty, sys; pty.spawn(sys.argv[1:])",
        "setpriv",
        "--pdeathsig",
        "KILL",
    ];
    let daemon = Daemon::start(site.command_under(&on_terminal, &["run"]));
    let page = Http::to(&daemon).as_page();
    let secret = secret_in(&daemon.output());
    let accept = |name| {
        page.post(
            "/api/v1/invitation/accept",
            json!({"secret": secret, "name": name, "password": PASSWORD}),
        )
    };
    assert_eq!(page.with_cookie_of(accept("ana")).get("/api/v1/session").json()["role"], "admin");
    accept("bo").is(401);
}

#[test]
fn a_token_is_stored_hashed_works_across_a_restart_and_ends_when_revoked() {
    let site = Site::new(WEB);
    let token =
        site.run(&["token", "create", "ci", "--role", "viewer"]).exits(0).stdout.trim().to_owned();
    site.run(&["token", "create", "CI", "--role", "admin"]).exits(2).says("exists");
    let daemon = site.start();
    let ci = Http::to(&daemon).with("authorization", &format!("Bearer {token}"));
    ci.get("/api/v1/entries").is(200);
    let stream = ci.request("GET", "/api/v1/stream?actions=none").send().unwrap();
    let listed = site.run(&["token", "list"]).exits(0).says("ci  viewer").stdout;
    let stored = fs::read_to_string(site.path("data/accounts/accounts.json")).unwrap();
    assert!(!format!("{listed}{stored}{}", json!(site.lines())).contains(&token[10..]));

    site.run(&["token", "revoke", "ci"]).exits(0);
    ci.get("/api/v1/entries").is(401);
    assert!(stream.text().unwrap().starts_with(": following"), "the open stream ends too");
    // The request and the stream were each refused.
    assert_eq!(
        ["api_key_created", "api_key_revoked", "login_failed"].map(|it| recorded(&site, it).len()),
        [1, 1, 2]
    );
    daemon.stop();
    site.verify(&[], 0);
}

#[test]
fn a_damaged_or_newer_accounts_file_admits_nobody_and_is_left_alone() {
    let (site, _daemon, http) = serve("");
    let viewer = http.as_role(&site, "viewer");
    for (content, words) in
        [("{\"version\":1,\"users\":[", "is damaged"), ("{\"version\":2}", "newer sealspool")]
    {
        let file = site.write("data/accounts/accounts.json", content);
        viewer.get("/api/v1/entries").is(503);
        site.run(&["token", "create", "other", "--role", "admin"]).exits(74).says(words);
        assert_eq!(fs::read_to_string(file).unwrap(), content);
    }
}

#[test]
fn a_removed_administrators_tokens_are_shown_with_who_made_them() {
    let (site, _daemon, http) = serve("");
    let operator = http.as_role(&site, "admin");
    add_user(&site, "ana", "admin");
    let create = |caller: &Http, name| {
        let made = caller.post("/api/v1/tokens", json!({"name": name, "role": "admin"})).json();
        http.with("authorization", &format!("Bearer {}", made["token"].as_str().unwrap()))
    };
    let first = create(&http.with_cookie_of(http.sign_in("ana", PASSWORD)), "first");
    create(&first, "second");
    site.run(&["user", "remove", "Ana"]).exits(0).says("not revoked: first, second.");
    create(&first, "third");
    add_user(&site, "ana", "admin");
    create(&http.with_cookie_of(http.sign_in("ana", PASSWORD)), "namesakes");

    let listed = operator.get("/api/v1/tokens").json()["tokens"].take();
    assert_eq!(listed, site.run(&["token", "list", "--json"]).json());
    let creators = listed.as_array().unwrap().iter().map(|token| {
        json!([token["createdBy"], token["creatorAccount"], token["isCreatorRemoved"]])
    });
    assert_eq!(
        creators.collect::<Vec<_>>(),
        [
            json!([recorded(&site, "api_key_created")[0]["actor"]["id"], null, false]),
            json!(["ana", "ana", true]),
            json!(["token:first", "ana", true]),
            json!(["token:first", "ana", true]),
            json!(["ana", "ana", false]),
        ]
    );
    site.run(&["token", "list"]).says("made by ana, whose account is removed");
    let removal = &recorded(&site, "user_deleted")[0];
    assert_eq!(removal["metadata"]["remainingTokens"], json!(["first", "second"]));
}
