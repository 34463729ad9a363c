"""Disks die, fill and are replaced, and the user only adds new ones."""

import shutil

from harness import ROOT, assert_holds, assorted, content, error_code, put_all, read, wait_until


def test_six_daemons_survive_two_losses_twice_and_then_the_nodes(lab):
    daemons = lab.daemons(6)
    node = lab.node(disks=daemons)
    buckets = {"first": assorted("first"), "second": assorted("second", 8), "empty": {}}
    for name, objects in buckets.items():
        node.fill(name, objects)

    for daemon in daemons[:2]:
        daemon.kill()
    wait_until(lambda: len(node.disk_ids("down")) == 2, "two dead disks in status", timeout=20)
    fresh = lab.daemons(2)
    for daemon in fresh:
        node.run("disk", "add", daemon.address)
    for dead in node.disk_ids("down"):
        node.run("disk", "remove", dead)
    node.run("repair")
    assert node.status()["can_lose"] == 2
    node.stop()

    for daemon in daemons[2:4]:
        daemon.kill()
    key = shutil.copy(node.dir / "master.key", lab.path("key"))
    shutil.rmtree(node.dir)
    s3 = lab.restore(key, daemons[4:] + fresh).s3()
    assert {bucket["Name"] for bucket in s3.list_buckets()["Buckets"]} == set(buckets)
    for name, objects in buckets.items():
        assert_holds(s3, name, objects)


def test_a_store_on_one_folder_gains_redundancy_for_its_old_objects(lab):
    node = lab.node()
    objects = assorted("old")
    node.fill("grown", objects)
    assert node.status()["can_lose"] == 0
    added = lab.folders(5)
    for disk in added:
        node.run("disk", "add", disk)
    node.run("repair")
    assert node.status()["can_lose"] == 2
    node.kill()
    shutil.rmtree(node.dir / "disk")
    shutil.rmtree(added[0])
    node.start()
    assert_holds(node.s3(), "grown", objects)


def test_a_live_disk_is_drained_and_its_flag_does_not_bring_it_back(lab):
    disks = lab.folders(7)
    node = lab.node(disks=disks)
    objects = assorted("drain")
    node.fill("drain", objects)
    node.run("disk", "remove", disks[0])
    assert len(node.status()["disks"]) == 6
    node.kill()
    for disk in disks[1:3]:
        shutil.rmtree(disk)
    node.start()
    assert len(node.status()["disks"]) == 6
    assert_holds(node.s3(), "drain", objects)


def test_the_old_flag_of_a_disk_that_has_moved_adds_no_new_one(lab):
    disks = lab.folders(3)
    node = lab.node(disks=disks)
    objects = assorted("moved", 8)
    node.fill("moved", objects)
    moved = disks[0].rename(lab.path("moved"))
    assert not node.json("disk", "add", moved)["new"]
    node.stop()
    node.start()
    assert {d["address"] for d in node.status()["disks"]} == set(map(str, [moved, *disks[1:]]))
    assert not disks[0].exists()
    assert_holds(node.s3(), "moved", objects)


def test_a_removal_that_would_lose_data_is_refused(lab):
    node = lab.node()
    objects = assorted("only", 8)
    s3 = node.fill("only", objects)
    node.run("disk", "remove", node.disk_ids("up")[0], code=6)
    node.run("disk", "remove", "0123456789abcdef", code=5)
    assert_holds(s3, "only", objects)


def test_a_hung_disk_delays_no_request_for_long(lab):
    daemons = lab.daemons(6)
    node = lab.node(disks=daemons)
    objects, more = assorted("before", 8), assorted("during", 8)
    node.fill("hung", objects)
    daemons[3].freeze()
    impatient = node.s3(read_timeout=20)
    put_all(impatient, "hung", more)
    assert_holds(impatient, "hung", objects | more)


def test_full_disks_refuse_writes_until_space_is_freed(lab):
    daemons = lab.daemons(6, "--quota", "8MiB")
    node = lab.node(disks=daemons)
    s3, objects = node.fill("full", {}), {}
    for n in range(100):
        body = content(n, 900_000)
        if code := error_code(s3.put_object, Bucket="full", Key=str(n), Body=body):
            break
        objects[str(n)] = body
    assert code == "InsufficientStorage" and len(objects) > 20
    assert error_code(s3.put_object, Bucket="full", Key="0", Body=bytes(5_000_000)) == code
    assert_holds(s3, "full", objects)

    for key in list(objects)[::2]:
        s3.delete_object(Bucket="full", Key=key)
        del objects[key]
    node.run("clean")
    objects["after"] = content("after", 5_000_000)
    s3.put_object(Bucket="full", Key="after", Body=objects["after"])
    assert_holds(s3, "full", objects)


def test_s3_buckets_serve_as_disks(lab):
    cloud = lab.node()
    keys = f"{ROOT.access_key}:{ROOT.secret_key}"
    names = ["disk-a", "disk-b", "disk-c"]
    for name in names:
        cloud.fill(name, {"neighbour": b"not inkfish's"})
    disks = [f"s3://{keys}@{name}/shards?endpoint={cloud.endpoint}" for name in names]
    node = lab.node(disks=disks)
    objects = assorted("cloud", 8)
    s3 = node.fill("cloud", objects | {"deleted": content("deleted", 6_000_000)})
    s3.delete_object(Bucket="cloud", Key="deleted")
    node.run("clean")
    assert ROOT.secret_key not in node.run("status", "--json").stdout + node.log()
    node.stop()

    assert_holds(lab.restore(node.dir / "master.key", disks[1:]).s3(), "cloud", objects)
    assert read(cloud.s3(), "disk-a", "neighbour") == b"not inkfish's"
