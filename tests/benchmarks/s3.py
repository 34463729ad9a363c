"""The standard S3 loads on inkfish, and on its peers with syncing on, in turns."""

import argparse
import json
import os
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from harness import BINARY, Lab, Node, wait_until
from harness.daemon import Daemon
from harness.process import Arg

from . import MIB, chart, limits, peers, print_table, scratch_lab
from .peers import KEYS, Server

PEERS = {"seaweedfs": peers.seaweedfs, "garage": peers.garage}
SETUPS = ["folders", "one-copy", "daemons", "two-dead", "cluster"]
READS = ["get:4KiB", "get:256KiB", "get:64MiB"]
STANDARD = ["put:4KiB", "get:4KiB", "put:256KiB", "get:256KiB", "list", "put:64MiB", "get:64MiB"]

Rates = dict[str, float]
Run = Callable[[list[str]], Rates]


def served_by(node: Node) -> Server:
    return Server(node, node.endpoint, KEYS)


def bench(lab: Lab, server: Server, *flags: Arg) -> Any:
    """What `inkfish bench` reports."""
    os.sync()
    words = ["bench", "--endpoint", server.endpoint, "--keep", "--json", *flags]
    return json.loads(lab.run(BINARY, *words, env=server.keys, timeout=3600).stdout)


def measure(lab: Lab, server: Server, flags: Sequence[Arg]) -> Rates:
    """Requests a second."""
    return {load["load"]: load["requests_per_second"] for load in bench(lab, server, *flags)}


def with_two_dead(lab: Lab, node: Node, daemons: list[Daemon], flags: list[str]) -> Rates:
    """The objects that are read were written whole. The disks die when a marker appears."""
    bucket = lab.path("bucket").name
    s3 = node.fill(bucket, {})

    def marked() -> bool:
        runs = s3.list_objects_v2(Bucket=bucket, Delimiter="/").get("CommonPrefixes", [])
        prefixes = (run["Prefix"] + "1/" for run in runs)
        return any(s3.list_objects_v2(Bucket=bucket, Prefix=p)["KeyCount"] for p in prefixes)

    with ThreadPoolExecutor() as pool:
        words = ["--bucket", bucket, *flags, *READS, "put:1", "get:1", *STANDARD]
        rates = pool.submit(measure, lab, served_by(node), words)
        wait_until(marked, "the objects to be written")
        for daemon in daemons[:2]:
            daemon.kill()
    for daemon in daemons[:2]:
        daemon.start()
    wait_until(lambda: len(node.disk_ids("up")) == 6, "the disks to return")
    return rates.result()


def start(lab: Lab, name: str) -> tuple[Server, Run]:
    if name in PEERS:
        server = PEERS[name](lab)
    elif name == "cluster":
        server = served_by(lab.cluster(3, disks=lab.daemons(6))[0])
    elif name in ("daemons", "two-dead"):
        daemons = lab.daemons(6)
        node = lab.node("--upkeep", "on" if name == "daemons" else "off", disks=daemons)
        if name == "two-dead":
            return served_by(node), partial(with_two_dead, lab, node, daemons)
        server = served_by(node)
    else:
        server = served_by(lab.node(disks=lab.folders(1 if name == "one-copy" else 6)))
    return server, partial(measure, lab, server)


def cell(load: str, rates: list[float]) -> str:
    """Large objects are counted in MiB."""
    _, number, unit = [*load.split(), ""][:3]
    scale = float(number) * {"MiB": 1, "GiB": 1024}[unit] if unit in ("MiB", "GiB") else 1
    middle, low, high = (scale * pick(rates) for pick in (statistics.median, min, max))
    return f"{middle:,.0f} ({low:,.0f} to {high:,.0f})"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="The rest goes to `inkfish bench`."
    )
    parser.add_argument("--server", action="append", choices=[*SETUPS, *PEERS])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--limits", action="store_true", help="measure the machine too")
    parser.add_argument("--chart", type=Path, help="draw the ratios in this SVG file")
    options, flags = parser.parse_known_args()
    names = options.server or ["folders", *PEERS]
    with scratch_lab() as lab:
        machine = limits.measure(lab) if options.limits else None
        servers = [start(lab, name) for name in names]
        rounds = [[run(flags) for _, run in servers] for _ in range(options.rounds)]
        peaks = [f"{server.process.peak_memory() / MIB:,.0f}" for server, _ in servers]

    rows, ratios = [], {}
    for load in rounds[0][0]:
        runs = {name: [round[at][load] for round in rounds] for at, name in enumerate(names)}
        ours = statistics.median(runs[names[0]])
        row = [load, *(cell(load, run) for run in runs.values())]
        if rivals := [statistics.median(runs[name]) for name in names if name in PEERS]:
            ratios[load] = ours / max(rivals)
            row.append(f"{ratios[load]:.2f}")
        if machine and (limit := machine.limit(load)):
            row.append(f"{ours / limit:.0%}")
        rows.append(row)
    more = ["Over the better peer"] * bool(ratios) + ["Of the limit"] * bool(machine)
    print_table(["Load", *names, *more], [*rows, ["Peak memory, MiB", *peaks]])
    if machine:
        print()
        print_table(["The machine", "Rate"], machine.rows())
    if options.chart:
        options.chart.write_text(chart.ratios("inkfish over the better of its peers", ratios))


if __name__ == "__main__":
    main()
