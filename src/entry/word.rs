//! Whole words, as `--subject` finds them. A name, an id or an address is one word, with the dots,
//! dashes and at signs inside it.

use std::{net::Ipv6Addr, ops::Range};

/// A word goes on across one of these if a letter or a digit follows it.
const JOINERS: [char; 4] = ['.', '-', '+', '@'];

fn is_letter(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '\u{300}'..='\u{36f}')
}

/// Whether the letter is of a script that puts no space between words, such as Chinese or Thai.
fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{e00}'..='\u{eff}' | '\u{2e80}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}')
}

/// How many bytes of `beyond` still belong to a word whose outermost character is `edge`.
/// `also_joins` is one more joiner.
fn continuation(edge: char, also_joins: Option<char>, beyond: impl Iterator<Item = char>) -> usize {
    let mut taken = 0;
    let mut joiner = 0;
    for character in beyond {
        if is_letter(character) && is_unspaced(character) == is_unspaced(edge) {
            taken += std::mem::take(&mut joiner) + character.len_utf8();
        } else if joiner == 0 && (JOINERS.contains(&character) || also_joins == Some(character)) {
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
    let colon = Some(':').filter(|_| is_ipv6);
    // O'Brien is not Brien, but Ana's is Ana.
    let before = text[..found.start].chars().rev().take(reach);
    let start = found.start - continuation(first, colon.or(Some('\'')), before);
    start..found.end + continuation(last, colon, text[found.end..].chars().take(reach))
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
pub fn occurs_in(text: &str, word: &str) -> bool {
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
    fn a_stretch_is_widened_to_its_word() {
        let text = "to <maria.ana@example.com.au>.";
        assert_eq!(&text[around(text, 10..25, 100)], "maria.ana@example.com.au");
    }
}
