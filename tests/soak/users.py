"""Users of buckets and of a volume. Each has keys or blocks of its own."""

import random
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from botocore.exceptions import ClientError

from harness import S3, Node, keys, read, wait_until
from harness.cluster import attempt

from .model import Register, Value

PART = 5 << 20
BLOCK = 4096


class User(ABC):
    def __init__(self, seed: str, names: Sequence[str]) -> None:
        self.random = random.Random(seed)
        self.registers = [Register(name) for name in names]
        self.tally: Counter[str] = Counter()

    @abstractmethod
    def fetch(self, register: Register) -> list[bytes | None] | None:
        """What it holds, in a list; or `None` if the store said to try again."""

    @abstractmethod
    def change(self, register: Register) -> bool:
        """Writes it somehow, and returns whether that was acknowledged."""

    def step(self) -> None:
        act = self.change if self.random.random() < 0.5 else self.check
        self.tally[act.__name__ if act(self.random.choice(self.registers)) else "unanswered"] += 1

    def check(self, register: Register) -> bool:
        began = time.monotonic()
        if found := self.fetch(register):
            register.saw(found[0], began)
        return bool(found)

    def check_all(self) -> None:
        left = list(self.registers)

        def check_rest() -> bool:
            left[:] = [register for register in left if not self.check(register)]
            return not left

        wait_until(check_rest, "everything to be read")

    def fresh(self, size: int) -> Value:
        return Value(self.random.randbytes(8).hex(), size)


class BucketUser(User):
    """Key number n is always about `sizes[n]` long, so that the bucket does not grow."""

    def __init__(self, seed: str, bucket: str, sizes: Sequence[int]) -> None:
        super().__init__(seed, [f"{seed}/{size}/{n:03}" for n, size in enumerate(sizes)])
        self.bucket, self.prefix = bucket, f"{seed}/"
        self.clients: list[S3] = []

    def connect(self, nodes: Sequence[Node]) -> None:
        self.clients = [node.s3(connect_timeout=2, read_timeout=30) for node in nodes]

    def fetch(self, register: Register) -> list[bytes | None] | None:
        s3 = self.random.choice(self.clients)
        if self.random.random() < 0.02:
            self._check_listing(s3)
        try:
            body = attempt(lambda: read(s3, self.bucket, register.name))
            return None if body is None else [body]
        except ClientError as error:
            if error.response["Error"]["Code"] != "NoSuchKey":
                raise
            return [None]

    def change(self, register: Register) -> bool:
        s3, at = self.random.choice(self.clients), {"Bucket": self.bucket, "Key": register.name}
        folder = register.name.rpartition("/")[0]
        source = self.random.choice([r for r in self.registers if r.name.startswith(folder + "/")])
        value: Value | None
        draw = self.random.random()
        if draw < 0.25:
            value, done = None, attempt(lambda: s3.delete_object(**at))
        elif draw < 0.4 and source.value and not source.doubtful and source is not register:
            origin = f"{self.bucket}/{source.name}"
            value, done = source.value, attempt(lambda: s3.copy_object(**at, CopySource=origin))
            if not done:
                # A late copy may take what the source holds by then, so let it run out first.
                time.sleep(15)
        else:
            value = self.fresh(int(int(folder.rpartition("/")[2]) * self.random.uniform(0.8, 1)))
            body = value.bytes()
            done = attempt(lambda: self._put(s3, at, body))
        register.wrote(value, bool(done))
        return bool(done)

    def _put(self, s3: S3, at: dict[str, str], body: bytes) -> object:
        if len(body) <= PART:
            return s3.put_object(**at, Body=body)
        for left in s3.list_multipart_uploads(Bucket=self.bucket, Prefix=at["Key"]).get(
            "Uploads", []
        ):
            s3.abort_multipart_upload(**at, UploadId=left["UploadId"])
        upload = at | {"UploadId": s3.create_multipart_upload(**at)["UploadId"]}
        parts = [
            {"PartNumber": n, "ETag": s3.upload_part(**upload, PartNumber=n, Body=part)["ETag"]}
            for n, part in enumerate([body[:PART], body[PART:]], 1)
        ]
        return s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

    def _check_listing(self, s3: S3) -> None:
        listed = attempt(lambda: keys(s3, self.bucket, Prefix=self.prefix))
        if listed is not None:
            assert listed == sorted(set(listed)), "a listing repeats a key or is out of order"
            wrong = [r.name for r in self.registers if not r.may_be(r.name in listed)]
            assert not wrong, f"a listing is wrong about {wrong}"
            self.tally["list"] += 1


class VolumeUser(User):
    """An NBD client. Two of them, with alternate blocks, write to the same rows."""

    def __init__(self, seed: str, blocks: range, path: Path) -> None:
        super().__init__(seed, [str(block) for block in blocks])
        self.path = path
        self._socket: socket.socket | None = None

    def fetch(self, register: Register) -> list[bytes | None] | None:
        found = self._ask(0, register, b"")
        return None if found is None else [found if any(found) else None]

    def change(self, register: Register) -> bool:
        value = self.fresh(BLOCK) if self.random.random() < 0.9 else None
        done = self._ask(1, register, value.bytes()) if value else self._ask(6, register, b"")
        register.wrote(value, done is not None)
        return done is not None

    def _ask(self, command: int, register: Register, payload: bytes) -> bytes | None:
        try:
            link = self._socket = self._socket or self._connect()
            offset = int(register.name) * BLOCK
            link.sendall(struct.pack(">IHHQQI", 0x25609513, 0, command, 0, offset, BLOCK) + payload)
            _, error, _ = struct.unpack(">IIQ", _take(link, 16))
            return None if error else _take(link, BLOCK if command == 0 else 0)
        except OSError:
            self._socket = None
            return None

    def _connect(self) -> socket.socket:
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(60)
        link.connect(str(self.path))
        _take(link, 18)
        link.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, 0))
        _take(link, 10)
        return link


def _take(link: socket.socket, length: int) -> bytes:
    taken = b""
    while len(taken) < length:
        if not (more := link.recv(length - len(taken))):
            raise ConnectionError("the NBD server has gone")
        taken += more
    return taken
