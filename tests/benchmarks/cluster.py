"""Failover, handoffs and idle ranges, on three real nodes that talk over loopback."""

import argparse
import http.client
import json
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from harness import BINARY, Lab, Node, parallel
from harness.cluster import node_id, patiently, settled
from harness.lab import disk_flags

from . import MIB, print_table, scratch_lab
from .s3 import measure, served_by

BUCKET = "bench"
Options = argparse.Namespace
Times = dict[str, list[float]]


class Client:
    """One connection, without an SDK's overhead."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.connection = http.client.HTTPConnection("127.0.0.1", node.port)

    def once(self, method: str, key: str) -> tuple[int, float]:
        """The status, and the milliseconds that it took."""
        path = f"/{BUCKET}/{key}"
        headers = self.node.sign(method, path, b"", {})
        began = time.monotonic()
        self.connection.request(method, path, b"", headers)
        reply = self.connection.getresponse()
        body = reply.read()
        assert reply.status < 300 or reply.status == 503, body
        return reply.status, 1000 * (time.monotonic() - began)

    def send(self, method: str, key: str) -> float:
        """The milliseconds until it succeeds, retries included."""
        status, total = self.once(method, key)
        while status == 503:
            status, more = self.once(method, key)
            total += more
        return total


def print_times(times: Times) -> None:
    def cells(values: list[float]) -> list[str]:
        ordered = sorted(values)
        marks = statistics.median(ordered), ordered[len(ordered) * 99 // 100], ordered[-1]
        return [str(len(ordered)), *(f"{mark:,.1f}" for mark in marks)]

    rows = [[what, *cells(values)] for what, values in times.items()]
    print_table(["Milliseconds", "Samples", "Median", "99th percentile", "Most"], rows)


def three_nodes(lab: Lab, range_items: int) -> list[Node]:
    log = ["--log-format", "json", "--log", "debug"]
    first = lab.node("--range-items", range_items, *log, disks=lab.daemons(1), peers=True)
    nodes = [first, lab.join(first, *log), lab.join(first, *log)]
    patiently(lambda: first.s3().create_bucket(Bucket=BUCKET))
    settled(first, 3)
    return nodes


def fill(nodes: Sequence[Node], ranges: int, range_items: int) -> list[str]:
    """Writes keys in no order until there are this many ranges, and returns them in order."""
    names: list[str] = []

    def write(part: list[str]) -> None:
        client = Client(random.choice(nodes))
        for name in part:
            client.send("PUT", name)

    while (missing := ranges - len(settled(nodes[0], len(nodes))["ranges"])) > 0:
        more = [random.randbytes(6).hex() for _ in range(missing * range_items)]
        parallel(write, [more[first::4] for first in range(4)])
        names += more
    return sorted(names)


@contextmanager
def handoffs(nodes: Sequence[Node], times: Times) -> Iterator[None]:
    """Adds the handoffs that the nodes log meanwhile to `times`."""
    seen = [len(node.log()) for node in nodes]
    yield
    names = {"split": "Join, with its split", "merge": "Leave, with its merge"}
    for node, start in zip(nodes, seen, strict=True):
        for line in node.log()[start:].splitlines():
            if '"handoff done"' in line:
                event = json.loads(line)
                times[names.get(event["kind"], "Redistribution")].append(event["ms"])
                times["Writes paused by a handoff"].append(event["frozen_ms"])


def failover(lab: Lab, options: Options) -> None:
    """From a node's end until every one of 30 ranges has taken a write through another node."""
    nodes = three_nodes(lab, 20)
    probes = fill(nodes, 30, 20)[::20]
    times: Times = defaultdict(list)
    for turn in range(options.rounds):
        for what, strike in [("killed", Node.kill), ("frozen", Node.freeze)]:
            leader = settled(nodes[0], 3)["ranges"][0]["leader"]
            victim = next(node for node in nodes if node_id(node) == leader)
            client = Client([node for node in nodes if node is not victim][turn % 2])
            client.send("PUT", probes[0])
            began = time.monotonic()
            strike(victim)
            for probe in probes:
                client.send("PUT", probe)
            times[f"All ranges serve after a leader is {what}"].append(
                1000 * (time.monotonic() - began)
            )
            victim.kill()
            victim.start()
            time.sleep(1.5)
    parallel(Node.kill, nodes[1:])
    answers = parallel(lambda method: Client(nodes[0]).once(method, probes[0]), ["GET", "PUT"])
    assert [status for status, _ in answers] == [503, 503]
    times["A minority answers 503"] = [took for _, took in answers]
    print_times(times)


def handoff(lab: Lab, options: Options) -> None:
    """Joins and leaves in a ring of 30 ranges, under a writer to the very ranges that move."""
    nodes = three_nodes(lab, 20)
    names, client = fill(nodes, 30, 20), Client(nodes[0])
    time.sleep(3)
    times: Times = defaultdict(list)
    times["A write, with no handoff"] = [client.send("PUT", name) for name in names]
    with handoffs(nodes, times):
        for place in random.sample(names, 2 * options.rounds):
            for method in ("PUT", "DELETE"):
                waits = [client.send(method, f"{place}-{number:03}") for number in range(100)]
                times["A write to ranges that split and merge"] += waits
                settled(nodes[0], 3)
    print_times(times)


def large_handoff(lab: Lab, options: Options) -> None:
    """Splits of large ranges while `inkfish bench` writes to them as fast as it can."""
    nodes = three_nodes(lab, options.range_items)
    times: Times = defaultdict(list)
    with handoffs(nodes, times):
        load = ["--bucket", BUCKET, "--keep", "--requests", 5 * options.range_items, "put:100"]
        print(lab.run(BINARY, "bench", "--dir", nodes[0].dir, *load, timeout=3600).stdout)
        settled(nodes[0], 3, ranges=3)
    print_times(times)


def processor_seconds(node: Node) -> float:
    return sum(node.cpu_seconds())


def idle(lab: Lab, _: Options) -> None:
    """The processor time of the busiest of three nodes that each keep 1,000 ranges."""
    nodes = three_nodes(lab, 2)
    fill(nodes, 1000, 2)
    ranges, rows = len(nodes[0].status()["ranges"]), []
    for minute in range(1, 5):
        before = [processor_seconds(node) for node in nodes]
        time.sleep(60)
        used = max(processor_seconds(n) - start for n, start in zip(nodes, before, strict=True))
        peak = max(node.peak_memory() for node in nodes) / MIB
        rows.append([str(ranges), str(minute), f"{used / 60:.1%}", f"{peak:.0f}"])
    print_table(["Ranges", "Idle minute", "Of one core", "Peak memory, MiB"], rows)


def alone(lab: Lab, options: Options) -> None:
    """One node with one range, in turns with the build that --before names."""
    nodes = [lab.node(disks=lab.folders(6))]
    if options.before:
        other = Node(lab.path("node"), lab.port(), disk_flags(lab.folders(6)), {})
        other.argv[0] = options.before
        lab.processes.append(other)
        other.start()
        nodes.append(other)
    flags = ["--requests", "10000", "put:4KiB", "get:4KiB"], ["--requests", "1000", "list"]
    rounds: dict[int, list[dict[str, float]]] = {node.port: [] for node in nodes}
    for turn in range(options.rounds):
        for node in nodes[:: -1 if turn % 2 else 1]:
            small, lists = (measure(lab, served_by(node), part) for part in flags)
            rounds[node.port].append(small | lists)
    assert len(nodes[0].status()["ranges"]) == 1
    rows = [
        [load, *(f"{statistics.median(r[load] for r in own):,.0f}" for own in rounds.values())]
        for load in rounds[nodes[0].port][0]
    ]
    print_table(["Requests a second", "This build", "Before"][: 1 + len(nodes)], rows)


def main() -> None:
    known: list[Callable[[Lab, Options], None]] = [failover, handoff, large_handoff, idle, alone]
    benchmarks = {benchmark.__name__.replace("_", "-"): benchmark for benchmark in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--range-items", type=int, default=250_000, help="for large-handoff")
    parser.add_argument("--before", metavar="BINARY", help="for alone")
    options = parser.parse_args()
    with scratch_lab() as lab:
        benchmarks[options.benchmark](lab, options)


if __name__ == "__main__":
    main()
