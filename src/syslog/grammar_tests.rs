//! Records made from the grammar in section 6 of RFC 5424 give every field back.

use jiff::tz::TimeZone;
use proptest::{collection::vec, option, prelude::*};

use super::*;

type Element = (String, Vec<(String, String)>);

/// Any printable ASCII, and often something that a lenient reader could take for another part.
fn name(max_length: usize) -> impl Strategy<Value = Option<String>> {
    let any = prop::string::string_regex(&format!("[!-~]{{1,{max_length}}}")).unwrap();
    let misleading = prop::sample::select(vec![
        "[APP/PROC/WEB/0]",
        "[a@1",
        "b=\"c\"]",
        "[x]",
        "UTC",
        "CET",
        "PM",
        "+01:00",
        "2026",
        "{\"a\":",
        "<14>1",
        "CEF:0|a",
        "LEEF:1.0|",
        "sshd[7]:",
        "--",
        "stdout",
        "F",
        "#015",
        "::",
    ]);
    let name = prop_oneof![any, misleading.prop_map(String::from)];
    option::weighted(0.8, name.prop_filter("NILVALUE", |name| name != "-"))
}

/// A TIMESTAMP, and its instant as chrono reads it.
fn timestamp() -> impl Strategy<Value = (String, Micros)> {
    let date = "(19[7-9][0-9]|2[0-9]{3})-(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])";
    let hours = "([01][0-9]|2[0-3]):[0-5][0-9]";
    let form = format!(r"{date}T{hours}:[0-5][0-9](\.[0-9]{{1,6}})?(Z|[+-]{hours})");
    prop::string::string_regex(&form).unwrap().prop_map(|text| {
        let instant = chrono::DateTime::parse_from_rfc3339(&text).unwrap().timestamp_micros();
        (text, Micros(instant))
    })
}

fn elements() -> impl Strategy<Value = Vec<Element>> {
    const SD_NAME: &str = r"[!#-<>-\\^-~]{1,32}";
    vec((SD_NAME, vec((SD_NAME, r#"([ -~é日\n]|["\\\]]){0,12}"#), 0..3)), 0..3)
}

fn written(elements: &[Element]) -> String {
    let mut text = String::new();
    for (id, params) in elements {
        text += &format!("[{id}");
        for (name, value) in params {
            let escaped = value.replace('\\', r"\\").replace('"', "\\\"").replace(']', r"\]");
            text += &format!(" {name}=\"{escaped}\"");
        }
        text += "]";
    }
    if text.is_empty() { "-".into() } else { text }
}

proptest! {
    #![proptest_config(crate::testing::seeded(1024))]

    #[test]
    fn a_valid_record_gives_every_field_back(
        priority in 0..192_u8,
        time in option::weighted(0.9, timestamp()),
        names in [name(255), name(48), name(128), name(32)],
        elements in elements(),
        // A line end or a NUL at the very end is the sender's terminator, and no part of MSG.
        text in option::of(r#"([ -~é]|- |\[a@1 b="c"\]|CEF:0\||\n[a-z]){0,12}"#),
        has_bom in any::<bool>(),
        local in any::<bool>(),
    ) {
        let bom = if has_bom { "\u{feff}" } else { "" };
        let record = format!(
            "<{priority}>1 {} {} {}{}",
            time.as_ref().map_or("-", |time| &time.0),
            names.each_ref().map(|name| name.as_deref().unwrap_or("-")).join(" "),
            written(&elements),
            text.as_ref().map_or(String::new(), |text| format!(" {bom}{text}")),
        );
        let zone = TimeZone::posix("EET-2").unwrap();
        let dialect = Dialect { zone, local, ..Dialect::default() };
        let mut message = Message::default();
        message.read(&record, &dialect, Micros::default());

        prop_assert_eq!(message.priority, Some(priority));
        prop_assert_eq!(message.timestamp, time.map(|time| time.1));
        let found = [message.hostname, message.app_name, message.proc_id, message.msg_id];
        prop_assert_eq!(found, names.each_ref().map(Option::as_deref));
        let found = message.params.chunk_by(Param::shares_element).map(|params| {
            let named = params.iter().filter(|param| !param.name.is_empty());
            let pairs = named.map(|it| (it.name.into(), it.value().into()));
            (params[0].element.into(), pairs.collect())
        });
        prop_assert_eq!(found.collect::<Vec<Element>>(), elements);
        prop_assert_eq!(message.text, text.unwrap_or_default());
    }
}
