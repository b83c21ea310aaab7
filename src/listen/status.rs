//! What a listener reports about itself.

use std::{sync::atomic::Ordering, time::Instant};

use serde::{Deserialize, Serialize};

use super::{
    intake::{Intake, Settings},
    stream,
};
use crate::{
    clock,
    entry::Micros,
    health::{PartHealth, PartKind},
    store::DiskState,
    text::visible,
};

/// One listener's address, counters and health, as `sealspool status` shows them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ListenerStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    /// The address really bound, or the socket's path.
    pub address: String,
    pub connections: u64,
    pub received: u64,
    pub dropped: u64,
    /// The records that `keep` and `drop` left out. They are in neither of the counts above.
    #[serde(default)]
    pub left_out: u64,
    /// Those of them that did not match `keep`.
    #[serde(default)]
    pub left_out_by_keep: u64,
    /// Those of them that matched `drop`.
    #[serde(default)]
    pub left_out_by_drop: u64,
    /// When it last took a record, since it was opened.
    pub last_received_at: Option<Micros>,
    /// What keeps it from reading, as the end of the sentence "It waits for ...".
    pub waiting_for: Option<String>,
    /// Why it takes no new sender or loses records, and the cure.
    pub problem: Option<String>,
}

impl ListenerStatus {
    /// Describes a running listener as it is now.
    pub(super) fn of(intake: &Intake) -> Self {
        let settings = intake.settings();
        let table = &settings.table;
        let is_full = table.kind.has_connections() && stream::check_limits(intake).is_some();
        let left_out_by_keep = settings.counters.left_out_by_keep.get();
        let left_out_by_drop = settings.counters.left_out_by_drop.get();
        Self {
            name: table.name.clone(),
            kind: table.kind.name().into(),
            address: match intake.input.endpoint() {
                Some(endpoint) => endpoint.address.clone(),
                None => table.describe_local_input(),
            },
            connections: intake.connections.load(Ordering::Relaxed).into(),
            received: settings.counters.received.get(),
            dropped: settings.counters.total_dropped(),
            left_out: left_out_by_keep + left_out_by_drop,
            left_out_by_keep,
            left_out_by_drop,
            last_received_at: intake.last_received_at(),
            waiting_for: waiting_for(intake, &settings, is_full).map(String::from),
            problem: problem(intake, &settings),
        }
    }

    /// Reports the listener's progress, and whether it needs a person.
    pub fn health(&self) -> PartHealth {
        PartHealth {
            last_progress_at: self.last_received_at,
            waiting_for: self.waiting_for.clone(),
            problem: self.problem.clone(),
            ..PartHealth::new(PartKind::Listener, &self.name)
        }
    }
}

fn waiting_for(intake: &Intake, settings: &Settings, is_full: bool) -> Option<&'static str> {
    if intake.log.disk_state() == DiskState::Full {
        return Some("room on the disk");
    }
    if is_full {
        return Some("a connection to close");
    }
    if intake.memory.is_contended() {
        return Some("senders to finish their long records");
    }
    let is_slowing = settings.limiter.as_ref().is_some_and(|it| it.is_slowing(Instant::now()));
    is_slowing.then_some("a sender's next turn under rate_limit")
}

fn problem(intake: &Intake, settings: &Settings) -> Option<String> {
    let lasting = [socket_file_problem(intake), certificate_problem(settings)];
    let sentences: Vec<_> = lasting
        .into_iter()
        .flatten()
        .chain(intake.problems.current())
        .map(|text| format!("The listener {} {}", settings.table.name, visible(&text)))
        .collect();
    (!sentences.is_empty()).then(|| sentences.join(" "))
}

fn socket_file_problem(intake: &Intake) -> Option<String> {
    let endpoint = intake.input.endpoint()?;
    if !endpoint.has_lost_its_file() {
        return None;
    }
    let cure = if endpoint.is_activated() {
        "Restart its socket unit, and then the daemon."
    } else {
        "Free that path, and run `sealspool reload`."
    };
    Some(format!(
        "takes no new sender, since its socket file {} was removed or replaced. {cure}",
        endpoint.address
    ))
}

fn certificate_problem(settings: &Settings) -> Option<String> {
    let validity = settings.certificate_validity.as_ref()?;
    let path = settings.table.cert.as_ref()?.display();
    let now = clock::now();
    if now > *validity.end() {
        return Some(format!(
            "is refused by senders, since its certificate expired at {}. Renew {path}.",
            validity.end()
        ));
    }
    if now < *validity.start() {
        return Some(format!(
            "is refused by senders, since its certificate is not valid before {}. Check the \
             clock, or replace {path}.",
            validity.start()
        ));
    }
    None
}
