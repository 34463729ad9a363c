"""Waiting on a cluster, and a load that checks its consistency while it is being hurt."""

import itertools
import json
import math
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from botocore.exceptions import BotoCoreError, ClientError

from .node import Node
from .objects import S3, content, keys, parallel, read
from .process import wait_until

T = TypeVar("T")
SMALL_RANGES = ("--set", "range-items=20")
RETRYABLE = {"ServiceUnavailable", "SlowDown"}


def attempt(call: Callable[[], T]) -> T | None:
    """None if the node is away or says to retry. Any other error is a failure."""
    try:
        return call()
    except ClientError as error:
        if error.response["Error"]["Code"] not in RETRYABLE:
            raise
    except BotoCoreError:
        pass
    return None


def patiently(call: Callable[[], T]) -> T:
    """Retries as a client would."""
    return wait_until(lambda: attempt(lambda: [call()]), "the cluster to answer")[0]


def settled(node: Node, nodes: int, ranges: int = 1) -> Any:
    """Waits until all is replicated and nothing is moving, and returns the status."""

    def look() -> Any:
        if (reply := node.run("status", "--json", code=None)).returncode != 0:
            return None
        status = json.loads(reply.stdout)
        calm = all(
            one["state"] == "joined"
            and one["leader"] is not None
            and not one["handoff"]
            and len(one["replicas"]) == min(nodes, 3)
            for one in status["ranges"]
        )
        up = [one["state"] for one in status["nodes"]] == ["up"] * nodes
        return status if calm and up and len(status["ranges"]) >= ranges else None

    return wait_until(look, f"{nodes} nodes and at least {ranges} ranges to settle")


def node_id(node: Node) -> int:
    return next(int(one["id"]) for one in node.json("node", "list") if one["this"])


@dataclass
class Life:
    """When a key's one PUT and its DELETE began and were acknowledged."""

    put_began: float
    put_done: float = math.inf
    delete_began: float = math.inf
    delete_done: float = math.inf


class Load:
    """Makes ranges split and merge, lists them, and increments a counter with If-Match."""

    def __init__(self, nodes: Sequence[Node], bucket: str) -> None:
        self.clients = [node.s3(connect_timeout=2, read_timeout=15) for node in nodes]
        self.bucket = bucket
        self.lives: dict[str, Life] = {}
        # The counter is the list of its increments, so that each can be looked for.
        self.counted: list[str] = []
        self.refused: list[str] = []
        self.done: Counter[str] = Counter()
        self._numbers = itertools.count()
        self._stop = threading.Event()
        patiently(lambda: self._any().put_object(Bucket=bucket, Key="counter", Body=b""))
        parallel(lambda _: patiently(self._put), range(80))

    @contextmanager
    def running(self) -> Iterator[None]:
        steps = [self._churn, self._churn, self._list, self._increment, self._increment]
        with ThreadPoolExecutor(len(steps)) as pool:
            workers = [pool.submit(self._repeat, step) for step in steps]
            try:
                yield
            finally:
                self._stop.set()
                for worker in workers:
                    worker.result()

    def wait_for_progress(self, churn: int = 1) -> None:
        """Returns after one more listing, one more increment, and so many puts or deletes."""
        wanted = self.done + Counter(_churn=churn, _list=1, _increment=1)

        def moved() -> bool:
            return self.done.copy() >= wanted

        wait_until(lambda: moved() or self._stop.is_set(), "the load to make progress")
        assert not self._stop.is_set(), "a worker failed"

    def check_everywhere(self) -> None:
        for s3 in self.clients:
            self._check_node(s3)
        alive = self._alive()
        bodies = parallel(
            lambda key: patiently(partial(read, self._any(), self.bucket, key)), alive
        )
        assert bodies == [self._body(key) for key in alive]

    def _check_node(self, s3: S3) -> None:
        patiently(lambda: self._list(s3))
        increments = patiently(lambda: read(s3, self.bucket, "counter")).decode().split()
        assert len(increments) == len(set(increments)), "an increment was applied twice"
        assert set(self.counted) <= set(increments), "an acknowledged increment was lost"
        assert not set(self.refused) & set(increments), "a refused increment was applied"

    def _repeat(self, step: Callable[[], object]) -> None:
        try:
            while not self._stop.is_set():
                if attempt(lambda: [step()]):
                    self.done[step.__name__] += 1
                else:
                    time.sleep(0.05)
        finally:
            self._stop.set()

    def _any(self) -> S3:
        return random.choice(self.clients)

    def _body(self, key: str) -> bytes:
        """Every tenth is too large to live in the index."""
        return content(key, 10_000 if key.endswith("0") else 10)

    def _alive(self) -> list[str]:
        lives = self.lives.copy().items()
        return [key for key, life in lives if life.put_done < life.delete_began == math.inf]

    def _put(self) -> None:
        key = f"key/{next(self._numbers):06}"
        life = self.lives[key] = Life(time.monotonic())
        self._any().put_object(Bucket=self.bucket, Key=key, Body=self._body(key))
        life.put_done = time.monotonic()

    def _churn(self) -> None:
        """New keys split the last range, while deleting among the oldest merges the first."""
        if len(alive := self._alive()) < 90:
            return self._put()
        key = random.choice(alive[:30])
        life = self.lives[key]
        life.delete_began = min(life.delete_began, time.monotonic())
        self._any().delete_object(Bucket=self.bucket, Key=key)
        life.delete_done = min(life.delete_done, time.monotonic())

    def _list(self, s3: S3 = None) -> None:
        paging = {"PageSize": random.choice([17, 1000])}
        began = time.monotonic()
        listed = keys(s3 or self._any(), self.bucket, Prefix="key/", PaginationConfig=paging)
        ended, lives = time.monotonic(), self.lives.copy()
        assert listed == sorted(set(listed)), "a listing repeats a key or is out of order"
        must = {k for k, life in lives.items() if life.put_done < began < ended < life.delete_began}
        may = {
            k for k, life in lives.items() if life.put_began < ended and began < life.delete_done
        }
        assert not must - set(listed), f"a listing misses {must - set(listed)}"
        assert not set(listed) - may, f"a listing shows the deleted {set(listed) - may}"

    def _increment(self) -> None:
        known, mine = set(self.counted), str(next(self._numbers))
        old = self._any().get_object(Bucket=self.bucket, Key="counter")
        text = old["Body"].read().decode()
        assert known <= set(text.split()), "a read of the counter is stale"
        try:
            self._any().put_object(
                Bucket=self.bucket, Key="counter", Body=f"{text} {mine}", IfMatch=old["ETag"]
            )
            self.counted.append(mine)
        except ClientError as error:
            if error.response["Error"]["Code"] != "PreconditionFailed":
                raise
            self.refused.append(mine)
