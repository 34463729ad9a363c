"""Joining, leaving, and what must look the same from every node."""

import shutil
import time
from collections.abc import Sequence
from functools import partial

import pytest

from harness import (
    BINARY,
    Credentials,
    Lab,
    Node,
    content,
    error_code,
    keys,
    parallel,
    put_all,
    read,
    read_all,
    wait_until,
)
from harness.cluster import SMALL_RANGES, node_id, patiently, settled


def invite(node: Node, *flags: str) -> str:
    return node.run("node", "invite", *flags).stdout.strip()


def fill(node: Node, bucket: str, count: int, size: int = 10) -> dict[str, bytes]:
    objects = {f"key{n:03}": content(n, size) for n in range(count)}
    s3 = node.s3(retries={"total_max_attempts": 10})
    s3.create_bucket(Bucket=bucket)
    put_all(s3, bucket, objects)
    return objects


def assert_served(nodes: Sequence[Node], bucket: str, objects: dict[str, bytes]) -> None:
    for node in nodes:
        assert patiently(partial(read_all, node.s3(), bucket)) == objects


@pytest.fixture(scope="module")
def trio(module_lab: Lab) -> list[Node]:
    """Three nodes with small ranges. The only disks are the first one's folders."""
    nodes = module_lab.cluster(3, *SMALL_RANGES, disks=module_lab.folders(3))
    settled(nodes[0], 3)
    return nodes


def test_a_newcomer_needs_nothing_but_its_ticket(lab: Lab) -> None:
    first = lab.node()
    objects = fill(first, "data", 3, size=100_000)
    unset = {"INKFISH_ACCESS_KEY": "", "INKFISH_SECRET_KEY": ""}
    ticket = invite(first)
    second = lab.node("--join", ticket, env=unset)
    assert (second.dir / "master.key").read_text() == (first.dir / "master.key").read_text()
    for secret in ("master.key", "credentials", "peers.json"):
        assert (second.dir / secret).stat().st_mode & 0o777 == 0o600
    assert_served([second], "data", objects)

    objects["new"] = content("new", 100_000)
    patiently(lambda: second.s3().put_object(Bucket="data", Key="new", Body=objects["new"]))
    for node in (second, first):
        node.stop()
    for node in (second, first):
        node.start()
    assert_served([first, second], "data", objects)
    assert ticket not in first.log() + second.log()


def test_a_ticket_works_once_and_expires(lab: Lab) -> None:
    def refusal(ticket: str, dir: object = None) -> str:
        flags = ["--listen", "127.0.0.1:0", "--join", ticket]
        done = lab.inkfish("serve", str(dir or lab.path("refused")), *flags, code=None)
        assert done.returncode != 0
        return done.stderr

    first = lab.node()
    brief, ticket = invite(first, "--expires", "1s"), invite(first)
    expired = time.monotonic() + 2
    lab.node("--join", ticket)
    first.kill()
    first.start()
    assert "already been used" in refusal(ticket)
    assert "cut short" in refusal(invite(first)[:-3])
    time.sleep(max(0, expired - time.monotonic()))
    assert "node invite" in refusal(brief)

    stranger = lab.node()
    stranger.stop()
    assert "another store" in refusal(invite(first), stranger.dir)
    assert len(first.json("node", "list")) == 2


def test_ranges_reach_three_replicas_in_different_zones(lab: Lab) -> None:
    first = lab.node("--zone", "a", *SMALL_RANGES)
    fill(first, "data", 100)
    for zone in "abc":
        lab.join(first, "--zone", zone)

    def spread() -> bool:
        status = settled(first, 4, ranges=3)
        zones = {node["id"]: node["zone"] for node in status["nodes"]}
        return all({zones[id] for id in one["replicas"]} == set("abc") for one in status["ranges"])

    wait_until(spread, "every range to be in all three zones")


def test_live_and_dead_nodes_are_removed_and_stay_out(lab: Lab) -> None:
    nodes = lab.cluster(4, *SMALL_RANGES, disks=lab.daemons(1))
    objects = fill(nodes[0], "data", 100)
    settled(nodes[0], 4, ranges=3)
    live, dead, *staying = nodes
    live_id, dead_id = node_id(live), node_id(dead)

    staying[0].run("node", "remove", live_id)
    wait_until(lambda: not live.running, "the removed node to stop")
    settled(staying[0], 3)
    dead.kill()
    assert staying[0].json("node", "remove", dead_id)["notes"] == []
    settled(staying[0], 2)
    assert_served(staying, "data", objects)
    staying[0].run("node", "remove", dead_id, code=5)

    for removed in (live, dead):
        assert "removed" in lab.run(*removed.argv, env=removed.env, code=None).stderr
    assert len(staying[1].json("node", "list")) == 2


def test_a_nodes_folders_are_drained_before_it_goes(lab: Lab) -> None:
    folders = lab.folders(2)
    first = lab.node(disks=folders)
    objects = fill(first, "data", 5, size=100_000)
    second = lab.join(first)
    assert "drained first" in second.run("node", "remove", node_id(first), code=6).stderr
    assert len(second.disk_ids("up")) == 2, "a refusal removes none of them"
    second.run("disk", "add", lab.path("disk"))
    first.run("node", "remove", node_id(first))
    wait_until(lambda: not first.running, "the removed node to stop")
    assert_served([second], "data", objects)

    shutil.rmtree(folders[0])
    third = lab.join(second, disks=folders[:1])
    assert len(second.disk_ids("up")) == 2, "another node's folder may have the same path"
    fourth = lab.join(second)
    settled(second, 3)
    fourth.kill()
    assert "majority" in second.run("node", "remove", node_id(third), code=6).stderr
    assert len(second.disk_ids("up")) == 2


def test_a_member_whose_folder_is_put_back_catches_up(lab: Lab) -> None:
    first, second, third = lab.cluster(3, disks=lab.daemons(1))
    settled(first, 3)
    third.stop()
    backup = shutil.copytree(third.dir, lab.path("backup"))
    third.start()
    objects = fill(first, "data", 10)
    assert_served([third], "data", objects)
    third.stop()
    shutil.rmtree(third.dir)
    backup.rename(third.dir)
    third.start()
    second.kill()
    patiently(lambda: first.s3().put_object(Bucket="data", Key="more", Body=b""))
    assert_served([third], "data", objects | {"more": b""})


def test_an_interrupted_removal_can_be_given_up(lab: Lab) -> None:
    first, second = lab.cluster(2, disks=lab.daemons(1))
    settled(first, 2)
    lab.spawn(BINARY, "node", "remove", node_id(second), "--dir", first.dir)
    # The removal takes little more than half a second, so this does not pause.
    while "leaving" not in [one["state"] for one in first.admin("GET", "/nodes").json()]:
        assert second.running, "it was removed before it could be seen to leave"
    first.kill()
    first.start()
    wait_until(lambda: "node keep" in first.run("doctor", code=None).stdout, "the doctor's advice")
    first.run("node", "keep", 2)
    settled(first, 2)


def test_force_revives_ranges_that_lost_their_majority(lab: Lab) -> None:
    survivor, *lost = lab.cluster(3, *SMALL_RANGES, disks=lab.daemons(1))
    objects = fill(survivor, "data", 100)
    settled(survivor, 3, ranges=3)
    ids = [node_id(node) for node in lost]
    parallel(Node.kill, lost)

    assert "--force" in survivor.run("node", "remove", ids[0], code=6).stderr
    reports = [survivor.json("node", "remove", id, "--force")["notes"] for id in ids]
    assert any(reports)
    assert_served([survivor], "data", objects)
    patiently(lambda: survivor.s3().put_object(Bucket="data", Key="after", Body=b""))
    assert "removed" in lab.run(*lost[0].argv, env=lost[0].env, code=None).stderr


def test_a_deleted_access_key_stops_working_on_every_node(trio: list[Node]) -> None:
    made = trio[0].json("key", "create", "doomed", "--create-buckets")
    clients = [node.s3(Credentials(made["access_key"], made["secret_key"])) for node in trio]
    assert [error_code(s3.list_buckets) for s3 in clients] == [None] * 3
    trio[1].run("key", "delete", made["id"])
    assert [error_code(s3.list_buckets) for s3 in clients] == ["InvalidAccessKeyId"] * 3


def test_deleting_a_bucket_cannot_race_with_a_put(trio: list[Node]) -> None:
    clients = [node.s3() for node in trio]
    for round in range(20):
        bucket = f"raced-{round}"
        clients[0].create_bucket(Bucket=bucket)
        assert [keys(s3, bucket) for s3 in clients] == [[]] * 3
        put = partial(clients[round % 3].put_object, Bucket=bucket, Key="a", Body=b"kept")
        delete = partial(clients[(round + 1) % 3].delete_bucket, Bucket=bucket)
        put_error, delete_error = parallel(error_code, [put, delete])
        if put_error is None:
            assert delete_error == "BucketNotEmpty"
            assert read(clients[2], bucket, "a") == b"kept"
            clients[2].delete_object(Bucket=bucket, Key="a")
        if delete_error:
            clients[2].delete_bucket(Bucket=bucket)
        late = [error_code(s3.put_object, Bucket=bucket, Key="b", Body=b"") for s3 in clients]
        assert late == ["NoSuchBucket"] * 3


def test_scan_takes_open_and_closed_bounds(trio: list[Node]) -> None:
    names = list(fill(trio[0], "scanned", 100))
    settled(trio[0], 3, ranges=3)

    def scan(*flags: str) -> list[str]:
        return trio[2].run("scan", "scanned", *flags).stdout.split()

    assert scan() == names
    assert scan("--from", "key010", "--to", "key090") == names[10:91]
    assert scan("--after", "key010", "--before", "key090") == names[11:90]
    assert scan("--from", "key0105", "--limit", "3") == names[11:14]
    assert scan("--from", "key050", "--to", "key050") == ["key050"]
    assert scan("--after", "key050", "--before", "key050") == scan("--from", "z", "--to", "a") == []
    trio[2].run("scan", "absent", code=5)


def test_repair_clean_and_restore_across_many_ranges(lab: Lab) -> None:
    size = 40_000
    daemons = lab.daemons(3)
    nodes = lab.cluster(3, *SMALL_RANGES, disks=daemons)
    objects = fill(nodes[0], "data", 160, size)
    settled(nodes[0], 3, ranges=4)

    def stored() -> int:
        files = (file for daemon in daemons for file in daemon.dir.glob("inkfish-v1-*/*/*"))
        return sum(file.stat().st_size for file in files)

    # Merges are still under way when the cleaner starts.
    for key in list(objects)[20:100]:
        patiently(partial(nodes[1].s3().delete_object, Bucket="data", Key=key))
        del objects[key]
    nodes[2].run("clean")
    assert stored() < 1.75 * size * len(objects)

    dead = daemons.pop(0)
    dead.kill()
    dead_id = next(dead.dir.glob("inkfish-v1-*")).name.removeprefix("inkfish-v1-")
    daemons.append(lab.daemon())
    nodes[1].run("disk", "add", daemons[-1].address)
    nodes[2].run("disk", "remove", dead_id)
    nodes[0].run("repair")
    assert_served(nodes, "data", objects)

    for node in nodes:
        node.stop()
    daemons.pop(0).kill()
    assert_served([lab.restore(nodes[2].dir / "master.key", daemons)], "data", objects)
