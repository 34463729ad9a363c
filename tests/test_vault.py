"""Vaults, through the real binary."""

import itertools
import os
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pytest

from harness import BINARY, ROOT, Lab, content, wait_until
from harness.lab import disk_flags
from vaults import Member, Trace

BLOCK = 16 << 10


@pytest.fixture
def writer(lab: Lab) -> Member:
    return Member.create(lab, lab.folders(1))


def slot_file(disk: Path) -> Path:
    return next(disk.glob("**/slots/*"))


def test_readers_see_whole_versions_in_order_while_the_writer_overwrites(lab: Lab) -> None:
    daemons = lab.daemons(4)
    writer = Member.create(lab, daemons, "16MiB")
    versions = [content(version, 12 * BLOCK + version) for version in range(9)]
    writer.put("file", versions[0])
    readers = [writer.invite(), writer.invite()]
    stirrer = lab.spawn(BINARY, "vault", "stir", writer.invite("--stirrer").dir, "--rate", 100)
    done = Event()

    def keep_reading(reader: Member) -> list[int]:
        seen = [versions.index(reader.get("file"))]
        while not done.is_set():
            seen.append(versions.index(reader.get("file")))
        return seen

    with ThreadPoolExecutor() as pool:
        histories = pool.map(keep_reading, readers)
        try:
            for version in versions[1:]:
                writer.put("file", version)
        finally:
            done.set()
        for seen in histories:
            assert seen == sorted(seen)

    daemons[1].kill()
    for reader in readers:
        assert reader.get("file") == versions[-1]
    assert [disk["trouble"] is None for disk in writer.json("status")["disks"]].count(True) == 3
    stirrer.stop()
    daemons[2].kill()
    assert "needs 3 of its 4 disks" in readers[0].run("ls", code=3).stderr


def test_a_hung_disk_is_done_without(lab: Lab) -> None:
    daemons = lab.daemons(3)
    writer = Member.create(lab, daemons)
    daemons[0].freeze()
    writer.put("file", content(1, 40 * BLOCK))
    daemons[0].thaw()
    daemons[1].kill()
    assert writer.get("file") == content(1, 40 * BLOCK)


def test_a_vault_spans_a_folder_a_daemon_and_a_bucket(lab: Lab) -> None:
    node, daemon = lab.node(), lab.daemon()
    node.s3().create_bucket(Bucket="slots")
    bucket = f"s3://{ROOT.access_key}:{ROOT.secret_key}@slots/vault?endpoint={node.endpoint}"
    writer = Member.create(lab, [lab.path("disk"), daemon, bucket])
    reader = writer.invite()
    daemon.kill()
    writer.put("file", content(1, 5 * BLOCK))
    assert reader.get("file") == content(1, 5 * BLOCK)
    assert ROOT.secret_key not in reader.run("status").stdout


def describe(top: Path) -> dict[Path, object]:
    def one(path: Path) -> object:
        if path.is_symlink():
            return os.readlink(path)
        return path.is_dir() or (path.read_bytes(), path.stat().st_mode & stat.S_IXUSR)

    return {path.relative_to(top): one(path) for path in top.rglob("*")}


def test_a_folder_goes_in_and_comes_out_whole(lab: Lab) -> None:
    disk, tree, out = lab.path("disk"), lab.path("tree"), lab.path("out")
    writer = Member.create(lab, [disk])
    (tree / "deep/empty").mkdir(parents=True)
    files = {"nothing": b"", "deep/big": content(1, 3 * BLOCK + 1), "é \x1b[2J\n": b"very secret"}
    for name, data in (files | {f"small-{n}": content(n, n * 100) for n in range(50)}).items():
        (tree / name).write_bytes(data)
    (tree / "nothing").chmod(0o755)
    (tree / "link").symlink_to(lab.root)
    writer.run("put", tree, "shared/tree/")

    reader = writer.invite()
    reader.run("get", "shared/tree", out)
    assert describe(out) == describe(tree)
    assert "in the way" in reader.run("get", "shared", out, code=2).stderr
    assert "\x1b" not in reader.run("ls").stdout
    assert not list(lab.root.glob(".inkfish-*"))
    stored = slot_file(disk).read_bytes()
    assert b"very secret" not in stored and b"small-" not in stored

    assert "is a folder" in writer.run("put", "-", "shared", code=2).stderr
    assert "not a folder" in writer.run("put", "-", "shared/tree/link/x", code=2).stderr
    writer.run("rm", "shared/tree/deep")
    reader.run("get", "shared/tree/deep/big", "-", code=5)
    assert reader.get("shared/tree/small-49") == content(49, 4900)
    writer.run("rm", "shared")
    assert reader.json("ls") == [] and reader.json("status")["used"] == 0


def test_bad_input_is_named(lab: Lab, writer: Member) -> None:
    for name in ["../up", "/absolute", "a//b", "."]:
        assert "cannot be a name" in writer.run("put", "-", name, code=2).stderr
    assert "No such file" in writer.run("put", lab.path("missing"), "a", code=2).stderr
    assert "the writer's keys" in writer.run("put", writer.dir, "a", code=2).stderr
    ticket = writer.run("invite").stdout
    other, disk = Member(lab), lab.path("disk")
    assert "cut short" in other.run("join", ticket[:-9], code=2).stderr
    assert "not a vault member's folder" in other.run("ls", code=2).stderr
    assert "already belongs" in writer.run("join", ticket, code=2).stderr
    twice = other.run("create", "--capacity", "1MiB", "--disk", disk, "--disk", disk, code=2)
    assert "named twice" in twice.stderr
    assert "at least" in other.run("create", "--capacity", "1", "--disk", disk, code=2).stderr

    saved = lab.path("ticket")
    saved.write_text(f"{ticket[:60]}\r\n{ticket[60:]}", encoding="utf-16")
    other.run("join", saved)
    assert stat.S_IMODE((other.dir / "ticket").stat().st_mode) == 0o600


def test_roles_and_retirement(writer: Member) -> None:
    writer.run("put", "-", "note", stdin="text")
    reader, stirrer = writer.invite("--name", "ada"), writer.invite("--stirrer")
    for args in [("put", "-", "note"), ("rm", "note"), ("invite",), ("retire", "stirrer-2")]:
        assert "only the writer" in reader.run(*args, code=4).stderr
    for args in [("get", "note", "-"), ("ls",)]:
        assert "a stirrer can read neither" in stirrer.run(*args, code=4).stderr
    assert stirrer.json("stir", "--rounds", 50, "--buffer", 3)["rounds"] >= 50
    assert reader.run("get", "note", "-").stdout == "text"

    writer.run("invite", "--name", "bob")
    assert "Absent: bob." in writer.run("status").stdout
    writer.run("retire", "ada")
    assert "retired" in reader.run("get", "note", "-", code=4).stderr


def test_a_full_vault_says_so_and_loses_nothing(lab: Lab) -> None:
    writer = Member.create(lab, lab.folders(1), "1MiB")
    absent = writer.invite()
    for version in range(3):
        writer.put("file", content(version, 1 << 20))
    assert "is full" in writer.run("put", "-", "more", stdin="!", code=6).stderr
    assert "full" in writer.run("put", "/dev/zero", "file", code=6).stderr
    assert absent.get("file") == content(2, 1 << 20)


def test_commands_in_one_folder_take_turns(lab: Lab, writer: Member) -> None:
    stirrer = lab.spawn(BINARY, "vault", "stir", writer.dir, "--rate", 20)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda n: writer.put(f"file-{n}", content(n, 3 * BLOCK)), range(6)))
    lab.run(
        "sh", "-c", '"$0" vault get "$1" file-0 - | "$0" vault put "$1" - copy', BINARY, writer.dir
    )
    for n, name in [*((n, f"file-{n}") for n in range(6)), (0, "copy")]:
        assert writer.get(name) == content(n, 3 * BLOCK)
    stirrer.stop()


def test_a_put_that_is_killed_leaves_the_old_version_and_frees_its_space(lab: Lab) -> None:
    trace, new = lab.path("trace"), lab.path("new")
    writer = Member.create(lab, [lab.daemon("--trace", trace, "--delay", "5ms")], "2MiB")
    writer.put("file", b"old")
    new.write_bytes(content(1, 2 << 20))
    for _ in range(4):
        halfway = trace.read_bytes().count(b"\n") + 400
        put = lab.spawn(BINARY, "vault", "put", writer.dir, new, "file", "--in-flight", 2)
        wait_until(lambda goal=halfway: trace.read_bytes().count(b"\n") > goal, "the put")
        put.kill()
        assert writer.get("file") in (b"old", new.read_bytes())
    writer.run("put", new, "file")
    assert writer.get("file") == new.read_bytes()


def test_a_lost_or_restored_map_is_noticed_and_rebuilt(lab: Lab) -> None:
    writer = Member.create(lab, lab.folders(1), "1MiB")
    writer.put("file", content(1, 8 * BLOCK))
    reader = writer.invite()
    backup = (reader.dir / "map").read_bytes()
    for spoiled in [backup, b"", b"rubbish" * 99]:
        for member in [reader, writer, reader]:
            member.run("stir", "--rounds", 200)
        (reader.dir / "map").write_bytes(spoiled)
        assert "vault rescan" in reader.run("ls", code=6).stderr
        reader.run("rescan")
        assert reader.get("file") == content(1, 8 * BLOCK)

    # The ticket alone brings the writer back.
    revived = Member(lab)
    revived.run("join", writer.dir / "ticket")
    revived.put("file", b"newer")
    assert reader.get("file") == b"newer"


def test_rollbacks_are_outvoted_or_reported(lab: Lab) -> None:
    disks = lab.folders(4)
    writer = Member.create(lab, disks, "1MiB")
    writer.put("file", b"old")
    reader = writer.invite()
    backups = [shutil.copy(slot_file(disk), lab.path("backup")) for disk in disks]
    writer.put("file", b"new")

    shutil.copy(backups[0], slot_file(disks[0]))
    with slot_file(disks[1]).open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        size = file.tell()
        for offset in range(size, size - 256 * BLOCK, -BLOCK // 2):
            file.seek(offset)
            file.write(b"rot")
    got = reader.run("get", "file", "-")
    assert got.stdout == "new" and "altered slot" in got.stderr

    for backup, disk in zip(backups, disks, strict=True):
        shutil.copy(backup, slot_file(disk))
    assert "rolled back" in reader.run("get", "file", "-", code=7).stderr


def test_put_get_and_stir_leave_the_same_trace(lab: Lab) -> None:
    trace = Trace(lab.path("trace"))
    writer = Member.create(lab, [lab.daemon("--trace", trace.path)], "16MiB")
    reader, stirrer = writer.invite(), writer.invite("--stirrer")

    def waves() -> list[tuple[bool, int]]:
        """For each wave, whether it visits the root, and how many accesses it has."""
        lines = trace.take()
        assert len({(line["stripe"], line["len"], *line) for line in lines}) == 1
        runs = itertools.groupby(lines, lambda line: line["op"])
        offsets = [[line["offset"] for line in run] for _, run in runs]
        assert lines[0]["op"] == "read" and offsets[::2] == offsets[1::2]
        return [(0 in wave, len(wave) // 2) for wave in offsets[::2]]

    trace.take()
    writer.put("file", content(1, 50 * BLOCK))
    put = waves()
    reader.get("file")
    get = waves()
    stirrer.run("status")
    trace.take()
    for seen in [put, get]:
        stirrer.run("stir", "--rounds", sum(width for is_visit, width in seen if not is_visit))
        assert waves() == seen


def test_a_get_appends_to_a_redirected_stdout_and_keeps_a_file_private(
    lab: Lab, writer: Member
) -> None:
    writer.put("note", b"new")
    log = lab.path("log")
    log.write_text("old ")
    lab.run("sh", "-c", '"$0" vault get "$1" note /dev/stdout >> "$2"', BINARY, writer.dir, log)
    assert log.read_text() == "old new"
    log.chmod(0o600)
    writer.run("get", "note", log)
    assert (log.read_text(), stat.S_IMODE(log.stat().st_mode)) == ("new", 0o600)


def test_a_create_that_fails_names_the_slots_that_it_leaves(lab: Lab) -> None:
    roomy, tiny, writer = lab.daemon(), lab.daemon("--quota", "1MiB"), Member(lab)
    writer.run("create", "--capacity", "4MiB", *disk_flags([roomy, tiny]), code=None)
    left = [f"unfinished-{slot_file(roomy.dir).name}"]
    writer.run("create", "--capacity", "4MiB", *disk_flags([roomy]))
    assert [note.name for note in writer.dir.glob("unfinished-*")] == left
