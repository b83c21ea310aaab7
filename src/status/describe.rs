//! A status in words.

use bytesize::ByteSize;

use super::{State, Status};
use crate::{
    alert::AlertStatus,
    context::Context,
    entry::Micros,
    forward::DestinationStatus,
    listen::ListenerStatus,
    store::DiskState,
    text::{counted, grouped, visible},
};

/// Returns one line for `systemctl status`. It reads no file.
pub fn headline(context: &Context) -> String {
    let mut line = format!("{} stored", counted(context.log.head().size, "entry", "entries"));
    if let Some(running) = &context.running {
        let destinations = running.destinations.destinations();
        if let Some(slowest) = destinations.iter().max_by_key(|it| it.lag_entries)
            && slowest.lag_entries > 0
        {
            line += &format!("; {} is {} behind", slowest.name, grouped(slowest.lag_entries));
        }
    }
    line + match context.log.disk_state() {
        DiskState::Enough => "",
        DiskState::Low => "; the disk is nearly full",
        DiskState::Full => "; the disk is full and intake waits",
    }
}

/// Formats everything but the problems, with a labelled row for each fact.
pub fn describe(status: &Status) -> String {
    let mut rows = vec![
        ("Daemon", daemon(status)),
        ("Log", log(status)),
        ("Head", head(status)),
        ("Verified", verification(status)),
        ("Disk", disk(status)),
    ];
    if let Some(at) = status.last_cosigned_at {
        rows.push(("Witnessed", ago(at, status.checked_at)));
    }
    rows.extend(status.listeners.iter().map(|it| ("Listener", listener(it))));
    rows.extend(status.destinations.iter().map(|it| ("Destination", destination(it, status))));
    rows.extend(status.alerts.iter().map(|it| ("Alert", alert(it))));
    rows.iter().map(|(label, text)| format!("{label:<12} {}\n", visible(text))).collect()
}

fn log(status: &Status) -> String {
    let name = match (status.mirrored_logs, &status.log.origin) {
        (Some(count), _) => counted(count, "mirrored log", "mirrored logs"),
        (None, Some(origin)) => origin.clone(),
        (None, None) => "of unknown origin".into(),
    };
    format!("{name} in {}", status.log.data_dir)
}

fn head(status: &Status) -> String {
    let entries = counted(status.log.total_entries, "entry", "entries");
    match status.log.total_entries.saturating_sub(status.log.signed_entries) {
        0 => format!("{entries}, all signed"),
        unsigned => format!("{entries}, {} not yet signed", grouped(unsigned)),
    }
}

fn verification(status: &Status) -> String {
    let Some(last) = &status.last_verification else {
        return "never; run `sealspool verify`".into();
    };
    format!("{}, by {}: {}", ago(last.verified_at, status.checked_at), last.by, last.summary)
}

fn disk(status: &Status) -> String {
    format!(
        "{} in {}; {} free of {}",
        ByteSize(status.log.stored_bytes),
        counted(status.log.segments, "segment", "segments"),
        ByteSize(status.disk.space.free_bytes),
        ByteSize(status.disk.space.total_bytes)
    )
}

fn listener(it: &ListenerStatus) -> String {
    let mut text = format!("{} ({} {}): ", it.name, it.kind, it.address);
    text += &format!("{} received, {} dropped", grouped(it.received), grouped(it.dropped));
    if it.connections > 0 {
        text += &format!(", {}", counted(it.connections, "connection", "connections"));
    }
    text
}

fn alert(it: &AlertStatus) -> String {
    let mut fired = counted(it.fired, "time", "times");
    if it.given_up > 0 {
        fired += &format!(", {} given up", counted(it.given_up, "notice", "notices"));
    }
    format!("{}: fired {fired}, {}", it.name, lag(it.lag_entries))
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
    let mut text =
        format!("{} ({} {}): {link}{}", it.name, it.kind, it.address, lag(it.lag_entries));
    if it.refused > 0 {
        text += &format!(", {} refused", grouped(it.refused));
    }
    if let Some(at) = it.last_anchor_at {
        text += &format!(", last checkpoint {}", ago(at, status.checked_at));
    }
    text
}

fn lag(entries: u64) -> String {
    if entries == 0 {
        "up to date".into()
    } else {
        format!("{} behind", counted(entries, "entry", "entries"))
    }
}

/// Formats the age of `then`, such as "2 hours ago", in the largest unit that counts at least two.
pub(super) fn ago(then: Micros, now: Micros) -> String {
    let age = match u64::try_from((now.0 - then.0) / Micros::SECOND) {
        Err(_) => return format!("at {then}, which is in the future"),
        Ok(seconds @ ..120) => counted(seconds, "second", "seconds"),
        Ok(seconds @ ..7200) => counted(seconds / 60, "minute", "minutes"),
        Ok(seconds @ ..172_800) => counted(seconds / 3600, "hour", "hours"),
        Ok(seconds) => counted(seconds / 86_400, "day", "days"),
    };
    format!("{age} ago")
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
