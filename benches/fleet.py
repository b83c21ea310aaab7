#!/usr/bin/env python3
"""Measure what a mirror costs for each entry and for each log. docs/fleet.md sizes a fleet from these figures.

It needs a release build with the feature `kafka`, and the Tansu broker that `.ci/run install` provides.

usage: fleet.py SEALSPOOL TANSU [ENTRIES [SIDECARS]]
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import corpus

TRICKLE_SECONDS = 20
TRICKLE_RATE = 10


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        with suppress(OSError):
            if holds():
                return
        time.sleep(0.05)
    sys.exit(f"gave up waiting for {what}")


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_kib(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])


class Relay:
    """Stands before the broker, and counts the bytes that clients send to it."""

    def __init__(self, broker_port: int) -> None:
        self.server = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.address = f"127.0.0.1:{self.server.getsockname()[1]}"
        self.sent: list[int] = []
        threading.Thread(target=self.serve, args=(broker_port,), daemon=True).start()

    def serve(self, broker_port: int) -> None:
        while True:
            client, broker = self.server.accept()[0], socket.create_connection(("127.0.0.1", broker_port))
            for ends in (client, broker, self.sent), (broker, client, []):
                threading.Thread(target=self.copy, args=ends, daemon=True).start()

    @staticmethod
    def copy(source: socket.socket, sink: socket.socket, sizes: list[int]) -> None:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            while data := source.recv(1 << 20):
                sizes.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


class Fleet:
    """A broker, sidecars and a mirror, all ended with `stack`."""

    def __init__(self, stack: ExitStack, sealspool: str, tansu: str, sidecars: int) -> None:
        self.stack, self.sealspool, port = stack, sealspool, free_port()
        self.folder, self.relay = Path(stack.enter_context(tempfile.TemporaryDirectory())), Relay(port)
        broker, front = f"tcp://127.0.0.1:{port}", f"tcp://{self.relay.address}"
        self.spawn(tansu, "broker", "--listener-url", broker, "--advertised-listener-url", front)
        wait_until("the broker", lambda: socket.create_connection(("127.0.0.1", port)) is not None)
        subprocess.run([tansu, "topic", "create", "audit", "--partitions", "1", "--broker", broker], check=True)
        self.sidecars = [self.start_sidecar(f"s{number}") for number in range(sidecars)]
        self.web = f"127.0.0.1:{free_port()}"

    def spawn(self, *command: str) -> int:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process.pid

    def start(self, command: str, name: str, tables: str) -> int:
        config = self.folder / f"{name}.toml"
        config.write_text(f"data_dir = '{name}'\n{tables}")
        return self.spawn(self.sealspool, command, "--config", str(config))

    def start_sidecar(self, name: str) -> socket.socket:
        listen = f"[[listen]]\nname = 'in'\ntype = 'unix-stream'\npath = '{name}.sock'\n"
        forward = f"[[forward]]\nname = 'out'\ntype = 'kafka'\naddress = '{self.relay.address}'\ntopic = 'audit'\n"
        self.start("run", name, listen + forward)
        sender = self.stack.enter_context(socket.socket(socket.AF_UNIX))
        wait_until(name, lambda: sender.connect_ex(str(self.folder / f"{name}.sock")) == 0)
        return sender

    def start_mirror(self) -> int:
        mirror = f"[mirror]\nbrokers = '{self.relay.address}'\ntopic = 'audit'\ntrust_on_first_sight = true\n"
        pid = self.start("mirror", "mirror", f"{mirror}[web]\naddress = '{self.web}'\n")
        wait_until("every copy", lambda: self.metric("logs") == len(self.sidecars))
        return pid

    def metric(self, name: str) -> float:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{self.web}/metrics") as page:
            return float(page.read().decode().split(f"\nsealspool_mirror_{name} ")[1].split()[0])

    def wait_for_same_heads(self, entries: int) -> None:
        def heads(pattern: str) -> set[bytes]:
            return {path.read_bytes() for path in self.folder.glob(pattern)}

        wait_until("every entry", lambda: self.metric("entries_total") > entries)
        wait_until("the same heads", lambda: heads("s*/checkpoint") == heads("mirror/*/checkpoint"))

    def measure(self, lines: list[bytes], send: Callable[[], None]) -> None:
        mirror = self.start_mirror()
        self.wait_for_same_heads(0)
        cpu, sent = cpu_seconds(mirror), sum(self.relay.sent)
        commits, waited = self.metric("commits_total"), self.metric("commit_seconds_total")
        send()
        self.wait_for_same_heads(len(lines))
        cpu, sent = cpu_seconds(mirror) - cpu, sum(self.relay.sent) - sent
        commits, waited = self.metric("commits_total") - commits, self.metric("commit_seconds_total") - waited
        stored = sum(path.stat().st_size for path in self.folder.glob("mirror/*/segments/*"))
        print(f"  for each entry: {cpu / len(lines) * 1e6:.1f} us of the mirror's CPU,", end=" ")
        print(f"{sent / len(lines):.0f} bytes to Kafka, {stored / len(lines):.0f} bytes in the copy")
        print(f"  {commits:.0f} commits of a copy, {waited / commits * 1e3:.2f} ms each; {cpu:.2f} s of CPU in all")
        print(f"  the mirror's peak memory: {peak_kib(mirror) / 1024:.0f} MiB")


def trickle(sidecars: list[socket.socket], lines: list[bytes]) -> None:
    began = time.monotonic()
    for number, line in enumerate(lines):
        time.sleep(max(0, began + TRICKLE_SECONDS * number / len(lines) - time.monotonic()))
        sidecars[number % len(sidecars)].sendall(line)


def main(sealspool: str, tansu: str, entries: str = "300000", sidecars: str = "50") -> None:
    with ExitStack() as stack:
        print(f"one busy sidecar, {entries} entries")
        fleet, lines = Fleet(stack, sealspool, tansu, 1), [line.encode() for line in corpus.lines(int(entries), 1)]
        fleet.measure(lines, lambda: fleet.sidecars[0].sendall(b"".join(lines)))
    with ExitStack() as stack:
        print(f"{sidecars} sidecars, {TRICKLE_RATE} entries a second each for {TRICKLE_SECONDS} s")
        fleet = Fleet(stack, sealspool, tansu, int(sidecars))
        lines = [line.encode() for line in corpus.lines(int(sidecars) * TRICKLE_RATE * TRICKLE_SECONDS, 1)]
        fleet.measure(lines, lambda: trickle(fleet.sidecars, lines))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4, 5):
        sys.exit(__doc__)
    main(*sys.argv[1:])
