"""The commands that do what the console's file browser and rehearsals do."""

import json
import os
from urllib.parse import urlsplit

from harness import BINARY, content, keys, put_all, read, wait_until


def listed(node, *args):
    return [
        json.loads(line) for line in node.run("file", "list", "--json", *args).stdout.splitlines()
    ]


def test_a_file_goes_up_and_down_and_overwrites_nothing_unasked(lab, node, bucket):
    large, back = lab.root / "large", lab.root / "back"
    large.write_bytes(content(1, 17 << 20))
    node.run("file", "put", large, f"s3://{bucket}/in/")
    assert node.json("file", "get", f"{bucket}/in/large", back) == {"bytes": 17 << 20}
    assert back.read_bytes() == large.read_bytes()
    node.run("file", "get", f"{bucket}/in/large", back, code=6)
    node.run("file", "put", large, f"{bucket}/in/", code=6)
    node.run("file", "get", f"{bucket}/absent", "-", code=5)
    lab.inkfish("file", "put", "-", f"{bucket}/in/large", "--replace", "--dir", node.dir, stdin="x")
    assert node.run("file", "get", f"{bucket}/in/large", "-").stdout == "x"


def test_an_interrupted_download_leaves_nothing(lab):
    daemons = lab.daemons(1, "--delay", "400ms")
    node, into = lab.node(disks=daemons), lab.path("into")
    node.fill("slow", {"file": bytes(16 << 20)})
    into.mkdir()
    getting = lab.spawn(BINARY, "file", "get", "slow/file", into / "file", "--dir", node.dir)
    wait_until(lambda: list(into.iterdir()), "the download to begin")
    daemons[0].freeze()
    getting.child.terminate()
    assert getting.child.wait() != 0 and not list(into.iterdir())


def test_an_interrupted_upload_leaves_no_parts(lab, node, bucket):
    pipe = lab.path("pipe")
    os.mkfifo(pipe)

    def uploads():
        return node.s3().list_multipart_uploads(Bucket=bucket).get("Uploads")

    putting = lab.spawn(BINARY, "file", "put", pipe, f"{bucket}/file", "--dir", node.dir)
    with pipe.open("wb", buffering=0) as source:
        source.write(bytes(17 << 20))
        wait_until(uploads, "the upload to begin")
        putting.child.terminate()
        assert putting.child.wait() != 0 and not uploads()


def test_listing_sharing_and_deleting_reach_exactly_the_keys_named(node, bucket):
    many = [f"logs/{n:04}" for n in range(1001)]
    put_all(node.s3(), bucket, {key: b"x" for key in [*many, "a/../b +\x1b", "b +\x1b", "ab"]})
    assert [entry["key"] for entry in listed(node, f"{bucket}/logs/")] == many
    assert [entry["key"] for entry in listed(node, f"{bucket}/logs/", "--versions")] == many
    assert "\x1b" not in node.run("file", "list", bucket).stdout
    link = urlsplit(node.json("file", "share", f"{bucket}/a/../b +\x1b")["url"])
    assert node.http("GET", f"{link.path}?{link.query}").body == b"x"
    node.run("file", "share", f"{bucket}/ab", "--for", "8days", code=2)
    node.run("file", "delete", f"{bucket}/", code=2)
    assert node.json("file", "delete-folder", f"{bucket}/a") == {"deleted": 1}
    assert keys(node.s3(), bucket) == ["ab", "b +\x1b", *many]


def test_versions_and_settings(lab, node, bucket):
    s3 = node.s3()
    assert node.json("bucket", "versioning", bucket, "on") == {"versioning": "enabled"}
    first = s3.put_object(Bucket=bucket, Key="a", Body=b"first")["VersionId"]
    node.run("file", "delete", f"{bucket}/a")
    assert [entry["kind"] for entry in listed(node, bucket, "--versions")] == ["deleted", "file"]
    node.run("file", "restore", f"{bucket}/a", first)
    assert read(s3, bucket, "a") == b"first"

    statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject"}
    policy = {"Statement": [statement | {"Resource": f"arn:aws:s3:::{bucket}/*"}]}
    saved = lab.root / "policy.json"
    saved.write_text(json.dumps(policy, indent=1), encoding="utf-16", newline="\r\n")
    node.run("bucket", "policy", bucket, "--set", saved)
    assert node.http("GET", f"/{bucket}/a").status == 200
    node.run("bucket", "policy", bucket, "--delete")
    assert node.http("GET", f"/{bucket}/a").status == 403
    node.run("bucket", "lifecycle", bucket, code=5)


def test_watch_shows_reads_going_round_an_offline_disk(lab):
    disks = lab.folders(3)
    node = lab.node(disks=disks)
    s3 = node.fill("photos", {"a": content(1, 1 << 20)})
    node.run("disk", "offline", disks[0])
    (offline,) = node.disk_ids("down")
    watch = lab.spawn(BINARY, "watch", "--dir", node.dir)
    watch.wait_for(lambda: "Watching" in watch.log(), "the watch to begin")
    assert read(s3, "photos", "a") == content(1, 1 << 20)
    watch.wait_for(lambda: watch.log().count(" read data ") >= 2, "reads to be shown")
    assert offline not in watch.log()
    node.run("disk", "online", disks[0])
    assert node.disk_ids("down") == []
