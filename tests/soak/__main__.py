"""Sets up the cluster, runs everyone, and at the end restores the store and reads it all again."""

import argparse
import random
import shutil
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks import print_table
from harness import Lab, parallel
from harness.cluster import SMALL_RANGES, patiently, settled
from harness.volumes import serve_volume

from .chaos import Chaos
from .gauges import Gauges
from .users import BucketUser, User, VolumeUser

KIB = 1 << 10
# The smallest live in the index, and so fill the log that a node keeps in memory.
SIZES = [4000] * 40 + [20 * KIB] * 40 + [300 * KIB] * 19 + [7000 * KIB]
HIDDEN_SIZES = [KIB] * 10 + [40 * KIB] * 10
EAGER = ("--clean-every", "2m", "--scrub-every", "30m")


def repeat(steps: Sequence[tuple[Callable[[], None], float]], seconds: float) -> None:
    """Runs each step again and again, with its pause between, until one fails or time is up."""
    stop = threading.Event()

    def run(step: Callable[[], None], pause: float) -> None:
        try:
            while not stop.wait(pause):
                step()
        finally:
            stop.set()

    with ThreadPoolExecutor(len(steps)) as pool:
        running = [pool.submit(run, *step) for step in steps]
        try:
            stop.wait(seconds)
        finally:
            stop.set()
    for one in running:
        one.result()


def soak(lab: Lab, seed: str, minutes: float, pause: float) -> None:
    daemons = lab.daemons(6)
    first = lab.node(*SMALL_RANGES, *EAGER, disks=daemons, peers=True)
    nodes = [first, lab.join(first, *EAGER), lab.join(first, *EAGER)]
    settled(first, len(nodes))
    patiently(lambda: first.s3().create_bucket(Bucket="plain"))
    first.run("bucket", "create", "hidden", "--oblivious", "--capacity", "2MiB")
    first.run("volume", "create", "vm", "--size", "2MiB")

    sockets = [lab.path("socket") for _ in range(2)]
    servers = [serve_volume(lab, first, "vm", "--listen", path)[0] for path in sockets]
    blocks = [VolumeUser(f"{seed}-v{n}", range(n, 512, 2), path) for n, path in enumerate(sockets)]
    objects = [BucketUser(f"{seed}-p{n}", "plain", SIZES) for n in range(2)]
    hidden = BucketUser(f"{seed}-h", "hidden", HIDDEN_SIZES)
    for user in [*objects, hidden]:
        user.connect(nodes)
    users: list[User] = [*objects, hidden, *blocks]
    chaos, gauges = Chaos(seed, lab, nodes, daemons, servers), Gauges(first, daemons)

    steps = [(user.step, pause * (5 if user is hidden else 1)) for user in users]
    repeat([*steps, (chaos.step, 10), (gauges.step, 10)], minutes * 60)
    chaos.scrub()
    parallel(User.check_all, users)

    for process in [*servers, *nodes]:
        process.stop()
    restored = lab.restore(first.dir / "master.key", daemons[2:])
    for user in [*objects, hidden]:
        user.connect([restored])
    for path in sockets:
        serve_volume(lab, restored, "vm", "--listen", path, "--read-only")
    parallel(User.check_all, users)

    print("Buckets:", dict(objects[0].tally + objects[1].tally))
    print("Oblivious bucket:", dict(hidden.tally))
    print("Volume:", dict(blocks[0].tally + blocks[1].tally))
    print("Harm:", dict(chaos.tally))
    rows = [[name, *(f"{q:,.0f}" for q in medians)] for name, medians in gauges.quarters().items()]
    print_table(["Median in quarter", "1", "2", "3", "4"], rows)
    assert not gauges.growing(), f"still growing: {gauges.growing()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--pause", type=float, default=0.1, help="seconds between a user's steps")
    parser.add_argument("--seed", default=random.randbytes(4).hex(), help="fixes the choices only")
    options = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="inkfish-soak-"))
    print(f"Seed {options.seed}. After a failure, the logs and disks stay in {root}.", flush=True)
    with closing(Lab(root)) as lab:
        soak(lab, options.seed, options.minutes, options.pause)
    shutil.rmtree(root)
    print("Nothing was lost, and nothing keeps growing.")


main()
