//! Dates and times as senders write them.

use chrono::{Datelike, Timelike};
use jiff::{
    civil::DateTime,
    tz::{Offset, TimeZone},
};

use crate::entry::Micros;

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// Supplies what a written time leaves out.
pub struct Calendar<'a> {
    pub zone: &'a TimeZone,
    /// Settles a missing year, and which of the two is meant in the hour that autumn repeats.
    pub near: Micros,
}

/// The numbers as written. They need not make a real date.
#[derive(Default)]
struct Written {
    year: Option<i32>,
    month: i32,
    day: i32,
    clock: [i32; 3],
    micros: i32,
    offset_minutes: Option<i32>,
}

impl Calendar<'_> {
    /// Reads the time that `text` begins with, and returns the rest. The time is `None` if no such date exists.
    pub fn leading<'a>(&self, text: &'a str) -> Option<(Option<Micros>, &'a str)> {
        let mut cursor = Cursor(text);
        let written = cursor.attempt(Cursor::numeric).or_else(|| cursor.attempt(Cursor::with_month_name));
        let written = written.or_else(|| cursor.attempt(Cursor::unpadded))?;
        Some((self.resolve(&written), cursor.0))
    }

    /// The same for a text that is a time and nothing more.
    #[inline]
    pub fn whole(&self, text: &str) -> Option<Option<Micros>> {
        if let Some(time) = Micros::parse_utc(text.as_bytes()) {
            return Some(Some(time));
        }
        self.leading(text).filter(|(_, rest)| rest.is_empty()).map(|(time, _)| time)
    }

    fn resolve(&self, written: &Written) -> Option<Micros> {
        let this_year = i32::from(self.near.civil().year());
        let years = written.year.map_or(this_year - 1..=this_year + 1, |year| year..=year);
        let [hour, minute, second] = written.clock.map(|part| part as i8);
        // A leap second is shown as the second before it.
        let second = if second == 60 { 59 } else { second };
        let in_year = |year: i32| {
            let (month, day) = (written.month as i8, written.day as i8);
            let time = DateTime::new(year as i16, month, day, hour, minute, second, written.micros * 1000).ok()?;
            let Some(minutes) = written.offset_minutes else {
                let local = self.zone.to_ambiguous_timestamp(time);
                let usual = local.compatible().ok()?;
                return Some([usual, local.later().unwrap_or(usual)]);
            };
            Some([Offset::from_seconds(minutes * 60).ok()?.to_timestamp(time).ok()?; 2])
        };
        let candidates = years.filter_map(in_year).flatten().map(Micros::from);
        candidates
            .min_by_key(|time| time.0.abs_diff(self.near.0))
            .filter(|time| (Micros::MIN..=Micros::MAX).contains(time))
    }
}

#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    /// Moves only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let byte = *self.0.as_bytes().first().filter(|byte| any_of.contains(byte))?;
        self.0 = &self.0[1..];
        Some(byte)
    }

    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a str {
        let run;
        (run, self.0) = self.0.split_at(self.0.bytes().take_while(belongs).count());
        run
    }

    fn spaces(&mut self) -> Option<()> {
        (!self.run(|byte| *byte == b' ').is_empty()).then_some(())
    }

    fn number(&mut self, digits: std::ops::RangeInclusive<usize>) -> Option<i32> {
        Some(self.run(u8::is_ascii_digit)).filter(|run| digits.contains(&run.len()))?.parse().ok()
    }

    fn name_among(&mut self, names: &[&str]) -> Option<i32> {
        let word = self.run(u8::is_ascii_alphabetic);
        names.iter().position(|name| name.eq_ignore_ascii_case(word)).map(|at| at as i32 + 1)
    }

    fn word_ends(&self) -> Option<()> {
        matches!(self.0.as_bytes(), [] | [b' ', ..] | [b':'] | [b':', b' ' | b'%', ..]).then_some(())
    }

    fn year(&mut self) -> Option<i32> {
        self.number(4..=4).filter(|year| (1970..2100).contains(year) && self.word_ends().is_some())
    }

    fn spaced_year(&mut self) -> Option<i32> {
        self.attempt(|ahead| ahead.spaces().and_then(|()| ahead.year()))
    }

    /// `2026-03-14T09:27:06.402+01:00`, also with slashes, with a space, and without a zone.
    fn numeric(&mut self) -> Option<Written> {
        let year = Some(self.number(4..=4)?);
        let mark = self.eat(b"-/")?;
        let month = self.number(1..=2)?;
        self.eat(&[mark])?;
        let day = self.number(1..=2)?;
        self.eat(b"Tt ")?;
        self.time_of_day(Written { year, month, day, ..Written::default() })
    }

    /// `Mar 14 09:27:06`, with a weekday before it, and with a year before, inside or after it.
    fn with_month_name(&mut self) -> Option<Written> {
        self.attempt(|ahead| ahead.name_among(&WEEKDAYS).and_then(|_| ahead.spaces()));
        let first = self.attempt(|ahead| ahead.year().filter(|_| ahead.spaces().is_some()));
        let month = self.name_among(&MONTHS)?;
        self.spaces()?;
        let day = self.number(1..=2)?;
        self.eat(b",");
        let year = first.or_else(|| self.spaced_year());
        self.spaces()?;
        let mut written = self.time_of_day(Written { year, month, day, ..Written::default() })?;
        if written.year.is_none() {
            written.year = self.spaced_year();
            written.offset_minutes = written.offset_minutes.or_else(|| self.zone());
        }
        Some(written)
    }

    /// An RFC 3164 time without leading zeros, `Mar 4 9:7:6`. syslog_loose is shown the time alone, since it alters text.
    fn unpadded(&mut self) -> Option<Written> {
        let whole = self.0;
        self.name_among(&MONTHS)?;
        for _ in 0..2 {
            self.spaces()?;
            self.run(|byte| byte.is_ascii_digit() || *byte == b':');
        }
        let (stamp, leap_year) = (&whole[..whole.len() - self.0.len()], |_| 2000);
        let variant = syslog_loose::Variant::RFC3164;
        let read = syslog_loose::parse_message_with_year_exact_tz(stamp, leap_year, Some(chrono::Utc), variant).ok()?;
        let time = read.timestamp.filter(|_| read.msg.is_empty())?;
        let clock = [time.hour(), time.minute(), time.second()].map(|part| part as i32);
        Some(Written { month: time.month() as i32, day: time.day() as i32, clock, ..Written::default() })
    }

    fn time_of_day(&mut self, date: Written) -> Option<Written> {
        let mut part = |mark: &[u8]| self.number(2..=2).filter(|_| mark.is_empty() || self.eat(mark).is_some());
        let clock = [part(b":")?, part(b":")?, part(b"")?];
        let fraction = self.attempt(|ahead| {
            ahead.eat(b".,")?;
            Some(ahead.run(u8::is_ascii_digit)).filter(|digits| !digits.is_empty())
        });
        let digits = fraction.unwrap_or_default().bytes().chain([b'0'; 6]).take(6);
        let micros = digits.fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0'));
        Some(Written { clock, micros, offset_minutes: self.zone(), ..date })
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
            ahead.word_ends().map(|()| offset)
        });
        attached.or(apart.flatten())
    }

    /// `+01:00`, `+0100` or `+01`.
    fn offset(&mut self) -> Option<i32> {
        let sign = if self.eat(b"+-")? == b'-' { -1 } else { 1 };
        let (hours, minutes) = match self.attempt(|ahead| ahead.number(4..=4)) {
            Some(both) => (both / 100, both % 100),
            None => (self.number(2..=2)?, self.attempt(|ahead| ahead.eat(b":").and(ahead.number(2..=2))).unwrap_or(0)),
        };
        Some(sign * (hours * 60 + minutes))
    }
}

/// A zone's offset in minutes. `Some(None)` is a name that several zones share.
fn zone_named(name: &str) -> Option<Option<i32>> {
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
