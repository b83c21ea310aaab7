"""One measurement each. All that sealspool stores is verified and counted before its figures are used."""

import json
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import collectors
import traffic
from collectors import BINARY, bytes_under, free_port, running, wait_until


@dataclass
class Corpus:
    path: Path
    count: int

    def lines(self, start: int, count: int) -> list[bytes]:
        with self.path.open("rb") as file:
            return [line.rstrip(b"\n") for line in islice(file, start, start + count)]


@dataclass
class Intake:
    rate: float
    cpu_micros: float
    peak_mib: float
    stored_bytes: float
    verify_rate: float = 0


def command(folder: Path, words: str) -> list[str]:
    return [str(BINARY), *words.split(), "--data-dir", str(folder / "data")]


def timed(words: list[str], runs: int = 1) -> tuple[float, bytes]:
    """The median seconds, and the output."""
    seconds = []
    for _ in range(runs):
        began = time.monotonic()
        ran = subprocess.run(words, check=False, capture_output=True)
        seconds.append(time.monotonic() - began)
        if ran.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{(ran.stdout + ran.stderr).decode()}")
    return statistics.median(seconds), ran.stdout


def drive(
    start: list[str], folder: Path, port: int, count: int, send: Callable[[], None], done: Callable[[], int]
) -> Intake:
    """`done` counts the lines that have come out at the far end."""
    with running(start, folder, port) as collector:
        time.sleep(0.5)
        before, began = done(), time.monotonic()
        threading.Thread(target=send, daemon=True).start()
        wait_until("every line to come out", lambda: done() - before >= count, pause=0.02)
        seconds = time.monotonic() - began
        collector.settle()
        cpu, peak = collector.cpu_seconds(), collector.mebibytes("VmHWM")
    stored = bytes_under(folder / "data") or (folder / "out").stat().st_size
    return Intake(count / seconds, cpu / count * 1e6, peak, stored / count)


def place_holds(folder: Path, count: int) -> None:
    """Half are on an actor and half on a person anywhere. Each is on one of the corpus's users."""
    subprocess.run(command(folder, "import"), input=b"", check=True, capture_output=True)
    for number in range(count):
        flag = "--actor" if number % 2 else "--subject"
        timed(command(folder, f"hold add case-{number} {flag} user-{number + 20} --reason bench"))


def ours(folder: Path, corpus: Corpus, transport: str = "tcp", connections: int = 1, holds: int = 0) -> Intake:
    port, siem = free_port(), traffic.Siem()
    if holds:
        place_holds(folder, holds)

    def send() -> None:
        if transport == "tls":
            traffic.send_tls(corpus.path, port, folder / "cert.pem")
        elif connections > 1:
            traffic.send_spread(corpus.path, port, connections)
        else:
            traffic.send_plain(corpus.path, port)

    intake = drive(
        collectors.sealspool(folder, port, siem.port, transport), folder, port, corpus.count, send, siem.lines
    )
    intake.verify_rate = corpus.count / timed(command(folder, "verify --no-record"))[0]
    stored = json.loads(timed(command(folder, "stats --json"))[1])["totalEvents"] - holds
    if stored != corpus.count:
        raise SystemExit(f"{corpus.count} lines were sent and {stored} are stored")
    return intake


def peer(folder: Path, corpus: Corpus, job: str) -> Intake:
    """`job` is audit or raw for rsyslog, and sealed for syslog-ng."""
    port, siem, written = free_port(), traffic.Siem(), 0
    if job == "sealed":
        start = collectors.syslog_ng_sealed(folder, port)
    else:
        start = collectors.rsyslog(folder, port, siem.port if job == "audit" else None)
    (folder / "out").touch()
    with (folder / "out").open("rb", buffering=0) as out:

        def done() -> int:
            nonlocal written
            while block := out.read(1 << 20):
                written += traffic.count_lines(block)
            return written

        # rsyslog forwards a line after writing it, so there its file need not be read.
        count = siem.lines if job == "audit" else done
        return drive(start, folder, port, corpus.count, lambda: traffic.send_plain(corpus.path, port), count)


def relp_delays(folder: Path, corpus: Corpus, is_bare: bool = False) -> list[float]:
    port, siem = free_port(), traffic.Siem()
    bare = [sys.executable, str(Path(__file__).with_name("bare_relp.py")), str(port)]
    with running(bare if is_bare else collectors.sealspool(folder, port, siem.port, "relp"), folder, port):
        return sorted(traffic.relp_delays(corpus.lines(0, 200_000), port, 10_000))


def backlog(folder: Path, corpus: Corpus) -> tuple[float, float]:
    """Entries a second, and the peak MiB, of a start with the whole corpus waiting for the receiver."""
    timed(command(folder, f"import {corpus.path}"))
    port, siem = free_port(), traffic.Siem()
    with running(collectors.sealspool(folder, port, siem.port), folder, port) as collector:
        began = time.monotonic()
        wait_until("the backlog to drain", lambda: siem.lines() >= corpus.count)
        return corpus.count / (time.monotonic() - began), collector.mebibytes("VmHWM")


def idle(folder: Path, seconds: int) -> tuple[float, float, float]:
    """On whatever log the folder holds: seconds to start, resident MiB, and the share of one core."""
    port, siem = free_port(), traffic.Siem()
    with running(collectors.sealspool(folder, port, siem.port), folder, port) as collector:
        collector.settle()
        before = collector.cpu_seconds()
        time.sleep(seconds)
        return collector.start_seconds, collector.mebibytes("VmRSS"), (collector.cpu_seconds() - before) / seconds


def trickle(folder: Path, corpus: Corpus, seconds: int) -> float:
    """Bytes for each entry, index included, of a segment that took one entry a second and was sealed by age."""
    port, siem = free_port(), traffic.Siem()
    start = collectors.sealspool(folder, port, siem.port, more=f"[store]\nsegment_age = '{seconds + 2}s'")
    with running(start, folder, port) as collector, socket.create_connection(("127.0.0.1", port)) as connection:
        began = time.monotonic()
        for number, line in enumerate(corpus.lines(0, seconds)):
            time.sleep(max(0, began + number - time.monotonic()))
            connection.sendall(line + b"\n")
        time.sleep(5)
        collector.settle()
        return (bytes_under(folder / "data/segments") + bytes_under(folder / "data/index")) / seconds
