//! The tools for writing rules: examples, `skip_rules` and `parse --summary`.

use serde_json::{Value, json};

use crate::support::{Site, TCP, in_repo};

/// It begins in the second line of the file.
const DOOR: &str = r"[[rule]]
name = 'door'
app = 'doord'
pattern = '^(?<actor_id>.+) opened (?<resource_id>\S+) with badge (?<badge>\d+)$'
action = 'door_opened'
[[rule.example]]
record = 'Mar 14 2026 09:00:00 h1 doord[7]: ana opened lab with badge 41'
";

#[test]
fn check_passes_examples_that_hold_after_masks_and_in_a_listeners_zone() {
    let config = format!(
        "{DOOR}listener = 'tcp'\nabsent = ['ip_address', 'metadata.port']\n[rule.example.expect]\n\
         actor_id = '***'\nresource.id = 'lab'\nmetadata.badge = 41\n'syslog.hostname' = 'h1'\n\
         timestamp = 2026-03-14T08:00:00+01:00\n[[rule.example]]\nrecord = 'doord[7]: low'\n\
         matches = false\n[[mask]]\npattern = 'ana'\n{TCP}timezone = '+02:00'"
    );
    Site::new(&config).run(&["check"]).exits(0).says("2 examples pass");
}

#[test]
fn the_example_in_the_docs_passes() {
    let page = std::fs::read_to_string(in_repo("docs/rules.md")).unwrap();
    let block = page.split("```").find(|block| block.contains("[[rule.example]]")).unwrap();
    Site::new(block.trim_start_matches("toml")).run(&["check"]).exits(0).says("2 examples pass");
}

#[test]
fn check_names_the_place_the_field_and_both_values_of_each_difference() {
    let keys = "expect = { actor_id = 'kim', success = true }\nabsent = ['resource_id', 'actorid']";
    let ran = Site::new(&format!("{DOOR}{keys}")).run(&["check"]).exits(78);
    assert!(!ran.stdout.contains("valid"));
    ran.says(r#"line 8: example 1 of the rule door fails: actor_id: expected "kim", got "ana""#)
        .says("success: expected true, got nothing")
        .says(r#"resource_id: expected nothing, got "lab""#)
        .says(r#"no field "actorid"; did you mean actor"#);
}

#[test]
fn check_says_when_the_wrong_rule_takes_an_example() {
    for (config, cause) in [
        (format!("[[rule]]\nname = 'all'\naction = 'a'\n{DOOR}"), r#""all" takes it instead"#),
        (DOOR.replace("badge 41", "a key"), "no rule takes it"),
        (format!("{DOOR}matches = false"), "despite matches = false"),
        (format!("{DOOR}listener = 'udp'"), r#"no listener is named "udp""#),
    ] {
        Site::new(&config).run(&["check"]).exits(78).says(cause);
    }
}

#[test]
fn a_failing_example_is_a_warning_at_a_start_and_a_reload() {
    let config = |name: &str| format!("{DOOR}expect.actor_id = '{name}'\n{TCP}");
    let site = Site::new(&config("kim"));
    let daemon = site.start();
    daemon.wait_for_output(r#"expected "kim", got "ana""#);
    site.configure(&config("lee"));
    site.run(&["reload"]).exits(0).says(r#"expected "lee", got "ana""#);
    daemon.send("tcp", &["doord[7]: ana opened lab with badge 41".into()]);
    daemon.stop();
    assert_eq!(site.events()[0]["action"], "door_opened");
}

#[test]
fn skip_rules_turns_off_each_product_by_the_name_that_parse_shows() {
    let input = [
        r#"{"EventID":4634,"TargetUserName":"ana"}"#,
        r#"logid="0100032003" user="ana""#,
        "WARN [org.keycloak.events] (main) type=LOGOUT, realmId=r",
        r#"{"type":"request","auth":{},"request":{"operation":"read","path":"kv/a"}}"#,
        "%ASA-5-611103: User logged out: Uname: ana",
    ];
    let rules = |config: &str| -> Value {
        let ran = Site::new(config).run_with_input(&["parse"], input.join("\n")).exits(0);
        ran.json_lines().iter().map(|entry| entry["rule"].clone()).collect()
    };
    let names = json!(["windows", "fortigate", "keycloak", "vault", "cisco-asa-logout"]);
    assert_eq!(rules(""), names);
    assert_eq!(
        rules(&format!("[normalize]\nskip_rules = {names}")),
        json!([null, null, null, null, null])
    );
}

#[test]
fn a_summary_counts_rules_and_shapes_and_shows_no_secret_or_control_character() {
    let site = Site::new(&format!("[[mask]]\npattern = 'hunter'\n{TCP}drop = 'app:cron'"));
    let input = [
        "sshd[1]: Failed password for a from ::1 port 2\n".repeat(4),
        "cron[1]: job 7 done\ncron[2]: job 81 done\nlogout: bye\n".into(),
        "shop[1]: \x1b[2J hunter\n".into(),
    ];
    site.write("sample.log", input.concat());
    let text = site.run(&["parse", "--summary", "sample.log"]).exits(0).stdout;
    let expected = "8 records: 5 (62.5%) taken by a rule, 3 (37.5%) by none.

RECORDS  SHARE  RULE
      4  50.0%  sshd-failed
      1  12.5%  action-prefix

RECORDS  SHARE  SHAPE THAT NO RULE TOOK
      2  25.0%  cron: job * done
      1  12.5%  shop: * ***
";
    assert_eq!(text, expected);
    let bell = site.run_with_input(&["parse", "--summary"], "shop[1]: a\x07b").exits(0);
    bell.says("100%  shop: a\\u{7}b");

    let args = ["parse", "--summary", "--json", "--listener", "tcp", "--framing", "lf"];
    let summary = site.run_with_input(&args, input.concat()).exits(0).json();
    let expected = json!({
        "records": 8, "unparsed": 3, "unparsedShare": 0.375, "leftOut": 2,
        "rules": [
            {"rule": "sshd-failed", "count": 4, "share": 0.5},
            {"rule": "action-prefix", "count": 1, "share": 0.125},
        ],
        "shapes": [
            {"app": "cron", "shape": "job * done", "count": 2, "share": 0.25,
             "example": "cron[1]: job 7 done"},
            {"app": "shop", "shape": "* ***", "count": 1, "share": 0.125,
             "example": "shop[1]: \x1b[2J ***"},
        ],
        "shapeCountsAreExact": true,
    });
    assert_eq!(summary, expected);
    site.run_with_input(&["parse", "--summary"], "").exits(0).says("no records");
    assert_ne!(site.run(&["parse", "--summary", "missing.log"]).says("missing.log").code, 0);
}
