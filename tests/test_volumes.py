"""Volumes through the real binary, with qemu-img, nbdcopy and fio."""

import base64
import json
import shutil
from pathlib import Path
from typing import Any

import pytest

from harness import content, parallel, require, wait_until
from harness.cluster import patiently, settled
from harness.lab import Lab
from harness.node import Node
from harness.volumes import block_files, fio_argv, fio_result, serve_volume

MIB = 1 << 20


def image(lab: Lab, seed: int, size: int) -> Path:
    """Noise with a stretch of zeros in it."""
    path = lab.path("image")
    path.write_bytes(content(seed, size // 2) + bytes(size // 4) + content(seed + 1, size // 4))
    return path


def state(node: Node, name: str = "vm") -> Any:
    return next(volume for volume in node.json("volume", "list") if volume["name"] == name)


def wait_whole(node: Node, can_lose: int) -> None:
    wait_until(lambda: state(node)["can_lose"] == can_lose, "the volume to be whole")


def exported(lab: Lab, node: Node, name: str = "vm") -> bytes:
    path = lab.path("export")
    node.run("volume", "export", name, path)
    return path.read_bytes()


def disk_id(node: Node, folder: Path) -> str:
    return next(str(d["id"]) for d in node.status()["disks"] if d["address"] == str(folder))


@pytest.mark.parametrize(("code", "disks"), [("4+2", 6), ("x5", 5)])
def test_an_image_survives_two_killed_disks(lab: Lab, code: str, disks: int) -> None:
    require("qemu-img")
    daemons = lab.daemons(disks)
    node, source = lab.node(disks=daemons), image(lab, 1, 8 * MIB)
    node.run("volume", "create", "vm", "--size", "8MiB", "--code", code)
    _, url = serve_volume(lab, node, "vm")
    lab.run("qemu-img", "convert", "-n", "-W", "-m", 16, "-f", "raw", "-O", "raw", source, url)
    daemons[0].kill()
    daemons[3].kill()
    lab.run("qemu-img", "compare", "-f", "raw", "-F", "raw", source, url)
    assert state(node)["can_lose"] == 0

    # The two catch up by themselves with what they missed, and can then stand in for two others.
    source = image(lab, 3, MIB)
    node.run("volume", "import", "vm", source)
    daemons[0].start()
    daemons[3].start()
    wait_whole(node, 2)
    daemons[1].kill()
    daemons[2].kill()
    assert exported(lab, node)[:MIB] == source.read_bytes()


def test_nbdcopy_round_trips_over_a_unix_socket(lab: Lab) -> None:
    require("nbdcopy")
    folders = lab.folders(3)
    node, source, back = lab.node(disks=folders), image(lab, 1, 4 * MIB), lab.path("back")
    node.run("volume", "create", "vm", "--size", "4MiB")
    socket = lab.path("socket")
    server, url = serve_volume(lab, node, "vm", "--listen", socket)
    assert socket.stat().st_mode & 0o777 == 0o600
    lab.run("nbdcopy", "--flush", "--connections=4", source, url)
    server.kill()
    node.kill()
    node.start()

    server, url = serve_volume(lab, node, "vm", "--listen", socket, "--read-only")
    lab.run("nbdcopy", url, back)
    assert back.read_bytes() == source.read_bytes()
    assert not any(source.read_bytes()[100:132] in f.read_bytes() for f in block_files(*folders))
    [export] = json.loads(lab.run("nbdinfo", "--list", "--json", url).stdout)["exports"]
    assert export["export-name"] == "vm" and export["is_read_only"] and export["can_multi_conn"]
    assert "read-only" in lab.run("nbdcopy", source, url, code=1).stderr
    server.stop()
    assert not socket.exists()


def test_fio_verifies_while_a_disk_is_killed_and_rebuilt(lab: Lab) -> None:
    require("fio")
    daemons = lab.daemons(6)
    node = lab.node(disks=daemons)
    node.run("volume", "create", "vm", "--size", "2MiB")
    _, url = serve_volume(lab, node, "vm")
    job = {"rw": "randwrite", "bsrange": "512-16k", "iodepth": 8, "verify": "crc32c"}
    first = fio_result(lab.run(*fio_argv(url, **job)).stdout)
    assert first["error"] == 0 and first["read"]["io_bytes"] == 2 * MIB

    fio = lab.spawn(*fio_argv(url, **job, loops=100_000, verify_fatal=1, verify_backlog=32))
    fio.wait_for(lambda: "connected" in fio.log(), "fio to begin")
    daemons[2].kill()
    [dead] = wait_until(
        lambda: [d for d in state(node)["disks"] if d["state"] == "out"], "eviction"
    )
    node.run("disk", "add", lab.daemon().address)
    node.run("disk", "remove", dead["id"])
    node.run("repair")
    assert state(node)["can_lose"] == 2 and fio.running
    assert node.json("scrub")["bad_shards"] == {}
    fio.child.terminate()
    fio.child.wait()
    result = fio_result(fio.log())
    assert result["error"] == 0 and result["read"]["io_bytes"] > 0


def test_two_servers_write_one_block_with_the_node_stopped(lab: Lab) -> None:
    require("qemu-io")
    node = lab.node(disks=lab.daemons(3))
    node.run("volume", "create", "vm", "--size", "1MiB")
    urls = [serve_volume(lab, node, "vm")[1] for _ in range(2)]
    node.stop()

    def write(who: int) -> None:
        commands = [f"write -P {who + 1} {at} 1" for at in range(who, 100, 2)]
        lab.run("qemu-io", "-f", "raw", *(w for c in commands for w in ("-c", c)), urls[who])

    parallel(write, range(2))
    node.start()
    assert exported(lab, node)[:101] == b"\1\2" * 50 + b"\0"


def test_a_small_write_is_one_swap_and_m_adds(lab: Lab) -> None:
    trace, block = lab.path("trace"), lab.path("block")
    node = lab.node(disks=lab.daemons(5, "--trace", trace))
    node.run("volume", "create", "vm", "--size", "1MiB", "--code", "3+2")
    block.write_bytes(content(1, 4096))
    node.run("volume", "write", "vm", block, "--offset", "64KiB")
    ops = [json.loads(line)["op"] for line in trace.read_text().splitlines()]
    cells = [op for op in ops if op in {"read_cell", "peek", "swap", "add", "install", "settle"}]
    assert cells == ["swap", "add", "add", "settle", "settle", "settle"]


def test_a_scrub_names_the_rotten_disk(lab: Lab) -> None:
    folders = lab.folders(3)
    node, source = lab.node(disks=folders), image(lab, 1, MIB)
    node.run("volume", "import", "vm", source)

    def rot(folder: Path) -> None:
        """Once the column has gone idle, its journal is empty and its blocks are in place."""
        [bodies] = [file for file in block_files(folder) if file.suffix == ".bodies"]
        journals = [file for file in block_files(folder) if file.suffix in (".even", ".odd")]
        wait_until(lambda: sum(file.stat().st_size for file in journals) < 4096, "a checkpoint")
        with bodies.open("r+b") as file:
            file.write(content(9, 3 * 4096))

    rot(folders[1])
    assert node.json("scrub")["bad_shards"] == {disk_id(node, folders[1]): 3}
    assert exported(lab, node) == source.read_bytes()
    rot(folders[0])
    rot(folders[2])
    assert "vm" in node.run("scrub", code=7).stdout
    node.run("repair", code=None)
    assert "volume vm cannot be read" in node.status()["safety"]
    assert "damaged" in node.run("volume", "export", "vm", lab.path("export"), code=7).stderr
    assert not list(lab.root.glob("*.partial"))
    node.run("volume", "delete", "vm")
    assert node.status()["lost_volumes"] == []


def test_a_live_disk_leaves_only_when_another_can_take_its_column(lab: Lab) -> None:
    folders = lab.folders(4)
    node, source = lab.node("--code", "2+1", disks=folders), image(lab, 1, MIB)
    node.run("volume", "import", "vm", source, "--code", "2+2")
    leaving = disk_id(node, folders[0])
    assert "volume vm needs 4 disks" in node.run("disk", "remove", leaving, code=6).stderr
    node.run("disk", "add", lab.path("disk"))
    node.run("disk", "remove", leaving)
    assert state(node)["can_lose"] == 2 and not block_files(folders[0])
    shutil.rmtree(folders[1])
    shutil.rmtree(folders[2])
    assert exported(lab, node) == source.read_bytes()


def test_a_restore_reads_volumes_at_once_and_writes_them_when_confirmed(lab: Lab) -> None:
    folders = lab.folders(6)
    node, source = lab.node(disks=folders), image(lab, 1, MIB)
    node.run("volume", "import", "vm", source)
    node.stop()
    shutil.rmtree(folders[0])
    shutil.rmtree(folders[4])
    restored = lab.restore(node.dir / "master.key", [f for f in folders if f.exists()])
    assert exported(lab, restored) == source.read_bytes()
    source = image(lab, 3, MIB)
    assert "read-only" in restored.run("volume", "import", "vm", source, code=6).stderr
    restored.run("confirm-restore")
    restored.run("volume", "import", "vm", source)
    assert exported(lab, restored) == source.read_bytes()


def test_a_volume_is_thin_from_creation_to_deletion(lab: Lab) -> None:
    folders = lab.folders(3)
    node = lab.node(disks=folders)
    env = {"INKFISH_DIR": str(node.dir)}
    node.run("volume", "create", "vm", "--size", "1TiB")
    lab.inkfish("volume", "write", "vm", "--offset", "999GiB", stdin="far away", env=env)
    read = node.run("volume", "read", "vm", "--offset", (999 << 30) - 1, "--length", 10)
    assert read.stdout == "\0far away\0"
    assert sum(file.stat().st_blocks for file in block_files(*folders)) * 512 < MIB
    sparse = lab.path("export")
    node.run("volume", "export", "vm", sparse)
    assert sparse.stat().st_size == 1 << 40 and sparse.stat().st_blocks * 512 < MIB
    sparse.unlink()

    assert "--shrink" in node.run("volume", "resize", "vm", "--size", "1GiB", code=6).stderr
    node.run("volume", "resize", "vm", "--size", "1GiB", "--shrink")
    assert node.json("volume", "resize", "vm", "--size", "2TiB")["size"] == 2 << 40
    assert node.run("volume", "read", "vm", "--offset", "999GiB", "--length", 3).stdout == "\0\0\0"
    node.run("volume", "delete", "vm")
    assert node.json("volume", "list") == [] and not block_files(*folders)


def test_mistakes_are_named(lab: Lab, node: Node) -> None:
    node.run("volume", "create", "small", "--size", "4096")
    large, qcow = image(lab, 1, 8192), lab.path("qcow")
    qcow.write_bytes(b"QFI\xfb" + bytes(100))
    for args, code, cause in [
        (["create", "small", "--size", "1MiB"], 6, "already"),
        (["create", "../up", "--size", "1MiB"], 2, "letters, digits"),
        (["create", "new", "--size", "0"], 6, "from 1 byte"),
        (["create", "new", "--size", "1MiB", "--code", "x4"], 2, "primes"),
        (["create", "new", "--size", "1MiB", "--code", "x7"], 6, "needs 7 folder or daemon disks"),
        (["create", "new", "--size", "1MiB", "--block-size", "5000"], 6, "4, 8, 16"),
        (["serve", "small", "--listen", "0.0.0.0:1"], 6, "--allow-remote"),
        (["serve", "absent"], 5, "no volume named"),
        (["delete", "absent"], 5, "no volume named"),
        (["read", "small", "--offset", "4000", "--length", "97"], 2, "past the end"),
        (["import", "small", large], 2, "nothing was written"),
        (["import", "small", qcow], 2, "qcow2"),
        (["import", "small", lab.path("absent")], 2, "cannot read"),
        (["export", "small", large], 6, "--force"),
    ]:
        assert cause in node.run("volume", *args, code=code).stderr, args
    assert exported(lab, node, "small") == bytes(4096)


def test_the_grid_shows_which_cells_a_write_changes(node: Node) -> None:
    node.run("volume", "create", "grid", "--size", "1MiB")
    data = base64.b64encode(b"hello").decode()
    assert node.admin("PUT", "/volumes/grid/blocks/5", {"data": data}).status == 200
    [row] = node.admin("GET", "/volumes/grid/grid?row=1&rows=1").json()["rows"]
    changed = [c for c in row["cells"] if any(m["version"] != "0.0.0" for m in c["members"])]
    assert [cell["parity"] for cell in changed] == [False, True, True]
    block = node.admin("GET", "/volumes/grid/blocks/5").json()
    assert base64.b64decode(block["data"]) == b"hello".ljust(4096, b"\0") and not block["rebuilt"]
    assert node.admin("GET", "/volumes/grid/blocks/256").status == 400
    assert node.admin("POST", "/volumes/grid/grant", by=None).status == 401


def test_a_volume_is_written_through_one_node_and_read_through_another(lab: Lab) -> None:
    first, second, third = lab.cluster(3, disks=lab.daemons(3))
    settled(first, 3)
    image, copy = lab.path("image"), lab.path("copy")
    image.write_bytes(content("cluster", 1 << 20))
    second.run("volume", "import", "vm", image)
    first.kill()
    patiently(third.s3().list_buckets)
    third.run("volume", "export", "vm", copy)
    assert copy.read_bytes() == image.read_bytes()

    assert third.run("volume", "grid", "vm", "--rows", 2).stdout.count("parity") == 2
    [row] = third.json("volume", "grid", "vm", "--row", 3, "--rows", 1)["rows"]
    assert [member["block"] for member in row["cells"][2]["members"]] == [6, 7]
