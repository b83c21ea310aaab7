#!/usr/bin/env python3
"""Measures sealspool beside rsyslog and syslog-ng, and prints the tables of docs/performance.md.

`.ci/run install` installs the peers. The corpora are kept in the temporary folder, where all parts need 8 GB.
"""

import argparse
import os
import random
import re
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import TypeVar

import corpus as corpus_maker
import local_sources
import measure
from collectors import REPOSITORY, bytes_under
from measure import Corpus, Intake, command, timed

Result = TypeVar("Result")
# The corpus has no rare word of its own.
RARE_LINE = b"<14>1 2026-01-31T02:00:00Z app-00.example.net chat - - - Signed in from Zanzibar\n"


def corpus(count: int) -> Corpus:
    path = Path(tempfile.gettempdir()) / f"sealspool-corpus-{count}.log"
    if not path.exists():
        with path.with_suffix(".part").open("w") as file:
            file.writelines(corpus_maker.lines(count, 1))
        path.with_suffix(".part").rename(path)
    return Corpus(path, count)


def in_scratch(work: Callable[[Path], Result]) -> Result:
    os.sync()
    with tempfile.TemporaryDirectory(prefix="sealspool-bench-") as folder:
        return work(Path(folder))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def table(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def target(what: str, figure: str, goal: str, is_met: bool) -> None:
    row(what, figure, goal if is_met else f"{goal}: **missed**")


def intake_table(results: dict[str, Intake]) -> None:
    table("Job", "Entries a second", "CPU for each", "Peak memory", "Bytes on disk")
    for name, it in results.items():
        row(
            name,
            f"{round(it.rate, -3):,.0f}",
            f"{it.cpu_micros:.1f} µs",
            f"{it.peak_mib:.0f} MiB",
            f"{it.stored_bytes:.0f}",
        )


def median_of(results: list[Intake]) -> Intake:
    return Intake(*map(statistics.median, zip(*map(astuple, results))))


def intake(runs: int) -> None:
    million = corpus(1_000_000)
    jobs: dict[str, Callable[[Path], Intake]] = {
        "sealspool": lambda folder: measure.ours(folder, million),
        "sealspool, TLS": lambda folder: measure.ours(folder, million, "tls"),
        "sealspool, 500 connections": lambda folder: measure.ours(folder, million, connections=500),
        "sealspool, 100 holds": lambda folder: measure.ours(folder, million, holds=100),
        "rsyslog, the same job without integrity": lambda folder: measure.peer(folder, million, "audit"),
        "rsyslog, raw lines to a file": lambda folder: measure.peer(folder, million, "raw"),
        "syslog-ng, secure logging (20,000 lines)": lambda folder: measure.peer(folder, corpus(20_000), "sealed"),
    }
    # The jobs take turns in a changing order, since each is affected by the minute and by the job before it.
    order, results = random.Random(1), {name: list[Intake]() for name in jobs}
    for _ in range(runs):
        for name in order.sample(list(jobs), len(jobs)):
            results[name].append(in_scratch(jobs[name]))
    medians = [median_of(it) for it in results.values()]
    intake_table(dict(zip(jobs, medians)))
    plain, tls, many, held, audit, raw, _ = medians
    table("Measure", "Figure", "Target")
    for what, ratio, least in (
        ("Intake against rsyslog's same job", plain.rate / audit.rate, 2.5),
        ("Verification against intake", plain.verify_rate / plain.rate, 2),
        ("TLS against one plain connection", tls.rate / plain.rate, 0.8),
        ("500 connections against one", many.rate / plain.rate, 0.8),
        ("100 holds against none", held.rate / plain.rate, 0.85),
    ):
        target(what, f"{ratio:.2f} times", f"at least {least}", ratio >= least)
    row("Intake against rsyslog's raw write", f"{plain.rate / raw.rate:.2f} times", "toward 1")
    peak = max(plain.peak_mib, tls.peak_mib, many.peak_mib, held.peak_mib)
    target("Memory at full load", f"{peak:.0f} MiB", "at most 96", peak <= 96)
    target("Bytes on disk, index included", f"{plain.stored_bytes:.0f}", "at most 160", plain.stored_bytes <= 160)


def sources(runs: int, count: int) -> None:
    lines = corpus(count)
    jobs: dict[str, Callable[[Path], Intake]] = {
        "sealspool, from a followed file": lambda folder: local_sources.from_file(folder, lines),
        "sealspool, from the journal": lambda folder: local_sources.from_journal(folder, lines),
    }
    intake_table({name: median_of([in_scratch(job) for _ in range(runs)]) for name, job in jobs.items()})


def quiet(runs: int) -> None:
    table("Measure", "Figure", "Target")
    for what, is_bare in (
        ("RELP acknowledgement at 10,000 a second, 99th percentile", False),
        ("The same, of a server that only fsyncs", True),
    ):
        delays = [
            in_scratch(partial(measure.relp_delays, corpus=corpus(1_000_000), is_bare=is_bare)) for _ in range(runs)
        ]
        median, slow = (statistics.median(it[int(len(it) * share)] for it in delays) * 1000 for share in (0.5, 0.99))
        target(what, f"{slow:.1f} ms (median {median:.1f})", "" if is_bare else "at most 10", is_bare or slow <= 10)
    rate, peak = in_scratch(lambda folder: measure.backlog(folder, corpus(1_000_000)))
    row("Forwarding a backlog of a million", f"{round(rate, -3):,.0f} a second, in {peak:.0f} MiB", "")
    _, memory, cpu = in_scratch(lambda folder: measure.idle(folder, 20))
    target("Idle", f"{memory:.0f} MiB, {cpu:.2%} of a core", "at most 20 MiB", memory <= 20)
    size = in_scratch(lambda folder: measure.trickle(folder, corpus(1_000_000), 300))
    target("Bytes on disk at one entry a second, once sealed", f"{size:.0f}", "at most 300", size <= 300)


def large(folder: Path, runs: int) -> None:
    lines = corpus(10_000_000)
    stored = measure.ours(folder, lines)
    intake_table({"sealspool, 10 million entries": stored})
    table("Measure, at 10 million entries", "Figure", "Target")
    row("Verification", f"{round(stored.verify_rate, -3):,.0f} a second", "")
    start, memory, _ = measure.idle(folder, 1)
    target("Start", f"{start * 1000:.0f} ms, then {memory:.0f} MiB idle", "under 1 s", start < 1)
    sample = b"\n".join(lines.lines(lines.count // 3, 2000)).decode()
    actor, resource = (re.findall(pattern, sample)[0] for pattern in (r'actorId="(user-\d{5})"', r'resourceId="(.+?)"'))
    for what, words, most in (
        ("The newest 50", "search", 50),
        ("One rare actor", f"search --actor {actor}", 50),
        ("One resource", f"search --resource {resource}", 50),
        ("`stats`", "stats", 200),
        ("`stats --by ip`", "stats --by ip", 500),
        ("`prove`", f"prove {lines.count // 3}", 50),
    ):
        millis = timed(command(folder, words), runs + 2)[0] * 1000
        target(what, f"{millis:.0f} ms", f"under {most}", millis < most)
    subprocess.run(command(folder, "import"), input=RARE_LINE, check=True, capture_output=True)
    packed = folder / "corpus.zst"
    packed.write_bytes(subprocess.check_output(["zstd", "-qc", str(lines.path), "-"], input=RARE_LINE))
    for what, word in ("a rare word", "zanzibar"), ("eight hexadecimal digits", resource.rsplit("-", 1)[1]):
        seconds, found = timed(command(folder, f"search --text {word} --format jsonl"), runs)
        by_rg, grepped = timed(["rg", "-z", "-i", "-F", word, str(packed)], runs)
        if len(found.splitlines()) != len(grepped.splitlines()):
            raise SystemExit(f"sealspool and rg disagree on {word}")
        figure = f"{seconds * 1000:,.0f} ms, {by_rg / seconds:.1f} times as fast as `rg -z`"
        target(f"`--text`: {what}", figure, "faster", seconds < by_rg)
    index = bytes_under(folder / "data/index") / lines.count
    target("The index, for each entry", f"{index:.1f} bytes", "at most 15", index <= 15)


def main() -> None:
    arguments = argparse.Namespace()
    parts: dict[str, Callable[[int], None]] = {
        "intake": intake,
        "sources": lambda runs: sources(runs, arguments.records),
        "quiet": quiet,
        "large": lambda runs: in_scratch(lambda folder: large(folder, runs)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="only this part; may be repeated")
    parser.add_argument("--runs", type=int, default=3, help="each figure is the median of so many runs")
    parser.add_argument("--records", type=int, default=1_000_000, help="the size of the corpus for the part sources")
    parser.parse_args(namespace=arguments)
    if "SEALSPOOL_BINARY" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=REPOSITORY, check=True)
    for name in arguments.part or parts:
        parts[name](arguments.runs)


if __name__ == "__main__":
    main()
