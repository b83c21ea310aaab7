//! The records of a file, whose order completes their times.

use super::{Arrival, Normalized, Normalizer};
use crate::{
    entry::Micros,
    syslog::{Frame, Timeline},
};

impl Normalizer {
    /// Does what `write_body` does for the next record of the log that `timeline` follows.
    /// `written_at` is about when the record was written, if that is known.
    pub fn write_body_in_order(
        &self,
        frame: Frame,
        arrival: &Arrival,
        timeline: &mut Timeline,
        written_at: Option<Micros>,
        out: &mut Vec<u8>,
    ) -> Normalized<'_> {
        let start = out.len();
        let read = |reference_time| {
            out.truncate(start);
            let normalized = self.write_body(frame, &Arrival { reference_time, ..*arrival }, out);
            (normalized.timestamp, normalized)
        };
        timeline.place(&arrival.dialect.zone, arrival.reference_time, written_at, read)
    }
}
