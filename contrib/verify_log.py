#!/usr/bin/env python3
"""Check a sealspool log without sealspool. This follows docs/format.md and shares no code with the product.

Needs Python 3.11, the `zstd` command and the `cryptography` package.
Exits with 0 if the log is intact, 1 with a line for each finding, and 2 if it could not check.
Unlike `sealspool verify`, it reports damage even if an operator has acknowledged it, and it reads no index.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from base64 import b64decode
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from struct import pack
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

Json = dict[str, Any]
Ranges = list[tuple[int, int]]  # inclusive
Policy = tuple[int, float, float]  # date, days, notice days

NUMBER, HASH = "(0|[1-9][0-9]{0,15})", '"sha256:([0-9a-f]{64})"'
ENTRY = re.compile(
    rf'\{{"blockNumber":{NUMBER},"kind":"(event|control)","receivedAt":"(\d{{4}}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{{6}}Z)",'
    rf'"previousHash":{HASH},"entryHash":{HASH},(?:"entry":(\{{.*\}})|"erased":{HASH})\}}\n'
)
CHECKPOINT = re.compile(r'\{"kind":"checkpoint","note":(".*")\}\n')
PRUNED = re.compile(rf'\{{"kind":"pruned","from":{NUMBER},"to":{NUMBER},"lastHash":{HASH},"subtrees":\[(.*)\]\}}\n')
NOTE = re.compile(rf"^((.+)\n{NUMBER}\n([A-Za-z0-9+/]{{43}}=)\n)\n((?:\u2014 \S+ \S+\n)+)", re.MULTILINE)
MAX_LINE = 32 << 20
DAY = 86_400_000_000


def micros(time: str) -> int:
    return (datetime.fromisoformat(time) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def without(blocks: Ranges, taken: Ranges) -> Ranges:
    rest, stack = [], sorted(taken, reverse=True)
    for first, last in sorted(blocks):
        while stack and stack[-1][0] <= last and stack[-1][1] < last:
            start, end = stack.pop()
            rest.append((first, start - 1))
            first = max(first, end + 1)
        rest.append((first, min(last, stack[-1][0] - 1) if stack else last))
    return [(first, last) for first, last in rest if first <= last]


def pairs(ranges: Any) -> Ranges:
    return [(int(first), int(last)) for first, last in ranges]


def days_in_force(policies: list[Policy], time: int) -> float:
    if not policies:
        return math.inf
    _, days, notice = policies[0]
    due, waiting = math.inf, (days, notice)
    for date, new_days, new_notice in policies[1:]:
        if due <= min(time, date):
            days, notice = waiting
        due, waiting = date + notice * DAY, (new_days, new_notice)
        days, notice = max(days, new_days), max(notice, new_notice)
    return waiting[0] if due <= time else days


def public_key(key: str) -> bytes:
    return b64decode(key.split("+", 2)[2], validate=True)[1:]


class Note:
    """A signed checkpoint."""

    def __init__(self, text: str) -> None:
        if not (match := NOTE.fullmatch(text)):
            raise ValueError("not a signed checkpoint note")
        self.signed, self.origin, self.size, self.root = match[1], match[2], int(match[3]), b64decode(match[4])
        self.signatures = [line.split(" ")[1:] for line in match[5].split("\n")[:-1]]

    def signed_by(self, key: str) -> bool:
        name, public = key.split("+")[0], public_key(key)
        key_id = sha256(name.encode() + b"\n\x01" + public).digest()[:4]
        for signer, encoded in self.signatures:
            with suppress(InvalidSignature, ValueError):
                if signer == name and (signature := b64decode(encoded, validate=True))[:4] == key_id:
                    Ed25519PublicKey.from_public_bytes(public).verify(signature[4:], self.signed.encode())
                    return True
        return False


def frame_ends(data: bytes) -> Iterator[int]:
    """Where each zstd frame says that it ends (RFC 8878, section 3.1.1)."""
    at = 0
    while data[at : at + 4] == b"\x28\xb5\x2f\xfd" and at + 4 < len(data):
        flags, block = data[at + 4], 0
        single = flags >> 5 & 1
        at += 6 - single + (0, 1, 2, 4)[flags & 3] + (single, 2, 4, 8)[flags >> 6]
        while not block & 1 and at < len(data):
            block = int.from_bytes(data[at : at + 3], "little")
            at += 3 + (1 if block & 6 == 2 else block >> 3)
        at += flags & 4
        yield at


def readable_length(data: bytes) -> int:
    """How many leading bytes are whole frames that pass their checksums."""

    def fails(end: int) -> bool:
        test = subprocess.run(["zstd", "-t"], input=data[:end], capture_output=True, check=False)
        return end > 0 and test.returncode != 0

    if not fails(len(data)):
        return len(data)
    ends = [0, *frame_ends(data)]
    return ends[bisect(ends, False, key=fails) - 1]


def lines_of(frames: bytes) -> Iterator[bytes]:
    with tempfile.TemporaryFile() as file:
        file.write(frames)
        file.seek(0)
        with subprocess.Popen(["zstd", "-dcqq"], stdin=file, stdout=subprocess.PIPE) as zstd:
            while zstd.stdout and (line := zstd.stdout.readline(MAX_LINE + 1)):
                yield line


class Log:
    """One chain, read from block 0 to its end. The logs before it are read when block 0 names them."""

    def __init__(self, folder: Path, unread: dict[str, Path], anchors: list[Note], findings: list[str]) -> None:
        self.folder, self.unread, self.anchors, self.findings = folder, unread, anchors, findings
        self.now = micros(datetime.now(UTC).isoformat())
        self.size, self.signed_size, self.last_hash, self.clock = 0, 0, bytes(32), 0
        self.tree: list[bytes] | None = []  # None from a loss until a record's `tree` is confirmed
        self.roots: dict[int, bytes | None] = {anchor.size: None for anchor in anchors}  # those to remember
        self.genesis: Json = {}
        self.epoch_keys: list[str] = []  # the last one is in force
        self.unsigned: Json | None = None  # a control entry that waits for its checkpoint
        self.earlier: dict[str, Log] = {}
        self.policies: list[Policy] = []
        self.holds: dict[str, dict[Log, Ranges]] = defaultdict(lambda: defaultdict(list))
        self.erased: Ranges = []  # this and the next hold removals that no record has excused yet
        self.pruned: dict[int, Ranges] = defaultdict(list)  # by their seal's `latest`
        self.break_fingerprint = ""
        self.acknowledged: set[str] = set()
        self.begin_segment()

    def begin_segment(self) -> None:
        self.first, self.sealed, self.earliest, self.latest = self.size, False, math.inf, -math.inf
        self.controls: list[int] = []
        self.runs: Ranges = []

    def find(self, text: str) -> None:
        self.findings.append(ascii(f"{self.folder}: {text}")[1:-1])

    @contextmanager
    def checking(self, what: str) -> Iterator[None]:
        """Makes a finding of a failed requirement or of data in the wrong shape, and goes on."""
        try:
            yield
        except (ValueError, FileNotFoundError, IsADirectoryError) as error:
            self.find(f"{what}: {error}")
        except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            self.find(f"{what}: malformed ({error!r})")

    def root(self) -> bytes | None:
        if not self.tree:
            return None
        root = self.tree[-1]
        for left in reversed(self.tree[:-1]):
            root = sha256(b"\x01" + left + root).digest()
        return root

    def push(self, node: bytes, height: int) -> None:
        if self.tree is not None:
            below = self.size >> height
            while below & 1:
                node, below = sha256(b"\x01" + self.tree.pop() + node).digest(), below >> 1
            self.tree.append(node)
        self.size += 1 << height
        if self.size in self.roots:
            self.roots[self.size] = self.root()

    def go_to(self, block: int) -> None:
        if block != self.size:
            self.find(f"block {block} stands where block {self.size} should")
            self.size, self.tree, self.last_hash = block, None, b""

    def read(self) -> None:
        published, keys, name = None, self.key_files(), ""
        if keys is not None or (self.folder / "checkpoint").exists():
            with self.checking("the file `checkpoint`"):
                published = Note((self.folder / "checkpoint").read_bytes().decode())
                self.roots[published.size] = None
        # The files are listed again at each step, because a live log grows meanwhile.
        while names := sorted(it.name for it in self.folder.glob("segments/[!.]*.zst") if it.name > name):
            name, newest, keys = names[0], len(names) == 1, self.key_files()
            with self.checking(name):
                self.read_segment(name, newest, published.size if published else 0)
            if newest:
                break
        self.drop_unsigned()
        with self.checking("the end of the log"):
            require(self.genesis, "there is no signed block 0")
            if published:
                require(published.signed_by(self.genesis["identityKey"]), "`checkpoint` lacks the identity signature")
                require(published.size <= self.signed_size, f"`checkpoint` covers {published.size} entries: a cut tail")
                require(self.roots[published.size] == published.root, "the root differs from that in `checkpoint`")
            if keys is not None:
                keys |= self.key_files() or set()
                # The file `epoch-key`, which stands in for an unreadable folder, may lag behind the log.
                named = self.epoch_keys[-1:] if os.access(self.folder / "keys", os.R_OK) else self.epoch_keys
                has_epoch = any(f"epoch-{public_key(key).hex()}.key" in keys for key in named)
                require(has_epoch and "identity.key" in keys, "keys/ lacks a key that is in force here")

    def key_files(self) -> set[str] | None:
        try:
            return set(os.listdir(self.folder / "keys"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError:
            return {"identity.key", f"epoch-{(self.folder / 'epoch-key').read_text(errors='replace').strip()}.key"}

    def read_segment(self, name: str, newest: bool, published: int) -> None:
        path = self.folder / "segments" / name
        require(re.fullmatch(r"000[0-9]{17}\.jsonl\.zst", name) and path.is_file(), "not a segment")
        data = path.read_bytes()
        self.go_to(int(name[:20]))
        self.begin_segment()
        readable = readable_length(data)
        for number, line in enumerate(lines_of(data[:readable]), 1):
            with self.checking(f"{name}, line {number}"):
                self.read_line(line.decode())
        torn = newest and self.signed_size >= published
        require(readable == len(data) or torn, f"cannot be decompressed from byte {readable}")
        require(self.sealed or (newest and not self.runs), "does not end in a signed seal")

    def read_line(self, line: str) -> None:
        if self.sealed:
            self.sealed = False
            self.find(f"a line follows the seal before block {self.size}")
        if match := CHECKPOINT.fullmatch(line):
            return self.read_checkpoint(Note(json.loads(match[1])))
        self.drop_unsigned()
        if match := ENTRY.fullmatch(line):
            return self.read_entry(*match.groups())
        if match := PRUNED.fullmatch(line):
            return self.read_pruned(int(match[1]), int(match[2]), match[3], match[4])
        raise ValueError("not one of the three shapes of line")

    def drop_unsigned(self) -> None:
        if self.unsigned is not None:
            self.find(f"control entry {self.size - 1} has no good checkpoint behind it")
        self.unsigned = None

    def read_entry(self, number: str, kind: str, time: str, previous: str, stated: str, body: str, erased: str) -> None:
        block, received, control = int(number), micros(time), kind == "control"
        self.go_to(block)
        digest = sha256(body.encode()).digest() if body else bytes.fromhex(erased)
        leaf = pack(">B?Qq32s32s", 1, control, block, received, bytes.fromhex(previous), digest)
        linked, self.last_hash = self.last_hash.hex() in ("", previous), bytes.fromhex(stated)
        self.push(self.last_hash, 0)
        require(sha256(b"\x00" + leaf).hexdigest() == stated, f"block {block} does not match its entryHash")
        self.earliest, self.latest = min(self.earliest, received), max(self.latest, received)
        self.clock = max(self.clock, received)
        if control:
            self.controls.append(block)
            require(body, f"control entry {block} is erased")
            self.unsigned = json.loads(body)
        elif body:
            json.loads(body)
        else:
            self.erased.append((block, block))
        require(linked, f"block {block} does not link to the block before")

    def read_pruned(self, first: int, last: int, last_hash: str, subtrees: str) -> None:
        require(first <= last and re.fullmatch(f"{HASH}(,{HASH})*", subtrees), "a malformed pruned line")
        self.go_to(first)
        self.runs.append((first, last))
        self.last_hash = bytes.fromhex(last_hash)
        for node in re.findall(HASH, subtrees):
            require(self.size <= last, "too many subtrees")
            fits, divides = last + 1 - self.size, self.size & -self.size or 1 << 63
            self.push(bytes.fromhex(node), min(fits, divides).bit_length() - 1)
        require(self.size == last + 1, "too few subtrees")

    def read_checkpoint(self, note: Note) -> None:
        record, self.unsigned = self.unsigned or {}, None
        action, members = record.get("action"), record.get("metadata", {})
        require(note.size == self.size, f"a checkpoint of size {note.size} follows {self.size} entries")
        creates = action == "log_created" and self.size == 1 and not self.genesis
        if not (creates or self.genesis):
            return  # Without block 0 there are no keys, which is reported once, at the end.
        genesis, epoch_key = (members, members["epochKey"]) if creates else (self.genesis, self.epoch_keys[-1])
        require(note.origin == genesis["origin"], "a checkpoint of another log")
        require(note.signed_by(genesis["identityKey"]), f"checkpoint {note.size} lacks the identity signature")
        if not note.signed_by(epoch_key):
            self.find(f"checkpoint {note.size} lacks the epoch key's signature")
            if action not in ("key_rotated", "segment_sealed"):
                return  # Those two permit nothing, and without them every later line would be a finding too.
        self.signed_size = note.size
        if self.tree is None and "tree" in members:
            self.tree, self.size = [bytes.fromhex(node[7:]) for node in members["tree"]], self.size - 1
            self.push(self.last_hash, 0)
        if self.root() not in (None, note.root):
            self.find(f"the entries before block {note.size} are not those that were signed")
            self.tree = None
        if creates:
            self.create(members)
        elif record:
            self.apply(str(action), members)

    def create(self, members: Json) -> None:
        self.genesis = members | {"genesisHash": f"sha256:{self.last_hash.hex()}"}
        self.epoch_keys.append(members["epochKey"])
        if predecessor := members.get("predecessor"):
            chain, size, root = predecessor["chainId"], predecessor["size"], predecessor["root"]
            fact = f"log_break 0 0 {chain} {root} {json.dumps(chain in self.unread)}"
            self.break_fingerprint = f"sha256:{sha256(fact.encode()).hexdigest()}"
            if chain in self.unread:
                old = Log(self.unread.pop(chain), self.unread, self.anchors, self.findings)
                old.roots[size] = None
                old.read()
                self.earlier = old.earlier | {chain: old}
                require(f"sha256:{(old.roots[size] or b'').hex()}" == root, "the earlier log has another root")

    def apply(self, action: str, members: Json) -> None:
        """Lets a signed control entry take effect."""
        named = {self: pairs(members.get("ranges", []))}
        named |= {self.earlier[k]: pairs(v) for k, v in members.get("earlier", {}).items() if k in self.earlier}
        match action:
            case "log_created":
                raise ValueError("a second log_created")
            case "key_rotated":
                self.epoch_keys.append(members["nextKey"])
            case "policy_changed":
                self.policies.append((self.clock, float(members.get("days", math.inf)), float(members["noticeDays"])))
            case "segment_sealed":
                self.seal(members)
            case "damage_acknowledged":
                self.acknowledged.update(members["findings"])
            case "hold_placed":
                for log, ranges in named.items():
                    self.holds[members["name"]][log] += ranges
            case "hold_released":
                self.holds.pop(members["name"], None)
            case "entries_erased" | "segments_pruned":
                for log, ranges in named.items():
                    free = without(ranges, [pair for hold in self.holds.values() for pair in hold[log]])
                    if action == "entries_erased":
                        log.erased = without(log.erased, free)
                        continue
                    logs = [*self.earlier.values(), self]
                    policies = [policy for later in logs[logs.index(log) :] for policy in later.policies]
                    cutoff = self.now - days_in_force(policies, min(self.clock, self.now)) * DAY
                    rest = {at: without(runs, free) if at <= cutoff else runs for at, runs in log.pruned.items()}
                    log.pruned = defaultdict(list, {at: runs for at, runs in rest.items() if runs})

    def seal(self, members: Json) -> None:
        self.sealed, earliest, latest = True, micros(members["earliest"]), micros(members["latest"])
        self.pruned[latest] += self.runs
        for name, ranges in members.get("held", {}).items():
            if name in self.holds:
                self.holds[name][self] += pairs(ranges)
        require((members["from"], members["to"]) == (self.first, self.size - 1), "the seal is of other blocks")
        require(members["controls"] == self.controls, "the seal lists other control entries")
        require(earliest <= self.earliest and self.latest <= latest, "an entry lies outside the seal's times")

    def conclude(self, acknowledged: set[str]) -> None:
        """Judges what had to wait until the last successor was read."""
        for first, last in self.erased:
            self.find(f"block {first} is erased, and no record allows that")
        for first, last in (run for runs in self.pruned.values() for run in runs):
            self.find(f"blocks {first} to {last} are pruned, and no record allows that")
        if self.break_fingerprint and self.break_fingerprint not in acknowledged:
            self.find("this log follows a break that nobody has acknowledged")
        matched = False
        for anchor in sorted(filter(self.has_signed, self.anchors), key=lambda anchor: -anchor.size):
            root = self.roots[anchor.size]
            matched |= root == anchor.root
            if root and root != anchor.root:
                self.find(f"the log does not have the root that an anchor states for {anchor.size} entries")
            elif not root and not matched:
                self.find(f"the anchor of {anchor.size} entries lies beyond the log's end, or among pruned entries")

    def has_signed(self, note: Note) -> bool:
        return note.origin == self.genesis.get("origin") and note.signed_by(self.genesis["identityKey"])


def verify(folder: Path, trust: Json | None, anchor_files: dict[Path, list[Note]]) -> tuple[Log, list[str]]:
    findings: list[str] = []
    anchors = [note for notes in anchor_files.values() for note in notes]
    newest = Log(folder, {it.name: it for it in folder.glob("previous/*")}, anchors, findings)
    newest.read()
    logs = [*newest.earlier.values(), newest]
    for at, log in enumerate(logs):
        log.conclude({fingerprint for later in logs[at:] for fingerprint in later.acknowledged})
    for path, notes in anchor_files.items():
        if not any(log.has_signed(note) for log in logs for note in notes):
            newest.find(f"this log signed none of the checkpoints in {path}")
    if trust and not trust.items() <= newest.genesis.items():
        newest.find("block 0 is not the one that the trust file names")
    return newest, findings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path, metavar="DATA_DIR")
    parser.add_argument("--trust", type=Path, metavar="FILE", help="what `sealspool trust` printed")
    parser.add_argument("--anchor", type=Path, metavar="FILE", action="append", default=[], help="signed checkpoints")
    options = parser.parse_args()
    try:
        os.listdir(options.data_dir)
        trust, anchors = None, {}
        if options.trust:
            stated = json.loads(options.trust.read_bytes())
            trust = {name: stated[name] for name in ("origin", "identityKey", "genesisHash")}
        for path in options.anchor:
            notes = [Note(match[0]) for match in NOTE.finditer(path.read_text("utf-8-sig").rstrip() + "\n")]
            require(notes, f"{path} holds no signed checkpoint")
            anchors[path] = notes
        log, findings = verify(options.data_dir, trust, anchors)
    except (OSError, ValueError, KeyError, TypeError) as error:
        print(f"Could not check: {type(error).__name__}: {error}", file=sys.stderr)
        return 2
    print("\n".join(findings) or f"Intact: {log.size} entries, {log.size - log.signed_size} of them not yet signed.")
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
