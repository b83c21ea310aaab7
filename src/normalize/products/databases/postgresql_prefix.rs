//! Divides a line of PostgreSQL's text log into its `log_line_prefix`, severity and message.
//!
//! The prefix holds the user, the database and the application as the client sent them. So a line
//! is read only if a single place in it can be the severity.

use std::sync::LazyLock;

use regex::Regex;

use super::postgresql_messages::{Line, Session};
use crate::syslog::Message;

/// What follows a severity.
const SEPARATOR: &str = ":  ";

/// The words that can stand before `SEPARATOR`.
const LABELS: [&str; 15] = [
    "LOG",
    "ERROR",
    "FATAL",
    "PANIC",
    "WARNING",
    "NOTICE",
    "INFO",
    "DEBUG",
    "DETAIL",
    "HINT",
    "QUERY",
    "CONTEXT",
    "LOCATION",
    "STATEMENT",
    "BACKTRACE",
];

/// The time, the zone and the process, of which the syslog header may have taken the first two.
const LEAD: &str = concat!(
    r"(?s)^(?:< ?)?(?:[0-9-]{10} [0-9:.]+ )?(?:[A-Z]{2,5}|[+-][0-9]+)?(?: ?>)?[ :]?",
    r"(?<process>(?:\[[0-9]+(?:-[0-9]+)?\]:? ?){1,2})?",
);
const CLIENT: &str = r"(?<client>[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+|\[local\])(?:\((?<port>[0-9]+)\))?";

/// What can follow `LEAD`, in the order in which it is tried.
static FORMS: LazyLock<[Regex; 5]> = LazyLock::new(|| {
    let named_rest =
        r"(?:,app=.*?)?(?:,(?:client|host)=(?<client>[^ ,(]*)(?:\((?<port>[0-9]+)\))?)? $";
    let named_client = r"(?:(?<client>[^ ()@]*)\((?<port>[0-9]+)\)|\[local\])";
    let forms = [
        // No names, as in PostgreSQL's own default.
        format!("(?:{CLIENT} )?$"),
        // pgBadger's two.
        format!("user=(?<user>.*?),db=(?<database>.*?){named_rest}"),
        format!("db=(?<database>.*?),user=(?<user>.*?){named_rest}"),
        // Amazon RDS.
        format!(r"{named_client}?:(?<user>.*)@(?<database>[^@]*):\[[0-9]+\]:$"),
        // Debian's, also with the client before it.
        format!("(?:{CLIENT} )?(?<user>.*)@(?<database>[^@ ]*) (?<rest>[^@]*)$"),
    ];
    forms.map(|form| Regex::new(&format!("{LEAD}{form}")).expect("the patterns are tested"))
});

/// Returns the parts of a line, unless it continues another or is not PostgreSQL's.
pub fn split<'a>(message: &Message<'a>, text: &'a str) -> Option<Line<'a>> {
    // With only a time as the prefix, the severity passes for a tag.
    if let Some(severity) = message.app_name.filter(|name| LABELS.contains(name))
        && message.text.starts_with(' ')
        && !text.contains(SEPARATOR)
    {
        return Some(Line { session: Session::default(), severity, message: without_code(text) });
    }
    let is_tagged = message.app_name.is_some_and(|name| name.starts_with("postgres"));
    let starts_with_date = text.starts_with("20") && text.as_bytes().get(4) == Some(&b'-');
    if message.app_name.is_some() && !is_tagged && !starts_with_date {
        return None;
    }
    // PostgreSQL indents the later lines of a message.
    if message.text.starts_with('\t') || text.starts_with("#011") {
        return None;
    }
    let text = if is_tagged { without_sequence(text)? } else { text };
    let mut places = text.match_indices(SEPARATOR).filter_map(|(at, _)| {
        let label = LABELS.iter().find(|label| text[..at].ends_with(**label))?;
        Some((at, *label))
    });
    let (at, severity) = places.next()?;
    if places.next().is_some() {
        return None;
    }
    let prefix = &text[..at - severity.len()];
    let session = session_in(prefix, is_tagged).or_else(|| is_tagged.then(Session::default))?;
    Some(Line { session, severity, message: without_code(&text[at + SEPARATOR.len()..]) })
}

/// Passes the `[7-1] ` or `[7] ` of syslog. `None` for a later part, which is any text.
fn without_sequence(text: &str) -> Option<&str> {
    let numbers = text.strip_prefix('[').and_then(|rest| rest.split_once("] "));
    let is_number = |text: &str| text.parse::<u64>().is_ok();
    let Some((numbers, rest)) = numbers else { return Some(text) };
    match numbers.split_once('-').unwrap_or((numbers, "1")) {
        (sequence, "1") if is_number(sequence) => Some(rest),
        (sequence, _) if is_number(sequence) => None,
        _ => Some(text),
    }
}

/// Passes the SQLSTATE that `log_error_verbosity = verbose` adds.
fn without_code(message: &str) -> &str {
    let is_code = |code: &str| {
        code.len() == 5
            && code.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && code.ends_with(|c: char| c.is_ascii_digit())
    };
    message.split_once(": ").filter(|(code, _)| is_code(code)).map_or(message, |(_, rest)| rest)
}

fn session_in(prefix: &str, is_tagged: bool) -> Option<Session<'_>> {
    let found = FORMS.iter().find_map(|form| form.captures(prefix))?;
    // The last form is so loose that another program's line could have it.
    if found.name("rest").is_some() && found.name("process").is_none() && !is_tagged {
        return None;
    }
    let part = |name| found.name(name).map_or("", |part| part.as_str());
    Some(Session::new(part("user"), part("database"), part("client"), part("port")))
}
