"""What each version of the formats stored opens whole."""

import json
import tarfile
from pathlib import Path

import pytest

import fixtures
from fixtures import CUSTOMER_KEY, DISKS, FILE, HIDDEN, IMAGE, OBJECTS, PART, PASSPHRASE, VERSIONS
from harness import Credentials, read, read_all
from vaults import Member

ARCHIVES = sorted(Path(fixtures.__file__).parent.glob("format-*.tar.xz"))
assert ARCHIVES


@pytest.fixture(autouse=True, params=ARCHIVES, ids=lambda path: path.name)
def unpacked(request, lab, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(lab.root, filter="data")
    monkeypatch.chdir(lab.root)


def assert_whole(node, image):
    s3 = node.s3()
    assert {key: read(s3, "plain", key) for key in OBJECTS} == OBJECTS
    assert read(s3, "plain", "customer", **CUSTOMER_KEY) == b"sealed twice"
    assert node.http("GET", "/plain/inline").body == OBJECTS["inline"]

    [upload] = s3.list_multipart_uploads(Bucket="plain")["Uploads"]
    at = {"Bucket": "plain", "Key": upload["Key"], "UploadId": upload["UploadId"]}
    parts = [{"PartNumber": 1, "ETag": s3.list_parts(**at)["Parts"][0]["ETag"]}]
    s3.complete_multipart_upload(**at, MultipartUpload={"Parts": parts})
    assert read(s3, "plain", "unfinished") == PART

    listed = s3.list_object_versions(Bucket="locked")
    assert len(listed["DeleteMarkers"]) == 1
    for version, body in zip(listed["Versions"], reversed(VERSIONS), strict=True):
        found = s3.get_object(Bucket="locked", Key="key", VersionId=version["VersionId"])
        marks = found["Metadata"], found["TagCount"], found["ObjectLockLegalHoldStatus"]
        assert (found["Body"].read(), marks) == (body, ({"a": "b"}, 1, "ON"))
    assert node.json("bucket", "show", "locked")["quota"] == 1 << 20

    assert read_all(s3, "oblivious") == HIDDEN
    node.run("volume", "export", "vm", "exported")
    assert Path("exported").read_bytes() == image.ljust(1 << 20, b"\0")


def test_a_node_and_its_disks(lab):
    node = lab.node(dir=lab.root / "node", env=PASSPHRASE)
    assert_whole(node, IMAGE + IMAGE[:10])
    key = json.loads(Path("key.json").read_text())
    assert node.s3(Credentials(key["access_key"], key["secret_key"])).list_buckets()["Owner"]
    scrubbed = node.json("scrub")
    assert (scrubbed["bad_shards"], scrubbed["lost_objects"]) == ({}, 0)


def test_the_key_and_two_of_three_disks(lab):
    (lab.root / DISKS[0].name).rename("gone")
    assert_whole(lab.restore(lab.root / "plain.key", DISKS[1:]), IMAGE + IMAGE[:10])


def test_a_vault(lab):
    writer = Member(lab, lab.root / "writer")
    assert writer.get("folder/file") == FILE
    assert writer.invite().get("folder/file") == FILE
