"""Volumes on disks that fill, move or are too small, and after a restore."""

from collections.abc import Callable
from pathlib import Path
from subprocess import TimeoutExpired

import pytest

from harness import Daemon, Lab, content, require, wait_until
from harness.isolation import ran_isolated, small_drive
from harness.volumes import block_files, serve_volume


def client_of(lab: Lab, url: str) -> Callable[..., list[str]]:
    """Runs qemu-io's commands, and gives the lines that tell of a failure."""
    require("qemu-io")

    def failures(*commands: str) -> list[str]:
        words = (word for command in commands for word in ("-c", command))
        said = lab.run("qemu-io", "-f", "raw", "--discard=unmap", *words, url, code=None).stdout
        assert said, "it did not connect"
        return [line for line in said.splitlines() if "failed" in line]

    return failures


def refused(failures: list[str]) -> int:
    assert all("No space left" in line for line in failures), failures
    return len(failures)


def stored(*folders: Path) -> int:
    return sum(file.stat().st_blocks for file in block_files(*folders))


def is_at_rest(daemon: Daemon) -> bool:
    """An idle column makes a checkpoint, and then closes its files."""
    try:
        files = [fd.readlink() for fd in Path(f"/proc/{daemon.child.pid}/fd").iterdir()]
    except FileNotFoundError:
        return False
    return not any(file.parent.name == "blocks" for file in files)


@pytest.mark.parametrize("quotas", [(4, 4, 4), (1, 1, 4)], ids=str)
def test_a_client_that_insists_on_full_disks_leaves_their_headroom(
    lab: Lab, quotas: tuple[int, ...]
) -> None:
    """Disks that fill at different moments leave rows half-written, which a trim must finish."""
    daemons = [lab.daemon("--quota", f"{quota}MiB") for quota in quotas]
    node, folders = lab.node(disks=daemons), [daemon.dir for daemon in daemons]
    node.run("volume", "create", "vm", "--size", "64MiB")
    do = client_of(lab, serve_volume(lab, node, "vm")[1])

    assert refused(do(*(f"write -P 1 {at}k 256k" for at in range(0, 16 << 10, 256)))) > 0
    wait_until(lambda: all(map(is_at_rest, daemons)), "the earlier writes to be checkpointed")
    before = stored(*folders)
    assert refused(do(*(f"write -P 2 {at}M 256k" for at in range(32, 64)))) == 32
    assert stored(*folders) <= before
    assert not do("write -P 3 0 4k", "read -P 3 0 4k", "read -P 1 4k 1M")
    assert not do("discard 0 64M")
    wait_until(lambda: not do("write -P 4 32M 256k"), "trimmed space to be free")


def test_a_full_drive_can_still_be_read_and_emptied(
    lab: Lab, request: pytest.FixtureRequest
) -> None:
    """Unlike a quota, a drive has nothing beyond its headroom for a journal to take."""
    if ran_isolated(request):
        return
    node = lab.node(disks=[small_drive(lab.path("drive"), mib) for mib in (1, 2, 2)])
    node.run("volume", "create", "vm", "--size", "16MiB")
    do = client_of(lab, serve_volume(lab, node, "vm")[1])

    assert not do("write -P 1 0 512k")
    assert refused(do("write -P 1 1M 1M")) == 1
    refused(do("write -P 1 0 512k"))
    assert not do("read -P 1 0 512k", "read 1M 1M")
    assert not do("discard 0 16M", "read -P 0 0 2M")
    assert node.json("volume", "list")[0]["epoch"] == 1, "no disk is taken for a failed one"
    wait_until(lambda: not do("write -P 2 8M 512k"), "trimmed space to be free")


def test_a_column_moves_on_from_a_spare_that_is_too_small(lab: Lab) -> None:
    daemons, source = lab.daemons(3), lab.path("image")
    node = lab.node("--code", "2+1", "--upkeep", "off", disks=daemons)
    source.write_bytes(content(1, 2 << 20))
    node.run("volume", "import", "vm", source)
    daemons[0].kill()
    node.run("disk", "add", lab.daemon("--quota", "512KiB").address)
    assert node.json("repair")["unfinished_stripes"] > 0
    node.run("disk", "add", lab.daemon().address)
    node.run("repair")
    assert node.json("volume", "list")[0]["can_lose"] == 1


def test_a_server_follows_its_daemons_to_new_addresses(lab: Lab) -> None:
    [daemon] = lab.daemons(1)
    node = lab.node(disks=[daemon])
    node.run("volume", "create", "vm", "--size", "1MiB")
    do = client_of(lab, serve_volume(lab, node, "vm")[1])
    assert not do("write -P 7 0 64k")
    daemon.stop()
    daemon.port = lab.port()
    daemon.argv[-1] = f"127.0.0.1:{daemon.port}"
    daemon.start()
    wait_until(lambda: node.disk_ids("down"), "the old address to be given up")
    node.run("disk", "add", daemon.address)
    assert not do("read -P 7 0 64k")


def test_confirming_a_restore_shuts_out_the_servers_of_the_original(lab: Lab) -> None:
    daemons = lab.daemons(2)
    original = lab.node(disks=daemons)
    original.run("volume", "create", "vm", "--size", "1MiB")
    _, url = serve_volume(lab, original, "vm")
    assert not client_of(lab, url)("write -P 1 0 4k")
    original.run("clean")

    restored = lab.restore(original.dir / "master.key", daemons)
    refusal = restored.run("volume", "create", "new", "--size", "1MiB", code=6).stderr
    assert "confirm-restore" in refusal
    restored.run("confirm-restore")
    late = lab.spawn("qemu-io", "-f", "raw", "-c", "write -P 2 0 4k", url)
    # It is tried for 20 seconds before it fails.
    with pytest.raises(TimeoutExpired):
        late.child.wait(2)
    assert not client_of(lab, serve_volume(lab, restored, "vm")[1])("read -P 1 0 4k")
