"""`inkfish disk serve`, and stores whose disks are daemons or S3 buckets."""

import json
from pathlib import Path

from harness import ROOT, Lab, Node, content, keys, put_all, read_all, wait_until
from harness.lab import disk_flags

OBJECTS = {f"secret-name-{n}": content(n, size) for n, size in enumerate([0, 10, 70_000, 3 << 20])}


def fill(node: Node) -> None:
    node.s3().create_bucket(Bucket="data")
    put_all(node.s3(), "data", OBJECTS)


def states(node: Node) -> list[str]:
    return sorted(disk["state"] for disk in node.status()["disks"])


def test_the_address_survives_a_restart_and_stays_out_of_the_log(lab: Lab) -> None:
    daemon = lab.daemon()
    address = daemon.address
    assert "another daemon" in lab.inkfish("disk", "serve", daemon.dir, code=6).stderr
    daemon.stop()
    daemon.start()
    assert daemon.address == address
    assert address.removeprefix("inkfish://").split("@")[0] not in daemon.log()


def test_mistakes_are_named(lab: Lab) -> None:
    def refusal(folder: Path, *flags: str) -> str:
        done = lab.inkfish("disk", "serve", folder, *flags, code=None)
        assert done.returncode != 0
        return done.stderr

    (file := lab.path("file")).touch()
    assert "not a folder" in refusal(file)
    assert "cannot listen" in refusal(lab.path("disk"), "--listen", str(lab.daemon().port))
    assert "cannot advertise" in refusal(lab.path("disk"), "--advertise", "a b")


def test_a_hung_daemon_shows_as_down_and_stops_nothing(lab: Lab) -> None:
    trace = lab.path("trace")
    daemons = [lab.daemon("--trace", trace), *lab.daemons(2)]
    node = lab.node(disks=daemons)
    fill(node)
    assert any(json.loads(line)["op"] == "write" for line in trace.read_text().splitlines())
    assert "secret-name" not in trace.read_text()

    daemons[0].freeze()
    assert read_all(node.s3(), "data") == OBJECTS
    node.s3().put_object(Bucket="data", Key="later", Body=content("later", 70_000))
    wait_until(lambda: states(node) == ["down", "up", "up"], "the hung disk to show")
    daemons[0].thaw()
    wait_until(lambda: states(node) == ["up"] * 3, "the disk to return")


def test_a_node_refuses_a_wrong_certificate_or_token(lab: Lab) -> None:
    node, address = lab.node(), lab.daemon().address
    for wrong, reason in [
        (address[:-8] + "0" * 8, "certificate"),
        ("inkfish://" + "0" * 8 + address[18:], "wrong token"),
    ]:
        assert reason in node.run("disk", "add", wrong, code=None).stderr
    assert len(node.status()["disks"]) == 1


def test_a_store_lives_in_another_stores_bucket(lab: Lab) -> None:
    cloud = lab.node()
    cloud.s3().create_bucket(Bucket="rented")
    account = f"{ROOT.access_key}:{ROOT.secret_key}"
    disks = [f"s3://{account}@rented/disk{n}?endpoint={cloud.endpoint}" for n in range(3)]
    node = lab.node(disks=disks)
    fill(node)
    assert ROOT.secret_key not in json.dumps(node.status()) + node.log()
    assert not any(b"secret-name" in body for body in read_all(cloud.s3(), "rented").values())

    # One prefix loses its shards. They are rebuilt, and then stand in for another's.
    def lose_shards(prefix: str) -> None:
        for key in keys(cloud.s3(), "rented", Prefix=f"{prefix}/inkfish-v1-"):
            if "/labels/" not in key:
                cloud.s3().delete_object(Bucket="rented", Key=key)

    lose_shards("disk0")
    node.run("repair")
    node.run("clean")
    node.stop()
    lose_shards("disk1")
    assert read_all(lab.restore(node.dir / "master.key", disks).s3(), "data") == OBJECTS


def test_a_daemon_that_claims_anothers_id_gets_nothing_by_it(lab: Lab) -> None:
    liar, *others = lab.daemons(3)
    node = lab.node(disks=[liar, others[0]])
    node.run("disk", "add", others[1].address)
    fill(node)
    before = {disk["id"]: disk["address"] for disk in node.status()["disks"]}
    node.stop()
    liar.stop()
    next(liar.dir.glob("inkfish-v1-*")).rename(
        liar.dir / next(others[1].dir.glob("inkfish-*")).name
    )
    liar.start()

    node.start()
    assert "answers at" in node.run("disk", "add", liar.address, code=6).stderr
    assert {disk["id"]: disk["address"] for disk in node.status()["disks"]} == before
    key, flags = node.dir / "master.key", disk_flags([liar, *others])
    refused = lab.inkfish("restore", lab.path("new"), "--key", key, *flags, code=6)
    assert "both say that they are disk" in refused.stderr
