"""The key and the disks bring everything back."""

import shutil
import time

from harness import Credentials, assert_holds, assorted, content, put_all, read_all
from harness.disks import bytes_on, shards
from harness.lab import disk_flags


def test_after_kill_9_a_restore_is_consistent_and_lacks_only_the_last_moments(lab):
    disks = lab.folders(6)
    node = lab.node("--set", "range-items=20", disks=disks)
    settled = assorted("settled", 60)
    node.fill("settled", settled)
    made = node.json("key", "create", "user", "--create-buckets")
    # The archive is due within a second. The rest is slack for a loaded machine.
    settled_at = time.monotonic() + 3

    # Each move is a copy and then a delete, so at every moment some key holds the object.
    body = content("moving", 30_000)
    s3, moves = node.fill("moving", {"0": body}), 0
    while time.monotonic() < settled_at:
        s3.copy_object(Bucket="moving", Key=str(moves + 1), CopySource=f"moving/{moves}")
        s3.delete_object(Bucket="moving", Key=str(moves))
        moves += 1
    node.kill()
    key = shutil.copy(node.dir / "master.key", lab.path("key"))
    shutil.rmtree(node.dir)

    restored = lab.restore(key, disks)
    assert_holds(restored.s3(), "settled", settled)
    assert list(read_all(restored.s3(), "moving").values()) in ([body], [body, body])
    restored.s3(Credentials(made["access_key"], made["secret_key"])).create_bucket(Bucket="users")


def test_a_rehearsal_beside_the_running_original_harms_neither(lab):
    disks = lab.folders(6)
    original = lab.node(disks=disks)
    shared = assorted("shared", 8)
    original.fill("both", shared)
    original.run("clean")  # which also brings the archive up to date
    copy = lab.restore(original.dir / "master.key", disks)

    theirs, ours = assorted("original", 8), assorted("copy", 8)
    put_all(original.s3(), "both", theirs)
    put_all(copy.s3(), "both", ours)
    copy.s3().delete_object(Bucket="both", Key="shared/large")
    for node in (copy, original, copy):
        node.run("repair")
        node.run("clean")
    assert_holds(original.s3(), "both", shared | theirs)
    kept = {key: body for key, body in shared.items() if key != "shared/large"}
    assert_holds(copy.s3(), "both", kept | ours)

    # Nor does the rehearsal get in the way of the real thing.
    copy.stop()
    original.stop()
    assert_holds(lab.restore(original.dir / "master.key", disks).s3(), "both", shared | theirs)


def test_confirming_frees_the_originals_stripes_and_stops_it(lab):
    disks = lab.folders(6)
    original = lab.node(disks=disks)
    original.fill("old", {"large": content("large", 9_000_000)})
    original.run("clean")
    restored = lab.restore(original.dir / "master.key", disks)
    restored.s3().delete_object(Bucket="old", Key="large")
    restored.run("clean")
    assert bytes_on(*disks) > 9_000_000

    restored.run("confirm-restore")
    assert original.child.wait(120) == 6 and "another copy" in original.log()
    restored.run("clean")
    assert bytes_on(*disks) < 1_000_000


def test_a_restore_that_cannot_work_says_why_and_can_be_tried_again(lab):
    disks = lab.folders(6)
    node = lab.node(disks=disks)
    objects = assorted("again", 8)
    node.fill("again", objects)
    node.stop()
    key, other_key, into = node.dir / "master.key", lab.node().dir / "master.key", lab.path("into")

    def restore(dir, key, disks, code):
        return lab.inkfish("restore", dir, "--key", key, *disk_flags(disks), code=code).stderr

    assert "key" in restore(into, other_key, disks, code=4)
    assert "already" in restore(node.dir, key, disks, code=6)
    assert "disk" in restore(into, key, lab.folders(2), code=6)
    restore(into, key, disks, code=0)
    assert_holds(lab.node(dir=into).s3(), "again", objects)


def test_a_gap_in_the_archive_is_refused_unless_the_operator_gives_up_what_follows(lab):
    [disk] = lab.folders(1)
    node, records = lab.node("--upkeep", "off", disks=[disk]), []
    node.fill("gap", {})
    for key in ("before", "lost", "after", "last"):
        node.s3().put_object(Bucket="gap", Key=key, Body=b"text")
        time.sleep(1.5)
        records.append(set(shards(disk)))
    node.kill()
    for record in records[1] - records[0]:
        record.write_bytes(record.read_bytes()[:-16] + bytes(16))

    flags = ["--key", node.dir / "master.key", "--disk", disk]
    assert "--before-gap" in lab.inkfish("restore", lab.path("node"), *flags, code=None).stderr
    restored = lab.restore(node.dir / "master.key", [disk], "--before-gap")
    assert read_all(restored.s3(), "gap") == {"before": b"text"}


def test_a_folder_from_a_backup_is_refused_and_spoils_nothing(lab):
    disks, backup = lab.folders(3), lab.path("backup")
    node = lab.node(disks=disks)
    s3 = node.fill("data", {"old": content(1, 100_000)})
    shutil.copytree(node.dir, backup, ignore=shutil.ignore_patterns("endpoint"))
    s3.put_object(Bucket="data", Key="new", Body=content(2, 100_000))
    node.stop()

    # A start with no disks sees nothing amiss, and must not make the folder look current.
    away = [disk.rename(disk.with_suffix(".away")) for disk in disks]
    stale = lab.node(dir=backup)
    stale.s3().delete_object(Bucket="data", Key="old")
    stale.kill()
    for disk in away:
        disk.rename(disk.with_suffix(""))
    refusal = lab.inkfish("serve", backup, "--listen", f"127.0.0.1:{lab.port()}", code=6).stderr
    assert "a copy or a backup" in refusal and "inkfish restore" in refusal
    restored = lab.restore(backup / "master.key", disks)
    assert_holds(restored.s3(), "data", {"old": content(1, 100_000), "new": content(2, 100_000)})
