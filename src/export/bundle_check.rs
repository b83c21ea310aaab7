//! Checks an evidence bundle on a machine that has no log, one entry at a time.

use std::{
    fmt,
    fs::File,
    io::{BufRead, BufReader, Read},
    path::Path,
};

use serde::{
    Deserialize,
    de::{self, DeserializeSeed, IgnoredAny, SeqAccess, Visitor},
};

use super::{
    bundle::{CAVEAT, FORMAT},
    bundle_anchors::{self, Consistency},
};
use crate::{
    chain::{
        Hash,
        diagnosis::{FindingType, Findings},
        kernel::Outcome,
        line::{self, Body, Line},
        note::{Checkpoint, Signed, VerifierKey},
        proof,
        state::Trust,
    },
    clock,
    error::{Error, FileContext, Result},
    text::{counted, grouped},
    verify::{Options, Report},
};

/// Unknown members are refused: they could pass for something that was checked.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Head {
    format: String,
    #[serde(rename = "about")]
    _about: String,
    #[serde(rename = "exportedAt")]
    _exported_at: crate::entry::Micros,
    identity_key: VerifierKey,
    checkpoint: String,
    #[serde(rename = "entries")]
    _entries: IgnoredAny,
    #[serde(default)]
    anchors: Vec<Consistency>,
    exported_entries: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Proved {
    line: String,
    proof: Vec<String>,
}

/// The second pass over the file, which knows the checkpoint.
struct EntryChecker<'a> {
    checkpoint: &'a Checkpoint,
    findings: &'a mut Findings,
    seen: u64,
    proved: crate::chain::Ranges,
}

impl EntryChecker<'_> {
    fn check(&mut self, Proved { line, proof }: &Proved) {
        self.seen += 1;
        let block = line::stated_block(line.as_bytes()).unwrap_or_default();
        let is_included = |leaf| {
            let hashes: Option<Vec<_>> =
                proof.iter().map(|hash| Hash::parse_base64(hash)).collect();
            hashes.is_some_and(|it| {
                proof::proves_inclusion(
                    block,
                    leaf,
                    &it,
                    self.checkpoint.size,
                    &self.checkpoint.root,
                )
            })
        };
        let (kind, detail) = match Line::parse(line.as_bytes()) {
            Some(Line::Entry(entry)) if matches!(entry.body, Body::Present(_)) => match entry
                .hashes()
            {
                Some(hashes) if hashes.stated != hashes.computed => {
                    (FindingType::EntryModified, "the entry does not match its hash")
                }
                Some(hashes) if is_included(hashes.computed) && !self.proved.contains(block) => {
                    self.proved.add(block, block);
                    return;
                }
                Some(hashes) if is_included(hashes.computed) => {
                    (FindingType::OutOfOrder, "the entry is in the bundle twice")
                }
                _ => (
                    FindingType::CheckpointMismatch,
                    "the proof does not lead from this entry to the checkpoint",
                ),
            },
            _ => (FindingType::MalformedLine, "this is not the line of an entry"),
        };
        self.findings.raise(kind, (block, block), detail, line.as_bytes());
        self.findings.compromise(block, block);
    }
}

impl<'de> DeserializeSeed<'de> for &mut EntryChecker<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for &mut EntryChecker<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a bundle's entries")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(name) = members.next_key::<String>()? {
            if name == "entries" {
                members.next_value_seed(&mut *self)?;
            } else {
                members.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let Some(entry) = entries.next_element()? {
            self.check(&entry);
        }
        Ok(())
    }
}

fn is_another_export(start: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&start[..start.len().min(100)]);
    start.starts_with(r#"{"blockNumber":"#) || start.contains(r#"","chainMetadata":"#)
}

fn parser(
    path: &Path,
) -> Result<serde_json::Deserializer<serde_json::de::IoRead<BufReader<File>>>> {
    let mut file = BufReader::new(crate::disk::open_regular(path).cannot("read the bundle", path)?);
    let unreadable =
        |why| Err(Error::io(format!("cannot read the bundle {}: {why}", path.display())));
    match file.fill_buf().cannot("read the bundle", path)? {
        [] => return unreadable("it is empty; ask for it again"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            return unreadable(
                "it was saved as UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`",
            );
        }
        [0x1f, 0x8b, ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [b'P', b'K', 3, 4, ..]
        | [0xfd, b'7', b'z', ..]
        | [b'B', b'Z', b'h', ..] => {
            return unreadable("it is compressed; unpack it first");
        }
        [0xef, 0xbb, 0xbf, ..] => file.consume(3),
        start if is_another_export(start) => {
            return unreadable("it is an ordinary export; ask for `--format bundle`");
        }
        _ => {}
    }
    Ok(serde_json::Deserializer::from_reader(file))
}

/// Verifies the bundle at `path`. A bundle that fails still gives a report; an error means that the
/// file could not be read.
pub fn verify_bundle(path: &Path, options: &Options) -> Result<Report> {
    let mut report = Report::empty(clock::now());
    report.is_pinned = options.trust.is_some();
    report.is_strict = options.strict.is_some();
    let mut findings = Findings { file: path.display().to_string(), ..Findings::default() };
    let unreadable = |cause: String| {
        Err(Error::io(format!("cannot read the bundle {}: {cause}", path.display())))
    };
    if let Some(format) = other_format(path)? {
        return unreadable(format!("its format is {format:?}; a later release may read it"));
    }
    let is_proven = match check_bundle(path, options, &mut report, &mut findings)? {
        Ok(is_proven) => is_proven,
        Err(cause) if cause.is_io() => return unreadable(cause.to_string()),
        Err(cause) if cause.is_eof() => {
            return unreadable(format!("it is cut short ({cause}); ask for it again"));
        }
        Err(cause) if cause.is_syntax() => {
            return unreadable(format!("it is not JSON ({cause}); ask for it again"));
        }
        Err(cause) => {
            let detail =
                format!("this is not a bundle as `export --format bundle` writes it ({cause})");
            findings.raise(FindingType::MalformedLine, (0, 0), detail, &[]);
            false
        }
    };
    report.compromised_blocks = findings.compromised.into_iter().collect();
    let least = if is_proven { Outcome::Intact } else { Outcome::Unconfirmed };
    let outcome = findings.list.iter().map(|finding| finding.outcome).fold(least, Outcome::max);
    report.conclude(outcome, findings.list);
    report.notices.push(CAVEAT.into());
    let is_anchored = !options.evidence.is_empty();
    if report.is_valid {
        let entries = counted(report.total_entries, "entry", "entries");
        let log = &report.chain_metadata;
        let origin = log.origin.as_deref().unwrap_or_default();
        let size = grouped(log.total_entries);
        let anchoring = if is_anchored { " and anchored" } else { "" };
        report.summary = format!(
            "INTACT{anchoring}: {entries} proved to be in the log {origin}, as signed at \
             {size} entries."
        );
    }
    report.advice = match outcome {
        Outcome::Failed => {
            "Do not rely on this bundle. Ask for it again, and make sure that the trust file \
             is its log's."
        }
        Outcome::Unconfirmed => {
            "Ask for a bundle made with `export --format bundle --anchor` and these same \
             anchors. If one of them lies among pruned entries, leave it out."
        }
        _ if is_anchored => {
            "Look up when each anchor named above reached you. Root can send one of any size, \
             so that time is what it vouches for."
        }
        _ if options.trust.is_none() => {
            "Anyone can make a bundle with a key of their own: give --trust the log's trust \
             file, obtained separately, and --anchor the checkpoints that you have kept."
        }
        _ => {
            "This rests on the log's identity key, which root on the collector has. To rule \
             root out, ask for a bundle made with `export --anchor` and the checkpoints that \
             you have kept, and give them here as --anchor."
        }
    }
    .into();
    Ok(report)
}

/// The format that the file states, if that is not this release's.
fn other_format(path: &Path) -> Result<Option<String>> {
    let mut start = Vec::new();
    let file = crate::disk::open_regular(path).cannot("read the bundle", path)?;
    file.take(200).read_to_end(&mut start).cannot("read the bundle", path)?;
    let start = String::from_utf8_lossy(&start);
    let stated = start.find("sealspool-bundle-").and_then(|at| start[at..].split_once('"'));
    Ok(stated.map(|(format, _)| format.to_owned()).filter(|format| format != FORMAT))
}

/// Says whether every entry is proven: by a checkpoint that the right key signed, and by an anchor
/// if any was given.
fn check_bundle(
    path: &Path,
    options: &Options,
    report: &mut Report,
    findings: &mut Findings,
) -> Result<serde_json::Result<bool>> {
    let trust = options.trust.as_ref();
    let mut first_pass = parser(path)?;
    let mut second_pass = parser(path)?;
    let mut check_bundle = || {
        let head = Head::deserialize(&mut first_pass)?;
        first_pass.end()?;
        if head.format != FORMAT {
            return Err(de::Error::custom(format!("its format is {:?}", head.format)));
        }
        let checkpoint = Checkpoint::parse(&head.checkpoint)
            .ok_or_else(|| de::Error::custom("its checkpoint is malformed"))?;
        let mut raise =
            |kind, detail: String| findings.raise(kind, (0, 0), detail, head.checkpoint.as_bytes());
        let is_signed = checkpoint.signed_by(&head.identity_key) == Signed::Good
            && checkpoint.origin == head.identity_key.name;
        if !is_signed {
            raise(
                FindingType::BadSignature,
                "the checkpoint is not signed by the log's key".into(),
            );
        }
        let mismatched_trust = trust.filter(|trust| {
            trust.identity_key != head.identity_key || trust.origin != checkpoint.origin
        });
        if let Some(Trust { origin, .. }) = mismatched_trust {
            raise(
                FindingType::TrustMismatch,
                format!("this bundle is not from the log {origin} that the trust file names"),
            );
        }

        let mut entries =
            EntryChecker { checkpoint: &checkpoint, findings, seen: 0, proved: Default::default() };
        de::Deserializer::deserialize_map(&mut second_pass, &mut entries)?;
        report.total_entries = entries.seen;
        report.verified_entries =
            if is_signed && mismatched_trust.is_none() { entries.proved.count() } else { 0 };
        let seen = entries.seen;
        let proved = entries.proved;
        let mut is_proven = report.verified_entries == seen;
        if !options.evidence.is_empty() {
            let claim = bundle_anchors::Claim {
                key: &head.identity_key,
                checkpoint: &checkpoint,
                proofs: &head.anchors,
            };
            is_proven &= claim.check(&proved, &options.evidence, report, findings);
        }
        if seen != head.exported_entries {
            let detail = format!(
                "the bundle says that it holds {} entries, and holds {}",
                head.exported_entries, seen
            );
            findings.raise(FindingType::EntriesMissing, (0, 0), detail, &[]);
        }
        report.chain_metadata.identity_key = Some(head.identity_key.to_string());
        report.chain_metadata.origin = Some(checkpoint.origin);
        report.chain_metadata.total_entries = checkpoint.size;
        Ok(is_proven)
    };
    Ok(check_bundle())
}
