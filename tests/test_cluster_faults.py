"""Real nodes with small ranges, under kills and partitions.

By default a fault strikes two nodes. INKFISH_ROUNDS=N makes it strike every node, N times.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pytest

from harness import Lab, Node, error_code, parallel, read, wait_until
from harness.cluster import RETRYABLE, SMALL_RANGES, Load, patiently, settled
from harness.isolation import ran_isolated
from harness.lab import disk_flags
from harness.network import Network

ROUNDS = int(os.environ.get("INKFISH_ROUNDS", "0"))


@contextmanager
def under_load(nodes: list[Node]) -> Iterator[Load]:
    """Keeps ranges splitting and merging, and then checks what every node serves."""

    def ranges() -> set[str]:
        reply = nodes[0].run("status", "--json", code=None)
        return set() if reply.returncode else {r["id"] for r in json.loads(reply.stdout)["ranges"]}

    patiently(lambda: nodes[0].s3().create_bucket(Bucket="load"))
    load = Load(nodes, "load")
    first = {one["id"] for one in settled(nodes[0], len(nodes), ranges=3)["ranges"]}
    with load.running():
        yield load
        wait_until(lambda: (now := ranges()) - first and first - now, "a split and a merge")
    settled(nodes[0], len(nodes), ranges=3)
    load.check_everywhere()
    print(dict(load.done))


def assert_refuses_to_guess(node: Node, bucket: str, key: str) -> None:
    """A node in a minority says to retry, and soon."""
    s3 = node.s3(read_timeout=30)
    calls = [
        partial(s3.get_object, Key=key),
        partial(s3.put_object, Key="from-the-minority", Body=b""),
        s3.list_objects_v2,
    ]
    codes = parallel(lambda call: error_code(call, Bucket=bucket), calls)
    assert set(codes) <= RETRYABLE, codes


def test_nodes_are_killed_in_turn(lab: Lab) -> None:
    nodes = lab.cluster(4, *SMALL_RANGES, disks=lab.daemons(3))
    with under_load(nodes) as load:
        for victim in nodes * ROUNDS or nodes[:2]:
            victim.kill()
            time.sleep(1)
            # Enough for a split while it is away, which the next death must not strand.
            load.wait_for_progress(churn=45)
            victim.start()


@pytest.mark.skipif(not ROUNDS, reason="set INKFISH_ROUNDS=1")
def test_all_nodes_are_killed_at_once(lab: Lab) -> None:
    nodes = lab.cluster(3, *SMALL_RANGES, disks=lab.daemons(3))
    with under_load(nodes) as load:
        for _ in range(ROUNDS):
            load.wait_for_progress(churn=45)
            parallel(Node.kill, nodes)
            parallel(Node.start, nodes)
        load.wait_for_progress()


def test_a_lone_survivor_says_to_retry_and_recovers(lab: Lab) -> None:
    survivor, *others = lab.cluster(3)
    patiently(lambda: survivor.s3().create_bucket(Bucket="data"))
    patiently(lambda: survivor.s3().put_object(Bucket="data", Key="a", Body=b"kept"))
    settled(survivor, 3)
    parallel(Node.kill, others)
    assert_refuses_to_guess(survivor, "data", "a")
    others[0].start()
    assert patiently(lambda: read(survivor.s3(), "data", "a")) == b"kept"


def test_partitions(lab: Lab, request: pytest.FixtureRequest) -> None:
    if ran_isolated(request):
        return
    network = Network(lab)
    nodes = [network.node(*SMALL_RANGES, *disk_flags(network.daemon() for _ in range(3)))]
    for _ in range(3):
        nodes.append(network.node("--join", nodes[0].run("node", "invite").stdout.strip()))
    cuts = [(nodes[2:3], True), (nodes[::2], False), (nodes[1:2], False), (nodes[3:], False)]
    with under_load(nodes) as load:
        # The first node is cut off, and must not answer from what it remembers.
        majority = nodes[1].s3()
        patiently(lambda: majority.put_object(Bucket="load", Key="news", Body=b"old"))
        assert patiently(lambda: read(nodes[0].s3(), "load", "news")) == b"old"
        network.cut(nodes[:1])
        patiently(lambda: majority.put_object(Bucket="load", Key="news", Body=b"new"))
        assert_refuses_to_guess(nodes[0], "load", "news")
        network.heal()
        assert patiently(lambda: read(nodes[0].s3(), "load", "news")) == b"new"

        for side, one_way in cuts * ROUNDS or cuts[:1]:
            network.cut(side, one_way)
            time.sleep(3)
            network.heal()
            load.wait_for_progress(churn=20)
