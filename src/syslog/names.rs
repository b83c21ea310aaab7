//! The names of months and of hosts.

use std::net::Ipv6Addr;

/// The longest host name, tag or process id. A longer word is taken for text.
pub const MAX_NAME_BYTES: usize = 255;

/// In English, and as `journalctl` abbreviates them in the commonest other locales.
#[inline]
pub fn month_named(name: &str) -> Option<i32> {
    let mut buffer = [0; 9];
    let lower = buffer.get_mut(..name.len())?;
    lower.copy_from_slice(name.as_bytes());
    lower.make_ascii_lowercase();
    Some(match str::from_utf8(lower).ok()? {
        "jan" | "january" | "jän" | "janv" | "ene" | "gen" | "янв" => 1,
        "feb" | "february" | "févr" | "fev" | "фев" => 2,
        "mar" | "march" | "mär" | "mrz" | "mars" | "mrt" | "мар" => 3,
        "apr" | "april" | "avr" | "avril" | "abr" | "апр" => 4,
        "may" | "mai" | "mag" | "mei" | "maj" | "май" | "мая" => 5,
        "jun" | "june" | "juin" | "giu" | "июн" => 6,
        "jul" | "july" | "juil" | "lug" | "июл" => 7,
        "aug" | "august" | "août" | "ago" | "авг" => 8,
        "sep" | "september" | "sept" | "set" | "сен" => 9,
        "oct" | "october" | "okt" | "ott" | "out" | "окт" => 10,
        "nov" | "november" | "ноя" => 11,
        "dec" | "december" | "dez" | "déc" | "dic" | "дек" => 12,
        other => other
            .strip_suffix(['月', '월'])?
            .parse()
            .ok()
            .filter(|month| (1..=12).contains(month))?,
    })
}

/// Whether `word` looks like a host name or an IP address.
pub fn is_host(word: &str) -> bool {
    let plain = word.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_'));
    let is_address =
        || word.split('%').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok());
    // An application's own format often has its level after its time.
    let is_level_name = matches!(
        word,
        "TRACE"
            | "DEBUG"
            | "INFO"
            | "NOTICE"
            | "WARN"
            | "WARNING"
            | "ERROR"
            | "SEVERE"
            | "CRITICAL"
            | "FATAL"
    );
    (1..=MAX_NAME_BYTES).contains(&word.len())
        && !is_level_name
        && (plain || word == "(none)" || is_address())
}

/// Whether `word` can be a host and is no ordinary word, since it has a digit, a dot or a hyphen.
pub fn is_surely_host(word: &str) -> bool {
    is_host(word) && word.contains(|c: char| c.is_ascii_digit() || matches!(c, '.' | '-'))
}
