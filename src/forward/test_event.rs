//! A made-up event, for trying a destination or an alert without touching the log.

use super::{
    batch::BatchEncoder,
    link::{Link, LinkResult, SendResult},
};
use crate::{
    chain::{
        Hash,
        line::{self, Head, Line},
    },
    clock,
    config::forward::Forward,
    entry::{Entry, Kind, OwnEvent, filter::Filter},
    error::{Error, Result},
};

/// No log has this id, so a receiver that drops repeats never takes the test for a real block.
pub const CHAIN_ID: &str = "test";

/// Makes a test event whose actor is `by`, and calls `use_it` with it.
pub fn with_entry<T>(by: &str, use_it: impl FnOnce(&Entry<'_>) -> T) -> Result<T> {
    let now = clock::now();
    let mut body = Vec::new();
    let mut stored = Vec::new();
    let event = OwnEvent::new(
        "test_event",
        "system",
        "A test from `sealspool send-test`; it is not in the log",
    );
    OwnEvent { actor: Some(by.into()), ..event }.write_body(now, &mut body);
    let hash = Hash::of_entry(Kind::Event, 0, now, &Hash::ZERO, &Hash::of(&body));
    let head = Head {
        block: 0,
        kind: Kind::Event,
        received_at: &now.stored(),
        previous: &Hash::ZERO,
        hash: &hash,
    };
    line::write_entry(&mut stored, &head, &body);
    let entry = match Line::parse(stored.trim_ascii_end()) {
        Some(Line::Entry(line)) => line.read(),
        _ => None,
    };
    entry
        .map(|entry| use_it(&entry))
        .ok_or_else(|| Error::io("cannot make a test event; check the clock"))
}

/// Sends a test event to one address over a new connection. It returns whether the receiver
/// acknowledged it.
pub async fn send(config: &Forward, address: &str, by: &str) -> Result<bool> {
    let batch = with_entry(by, |entry| {
        BatchEncoder::new(config, &Filter::default(), CHAIN_ID, None).entry(entry)
    })?;
    let sending = async {
        let mut link = Link::open(config, address, Box::new(|_| ())).await?;
        link.never_wait();
        if let SendResult::Rejected(rejected) = link.send(&batch, batch.all()).await? {
            return Err(format!("the receiver refused it: {}", rejected[0].reason).into());
        }
        let is_acknowledged = link.is_acknowledged();
        link.close().await?.require_timely()?;
        LinkResult::Ok(is_acknowledged)
    };
    sending
        .await
        .map_err(|cause| Error::io(format!("destination {} at {address}: {cause}", config.name)))
}
