"""Signatures in every form, and what they must cover."""

import base64
import hashlib
import hmac
import http.client
import zlib
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
import urllib3
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest

from harness import ROOT, content, error_code, keys, read, wait_until
from harness.s3 import code_of, set_policy, statement


def presign(node, operation, version="s3v4", life=60, **params):
    s3 = node.s3(signature_version=version)
    return s3.generate_presigned_url(operation, params, life).removeprefix(node.endpoint)


@pytest.mark.parametrize("version", ["s3v4", "s3"])
def test_a_presigned_url_does_what_was_signed_and_no_more(node, bucket, version):
    s3 = node.s3(signature_version=version)
    s3.put_object(Bucket=bucket, Key="secret", Body=b"secret")
    url = presign(node, "put_object", version, Bucket=bucket, Key="a b+c")
    assert node.http("PUT", url, b"sent").status == 200
    for tampered, headers in [
        (url, {"x-amz-copy-source": f"{bucket}/secret"}),
        (url, {"x-amz-acl": "public-read"}),
        (url + "&x-amz-acl=public-read", {}),
        (url + "&tagging", {}),
        (url + "&legal-hold", {}),
        (url.replace("a%20b", "other"), {}),
        (presign(node, "put_object", version, 8 * 86400, Bucket=bucket, Key="long"), {}),
    ]:
        refused = node.http("PUT", tampered, b"", headers)
        assert refused.status in [400, 403], (tampered, headers)
        assert code_of(refused.body) != "MalformedXML", tampered
    assert (keys(s3, bucket), read(s3, bucket, "a b+c")) == (["a b+c", "secret"], b"sent")
    brief = presign(node, "get_object", version, 1, Bucket=bucket, Key="secret")
    wait_until(lambda: b"has expired" in node.http("GET", brief).body, "the URL to expire")


@pytest.mark.parametrize("version", ["s3v4", "s3"])
def test_a_signed_header_cannot_be_talked_round(node, bucket, version):
    md5 = base64.b64encode(hashlib.md5(b"meant").digest()).decode()
    signed = {"ContentMD5": md5, "ContentType": "image/png"}
    url = presign(node, "put_object", version, Bucket=bucket, Key="k", **signed)
    honest = [("Content-MD5", md5), ("Content-Type", "image/png")]

    def put(body, headers):
        connection = http.client.HTTPConnection("127.0.0.1", node.port)
        connection.putrequest("PUT", url)
        for header in [*headers, ("Content-Length", len(body))]:
            connection.putheader(*header)
        connection.endheaders(body)
        with closing(connection):
            return connection.getresponse().status

    assert put(b"other", [("Content-MD5", b"\xff"), *honest]) == 400
    assert put(b"meant", [*honest, ("Content-Type", b"text/html;a=\xff")]) == 400
    # Version 2 carries both in the URL as well, so the holder may leave the headers out.
    assert put(b"other", []) == (400 if version == "s3" else 403)
    assert keys(node.s3(), bucket) == []
    assert put(b"meant", [] if version == "s3" else honest) == 200
    assert node.s3().head_object(Bucket=bucket, Key="k")["ContentType"] == "image/png"


def test_version_2_signs_parameters_metadata_and_odd_keys(node, bucket):
    s3, at = node.s3(signature_version="s3"), {"Bucket": bucket, "Key": "é +/%?"}
    upload = s3.create_multipart_upload(**at, Metadata={"b": "2", "a": " 1"})["UploadId"]
    part = s3.upload_part(**at, UploadId=upload, PartNumber=1, Body=b"bytes")
    parts = {"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]}
    s3.complete_multipart_upload(**at, UploadId=upload, MultipartUpload=parts)
    assert read(s3, *at.values(), ResponseContentType="a/b; c") == b"bytes"
    assert s3.get_bucket_acl(Bucket=bucket)["Grants"]
    wrong = node.s3(ROOT._replace(secret_key="not the secret"), signature_version="s3")
    assert error_code(wrong.get_object, **at) == "SignatureDoesNotMatch"


def test_a_url_presigned_with_the_checksum_of_nothing_takes_any_body(node, bucket):
    for checksum, status in [("AAAAAA%3D%3D", 200), ("BBBBBA%3D%3D", 400)]:
        path = f"/{bucket}/k?x-amz-checksum-crc32={checksum}"
        assert node.http("PUT", path, b"bytes", by=ROOT).status == status


def v2_headers(path, when):
    date = format_datetime(when, usegmt=True)
    mac = hmac.digest(ROOT.secret_key.encode(), f"GET\n\n\n{date}\n{path}".encode(), "sha1")
    return {
        "Date": date,
        "Authorization": f"AWS {ROOT.access_key}:{base64.b64encode(mac).decode()}",
    }


def test_version_2_has_a_clock_check_and_a_switch(node, lab):
    now = datetime.now(UTC)
    assert node.http("GET", "/", headers=v2_headers("/", now)).status == 200
    old = node.http("GET", "/", headers=v2_headers("/", now - timedelta(minutes=20)))
    assert code_of(old.body) == "RequestTimeTooSkewed"
    strict = lab.node("--set", "signature-v2=off")
    assert code_of(strict.http("GET", "/", headers=v2_headers("/", now)).body) == "InvalidRequest"


def chunked(node, path, chunks, signed=True, trailer=True, declared=None):
    """The headers and body of an aws-chunked PUT, as AWS documents them."""
    whole = b"".join(chunks)
    kind = "AWS4-HMAC-SHA256" if signed else "UNSIGNED"
    headers = {
        "x-amz-content-sha256": f"STREAMING-{kind}-PAYLOAD" + "-TRAILER" * trailer,
        "x-amz-decoded-content-length": str(declared or len(whole)),
        "content-encoding": "aws-chunked,gzip",
    } | ({"x-amz-trailer": "x-amz-checksum-crc32"} if trailer else {})
    request = AWSRequest("PUT", node.endpoint + path, headers=headers)
    auth = SigV4Auth(ROOT, "s3", "us-east-1")
    auth.add_auth(request)
    chain = [request.headers["Authorization"].rpartition("=")[2]]

    def sign(what, *covered):
        scope = [request.context["timestamp"], auth.credential_scope(request), chain[-1]]
        hashes = [hashlib.sha256(piece).hexdigest() for piece in covered]
        chain.append(
            auth.signature("\n".join([f"AWS4-HMAC-SHA256-{what}", *scope, *hashes]), request)
        )
        return chain[-1].encode()

    body = b""
    for chunk in [*chunks, b""]:
        extension = b";chunk-signature=" + sign("PAYLOAD", b"", chunk) if signed else b""
        body += b"%x%s\r\n" % (len(chunk), extension) + (chunk and chunk + b"\r\n")
    if trailer:
        line = b"x-amz-checksum-crc32:" + base64.b64encode(zlib.crc32(whole).to_bytes(4))
        body += line + b"\r\n"
        if signed:
            body += b"x-amz-trailer-signature:" + sign("TRAILER", line + b"\n") + b"\r\n"
    return dict(request.headers), body + b"\r\n"


@pytest.mark.parametrize(("signed", "trailer"), [(True, False), (True, True), (False, True)])
def test_aws_chunked_is_unwrapped_and_checked_to_its_last_byte(node, bucket, signed, trailer):
    s3, path, chunks = node.s3(), f"/{bucket}/k", [content(1, 70_000), b"the end"]
    headers, body = chunked(node, path, chunks, signed, trailer)
    assert node.http("PUT", path, body, headers).status == 200
    assert s3.head_object(Bucket=bucket, Key="k")["ContentEncoding"] == "gzip"

    def refusal(body, headers=headers):
        return code_of(node.http("PUT", path, body, headers).body)

    assert refusal(body.replace(b"the end", b"the END")) == (
        "SignatureDoesNotMatch" if signed else "BadDigest"
    )
    assert refusal(body[: body.index(b"the end") + 9]) == "IncompleteBody"
    for declared in [70_006, 70_008]:
        assert (
            refusal(*reversed(chunked(node, path, chunks, signed, trailer, declared)))
            == "IncompleteBody"
        )
    if trailer:
        assert refusal(body[: body.index(b"x-amz-checksum")] + b"\r\n") == "InvalidRequest"
    if signed and trailer:
        assert refusal(body[:-8] + b"0000\r\n\r\n") == "SignatureDoesNotMatch"
    assert read(s3, bucket, "k") == b"".join(chunks)


def test_a_body_must_have_the_hash_that_was_signed(node, bucket):
    node.s3().put_object(Bucket=bucket, Key="kept")
    batch = b"<Delete><Object><Key>%s</Key></Object></Delete>"
    for method, path in [("PUT", f"/{bucket}/new"), ("POST", f"/{bucket}?delete")]:
        headers = node.sign(method, path, batch % b"gone", {})
        reply = node.http(method, path, batch % b"kept", headers)
        assert code_of(reply.body) == "XAmzContentSHA256Mismatch"
    assert keys(node.s3(), bucket) == ["kept"]


def post(node, bucket, fields, file):
    body, kind = urllib3.encode_multipart_formdata([*fields.items(), ("file", ("cat.jpg", file))])
    return node.http("POST", f"/{bucket}", body, {"Content-Type": kind})


@pytest.mark.parametrize("version", ["s3v4", "s3"])
def test_a_form_uploads_only_what_its_policy_allows(node, bucket, version):
    s3, file = node.s3(signature_version=version), content("cat", 300_000)
    conditions = [
        ["content-length-range", 2, len(file)],
        ["starts-with", "$Content-Type", "image/"],
    ]
    fields = s3.generate_presigned_post(
        bucket, "up/${filename}", {"Content-Type": "image/jpeg"}, conditions
    )["fields"]
    assert post(node, bucket, fields, file).status == 204
    other_policy = s3.generate_presigned_post(bucket, "other")["fields"]["policy"]
    for changed, sent, code in [
        ({}, file + b"x", "EntityTooLarge"),
        ({}, b"x", "EntityTooSmall"),
        ({"key": "elsewhere"}, b"xx", "AccessDenied"),
        ({"acl": "public-read"}, b"xx", "AccessDenied"),
        ({"Content-Type": "image/png,text/html"}, b"xx", "AccessDenied"),
        ({"policy": other_policy}, b"xx", "SignatureDoesNotMatch"),
        ({"x-ignore-me": "x" * 70_000}, b"xx", "MaxPostPreDataLengthExceededError"),
    ]:
        assert code_of(post(node, bucket, fields | changed, sent).body) == code, code
    assert code_of(post(node, bucket, {"key": "unsigned"}, file).body) == "AccessDenied"
    set_policy(s3, bucket, statement("Deny", "s3:PutObject", f"{bucket}/*"))
    assert code_of(post(node, bucket, fields, b"xx").body) == "AccessDenied"
    assert (keys(s3, bucket), read(s3, bucket, "up/cat.jpg")) == (["up/cat.jpg"], file)


def test_hosts_and_proxies(lab):
    node = lab.node("--domain", "s3.test", "--trusted-proxy", "127.0.0.1")
    s3 = node.fill("photos", {"a": b"bytes"})
    for signed, arrives, status in [
        ("photos.s3.test", {"Host": "photos.s3.test"}, 200),
        ("photos.s3.test", {"Host": "photos.s3.test:443"}, 200),
        ("photos.s3.test:80", {"Host": "photos.s3.test"}, 200),
        ("photos.s3.test", {"Host": "upstream", "X-Forwarded-Host": "photos.s3.test"}, 200),
        ("photos.s3.test", {"Host": "photos.s3.test:8443"}, 403),
        ("other.s3.test", {"Host": "photos.s3.test"}, 403),
    ]:
        headers = node.sign("GET", "/a", b"", {"Host": signed}) | arrives
        assert node.http("GET", "/a", headers=headers).status == status, (signed, arrives)

    inside = {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}, "Bool": {"aws:SecureTransport": True}}
    set_policy(s3, "photos", statement("Allow", "s3:GetObject", "photos/*", **inside))
    for chain, scheme, status in [
        ("192.0.2.7", "https", 200),
        ("192.0.2.7", "http", 403),
        ("192.0.2.7, 198.51.100.1", "https", 403),
    ]:
        headers = {"X-Forwarded-For": chain, "X-Forwarded-Proto": scheme}
        assert node.http("GET", "/photos/a", headers=headers).status == status, headers


def test_forwarding_headers_from_anyone_else_mean_nothing(node, bucket):
    inside = {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}
    set_policy(node.s3(), bucket, statement("Allow", "s3:ListBucket", bucket, **inside))
    assert node.http("GET", f"/{bucket}", headers={"X-Forwarded-For": "192.0.2.7"}).status == 403
    wrong = node.s3(ROOT._replace(secret_key="not the secret"))
    assert error_code(keys, wrong, bucket) == "SignatureDoesNotMatch"
