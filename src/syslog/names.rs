//! The names of months and of time zones.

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

/// A zone's offset in minutes. `Some(None)` is a name that several zones share.
pub fn zone_named(name: &str) -> Option<Option<i32>> {
    let hours = match name {
        "UTC" | "GMT" | "WET" | "Z" => 0,
        "CET" | "MET" | "MEZ" | "WEST" => 1,
        "CEST" | "MEST" | "MESZ" | "EET" | "SAST" => 2,
        "EEST" | "MSK" => 3,
        "HKT" | "SGT" | "AWST" => 8,
        "JST" | "KST" => 9,
        "AEST" => 10,
        "AEDT" => 11,
        "NZST" => 12,
        "NZDT" => 13,
        "BRT" => -3,
        "EDT" => -4,
        "EST" | "CDT" => -5,
        "MDT" => -6,
        "MST" | "PDT" => -7,
        "PST" | "AKDT" => -8,
        "AKST" => -9,
        "HST" => -10,
        "CST" | "IST" | "BST" | "AST" | "ADT" | "GST" | "ACST" | "ACDT" => return Some(None),
        _ => return None,
    };
    Some(Some(hours * 60))
}
