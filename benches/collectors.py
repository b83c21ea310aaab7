"""Sets up, starts and observes sealspool and its peers."""

import os
import platform
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("SEALSPOOL_BINARY", REPOSITORY / "target/release/sealspool")).resolve()
PEERS = Path(os.environ.get("SEALSPOOL_PEERS", Path(tempfile.gettempdir()) / "sealspool-peers"))
PATIENCE_SECONDS = 600


def wait_until(what: str, holds: Callable[[], bool], pause: float = 0.01) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(pause)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def bytes_under(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@dataclass
class Running:
    pid: int
    start_seconds: float

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def with_children(self) -> list["Running"]:
        """This process, and those that it has started and that still run."""
        ids = subprocess.run(["pgrep", "-P", str(self.pid)], check=False, capture_output=True).stdout.split()
        return [self, *(Running(int(pid), 0) for pid in ids)]

    def mebibytes(self, name: str) -> float:
        """VmRSS is the resident memory now, and VmHWM its peak."""
        status = dict(line.split(":", 1) for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return int(status[name].split()[0]) / 1024

    def settle(self) -> None:
        """Waits for work that was put off, such as indexing, so that it is counted."""
        used = [-1.0]

        def is_quiet() -> bool:
            used.append(self.cpu_seconds())
            return used[-1] - used[-2] < 0.015

        wait_until("the collector to go quiet", is_quiet, pause=1.2)


@contextmanager
def running(command: list[str], folder: Path, port: int) -> Iterator[Running]:
    """Runs a collector from when it accepts connections. For sealspool, also from when it says that it is ready."""
    log, began = folder / "log", time.monotonic()
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)

    def is_ready() -> bool:
        if process.poll() is not None:
            raise SystemExit(f"{command[0]} ended:\n{log.read_text()}")
        with socket.socket() as probe:
            return (
                "ready; " in log.read_text() if command[0] == str(BINARY) else not probe.connect_ex(("127.0.0.1", port))
            )

    try:
        wait_until("the collector to start", is_ready, pause=0.005)
        yield Running(process.pid, time.monotonic() - began)
    finally:
        process.terminate()
        process.wait()


def sealspool(folder: Path, port: int, siem_port: int, transport: str = "tcp", more: str = "") -> list[str]:
    """Default settings, the dashboard included, with CEF going to a receiver."""
    tls = ""
    if transport == "tls":
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
        names = "-subj /CN=localhost -addext subjectAltName=DNS:localhost"
        subprocess.run(f"{request} {names}".split(), cwd=folder, check=True, capture_output=True)
        tls = "cert = 'cert.pem'\nkey = 'key.pem'"
    (folder / "sealspool.toml").write_text(f"""data_dir = 'data'
{more}
[[listen]]
name = 'bench'
type = '{transport}'
address = '127.0.0.1:{port}'
{tls}
[[forward]]
name = 'siem'
type = 'tcp'
address = '127.0.0.1:{siem_port}'
format = 'cef'
[web]
address = '127.0.0.1:{free_port()}'
""")
    return [str(BINARY), "run", "--config", "sealspool.toml"]


def rsyslog(folder: Path, port: int, siem_port: int | None) -> list[str]:
    """With a receiver it does sealspool's job without the integrity. Without one it writes the lines as they come."""
    write = f'action(type="omfile" file="{folder}/out" ioBufferSize="256k" flushOnTXEnd="on"'
    actions = f'{write} template="RSYSLOG_SyslogProtocol23Format")'
    if siem_port:
        actions = f"""action(type="mmpstrucdata") action(type="mmjsonparse" cookie="")
{write} template="json" sync="on")
action(type="omfwd" target="127.0.0.1" port="{siem_port}" protocol="tcp" template="cef")"""
    stated = "$!rfc5424-sd!audit@32473!"
    json = r"{\"ts\":\"%timereported:::date-rfc3339%\",\"host\":\"%hostname:::json%\",\"app\":\"%app-name:::json%\","
    json += r"\"msg\":\"%msg:::json%\",\"f\":%$!%}\n"
    cef = f"<%pri%>%timereported% %hostname% CEF:0|v|p|1|%msgid%|%msgid%|3|act=%{stated}action%%$!action% "
    cef += f"suser=%{stated}actorid%%$!actor!id% src=%{stated}ipaddress%%$!actor!ipAddress% "
    cef += r"dvchost=%hostname% msg=%msg%\n"
    (folder / "conf").write_text(f"""global(workDirectory="{folder}" maxMessageSize="64k")
module(load="imptcp") module(load="mmpstrucdata") module(load="mmjsonparse")
main_queue(queue.size="200000" queue.dequeueBatchSize="8192" queue.workerThreads="2"
           queue.workerThreadMinimumMessages="1000")
input(type="imptcp" address="127.0.0.1" port="{port}")
template(name="json" type="string" string="{json}")
template(name="cef" type="string" string="{cef}")
{actions}
""")
    libraries = PEERS / f"rsyslog/usr/lib/{platform.machine()}-linux-gnu"
    daemon = [str(PEERS / "rsyslog/usr/sbin/rsyslogd"), "-n", "-iNONE", "-M", f"{libraries}/rsyslog"]
    return ["env", f"LD_LIBRARY_PATH={libraries}", *daemon, "-f", f"{folder}/conf"]


def syslog_ng_sealed(folder: Path, port: int) -> list[str]:
    for arguments in ("-m master", "-d master a b host.key"):
        subprocess.run(["slogkey", *arguments.split()], cwd=folder, check=True, capture_output=True)
    (folder / "conf").write_text(rf"""@version: 3.38
source s {{ network(ip("127.0.0.1") port({port}) flags(syslog-protocol, store-raw-message) max-connections(2)
                    log-iw-size(80000) log-fetch-limit(5000)); }};
destination f {{ file("{folder}/out" flush-lines(1000) log-fifo-size(100000)
                      template("$(slog --key-file {folder}/host.key --mac-file {folder}/mac $RAWMSG)\n")); }};
log {{ source(s); destination(f); flags(flow-control); }};
""")
    files = [
        f"--{flag}={folder}/{name}"
        for flag, name in (("persist-file", "state"), ("pidfile", "pid"), ("control", "ctl"))
    ]
    return ["syslog-ng", "-F", "--no-caps", "-f", f"{folder}/conf", *files]
