"""Intake from a followed file and from the journal. Each holds the whole corpus before the daemon starts."""

import json
import subprocess
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import collectors
import traffic
from collectors import PEERS, bytes_under, free_port, running, wait_until
from measure import Corpus, Intake, command, timed

JOURNAL_WRITER = PEERS / "files/lib/systemd/systemd-journal-remote"
# So many fit one file, which keeps systemd-journal-remote from rotating and removing any.
ENTRIES_PER_JOURNAL = 50_000


def exported(lines: list[bytes]) -> Iterator[bytes]:
    """The corpus's records in the journal's export format, with the fields that journald adds to a service's."""
    for line in lines:
        start, stamp, host, app, pid, _, text = line.decode().split(" ", 6)
        facility, level = divmod(int(start[1:].split(">")[0]), 8)
        micros = round(datetime.fromisoformat(stamp).timestamp() * 1e6)
        fields = {
            "__REALTIME_TIMESTAMP": micros,
            "__MONOTONIC_TIMESTAMP": micros % 10**12,
            "_BOOT_ID": "b0" * 16,
            "_MACHINE_ID": "a0" * 16,
            "_HOSTNAME": host,
            "_TRANSPORT": "syslog",
            "_UID": 0,
            "_GID": 0,
            "_PID": pid,
            "_COMM": app,
            "_EXE": f"/usr/sbin/{app}",
            "_SYSTEMD_UNIT": f"{app}.service",
            "PRIORITY": level,
            "SYSLOG_FACILITY": facility,
            "SYSLOG_IDENTIFIER": app,
            "MESSAGE": text.removeprefix("- "),
        }
        yield ("".join(f"{name}={value}\n" for name, value in fields.items()) + "\n").encode()


def journal_of(corpus: Corpus) -> Path:
    """A folder of journal files that hold the corpus. It is kept beside the corpus."""
    folder = corpus.path.with_suffix(".journal")
    if folder.exists():
        return folder
    unfinished = corpus.path.with_suffix(".journal-part")
    unfinished.mkdir(exist_ok=True)
    for first in range(0, corpus.count, ENTRIES_PER_JOURNAL):
        file = unfinished / f"part-{first}.journal"
        file.unlink(missing_ok=True)
        text = b"".join(exported(corpus.lines(first, ENTRIES_PER_JOURNAL)))
        subprocess.run([JOURNAL_WRITER, "-o", file, "-"], input=text, check=True, capture_output=True)
    return unfinished.rename(folder)


def catch_up(folder: Path, count: int, keys: str) -> Intake:
    """Times a listener with these keys from the daemon's launch until the last entry has reached a receiver."""
    port, siem = free_port(), traffic.Siem()
    listener = f"[[listen]]\nname = 'local'\nstart = 'beginning'\n{keys}"
    start = collectors.sealspool(folder, port, siem.port, more=listener)
    began = time.monotonic()
    with running(start, folder, port) as collector:
        wait_until("every record to come out", lambda: siem.lines() >= count, pause=0.02)
        seconds = time.monotonic() - began
        collector.settle()
        family = collector.with_children()
        cpu = sum(process.cpu_seconds() for process in family)
        peak = collector.mebibytes("VmHWM")
    timed(command(folder, "verify --no-record"))
    stored = json.loads(timed(command(folder, "stats --json"))[1])["totalEvents"]
    if stored != count:
        raise SystemExit(f"{count} records were to be read and {stored} are stored")
    return Intake(count / seconds, cpu / count * 1e6, peak, bytes_under(folder / "data") / count)


def from_file(folder: Path, corpus: Corpus) -> Intake:
    return catch_up(folder, corpus.count, f"type = 'file'\npaths = ['{corpus.path}']")


def from_journal(folder: Path, corpus: Corpus) -> Intake:
    """The CPU time includes that of journalctl. The memory is the daemon's alone."""
    return catch_up(folder, corpus.count, f"type = 'journal'\ndirectory = '{journal_of(corpus)}'")
