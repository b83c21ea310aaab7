//! The kernel's rules by name, so that the model test can take each out and show that it is needed.

/// A rule of the kernel that a test can switch off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    ControlsAreLinked,
    OlderControlsAreCounted,
    SealsAreChecked,
    NothingIsDatedBack,
    KeysFormALine,
    AnchorsAreKept,
    AcceptanceIsExact,
    InForceWaitsOutTheNotice,
    HoldsBindSuccessors,
    HoldsOnEverythingCoverAll,
    MatchesAreHeld,
    UnmatchedBlocksStay,
    ArchivedEventsStay,
    ReadersSeeWhatIsProven,
    ActsAreListed,
    ClockDoubtIsNamed,
    CorrectionsWaitOutTheNotice,
}

#[cfg(not(test))]
impl Rule {
    /// Every rule always applies in the product.
    pub const fn applies(self) -> bool {
        true
    }
}

#[cfg(test)]
thread_local! {
    static TAKEN_OUT: std::cell::Cell<Option<Rule>> = const { std::cell::Cell::new(None) };
}

#[cfg(test)]
impl Rule {
    /// Whether the rule is switched on for this thread.
    pub fn applies(self) -> bool {
        TAKEN_OUT.get() != Some(self)
    }

    /// Runs `work` on this thread with a kernel that lacks `rule`.
    pub fn without<T>(rule: Option<Self>, work: impl FnOnce() -> T) -> T {
        let before = TAKEN_OUT.replace(rule);
        let result = work();
        TAKEN_OUT.set(before);
        result
    }
}
