//! The calendar periods of reports and reviews, in UTC.

use jiff::{ToSpan, civil::Date, tz::Offset};
use serde::{Deserialize, Serialize};

use crate::entry::Micros;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    /// Security events
    #[value(alias = "daily")]
    Day,
    /// Admin actions, Monday to Sunday
    #[value(alias = "weekly")]
    Week,
    /// Everything
    #[value(alias = "monthly")]
    Month,
    /// Integrity
    #[value(alias = "quarterly")]
    Quarter,
    /// Retention
    #[value(alias = "yearly")]
    Year,
}

/// One day, week, month, quarter or year.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub period: Period,
    /// Such as `2026-01-31`, `2026-W05`, `2026-01`, `2026-Q1` or `2026`.
    pub label: String,
    /// Its first and its last microsecond.
    pub since: Micros,
    pub until: Micros,
}

impl Period {
    pub const ALL: [Self; 5] = [Self::Day, Self::Week, Self::Month, Self::Quarter, Self::Year];

    /// Its name, its adjective, its subject, and the most days that it has.
    fn traits(self) -> (&'static str, &'static str, &'static str, u32) {
        match self {
            Self::Day => ("day", "daily", "security events", 1),
            Self::Week => ("week", "weekly", "admin actions", 7),
            Self::Month => ("month", "monthly", "all activity", 31),
            Self::Quarter => ("quarter", "quarterly", "integrity", 92),
            Self::Year => ("year", "yearly", "retention", 366),
        }
    }

    pub fn name(self) -> &'static str {
        self.traits().0
    }

    pub fn adjective(self) -> &'static str {
        self.traits().1
    }

    pub fn subject(self) -> &'static str {
        self.traits().2
    }

    pub fn most_days(self) -> u32 {
        self.traits().3
    }

    /// The one that holds `time`.
    pub fn around(self, time: Micros) -> Span {
        let date = time.civil().date();
        let quarter = (date.month() - 1) / 3;
        let week = date.iso_week_date();
        let (first, length, label) = match self {
            Self::Day => (date, 1.day(), date.to_string()),
            Self::Week => {
                let monday = date.saturating_sub(date.weekday().to_monday_zero_offset().days());
                (monday, 1.week(), format!("{}-W{:02}", week.year(), week.week()))
            }
            Self::Month => (date.first_of_month(), 1.month(), date.strftime("%Y-%m").to_string()),
            Self::Quarter => {
                let first = date.first_of_year().saturating_add((3 * quarter).months());
                (first, 3.months(), format!("{}-Q{}", date.year(), quarter + 1))
            }
            Self::Year => (date.first_of_year(), 1.year(), date.year().to_string()),
        };
        let midnight =
            |date: Date| Offset::UTC.to_timestamp(date.into()).map_or(Micros::MAX, Micros::from);
        Span {
            period: self,
            label,
            since: midnight(first),
            until: Micros(midnight(first.saturating_add(length)).0 - 1),
        }
    }
}

impl Span {
    pub fn previous(&self) -> Self {
        self.period.around(Micros(self.since.0 - 1))
    }
}

pub(super) fn minute(time: Micros) -> String {
    time.civil().strftime("%Y-%m-%d %H:%M UTC").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_follow_the_calendar_across_a_new_year_and_a_leap_day() {
        let span = |period: Period, time: &str| {
            let span = period.around(Micros::parse(time).unwrap());
            format!("{} {} {}", span.label, span.since.civil().date(), span.until)
        };
        assert_eq!(
            span(Period::Day, "2028-02-29T23:59:59Z"),
            "2028-02-29 2028-02-29 2028-02-29T23:59:59.999999Z"
        );
        assert_eq!(
            span(Period::Week, "2027-01-03T12:00:00Z"),
            "2026-W53 2026-12-28 2027-01-03T23:59:59.999999Z"
        );
        assert_eq!(
            span(Period::Month, "2028-02-01T00:00:00Z"),
            "2028-02 2028-02-01 2028-02-29T23:59:59.999999Z"
        );
        assert_eq!(
            span(Period::Quarter, "2026-12-31T12:00:00Z"),
            "2026-Q4 2026-10-01 2026-12-31T23:59:59.999999Z"
        );
        assert_eq!(
            Period::Year.around(Micros::parse("2026-01-01T00:00:00Z").unwrap()).previous().label,
            "2025"
        );
    }
}
