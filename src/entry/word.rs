//! Whole words, as `--subject` finds them. A name, an id or an address is one word, with the dots,
//! dashes and at signs inside it.

use std::{borrow::Cow, net::Ipv6Addr, ops::Range, sync::LazyLock};

use regex::{Captures, Regex};
use unicode_width::UnicodeWidthChar;

/// A word goes on across one of these if a letter or a digit follows it.
const JOINERS: [char; 4] = ['.', '-', '+', '@'];

/// These join a word only to what stands before it: O'Brien is not Brien, but Ana's is Ana.
const LEADING_JOINERS: [char; 3] = ['\'', '’', '&'];

/// Maps each letter to one case, a character at a time, so that a substring stays a substring.
pub fn fold_case(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        // The detour through capitals joins ß with ss and the two small sigmas.
        Cow::Owned(
            text.chars()
                // Its small form would keep the dot as a character of its own.
                .map(|letter| if letter == 'İ' { 'i' } else { letter })
                .flat_map(char::to_lowercase)
                .flat_map(char::to_uppercase)
                .flat_map(char::to_lowercase)
                .collect(),
        )
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

fn is_letter(character: char) -> bool {
    if character.is_ascii() {
        return character.is_ascii_alphanumeric() || character == '_';
    }
    // Accents and joiners have no width. Nor have byte-order and direction marks, which are no letters.
    let is_mark = character.width() == Some(0)
        && !matches!(character, '\u{200b}' | '\u{200e}'..='\u{206f}' | '\u{feff}');
    character.is_alphanumeric() || is_mark
}

/// Whether the letter is of a script that puts no space between words, such as Chinese or Thai.
fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{e00}'..='\u{eff}' | '\u{2e80}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}')
}

/// How many bytes of `beyond` still belong to a word whose outermost character is `edge`.
/// `also_joins` are more joiners.
fn continuation(edge: char, also_joins: &[char], beyond: impl Iterator<Item = char>) -> usize {
    let mut taken = 0;
    let mut joiner = 0;
    for character in beyond {
        if is_letter(character) && is_unspaced(character) == is_unspaced(edge) {
            taken += std::mem::take(&mut joiner) + character.len_utf8();
        } else if joiner == 0 && (JOINERS.contains(&character) || also_joins.contains(&character)) {
            joiner = character.len_utf8();
        } else {
            break;
        }
    }
    taken
}

/// Widens a stretch of `text` to the whole word that it lies in, by at most `reach` characters on
/// each side.
pub fn around(text: &str, found: Range<usize>, reach: usize) -> Range<usize> {
    let stretch = &text[found.clone()];
    let (Some(first), Some(last)) = (stretch.chars().next(), stretch.chars().last()) else {
        return found;
    };
    let is_ipv6 = stretch.contains(':') && stretch.parse::<Ipv6Addr>().is_ok();
    let colon: &[char] = if is_ipv6 { &[':'] } else { &[] };
    let before = &text[..found.start];
    let after = &text[found.end..];
    let end = found.end + continuation(last, colon, after.chars().take(reach));
    let is_quoted = before.ends_with('\'') && after.starts_with('\'');
    // Only an address is safe behind such an escape, since CORP\tana is not ana.
    let follows_escape =
        stretch.contains(['@', '.']) && [r"\n", r"\r", r"\t"].iter().any(|it| before.ends_with(it));
    if is_quoted || follows_escape {
        return found.start..end;
    }
    let joiners = if is_ipv6 { colon } else { &LEADING_JOINERS };
    found.start - continuation(first, joiners, before.chars().rev().take(reach))..end
}

/// Undoes the escapes with which senders write text into a record: percent-encoding, JSON's `\u`,
/// rsyslog's `#012`, a terminal's colours, and the zeros of UTF-16.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
        let colour = r"(?:\x1b|#033|\\u001[bB])\[[0-9;]*m";
        let pattern =
            format!(r"{colour}|(?:%[0-9a-fA-F]{{2}})+|(?:\\u[0-9a-fA-F]{{4}})+|#0[0-3][0-7]");
        Regex::new(&pattern).expect("the pattern is fixed")
    });
    if !text.bytes().any(|byte| matches!(byte, b'%' | b'\\' | b'#' | 0x1b | 0)) {
        return text.into();
    }
    if text.bytes().filter(|byte| *byte == 0).count() > 3 + text.len() / 8 {
        return text.replace("ÿþ", " ").replace("þÿ", " ").replace('\0', "").into();
    }
    ESCAPE.replace_all(text, |found: &Captures<'_>| match &found[0] {
        bytes if bytes.starts_with('%') => {
            percent_encoding::percent_decode_str(bytes).decode_utf8_lossy().into_owned()
        }
        units if units.starts_with(r"\u") && !units.ends_with('m') => {
            let units = units.split(r"\u").filter_map(|unit| u16::from_str_radix(unit, 16).ok());
            char::decode_utf16(units).map(|letter| letter.unwrap_or(' ')).collect()
        }
        _ => " ".into(),
    })
}

/// Whether `value`, as its sender meant it, holds one of `words` as a whole word. The words must be in
/// one letter case, from `fold_case`.
pub fn any_in(value: &str, words: &[String]) -> bool {
    let meant = unescaped(value);
    let meant = fold_case(&meant);
    words.iter().any(|word| {
        occurs_in(&meant, word) || (unescaped(word) != **word && occurs_in(&fold_case(value), word))
    })
}

/// A place at which a text holds what was looked for.
pub struct Occurrence {
    pub found: Range<usize>,
    /// Wider than `found` on each side on which a word goes on.
    pub word: Range<usize>,
}

/// Every place at which `text` holds `wanted`, overlapping ones included.
pub fn occurrences(text: &str, wanted: &str) -> impl Iterator<Item = Occurrence> {
    let mut from = Some(0);
    std::iter::from_fn(move || {
        let at = from? + text[from?..].find(wanted)?;
        from = text[at..].chars().next().map(|first| at + first.len_utf8());
        let found = at..at + wanted.len();
        Some(Occurrence { word: around(text, found.clone(), 2), found })
    })
}

/// Whether `text` holds `word` as a whole word. Both must be in one letter case.
fn occurs_in(text: &str, word: &str) -> bool {
    occurrences(text, word).any(|it| it.word == it.found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_person_is_found_as_a_whole_word_and_not_inside_another() {
        let address = "ana@example.com";
        let cases: [(&str, &[&str], &[&str]); 6] = [
            (
                address,
                &[address, "<ana@example.com>.", "to=ana@example.com,x", "mail ana@example.com."],
                &["diana@example.com", "maria.ana@example.com", "ana@example.com.au"],
            ),
            (
                address,
                &[
                    "'ana@example.com'",
                    "用户ana@example.com登录",
                    "diana@example.com ana@example.com",
                ],
                &[
                    "o'ana@example.com",
                    "x+ana@example.com",
                    "x_ana@example.com",
                    "éana@example.com",
                ],
            ),
            (
                "ana",
                &["/home/ana/.ssh", "ana's", r"corp\ana", "user=ana:", "ana - hello", "ana..."],
                &["banana", "ana.lopez", "ana-maria", "ana@example.org", "ana2", "ana\u{301}"],
            ),
            ("192.0.2.7", &["192.0.2.7:514", "[192.0.2.7]"], &["192.0.2.70", "10.192.0.2.7"]),
            ("2001:db8::1", &["[2001:db8::1]:22", "2001:db8::1: x"], &["2001:db8::1:5"]),
            ("田中", &["user:田中", "田中 x"], &["田中太郎"]),
        ];
        for (word, with, without) in cases {
            for text in with {
                assert!(occurs_in(text, word), "{word} in {text}");
            }
            for text in without {
                assert!(!occurs_in(text, word), "{word} in {text}");
            }
        }
    }

    #[test]
    fn escapes_hide_nobody_and_other_scripts_and_apostrophes_join_their_words() {
        let finds = |word: &str, value| any_in(value, &[word.into()]);
        for value in [
            "?email=Ana%40example.com&x",
            r"\u003cana@example.com\u003e",
            r"x\nana@example.com",
            "to:#012ana@example.com",
            "b'ana@example.com'",
            "\x1b[32mana@example.com\x1b[0m",
            "\u{feff}ana@example.com",
            "ÿþa\0n\0a\0@\0e\0x\0a\0m\0p\0l\0e\0.\0c\0o\0m\0",
        ] {
            assert!(finds("ana@example.com", value), "{value}");
        }
        assert!(finds("josé", r"Jos\u00e9") && finds("josé", "Jos%C3%A9") && finds("a%41", "A%41"));
        for (word, value) in [
            ("ana@example.com", "maria%2Eana@example.com"),
            ("ana", "ana%40example.com"),
            ("ana", r"CORP\tana"),
            ("brien", "O’Brien"),
            ("राम", "राम्या"),
            ("ali", "ali\u{200c}reza"),
        ] {
            assert!(!finds(word, value), "{word} in {value}");
        }
    }

    #[test]
    fn a_stretch_is_widened_to_its_word() {
        let text = "to <maria.ana@example.com.au>.";
        assert_eq!(&text[around(text, 10..25, 100)], "maria.ana@example.com.au");
    }
}
