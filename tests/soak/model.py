"""What a read may return, when some writes have an unknown outcome."""

import time
from dataclasses import dataclass, field

from harness import content

# Longer than any request lives in a node, so a write that has not shown by then never will.
DOUBT_SECONDS = 300


@dataclass(frozen=True)
class Value:
    """Stands for some bytes, which are made again when they are needed."""

    seed: str
    size: int

    def bytes(self) -> bytes:
        return content(self.seed, self.size)


@dataclass
class Register:
    """One key or block, which one user writes. `None` is absent, or for a block all zeros."""

    name: str
    value: Value | None = None
    doubtful: list[tuple[float, Value | None]] = field(default_factory=list)

    def wrote(self, value: Value | None, acknowledged: bool) -> None:
        if acknowledged:
            self.value = value
        else:
            self.doubtful.append((time.monotonic(), value))

    def saw(self, found: bytes | None, began: float) -> None:
        """Checks a read that began at `began`. A doubtful write takes effect at most once."""
        if found != (self.value and self.value.bytes()):
            took_effect = [one for one in self.doubtful if found == (one[1] and one[1].bytes())]
            told = "nothing" if found is None else f"{len(found)} other bytes"
            assert took_effect, f"{self.name} should be {self.value}, and is {told}"
            self.value = took_effect[0][1]
            self.doubtful.remove(took_effect[0])
        self.doubtful = [one for one in self.doubtful if one[0] > began - DOUBT_SECONDS]

    def may_be(self, present: bool) -> bool:
        values = [self.value, *(value for _, value in self.doubtful)]
        return any((value is not None) == present for value in values)
