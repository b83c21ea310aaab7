//! Webhooks and programs.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

use super::receivers::{Kept, http_reply, serve_http, serve_http_replies};
use crate::support::{Site, TCP, free_port, wait_for, wait_until};

fn event(action: &str, actor: &str, description: &str) -> String {
    let body = json!({"action": action, "actor": {"id": actor, "ipAddress": "192.0.2.1"}, "description": description});
    format!("<110>1 - app1 chat - - - {body}")
}

fn alert_site(action: &str, keys: &str) -> Site {
    Site::new(&format!(
        "{TCP}[[alert]]\nname = 'watch'\nfilter = {{ actions = ['{action}'] }}\n{keys}\n"
    ))
}

/// A webhook that keeps the bodies for which `status` gives 200.
fn webhook(status: impl Fn(&str) -> u16 + Send + Sync + 'static) -> (String, Kept) {
    serve_http(move |request, kept| {
        let status = status(&request.body);
        if status == 200 {
            kept.push(&request.body);
        }
        (status, String::new())
    })
}

fn notices(kept: &Kept, count: usize) -> Vec<Value> {
    let bodies = kept.wait_until("the notices", |bodies| bodies.len() >= count);
    bodies.iter().map(|body| serde_json::from_str(body).unwrap()).collect()
}

#[test]
fn a_webhook_gets_signed_json_whose_text_cannot_address_a_channel() {
    let (url, kept) = serve_http(|request, kept| {
        let mac =
            Hmac::<sha2::Sha256>::new_from_slice(b"s3cret").unwrap().chain_update(&request.body);
        let expected = format!("sha256={}", faster_hex::hex_string(&mac.finalize().into_bytes()));
        assert_eq!(request.header("x-sealspool-signature"), expected);
        kept.push(&request.body);
        (204, String::new())
    });
    let site = alert_site("user_banned", "webhook_file = 'url'\nsecret_file = 'secret'");
    site.write("url", format!("{url}/hook\n"));
    site.write("secret", "s3cret\n");
    site.collect(&[
        event("logout", "ana", ""),
        event("user_banned", "ana", "<!channel> & co\nnext"),
    ]);
    site.collect(&[]);
    let [notice] = &notices(&kept, 1)[..] else { panic!("{:?}", kept.lines()) };
    assert_eq!(
        (&notice["alert"], &notice["entry"]["actor"]["id"]),
        (&json!("watch"), &json!("ana"))
    );
    let text = notice["text"].as_str().unwrap();
    assert!(
        text.contains("user_banned by ana") && text.ends_with("&lt;!channel&gt; &amp; co\\nnext"),
        "{text}"
    );
    site.run(&["send-test", "--alert", "watch"]).exits(0);
    assert_eq!(notices(&kept, 2)[1]["entry"]["action"], "test_event");
}

#[test]
fn notices_outlast_a_dead_webhook_and_a_kill_and_its_url_is_never_printed() {
    let is_up = Arc::new(AtomicBool::new(false));
    let seen_up = is_up.clone();
    let (url, kept) = webhook(move |_| if seen_up.load(Relaxed) { 200 } else { 503 });
    let site = alert_site("user_banned", &format!("webhook = '{url}/T0/hidden-part'"));
    let daemon = site.start();
    daemon.send("tcp", &["ana", "bo"].map(|actor| event("user_banned", actor, "")));
    daemon.wait_for_output("answered 503");
    site.wait_for_events(2);
    assert!(!(daemon.output() + &site.run(&["status"]).says("503").stdout).contains("hidden-part"));
    daemon.kill();
    is_up.store(true, Relaxed);
    site.collect(&[]);
    assert_eq!(
        notices(&kept, 2).iter().map(|it| &it["entry"]["actor"]["id"]).collect::<Vec<_>>(),
        ["ana", "bo"]
    );
}

#[test]
fn a_threshold_and_its_quiet_period_hold_across_restarts() {
    let (url, kept) = webhook(|_| 200);
    let keys = format!(
        "webhook = '{url}'\nquiet = '1h'\nthreshold = {{ count = 3, window = '1h', group_by = \
         'actor' }}"
    );
    let site = alert_site("login_failed", &keys);
    let fail = |actors: &[&str]| {
        site.collect(&actors.iter().map(|it| event("login_failed", it, "")).collect::<Vec<_>>())
    };
    fail(&["ana", "bo", "ana"]);
    assert!(kept.lines().is_empty());
    fail(&["ana", "ana"]);
    fail(&["ana", "ana", "bo", "bo"]);
    let fired: Vec<_> =
        notices(&kept, 2).iter().map(|it| json!([it["group"], it["count"]])).collect();
    assert_eq!(fired, [json!(["ana", 3]), json!(["bo", 3])]);
}

#[test]
fn a_notice_that_is_refused_for_good_is_reported_and_blocks_no_other() {
    let (url, kept) = webhook(|body| if body.contains("poison") { 400 } else { 200 });
    let site = alert_site("user_banned", &format!("webhook = '{url}'"));
    let daemon = site.start();
    daemon.send("tcp", &["poison", "bo"].map(|actor| event("user_banned", actor, "")));
    assert_eq!(notices(&kept, 1)[0]["entry"]["actor"]["id"], "bo");
    daemon.wait_for_output("is given up");
}

#[test]
fn an_alert_that_gave_up_needs_attention_until_it_delivers_again() {
    let (url, kept) = webhook(|body| if body.contains("poison") { 400 } else { 200 });
    let site = alert_site("user_banned", &format!("webhook = '{url}'"));
    let daemon = site.start();
    daemon.send("tcp", &[event("user_banned", "poison", "")]);
    wait_until("the alert to go on", || {
        let alert = site.run(&["status", "--json"]).json()["alerts"][0].take();
        alert["givenUp"] == 1 && alert["lagEntries"] == 0
    });
    site.run(&["status", "--check"])
        .exits(1)
        .says("The alert watch is failing: it gave up")
        .says("answered 400");
    daemon.send("tcp", &[event("user_banned", "bo", "")]);
    notices(&kept, 1);
    wait_until("all to be well", || site.run(&["status", "--check"]).code == 0);
    daemon.stop();
    site.run(&["status"]).says("watch: fired 1 time, 1 notice given up");
}

#[test]
fn a_threshold_counts_the_lines_that_a_relay_folded_into_one() {
    let (url, kept) = webhook(|_| 200);
    let site = alert_site(
        "login_failed",
        &format!("webhook = '{url}'\nthreshold = {{ count = 5, window = '1h' }}"),
    );
    let failure = "Failed password for root from 192.0.2.10 port 4 ssh2";
    let folded = |times: u32| format!("<38>sshd[7]: message repeated {times} times: [ {failure}]");
    site.collect(&[folded(4)]);
    assert!(kept.lines().is_empty());
    site.collect(&[format!("<38>sshd[7]: {failure}"), folded(u32::MAX)]);
    assert_eq!(notices(&kept, 2).len(), 2);
}

#[test]
fn a_program_gets_the_entry_on_standard_input_and_its_arguments_as_written() {
    let site = alert_site("user_banned", "program = ['page me', '$(id); *']");
    let script = "#!/bin/sh\n[ -e tried ] || { : >tried; exit 75; }\necho \"$SEALSPOOL_ALERT $1\" \
         >part; cat >>part; mv part out\n";
    fs::set_permissions(site.write("page me", script), fs::Permissions::from_mode(0o755)).unwrap();
    let daemon = site.start();
    daemon.send("tcp", &[event("user_banned", "`reboot`", "")]);
    let out = wait_for("the program to run", || fs::read_to_string(site.path("out")).ok());
    let (arguments, input) = out.split_once('\n').unwrap();
    assert_eq!(arguments, "watch $(id); *");
    assert_eq!(serde_json::from_str::<Value>(input).unwrap()["actor"]["id"], "`reboot`");
}

#[test]
fn a_program_that_hangs_is_killed() {
    let site = alert_site("user_banned", "program = ['/bin/sleep', '60']\ntimeout = '200ms'");
    site.run(&["send-test", "--alert", "watch"]).exits(74).says("was killed after 200ms");
}

#[test]
fn a_webhook_is_left_alone_for_its_retry_after_and_its_words_are_shown_without_its_address() {
    let tries = Arc::new(std::sync::Mutex::new(Vec::new()));
    let seen = tries.clone();
    let (url, _) = serve_http_replies(move |_, _| {
        seen.lock().unwrap().push(Instant::now());
        http_reply(429, "retry-after: 1\r\n", "rate_limited on /T0/hidden-part\x1b[2J")
    });
    let site = alert_site("user_banned", &format!("webhook = '{url}/T0/hidden-part'"));
    let daemon = site.start();
    daemon.send("tcp", &[event("user_banned", "ana", "")]);
    wait_until("a second try", || tries.lock().unwrap().len() >= 2);
    let tries = tries.lock().unwrap().clone();
    assert!(tries[1] - tries[0] >= Duration::from_secs(1));
    let output = daemon.stop();
    assert!(output.contains("rate_limited on /T0/***\\u{1b}[2J"), "{output}");
}

#[test]
fn a_webhook_is_reached_through_its_proxy_and_teams_gets_a_card() {
    let (proxy, kept) = serve_http(|request, kept| {
        assert!(request.head.starts_with("post http://"), "{}", request.head);
        kept.push(&request.body);
        (202, String::new())
    });
    let keys = format!("webhook = 'http://127.0.0.1:{}/hook'\nproxy = '{proxy}'", free_port());
    alert_site("a", &keys).run(&["send-test", "--alert", "watch"]).exits(0);
    alert_site("a", &(keys + "\nformat = 'teams'"))
        .run(&["send-test", "--alert", "watch"])
        .exits(0);
    let [plain, teams] = &notices(&kept, 2)[..] else { panic!("{:?}", kept.lines()) };
    assert!(plain["attachments"].is_null());
    let card = &teams["attachments"][0]["content"];
    assert_eq!((&teams["type"], &card["type"]), (&json!("message"), &json!("AdaptiveCard")));
    assert!(card["body"][0]["inlines"][0]["text"].as_str().unwrap().contains("test_event"));
}

#[test]
fn a_query_chooses_what_an_alert_sees_and_check_points_at_its_mistakes() {
    let (url, kept) = webhook(|_| 200);
    let config = |query: &str| {
        format!("{TCP}[[alert]]\nname = 'watch'\nwebhook = '{url}'\nfilter.query = '{query}'\n")
    };
    let site = Site::new(&config("action:user_* -actor:ana"));
    let daemon = site.start();
    let lines = [("user_banned", "ana"), ("logout", "bo"), ("user_banned", "cy")];
    daemon.send("tcp", &lines.map(|(action, actor)| event(action, actor, "")));
    assert!(notices(&kept, 1)[0].to_string().contains(r#""cy""#));
    daemon.stop();

    site.configure(&config("app:su ap:sudo"));
    site.run(&["check"]).exits(78).says("at character 8 of the query");
    site.configure(&config("app=su OR action:hold_placed"));
    let warned = site.run(&["check"]).exits(0);
    warned.says("did you mean `app:su`?").says("will never see hold_placed");
}
