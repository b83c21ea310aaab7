//! Reads LEEF's `devTime` by its `devTimeFormat`, which is a pattern of Java's `SimpleDateFormat`.

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

#[derive(Default)]
struct Parts<'a> {
    year: Option<u32>,
    month: Option<u32>,
    day: Option<u32>,
    hour: Option<u32>,
    minute: u32,
    second: u32,
    fraction: &'a str,
    is_afternoon: Option<bool>,
    zone: &'a str,
}

/// Returns the time as `2026-03-14T09:26:53.250 ZONE`, with the zone as written. `None` if the text
/// does not fit the pattern, or the pattern lacks a part of the date or the hour.
pub fn read(text: &str, pattern: &str) -> Option<String> {
    let mut parts = Parts::default();
    let mut text = text.trim();
    let mut pattern = pattern.trim();
    while let Some(first) = pattern.chars().next() {
        if let Some(quoted) = pattern.strip_prefix('\'') {
            let (literal, rest) = quoted.split_once('\'')?;
            text = text.strip_prefix(literal)?;
            if literal == "Z" {
                parts.zone = "UTC";
            }
            pattern = rest;
        } else if first.is_ascii_alphabetic() {
            let rest = pattern.trim_start_matches(first);
            text = parts.read_field(first, pattern.len() - rest.len(), rest, text)?;
            pattern = rest;
        } else {
            text = text.strip_prefix(first)?.trim_start_matches(' ');
            pattern = pattern[first.len_utf8()..].trim_start_matches(' ');
        }
    }
    if text.is_empty() { parts.written() } else { None }
}

impl<'a> Parts<'a> {
    /// Reads the field for `count` times `letter`, which `later` follows in the pattern, and
    /// returns the rest of the text.
    fn read_field(
        &mut self,
        letter: char,
        count: usize,
        later: &str,
        text: &'a str,
    ) -> Option<&'a str> {
        let split = |length: usize| text.split_at(length);
        let (word, after_word) = split(text.bytes().take_while(u8::is_ascii_alphabetic).count());
        // Only the pattern tells where a number ends that another follows directly.
        let is_joined = later.starts_with(['y', 'M', 'd', 'H', 'h', 'm', 's', 'S']);
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, after_digits) = split(if is_joined { digits.min(count) } else { digits });
        let number = digits.parse::<u32>().ok();
        match letter {
            'y' | 'Y' | 'u' if digits.len() == 2 => self.year = Some(2000 + number?),
            'y' | 'Y' | 'u' => self.year = Some(number?),
            'M' if count < 3 => self.month = Some(number?),
            'd' => self.day = Some(number?),
            'H' | 'h' => self.hour = Some(number?),
            'm' => self.minute = number?,
            's' => self.second = number?,
            'S' => self.fraction = digits,
            'M' => {
                let name = word.get(..3)?;
                let at = MONTHS.iter().position(|month| month.eq_ignore_ascii_case(name))?;
                self.month = Some(at as u32 + 1);
                return Some(after_word);
            }
            'a' => {
                let half = ["am", "pm"].iter().position(|it| it.eq_ignore_ascii_case(word))?;
                self.is_afternoon = Some(half == 1);
                return Some(after_word);
            }
            'E' => return Some(after_word),
            'z' | 'Z' | 'X' | 'x' => {
                let (zone, rest) = split(text.find(' ').unwrap_or(text.len()));
                self.zone = zone;
                return Some(rest);
            }
            _ => return None,
        }
        Some(after_digits)
    }

    fn written(&self) -> Option<String> {
        let Self { minute, second, fraction, zone, .. } = self;
        let hour = match self.is_afternoon {
            Some(is_afternoon) => self.hour? % 12 + if is_afternoon { 12 } else { 0 },
            None => self.hour?,
        };
        let date = format!("{:04}-{:02}-{:02}", self.year?, self.month?, self.day?);
        let time = format!("{date}T{hour:02}:{minute:02}:{second:02}.{fraction:0>3} {zone}");
        Some(time.trim_end().to_owned())
    }
}
