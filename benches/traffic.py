"""Senders and a receiver, all on loopback, that take as little of the processor as Python allows."""

import os
import selectors
import socket
import ssl
import threading
import time
from pathlib import Path


def count_lines(block: bytes) -> int:
    """`replace` searches with memchr, several times as fast as `count`."""
    return len(block) - len(block.replace(b"\n", b""))


class Siem:
    """Counts the lines that it is sent."""

    def __init__(self) -> None:
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.server.getsockname()[1]
        self.counts: dict[socket.socket, int] = {}
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        while True:
            connection = self.server.accept()[0]
            self.counts[connection] = 0
            threading.Thread(target=self.drain, args=(connection,), daemon=True).start()

    def drain(self, connection: socket.socket) -> None:
        with connection:
            while block := connection.recv(120 << 10):
                self.counts[connection] += count_lines(block)

    def lines(self) -> int:
        return sum(list(self.counts.values()))


def send_plain(corpus: Path, port: int) -> None:
    with socket.create_connection(("127.0.0.1", port)) as connection, corpus.open("rb") as file:
        connection.sendfile(file)


def send_tls(corpus: Path, port: int, certificate: Path) -> None:
    context = ssl.create_default_context(cafile=certificate)
    plain = socket.create_connection(("127.0.0.1", port))
    with context.wrap_socket(plain, server_hostname="localhost") as connection, corpus.open("rb") as file:
        while block := file.read(256 << 10):
            connection.sendall(block)


def send_spread(corpus: Path, port: int, connections: int) -> None:
    """Each connection sends its own stretch of the corpus, and all send at once."""
    with corpus.open("rb") as file, selectors.DefaultSelector() as selector:
        size, cuts = corpus.stat().st_size, [0]
        for number in range(1, connections + 1):
            cuts.append(file.seek(size * number // connections) + len(file.readline()))
            connection = socket.create_connection(("127.0.0.1", port))
            connection.setblocking(False)
            selector.register(connection, selectors.EVENT_WRITE, (connection, cuts[-2:]))
        while selector.get_map():
            for key, _ in selector.select():
                connection, stretch = key.data
                stretch[0] += os.sendfile(key.fd, file.fileno(), stretch[0], min(stretch[1] - stretch[0], 64 << 10))
                if stretch[0] == stretch[1]:
                    selector.unregister(connection)
                    connection.close()


def relp_delays(lines: list[bytes], port: int, per_second: int) -> list[float]:
    """Seconds from when each line was due to be sent, at a steady rate, to its acknowledgement."""
    delays: list[float] = []
    with socket.create_connection(("127.0.0.1", port)) as connection, selectors.SelectSelector() as selector:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        offer = b"relp_version=0\ncommands=syslog"
        connection.sendall(b"1 open %d %s\n" % (len(offer), offer))
        connection.recv(4096)
        selector.register(connection, selectors.EVENT_READ)
        sent, unread, began = 0, b"", time.monotonic()
        while len(delays) < len(lines):
            due = min(len(lines), int((time.monotonic() - began) * per_second) + 1)
            connection.sendall(
                b"".join(b"%d syslog %d %s\n" % (at + 2, len(lines[at]), lines[at]) for at in range(sent, due))
            )
            sent = due
            if selector.select(0.0003):
                *replies, unread = (unread + connection.recv(1 << 16)).split(b"\n")
                if not all(b" 200 " in reply for reply in replies):
                    raise SystemExit(f"a record was refused: {replies}")
                now = time.monotonic() - began
                delays.extend([now - (len(delays) + at) / per_second for at in range(len(replies))])
    return delays
