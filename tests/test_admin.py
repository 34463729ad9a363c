"""The admin API's door, and the commands that go through it."""

import json
import re

import pytest

from harness import ROOT, Credentials, keys, wait_until
from harness.disks import rot, shards
from harness.process import REPOSITORY

# Routes that any access key may call. They show only what is that key's own.
FOR_ANY_KEY = {"/whoami", "/session", "/browse", "/presign"}


def routes():
    """Every route of the API, read from the source so that a new one cannot be left out."""
    sources = (REPOSITORY / "crates/inkfish/src/admin").rglob("*.rs")
    found = {p for s in sources for p in re.findall(r'\.route\(\s*"(/[^"]*)"', s.read_text())}
    return sorted(path for path in found if not path.startswith("/_inkfish") and path != "/")


@pytest.fixture(scope="module")
def user(node):
    made = node.json("key", "create", "user", "--create-buckets")
    return Credentials(made["access_key"], made["secret_key"])


def test_every_route_refuses_a_caller_without_the_right(node, user):
    assert {"/status", "/disks", "/clean"} <= set(routes())
    impostor = Credentials(ROOT.access_key, user.secret_key)
    for route in routes():
        path = re.sub(r"\{[^}]*\}", "x", route)
        for method in ("GET", "POST", "PUT", "DELETE"):
            assert node.admin(method, path, {}, by=None).status == 401, (method, path)
            assert node.admin(method, path, {}, by=impostor).status == 403, (method, path)
            if route not in FOR_ANY_KEY:
                assert node.admin(method, path, {}, by=user).status == 403, (method, path)
    assert node.admin("GET", "/whoami", by=user).json()["root"] is False
    assert node.admin("GET", "/whoami").json()["root"] is True


def test_a_signature_is_good_for_one_request_only(node):
    path, body = "/_inkfish/api/clean", b'{"dry_run": true}'
    headers = node.sign("POST", path, body, {"Content-Type": "application/json"})
    assert node.http("POST", path, body, headers).status == 200
    assert node.http("POST", path, b'{"dry_run": false}', headers).status == 403
    assert node.http("POST", "/_inkfish/api/scrub", body, headers).status == 403


def test_a_large_body_is_read_only_for_a_caller_who_is_already_proven(node):
    path, body = "/_inkfish/api/clean", b'{"dry_run": true}' + b" " * 200_000
    headers = node.sign("POST", path, body, {"Content-Type": "application/json"})
    assert node.http("POST", path, body, headers).status == 200
    impostor = Credentials(ROOT.access_key, "not the secret")
    headers = node.sign("POST", path, body, {"Content-Length": str(len(body))}, impostor)
    assert node.http("POST", path, b"", headers).status == 403


def test_a_lost_object_is_counted_through_an_outage_and_leaves_the_node_ready(lab):
    daemons = lab.daemons(3)
    first, second = lab.cluster(2, disks=daemons)
    wait_until(lambda: all(len(r["replicas"]) == 2 for r in first.status()["ranges"]), "replicas")
    first.fill("lossy", {"lost": bytes(900_000)})
    rot(path for path in shards(daemons[0].dir, daemons[1].dir) if path.stat().st_size > 400_000)
    first.run("scrub", code=7)
    assert first.status()["lost_objects"] == 1
    wait_until(lambda: b"objects_lost 1" in first.http("GET", "/_inkfish/metrics").body, "metrics")
    assert first.http("GET", "/_inkfish/health/ready").status == 200
    second.kill()
    assert first.status()["lost_objects"] == 1


def test_a_misspelt_field_is_refused_in_json(node):
    reply = node.admin("POST", "/clean", {"dryrun": True})
    assert reply.status == 422 and "`dry_run`" in reply.json()["error"]


def test_health_and_metrics_need_no_login_and_name_nothing(node):
    node.fill("private-bucket", {"private-key": bytes(5000)})
    replies = [
        node.http("GET", f"/_inkfish/{path}") for path in ("health", "health/ready", "metrics")
    ]
    assert [reply.status for reply in replies] == [200] * 3
    shown = b"".join(reply.body for reply in replies).decode()
    assert not re.search(f"private|{ROOT.access_key}|{node.dir.parent.name}", shown)

    samples = [line for line in replies[2].body.decode().splitlines() if not line.startswith("#")]
    metrics = {name: float(value) for name, value in (line.rsplit(" ", 1) for line in samples)}
    assert metrics['inkfish_disks{state="up"}'] == 6 and metrics["inkfish_disks_can_lose"] == 2
    assert metrics['inkfish_requests_total{operation="CreateBucket",status="200"}'] >= 1


def test_exit_codes_say_what_went_wrong(lab, node, user):
    def status(endpoint, by, code):
        env = {"INKFISH_ACCESS_KEY": by.access_key, "INKFISH_SECRET_KEY": by.secret_key}
        return lab.inkfish("status", "--json", env=env | {"INKFISH_ENDPOINT": endpoint}, code=code)

    assert len(json.loads(status(node.endpoint, ROOT, 0).stdout)["disks"]) == 6
    assert "--dir" in lab.inkfish("status", code=2).stderr
    status(f"127.0.0.1:{lab.port()}", ROOT, 3)
    assert json.loads(status(node.endpoint, user, 4).stderr)["exit"] == 4
    dead = lab.node()
    dead.kill()
    assert "no node is running" in lab.inkfish("status", "--dir", dead.dir, code=3).stderr


def test_every_command_has_help_with_an_example(lab):
    def without_example(*command):
        """The commands that have none, and none in the help of the group above them."""
        text = lab.inkfish(*command, "--help").stdout
        if command and "Example" in text:
            return []
        listed = text.partition("Commands:")[2].split("\n\n")[0]
        below = set(re.findall(r"^  ([a-z-]+)", listed, re.MULTILINE)) - {"help"}
        return (
            [c for name in below for c in without_example(*command, name)] if below else [command]
        )

    assert without_example() == []
    assert "scrub" in lab.inkfish("completions", "bash").stdout
    lab.inkfish("man", lab.root)
    assert (lab.root / "inkfish-disk-add.1").exists()


def test_bench_measures_and_leaves_nothing(node, bucket):
    node.s3().put_object(Bucket=bucket, Key="mine")
    figures = node.json("bench", "--bucket", bucket, "--requests", "40", "put:4KiB,get:4KiB,list")
    assert [(f["load"], f["requests"]) for f in figures] == [
        ("PUT 4 KiB", 40),
        ("GET 4 KiB", 40),
        ("list 1000", 40),
    ]
    assert keys(node.s3(), bucket) == ["mine"]


def test_doctor_tries_a_restore_and_says_what_to_do(lab):
    disks = lab.folders(3)
    node = lab.node(disks=disks)
    node.fill("checked", {str(n): b"" for n in range(50)})

    def findings(check, code=None):
        found = node.json("doctor", code=code)
        return " ".join(f"{f['level']}: {f['text']}" for f in found if f["check"] == check)

    assert re.match(r"ok: A trial restore rebuilt 5\d items.* opens 3 disks", findings("restore"))
    assert "warning: 3 disks are on the drive" in findings("disks")
    key = node.dir / "master.key"
    key.write_text((lab.node().dir / "master.key").read_text())
    key.chmod(0o644)
    assert "opens none of the disks" in findings("restore", code=7)
    assert "chmod 600" in findings("secrets")


def test_a_node_without_a_majority_is_alive_but_not_ready(lab):
    first, *others = lab.cluster(3, disks=lab.daemons(3))
    wait_until(lambda: all(len(r["replicas"]) == 3 for r in first.status()["ranges"]), "replicas")
    first.wait_ready()
    clocks = [f["level"] for f in first.json("doctor", code=None) if f["check"] == "clocks"]
    assert clocks == ["ok"] * 3
    for node in others:
        node.kill()
    wait_until(lambda: first.http("GET", "/_inkfish/health/ready").status == 503, "unreadiness")
    assert first.http("GET", "/_inkfish/health").status == 200
