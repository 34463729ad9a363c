"""Memory, open files and disk use, which must all level off."""

import os
import statistics
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from harness import Daemon, Node

MIB = 1 << 20
# The last quarter of a run may exceed the second by this share, and by a few units of noise.
GROWTH, NOISE = 0.2, 5
# A log file is reused once it has 12 MiB, or twice that if the checkpoint is slow.
LOG_FILE_BYTES = 24 * MIB


def _mib_in(folders: Iterable[Path]) -> float:
    total = 0
    for folder in folders:
        for parent, _, names in os.walk(folder):
            for name in names:
                with suppress(FileNotFoundError):
                    total += os.stat(f"{parent}/{name}").st_blocks * 512
    return total / MIB


class Gauges:
    def __init__(self, node: Node, daemons: list[Daemon]) -> None:
        self.node, self.daemons = node, daemons
        self.samples: defaultdict[str, list[float]] = defaultdict(list)

    def step(self) -> None:
        for name, process in [("A node", self.node), ("A daemon", self.daemons[0])]:
            files = len(os.listdir(f"/proc/{process.child.pid}/fd"))
            self.samples[f"{name}'s memory, MiB"].append(process.memory() / MIB)
            self.samples[f"{name}'s open files"].append(files)
        logs = [file.stat() for file in self.node.dir.glob("index/log-*")]
        assert len(logs) == 2 and all(log.st_size <= LOG_FILE_BYTES for log in logs), logs
        rest = _mib_in([self.node.dir]) - sum(log.st_blocks for log in logs) * 512 / MIB
        self.samples["A node's folder less its log files, MiB"].append(rest)
        self.samples["All disks, MiB"].append(_mib_in([daemon.dir for daemon in self.daemons]))

    def quarters(self) -> dict[str, list[float]]:
        """The median of each gauge in each quarter of the run."""
        return {
            name: [statistics.median(s[q * len(s) // 4 : (q + 1) * len(s) // 4]) for q in range(4)]
            for name, s in self.samples.items()
        }

    def growing(self) -> list[str]:
        return [name for name, q in self.quarters().items() if q[3] > q[1] * (1 + GROWTH) + NOISE]
