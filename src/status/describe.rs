//! A status in words.

use bytesize::ByteSize;

use super::{State, Status};
use crate::{
    context::Context,
    entry::Micros,
    forward::DestinationStatus,
    store::DiskState,
    text::{counted, grouped, visible},
};

/// One line for `systemctl status`. It reads no file.
pub fn headline(context: &Context) -> String {
    let mut line = format!("{} stored", counted(context.log.head().size, "entry", "entries"));
    let destinations =
        context.running.iter().flat_map(|running| running.destinations.destinations());
    if let Some(slowest) =
        destinations.filter(|it| it.lag_entries > 0).max_by_key(|it| it.lag_entries)
    {
        line += &format!("; {} is {} behind", slowest.name, grouped(slowest.lag_entries));
    }
    line + match context.log.room() {
        DiskState::Enough => "",
        DiskState::Low => "; the disk is nearly full",
        DiskState::Full => "; the disk is full and intake waits",
    }
}

/// Everything but the problems, a labelled row for each fact.
pub fn describe(status: &Status) -> String {
    let log = &status.log;
    let disk = &status.disk;
    let unsigned = match log.total_entries.saturating_sub(log.signed_entries) {
        0 => "all signed".into(),
        unsigned => format!("{} not yet signed", grouped(unsigned)),
    };
    let verified =
        status.last_verification.as_ref().map_or("never; run `sealspool verify`".into(), |last| {
            format!(
                "{}, by {}: {}",
                ago(last.verified_at, status.checked_at),
                last.by,
                last.summary
            )
        });
    let mirrored =
        status.mirrored_logs.map(|count| counted(count, "mirrored log", "mirrored logs"));
    let mut rows = vec![
        ("Daemon", daemon(status)),
        (
            "Log",
            format!(
                "{} in {}",
                mirrored
                    .as_ref()
                    .or(log.origin.as_ref())
                    .map_or("of unknown origin", String::as_str),
                log.data_dir
            ),
        ),
        ("Head", format!("{}, {unsigned}", counted(log.total_entries, "entry", "entries"))),
        ("Verified", verified),
        (
            "Disk",
            format!(
                "{} in {}; {} free of {}",
                ByteSize(log.stored_bytes),
                counted(log.segments, "segment", "segments"),
                ByteSize(disk.space.free_bytes),
                ByteSize(disk.space.total_bytes)
            ),
        ),
    ];
    rows.extend(status.last_cosigned_at.map(|at| ("Witnessed", ago(at, status.checked_at))));
    rows.extend(status.listeners.iter().map(|it| {
        let counts = format!("{} received, {} dropped", grouped(it.received), grouped(it.dropped));
        let open = (it.connections > 0)
            .then(|| format!(", {}", counted(it.connections, "connection", "connections")));
        (
            "Listener",
            format!(
                "{} ({} {}): {counts}{}",
                it.name,
                it.kind,
                it.address,
                open.unwrap_or_default()
            ),
        )
    }));
    rows.extend(status.destinations.iter().map(|it| ("Destination", destination(it, status))));
    rows.extend(status.alerts.iter().map(|it| {
        let given_up = (it.given_up > 0)
            .then(|| format!(", {} given up", counted(it.given_up, "notice", "notices")));
        let fired = counted(it.fired, "time", "times") + &given_up.unwrap_or_default();
        ("Alert", format!("{}: fired {fired}, {}", it.name, lag(it.lag_entries)))
    }));
    rows.iter().map(|(label, text)| format!("{label:<12} {}\n", visible(text))).collect()
}

fn daemon(status: &Status) -> String {
    match (status.state, status.started_at) {
        (State::Running, Some(since)) => {
            format!("running version {}, started {}", status.version, ago(since, status.checked_at))
        }
        (State::Running | State::Stopping, _) => "stopping".into(),
        (State::Stopped, _) => "stopped".into(),
        (State::Unknown, _) => "not asked; this is what the files show".into(),
    }
}

fn destination(it: &DestinationStatus, status: &Status) -> String {
    let link = match (status.state, it.connected) {
        (State::Stopped | State::Unknown, _) => "",
        (_, true) => "connected, ",
        (_, false) => "not connected, ",
    };
    let refused = (it.refused > 0).then(|| format!(", {} refused", grouped(it.refused)));
    let anchored =
        it.last_anchor_at.map(|at| format!(", last checkpoint {}", ago(at, status.checked_at)));
    let extras: String = [refused, anchored].into_iter().flatten().collect();
    format!("{} ({} {}): {link}{}{extras}", it.name, it.kind, it.address, lag(it.lag_entries))
}

fn lag(entries: u64) -> String {
    if entries == 0 {
        "up to date".into()
    } else {
        format!("{} behind", counted(entries, "entry", "entries"))
    }
}

pub(super) fn ago(then: Micros, now: Micros) -> String {
    let (count, one, many) = match u64::try_from((now.0 - then.0) / Micros::SECOND) {
        Err(_) => return format!("at {then}, which is in the future"),
        Ok(seconds @ ..120) => (seconds, "second", "seconds"),
        Ok(seconds @ ..7200) => (seconds / 60, "minute", "minutes"),
        Ok(seconds @ ..172_800) => (seconds / 3600, "hour", "hours"),
        Ok(seconds) => (seconds / 86_400, "day", "days"),
    };
    format!("{} ago", counted(count, one, many))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_age_takes_the_largest_unit_that_counts_two() {
        let said = [1, 119, 120, 7200, 172_799, 172_800]
            .map(|seconds| ago(Micros(0), Micros(seconds * Micros::SECOND)));
        assert_eq!(
            said,
            [
                "1 second ago",
                "119 seconds ago",
                "2 minutes ago",
                "2 hours ago",
                "47 hours ago",
                "2 days ago"
            ]
        );
        assert!(ago(Micros(Micros::DAY), Micros(0)).ends_with("in the future"));
    }
}
