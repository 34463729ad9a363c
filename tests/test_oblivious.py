"""Oblivious buckets as a user sees them: S3 as usual, through failures, growth and restore."""

import base64
import zlib
from pathlib import Path

import pytest
from botocore.exceptions import ClientError

from harness import (
    ROOT,
    S3,
    Lab,
    Node,
    content,
    error_code,
    keys,
    put_all,
    read,
    read_all,
    wait_until,
)

KIB, MIB = 1 << 10, 1 << 20
SMALL = ("--oblivious", "--capacity", "1MiB", "--block-size", "4KiB")
OBJECTS = {f"dir{n % 3}/key{n}": content(n, n * 1500) for n in range(12)}


def filled(node: Node, *flags: str) -> S3:
    node.run("bucket", "create", "secret", *SMALL, *flags)
    s3 = node.s3()
    put_all(s3, "secret", OBJECTS)
    return s3


def stored(disks: list[Path]) -> int:
    total = 0
    for path in (path for disk in disks for path in disk.rglob("*")):
        try:
            total += path.stat().st_size if path.is_file() else 0
        except FileNotFoundError:
            continue
    return total


def test_the_usual_operations(node: Node) -> None:
    node.run("bucket", "create", "usual", "--oblivious", "--capacity", "12MiB")
    s3, at = node.s3(), {"Bucket": "usual"}
    put_all(s3, "usual", OBJECTS)
    assert read_all(s3, "usual") == OBJECTS
    body = OBJECTS["dir2/key11"]
    assert read(s3, "usual", "dir2/key11", Range="bytes=16000-16400") == body[16000:16401]
    assert s3.head_object(**at, Key="dir2/key11")["ContentLength"] == len(body)

    folded = s3.list_objects_v2(**at, Delimiter="/")["CommonPrefixes"]
    assert [entry["Prefix"] for entry in folded] == ["dir0/", "dir1/", "dir2/"]
    assert keys(s3, "usual", PaginationConfig={"PageSize": 5}) == sorted(OBJECTS)

    assert error_code(s3.put_object, **at, Key="dir0/key0", IfNoneMatch="*") == "PreconditionFailed"
    etag = s3.put_object(**at, Key="new", Body=b"one", IfNoneMatch="*", Metadata={"a": "b"})["ETag"]
    assert s3.head_object(**at, Key="new")["Metadata"] == {"a": "b"}
    crc = base64.b64encode(zlib.crc32(b"two").to_bytes(4, "big")).decode()
    assert error_code(s3.put_object, **at, Key="new", Body=b"bad", ChecksumCRC32=crc) == "BadDigest"
    s3.put_object(**at, Key="new", Body=b"two", IfMatch=etag, ChecksumCRC32=crc)
    assert s3.head_object(**at, Key="new", ChecksumMode="ENABLED")["ChecksumCRC32"] == crc

    s3.create_bucket(Bucket="plain")
    s3.copy_object(**at, Key="copy", CopySource="usual/dir2/key11")
    s3.copy_object(Bucket="plain", Key="out", CopySource="usual/copy")
    s3.copy_object(**at, Key="back", CopySource="plain/out")
    s3.delete_object(**at, Key="dir2/key11")
    assert error_code(s3.get_object, **at, Key="dir2/key11") == "NoSuchKey"
    assert read(s3, "usual", "back") == body

    pieces = [content("first", 5 * MIB + 1), content("last", 999)]
    upload = {**at, "Key": "parts"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    parts = [
        {"PartNumber": n, "ETag": s3.upload_part(**upload, PartNumber=n, Body=piece)["ETag"]}
        for n, piece in enumerate(pieces, 1)
    ]
    assert [entry["Key"] for entry in s3.list_multipart_uploads(**at)["Uploads"]] == ["parts"]
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    assert read(s3, "usual", "parts") == b"".join(pieces)

    rule = {"Status": "Enabled", "Filter": {}, "Expiration": {"Days": 1}}
    with pytest.raises(ClientError, match="oblivious"):
        s3.put_bucket_lifecycle_configuration(**at, LifecycleConfiguration={"Rules": [rule]})


def test_versions(node: Node) -> None:
    node.run("bucket", "create", "versions", *SMALL)
    s3, at = node.s3(), {"Bucket": "versions"}
    s3.put_bucket_versioning(**at, VersioningConfiguration={"Status": "Enabled"})
    ids = [s3.put_object(**at, Key="a", Body=body)["VersionId"] for body in (b"one", b"two")]
    pages = s3.get_paginator("list_object_versions").paginate(**at, MaxKeys=1)
    assert [entry["VersionId"] for page in pages for entry in page["Versions"]] == ids[::-1]
    assert read(s3, "versions", "a", VersionId=ids[0]) == b"one"


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--oblivious", "--capacity"),
        ("--capacity 1MiB", "--oblivious"),
        ("--oblivious --capacity 0", "more than zero"),
        ("--oblivious --capacity 1PiB", "at most"),
        ("--oblivious --capacity 1MiB --block-size 5000", "power of two"),
        ("--oblivious --capacity 1MiB --width 0", "width"),
        ("--oblivious --capacity 1MiB --rate 0", "ticks a second"),
        ("--oblivious --capacity 1MiB --rate 1 --clock on-demand", "steady"),
    ],
)
def test_a_bad_shape_is_refused(node: Node, flags: str, reason: str) -> None:
    assert reason in node.run("bucket", "create", "bad", *flags.split(), code=2).stderr
    assert error_code(node.s3().head_bucket, Bucket="bad") == "404"


def test_a_full_bucket_loses_nothing_and_can_grow(lab: Lab) -> None:
    node = lab.node()
    s3 = filled(node)
    status = node.json("bucket", "capacity", "secret")
    rest = content("rest", status["capacity"] - status["used"])
    with pytest.raises(ClientError, match=r"is full.*grow"):
        s3.put_object(Bucket="secret", Key="rest", Body=rest + b"x")
    wait_until(lambda: node.json("bucket", "capacity", "secret")["used"] == status["used"], "room")
    s3.put_object(Bucket="secret", Key="rest", Body=rest)

    refusal = node.run("bucket", "grow", "secret", "--capacity", "100KiB", code=None)
    assert refusal.returncode != 0 and "cannot shrink" in refusal.stderr
    assert node.json("bucket", "grow", "secret", "--capacity", "2MiB")["capacity"] >= 2 * MIB
    more = content("more", 900 * KIB)
    s3.put_object(Bucket="secret", Key="more", Body=more)
    node.kill()
    node.start()
    assert read_all(s3, "secret") == OBJECTS | {"rest": rest, "more": more}


def test_space_stays_bounded_and_goes_with_the_bucket(lab: Lab) -> None:
    disks = lab.folders(3)
    node = lab.node(disks=disks)
    s3 = filled(node)
    cost = node.json("bucket", "capacity", "secret")
    for n in range(60):
        s3.put_object(Bucket="secret", Key="dir0/key0", Body=content(n, 9000))
        assert stored(disks) < 1.1 * cost["space"] + 20 * cost["written_per_tick"]
    wait_until(lambda: stored(disks) < 1.2 * cost["space"], "used-up generations to go")

    assert error_code(s3.delete_bucket, Bucket="secret") == "BucketNotEmpty"
    s3.delete_objects(Bucket="secret", Delete={"Objects": [{"Key": key} for key in OBJECTS]})
    s3.delete_bucket(Bucket="secret")
    wait_until(lambda: stored(disks) < 0.3 * cost["space"], "all generations to go")


def test_upkeep_and_lost_disks(lab: Lab) -> None:
    disks = lab.folders(6)
    node = lab.node(disks=disks)
    s3 = filled(node)
    for command in ("clean", "scrub"):
        node.run(command)
    for disk in disks[:2]:
        disk.rename(lab.path("lost"))
    assert read_all(s3, "secret") == OBJECTS
    for disk in node.status()["disks"]:
        if not Path(disk["address"]).exists():
            node.run("disk", "add", lab.path("disk"))
            node.run("disk", "remove", disk["id"])
    node.run("repair")
    for disk in disks[2:4]:
        disk.rename(lab.path("lost"))
    node.stop()
    node.start()
    assert read_all(s3, "secret") == OBJECTS


def test_a_restore_reshuffles_before_it_serves(lab: Lab) -> None:
    disks = lab.folders(3)
    node = lab.node(disks=disks)
    filled(node)
    before = node.json("bucket", "capacity", "secret")
    node.stop()
    restored = lab.restore(node.dir / "master.key", disks[1:])
    after = restored.json("bucket", "capacity", "secret")
    assert after["ticks"] == before["ticks"] + before["generations"]
    restored.run("disk", "add", lab.path("disk"))
    assert read_all(restored.s3(), "secret") == OBJECTS


@pytest.mark.parametrize("clock", [(), ("--rate", "20")], ids=["on-demand", "steady"])
def test_a_cluster_spreads_buckets_and_outlives_a_leader(lab: Lab, clock: tuple[str]) -> None:
    nodes = lab.cluster(3, disks=lab.daemons(3))
    for node in nodes:
        node.wait_ready()
    filled(nodes[0], *clock)
    nodes[0].run("bucket", "create", "other", *SMALL)
    leaders = [nodes[1].json("bucket", "capacity", name)["leader"] for name in ("secret", "other")]
    assert leaders[0] != leaders[1]
    assert read_all(nodes[1].s3(), "secret") == OBJECTS

    wait_until(
        lambda: all(len(r["replicas"]) == 3 for r in nodes[1].status()["ranges"]), "replicas"
    )
    nodes[0].kill()
    assert read_all(nodes[2].s3(retries={"total_max_attempts": 5}), "secret") == OBJECTS
    assert nodes[1].json("bucket", "capacity", "secret")["leader"] != leaders[0]


def test_generations_live_on_buckets_and_daemons_until_deleted_by_force(lab: Lab) -> None:
    cloud = lab.node()
    bucket = cloud.fill("disk", {})
    address = f"s3://{ROOT.access_key}:{ROOT.secret_key}@disk/shards?endpoint={cloud.endpoint}"
    node = lab.node(disks=[address, lab.daemon(), *lab.folders(1)])
    s3 = filled(node)
    assert read_all(s3, "secret") == OBJECTS

    def generations() -> list[str]:
        return [key for key in keys(bucket, "disk") if "/fffe/" in key]

    assert generations()
    node.run("bucket", "create", "plain")
    assert "only an oblivious" in node.run("bucket", "delete", "plain", "--force", code=None).stderr
    node.run("bucket", "delete", "secret", "--force")
    node.run("clean")
    assert not generations()
