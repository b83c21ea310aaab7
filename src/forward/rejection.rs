//! Tells an entry that a receiver will never take from a receiver that takes nothing just now.
//!
//! An entry is given up only if it was refused alone, again and again, while the receiver took a
//! checkpoint each time.

use std::time::Duration;

use super::{
    batch::EncodedBatch,
    link::{Link, LinkResult, Rejection},
};

const PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_millis(1500)];

/// Returns the messages that are refused for good, each by itself. `probe` is harmless to repeat.
pub async fn isolate_rejected(
    link: &mut Link,
    batch: &EncodedBatch,
    probe: &EncodedBatch,
    mut rejections: Vec<Rejection>,
) -> LinkResult<Vec<Rejection>> {
    let mut pauses = PAUSES.iter();
    while !rejections.is_empty() {
        if let Some(rejection) = link.send(probe, probe.all()).await?.pop() {
            return Err(format!("the receiver refuses everything: {}", rejection.reason));
        }
        let is_narrowing = rejections.iter().any(|rejection| rejection.messages.len() > 1);
        if !is_narrowing {
            let Some(pause) = pauses.next() else { break };
            tokio::time::sleep(*pause).await;
        }
        for rejection in std::mem::take(&mut rejections) {
            let start = rejection.messages.start;
            let end = rejection.messages.end;
            if is_narrowing && end - start == 1 {
                rejections.push(rejection);
                continue;
            }
            for half in [start..start.midpoint(end), start.midpoint(end)..end] {
                rejections.extend(link.send(batch, half).await?);
            }
        }
    }
    Ok(rejections)
}
