//! Reads and writes the JSON of entry bodies in place.
//!
//! Every entry passes here on its way in, out and through verification, so this code borrows, skips what it
//! is not asked for, and finds the end of a string sixteen bytes at a time. The tests hold it to serde_json.

use std::borrow::Cow;

use wide::u8x16;

/// The deepest nesting that a stored body may have.
pub const MAX_DEPTH: usize = 100;

/// The length of the prefix that holds no quote, backslash or control byte.
#[inline(always)]
fn plain_prefix(bytes: &[u8]) -> usize {
    let mut rest = bytes;
    while let Some((stretch, after)) = rest.split_first_chunk() {
        if let Some(at) = first_special(stretch) {
            return bytes.len() - rest.len() + at;
        }
        rest = after;
    }
    if is_all_plain(rest) {
        return bytes.len();
    }
    bytes.len() - rest.len() + rest.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()
}

/// A quick yes for most texts of under sixteen bytes: their two ends cover them, so no loop depends on their length.
#[inline(always)]
fn is_all_plain(short: &[u8]) -> bool {
    let ends = if let (Some(first), Some(last)) = (short.first_chunk::<8>(), short.last_chunk::<8>()) {
        [*first, *last].as_flattened().try_into()
    } else if let (Some(first), Some(last)) = (short.first_chunk::<4>(), short.last_chunk::<4>()) {
        [*first, *last, *first, *last].as_flattened().try_into()
    } else {
        return false;
    };
    ends.is_ok_and(|ends: [u8; 16]| first_special(&ends).is_none())
}

#[inline(always)]
fn first_special(stretch: &[u8; 16]) -> Option<usize> {
    let (bytes, all) = (u8x16::from_array(*stretch), u8x16::splat);
    let special = bytes.simd_eq(all(b'"')) | bytes.simd_eq(all(b'\\')) | bytes.min(all(0x1f)).simd_eq(bytes);
    let mask = special.to_bitmask();
    (mask != 0).then(|| mask.trailing_zeros() as usize)
}

/// Appends `text` as a JSON string, quotes included.
pub fn push_string(out: &mut Vec<u8>, text: &str) {
    let mut rest = text.as_bytes();
    out.push(b'"');
    loop {
        let (plain, special) = rest.split_at(plain_prefix(rest));
        out.extend_from_slice(plain);
        let Some((&byte, tail)) = special.split_first() else { break };
        match byte {
            b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\t' => out.extend_from_slice(b"\\t"),
            _ => out.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
        }
        rest = tail;
    }
    out.push(b'"');
}

pub fn push_number(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// A position in JSON text. Every method gives `None` where the text is not JSON.
pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                byte @ b'!'.. => return Some(byte),
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    fn eat(&mut self, wanted: u8) -> Option<()> {
        (self.text.as_bytes().get(self.at) == Some(&wanted) || self.peek()? == wanted).then(|| self.at += 1)
    }

    /// Passes a string, and says whether it holds an escape.
    #[inline(always)]
    fn pass_string(&mut self) -> Option<bool> {
        self.eat(b'"')?;
        let (mut rest, mut escaped) = (self.text.as_bytes().get(self.at..)?, false);
        loop {
            rest = match rest.get(plain_prefix(rest)..)? {
                [b'"', after @ ..] => {
                    self.at = self.text.len() - after.len();
                    return Some(escaped);
                }
                [b'\\', b'"', after @ ..] => after,
                [b'\\', b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', after @ ..] => after,
                [b'\\', b'u', hex @ ..] if hex.get(..4)?.iter().all(u8::is_ascii_hexdigit) => &hex[4..],
                _ => return None,
            };
            escaped = true;
        }
    }

    #[inline]
    pub fn string(&mut self) -> Option<Cow<'a, str>> {
        self.peek()?;
        let start = self.at;
        match self.pass_string()? {
            false => self.text.get(start + 1..self.at - 1).map(Cow::Borrowed),
            true => serde_json::from_str::<String>(self.text.get(start..self.at)?).ok().map(Cow::Owned),
        }
    }

    /// Passes `literal` if it comes next, exactly.
    #[inline(always)]
    pub(super) fn passes(&mut self, literal: &str) -> bool {
        let is_next = self.text.as_bytes().get(self.at..self.at + literal.len()) == Some(literal.as_bytes());
        self.at += if is_next { literal.len() } else { 0 };
        is_next
    }

    /// If `opening`, which ends in a string's opening quote, comes next: passes it and gives the string.
    /// Otherwise it stays where it is. A comma that begins `opening` is not looked for after a brace.
    #[inline(always)]
    pub(super) fn string_after(&mut self, opening: &str) -> Option<Cow<'a, str>> {
        let before = self.at;
        let is_first = || opening.starts_with(',') && self.text.as_bytes().get(before.wrapping_sub(1)) == Some(&b'{');
        if !(if is_first() { self.passes(&opening[1..]) } else { self.passes(opening) }) {
            return None;
        }
        let rest = &self.text.as_bytes()[self.at..];
        let length = plain_prefix(rest);
        if rest.get(length) == Some(&b'"') {
            self.at += length + 1;
            return self.text.get(self.at - 1 - length..self.at - 1).map(Cow::Borrowed);
        }
        self.at -= 1;
        let escaped = self.string();
        self.at = if escaped.is_some() { self.at } else { before };
        escaped
    }

    /// Passes a number, `true`, `false` or `null`, and returns it as written.
    fn literal(&mut self) -> Option<&'a str> {
        self.peek()?;
        let rest = self.text.get(self.at..)?;
        let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let others = rest
            .bytes()
            .skip(digits)
            .take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
            .count();
        let word = rest.get(..digits + others)?;
        self.at += word.len();
        let whole = others == 0 && (digits == 1 || digits > 1 && !word.starts_with('0'));
        let known = whole || matches!(word, "true" | "false" | "null");
        (known || serde_json::from_str::<serde::de::IgnoredAny>(word).is_ok()).then_some(word)
    }

    /// Passes any value. Gives the text of a string, number or boolean, and `Some(None)` for the rest.
    #[inline]
    pub fn scalar(&mut self) -> Option<Option<Cow<'a, str>>> {
        match self.peek()? {
            b'"' => self.string().map(Some),
            b'{' | b'[' => self.skip().map(|_| None),
            _ => self.literal().map(|word| (word != "null").then_some(Cow::Borrowed(word))),
        }
    }

    /// Calls `member` with each name of an object; it must pass the value.
    #[inline]
    pub fn object(&mut self, mut member: impl FnMut(Cow<'a, str>, &mut Self) -> Option<()>) -> Option<()> {
        self.sequence(b'{', b'}', |scanner| {
            let name = scanner.string()?;
            scanner.eat(b':')?;
            member(name, scanner)
        })
    }

    #[inline(always)]
    fn sequence(&mut self, open: u8, close: u8, mut item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.eat(open)?;
        let mut has_more = self.peek()? != close;
        while has_more {
            item(self)?;
            has_more = self.eat(b',').is_some();
        }
        self.eat(close)
    }

    /// Passes any value, and returns it as written.
    pub fn skip(&mut self) -> Option<&'a str> {
        self.peek()?;
        let start = self.at;
        self.walk(MAX_DEPTH, &mut Ignore)?;
        self.text.get(start..self.at)
    }

    /// Passes any value, and lets `leaves` pass each string, number, boolean and null within it.
    #[inline(always)]
    fn walk(&mut self, depth: usize, leaves: &mut impl Leaves) -> Option<()> {
        match self.peek()? {
            first @ (b'{' | b'[') => self.walk_within(first, depth, leaves),
            first => leaves.pass(first, self),
        }
    }

    /// The only recursion, so that the members of a flat object cost no call.
    fn walk_within(&mut self, open: u8, depth: usize, leaves: &mut impl Leaves) -> Option<()> {
        let is_object = open == b'{';
        self.sequence(open, if is_object { b'}' } else { b']' }, |scanner| {
            if is_object {
                scanner.pass_string()?;
                scanner.eat(b':')?;
            }
            scanner.walk(depth.checked_sub(1)?, leaves)
        })
    }
}

trait Leaves {
    /// Passes the value that begins with the byte `first`. `None` ends the walk.
    fn pass(&mut self, first: u8, scanner: &mut Scanner<'_>) -> Option<()>;
}

struct Ignore;

impl Leaves for Ignore {
    #[inline(always)]
    fn pass(&mut self, first: u8, scanner: &mut Scanner<'_>) -> Option<()> {
        if first == b'"' { scanner.pass_string().map(drop) } else { scanner.literal().map(drop) }
    }
}

struct Search<Test> {
    test: Test,
    found: bool,
}

impl<Test: FnMut(&str) -> bool> Leaves for Search<Test> {
    fn pass(&mut self, _: u8, scanner: &mut Scanner<'_>) -> Option<()> {
        self.found = scanner.scalar()?.is_some_and(|value| (self.test)(&value));
        (!self.found).then_some(())
    }
}

/// Whether `text` is one JSON object and nothing more.
pub fn is_one_object(text: &str) -> bool {
    text.starts_with('{') && Scanner::new(text).skip().is_some_and(|value| value.len() == text.len())
}

/// Whether `test` holds for any string, number or boolean in `text`, at any depth. Names are not values.
pub fn any_value(text: &str, test: impl FnMut(&str) -> bool) -> bool {
    let mut search = Search { test, found: false };
    Scanner::new(text).walk(MAX_DEPTH, &mut search);
    search.found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(4096))]
        #[test]
        fn written_strings_read_back(text in r#"[a-z"\\\x00-\x20\x7f!#\]é日]{0,40}|([a-z]{0,40}["\n]){0,3}[a-z]{0,40}"#) {
            let mut out = Vec::new();
            push_string(&mut out, &text);
            prop_assert_eq!(&serde_json::from_slice::<String>(&out).unwrap(), &text);
            prop_assert_eq!(Scanner::new(str::from_utf8(&out).unwrap()).string().unwrap(), text);
        }

        #[test]
        fn an_edited_object_is_judged_as_serde_judges_it(at in 0..70_usize, cut in 0..3_usize, put in r#"[\[\]{}:,"\\0-9e.\-ut \x01]{0,2}"#) {
            let mut text = String::from(r#"{"a":[1,-2.5e3,{"b":null},[]],"c":"x\n\u00e9 long enough","d":{},"e":true}"#);
            text.replace_range(at..at + cut, &put);
            let expected = text.starts_with('{') && text.ends_with('}') && serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            prop_assert_eq!(is_one_object(&text), expected, "{}", text);
        }
    }

    #[test]
    fn deep_nesting_is_refused_without_exhausting_the_stack() {
        assert!(!is_one_object(&format!("{{\"a\":{}1{}}}", "[".repeat(100_000), "]".repeat(100_000))));
    }

    #[test]
    fn values_are_searched_and_names_are_not() {
        let text = r#"{"name":{"deep":["a\"b",42]}}"#;
        assert!(any_value(text, |value| value == "a\"b"));
        assert!(any_value(text, |value| value == "42"));
        assert!(!any_value(text, |value| value == "deep"));
    }
}
