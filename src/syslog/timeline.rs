//! What the order of a file's lines tells about times that leave something out: the year, and which
//! of the two is meant in the hour that is repeated at the end of daylight saving time.

use jiff::{
    Timestamp,
    civil::{Date, DateTime},
    tz::TimeZone,
};

use crate::entry::Micros;

const MINUTE: i64 = 60 * Micros::SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = Micros::DAY;
/// A smaller step back is disorder among a file's writers, and no change of the clocks.
const MAX_DISORDER: i64 = 5 * MINUTE;
/// A longer step between two lines is a *jump*, which may lead to a stray date.
const MAX_STEP: i64 = 32 * DAY;
/// Several jumps in a row may be the gaps of a sparse log. They are undone only by a line that is
/// at most this much later than the one before them.
const MAX_RETURN_STEP: i64 = 12 * HOUR;
/// How many jumps in a row can be undone.
const MAX_JUMPS: usize = 4;

/// Follows the times of one log, line by line.
#[derive(Default)]
pub struct Timeline {
    years: Option<Years>,
    /// The time of the last line in a repeated hour, while the log is still near that hour.
    last_repeated: Option<Micros>,
    is_at_start_of_file: bool,
    /// How many lines lay in a repeated hour without saying in which pass.
    pub repeated_count: u64,
}

/// Counts the years from a stated first one.
struct Years {
    first: i16,
    /// The first and the last time since the last jump.
    run: Option<(Micros, Micros)>,
    /// The last time before each recent jump, oldest first.
    before_jumps: Vec<Micros>,
    jump_count: u64,
}

impl Timeline {
    /// Creates the timeline of a log whose first line is in this year.
    pub fn from_year(first: i16) -> Self {
        let years = Years { first, run: None, before_jumps: Vec::new(), jump_count: 0 };
        Self { years: Some(years), ..Self::default() }
    }

    /// Notes that all further lines were written after `time`.
    pub fn advance_to(&mut self, time: Micros, zone: &TimeZone) {
        if both_passes(time, zone).is_some() {
            self.last_repeated = self.last_repeated.max(Some(time));
        }
    }

    /// Notes that the next line is a file's first. The file continues a repeated hour only if it
    /// begins in it.
    pub fn begin_file(&mut self) {
        self.is_at_start_of_file = true;
    }

    /// Whether earlier lines still bear on the next one's hour.
    pub fn is_near_repeated_hour(&self) -> bool {
        self.last_repeated.is_some()
    }

    /// Returns how often the dates have jumped by more than a month, where the years are counted.
    pub fn jump_count(&self) -> u64 {
        self.years.as_ref().map_or(0, |years| years.jump_count)
    }

    /// Places the next line. `read` reads it with a reference time, and returns its own time, if it
    /// has one, and the reading. It may be called several times, and the last reading is returned.
    ///
    /// `usual_time` is the reference time unless the years are counted. `written_at` is about when
    /// the line was written, if that is known.
    pub fn place<Reading>(
        &mut self,
        zone: &TimeZone,
        usual_time: Micros,
        written_at: Option<Micros>,
        mut read: impl FnMut(Micros) -> (Option<Micros>, Reading),
    ) -> Reading {
        let mut last_reading = None;
        self.find_time(zone, usual_time, written_at, |reference_time| {
            let (time, reading) = read(reference_time);
            last_reading = Some(reading);
            time
        });
        last_reading.unwrap_or_else(|| read(usual_time).1)
    }

    /// Calls `read` until its last call has had the right reference time.
    fn find_time(
        &mut self,
        zone: &TimeZone,
        usual_time: Micros,
        written_at: Option<Micros>,
        mut read: impl FnMut(Micros) -> Option<Micros>,
    ) {
        let time = match &mut self.years {
            Some(years) => years.place(zone, &mut read),
            None => read(usual_time),
        };
        let Some(time) = time else { return };
        let is_first_of_file = std::mem::take(&mut self.is_at_start_of_file);
        let Some([first, second]) = both_passes(time, zone) else {
            // A date that is much further away is a stray one.
            let has_left = |last: Micros| (2 * HOUR..MAX_STEP).contains(&(time.0 - last.0).abs());
            self.last_repeated =
                self.last_repeated.filter(|it| !is_first_of_file && !has_left(*it));
            return;
        };
        let has_stepped_back = self
            .last_repeated
            .is_some_and(|last| (MAX_DISORDER..DAY).contains(&(last.0 - first.0)));
        let was_written_in_second = written_at.is_some_and(|at| (at.0 - second.0).abs() <= MINUTE);
        let is_second = has_stepped_back || was_written_in_second;
        let [chosen, other] = if is_second { [second, first] } else { [first, second] };
        // A time that states its offset stays the same with either reference.
        let as_other = read(other);
        self.last_repeated = read(chosen);
        self.repeated_count += u64::from(as_other != self.last_repeated);
    }
}

impl Years {
    fn place(
        &mut self,
        zone: &TimeZone,
        read: &mut impl FnMut(Micros) -> Option<Micros>,
    ) -> Option<Micros> {
        let Some((start, last)) = self.run else { return self.begin(zone, read) };
        // A log runs forward: the next date is at most a month before the last, and perhaps in the
        // next year.
        let reference_time = last.plus_days(150);
        let time = read(reference_time)?;
        let step = time.0 - last.0;
        if self.began_with_unset_clock(zone, step) {
            self.jump_count += 1;
            return self.begin(zone, read);
        }
        if step.abs() <= MAX_STEP {
            self.run = Some((start, time));
            if time.0 - start.0 > MAX_STEP {
                self.before_jumps.clear();
            }
            return Some(time);
        }
        self.jump_count += 1;
        if let Some(time) = self.undo_jumps(read) {
            return Some(time);
        }
        // An unset clock starts at New Year. Only a line that states its year can be further away
        // than a year.
        let date = local_date(time, zone);
        let is_stray = (date.month(), date.day()) == (1, 1) || step.abs() > 366 * DAY;
        if !is_stray {
            if self.before_jumps.len() == MAX_JUMPS {
                self.before_jumps.remove(0);
            }
            self.before_jumps.push(last);
            self.run = Some((time, time));
        }
        read(reference_time)
    }

    /// Reads a line in the first year. One that states another year starts no run.
    fn begin(
        &mut self,
        zone: &TimeZone,
        read: &mut impl FnMut(Micros) -> Option<Micros>,
    ) -> Option<Micros> {
        let mut time = None;
        // No single reference time is nearest to all of a leap year, in every zone.
        for month in [6, 8] {
            let middle = Micros::parse(&format!("{}-{month:02}-01T00:00:00Z", self.first));
            let found = read(middle.unwrap_or_default())?;
            time = Some(found);
            if local_date(found, zone).year() == self.first {
                self.run = Some((found, found));
                break;
            }
        }
        time
    }

    /// Whether the lines so far are all from the turn of the year, where an unset clock starts, and
    /// `step` would take the rest of the log out of the first year for no better reason.
    fn began_with_unset_clock(&self, zone: &TimeZone, step: i64) -> bool {
        let Some((start, last)) = self.run else { return false };
        let is_far = (-MAX_STEP..-DAY).contains(&step) || (183 * DAY..366 * DAY).contains(&step);
        if !is_far || self.jump_count > 0 || last.0 - start.0 > DAY {
            return false;
        }
        let date = local_date(last, zone);
        (date.month(), date.day()) == if step < 0 { (1, 1) } else { (12, 31) }
    }

    /// Reads the line as the one after a time before a jump, if it fits there. The lines between
    /// them then had stray dates.
    fn undo_jumps(&mut self, read: &mut impl FnMut(Micros) -> Option<Micros>) -> Option<Micros> {
        let (at, time) = self.before_jumps.iter().enumerate().rev().find_map(|(at, before)| {
            let time = read(*before)?;
            let is_last_jump = at + 1 == self.before_jumps.len();
            let steps = if is_last_jump { -DAY..=MAX_STEP } else { 1..=MAX_RETURN_STEP };
            steps.contains(&(time.0 - before.0)).then_some((at, time))
        })?;
        self.before_jumps.truncate(at);
        self.run = Some((time, time));
        Some(time)
    }
}

fn local_time(time: Micros, zone: &TimeZone) -> DateTime {
    zone.to_datetime(Timestamp::from_microsecond(time.0).unwrap_or_default())
}

fn local_date(time: Micros, zone: &TimeZone) -> Date {
    local_time(time, zone).date()
}

/// Returns the two instants at which the zone's clocks show what they show at `time`, if there are
/// two.
fn both_passes(time: Micros, zone: &TimeZone) -> Option<[Micros; 2]> {
    let local = zone.to_ambiguous_timestamp(local_time(time, zone));
    if !local.is_ambiguous() {
        return None;
    }
    Some([local.earlier().ok()?.into(), local.later().ok()?.into()])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::syslog::timestamp::TimeParser;

    fn berlin() -> TimeZone {
        TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
    }

    fn place(timeline: &mut Timeline, line: &str, written_at: Option<Micros>) -> Micros {
        let zone = berlin();
        let usual_time = Micros::parse("2024-07-01T00:00:00Z").unwrap();
        timeline.place(&zone, usual_time, written_at, |reference_time| {
            let time = TimeParser { zone: &zone, reference_time }.parse(line).flatten();
            (time, time.unwrap())
        })
    }

    #[test]
    fn stray_dates_move_no_other_line_and_real_gaps_do() {
        // A date, and the year that it must get. A stray one has `?`.
        for case in [
            "Sep 14=24, Jan 1=?, Jan 1=?, Sep 14=24",
            "Sep 14=24, Jan 1=?, Nov 20=24",
            "Sep 14=24, Mar 1=?, Mar 1=?, Dec 31=?, Sep 14=24, Mar 2=?, Oct 9=24",
            "Nov 1=24, Mar 1=25, Jul 1=25, Nov 2=25",
            "Sep 14=24, Mar 1 1993=?, Oct 30=24, Feb 7 2036=?, Nov 9=24",
            "Jan 1=24, Dec 20=24, Jan 2=25",
            "Dec 31=?, Sep 14=24",
            "Jan 1 1970=?, Sep 14=24",
            "Dec 31=24, Jan 1=25, Dec 31=24, Mar 1=25",
            "Jun 14=24, Mar 2=25, Nov 1=25, Feb 9=26",
            "Sep 14=24, Feb 1=25, Mar 1=25, Apr 1=25, Sep 14=25",
        ] {
            let mut timeline = Timeline::from_year(2024);
            for (minute, step) in case.split(", ").enumerate() {
                let (date, year) = step.split_once('=').unwrap();
                let time = place(&mut timeline, &format!("{date} 00:{minute:02}:00"), None);
                let found = (local_date(time, &berlin()).year() % 100).to_string();
                assert!(year == "?" || year == found, "{date} is in {found}: {case}");
            }
        }
    }

    #[test]
    fn disorder_and_strays_do_not_change_the_pass_of_a_repeated_hour() {
        let mut timeline = Timeline::default();
        for (line, expected) in [
            ("Oct 27 02:30:05", "00:30:05"),
            ("Oct 27 02:30:01", "00:30:01"),
            ("Oct 27 02:00:01", "01:00:01"),
            ("Oct 27 02:59:59", "00:59:59"),
            ("Oct 27 02:00:02", "01:00:02"),
            ("Jan 1 01:00:07", "00:00:07"),
            ("Oct 27 02:40:00", "01:40:00"),
            ("Oct 27 02:41:00 CEST", "00:41:00"),
        ] {
            assert_eq!(&place(&mut timeline, line, None).to_string()[11..19], expected, "{line}");
        }
        assert_eq!(timeline.repeated_count, 6);
    }

    #[test]
    fn the_time_of_a_write_decides_where_the_order_cannot() {
        let second = Micros::parse("2024-10-27T01:30:00Z").unwrap();
        assert_eq!(place(&mut Timeline::default(), "Oct 27 02:30:00", Some(second)), second);
        let mut resumed = Timeline::default();
        resumed.advance_to(Micros(second.0 - 20 * MINUTE), &berlin());
        assert_eq!(place(&mut resumed, "Oct 27 02:30:00", None), second);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn a_log_without_long_pauses_gets_its_true_times_back(
            steps in prop::collection::vec(0..50 * 60_i64, 40), counts_years in any::<bool>()
        ) {
            let mut timeline =
                if counts_years { Timeline::from_year(2024) } else { Timeline::default() };
            let mut time = Micros::parse("2024-10-26T22:00:00Z").unwrap();
            for step in steps {
                time.0 += step * Micros::SECOND;
                let line = local_time(time, &berlin()).strftime("%b %e %H:%M:%S").to_string();
                prop_assert_eq!(place(&mut timeline, &line, None), time);
            }
        }
    }
}
