"""The HTTP server: 100-continue, early refusals, timeouts, overload and HTTPS."""

import contextlib
import http.client
import socket
import ssl

from harness import ROOT, content, error_code, keys, read, require, wait_until
from harness.s3 import code_of

EXPECT = {"Expect": "100-continue"}


def answer(connection: socket.socket) -> tuple[int, str]:
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    return reply.status, code_of(reply.read())


def test_an_empty_put_that_expects_100_does_not_spoil_the_next_request(node, bucket):
    s3 = node.s3(max_pool_connections=1)
    s3.meta.events.register(
        "before-call.s3.PutObject", lambda params, **_: params["headers"].update(EXPECT)
    )
    for n in range(3):
        s3.put_object(Bucket=bucket, Key="empty", Body=b"")
        s3.put_object(Bucket=bucket, Key="full", Body=bytes([n]))
        assert (
            error_code(s3.put_object, Bucket="no-such-bucket", Key="k", Body=b"x") == "NoSuchBucket"
        )
        assert (read(s3, bucket, "empty"), read(s3, bucket, "full")) == (b"", bytes([n]))


def test_a_refusal_comes_before_the_body_is_asked_for(node, bucket):
    node.run("bucket", "quota", bucket, "1GiB")
    for length, code in [(6 << 30, "EntityTooLarge"), (2 << 30, "QuotaExceeded")]:
        with node.begin_put(f"/{bucket}/k", b"", EXPECT | {"Content-Length": str(length)}) as put:
            assert not put.recv(64, socket.MSG_PEEK).startswith(b"HTTP/1.1 100")
            assert answer(put)[1] == code


def test_unsigned_requests_cannot_take_the_room_for_large_documents(node, bucket):
    head = f"POST /{bucket}?delete HTTP/1.1\r\nHost: a\r\nContent-Length: {4 << 20}\r\n\r\n"
    with contextlib.ExitStack() as held:
        for _ in range(20):
            stalled = held.enter_context(socket.create_connection(("127.0.0.1", node.port)))
            stalled.sendall(head.encode())
        batch = {"Objects": [{"Key": f"{n:0200}"} for n in range(400)]}
        assert len(node.s3().delete_objects(Bucket=bucket, Delete=batch)["Deleted"]) == 400


def test_a_client_that_sends_a_large_body_regardless_still_reads_its_error(node):
    reply = node.http("PUT", "/no-such-bucket/k", bytes(20 << 20), by=ROOT)
    assert code_of(reply.body) == "NoSuchBucket"


def test_silent_and_trickling_clients_are_dropped(lab):
    node = lab.node("--set", "idle-timeout=1s")
    s3 = node.fill("slow", {})
    with socket.create_connection(("127.0.0.1", node.port), timeout=60) as silent:
        silent.sendall(b"GET / HTTP/1.1\r\nHo")
        assert b"200" not in silent.makefile("rb").read()
    with node.begin_put("/slow/k", bytes(600)) as put:
        put.settimeout(0.1)
        for _ in range(600):
            put.sendall(b"\0")
            with contextlib.suppress(TimeoutError):
                put.recv(1, socket.MSG_PEEK)
                break
        put.settimeout(60)
        assert answer(put) == (400, "RequestTimeout")
    assert keys(s3, "slow") == []


def test_overload_says_slow_down_and_a_client_that_will_not_read_loses_its_turn(lab):
    node = lab.node("--set", "max-requests=1", "--set", "idle-timeout=8s")
    s3 = node.fill("busy", {"large": content(1, 24 << 20)})
    stalled = s3.get_object(Bucket="busy", Key="large")
    assert error_code(keys, s3, "busy") == "SlowDown"
    assert node.http("GET", "/_inkfish/health/ready").status == 200
    wait_until(lambda: error_code(keys, s3, "busy") is None, "the stalled reader to be dropped")
    stalled["Body"].close()


def test_https_takes_up_a_new_certificate_and_survives_a_broken_one(lab):
    require("openssl")
    certificate, key = lab.path("certificate"), lab.path("key")

    def issue():
        lab.run(
            "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1",
            "-keyout", key, "-out", certificate,
        )  # fmt: skip
        return ssl.create_default_context(cafile=certificate)

    def trusted_by(context):
        connection = http.client.HTTPSConnection("127.0.0.1", node.port, context=context)
        with contextlib.closing(connection), contextlib.suppress(ssl.SSLCertVerificationError):
            connection.request("GET", "/", headers=node.sign("GET", "/", b"", {}))
            return connection.getresponse().status == 200
        return False

    first = issue()
    node = lab.node("--tls-certificate", certificate, "--tls-key", key)
    assert trusted_by(first)
    certificate.write_text("half a file")
    node.wait_for(lambda: "keeping the old certificate" in node.log(), "the complaint")
    assert trusted_by(first)
    second = issue()
    wait_until(lambda: trusted_by(second), "the new certificate")
    assert not trusted_by(first)
