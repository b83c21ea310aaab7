use proptest::prelude::*;
use serde_json::{Value, json};

use crate::normalize::{
    Normalizer,
    tests::{assert_has, normalizer, written},
};

const CALL: &str = "SYSCALL arch=c000003e success=yes auid=1000 uid=0 exe=\"/bin/x\"";
const MASKS: &str = "[[mask]]\nfields = ['password']\n[[mask]]\npattern = '^-p(.+)'\n\
                     [[mask]]\npattern = '\\d{16}'\n[[mask]]\npattern = 'né|192\\.0\\.2\\.7'";

fn hex(bytes: impl AsRef<[u8]>) -> String {
    faster_hex::hex_string_upper(bytes.as_ref())
}

/// A string as the kernel writes it.
fn encoded(text: &str) -> String {
    if text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'"') {
        return format!("\"{text}\"");
    }
    hex(text)
}

/// The lines of one event. Each of `records` is a type, a space and a body.
fn lines(records: &[impl AsRef<str>]) -> String {
    let line = |record: &str| {
        let (kind, body) = record.split_once(' ').unwrap();
        format!("type={kind} msg=audit(1773480413.250:77): {body}")
    };
    records.iter().map(|record| line(record.as_ref())).collect::<Vec<_>>().join("\n")
}

fn event(normalizer: &Normalizer, records: &[impl AsRef<str>]) -> Value {
    written(normalizer, lines(records).as_bytes()).1
}

/// The records of a command, with its title cut as the kernel cuts it.
fn command(arguments: &[impl AsRef<str>]) -> Vec<String> {
    let arguments: Vec<_> = arguments.iter().map(AsRef::as_ref).collect();
    let fields = arguments.iter().enumerate().map(|(at, it)| format!(" a{at}={}", encoded(it)));
    let mut title = arguments.join("\0").into_bytes();
    title.truncate(128);
    vec![
        format!("{CALL} syscall=59"),
        format!("EXECVE argc={}{}", arguments.len(), fields.collect::<String>()),
        format!("PROCTITLE proctitle={}", hex(title)),
    ]
}

#[test]
fn each_case_has_its_action_outcome_actor_address_and_resource() {
    let normalizer = normalizer("");
    let cases: Vec<_> = include_str!("../../../tests/cases/auditd.txt").lines().skip(1).collect();
    for [records, expected] in cases.as_chunks().0 {
        let records: Vec<_> = records.split(" // ").collect();
        let entry = written(&normalizer, lines(&records).replace("^]", "\x1d").as_bytes()).1;
        let show = |path| match entry.pointer(path) {
            Some(Value::String(text)) => text.clone(),
            other => other.map(Value::to_string).unwrap_or_default(),
        };
        let found = ["/action", "/success", "/actor/id", "/actor/ipAddress", "/resource/id"];
        assert_eq!(found.map(show).join(" | ").trim(), expected.trim(), "{records:?}");
        assert_has(&entry, json!({"rule": "auditd", "timestamp": "2026-03-14T09:26:53.250Z"}));
    }
}

#[test]
fn a_record_is_read_behind_each_kind_of_relay_and_not_where_it_is_quoted() {
    let normalizer = normalizer("");
    let record = lines(&["USER_CMD auid=1000 msg='cmd=6C73202D6C res=success'\x1dAUID=\"ana\""]);
    let in_kernel_log = record.replace("USER_CMD msg=", "1123 ");
    for (line, host) in [
        (format!("<14>1 2020-01-01T00:00:00Z h audisp-syslog - - - {record}"), "h"),
        (format!("<14>Mar 14 09:00:00 h audispd: node=web1 {record}"), "web1"),
        (format!("<14>Mar 14 09:00:00 h audit_log {}", record.replace('\x1d', "#035")), "h"),
        (format!("<14>Mar 14 09:00:00 h audit: {}\n", record.replace('\x1d', " ")), "h"),
        (format!("Mar 14 09:00:00 h kernel: [  12.500000] audit: {in_kernel_log}"), "h"),
    ] {
        let entry = written(&normalizer, line.as_bytes()).1;
        let expected = json!({
            "timestamp": "2026-03-14T09:26:53.250Z", "description": "USER_CMD: ls -l",
            "actor": {"id": "ana", "type": "user"}, "raw": line,
        });
        assert_has(&entry, expected);
        assert_eq!(entry["syslog"]["hostname"], host);
    }
    let quoted = format!("<14>Mar 14 09:00:00 h shop[1]: unknown {record}");
    assert_has(&written(&normalizer, quoted.as_bytes()).1, json!({"rule": null, "actor": null}));
}

#[test]
fn a_rule_of_the_users_comes_first_and_the_event_fills_the_rest() {
    let normalizer = normalizer("[[rule]]\nname = 'r'\ncontains = 'key=\"hr\"'\naction = 'peeked'");
    let entry = event(&normalizer, &[format!("{CALL} key=\"hr\"")]);
    let actor = json!({"id": "1000", "type": "user"});
    assert_has(&entry, json!({"rule": "r", "action": "peeked", "success": true, "actor": actor}));
}

#[test]
fn a_secret_in_a_command_goes_from_every_field_and_from_raw() {
    let normalizer = normalizer(MASKS);
    let filler = "x".repeat(115);
    for (arguments, expected) in [
        (vec!["db", "--password=s3cr3t", "up"], "db --password=*** up".to_owned()),
        (vec!["db", "--password", "s3cr3t", "up"], "db --password *** up".into()),
        (vec!["db", "--password", "an s3cr3t", "up"], "db --password *** up".into()),
        (vec!["env", "PASSWORD=a&s3cr3t b", "up"], "env PASSWORD=*** up".into()),
        (vec!["db", "-ps3cr3t", "up"], "db -p*** up".into()),
        (vec!["sh", "-c", "db --password s3cr3t; id"], "sh -c db --password *** id".into()),
        (vec!["get", "/?password=s3cr3t&a=1"], "get /?password=***&a=1".into()),
        (vec![&filler, "4111111111111111"], format!("{filler} ***")),
    ] {
        let entry = event(&normalizer, &command(&arguments));
        assert_has(&entry, json!({"action": "command_executed", "masked": true}));
        assert_eq!(entry["metadata"]["command"], expected);
        assert_eq!(entry["metadata"]["audit"]["PROCTITLE"]["proctitle"], expected);
        for secret in ["s3cr3t", "4111"] {
            let text = entry["raw"].to_string() + &entry["metadata"].to_string();
            assert!(!text.contains(secret) && !text.contains(&hex(secret)), "{entry}");
        }
    }
}

#[test]
fn masks_reach_every_encoded_value_also_in_a_record_that_is_only_quoted() {
    let by_name = normalizer("[[mask]]\nfields = ['password']");
    let normalizer = normalizer(MASKS);
    let secret = hex("db password=s3cr3t");
    let masked = hex("db password=***");
    let title = lines(&["PROCTITLE proctitle=VALUE"]);
    for text in [
        lines(&["USER_CMD auid=1 msg='cmd=VALUE res=success'"]),
        lines(&["TTY tty pid=1 data=VALUE"]),
        lines(&["TRUSTED_APP pid=1 msg='made_up=VALUE'"]),
        format!("<14>relay: <14>Mar 14 09:00:00 h audispd: {title}"),
        format!("{{\"message\":\"{title}\"}}"),
        "Mar 14 09:00:00 h audit[7]: EXECVE argc=1 a0=VALUE".into(),
    ] {
        let entry = written(&by_name, text.replace("VALUE", &secret).as_bytes()).1;
        assert_eq!(entry["raw"], text.replace("VALUE", &masked));
    }
    for (record, expected) in [
        ("PATH name=206EE920", "PATH name=202A2A2A20"),
        // In an unknown field, digits may as well be what they seem.
        ("TEST card=004111111111111111", "TEST card=***11"),
        ("SOCKADDR saddr=02000016C0000207", "SOCKADDR saddr=2A2A2A"),
        (
            "TEST a=\"password=x\" password=\"y\" b=1",
            "TEST a=\"password=***\" password=\"***\" b=1",
        ),
    ] {
        assert_eq!(event(&normalizer, &[record])["raw"], lines(&[expected]));
    }
}

#[test]
fn masks_see_each_argument_of_a_command_that_sudo_records() {
    let normalizer = normalizer("[[mask]]\npattern = '^-p(.+)'");
    let record = |command| format!("USER_CMD auid=1 msg='cmd={} res=success'", hex(command));
    let entry = event(&normalizer, &[record("mysql -ps3cr3t shop")]);
    assert_eq!(entry["raw"], lines(&[record("mysql -p*** shop")]));
}

#[test]
fn a_mask_spoils_neither_the_stamp_nor_digits_that_only_encode_text() {
    let normalizer = normalizer("[[mask]]\npattern = '\\d{10}'\n[[mask]]\nfields = ['password']");
    let entry = event(&normalizer, &command(&["a b c d e f g", "-x", "password="]));
    assert_has(&entry, json!({"timestamp": "2026-03-14T09:26:53.250Z", "masked": null}));
}

#[test]
fn any_arguments_read_back_however_they_are_split_and_never_keep_a_secret() {
    let plain = normalizer("");
    let masking = normalizer("[[mask]]\npattern = 'pin=(é[0-9]+)'");
    let argument = r#"([a-f "'é=\n\x1d]|#035|AUID=x| msg='|pin=é7|12){0,8}"#;
    let cases = (prop::collection::vec(argument, 1..5), 1..12_usize);
    proptest!(crate::testing::seeded(256), |((arguments, part_bytes) in cases)| {
        let mut split = vec![CALL.to_owned()];
        for (number, argument) in arguments.iter().enumerate() {
            split.push(format!("EXECVE a{number}_len=9 a{number}[0]=\"\""));
            for (part, bytes) in argument.as_bytes().chunks(part_bytes).enumerate() {
                split.push(format!("EXECVE  a{number}[{}]={}", part + 1, hex(bytes)));
            }
        }
        for records in [command(&arguments), split] {
            let entry = event(&plain, &records);
            prop_assert_eq!(&entry["metadata"]["audit"]["EXECVE"]["argv"], &json!(arguments));
            prop_assert_eq!(&entry["actor"]["id"], "1000");
            let entry = event(&masking, &records);
            let argv = entry["metadata"]["audit"]["EXECVE"]["argv"].as_array().unwrap();
            prop_assert_eq!(argv.len(), arguments.len());
            prop_assert!(!entry.to_string().contains("é7"), "{}", entry);
            prop_assert!(!entry.to_string().contains(&hex("é7")), "{}", entry);
        }
    });
}

#[test]
fn any_body_becomes_a_sound_entry_that_holds_the_record() {
    let plain = normalizer("");
    let masking = normalizer(MASKS);
    let kind = "(SYSCALL|EXECVE|PATH|SOCKADDR|PROCTITLE|USER_LOGIN|ADD_USER|AVC|X)";
    let name =
        r"(a0|a1\[0\]|auid|AUID|acct|saddr|SADDR|proctitle|key|name|op|res|msg|password|text)=";
    let record =
        format!(r#"{kind} ({name}|[ "'(){{}},=?é\x1d]|#035|0200|C3|A9|00|01| msg='){{0,16}}"#);
    let records = prop::collection::vec(prop::string::string_regex(&record).unwrap(), 1..4);
    proptest!(crate::testing::seeded(512), |(records in records)| {
        let (text, mut body) = written(&plain, lines(&records).as_bytes());
        prop_assert_eq!(body.as_object_mut().unwrap().shift_remove("rule"), Some("auditd".into()));
        // Writing it again would drop a repeated name.
        prop_assert_eq!(body.to_string(), text);
        prop_assert_eq!(&body["raw"], &lines(&records));
        prop_assert_eq!(&event(&masking, &records)["rule"], "auditd");
    });
}
