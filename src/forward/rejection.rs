//! Tells an entry that a receiver will never take from a receiver that takes nothing just now.
//!
//! An entry is given up only if it was refused alone, again and again, while the receiver took a
//! checkpoint each time.

use std::{ops::Range, time::Duration};

use super::{
    batch::EncodedBatch,
    link::{Link, LinkResult, Rejection, SendResult},
};

const RETRY_DELAYS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_millis(1500)];

/// Returns the messages that are refused for good, each by itself. `probe` is harmless to repeat.
pub async fn isolate_rejected(
    link: &mut Link,
    batch: &EncodedBatch,
    probe: &EncodedBatch,
    mut rejections: Vec<Rejection>,
) -> LinkResult<Vec<Rejection>> {
    let mut delays = RETRY_DELAYS.iter();
    while !rejections.is_empty() {
        if let SendResult::Rejected(rejected) = link.send(probe, probe.all()).await? {
            return Err(format!("the receiver refuses everything: {}", rejected[0].reason).into());
        }
        let is_bisecting = rejections.iter().any(|rejection| rejection.messages.len() > 1);
        if !is_bisecting {
            let Some(delay) = delays.next() else { break };
            tokio::time::sleep(*delay).await;
        }
        for rejection in std::mem::take(&mut rejections) {
            let Range { start, end } = rejection.messages;
            if is_bisecting && end - start == 1 {
                rejections.push(rejection);
                continue;
            }
            let middle = start.midpoint(end);
            for half in [start..middle, middle..end] {
                if let SendResult::Rejected(again) = link.send(batch, half).await? {
                    rejections.extend(again);
                }
            }
        }
    }
    Ok(rejections)
}
