"""What this machine allows, and so the most that each S3 load could reach on it.

Needs `nginx`, `wrk` and `openssl`.
"""

import hashlib
import os
import re
import time
from collections.abc import Callable
from typing import NamedTuple

from harness import Lab, parallel, ports

from . import MIB

CORES = len(os.sched_getaffinity(0))
CONNECTIONS = 32
STORED = 1.5
# The reply to each load that is answered from memory. A listing takes about 250 bytes a key.
REPLIES = {"4 KiB": 4 << 10, "list": 250_000, "256 KiB": 256 << 10, "64 MiB": 64 << 20}

NGINX = """
daemon off; user {user}; worker_processes {cores}; pid {root}/pid; error_log {root}/log;
events {{}}
http {{
  access_log off; keepalive_requests 1000000; sendfile on;
  server {{ listen 127.0.0.1:{port}; root {root}; }}
}}
"""


class Machine(NamedTuple):
    """Rates a second. Those of hashing and encrypting are one core's."""

    syncs: float
    drive: float
    md5: float
    aes_gcm: float
    exchanges: dict[str, float]

    def rows(self) -> list[list[str]]:
        rates = {"Drive": self.drive, "MD5": self.md5, "AES-GCM": self.aes_gcm}
        return [
            ["Syncs of one writer, a second", f"{self.syncs:,.0f}"],
            *([f"{name}, MiB/s", f"{rate / MIB:,.0f}"] for name, rate in rates.items()),
            *([f"Plain HTTP, {n}, a second", f"{r:,.0f}"] for n, r in self.exchanges.items()),
        ]

    def limit(self, load: str) -> float | None:
        """Requests a second, if the cores and the drive did nothing but what they must."""
        verb, _, name = load.partition(" ")
        if verb == "list":
            return self.exchanges["list"]
        if name not in REPLIES:
            return None
        size, http = REPLIES[name], 1 / self.exchanges[name]
        if verb == "GET":
            return 1 / (http + size / self.aes_gcm / CORES)
        cores = 1 / (http + size * (1 / self.md5 + STORED / self.aes_gcm) / CORES)
        return min(cores, self.drive / (STORED * size), CONNECTIONS * self.syncs)


def rate(work: Callable[[], object], seconds: float = 1) -> float:
    began, times = time.monotonic(), 0
    while time.monotonic() < began + seconds:
        work()
        times += 1
    return times / (time.monotonic() - began)


def synced_appends(lab: Lab, block: bytes, seconds: float) -> float:
    path = lab.path("appends")
    with path.open("wb", buffering=0) as file:

        def append() -> None:
            file.write(block)
            os.fdatasync(file.fileno())

        done = rate(append, seconds)
    path.unlink()
    return done


def exchanges(lab: Lab) -> dict[str, float]:
    """nginx serving a file of each size, with the load on the same cores."""
    root, port = lab.path("nginx"), lab.port()
    root.mkdir()
    (root / "conf").write_text(NGINX.format(user=root.owner(), cores=CORES, root=root, port=port))
    server = lab.spawn("nginx", "-c", root / "conf", "-e", root / "log")
    server.wait_for(lambda: ports.accepts(port), "nginx")
    rates = {}
    for name, size in REPLIES.items():
        (root / str(size)).write_bytes(os.urandom(size))
        url, connections = f"http://127.0.0.1:{port}/{size}", 4 if size > MIB else CONNECTIONS
        report = lab.run("wrk", f"-t{CORES}", f"-c{connections}", "-d2s", url).stdout
        assert "Non-2xx" not in report, report
        rates[name] = float(re.findall(r"Requests/sec: *(\S+)", report)[0])
    server.stop()
    return rates


def measure(lab: Lab) -> Machine:
    os.sync()
    block = os.urandom(8 * MIB)
    speed = ["-seconds", "1", "-bytes", "16384", "-mr", "-evp", "aes-256-gcm"]
    return Machine(
        syncs=synced_appends(lab, block[:4096], 1),
        drive=len(block) * sum(parallel(lambda _: synced_appends(lab, block, 4), range(4))),
        md5=len(block) * rate(lambda: hashlib.md5(block)),
        aes_gcm=float(lab.run("openssl", "speed", *speed).stdout.split(":")[-1]),
        exchanges=exchanges(lab),
    )
