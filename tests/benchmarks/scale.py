"""One node on six folders under strain: ten times the size, overload, and a repair under way."""

import argparse
import statistics
import time

from harness import Lab, Node, wait_until

from . import MIB, print_table, scratch_lab
from .s3 import bench, served_by

SMALL = ["put:4KiB", "get:4KiB", "put:256KiB", "get:256KiB"]


def restart(node: Node) -> str:
    """Seconds from a start after `kill -9` to the first answer from the index."""
    s3 = node.s3()
    node.kill()
    began = time.monotonic()
    node.start()
    s3.list_objects_v2(Bucket="scale", MaxKeys=1)
    return f"{time.monotonic() - began:.2f}"


def size(lab: Lab, options: argparse.Namespace) -> None:
    """The store is filled with objects of 100 bytes, which are then read at random."""
    node, columns, have = lab.node(disks=lab.folders(6)), [], 0
    node.fill("scale", {})
    for objects, connections in [(options.objects // 10, 32), (options.objects, 320)]:
        flags = ["--bucket", "scale", "--time", "2s", "--rounds=3", f"--connections={connections}"]
        loads = bench(lab, served_by(node), *flags, "--fill", objects - have, "get:100")
        loads += bench(lab, served_by(node), *flags, *SMALL, "list")
        column = {load["load"]: f"{load['requests_per_second']:,.0f}" for load in loads}
        column["Peak memory, MiB"] = f"{node.peak_memory() / MIB:.0f}"
        column["Restart, s"] = restart(node)
        columns.append((f"{objects:,} objects, {connections} connections", column))
        have = objects
    rows = [[name, *(column[name] for _, column in columns)] for name in columns[0][1]]
    print_table(["Requests a second", *(heading for heading, _ in columns)], rows)


def overload(lab: Lab, _: argparse.Namespace) -> None:
    node, rows = lab.node(disks=lab.folders(6)), []
    for connections in (32, 320, 4000):
        flags = ["--time", "3s", "--connections", connections, "put:1MiB"]
        [load] = bench(lab, served_by(node), *flags)
        figures = [load["requests_per_second"], load["slowed"], node.peak_memory() / MIB]
        rows.append([f"{figure:,.0f}" for figure in (connections, *figures)])
    print_table(["Connections", "PUT 1 MiB a second", "SlowDown", "Peak memory, MiB"], rows)


def repair(lab: Lab, _: argparse.Namespace) -> None:
    """The median of five 99th percentiles, before and while a background repair rebuilds a disk."""
    disks = lab.folders(6)
    node = lab.node(disks=disks)
    bench(lab, served_by(node), "--requests", 48, "put:64MiB")

    def slowest() -> dict[str, float]:
        rounds = [bench(lab, served_by(node), "--time", "2s", *SMALL) for _ in range(5)]
        return {
            runs[0]["load"]: statistics.median(run["p99_ms"] for run in runs)
            for runs in zip(*rounds, strict=True)
        }

    def rebuilding() -> bool:
        return "rebuilding" in str(node.status()["running"])

    before = slowest()
    disks[0].rename(lab.path("lost"))
    [dead] = wait_until(lambda: node.disk_ids("down"), "the disk to be missed")
    node.run("disk", "add", lab.path("disk"))
    node.run("disk", "remove", dead)
    wait_until(rebuilding, "the repair to begin")
    during = slowest()
    assert rebuilding(), "the repair ended too soon"
    rows = [
        [n, f"{ms:.1f}", f"{during[n]:.1f}", f"{during[n] / ms:.2f}"] for n, ms in before.items()
    ]
    print_table(["99th percentile, ms", "No repair", "Repairing", "Ratio"], rows)


def main() -> None:
    benchmarks = {"size": size, "overload": overload, "repair": repair}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--objects", type=int, default=5_000_000, help="for size")
    options = parser.parse_args()
    with scratch_lab() as lab:
        benchmarks[options.benchmark](lab, options)


if __name__ == "__main__":
    main()
