"""An oblivious bucket on six folders at 4+2, and PyORAM beside it."""

import argparse
import http.client
import itertools
import os
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from harness import Lab, Node, content

from . import MIB, print_table, scratch_lab

OBJECT, SMALL = 256 << 10, 4 << 10
CLIENTS = 32
LONE_REQUESTS = 21
DATA_SHARE = 4 / 6

# Random reads of whole blocks, so no block is larger than an object. It keeps one plain file, which
# it never syncs.
PYORAM = """
import random, sys, time, pyoram
from pyoram.oblivious_storage.tree.path_oram import PathORAM
pyoram.config.SHOW_PROGRESS_BAR = False
path, (size, capacity), seconds = sys.argv[1], map(int, sys.argv[2:4]), float(sys.argv[4])
with PathORAM.setup(path, size, capacity // size, storage_type="file") as oram:
    began, served = time.monotonic(), 0
    while time.monotonic() - began < seconds:
        served += len(oram.read_block(random.randrange(oram.block_count)))
    print(served / (time.monotonic() - began))
"""


class Figures(NamedTuple):
    bytes_per_second: float
    moved_per_served: float


class Bucket:
    """A new bucket, and a client light enough to share the cores: its URLs are signed once."""

    def __init__(self, node: Node, capacity: int, flags: list[str]) -> None:
        self.node, self.s3 = node, node.s3()
        self.shape = node.json(
            "bucket", "create", "bench", "--oblivious", "--capacity", str(capacity), *flags
        )
        self.source = memoryview(content("source", 2 * OBJECT))
        self.urls: dict[tuple[str, int], str] = {}

    def sign(self, objects: int) -> None:
        for method, number in itertools.product(("GET", "PUT"), range(objects)):
            place = {"Bucket": "bench", "Key": str(number)}
            url = self.s3.generate_presigned_url(f"{method.lower()}_object", place)
            self.urls[method, number] = url.removeprefix(self.node.endpoint)

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.node.port, timeout=120)

    def ask(self, over: http.client.HTTPConnection, method: str, number: int, size: int) -> None:
        body = bytes(self.source[number % OBJECT :][:size])
        over.request(method, self.urls[method, number], body if method == "PUT" else None)
        reply = over.getresponse()
        answer = reply.read()
        assert reply.status == 200 and (method == "PUT" or answer == body), answer[:300]

    def ticks(self) -> int:
        return int(self.node.admin("GET", "/buckets/bench/capacity").json()["ticks"])

    def load(self, method: str, pick: Callable[[], int | None]) -> Figures:
        """Each client asks for the objects that `pick` names, until it names none."""

        def client(_: int) -> int:
            over, done = self.connect(), 0
            for number in iter(pick, None):
                self.ask(over, method, number, OBJECT)
                done += 1
            return done

        first, began = self.ticks(), time.monotonic()
        with ThreadPoolExecutor(CLIENTS) as pool:
            served = OBJECT * sum(pool.map(client, range(CLIENTS)))
        seconds = time.monotonic() - began
        tick = self.shape["read_per_tick"] + self.shape["written_per_tick"] * DATA_SHARE
        return Figures(served / seconds, (self.ticks() - first) * tick / served)

    def lone(self, method: str, number: int) -> float:
        """The median seconds of a small request to an idle bucket."""
        over, waits = self.connect(), []
        for _ in range(LONE_REQUESTS):
            before, began = self.ticks(), time.monotonic()
            self.ask(over, method, number, SMALL)
            waits.append(time.monotonic() - began)
            # A read is answered before its tick has written.
            while self.ticks() == before:
                time.sleep(0.01)
        return statistics.median(waits)


def inkfish(lab: Lab, capacity: int, options: Any) -> tuple[dict[str, str], float]:
    """One column of the table, and the bytes a second of random reads."""
    node = lab.node(disks=lab.folders(6))
    began = time.monotonic()
    flags = ["--block-size", options.block_size, "--width", options.width]
    bucket = Bucket(node, capacity, flags)
    created = time.monotonic() - began
    objects = int(capacity * options.full) // OBJECT
    bucket.sign(objects + 1)

    def for_a_while(pick: Callable[[], int]) -> Callable[[], int | None]:
        end = time.monotonic() + options.seconds
        return lambda: pick() if time.monotonic() < end else None

    unwritten, turns = iter(range(objects)), itertools.cycle(range(objects))
    loads = {"PUT": bucket.load("PUT", lambda: next(unwritten, None))}
    loads["GET at random"] = bucket.load("GET", for_a_while(lambda: random.randrange(objects)))
    loads["GET in turn"] = bucket.load("GET", for_a_while(lambda: next(turns)))
    column = {"Create, s": f"{created:.1f}"}
    for name, figures in loads.items():
        column[f"{name}, MiB/s"] = f"{figures.bytes_per_second / MIB:.1f}"
        column[f"{name}, bytes moved for each served"] = f"{figures.moved_per_served:.1f}"
    for method in ("PUT", "GET"):
        column[f"Lone {method} of 4 KiB, ms"] = f"{bucket.lone(method, objects) * 1000:.0f}"
    column["Peak memory, MiB"] = f"{node.peak_memory() / MIB:.0f}"
    node.kill()
    return column, loads["GET at random"].bytes_per_second


def pyoram(lab: Lab, capacity: int, block: int, options: Any) -> float:
    """Bytes a second."""
    file = lab.path("oram")
    numbers = map(str, (block, capacity, options.seconds))
    rate = float(lab.run(options.pyoram, "-c", PYORAM, file, *numbers, timeout=3600).stdout)
    file.unlink()
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--capacity", metavar="MIB", type=int, default=256)
    parser.add_argument("--full", type=float, default=0.9, help="the share of it that is filled")
    parser.add_argument("--block-size", default="16KiB")
    parser.add_argument("--width", default="4")
    parser.add_argument("--seconds", type=float, default=10, help="of each load of reads")
    parser.add_argument("--pyoram", metavar="PYTHON", help="an interpreter that has PyORAM")
    parser.add_argument("--pyoram-blocks", metavar="KIB", type=int, nargs="+", default=[64, 256])
    options = parser.parse_args()
    capacity = options.capacity * MIB
    os.sync()
    with scratch_lab() as lab:
        column, ours = inkfish(lab, capacity, options)
        blocks = options.pyoram_blocks if options.pyoram else []
        theirs = {kib: pyoram(lab, capacity, kib << 10, options) for kib in blocks}
    for kib, rate in theirs.items():
        column[f"PyORAM with blocks of {kib} KiB, MiB/s"] = f"{rate / MIB:.1f}"
    if theirs:
        column["GET at random, over PyORAM's best"] = f"{ours / max(theirs.values()):.1f}"
    print_table(["Measure", f"{options.capacity:,} MiB"], list(column.items()))


if __name__ == "__main__":
    main()
