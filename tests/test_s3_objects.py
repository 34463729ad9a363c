"""Objects as S3 clients see them: keys, ranges, conditions, checksums, copies and listings."""

import base64
import hashlib
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from harness import ROOT, content, error_code, keys, parallel, put_all, read, wait_until
from harness.s3 import MIN_PART, code_of, upload_parts

ODD_KEYS = [
    "50%", "%2F", "a+b c", " ", "tab\tand\nline\rreturn", "\x01\x1f\x7f", "<&>\"'", "a//b/",
    "/lead", "../up", "?versionId=1#x", "é🐙\U0010ffff", "k" * 1024,
]  # fmt: skip


def b64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def customer_key(seed: int) -> dict[str, str]:
    key = content(seed, 32)
    given = {"Algorithm": "AES256", "Key": b64(key), "KeyMD5": b64(hashlib.md5(key).digest())}
    return {f"SSECustomer{name}": value for name, value in given.items()}


def test_odd_keys_survive_a_url_a_copy_source_a_listing_and_a_batch(node, bucket):
    s3 = node.s3()
    for key in ODD_KEYS:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
        s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": key})
        assert read(s3, bucket, "copy") == key.encode()
    s3.delete_object(Bucket=bucket, Key="copy")
    assert keys(s3, bucket, MaxKeys=2) == sorted(ODD_KEYS, key=str.encode)
    # Without URL encoding, a parser must not be left to turn the return into a line feed.
    assert b"tab&#x9;and&#xa;line&#xd;return" in node.http("GET", f"/{bucket}", by=ROOT).body
    s3.delete_objects(
        Bucket=bucket, Delete={"Objects": [{"Key": key} for key in ODD_KEYS], "Quiet": True}
    )
    assert keys(s3, bucket) == []


def test_headers_are_kept_overridden_and_copied(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "page"}
    kept = {
        "ContentType": "text/html",
        "ContentEncoding": "gzip",
        "CacheControl": "no-store",
        "Metadata": {"colour": "sepia", "empty": ""},
    }
    s3.put_object(**at, Body=b"x", Tagging="a=1+2&b", **kept)
    s3.copy_object(Bucket=bucket, Key="same", CopySource=at)
    s3.copy_object(Bucket=bucket, Key="bare", CopySource=at, MetadataDirective="REPLACE")
    assert s3.head_object(Bucket=bucket, Key="same").items() >= kept.items()
    assert s3.head_object(Bucket=bucket, Key="bare")["Metadata"] == {}
    tags = s3.get_object_tagging(Bucket=bucket, Key="same")["TagSet"]
    assert tags == [{"Key": "a", "Value": "1 2"}, {"Key": "b", "Value": ""}]
    assert s3.get_object(**at, ResponseContentType="a/b")["ContentType"] == "a/b"
    assert error_code(s3.copy_object, **at, CopySource=at) == "InvalidRequest"


@pytest.mark.parametrize(
    ("wanted", "status", "body"),
    [
        ("2-4", 206, b"234"),
        ("7-", 206, b"789"),
        ("-2", 206, b"89"),
        ("-99", 206, b"0123456789"),
        ("8-99999999999999999999999", 206, b"89"),
        ("4-2", 200, b"0123456789"),
        ("0-1,3-4", 200, b"0123456789"),
        ("10-", 416, None),
        ("-0", 416, None),
    ],
)
def test_ranges(node, bucket, wanted, status, body):
    node.http("PUT", f"/{bucket}/digits", b"0123456789", by=ROOT)
    reply = node.http("GET", f"/{bucket}/digits", headers={"Range": f"bytes={wanted}"}, by=ROOT)
    assert (reply.status, reply.body if body else None) == (status, body)


def test_read_conditions(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "k"}
    etag = s3.put_object(**at, Body=b"body")["ETag"]
    assert etag == f'"{hashlib.md5(b"body").hexdigest()}"'
    modified, past = s3.head_object(**at)["LastModified"], datetime.now(UTC) - timedelta(days=1)
    for conditions, code in [
        ({"IfMatch": f'"other", {etag}'}, None),
        ({"IfMatch": '"other"'}, "PreconditionFailed"),
        ({"IfNoneMatch": etag}, "304"),
        ({"IfModifiedSince": modified}, "304"),
        ({"IfUnmodifiedSince": past}, "PreconditionFailed"),
        ({"IfMatch": etag, "IfUnmodifiedSince": past}, None),
        ({"IfNoneMatch": '"other"', "IfModifiedSince": modified}, None),
    ]:
        assert error_code(s3.get_object, **at, **conditions) == code, conditions
        of_source = {f"CopySource{name}": value for name, value in conditions.items()}
        copied = error_code(s3.copy_object, Bucket=bucket, Key="c", CopySource=at, **of_source)
        assert copied == (code and "PreconditionFailed"), conditions
    stale = {"Range": "bytes=2-", "If-Range": '"other"'}
    assert node.http("GET", f"/{bucket}/k", headers=stale, by=ROOT).body == b"body"


def test_of_racing_conditional_writes_exactly_one_wins(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "k"}
    for condition in [
        lambda: {"IfNoneMatch": "*"},
        lambda: {"IfMatch": s3.head_object(**at)["ETag"]},
    ]:
        given = condition()
        bodies = [content((given, n), 5000) for n in range(8)]
        codes = parallel(lambda b, c=given: error_code(s3.put_object, **at, Body=b, **c), bodies)
        assert sorted(codes, key=str) == [None] + 7 * ["PreconditionFailed"]
        assert read(s3, bucket, "k") == bodies[codes.index(None)]
    done = upload_parts(s3, bucket, "k", [b"parts"])
    assert error_code(s3.complete_multipart_upload, **done, IfNoneMatch="*") == "PreconditionFailed"
    assert error_code(s3.delete_object, **at, IfMatch='"other"') == "PreconditionFailed"
    s3.delete_object(**at, IfMatch=s3.head_object(**at)["ETag"])
    assert error_code(s3.complete_multipart_upload, **done, IfMatch="*") == "NoSuchKey"


@pytest.mark.parametrize("algorithm", ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"])
def test_a_checksum_is_checked_kept_and_returned(node, bucket, algorithm):
    s3, at, name = node.s3(), {"Bucket": bucket, "Key": "k"}, f"Checksum{algorithm}"
    body = content(algorithm, 1_200_000)
    value = s3.put_object(**at, Body=body, ChecksumAlgorithm=algorithm)[name]
    assert error_code(s3.put_object, **at, Body=b"other", **{name: value}) == "BadDigest"
    # boto3 checks the bytes against the checksum that comes with them.
    got = s3.get_object(**at, ChecksumMode="ENABLED")
    assert (got[name], got["Body"].read()) == (value, body)
    assert name not in s3.get_object(**at, ChecksumMode="ENABLED", Range="bytes=0-1")


@pytest.mark.parametrize("kind", ["COMPOSITE", "FULL_OBJECT"])
def test_a_multipart_object_has_awss_etag_checksum_and_parts(node, bucket, kind):
    s3, at, parts = node.s3(), {"Bucket": bucket, "Key": "k"}, [content(1, MIN_PART), b"tail"]
    done = upload_parts(s3, bucket, "k", parts, ChecksumAlgorithm="CRC32", ChecksumType=kind)
    first = s3.list_parts(**at, UploadId=done["UploadId"], MaxParts=1)
    assert (first["IsTruncated"], first["Parts"][0]["Size"]) == (True, MIN_PART)
    assert error_code(s3.complete_multipart_upload, **done, ChecksumCRC32="AAAAAA==") == "BadDigest"
    made = s3.complete_multipart_upload(**done)

    def crc(raw):
        return zlib.crc32(raw).to_bytes(4)

    digests = b"".join(hashlib.md5(part).digest() for part in parts)
    assert made["ETag"] == f'"{hashlib.md5(digests).hexdigest()}-2"'
    composite, whole = b64(crc(b"".join(map(crc, parts)))) + "-2", b64(crc(b"".join(parts)))
    assert made["ChecksumCRC32"] == (composite if kind == "COMPOSITE" else whole)
    second = s3.get_object(**at, PartNumber=2)
    assert (second["PartsCount"], second["Body"].read()) == (2, b"tail")
    found = s3.get_object_attributes(**at, ObjectAttributes=["ObjectParts", "Checksum"])
    assert [part["Size"] for part in found["ObjectParts"]["Parts"]] == [MIN_PART, 4]
    assert found["Checksum"]["ChecksumType"] == kind
    copy = s3.copy_object(Bucket=bucket, Key="copy", CopySource=at)["CopyObjectResult"]
    assert copy["ETag"] == f'"{hashlib.md5(b"".join(parts)).hexdigest()}"'


def test_a_customer_key_is_needed_for_every_way_to_the_bytes(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "secret"}
    key, wrong = customer_key(1), customer_key(2)
    parts = [content(2, MIN_PART + 5), b"after the seam"]
    done = upload_parts(s3, bucket, "secret", parts, each=key, **key)
    # A part that is sent again, as after a lost reply, keeps its ETag.
    s3.upload_part(**at, **key, UploadId=done["UploadId"], PartNumber=2, Body=parts[1])
    s3.complete_multipart_upload(**done)
    assert (
        read(s3, bucket, "secret", **key, Range=f"bytes={MIN_PART + 2}-") == b"".join(parts)[-17:]
    )

    target = {"Bucket": bucket, "Key": "plain"}
    upload = {"UploadId": s3.create_multipart_upload(**target)["UploadId"], "PartNumber": 1}
    for given in [{}, wrong]:
        of_source = {f"CopySource{name}": value for name, value in given.items()}
        assert {
            error_code(s3.get_object, **at, **given),
            error_code(s3.get_object_attributes, **at, **given, ObjectAttributes=["ETag"]),
            error_code(s3.copy_object, **target, CopySource=at, **of_source),
            error_code(s3.upload_part_copy, **target, **upload, CopySource=at, **of_source),
        } == {"InvalidRequest"}
    of_source = {f"CopySource{name}": value for name, value in key.items()}
    s3.copy_object(**target, CopySource=at, **of_source)
    assert read(s3, bucket, "plain") == b"".join(parts)
    assert (
        hashlib.md5(b"guess").hexdigest() not in s3.put_object(**at, Body=b"guess", **key)["ETag"]
    )


def test_a_copy_outlives_its_source_and_a_part_can_be_a_range(node, bucket):
    s3, source, body = node.s3(), {"Bucket": bucket, "Key": "source"}, content(3, 100_000)
    s3.put_object(**source, Body=body)
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=source)
    done = upload_parts(s3, bucket, "piece", [])
    part = {name: done[name] for name in ["Bucket", "Key", "UploadId"]} | {"PartNumber": 1}
    beyond = error_code(
        s3.upload_part_copy, **part, CopySource=source, CopySourceRange="bytes=5-100000"
    )
    assert beyond == "InvalidRange"
    copied = s3.upload_part_copy(**part, CopySource=source, CopySourceRange="bytes=5-9999")
    done["MultipartUpload"]["Parts"] = [{"PartNumber": 1, "ETag": copied["CopyPartResult"]["ETag"]}]
    s3.complete_multipart_upload(**done)
    s3.delete_object(**source)
    assert (read(s3, bucket, "copy"), read(s3, bucket, "piece")) == (body, body[5:10_000])


@pytest.mark.parametrize("listing", ["list_objects", "list_objects_v2", "list_object_versions"])
def test_pages_of_a_listing_hold_each_key_and_folder_once(node, bucket, listing):
    s3 = node.s3()
    put_all(s3, bucket, dict.fromkeys(["d/a b/1", "d/a b/2", "d/a+", "d/b/", "d/c", "e"], b""))
    pages = s3.get_paginator(listing).paginate(Bucket=bucket, Prefix="d/", Delimiter="/", MaxKeys=1)
    found = pages.search("[Contents[].Key, Versions[].Key, CommonPrefixes[].Prefix][]")
    assert list(found) == ["d/a b/", "d/a+", "d/b/", "d/c"]


def test_unfinished_uploads_are_listed_in_pages_and_aborted(node, bucket):
    s3 = node.s3()
    begun = [(key, upload_parts(s3, bucket, key, [])["UploadId"]) for key in "aab"]
    pages = s3.get_paginator("list_multipart_uploads").paginate(Bucket=bucket, MaxUploads=1)
    assert [tuple(pair) for pair in pages.search("Uploads[].[Key, UploadId]")] == begun
    gone = {"Bucket": bucket, "Key": "a", "UploadId": begun[0][1]}
    s3.abort_multipart_upload(**gone)
    assert error_code(s3.upload_part, **gone, PartNumber=1, Body=b"") == "NoSuchUpload"


@pytest.mark.parametrize(
    ("method", "target", "headers"),
    [
        ("PUT", "?website", {}),
        ("DELETE", "?novelty", {}),
        ("POST", "/k?restore", {}),
        ("GET", "/k?annotation", {}),
        ("GET", "/k?part&uploadId=1&partNumber=1", {}),
        ("PUT", "/k", {"Content-Range": "bytes 5-6/100"}),
        ("PUT", "/k", {"x-amz-server-side-encryption": "aws:kms"}),
        ("PUT", "/k", {"x-amz-write-offset-bytes": "0"}),
        ("PUT", "/k", {"x-amz-checksum-xxhash64": "AAAAAAAAAAA="}),
    ],
)
def test_what_is_not_built_says_so_and_changes_nothing(node, bucket, method, target, headers):
    reply = node.http(method, f"/{bucket}{target}", headers=headers, by=ROOT)
    assert (reply.status, code_of(reply.body)) == (501, "NotImplemented")
    assert reply.headers["x-amz-request-id"].encode() in reply.body
    assert keys(node.s3(), bucket) == []


def test_limits_are_inclusive_and_name_what_was_passed(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "k"}
    tags = [f"t{n}=v" for n in range(11)]
    s3.put_object(**at, Metadata={"m": "v" * 8191}, Tagging="&".join(tags[:10]))
    assert error_code(s3.put_object, **at, Metadata={"m": "v" * 8192}) == "MetadataTooLarge"
    assert error_code(s3.put_object, **at, Tagging="&".join(tags)) == "InvalidTag"
    assert error_code(s3.put_object, Bucket=bucket, Key="k" * 1025) == "KeyTooLongError"
    assert error_code(s3.upload_part, **at, UploadId="x", PartNumber=10_001) == "InvalidArgument"
    assert node.http("GET", "/", headers={"x-filler": "x" * 66_000}).status == 431
    assert node.http("PUT", f"/{bucket}/k?partNumber=1", by=ROOT).status == 400
    batch = {"Objects": [{"Key": "k"}] * 1001}
    assert error_code(s3.delete_objects, Bucket=bucket, Delete=batch) == "MalformedXML"
    for document, code in [
        (b"<Tagging>" + b"<a>" * 10_000, "MalformedXML"),
        (b"<Tagging>" + b" " * 70_000, "MaxMessageLengthExceeded"),
    ]:
        assert code_of(node.http("PUT", f"/{bucket}?tagging", document, by=ROOT).body) == code


def test_a_copy_onto_itself_does_not_undo_a_put_that_overtakes_it(lab):
    trace = lab.path("trace")
    node = lab.node(disks=[lab.daemon("--delay", "200ms", "--trace", trace)])
    s3, at = node.fill("data", {}), {"Bucket": "data", "Key": "key"}
    s3.complete_multipart_upload(**upload_parts(s3, "data", "key", [content(1, 100_000)]))
    reads = trace.read_text().count('"read"')
    with ThreadPoolExecutor() as pool:
        copy = partial(node.s3().copy_object, **at, CopySource=at, MetadataDirective="REPLACE")
        copied = pool.submit(error_code, copy)
        wait_until(lambda: trace.read_text().count('"read"') > reads, "the copy to begin")
        s3.put_object(**at, Body=b"new")
    assert copied.result() in (None, "ServiceUnavailable")
    assert read(s3, "data", "key") == b"new"


def test_an_upload_is_held_to_the_quota_that_there_is_at_its_end(node, bucket):
    node.run("bucket", "quota", bucket, "15000")
    body = bytes(10_000)
    with node.begin_put(f"/{bucket}/slow", body) as slow:
        slow.sendall(body[:5000])
        node.s3().put_object(Bucket=bucket, Key="quick", Body=body)
        node.run("bucket", "quota", bucket, "none")
        slow.sendall(body[5000:])
        assert slow.recv(100).startswith(b"HTTP/1.1 200")
