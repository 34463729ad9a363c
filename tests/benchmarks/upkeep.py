"""Time and peak memory of scrub, repair, restore and clean, on six folders at 4+2. Needs root."""

import argparse
import os
import shutil
import time
from pathlib import Path

from harness import BINARY, Lab, Node, parallel
from harness.disks import bytes_on, shards
from harness.lab import disk_flags
from harness.process import Arg

from . import MIB, print_table, scratch_lab

DAY = 24 * 3600


def chill() -> None:
    """Empties the page cache, or a small store would be read from memory and a large one not."""
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


def row(name: str, seconds: float, user: float, kernel: float, memory: int) -> list[str]:
    return [name, *(f"{s:.2f}" for s in (seconds, user, kernel)), f"{memory / MIB:.0f}"]


def timed(lab: Lab, node: Node, *command: Arg) -> list[str]:
    """The node is started afresh, so that its peak memory is this command's."""
    node.stop()
    node.start()
    chill()
    start = time.monotonic()
    lab.run(BINARY, *command, "--dir", node.dir, timeout=DAY)
    seconds = time.monotonic() - start
    return row(str(command[0]), seconds, *node.cpu_seconds(), node.peak_memory())


def timed_restore(lab: Lab, node: Node, disks: list[Path]) -> list[str]:
    node.stop()
    chill()
    flags = ["--key", str(node.dir / "master.key"), *disk_flags(disks)]
    start = time.monotonic()
    restore = lab.spawn(BINARY, "restore", lab.path("restored"), *flags)
    _, status, usage = os.wait4(restore.child.pid, 0)
    assert status == 0, restore.log()
    seconds = time.monotonic() - start
    return row("restore", seconds, usage.ru_utime, usage.ru_stime, usage.ru_maxrss << 10)


def timed_copy(lab: Lab, disk: Path) -> list[str]:
    """What a repair of this disk is held against: copying it, durably."""
    chill()
    start, copy = time.monotonic(), lab.path("copy")
    lab.run("cp", "-r", "--reflink=never", disk, copy, timeout=DAY)
    lab.run("sync", "--file-system", copy, timeout=DAY)
    seconds = time.monotonic() - start
    shutil.rmtree(copy)
    return [f"cp and sync of one disk ({bytes_on(disk) / MIB:,.0f} MiB)", f"{seconds:.2f}"]


def delete_every_other(node: Node, objects: int) -> None:
    s3 = node.s3()

    def delete(keys: list[str]) -> None:
        request = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
        assert "Errors" not in s3.delete_objects(Bucket="upkeep", Delete=request)

    [first] = s3.list_objects_v2(Bucket="upkeep", MaxKeys=1)["Contents"]
    keys = [f"{first['Key'][:-9]}{number:09}" for number in range(0, objects, 2)]
    parallel(delete, (keys[at : at + 1000] for at in range(0, len(keys), 1000)), 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    parser.add_argument("--size", default="5KiB", help="up to 4KiB, objects live in the index")
    parser.add_argument("--connections", type=int, default=256)
    parser.add_argument("--range-items", type=int, default=250_000)
    options = parser.parse_args()
    with scratch_lab() as lab:
        disks = lab.folders(6)
        node = lab.node("--upkeep", "off", "--range-items", options.range_items, disks=disks)
        node.fill("upkeep", {})
        fill = ["--bucket", "upkeep", "--keep", "--requests", options.objects]
        fill += ["--connections", options.connections, f"put:{options.size}"]
        print(lab.run(BINARY, "bench", "--dir", node.dir, *fill, timeout=DAY).stdout)
        print(f"{len(shards(*disks)):,} shards, {bytes_on(*disks) / MIB:,.0f} MiB on the disks\n")

        rows = [timed(lab, node, "scrub"), timed_copy(lab, disks[0])]
        node.stop()
        for shard in shards(disks[0]):
            shard.unlink()
        node.start()
        rows.append(timed(lab, node, "repair"))
        rows.append(timed_restore(lab, node, disks))
        node.start()
        node.run("confirm-restore")
        delete_every_other(node, options.objects)
        rows.append(timed(lab, node, "clean"))
    print_table(["Pass", "Seconds", "In inkfish", "In the kernel", "Peak memory, MiB"], rows)


if __name__ == "__main__":
    main()
