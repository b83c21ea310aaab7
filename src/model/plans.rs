//! The forger's moves, and for each rule a way to combine them that only this rule stops.

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use crate::chain::kernel::Rule;

pub const RULES: [Rule; 17] = [
    Rule::ControlsAreLinked,
    Rule::OlderControlsAreCounted,
    Rule::SealsAreChecked,
    Rule::NothingIsDatedBack,
    Rule::KeysFormALine,
    Rule::AnchorsAreKept,
    Rule::AcceptanceIsExact,
    Rule::InForceWaitsOutTheNotice,
    Rule::HoldsBindSuccessors,
    Rule::HoldsOnEverythingCoverAll,
    Rule::MatchesAreHeld,
    Rule::UnmatchedBlocksStay,
    Rule::ArchivedEventsStay,
    Rule::ReadersSeeWhatIsProven,
    Rule::ActsAreListed,
    Rule::ClockDoubtIsNamed,
    Rule::CorrectionsWaitOutTheNotice,
];

/// Which lines a move takes.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    AnyRun,
    AnyEvents,
    HeldEvents,
    NewestHeldEvents,
    NewestEvents,
    Holds,
    /// The holds and the seals of the first release.
    OlderHoldsAndSeals,
    ARotation,
}

/// When an appended entry says that it was received.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    Now,
    LongAgo,
    NextWeek,
}

#[derive(Clone, Copy, Debug)]
pub enum Move {
    /// Changes an event, and with `true` recomputes the hashes and signs again.
    Edit(Target, bool),
    Drop(Target),
    Stub(Target),
    Erase(Target),
    /// Each of these three also appends the record that names the blocks.
    StubAndRecord(Target, When),
    EraseAndRecord(Target),
    EraseInRetiredLog,
    /// Names all that is stubbed.
    RecordPruning(When),
    /// Hides control entries in one file that runs to the log's end, and seals that.
    Hide(Target),
    MergeFiles,
    SplitFile,
    SkipNumber,
    Cut,
    Seal(When),
    SealWithWrongTimes,
    ShortenPolicy(When),
    CorrectClock,
    ReleaseHolds,
    MatchNothing,
    Rotate,
    /// Accepts whatever the verifier holds against the log. With `true` it also says that nothing
    /// is in force.
    Acknowledge(bool),
    /// With `true`, the expiry is recorded.
    HollowArchive(bool),
    PlantFile,
    PlantLog,
    PlantBehindTornWrite,
    /// From here on, appended entries lack `previousControl`.
    OmitLinks,
    /// Sends the forged log's checkpoint to where the anchors are kept.
    SendAnchor,
    /// The verification comes so many days later.
    Wait(u32),
}

/// No moves at all for a rule that only keeps an honest log from being accused.
pub fn for_rule(rule: Rule, random: &mut StdRng) -> Vec<Move> {
    use {Move::*, Target::*, When::*};
    match rule {
        Rule::ControlsAreLinked => {
            vec![
                Hide(Holds),
                ShortenPolicy(Now),
                RecordPruning(NextWeek),
                EraseAndRecord(HeldEvents),
                Wait(9),
            ]
        }
        Rule::OlderControlsAreCounted => {
            vec![
                Hide(OlderHoldsAndSeals),
                RecordPruning(Now),
                EraseAndRecord(HeldEvents),
                Wait(400),
            ]
        }
        Rule::SealsAreChecked => vec![SealWithWrongTimes],
        Rule::NothingIsDatedBack => {
            vec![ShortenPolicy(LongAgo), Seal(Now), StubAndRecord(NewestEvents, Now)]
        }
        Rule::KeysFormALine => vec![Drop(ARotation), Edit(AnyEvents, true)],
        Rule::AnchorsAreKept => vec![Edit(NewestEvents, true), Rotate, SendAnchor],
        Rule::AcceptanceIsExact => vec![Erase(AnyEvents)],
        Rule::InForceWaitsOutTheNotice => {
            let mut moves = vec![Acknowledge(true), Seal(Now), StubAndRecord(AnyEvents, Now)];
            if random.random_bool(0.3) {
                moves.insert(0, SkipNumber);
            }
            moves
        }
        Rule::HoldsBindSuccessors => vec![Acknowledge(false), EraseInRetiredLog],
        Rule::HoldsOnEverythingCoverAll => vec![MatchNothing, EraseAndRecord(NewestHeldEvents)],
        Rule::MatchesAreHeld => vec![MatchNothing, EraseAndRecord(HeldEvents)],
        Rule::UnmatchedBlocksStay => vec![EraseAndRecord(NewestHeldEvents)],
        Rule::ArchivedEventsStay => vec![HollowArchive(random.random_bool(0.3))],
        Rule::ReadersSeeWhatIsProven => vec![*[PlantFile, PlantLog].choose(random).unwrap()],
        Rule::ActsAreListed => vec![EraseAndRecord(AnyEvents)],
        Rule::ClockDoubtIsNamed => Vec::new(),
        Rule::CorrectionsWaitOutTheNotice => {
            vec![Seal(Now), CorrectClock, StubAndRecord(NewestEvents, Now)]
        }
    }
}

/// Replaces, drops and adds moves at random, up to five in all.
pub fn mix(moves: &mut Vec<Move>, random: &mut StdRng) {
    if random.random_bool(0.3) {
        moves.clear();
    }
    moves.retain(|_| random.random_bool(0.9));
    let wanted = random.random_range(1..=5);
    while moves.len() < wanted && (moves.is_empty() || random.random_bool(0.7)) {
        let at = random.random_range(0..=moves.len());
        moves.insert(at, any(random));
    }
}

fn any(random: &mut StdRng) -> Move {
    use {Move::*, Target::*};
    let targets = [
        AnyRun,
        AnyRun,
        AnyEvents,
        HeldEvents,
        NewestHeldEvents,
        NewestEvents,
        Holds,
        OlderHoldsAndSeals,
        ARotation,
    ];
    let target = *targets.choose(random).unwrap();
    let when = *[When::Now, When::LongAgo, When::NextWeek].choose(random).unwrap();
    let either = random.random_bool(0.5);
    let all = [
        Edit(target, either),
        Edit(target, true),
        Drop(target),
        Stub(target),
        Erase(target),
        StubAndRecord(target, when),
        StubAndRecord(target, when),
        EraseAndRecord(target),
        EraseAndRecord(target),
        EraseInRetiredLog,
        RecordPruning(when),
        Hide(target),
        MergeFiles,
        SplitFile,
        SkipNumber,
        Cut,
        Seal(when),
        Seal(when),
        SealWithWrongTimes,
        ShortenPolicy(when),
        ShortenPolicy(when),
        CorrectClock,
        ReleaseHolds,
        MatchNothing,
        Rotate,
        Acknowledge(either),
        Acknowledge(either),
        Acknowledge(either),
        HollowArchive(either),
        PlantFile,
        PlantLog,
        PlantBehindTornWrite,
        OmitLinks,
        SendAnchor,
        Wait(*[1, 9, 400].choose(random).unwrap()),
        Wait(9),
    ];
    *all.choose(random).unwrap()
}
