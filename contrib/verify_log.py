#!/usr/bin/env python3
"""Check a sealspool log without sealspool. This follows docs/format.md and shares no code with the product.

Needs Python 3.11, the `zstd` command and the `cryptography` package. The log may be live.
Exits with 0 if every block is proven, 1 with a line for each finding, and 2 if it could not check.
Like `sealspool verify --strict`, it heeds no acknowledgement but that of a break. It reads no search index.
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
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from struct import pack
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

Json = dict[str, Any]
Ranges = list[tuple[int, int]]  # inclusive
Policy = tuple[float, ...]  # days, notice days, archive days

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
FOR_EVER: Policy = (math.inf, 7, math.inf)
ZSTD = b"\x28\xb5\x2f\xfd"
# What else the zstd program reads: skippable frames, its earlier formats, gzip, xz, lzma and lz4.
OTHER_FORMAT = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18|[\x1e-\x27]\xb5\x2f\xfd|\x1f\x8b\x08|\xfd7z|\x5d\0\0|\x04\x22\x4d\x18")
ACTS = ("hold_placed", "hold_released", "entries_erased", "segments_pruned", "segments_archived", "clock_corrected")


def micros(time: str) -> int:
    return (datetime.fromisoformat(time) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def merged(blocks: Ranges) -> Ranges:
    runs: Ranges = []
    for first, last in sorted(pair for pair in blocks if pair[0] <= pair[1]):
        if runs and first <= runs[-1][1] + 1:
            runs[-1] = (runs[-1][0], max(runs[-1][1], last))
        else:
            runs.append((first, last))
    return runs


def without(blocks: Ranges, taken: Ranges) -> Ranges:
    rest, stack = [], merged(taken)[::-1]
    for first, last in merged(blocks):
        while stack and stack[-1][0] <= last and stack[-1][1] < last:
            start, end = stack.pop()
            rest.append((first, start - 1))
            first = max(first, end + 1)
        rest.append((first, min(last, stack[-1][0] - 1) if stack else last))
    return [(first, last) for first, last in rest if first <= last]


def pairs(ranges: Any) -> Ranges:
    return [(int(first), int(last)) for first, last in ranges]


def within(blocks: Ranges, others: Ranges) -> Ranges:
    return without(blocks, without(blocks, others))


def strict_object(members: list[tuple[str, Any]]) -> Json:
    require(len(members) == len(dict(members)), "a member is stated twice")
    return dict(members)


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
        try:
            blobs = [b64decode(encoded, validate=True) for signer, encoded in self.signatures if signer == name]
            signatures = [blob[4:] for blob in blobs if blob[:4] == key_id]
            for signature in signatures:
                Ed25519PublicKey.from_public_bytes(public).verify(signature, self.signed.encode())
        except (InvalidSignature, ValueError):
            return False
        return bool(signatures)


def frame_ends(data: bytes) -> Iterator[int]:
    """Where each zstd frame says that it ends (RFC 8878, section 3.1.1)."""
    at = 0
    while data[at : at + 4] == ZSTD and at + 4 < len(data):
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


def hides_lines(torn: bytes, size: int) -> bool:
    """Whether zstdcat could show something from a torn write that no crash leaves."""

    def is_object(line: bytes) -> bool:
        with suppress(ValueError, RecursionError):
            value = json.JSONDecoder().raw_decode(line.decode().lstrip())[0]
            return isinstance(value, dict) and bool(value)
        return False

    def goes_on(line: bytes) -> bool:
        stated = re.match(rb'\{"blockNumber":([0-9]+)', line)
        return int(stated[1]) >= size if stated else line.startswith(b'{"kind":"checkpoint","note":')

    if OTHER_FORMAT.match(torn) or any(is_object(line) for line in torn.split(b"\n")):
        return True
    frames = (torn[found.start() :] for found in re.finditer(re.escape(ZSTD), torn))
    return any(is_object(line) and not goes_on(line) for frame in frames for line in lines_of(frame))


class Timeline:
    """The dates of segments and policies. Each goes by the greatest time so far, so nothing can be dated back."""

    def __init__(self) -> None:
        self.clock: float = -math.inf
        self.segments: list[tuple[int, tuple[int, int], float, float]] = []  # log, blocks, its seal's latest, date
        self.policies: list[tuple[int, float, Policy]] = []  # log, date, policy

    def policy(self, log: int, time: float) -> Policy:
        dated = [(date, policy) for owner, date, policy in self.policies if owner >= log]
        in_force = waiting = dated[0][1] if dated else FOR_EVER
        due = math.inf
        for date, policy in dated[1:]:
            if due <= min(time, date):
                in_force = waiting
            due, waiting = date + in_force[1] * DAY, policy
            in_force = tuple(map(max, in_force, policy))
        return waiting if due <= time else in_force

    def correct(self, time: int) -> None:
        clock = -math.inf
        for at, (log, blocks, latest, date) in enumerate(self.segments):
            if latest <= time:
                clock = max(clock, latest)
            if date > time:
                self.segments[at] = (log, blocks, latest, time if latest > time else clock)
        self.policies = [(log, min(date, time), policy) for log, date, policy in self.policies]
        self.clock = min(self.clock, time)


@dataclass
class Hold:
    covers_all: bool = False
    matched_below: tuple[int, int] = (0, 0)  # a log and a block in it
    blocks: dict[tuple[int, int], Ranges] = field(default_factory=lambda: defaultdict(list))  # by record's log, log


@dataclass
class History:
    """What a folder's logs share. They are read oldest first, and numbered in that order."""

    given_time: int | None
    anchors: list[Note]
    archive: Path | None
    logs: list["Log"] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    holds: dict[str, Hold] = field(default_factory=lambda: defaultdict(Hold))
    timeline: Timeline = field(default_factory=Timeline)
    past_timeline: Timeline = field(default_factory=Timeline)  # without future times, for the first release's records
    is_linked: bool = False
    now: int = 0

    def read_clock(self) -> None:
        """Done after each file is read, since a live log may by then hold a pruning of a moment ago."""
        self.now = micros(datetime.now(UTC).isoformat()) if self.given_time is None else self.given_time

    def observe(self, time: int) -> None:
        self.timeline.clock = max(self.timeline.clock, time)
        if time <= self.now:
            self.past_timeline.clock = max(self.past_timeline.clock, time)


class Log:
    """One chain, read from block 0 to its end."""

    def __init__(self, folder: Path, history: History, claim: Json | None) -> None:
        self.folder, self.history, self.claim, self.number = folder, history, claim, len(history.logs)
        self.chain_id = str((claim or block_0_of(folder)).get("chainId", ""))
        self.size, self.signed_size, self.last_hash, self.received = 0, 0, bytes(32), 0
        self.tree: list[bytes] | None = []  # None from a loss until a record's `tree` is confirmed
        self.roots: dict[int, bytes | None] = {anchor.size: None for anchor in history.anchors}  # those to remember
        self.genesis: Json = {}
        self.head: Note | None = None
        self.epoch_keys: list[str] = []  # the last one is in force
        self.unsigned: Json | None = None  # a control entry that waits for its checkpoint
        self.last_control, self.control_count, self.has_link = -1, 0, False
        self.erased: Ranges = []
        self.pruned: Ranges = []
        self.allowed: dict[str, Ranges] = defaultdict(list)  # by what records allow: erased, pruned, expired
        self.archived: Ranges = []
        self.matched: list[int] | None = None  # the sizes of the anchors that match, once the log is read
        self.acknowledged: set[str] = set()
        self.open_until_acknowledged: list[tuple[str, set[str]]] = []  # a finding, and the fingerprints that accept it
        self.begin_segment()

    def begin_segment(self) -> None:
        self.first, self.sealed, self.earliest, self.latest = self.size, False, math.inf, -math.inf
        self.controls: list[int] = []

    def find(self, text: str) -> None:
        self.history.findings.append(ascii(f"{self.folder}: {text}")[1:-1])

    @contextmanager
    def checking(self, what: str) -> Iterator[None]:
        """Makes a finding of a failed requirement or of data in the wrong shape, and goes on."""
        try:
            yield
        except (ValueError, FileNotFoundError, IsADirectoryError) as error:
            self.find(f"{what}: {error}")
        except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            self.find(f"{what}: malformed ({error!r})")

    def root(self, tree: list[bytes] | None) -> bytes | None:
        if not tree:
            return None
        root = tree[-1]
        for left in reversed(tree[:-1]):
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
            self.roots[self.size] = self.root(self.tree)

    def go_to(self, block: int) -> None:
        if block != self.size:
            self.find(f"block {block} stands where block {self.size} should")
            self.size, self.tree, self.last_hash = block, None, b""

    def files(self) -> list[Path]:
        """What `zstdcat segments/*` reads, with archived copies in place of their stubs."""
        folders = [self.folder]
        if self.history.archive:
            folders.append(self.history.archive / self.chain_id)
        found = {it.name: it for folder in folders for it in folder.glob("segments/[!.]*")}
        return [found[name] for name in sorted(found) if name.endswith(".zst") or not found[name].is_dir()]

    def read(self) -> None:
        keys, name = self.key_files(), ""
        with suppress(FileNotFoundError, ValueError):
            self.head = Note((self.folder / "checkpoint").read_bytes().decode())
            self.roots[self.head.size] = None
        if self.claim:
            self.roots[self.claim["size"]] = None
        # A removal is recorded before it is carried out, so the files are listed again until the open one has been read.
        while paths := [it for it in self.files() if it.name > name]:
            name, keys_before = paths[0].name, self.key_files()
            with self.checking(name):
                require(re.fullmatch(r"[0-9]{20}\.jsonl\.zst", name) and paths[0].is_file(), "not a segment")
                data = self.read_file(paths[0])
                self.history.read_clock()
                keys = None if keys_before is None else keys_before | (self.key_files() or set())
                self.read_segment(name, data, len(paths) == 1)
            if len(paths) == 1 and not self.sealed:
                break
        self.drop_unsigned()
        with self.checking("the end of the log"):
            self.check_end(keys)

    def read_file(self, path: Path) -> bytes:
        """An archived copy may expire between the listing and the reading."""
        with suppress(FileNotFoundError):
            return path.read_bytes()
        return (self.folder / "segments" / path.name).read_bytes()

    def key_files(self) -> set[str] | None:
        try:
            return set(os.listdir(self.folder / "keys"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError:
            return {"identity.key", f"epoch-{(self.folder / 'epoch-key').read_text(errors='replace').strip()}.key"}

    def check_end(self, keys: set[str] | None) -> None:
        require(self.genesis, "there is no signed block 0")
        if self.head and self.head.signed_by(self.genesis["identityKey"]):
            require(self.head.size <= self.signed_size, f"`checkpoint` covers {self.head.size} entries: a cut tail")
            require(self.roots[self.head.size] == self.head.root, "the root differs from that in `checkpoint`")
        elif keys is not None or (self.folder / "checkpoint").exists():
            self.head = None
            self.lacks("`checkpoint` is missing or is not this log's", "head_missing", "checkpoint", "tail_missing")
        if keys is not None:
            # The file `epoch-key`, which stands in for an unreadable folder, may lag behind the log.
            named = self.epoch_keys[-1:] if os.access(self.folder / "keys", os.R_OK) else self.epoch_keys
            if "identity.key" not in keys or not any(f"epoch-{public_key(key).hex()}.key" in keys for key in named):
                self.lacks("keys/ lacks a key that is in force here", "keys_missing", "keys", "key_mismatch")
        if self.claim:
            root = f"sha256:{(self.roots[self.claim['size']] or b'').hex()}"
            is_claimed = root == self.claim["root"] and self.claim["size"] <= self.signed_size
            require(is_claimed and self.genesis["origin"] == self.claim["origin"], "not the log that its successor names")
            require(self.signed_size <= self.end(), "it has signed blocks beyond those that its successor names")

    def end(self) -> float:
        """Where readers stop."""
        return max(self.claim["size"], self.head.size if self.head else 0) if self.claim else math.inf

    def lacks(self, text: str, fault: str, file: str, first_release_name: str) -> None:
        """In a retired log this is part of the break, which can be acknowledged."""
        if not self.claim:
            return self.find(text)
        now = f"fault {fault} {self.claim['chainId']} {file} sha256:{self.last_hash.hex()}".encode()
        then = f"{first_release_name} {self.size} {self.size} ".encode() + self.last_hash
        self.open_until_acknowledged.append((text, {f"sha256:{sha256(fact).hexdigest()}" for fact in (now, then)}))

    def read_segment(self, name: str, data: bytes, newest: bool) -> None:
        require(self.sealed or self.size == 0 or not data, "the segment before it does not end in a signed seal")
        self.go_to(int(name[:20]))
        if data:
            self.begin_segment()
        readable = readable_length(data)
        for number, line in enumerate(lines_of(data[:readable]), 1):
            with self.checking(f"{name}, line {number}"):
                self.read_line(line.decode())
        if readable < len(data):
            is_cut = max(frame_ends(data), default=0) > len(data)
            is_torn = self.signed_size >= self.head.size if self.head else is_cut
            require(newest and is_torn, f"cannot be decompressed from byte {readable}")
            require(not hides_lines(data[readable:], self.size), "lines lie among the bytes of a torn write")

    def read_line(self, line: str) -> None:
        if match := CHECKPOINT.fullmatch(line):
            return self.read_checkpoint(Note(json.loads(match[1])))
        self.drop_unsigned()
        if self.sealed:
            self.sealed = False
            self.find(f"a line follows the seal before block {self.size}")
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
        block, control, self.received = int(number), kind == "control", micros(time)
        self.go_to(block)
        digest = sha256(body.encode()).digest() if body else bytes.fromhex(erased)
        leaf = pack(">B?Qq32s32s", 1, control, block, self.received, bytes.fromhex(previous), digest)
        linked, self.last_hash = self.last_hash.hex() in ("", previous), bytes.fromhex(stated)
        self.push(self.last_hash, 0)
        require(sha256(b"\x00" + leaf).hexdigest() == stated, f"block {block} does not match its entryHash")
        self.earliest, self.latest = min(self.earliest, self.received), max(self.latest, self.received)
        self.history.observe(self.received)
        if control:
            self.read_control(block, body)
        elif body:
            json.loads(body)
        else:
            self.erased.append((block, block))
        require(control or block > 1, f"block {block} must be a control entry")
        require(linked, f"block {block} does not link to the block before")

    def read_control(self, block: int, body: str) -> None:
        before, count = self.last_control, self.control_count
        self.last_control, self.control_count = block, count + 1
        self.controls.append(block)
        require(body, f"control entry {block} is erased")
        self.unsigned = record = json.loads(body, object_pairs_hook=strict_object)
        members = record.get("metadata", {})
        require((record["action"] == "log_created") == (block == 0), "block 0, and no other, must be log_created")
        require(block != 1 or record["action"] == "policy_changed", "block 1 must be policy_changed")
        if members.get("previousControl") is None:
            return require(block == 0 or not self.history.is_linked, f"control entry {block} lacks previousControl")
        follows_first_release = not self.has_link and block > 1
        self.has_link = self.history.is_linked = True
        require(members["previousControl"] == before, f"the control entry before {block} is hidden")
        if follows_first_release:
            require(members["earlierControls"] <= count, f"a control entry before {block} is hidden")

    def read_pruned(self, first: int, last: int, last_hash: str, subtrees: str) -> None:
        require(first <= last and re.fullmatch(f"{HASH}(,{HASH})*", subtrees), "a malformed pruned line")
        self.go_to(first)
        self.pruned.append((first, last))
        self.last_hash = bytes.fromhex(last_hash)
        for node in re.findall(HASH, subtrees):
            require(self.size <= last, "too many subtrees")
            fits, divides = last + 1 - self.size, self.size & -self.size or 1 << 63
            self.push(bytes.fromhex(node), min(fits, divides).bit_length() - 1)
        require(self.size == last + 1, "too few subtrees")
        require(first > 1, "blocks 0 and 1 are never pruned")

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
        self.signed_size = note.size
        stated = [bytes.fromhex(node[7:]) for node in members.get("tree", [])]
        is_stated = len(stated) == (self.size - 1).bit_count() and self.root([*stated, self.last_hash]) == note.root
        if action == "segment_sealed" and not is_stated:
            self.find(f"the seal at block {self.size - 1} states another tree")
        if self.tree is None and is_stated:  # The loss is a finding already. This only keeps later anchors checkable.
            self.tree, self.size = stated, self.size - 1
            self.push(self.last_hash, 0)
        if self.root(self.tree) not in (None, note.root):
            self.find(f"the entries before block {note.size} are not those that were signed")
            self.tree = None
        if creates:
            self.genesis = members | {"genesisHash": f"sha256:{self.last_hash.hex()}"}
            self.epoch_keys.append(members["epochKey"])
        elif record:
            self.apply(str(action), members, self.size - 1)

    def named(self, members: Json, block: int) -> dict["Log", Ranges]:
        """The blocks that a record names, by the log that has them."""
        named = {self: within(pairs(members["ranges"]), [(0, block - 1)])}
        for old in self.history.logs[: self.number]:
            named[old] = pairs(members.get("earlier", {}).get(old.chain_id, []))
        return named

    def apply(self, action: str, members: Json, block: int) -> None:
        """Lets a signed control entry take effect."""
        history = self.history
        if action in ACTS or action == "damage_acknowledged":
            require(isinstance(members["by"], str) and isinstance(members["reason"], str), "no `by` or no `reason`")
        match action:
            case "key_rotated":
                self.epoch_keys.append(members["nextKey"])
            case "policy_changed":
                stated = (members.get("days"), members["noticeDays"], members.get("archiveDays"))
                policy = tuple(math.inf if days is None else float(days) for days in stated)
                for timeline in (history.timeline, history.past_timeline):
                    timeline.policies.append((self.number, timeline.clock, policy))
            case "clock_corrected":
                notice = max(history.timeline.policy(log, history.now)[1] for log in range(self.number + 1))
                if max(history.past_timeline.clock, self.received) + notice * DAY <= history.now:
                    history.timeline.correct(self.received)
            case "segment_sealed":
                self.seal(members, block)
            case "damage_acknowledged" | "log_upgraded":
                self.acknowledged.update(members.get("findings", []))
            case "hold_placed":
                hold = history.holds[members["name"]]
                hold.covers_all |= members.get("all", False)
                hold.matched_below = (self.number, block)
                for log, ranges in self.named(members, block).items():
                    hold.blocks[self.number, log.number] += ranges
            case "holds_matched":
                self.add_matches(members["held"], min(members["below"], block))
            case "hold_released":
                history.holds.pop(members["name"], None)
            case "segments_archived":
                for log, ranges in self.named(members, block).items():
                    log.archived += ranges
            case "entries_erased":
                for log, ranges in self.named(members, block).items():
                    log.allowed["erased"] += self.without_held(ranges, log.number)
            case "segments_pruned":
                from_archive = members.get("fromArchive", False)
                for log, ranges in self.named(members, block).items():
                    due = within(self.without_held(ranges, log.number), self.old_enough(log.number, from_archive))
                    log.allowed["expired" if from_archive else "pruned"] += due

    def add_matches(self, held: Json, below: int) -> None:
        for name in held.keys() & self.history.holds.keys():
            hold = self.history.holds[name]
            hold.blocks[self.number, self.number] += pairs(held[name])
            if below:
                hold.matched_below = max(hold.matched_below, (self.number, below))

    def without_held(self, blocks: Ranges, owner: int) -> Ranges:
        is_linked = self.history.is_linked
        for hold in self.history.holds.values():
            for (recorded_in, log), held in hold.blocks.items():
                if log == owner and (is_linked or recorded_in == self.number):
                    blocks = without(blocks, held)
            matched_log, matched_below = hold.matched_below
            if hold.covers_all or (is_linked and matched_log < owner):
                return []
            if is_linked and matched_log == owner:
                blocks = within(blocks, [(0, matched_below - 1)])
        return blocks

    def old_enough(self, owner: int, from_archive: bool) -> Ranges:
        timeline, now = self.history.timeline if self.history.is_linked else self.history.past_timeline, self.history.now
        days, _, archive_days = timeline.policy(owner, min(max(timeline.clock, self.received), now))
        days = max(days, archive_days) if from_archive else days
        return [blocks for log, blocks, _, date in timeline.segments if log == owner and date + days * DAY <= now]

    def seal(self, members: Json, block: int) -> None:
        history = self.history
        self.sealed, earliest, latest = True, micros(members["earliest"]), micros(members["latest"])
        self.add_matches(members.get("held", {}), 0)
        if not history.is_linked:
            for hold in history.holds.values():
                hold.matched_below = (self.number, block)
        history.observe(latest)
        for timeline in (history.timeline, history.past_timeline):
            timeline.segments.append((self.number, (self.first, block), latest, max(timeline.clock, latest)))
        require((members["from"], members["to"]) == (self.first, block), "the seal is of other blocks")
        require(set(members["controls"]) == set(self.controls), "the seal lists other control entries")
        require(earliest <= self.earliest and self.latest <= latest, "an entry lies outside the seal's times")

    def conclude(self, later: list["Log"], leaves_anchors_to_archive: bool) -> None:
        """Judges what had to wait until the last successor was read."""
        for what, gone in (("erased", self.erased), ("pruned", self.pruned)):
            for first, last in without(gone, self.allowed[what]):
                self.find(f"blocks {first} to {last} are {what}, and no record allows that")
        for first, last in self.lacking_without_archive() if self.history.archive else []:
            self.find(f"the archive has lost blocks {first} to {last}")
        acknowledged = {fingerprint for log in [self, *later] for fingerprint in log.acknowledged}
        for text, fingerprints in self.open_until_acknowledged:
            if not fingerprints & acknowledged:
                self.find(text)
        is_anchored_later = any(log.matched_anchors() for log in later)
        for anchor in filter(self.has_signed, self.history.anchors):
            root = self.roots[anchor.size]
            is_pruned = root is None and bool(within([(anchor.size - 1, anchor.size - 1)], self.pruned))
            is_superseded = is_anchored_later or any(size > anchor.size for size in self.matched_anchors())
            if root is None and not (is_pruned and (is_superseded or leaves_anchors_to_archive)):
                self.find(f"the anchor of {anchor.size} entries lies beyond the end, behind a loss or among pruned entries")
            elif root and root != anchor.root:
                self.find(f"the log does not have the root that an anchor states for {anchor.size} entries")
            elif anchor.size > self.end():
                self.find(f"the anchor of {anchor.size} entries lies beyond the end that the successor states")

    def lacking_without_archive(self) -> Ranges:
        return without(within(self.pruned, self.archived), self.allowed["expired"])

    def matched_anchors(self) -> list[int]:
        if self.matched is None:
            self.matched = [it.size for it in self.history.anchors if self.roots[it.size] == it.root and self.has_signed(it)]
        return self.matched

    def has_signed(self, note: Note) -> bool:
        return note.origin == self.genesis.get("origin") and note.signed_by(self.genesis["identityKey"])


def block_0_of(folder: Path) -> Json:
    """Its members, unchecked. They only say where to look, and are checked when the log is read."""
    with suppress(OSError, ValueError, LookupError, TypeError, StopIteration):
        first = folder / "segments" / f"{0:020}.jsonl.zst"
        with open(first, "rb") as file:
            return dict(json.loads(next(lines_of(file.read(1 << 20))))["entry"]["metadata"])
    return {}


def read_history(folder: Path, history: History, leaves_anchors_to_archive: bool) -> None:
    unread = {it.name: it for it in folder.glob("previous/*") if it.is_dir()}
    lineage: list[tuple[Path, Json | None]] = [(folder, None)]
    while (claim := block_0_of(lineage[-1][0]).get("predecessor")) and claim["chainId"] in unread:
        lineage.append((unread.pop(claim["chainId"]), claim))
    history.findings += [ascii(f"{path}: no log names this folder as its predecessor")[1:-1] for path in unread.values()]
    for path, claim in reversed(lineage):
        log = Log(path, history, claim)
        history.logs.append(log)
        log.read()
        if old := log.genesis.get("predecessor"):
            if log.number == 0 and old["size"] > 0:
                log.find(f"the earlier log {old['chainId']} is gone")
            fact = f"log_break 0 0 {old['chainId']} {old['root']} {json.dumps(log.number > 0)}"
            text = "this log follows a break that nobody has acknowledged"
            log.open_until_acknowledged.append((text, {f"sha256:{sha256(fact.encode()).hexdigest()}"}))
    for log in history.logs:
        log.conclude(history.logs[log.number + 1 :], leaves_anchors_to_archive)


def verify(options: argparse.Namespace, trust: Json | None, anchor_files: dict[Path, list[Note]]) -> tuple[Log, list[str]]:
    anchors = [note for notes in anchor_files.values() for note in notes if note.size > 0]
    given_time = micros(options.clock) if options.clock else None
    history = History(given_time, anchors, None)
    read_history(options.data_dir, history, options.archive is not None)
    if options.archive:
        # The stubs have been checked. Now the same again, with their archived copies in their place.
        history = History(given_time, anchors, options.archive, findings=history.findings)
        read_history(options.data_dir, history, False)
    newest = history.logs[-1]
    for path, notes in anchor_files.items():
        if not any(log.has_signed(note) for log in history.logs for note in notes):
            newest.find(f"this log signed none of the checkpoints in {path}")
    if trust and not trust.items() <= newest.genesis.items():
        newest.find("block 0 is not the one that the trust file names")
    if options.strict and not options.archive and not history.findings:
        require(not any(log.lacking_without_archive() for log in history.logs), "the log records an archive: give --archive")
    return newest, list(dict.fromkeys(history.findings))


def verify_live(options: argparse.Namespace, trust: Json | None, anchors: dict[Path, list[Note]]) -> tuple[Log, list[str]]:
    """A pruning can overtake the reading. So if the log has moved on meanwhile, findings count once they come twice."""
    earlier: list[str] = []
    for _ in range(5):
        log, findings = verify(options, trust, anchors)
        size_now = None
        with suppress(OSError, ValueError):
            size_now = Note((options.data_dir / "checkpoint").read_bytes().decode()).size
        if set(findings) <= set(earlier) or size_now == (log.head.size if log.head else None):
            break
        earlier = findings
    return log, findings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path, metavar="DATA_DIR")
    parser.add_argument("--trust", type=Path, metavar="FILE", help="what `sealspool trust` printed")
    parser.add_argument("--anchor", type=Path, metavar="FILE", action="append", default=[], help="signed checkpoints")
    parser.add_argument("--archive", type=Path, metavar="FOLDER", help="the archive, or a copy of its bucket")
    parser.add_argument("--strict", action="store_true", help="demand --trust, an anchor, and any archive")
    parser.add_argument("--clock", metavar="TIME", help="judge ages by this RFC 3339 time, not by this machine's clock")
    options = parser.parse_args()
    if options.strict and not (options.trust and options.anchor):
        parser.error("--strict needs --trust and --anchor")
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
        log, findings = verify_live(options, trust, anchors)
    except (OSError, ValueError, KeyError, TypeError) as error:
        print(f"Could not check: {type(error).__name__}: {error}", file=sys.stderr)
        return 2
    print("\n".join(findings) or f"Intact: {log.size} entries, {log.size - log.signed_size} of them not yet signed.")
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
