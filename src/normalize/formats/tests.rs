use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::Formats;
use crate::{
    entry::Micros,
    normalize::{
        Arrival, Names, Normalizer, Source,
        tests::{assert_has, normalizer, written},
    },
    syslog::{Dialect, Frame},
};

const HEAD: &str = "<14>1 2026-03-14T09:00:00Z h1 app - - -";
const CEF: &str = "CEF:0|Acme|Gate|1|100|Refused|7|";
const LEEF: &str = "LEEF:2.0|Acme|Gate|1|100|^|";

fn entry(normalizer: &Normalizer, text: &str) -> Value {
    written(normalizer, format!("{HEAD} {text}").as_bytes()).1
}

/// Each record, and the members that its entry must have, by their paths.
fn cases() -> Vec<(&'static str, Value)> {
    let lines: Vec<_> = include_str!("../../../tests/cases/formats.txt").lines().skip(1).collect();
    let case = |[record, members]: &[&'static str; 2]| (*record, members.parse().unwrap());
    lines.as_chunks().0.iter().map(case).collect()
}

#[test]
fn each_case_gives_its_members() {
    let normalizer = normalizer("");
    let mut wrong = Vec::new();
    for (record, expected) in cases() {
        let entry = written(&normalizer, record.as_bytes()).1;
        for (path, value) in expected.as_object().unwrap() {
            let found = path.split('.').fold(&entry, |parent, name| &parent[name]);
            if found != value {
                wrong.push(format!("{path} is {found}, not {value}, for {record}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn each_reader_can_be_skipped_and_no_other_takes_its_records() {
    let mut used = BTreeSet::new();
    for name in Formats::names() {
        let formats = Formats::all_but(&Names(vec![name.into()]));
        let skipping = Normalizer::new(Vec::new(), Vec::new(), 32).reading_formats(formats);
        for (record, _) in cases().iter().filter(|(_, expected)| expected["rule"] == name) {
            let entry = written(&skipping, record.as_bytes()).1;
            let rule = if entry["action"] == "log_message" { json!(null) } else { json!("json") };
            assert_has(&entry, json!({"rule": rule, "actor": null, "success": null}));
            used.insert(name);
        }
    }
    assert_eq!(used, Formats::names().collect());
}

#[test]
fn a_map_reads_every_format_and_keeps_precedence() {
    let normalizer = normalizer(
        "[[rule]]\nname = 'mine'\nmap = { action = ['deviceEventClassId', 'kind'], \
         actor_id = ['Operator', 'attributes.by'] }",
    );
    for text in [
        &format!("{CEF}suser=x cs1=Mira Olsen cs1Label=Operator src=192.0.2.9"),
        &format!("{LEEF}usrName=x^Operator=Mira Olsen^src=192.0.2.9"),
        r#"{"kind":100,"Operator":"x","Operator":"Mira Olsen","r":NaN,"ipAddress":"192.0.2.9"}"#,
        r#"{"kind":100,"user.name":"x","event.action":"x","Operator":"Mira Olsen","source.ip":"192.0.2.9"}"#,
        r#"{"kind":100,"attributes":[{"key":"by","value":{"stringValue":"Mira Olsen"}}],"ipAddress":"192.0.2.9"}"#,
    ] {
        let actor = json!({"id": "Mira Olsen", "ipAddress": "192.0.2.9"});
        let entry = entry(&normalizer, text);
        assert_has(&entry, json!({"rule": "mine", "action": "100", "actor": actor}));
        assert!(!entry["metadata"]["kind"].is_array(), "{entry}");
    }
    assert_eq!(entry(&normalizer, r#"{"kind":100,"Operator":"Mi"#)["actor"], Value::Null);
}

#[test]
fn a_time_from_a_group_or_a_map_must_be_plausible_too() {
    let normalizer = normalizer(
        "[[rule]]\nname = 'group'\npattern = '^at (?<timestamp>.+)'\n\
         [[rule]]\nname = 'map'\nmap = { timestamp = 'at' }",
    );
    for form in ["at TIME", "at=TIME", r#"{"at":"TIME"}"#, &format!("{CEF}at=TIME")] {
        let at = |time| entry(&normalizer, &form.replace("TIME", time));
        assert_eq!(at("1773400000")["timestamp"], "2026-03-13T11:06:40Z", "{form}");
        let refused = at("20260314090000");
        assert_eq!(refused["timestamp"], "2026-03-14T09:00:00Z", "{form}");
        assert_eq!(refused["metadata"]["timestamp"], "20260314090000", "{form}");
    }
}

#[test]
fn the_last_value_of_a_record_that_was_cut_at_the_limit_is_no_field() {
    let normalizer = normalizer("");
    for record in
        [format!("{CEF}suser=mira src=192.0.2.15"), format!("{LEEF}usrName=mira^src=192.0.2.15")]
    {
        let arrival = Arrival {
            source: &Source::new("test", Value::Null),
            dialect: &Dialect::default(),
            received_at: Micros(0),
            reference_time: Micros(0),
        };
        let mut out = Vec::new();
        normalizer.write_body(Frame::cut(record.as_bytes(), record.len() - 1), &arrival, &mut out);
        let entry: Value = serde_json::from_slice(&out).unwrap();
        assert_eq!(entry["actor"], json!({"id": "mira"}));
        assert_eq!(entry["metadata"]["unparsed"], "src=192.0.2.1");
    }
}

#[test]
fn masks_hide_whole_values_and_leave_the_fields_readable() {
    let normalizer = normalizer(
        "[[mask]]\nfields = ['password', 'tokens']\n[[mask]]\npattern = 'Basic (\\S+)'\n\
         [[mask]]\npattern = 'card=\\d+|\"card\":\"\\d+\"'\n[[mask]]\npattern = 'BEGIN.*END'",
    );
    let stated = r#""action":"a","actorId":"mira""#;
    for text in [
        format!("{CEF}suser=mira password=a s3cr3t b x=1"),
        format!("{CEF}suser=mira ad.db_password=a s3cr3t"),
        format!("{CEF}cs1=a s3cr3t cs1Label=Old Password suser=mira"),
        format!(r"{CEF}request=/?password\=s3cr3t suser=mira"),
        format!(r#"{CEF}msg=password="a s3cr3t=s3cr3t" suser=mira"#),
        format!("{CEF}msg=sent Basic s3cr3t== suser=mira"),
        format!("{CEF}suser=mira card=4111"),
        format!("{LEEF}password=a s3cr3t^usrName=mira"),
        format!("{LEEF}msg=set password=s3cr3t^usrName=mira"),
        format!(r#"{{"password":NaN,"tokens":{{"s3cr3t":["s3cr3t"]}},{stated}}}"#),
        format!(r#"{{"r":NaN,"url":"/?password=s3cr3t","pass\u0077ord":"s3cr3t",{stated}}}"#),
        format!(r#"{{"r":NaN,"card":"4111",{stated}}}"#),
        format!(r#"{{{stated},"r":NaN,"key":["BEGIN","s3cr3t","END"]}}"#),
        format!(r#"{{{stated},"password":"a s3cr3t"#),
        format!(r#"{{{stated},"password":"a"b s3cr3t","n":1}}"#),
        format!(r#"{{{stated},"tokens":{{"a": "s3cr3t", "b": "s3cr3t"#),
        format!(r#"{{{stated},"note":"p\u0061ssword=s3cr3t"#),
        format!(r#"{{{stated}}} password=s3cr3t"#),
        format!(r#"{{{stated},"a":[{{"key":"password","value":{{"stringValue":"s3cr3t"}}}}]}}"#),
    ] {
        let mut entry = entry(&normalizer, &text);
        assert_has(&entry, json!({"actor": {"id": "mira"}, "masked": true}));
        entry["id"].take();
        let shown = entry.to_string();
        assert!(!shown.contains("s3cr3t") && !shown.contains("4111"), "{shown}");
    }
}

#[test]
fn no_value_in_cef_or_leef_can_move_another() {
    let normalizer = normalizer("");
    let value = r#"x(a|é| |=|\\|\||"|'|\n|\t|\\n| src=1\.1\.1\.1| outcome=ok|CEF:0\|){0,6}x"#;
    proptest!(crate::testing::seeded(512), |(name in value, user in value, other in value)| {
        let escaped = |text: &str| text.replace('\\', r"\\").replace('=', r"\=").replace('\n', r"\n");
        let in_header = name.replace('\\', r"\\").replace('|', r"\|");
        let pairs = |form: &dyn Fn(&str) -> String, delimiter| {
            let labelled = format!("cs1={}{delimiter}cs1Label=other", form(&other));
            [&format!("suser={}", form(&user)), "src=192.0.2.9", &labelled, "outcome=failure"]
                .join(delimiter)
        };
        let cef = entry(&normalizer, &format!("CEF:0|a|b|1|c|{in_header}|5|{}", pairs(&escaped, " ")));
        prop_assert_eq!(&cef["metadata"]["name"], &name);
        let leef = entry(&normalizer, &format!("{LEEF}{}", pairs(&str::to_owned, "^")));
        for entry in [cef, leef] {
            prop_assert_eq!(&entry["actor"], &json!({"id": user, "ipAddress": "192.0.2.9"}));
            prop_assert_eq!(&entry["success"], false);
            prop_assert_eq!(&entry["metadata"]["other"], &other);
        }
    });
}

#[test]
fn json_that_is_cut_anywhere_gives_the_fields_before_the_cut_and_no_others() {
    let normalizer = normalizer("");
    let text = r#"x(a|é|"|\\|,|\}|\{|:| ){0,5}"#;
    proptest!(crate::testing::seeded(24), |(user in text, note in text, id in 10..9999_u32)| {
        let members = [
            ("/action", format!(r#"{{"n":[{},{{"k":NaN}}],"action":"a""#, json!(note)), json!("a")),
            ("/actor/id", format!(r#","actor":{{"id":{}"#, json!(user)), json!(user)),
            ("/actor/ipAddress", r#","ip":"192.0.2.15""#.into(), json!("192.0.2.15")),
            ("/resource/id", format!(r#"}},"resourceId":{id}}}"#), json!(id.to_string())),
        ];
        let whole: String = members.iter().map(|(_, written, _)| &**written).collect();
        for (cut, last) in whole.char_indices() {
            let cut = cut + last.len_utf8();
            let entry = entry(&normalizer, &whole[..cut]);
            let mut end = 0;
            for (pointer, written, value) in &members {
                end += written.len();
                let found = entry.pointer(pointer).filter(|found| *found != "log_message");
                prop_assert_eq!(found, (end <= cut).then_some(value), "{}", &whole[..cut]);
            }
        }
    });
}

#[test]
fn strict_json_reads_the_same_with_a_nan_and_a_repeated_name_as_serde_reads_it() {
    let normalizer = normalizer("");
    let scalar = r#"("[ab]"|7|null|\["a"\])"#;
    let nested = format!(r#"\{{"(id|type|x)":{scalar}(,"(id|type|x)":{scalar}){{0,2}}\}}"#);
    let member = format!(r#""(actor|resource|category|x)":({scalar}|{nested}),"#);
    let members = prop::string::string_regex(&format!("({member}){{0,5}}")).unwrap();
    proptest!(crate::testing::seeded(512), |(members in members)| {
        let text = format!(r#"{{{members}"action":"a"}}"#);
        let strict = entry(&normalizer, &text);
        let mut lenient = entry(&normalizer, &format!(r#"{{{members}"action":"a","r":NaN}}"#));
        let without_repeats = entry(&normalizer, &text.parse::<Value>().unwrap().to_string());
        for name in ["actor", "resource", "category"] {
            prop_assert_eq!(&strict[name], &without_repeats[name]);
            prop_assert_eq!(&strict[name], &lenient[name]);
        }
        let metadata = lenient["metadata"].as_object_mut().unwrap();
        metadata.shift_remove("r");
        prop_assert_eq!(&*metadata, &strict["metadata"].as_object().cloned().unwrap_or_default());
    });
}
