//! Tells an entry that a receiver will never take from a receiver that takes nothing just now.
//!
//! An entry is given up only if it was refused alone, again and again, while the receiver took a checkpoint each time.

use std::time::Duration;

use super::{
    link::{Link, Outcome, Refusal},
    parcel::Parcel,
};

const PAUSES: [Duration; 3] = [Duration::from_millis(100), Duration::from_millis(400), Duration::from_millis(1500)];

/// Returns the messages that are refused for good, each by itself. `probe` is harmless to repeat.
pub async fn sift(
    link: &mut Link,
    parcel: &Parcel,
    probe: &Parcel,
    mut refusals: Vec<Refusal>,
) -> Outcome<Vec<Refusal>> {
    let mut pauses = PAUSES.iter();
    while !refusals.is_empty() {
        if let Some(refusal) = link.send(probe, probe.all()).await?.pop() {
            return Err(format!("the receiver refuses everything: {}", refusal.reason));
        }
        let is_narrowing = refusals.iter().any(|refusal| refusal.messages.len() > 1);
        if !is_narrowing {
            let Some(pause) = pauses.next() else { break };
            tokio::time::sleep(*pause).await;
        }
        for refusal in std::mem::take(&mut refusals) {
            let start = refusal.messages.start;
            let end = refusal.messages.end;
            if is_narrowing && end - start == 1 {
                refusals.push(refusal);
                continue;
            }
            for half in [start..start.midpoint(end), start.midpoint(end)..end] {
                refusals.extend(link.send(parcel, half).await?);
            }
        }
    }
    Ok(refusals)
}
