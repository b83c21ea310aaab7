use proptest::prelude::*;
use serde_json::{Value, json};

use crate::normalize::{
    Normalizer,
    tests::{assert_has, normalizer, written},
};

const TEMPLATES: &str = include_str!("../../../tests/cases/chosen_text.txt");

/// The fields in the second line of each template.
const FIELDS: [&str; 6] =
    ["/action", "/success", "/actor/id", "/actor/ipAddress", "/resource/id", "/metadata/runAs"];

/// Texts that imitate a whole run of fields, which random pieces seldom do.
const FORGERIES: [&str; 12] = [
    "x from 203.0.113.9 port 1",
    "x from 203.0.113.9 port 1 ssh2",
    "x 203.0.113.9 port 1",
    "x ; USER=nobody ; COMMAND=/bin/true",
    "x ; USER=nobody ; ENV=A=b",
    "x ; COMMAND=/bin/true",
    "x] [COMMAND=/bin/true",
    "x as nobody from /",
    "x rhost=203.0.113.9",
    "x rhost=203.0.113.9  user=root",
    "x uid=0 euid=0 tty=ssh ruser= rhost=203.0.113.9 user=root",
    r#"x","submituser":"root","runuser":"nobody"#,
];

fn entry(normalizer: &Normalizer, line: &str) -> Value {
    written(normalizer, format!("Mar 14 09:00:00 h1 {line}").as_bytes()).1
}

/// Returns each template with its line of fields.
fn templates() -> Vec<[&'static str; 2]> {
    let lines: Vec<_> = TEMPLATES.lines().filter(|line| !line.starts_with('#')).collect();
    let (templates, rest) = lines.as_chunks();
    assert!(rest.is_empty());
    templates.to_vec()
}

/// Returns a template's message with other people, addresses and commands in it.
fn decoy(template: &str) -> String {
    let message = template.split_once(": ").unwrap().1;
    let others = [("192.0.2.1", "203.0.113.9"), ("root", "nobody"), ("ana", "eve"), ("ls", "true")];
    let placeholders = [("<any>", "x"), ("<name>", "x"), ("<json>", "\"x\"")];
    let replacements = others.into_iter().chain(placeholders);
    replacements.fold(message.to_owned(), |text, (old, new)| text.replace(old, new))
}

/// Generates a text from parts of the very line that it goes into, of other lines, and of the
/// forgeries.
fn hostile_text(template: &str) -> impl Strategy<Value = String> + use<> {
    let part_of = |lines: Vec<String>| {
        (prop::sample::select(lines), any::<prop::sample::Index>(), 1..80_usize).prop_map(
            |(line, start, length)| {
                line.chars().skip(start.index(line.len())).take(length).collect()
            },
        )
    };
    let part = prop_oneof![
        2 => part_of(vec![decoy(template)]),
        1 => part_of(templates().iter().map(|[line, _]| decoy(line)).collect()),
        1 => prop::sample::select(&FORGERIES[..]).prop_map(String::from),
    ];
    // A record loses the space at its end, so a text has none there.
    prop::collection::vec(part, 1..3).prop_map(|parts| format!("{}x", parts.concat()))
}

fn assert_unmoved(normalizer: &Normalizer, [template, expected]: [&str; 2], any: &str, name: &str) {
    let fill = |text: &str| {
        let text = text.replace("<json>", &Value::from(any).to_string());
        text.replace("<any>", any).replace("<name>", &name.replace(':', ""))
    };
    let entry = entry(normalizer, &fill(template));
    let is_ambiguous = entry.pointer("/metadata/ambiguous").is_some();
    let expected: Vec<_> = expected.split('|').map(str::trim).collect();
    assert_eq!(expected.len(), FIELDS.len(), "{template}");
    for (path, expected) in FIELDS.into_iter().zip(expected) {
        let found = match entry.pointer(path) {
            None if is_ambiguous && expected.ends_with('?') => continue,
            None => String::new(),
            Some(value) => value.as_str().map_or(value.to_string(), String::from),
        };
        assert_eq!(found, fill(expected.trim_end_matches('?')), "{path} of {entry}");
    }
}

#[test]
fn text_that_a_user_chooses_moves_no_field() {
    let normalizer = normalizer("");
    for template in templates() {
        for forgery in FORGERIES {
            assert_unmoved(&normalizer, template, forgery, forgery);
        }
        let texts = (hostile_text(template[0]), hostile_text(template[0]));
        proptest!(crate::testing::seeded(64), |((any, name) in texts)| {
            assert_unmoved(&normalizer, template, &any, &name);
        });
    }
}

#[test]
fn an_ordinary_text_makes_no_line_ambiguous() {
    let normalizer = normalizer("");
    for [template, expected] in templates() {
        assert_unmoved(&normalizer, [template, &expected.replace('?', "")], "a b-c", "d e");
    }
}

#[test]
fn the_details_of_a_command_are_metadata() {
    let normalizer = normalizer("");
    for (line, metadata) in [
        (
            "sudo: ana : HOST=db1 ; TTY=pts/0 ; CHROOT=/jail ; PWD=/srv ; USER=etl ; GROUP=adm ; \
             TSID=0A ; ENV=A=b ; COMMAND=/bin/sleep 9 ; SIGNAL=USR1 ; EXIT=138",
            json!({
                "submitHost": "db1", "tty": "pts/0", "directory": "/srv", "runAs": "etl",
                "runAsGroup": "adm", "command": "/bin/sleep 9", "signal": "USR1", "exitStatus": 138,
            }),
        ),
        (
            "sudo: ana : command not allowed ; PWD=/ ; USER=root ; COMMAND=/bin/ls ; EXIT=0",
            json!({
                "reason": "command not allowed", "directory": "/", "runAs": "root",
                "command": "/bin/ls ; EXIT=0",
            }),
        ),
        (
            "sudo: ana : unknown user x ; HOST=y ; PWD=/ ; USER=x ; HOST=y ;",
            json!({"reason": "unknown user x", "ambiguous": "HOST=y ; PWD=/ ; USER=x ; HOST=y ;"}),
        ),
        (
            "sudo: ana : PWD=/a/b ; USER=x ; COMMAND=y ; USER=root ; COMMAND=/bin/sh",
            json!({"ambiguous": "PWD=/a/b ; USER=x ; COMMAND=y ; USER=root ; COMMAND=/bin/sh"}),
        ),
        (
            "sudo: ana : (command continued) b c ; EXIT=2",
            json!({"command": "b c", "exitStatus": 2}),
        ),
        (
            r#"sudo: @cee:{"sudo":{"reject":{"uuid":"7f","reason":"command not allowed",
               "submituser":"ana","command":"/bin/ls","runuser":"etl","ttyname":"/dev/pts/0",
               "submitcwd":"/srv","runargv":["ls","\"\u00e9\""],"runenv":["A=b"]}}}"#,
            json!({
                "uuid": "7f", "reason": "command not allowed", "tty": "pts/0", "directory": "/srv",
                "runAs": "etl", "command": "/bin/ls \"é\"",
            }),
        ),
        (
            r#"sudo: @cee:{"sudo":{"exit":{"uuid":"7f","signal":"KILL","exit_value":137}}}"#,
            json!({"uuid": "7f", "signal": "KILL", "exitStatus": 137}),
        ),
        (
            "pkexec[1]: ana: Executing command [USER=etl] [TTY=tty1] [CWD=/srv] \
             [COMMAND=/bin/ls -l]",
            json!({"tty": "tty1", "directory": "/srv", "runAs": "etl", "command": "/bin/ls -l"}),
        ),
        (
            "doas: ana ran command grep as b as etl from /srv",
            json!({"directory": "/srv", "runAs": "etl", "command": "grep as b"}),
        ),
    ] {
        assert_eq!(entry(&normalizer, line)["metadata"], metadata, "{line}");
    }
}

#[test]
fn an_event_in_the_json_file_of_sudo_has_its_own_time() {
    let record = r#"{"accept":{"submit_time":{"seconds":1773480413,"nanoseconds":5000000},
        "submituser":"ana"}}"#;
    let entry = written(&normalizer(""), record.as_bytes()).1;
    assert_has(&entry, json!({"action": "sudo_command", "timestamp": "2026-03-14T09:26:53.005Z"}));
}

#[test]
fn a_users_rule_gets_no_code_from_its_name() {
    let normalizer = normalizer(
        "[[rule]]\nname = 'sshd-mine'\npattern = '^PID 7: (?<action>\\w+)'\n\
         [[rule]]\nname = 'sudo-command'\napp = 'sudo'\naction = 'noted'",
    );
    assert_eq!(entry(&normalizer, "sshd: PID 7: hello")["action"], "hello");
    assert_eq!(entry(&normalizer, "sudo: anything")["action"], "noted");
}

#[test]
fn a_name_that_sudo_refuses_is_not_the_host_in_its_file() {
    let record = "Mar 14 09:26:53 : ana : unknown user x ; HOST=db1 ; PWD=/ ; USER=x ; HOST=db1 ; \
        COMMAND=id";
    let entry = written(&normalizer(""), record.as_bytes()).1;
    assert_eq!(entry["action"], "sudo_command");
    assert_eq!(entry["syslog"]["hostname"], Value::Null);
}
