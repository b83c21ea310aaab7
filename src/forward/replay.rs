//! Moves a destination's cursor back.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{ROLE, state::Notes};
use crate::{
    chain::line::Line,
    config::forward::Forward,
    entry::{Kind, Micros, OwnEvent},
    error::{Error, Result},
    follow::{
        cursor::Cursor,
        sequence::{CursorPosition, LogSequence},
    },
    store::{DataDir, Follower, Log},
};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Replay {
    pub destination: String,
    /// The live log unless given.
    pub chain_id: Option<String>,
    pub block: u64,
    pub by: String,
}

/// Where the destination now stands, which is further back if it had not come as far as was asked.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Replayed {
    pub chain_id: String,
    pub block: u64,
    pub entries: u64,
}

impl Replay {
    /// The destination's task must not be running.
    pub(super) async fn carry_out(
        self,
        log: &Log,
        sequence: &LogSequence,
        table: &Forward,
    ) -> Result<Value> {
        let size = log.head().size;
        let name = &table.name;
        let asked = self
            .chain_id
            .as_ref()
            .map_or(Some(sequence.live(self.block)), |id| sequence.find(id, self.block));
        let asked = asked.ok_or_else(|| {
            Error::usage("no log in this folder has that chain id; see previous/")
        })?;
        if asked >= sequence.live(size) {
            return Err(Error::usage(format!(
                "there is no block {} yet; the last is {}",
                self.block,
                size - 1
            )));
        }
        let cursor = Cursor::new(log.dir(), sequence, ROLE, name);
        let found = cursor.open::<Notes>(table.start(), size)?;
        // Forwards would leave a gap.
        let place = asked.min(found.place);
        cursor.save(place, found.notes).await?;
        let chain_id = sequence.generations()[place.log].chain_id.clone();
        let block = place.block;
        let event = OwnEvent {
            actor: Some(self.by),
            metadata: json!({"destination": name, "chainId": chain_id, "fromBlock": block}),
            ..OwnEvent::new(
                "delivery_replayed",
                "system",
                format!("Sending to {name} again from block {block}"),
            )
        };
        log.call(move |writer| writer.record_event(&event)).await?;
        Ok(json!(Replayed { chain_id, block, entries: sequence.lag(place, size) }))
    }
}

/// The chain id and block of the first event of that time or later, or of the control entries that
/// lead up to it. Events carry their senders' times, in no order, so the log is read from its
/// start.
pub fn first_since(dir: &DataDir, since: Micros) -> Result<Option<(String, u64)>> {
    let sequence = LogSequence::read(dir)?;
    let mut found = None;
    'logs: for (log, stage) in sequence.generations().iter().enumerate() {
        let mut follower = Follower::of_files(&stage.dir, 0);
        while let Some(delivery) = follower.read()? {
            for line in delivery.lines() {
                let Line::Entry(line) = line else { continue };
                let Some(entry) = line.read() else { continue };
                found = found
                    .or(Some(CursorPosition { log, block: entry.block }))
                    .filter(|_| entry.timestamp() >= since);
                if found.is_some() && entry.kind == Kind::Event {
                    break 'logs;
                }
            }
        }
    }
    Ok(found.map(|place| (sequence.generations()[place.log].chain_id.clone(), place.block)))
}
