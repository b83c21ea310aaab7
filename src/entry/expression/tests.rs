//! Queries against examples, against the filter flags, and against a simple model.

use proptest::{prelude::*, sample::select};
use serde_json::{Value, json};

use super::{
    Expression,
    parser::{MAX_NESTING, MAX_QUERY_BYTES, MAX_TERMS},
    pattern::Pattern,
};
use crate::entry::{Entry, Fields, Kind, Micros, filter::FilterSpec};

/// 2026-02-01T00:00:00Z.
const NOW: Micros = Micros(1_769_904_000 * Micros::SECOND);

fn entry(body: &str) -> Entry<'_> {
    let fields = Fields::read(body).unwrap();
    Entry { block: 1, kind: Kind::Event, received_at: NOW, entry_hash: "", head: "", body, fields }
}

fn parsed(query: &str) -> Expression {
    Expression::parse(query).unwrap_or_else(|error| panic!("{query}: {error}"))
}

/// Generates queries that combine these terms with every operator.
pub fn queries_over(terms: &'static [&'static str]) -> impl Strategy<Value = String> {
    select(terms).prop_map(String::from).prop_recursive(3, 8, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|query| format!("-({query})")),
            (inner.clone(), inner.clone()).prop_map(|(a, b)| format!("({a} {b})")),
            (inner.clone(), inner).prop_map(|(a, b)| format!("({a} OR {b})")),
        ]
    })
}

#[test]
fn a_written_value_reads_back_as_it_was() {
    for text in ["ana", "", "two words", "OR", "-x", "a*", r#"a\"b\"#, "(x)", "'a'", "a:b"] {
        let query = parsed(&format!("actor:({})", super::write_value(text)));
        assert_eq!(query.leaves()[0].0.value.literal(), Some(text));
    }
}

fn example() -> String {
    let body = json!({
        "timestamp": "2026-01-31T12:00:00Z", "action": "login_failed", "category": "security",
        "severity": "warning", "success": false,
        "description": "Failed password for <Ana@Example.com> at 12:30: 2*3 \"x\" CORP\\ana Große",
        "actor": {"id": "ana", "ipAddress": "10.1.2.3"},
        "metadata": {
            "runAs": "root", "http.status": 403, "none": null, "tags": ["a", "b"],
            "items": [{"id": 1}, {"id": 2, "ok": true}],
        },
        "syslog": {"facility": 10, "level": 4, "hostname": "web1", "appName": "sshd"},
        "source": {"listener": "journal", "uid": 0, "peer": "[::ffff:10.0.0.7]:514"},
    });
    body.to_string()
}

#[test]
fn each_kind_of_term_matches_what_it_says_and_no_more() {
    let body = example();
    let cases = [
        ("action:login_failed -ip:192.0.2.0/24 (root OR admin)", "action:login -ip:10.0.0.0/8"),
        ("syslog.facility:(auth OR authpriv) (source.uid:0 OR app:(su OR sudo))", "source.uid:00"),
        ("syslog.facility:10 syslog.level:WARNING", "syslog.facility:auth OR syslog.level:3"),
        ("app:sshd OR app:cron host:nowhere", "(app:sshd OR app:cron) host:nowhere"),
        ("NOT(app:cron) AND -(app:su) NOT -app:sshd", "NOT app:sshd OR NOT host:web1"),
        ("app:ss* host:*1 actor:a*n*a ip:10.* severity:W*", "app:SS* OR host:*b OR actor:an*na"),
        ("actor:* metadata.tags:* success:* source:* *", "resource:* OR metadata.none:* OR raw:*"),
        ("metadata.http.status:403 metadata.tags:b", "metadata.http:403 OR metadata.tags:c"),
        ("metadata.items.id:2 metadata.items.ok:true metadata:root", "metadata.items.id:3"),
        (r#""failed PASSWORD" fail*word grosse 12:30"#, r#""password failed" OR runAs"#),
        (r#"description:"Failed password"* "2\*3" "\"x\"" "corp\ana""#, r#""failed*for""#),
        ("subject:ana@example.COM subject:*@example.com", "subject:example.com OR subject:*@exa"),
        ("subject:an*com", "subject:xam*com OR subject:security"),
        ("since:13h until:2026-01-31 until:11h kind:event", "since:11h OR until:13h"),
        ("since:2026-01-31T12:00:00Z\n\tsuccess:false", "success:true OR kind:control"),
        (
            "source.peer:10.0.0.7 source.peer:10.0.0.0/8",
            "source.peer:10.0.0.70 OR source.proxy:::/0",
        ),
        ("ip:(fe80::1 OR 10.1.2.3) listener:journal", "ip:2001:db8::/32"),
    ];
    for (matching, other) in cases {
        assert!(parsed(matching).matches(&entry(&body), NOW), "{matching}");
        assert!(!parsed(other).matches(&entry(&body), NOW), "{other}");
    }
}

#[test]
fn an_age_counts_back_from_each_match_and_not_from_the_parsing() {
    let body = example();
    let query = parsed("since:24h");
    assert!(query.matches(&entry(&body), NOW));
    assert!(!query.matches(&entry(&body), NOW.plus_days(1)));
}

#[test]
fn an_error_points_at_the_place_and_says_what_was_expected() {
    let cases = [
        ("  ", 3, "expected a word"),
        ("é OR", 5, "at the end of the query: expected a word"),
        ("a AND OR b", 7, "`OR b`: expected a word"),
        ("a (b (c)", 3, "never closed"),
        ("a) b", 2, "never opened"),
        ("a ()", 4, "expected a word"),
        ("app:\"ssh d", 5, "never closed"),
        ("app: sshd", 5, "expected a value"),
        ("app:(su sudo)", 9, "expected OR and another value of app"),
        ("app:(su OR -sudo)", 12, "expected a value of app"),
        ("app:su or app:sudo", 8, "write OR for the operator"),
        ("not (a)", 1, "write NOT for the operator"),
        ("a || b", 3, "expected OR, AND or NOT"),
        ("rm --force", 4, "use quotes"),
        ("'two words'", 1, "double quotes"),
        ("app:\u{201c}su\u{201d}", 5, "double quotes"),
        ("pam_unix(sshd)", 9, "in quotes"),
        ("key=\"v\"", 5, "all of the value in quotes"),
        ("\"\"", 1, "expected some text"),
        ("x acton:login", 3, "did you mean `action`?"),
        ("uid:0", 1, "did you mean `source.uid`?"),
        ("program:sshd", 1, "did you mean `app`?"),
        ("App:sshd", 1, "did you mean `app`?"),
        ("metdata.runAs:root", 1, "did you mean `metadata.runAs`?"),
        ("syslog.facilty:10", 1, "did you mean `syslog.facility`?"),
        ("actor.name:x", 1, "is no field"),
        ("syslog.facility:authprv", 17, "such as authpriv"),
        ("syslog.level:8", 14, "from 0 to 7"),
        ("ip:10.0.0.0/33", 4, "is not an address"),
        ("severity:loud", 10, "is not a severity"),
        ("since:soon", 7, "is not a time"),
        ("since:*", 7, "expected a whole value"),
        ("success:yes", 9, "true or false"),
    ];
    for (query, position, words) in cases {
        let error = Expression::parse(query).unwrap_err();
        assert!(error.to_string().contains(words), "{query}: {error}");
        assert_eq!(error.position, position, "{query}: {error}");
    }
}

#[test]
fn what_is_valid_but_hardly_meant_gets_a_warning() {
    let cases = [
        ("root or admin", "write OR"),
        ("app=sshd", "did you mean `app:sshd`?"),
        ("app:su,sudo", "app:(a OR b)"),
        ("source.loginuid:0", "did you mean `source.loginUid`?"),
        ("description:\"Failed *\"", "stands for itself"),
    ];
    for (query, words) in cases {
        assert!(parsed(query).warnings()[0].message.contains(words), "{query}");
    }
    assert_eq!(parsed(r#""or" uid=0 actor:"a,b" source.gid:0 "\*""#).warnings(), []);
}

#[test]
fn length_nesting_and_terms_are_taken_up_to_their_limits_and_refused_beyond() {
    let queries: [&dyn Fn(usize) -> String; 6] = [
        &|more| format!("a{}", " ".repeat(MAX_QUERY_BYTES - 1 + more)),
        &|more| format!("{}a{}", "(".repeat(MAX_NESTING + more), ")".repeat(MAX_NESTING + more)),
        &|more| format!("{}a", "NOT ".repeat(MAX_NESTING + more)),
        &|more| "a ".repeat(MAX_TERMS + more),
        &|more| format!("app:(a{})", " OR a".repeat(MAX_TERMS - 1 + more)),
        &|more| "a".repeat(512 + more),
    ];
    for query in queries {
        parsed(&query(0));
        assert!(Expression::parse(&query(1)).is_err(), "{}", query(1));
    }
}

/// A query as the model has it.
#[derive(Clone, Debug)]
enum Model {
    /// A field, the key of its `filter` table, and a value.
    Flag(&'static str, &'static str, &'static str),
    Path(&'static str, &'static str),
    Not(Box<Model>),
    And(Box<Model>, Box<Model>),
    Or(Box<Model>, Box<Model>),
}

impl Model {
    /// Writes it with no more brackets than it needs under an operator of this precedence.
    fn write(&self, outer: u8) -> String {
        let (precedence, text) = match self {
            Self::Flag("", _, value) => (3, format!("{value:?}")),
            Self::Flag(name, _, value) | Self::Path(name, value) => (3, format!("{name}:{value}")),
            Self::Not(inner) if outer == 1 => (2, format!("-{}", inner.write(3))),
            Self::Not(inner) => (2, format!("NOT {}", inner.write(2))),
            Self::And(a, b) => (1, format!("{} {}", a.write(1), b.write(1))),
            Self::Or(a, b) => (0, format!("{} OR {}", a.write(0), b.write(0))),
        };
        if precedence < outer { format!("({text})") } else { text }
    }

    fn holds(&self, body: &Value) -> bool {
        match self {
            Self::Flag(_, key, value) => {
                let value = match *key {
                    "since" | "until" => json!(value),
                    "success" => json!(*value == "true"),
                    _ => json!([value]),
                };
                let spec: FilterSpec = serde_json::from_value(json!({*key: value})).unwrap();
                spec.compile(NOW).unwrap().matches(&entry(&body.to_string()))
            }
            Self::Path(path, wanted) => match path.split('.').fold(body, |it, name| &it[name]) {
                Value::Null => false,
                found => *wanted == "*" || found.to_string().trim_matches('"') == *wanted,
            },
            Self::Not(inner) => !inner.holds(body),
            Self::And(a, b) => a.holds(body) && b.holds(body),
            Self::Or(a, b) => a.holds(body) || b.holds(body),
        }
    }
}

const WORDS: &[&str] = &["ana", "Ana", "diana", "ana.b", "user"];

fn models() -> impl Strategy<Value = Model> {
    let word_flags = vec![
        ("action", "actions"),
        ("category", "categories"),
        ("actor", "actors"),
        ("actor-type", "actor_types"),
        ("resource", "resources"),
        ("resource-type", "resource_types"),
        ("host", "hosts"),
        ("app", "apps"),
        ("listener", "listeners"),
        ("subject", "subjects"),
        ("text", "text"),
        ("", "text"),
    ];
    let others = vec![
        Model::Flag("since", "since", "24h"),
        Model::Flag("until", "until", "2026-01-30"),
        Model::Flag("severity", "severities", "ERROR"),
        Model::Flag("success", "success", "true"),
        Model::Flag("success", "success", "false"),
        Model::Flag("ip", "ips", "10.0.0.0/8"),
        Model::Flag("ip", "ips", "2001:db8::1"),
        Model::Path("source.uid", "0"),
        Model::Path("source.uid", "*"),
        Model::Path("syslog.facility", "10"),
        Model::Path("metadata.a.b", "ana"),
        Model::Path("metadata.a.b", "*"),
    ];
    let word_terms = (select(word_flags), select(WORDS))
        .prop_map(|((name, key), word)| Model::Flag(name, key, word));
    prop_oneof![word_terms, select(others)].prop_recursive(4, 12, 2, |inner| {
        let pair = || (inner.clone().prop_map(Box::new), inner.clone().prop_map(Box::new));
        prop_oneof![
            inner.clone().prop_map(|it| Model::Not(Box::new(it))),
            pair().prop_map(|(a, b)| Model::And(a, b)),
            pair().prop_map(|(a, b)| Model::Or(a, b)),
        ]
    })
}

fn bodies() -> impl Strategy<Value = Value> {
    let words = prop::array::uniform10(prop::option::weighted(0.6, select(WORDS)));
    let choices = prop::array::uniform6(0..3_usize);
    (words, choices).prop_map(|(word, choice)| {
        let pick = |at: usize, values: Value| values[choice[at]].clone();
        let times = json!(["2026-01-30T23:59:59Z", "2026-01-31T00:00:00Z", null]);
        let addresses = json!(["::ffff:10.0.0.1", "2001:DB8::1", "nowhere"]);
        json!({
            "timestamp": pick(0, times), "action": word[0], "category": word[1],
            "severity": pick(1, json!(["info", "error", "critical"])),
            "success": pick(2, json!([true, false, null])),
            "actor": {"id": word[2], "type": word[3], "ipAddress": pick(3, addresses)},
            "resource": {"id": word[4], "type": word[5]},
            "metadata": {"a": {"b": word[6]}, "b": "x"},
            "syslog": {
                "facility": pick(4, json!([4, 10, 1])), "hostname": word[7], "appName": word[8],
            },
            "source": {"listener": word[9], "uid": pick(5, json!([0, 1000, null]))},
        })
    })
}

/// Tries every way in which the stars could divide the text.
fn glob(pattern: &[u8], text: &[u8]) -> bool {
    match pattern.split_first() {
        None => text.is_empty(),
        Some((b'*', rest)) => (0..=text.len()).any(|taken| glob(rest, &text[taken..])),
        Some((first, rest)) => text.first() == Some(first) && glob(rest, &text[1..]),
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(2048))]

    #[test]
    fn a_query_selects_what_the_flags_and_plain_logic_select(model in models(), body in bodies()) {
        let query = model.write(0);
        let text = body.to_string();
        let expected = model.holds(&body);
        prop_assert_eq!(parsed(&query).matches(&entry(&text), NOW), expected, "{}", query);
        let spelled = parsed(&query).to_string();
        prop_assert_eq!(parsed(&spelled).matches(&entry(&text), NOW), expected, "{}", spelled);
    }

    #[test]
    fn stars_match_as_if_every_division_were_tried(written in "[ab*]{1,6}", text in "[ab ]{0,8}") {
        let pattern = Pattern::new(written.split('*').map(String::from).collect());
        let fits = |pattern: String, text: &str| glob(pattern.as_bytes(), text.as_bytes());
        prop_assert_eq!(pattern.matches(&text), fits(written.clone(), &text));
        prop_assert_eq!(pattern.occurs_in(&text), fits(format!("*{written}*"), &text));
        let as_words = fits(format!("* {written} *"), &format!(" {text} "));
        prop_assert_eq!(pattern.occurs_as_words_in(&text), as_words);
    }

    #[test]
    fn any_text_is_a_query_or_has_an_error_within_it(
        query in r#"(app:|ip:|since:|subject:|metadata\.|OR|NOT|[-a1é:*"\\() \u{a0}]){0,12}"#
    ) {
        match Expression::parse(&query) {
            Ok(expression) => {
                let body = example();
                let again = parsed(&expression.to_string());
                let verdicts = [expression, again].map(|it| it.matches(&entry(&body), NOW));
                prop_assert_eq!(verdicts[0], verdicts[1]);
            }
            Err(error) => prop_assert!(error.position <= query.chars().count() + 1),
        }
    }
}
