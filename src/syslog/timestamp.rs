//! Dates and times as senders write them.

use chrono::{Datelike, Timelike};
use jiff::{
    civil::DateTime,
    tz::{Offset, TimeZone},
};

use super::names::{month_named, zone_named};
use crate::entry::Micros;

const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// Parses timestamps, and supplies the zone and the year where they are left out.
pub struct TimeParser<'a> {
    pub zone: &'a TimeZone,
    /// Decides a missing year, and which of the two is meant in the hour that autumn repeats.
    pub reference_time: Micros,
}

/// The numbers as written. They need not make a real date.
#[derive(Default)]
struct DateParts {
    year: Option<i32>,
    month: i32,
    day: i32,
    clock: [i32; 3],
    micros: i32,
    offset_minutes: Option<i32>,
}

impl TimeParser<'_> {
    /// Reads the time that `text` begins with, and returns the rest. The time is `None` if no such
    /// date exists.
    pub fn parse_prefix<'a>(&self, text: &'a str) -> Option<(Option<Micros>, &'a str)> {
        let mut cursor = Cursor(text);
        cursor.attempt(Cursor::weekday);
        let forms = [
            Cursor::numeric,
            Cursor::with_month_name,
            Cursor::day_first,
            Cursor::slashed,
            Cursor::unpadded,
        ];
        let written = forms.into_iter().find_map(|form| cursor.attempt(form))?;
        Some((self.resolve(&written), cursor.0))
    }

    /// Parses a text that is a timestamp and nothing more. `Some(None)` is a well-formed timestamp
    /// of a date that does not exist.
    #[inline]
    pub fn parse(&self, text: &str) -> Option<Option<Micros>> {
        if let Some(time) = Micros::parse_utc(text.as_bytes()) {
            return Some(Some(time));
        }
        self.parse_prefix(text).filter(|(_, rest)| rest.is_empty()).map(|(time, _)| time)
    }

    fn resolve(&self, written: &DateParts) -> Option<Micros> {
        let this_year = i32::from(self.reference_time.civil().year());
        let years = written.year.map_or(this_year - 1..=this_year + 1, |year| year..=year);
        let [hour, minute, second] = written.clock.map(|part| part as i8);
        // A leap second is shown as the second before it.
        let second = if second == 60 { 59 } else { second };
        let in_year = |year: i32| {
            let month = written.month as i8;
            let day = written.day as i8;
            let time =
                DateTime::new(year as i16, month, day, hour, minute, second, written.micros * 1000)
                    .ok()?;
            let Some(minutes) = written.offset_minutes else {
                let local = self.zone.to_ambiguous_timestamp(time);
                let usual = local.compatible().ok()?;
                return Some([usual, local.later().unwrap_or(usual)]);
            };
            Some([Offset::from_seconds(minutes * 60).ok()?.to_timestamp(time).ok()?; 2])
        };
        let candidates = years.filter_map(in_year).flatten().map(Micros::from);
        candidates
            .min_by_key(|time| time.0.abs_diff(self.reference_time.0))
            .filter(|time| (Micros::MIN..=Micros::MAX).contains(time))
    }
}

/// Reads seconds since 1970 with six or more decimals, as Meraki and `journalctl -o short-unix`
/// write them.
pub fn parse_epoch_prefix(text: &str) -> Option<(Micros, &str)> {
    let mut cursor = Cursor(text);
    let digits = cursor.run(u8::is_ascii_digit);
    if digits.len() != 10 {
        return None;
    }
    let seconds: i64 = digits.parse().ok()?;
    cursor.eat(b".")?;
    let micros: i64 = cursor.run(u8::is_ascii_digit).get(..6)?.parse().ok()?;
    Some((Micros(seconds * 1_000_000 + micros), cursor.0))
}

#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    /// Moves only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let value = read(&mut ahead)?;
        *self = ahead;
        Some(value)
    }

    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let byte = *self.0.as_bytes().first().filter(|byte| any_of.contains(byte))?;
        self.0 = &self.0[1..];
        Some(byte)
    }

    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a str {
        let length = self.0.bytes().take_while(belongs).count();
        let (run, rest) = self.0.split_at(length);
        self.0 = rest;
        run
    }

    fn spaces(&mut self) -> Option<()> {
        let spaces = self.run(|byte| *byte == b' ');
        if spaces.is_empty() { None } else { Some(()) }
    }

    fn number(&mut self, digits: std::ops::RangeInclusive<usize>) -> Option<i32> {
        let run = self.run(u8::is_ascii_digit);
        if !digits.contains(&run.len()) {
            return None;
        }
        run.parse().ok()
    }

    fn weekday(&mut self) -> Option<()> {
        let word = self.run(u8::is_ascii_alphabetic);
        WEEKDAYS.iter().find(|name| name.eq_ignore_ascii_case(word))?;
        self.eat(b",");
        self.spaces()
    }

    fn month(&mut self) -> Option<i32> {
        let month = month_named(self.run(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii()))?;
        self.eat(b".");
        Some(month)
    }

    fn is_at_word_end(&self) -> bool {
        matches!(self.0.as_bytes(), [] | [b' ', ..] | [b':'] | [b':', b' ' | b'%', ..])
    }

    fn year(&mut self) -> Option<i32> {
        self.number(4..=4).filter(|year| (1970..2100).contains(year) && self.is_at_word_end())
    }

    fn spaced_year(&mut self) -> Option<i32> {
        self.attempt(|ahead| ahead.spaces().and_then(|()| ahead.year()))
    }

    /// `2026-03-14T09:27:06.402+01:00`, also with slashes, with a space, without a zone, and as
    /// `2026:03:14-09:27:06`.
    fn numeric(&mut self) -> Option<DateParts> {
        let year = Some(self.number(4..=4)?);
        let mark = self.eat(b"-/:")?;
        let month = self.number(1..=2)?;
        self.eat(&[mark])?;
        let day = self.number(1..=2)?;
        self.eat(b"Tt -")?;
        self.time_of_day(DateParts { year, month, day, ..DateParts::default() })
    }

    /// `Mar 14 09:27:06`, with a year before, inside or after it.
    fn with_month_name(&mut self) -> Option<DateParts> {
        let first = self.attempt(|ahead| ahead.year().filter(|_| ahead.spaces().is_some()));
        let month = self.month()?;
        self.spaces()?;
        let day = self.number(1..=2)?;
        self.eat(b",");
        let year = first.or_else(|| self.spaced_year());
        self.spaces()?;
        let mut written =
            self.time_of_day(DateParts { year, month, day, ..DateParts::default() })?;
        if written.year.is_none() {
            written.year = self.spaced_year();
            written.offset_minutes = written.offset_minutes.or_else(|| self.zone());
        }
        Some(written)
    }

    /// `14 Mar 2026 09:27:06`.
    fn day_first(&mut self) -> Option<DateParts> {
        let day = self.number(1..=2)?;
        self.spaces()?;
        let month = self.month()?;
        let year = Some(self.spaced_year()?);
        self.spaces()?;
        self.time_of_day(DateParts { year, month, day, ..DateParts::default() })
    }

    /// NetScaler's `03/14/2026:09:27:06`. The month comes first, unless it cannot.
    fn slashed(&mut self) -> Option<DateParts> {
        let mut part =
            |digits, mark: &[u8]| self.number(digits..=digits).filter(|_| self.eat(mark).is_some());
        let first = part(2, b"/")?;
        let second = part(2, b"/")?;
        let year = Some(part(4, b":")?);
        let (month, day) = if first > 12 { (second, first) } else { (first, second) };
        self.time_of_day(DateParts { year, month, day, ..DateParts::default() })
    }

    /// An RFC 3164 time without leading zeros, `Mar 4 9:7:6`. syslog_loose is shown the time alone,
    /// since it alters text.
    fn unpadded(&mut self) -> Option<DateParts> {
        let whole = self.0;
        self.month()?;
        for _ in 0..2 {
            self.spaces()?;
            self.run(|byte| byte.is_ascii_digit() || *byte == b':');
        }
        let text = &whole[..whole.len() - self.0.len()];
        let leap_year = |_| 2000;
        let variant = syslog_loose::Variant::RFC3164;
        let read = syslog_loose::parse_message_with_year_exact_tz(
            text,
            leap_year,
            Some(chrono::Utc),
            variant,
        )
        .ok()?;
        let time = read.timestamp.filter(|_| read.msg.is_empty())?;
        let clock = [time.hour(), time.minute(), time.second()].map(|part| part as i32);
        Some(DateParts {
            month: time.month() as i32,
            day: time.day() as i32,
            clock,
            ..DateParts::default()
        })
    }

    fn time_of_day(&mut self, date: DateParts) -> Option<DateParts> {
        let hour = self.number(1..=2)?;
        let mut part = || self.eat(b":").and_then(|_| self.number(2..=2));
        let clock = [hour, part()?, part()?];
        let fraction = self.attempt(|ahead| {
            ahead.eat(b".,")?;
            Some(ahead.run(u8::is_ascii_digit)).filter(|digits| !digits.is_empty())
        });
        let digits = fraction.unwrap_or_default().bytes().chain([b'0'; 6]).take(6);
        let micros = digits.fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0'));
        Some(DateParts { clock, micros, offset_minutes: self.zone(), ..date })
    }

    /// Passes a zone, if one follows, and gives its offset if that is certain.
    fn zone(&mut self) -> Option<i32> {
        let attached = self.attempt(|ahead| ahead.eat(b"Zz").map(|_| 0).or_else(|| ahead.offset()));
        let apart = self.attempt(|ahead| {
            ahead.eat(b" ")?;
            let mut offset = ahead.attempt(|ahead| ahead.offset().filter(|_| attached.is_none()));
            if offset.is_none() {
                let name = ahead.run(u8::is_ascii_uppercase);
                offset = zone_named(name)?;
                if offset == Some(0) {
                    offset = ahead.attempt(Self::offset).or(offset);
                }
            }
            ahead.is_at_word_end().then_some(offset)
        });
        attached.or(apart.flatten())
    }

    /// `+01:00`, `+0100` or `+01`.
    fn offset(&mut self) -> Option<i32> {
        let sign = if self.eat(b"+-")? == b'-' { -1 } else { 1 };
        if let Some(both) = self.attempt(|ahead| ahead.number(4..=4)) {
            return Some(sign * (both / 100 * 60 + both % 100));
        }
        let hours = self.number(2..=2)?;
        let minutes = self.attempt(|ahead| {
            ahead.eat(b":")?;
            ahead.number(2..=2)
        });
        let minutes = minutes.unwrap_or(0);
        Some(sign * (hours * 60 + minutes))
    }
}
