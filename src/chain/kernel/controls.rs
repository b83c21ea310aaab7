//! The rules of control entries and seals: none can be hidden, each needs its checkpoint, and a
//! seal must fit its segment.

use super::{
    fault::FaultKind,
    rule::Rule,
    scan_state::{FileState, Pending, Record, Scan},
};
use crate::{
    chain::{
        Hash, Ranges,
        control::{Control, ControlLink, Seal},
        item::CheckedEntry,
        note::Checkpoint,
        state::Identity,
    },
    entry::{Kind, Micros},
};

impl Scan {
    /// Resets the state for a new file whose name states the block `first`.
    pub(super) fn begin_segment(&mut self, first: u64, follows_loss: bool) {
        if first < self.size() {
            self.fault(FaultKind::MisplacedSegment, first, &Hash::ZERO);
        }
        let has_lost_end = follows_loss || self.log.lost.contains(self.size().saturating_sub(1));
        let lacks_seal = self.controls.file == FileState::Open && !has_lost_end;
        self.controls.file =
            if lacks_seal { FileState::EmptyAfterUnsealed } else { FileState::Empty };
        self.controls.first = first;
        self.controls.in_file = Ranges::default();
        self.controls.received = None;
    }

    /// Records a fault if this block follows a seal in its file, or follows a file without a seal.
    #[inline]
    pub(super) fn check_place_in_segment(&mut self, block: u64) {
        if matches!(self.controls.file, FileState::Sealed | FileState::EmptyAfterUnsealed) {
            self.fault(FaultKind::MisplacedSegment, block, &Hash::ZERO);
        }
        self.controls.file = FileState::Open;
    }

    /// Includes a valid entry's `receivedAt` in the times of its file and of the log.
    #[inline]
    pub(super) fn note_time(&mut self, time: Micros) {
        let (earliest, latest) = self.controls.received.unwrap_or((time, time));
        self.controls.received = Some((earliest.min(time), latest.max(time)));
        self.log.times.greatest = self.log.times.greatest.max(time);
        if time <= self.now {
            self.log.times.greatest_past = self.log.times.greatest_past.max(time);
        }
    }

    /// Takes a valid entry that is a control entry, or stands where one must.
    pub(super) fn take_control(&mut self, entry: &CheckedEntry) {
        let block = entry.block;
        let hash = entry.hashes.computed;
        let is_in_its_place = match entry.known_control() {
            Some(Control::LogCreated(_)) => block == 0,
            Some(Control::PolicyChanged(_)) => block > 0,
            _ => block > 1,
        };
        match entry.control.as_deref() {
            Some(Ok(body)) if is_in_its_place => {
                self.check_link(block, body.link, &hash);
                let control = body.control.clone();
                if let Some(genesis @ Control::LogCreated(_)) = &control {
                    self.log.identity = Identity::of(genesis, hash);
                    self.follow_rotation(genesis, true);
                }
                self.controls.pending =
                    Some(Pending { block, hash, received_at: entry.received_at, control });
            }
            _ => {
                self.fault(FaultKind::InvalidControl, block, &hash);
                self.log.lost_controls.add(block, block);
            }
        }
        if entry.kind == Kind::Control {
            self.controls.last = Some(block);
            self.controls.count += 1;
            self.controls.in_file.add(block, block);
            self.log.controls.add(block, block);
        }
    }

    fn check_link(&mut self, block: u64, link: ControlLink, hash: &Hash) {
        let Some(previous) = link.previous_control else {
            if self.log.is_linked && block > 0 && Rule::ControlsAreLinked.applies() {
                self.fault(FaultKind::InvalidControl, block, hash);
            }
            return;
        };
        let is_lost = self.log.lost.contains(previous) && Some(previous) > self.controls.last;
        if Some(previous) == self.controls.last || is_lost {
            // So no block between the two was a control entry.
            self.log.lost_controls = self.log.lost_controls.below(previous + 1);
        } else if Rule::ControlsAreLinked.applies() {
            self.note_hidden_control(previous.min(block), hash);
        }
        if !self.controls.has_link && block > 1 && Rule::OlderControlsAreCounted.applies() {
            match link.earlier_controls {
                Some(count) if count <= self.controls.count => {}
                // The entry that had the count may be among the lost.
                None if is_lost => {}
                Some(count) if !self.log.lost_controls.is_empty() => {
                    let missing = Hash::of(&(count - self.controls.count).to_be_bytes());
                    self.fault(FaultKind::ControlsLost, block, &missing);
                }
                _ => self.note_hidden_control(block, hash),
            }
        }
        self.controls.has_link = true;
        self.log.is_linked = true;
    }

    /// It may have been a hold, so no removal after it is proven.
    fn note_hidden_control(&mut self, block: u64, evidence: &Hash) {
        self.fault(FaultKind::HiddenControl, block, evidence);
        self.log.lost_controls.add(block, block);
    }

    /// If the entry before this checkpoint states the tree, holds it to the root, and goes on from
    /// it after a loss.
    pub(super) fn check_stated_tree(&mut self, checkpoint: &Checkpoint) {
        let Some(Pending { block, hash, control: Some(control), .. }) = &self.controls.pending
        else {
            return;
        };
        let roots = match control {
            Control::SegmentSealed(seal) => &seal.tree,
            Control::KeyRotated { tree, .. } | Control::DamageAcknowledged { tree, .. } => tree,
            _ => return,
        };
        let is_seal = matches!(control, Control::SegmentSealed(_));
        match self.leaves.tree_from(roots).filter(|tree| tree.root() == checkpoint.root) {
            Some(tree) if self.leaves.root() != Some(checkpoint.root) => self.leaves.resume(tree),
            None if is_seal && Rule::SealsAreChecked.applies() => {
                self.fault(FaultKind::WrongSeal, *block, &hash.clone())
            }
            _ => {}
        }
    }

    /// Treats the pending control entry as unsigned, because its checkpoint did not come next.
    #[inline]
    pub(super) fn drop_unsigned_control(&mut self) {
        if self.controls.pending.is_some() {
            self.take_signed_control(false, false);
        }
    }

    /// Ends the wait of the control entry before a checkpoint. `holds` says that its root is right
    /// too.
    pub(super) fn take_signed_control(&mut self, is_signed: bool, holds: bool) {
        let Some(Pending { block, hash, received_at, control }) = self.controls.pending.take()
        else {
            return;
        };
        if !is_signed {
            self.fault(FaultKind::UnsignedControl, block, &hash);
        }
        let Some(mut control) = control else { return };
        match &mut control {
            Control::KeyRotated { .. } => {
                self.log.rotations.push(block);
                self.follow_rotation(&control, holds);
                return;
            }
            Control::CollectorStarted(_) => {
                self.log.is_running = true;
                return;
            }
            Control::CollectorStopped(_) => {
                self.log.is_running = false;
                return;
            }
            Control::LogRecovered { ranges, .. } => {
                self.log.signed_late.add_all(ranges);
                return;
            }
            Control::LogCreated(_)
            | Control::ClockStepped(_)
            | Control::MessagesDropped(_)
            | Control::ConfigChanged(_) => return,
            Control::SegmentSealed(seal) => {
                self.check_seal(block, seal, &hash);
                // A seal dates the blocks of its own file, whatever it states.
                seal.from = self.controls.first;
                seal.controls = Vec::new();
                seal.tree = Vec::new();
            }
            _ => {}
        }
        let times = std::mem::take(&mut self.log.times);
        self.log.records.push(Record {
            block,
            received_at,
            times,
            is_linked: self.log.is_linked,
            is_signed,
            control,
        });
    }

    fn check_seal(&mut self, block: u64, seal: &Seal, hash: &Hash) {
        self.controls.file = FileState::Sealed;
        let listed: Ranges = seal.controls.iter().copied().collect();
        if !self.log.is_linked {
            let events = Ranges::span(self.controls.first, block).without(&listed);
            self.log.lost_controls = self.log.lost_controls.without(&events);
        }
        if !Rule::SealsAreChecked.applies() {
            return;
        }
        let (earliest, latest) = self.controls.received.unwrap_or((seal.earliest, seal.latest));
        let has_right_blocks = seal.from == self.controls.first && seal.to == block;
        let bounds_its_lines = seal.earliest <= earliest && latest <= seal.latest;
        if !has_right_blocks
            || !bounds_its_lines
            || !self.controls.in_file.without(&listed).is_empty()
        {
            self.fault(FaultKind::WrongSeal, block, hash);
        }
        if let Some((hidden, _)) =
            listed.without(&self.controls.in_file).without(&self.log.lost).bounds()
        {
            self.note_hidden_control(hidden.min(block), hash);
        }
    }
}
