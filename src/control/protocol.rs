//! The requests and replies of the control socket, and which reply belongs to which request.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::{
    chain::Ranges,
    entry::{OwnEvent, filter::FilterSpec},
    forward::{
        self,
        replay::{Replay, Replayed},
    },
    lifecycle::{
        self, Act, Command, PlacedHold, RetentionStatus,
        erase::ErasureReport,
        prune::{Overrides, PruneReport},
        staged::Staged,
    },
    status::Status,
    verify::{Damage, record::Verification},
};

/// A request to the process that writes the log. It crosses the control socket as a line of JSON.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Request {
    Status,
    Reload,
    /// Chain one of the collector's own events. The reply is its block number.
    Record(OwnEvent),
    /// Chain the bodies that follow on the socket, one a line. The reply is their number.
    Append {
        bytes: usize,
    },
    Verified(Verification),
    Forward(forward::Command),
    Lifecycle(Command),
}

/// The result of a [`Request`]. It is serialised as its content alone, and `Done` as `null`, so a
/// client decodes it by the type that its [`Call`] names.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Reply {
    Done,
    Status(Box<Status>),
    /// The warnings about the configuration that was reloaded.
    Warnings(Vec<String>),
    /// The block of the event that was recorded.
    Block(u64),
    /// The number of bodies that were appended.
    Appended(u64),
    Replayed(Replayed),
    Lifecycle(lifecycle::Reply),
}

/// A request whose reply decodes as `T`. Only the constructors below make one, so a caller cannot
/// expect the wrong type.
pub struct Call<T> {
    request: Request,
    reply: PhantomData<fn() -> T>,
}

impl<T> Call<T> {
    fn new(request: Request) -> Self {
        Self { request, reply: PhantomData }
    }

    fn lifecycle(command: Command) -> Self {
        Self::new(Request::Lifecycle(command))
    }

    /// Gives up the reply's type, so that the request can be sent.
    pub(super) fn into_request(self) -> Request {
        self.request
    }

    /// Returns the lifecycle command if it changes nothing, and so can be answered from the files.
    pub fn read_only_command(&self) -> Option<&Command> {
        match &self.request {
            Request::Lifecycle(command) if command.only_reads() => Some(command),
            _ => None,
        }
    }
}

impl Call<()> {
    /// Reports the result of a verification, which is then kept for `status`.
    pub fn verified(verification: Verification) -> Self {
        Self::new(Request::Verified(verification))
    }

    /// Fixes the extent of the damage. It must precede the verification that is acknowledged.
    pub fn prepare_acknowledgement() -> Self {
        Self::lifecycle(Command::PrepareAcknowledgement)
    }

    /// Places again the holds that damage or a succession has taken out of the log.
    pub fn reconcile_holds() -> Self {
        Self::lifecycle(Command::Uphold)
    }

    /// Closes the open segment, so that it can be replaced.
    pub fn seal() -> Self {
        Self::lifecycle(Command::Seal)
    }
}

impl Call<u64> {
    /// Chains one of the collector's own events. The reply is its block.
    pub fn record(event: OwnEvent) -> Self {
        Self::new(Request::Record(event))
    }

    /// Ends a legal hold. The reply is the block that records this.
    pub fn release_hold(name: String, act: Act) -> Self {
        Self::lifecycle(Command::ReleaseHold { name, act })
    }

    /// Accepts damage. The reply is the block that records this.
    pub fn acknowledge(ranges: Ranges, damage: Damage, act: Act) -> Self {
        Self::lifecycle(Command::Acknowledge { ranges, damage, act })
    }
}

impl Call<Vec<String>> {
    /// Has the daemon read its configuration again. The reply is the warnings about it.
    pub fn reload() -> Self {
        Self::new(Request::Reload)
    }

    /// Puts repaired files in place. The reply names the removals that have to be retried.
    pub fn swap(staged: Staged) -> Self {
        Self::lifecycle(Command::Swap(staged))
    }
}

impl Call<Status> {
    /// Asks how the collector is doing. The reply does not wait for the writer.
    pub fn status() -> Self {
        Self::new(Request::Status)
    }
}

impl Call<Replayed> {
    /// Moves a destination's cursor back, so that entries are sent again.
    pub fn replay(replay: Replay) -> Self {
        Self::new(Request::Forward(forward::Command::Replay(replay)))
    }
}

impl Call<RetentionStatus> {
    /// Asks for the retention policy and the holds in force.
    pub fn retention_status() -> Self {
        Self::lifecycle(Command::Standing)
    }
}

impl Call<PlacedHold> {
    /// Keeps the events that `filter` matches, past and future, from pruning and erasure.
    pub fn place_hold(name: String, filter: Box<FilterSpec>, act: Act) -> Self {
        Self::lifecycle(Command::PlaceHold { name, filter, act })
    }
}

impl Call<ErasureReport> {
    /// Erases the bodies of the events that `filter` matches and no hold keeps. With `below`, it
    /// leaves those from that block on.
    pub fn erase(filter: Box<FilterSpec>, act: Act, dry_run: bool, below: Option<u64>) -> Self {
        Self::lifecycle(Command::Erase { filter, act, dry_run, below })
    }
}

impl Call<PruneReport> {
    /// Applies retention now.
    pub fn prune(overrides: Overrides, act: Act, dry_run: bool) -> Self {
        Self::lifecycle(Command::Prune { overrides, act, dry_run })
    }
}
