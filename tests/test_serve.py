"""Starting a node: its first start, its folder, its key and its settings."""

import json
import re
import shutil
import signal
import stat

import pytest

from harness import ROOT, assert_holds, error_code, keys, read, wait_until
from harness.isolation import ran_isolated, small_drive

NO_CREDENTIALS = {"INKFISH_ACCESS_KEY": "", "INKFISH_SECRET_KEY": ""}
OBJECTS = {"key": bytes(10_000)}


def serve_fails(lab, dir, *flags, code, env=None):
    listen = ["--listen", f"127.0.0.1:{lab.port()}"]
    return lab.inkfish("serve", dir, *listen, *flags, code=code, env=env).stderr


def test_the_first_start_prints_lines_that_can_be_pasted(lab):
    node = lab.node(dir=lab.root / "a node's folder", env=NO_CREDENTIALS)
    node.wait_for(lambda: "aws s3 mb" in node.log(), "the welcome")
    pasted = re.findall(r"^ +((?:export|aws) .*)", node.log(), re.MULTILINE)
    listing = lab.run("bash", "-ec", "\n".join([*pasted, "aws s3 ls"])).stdout
    assert listing.endswith(" first-bucket\n")
    assert "Back up" in node.log() and "Nothing is redundant" in node.log()
    for name in ("master.key", "credentials"):
        assert stat.S_IMODE((node.dir / name).stat().st_mode) == 0o600

    secret = node.json("env")["AWS_SECRET_ACCESS_KEY"]
    node.stop()
    node.start()
    assert node.json("env")["AWS_SECRET_ACCESS_KEY"] == secret
    assert secret not in node.log(), "output that is no terminal is a log"


def test_a_folder_with_its_own_disk_can_be_moved(lab):
    node = lab.node()
    node.fill("kept", OBJECTS)
    node.stop()
    moved = lab.node(dir=node.dir.rename(lab.path("moved")))
    moved.wait_ready()
    assert_holds(moved.s3(), "kept", OBJECTS)
    assert [disk["address"] for disk in moved.status()["disks"]] == [str(moved.dir / "disk")]


@pytest.mark.parametrize(("disks", "code"), [(3, "2+1"), (6, "4+2")])
def test_the_code_follows_the_number_of_disks(lab, disks, code):
    assert lab.node(disks=lab.folders(disks)).status()["code"] == code


def test_what_does_not_belong_is_refused_by_name(lab):
    disks = lab.folders(2)
    node, other = lab.node(disks=disks[:1]), lab.node(disks=disks[1:])
    node.fill("kept", OBJECTS)
    assert f"{node.dir} is already in use" in serve_fails(lab, node.dir, code=6)
    assert str(disks[1]) in node.run("disk", "add", disks[1], code=6).stderr
    taken = f"127.0.0.1:{node.port}"
    assert taken in lab.inkfish("serve", lab.path("late"), "--listen", taken, code=6).stderr
    node.stop()

    assert str(disks[1]) in serve_fails(lab, node.dir, "--disk", disks[1], code=6)
    refusal = serve_fails(lab, lab.path("new"), "--disk", disks[0], code=6)
    assert "another store" in refusal and "archive" not in refusal
    key = node.dir / "master.key"
    saved = key.rename(lab.path("key"))
    assert str(key) in serve_fails(lab, node.dir, code=2) and not key.exists()
    shutil.copy(other.dir / "master.key", key)
    assert "wrong master key" in serve_fails(lab, node.dir, code=4)
    saved.rename(key)
    (node.dir / "format").write_text("inkfish node 2\n")
    assert "newer inkfish" in serve_fails(lab, node.dir, code=6)
    (node.dir / "format").write_text("inkfish node 1\n")

    node.start()
    assert_holds(node.s3(), "kept", OBJECTS)


def test_the_key_can_live_elsewhere_under_a_passphrase_and_on_paper(lab):
    key, disks, env = lab.path("key"), lab.folders(1), {"INKFISH_PASSPHRASE": "pass phrase é"}
    node = lab.node("--key-file", key, disks=disks, env=env)
    node.fill("kept", OBJECTS)
    node.stop()
    assert "locked key" in key.read_text() and not (node.dir / "master.key").exists()
    assert "INKFISH_PASSPHRASE" in serve_fails(lab, node.dir, "--key-file", key, code=2)

    passphrase = lab.path("passphrase")
    passphrase.write_text("pass phrase é\r\n", encoding="utf-16")
    paper = lab.inkfish("master-key", "print", key, "--passphrase-file", passphrase).stdout
    lines = paper.lower().splitlines()[-4:]
    typed = lab.path("typed")
    typed.write_text("\r\n".join([lines[0], lines[1][:-1], *lines[2:]]))
    assert "line 2" in lab.inkfish("master-key", "check", typed, code=2).stderr
    typed.write_text("\r\n".join(lines))
    assert_holds(lab.restore(typed, disks).s3(), "kept", OBJECTS)


def test_settings_come_from_a_file_as_windows_saves_it(lab):
    dir = lab.path("node")
    dir.mkdir()
    settings = 'disks = ["a", "b", "c"]\r\nregion = "eu-north-9"\r\n'
    (dir / "inkfish.toml").write_text(settings, encoding="utf-16", newline="")
    node = lab.node(dir=dir)
    assert {disk["address"] for disk in node.status()["disks"]} == {str(dir / d) for d in "abc"}
    assert node.json("env")["AWS_DEFAULT_REGION"] == "eu-north-9"
    checked = json.loads(lab.inkfish("serve", dir, "--check", "--json", "--join", "secret").stdout)
    assert checked["region"] == ["eu-north-9"] and checked["join"] == ["(a ticket)"]
    assert "`range-items`" in serve_fails(lab, dir, "--set", "range-item=9", code=2)


def test_logs_are_json_with_request_ids_and_hold_no_secrets(lab):
    access = lab.path("access")
    node = lab.node("--log", "debug", "--log-format", "json", "--access-log", access)
    s3, key = node.fill("logged", {}), 'line\nbreak "quoted" \x1b[2J'
    request_id = s3.put_object(Bucket="logged", Key=key)["ResponseMetadata"]["RequestId"]
    wait_until(lambda: request_id in access.read_text(), "the line")
    rotated = access.rename(lab.path("rotated"))
    node.child.send_signal(signal.SIGHUP)
    wait_until(access.exists, "the access log to be reopened")
    assert error_code(keys, s3, "missing") == "NoSuchBucket"
    node.stop()

    put = json.loads(rotated.read_text().splitlines()[-1])
    assert (put["request_id"], put["operation"], put["key"]) == (request_id, "PutObject", key)
    assert json.loads(access.read_text())["error"] == "NoSuchBucket"
    events = [json.loads(line) for line in node.log().splitlines() if line.startswith("{")]
    assert request_id in [event.get("request_id") for event in events]
    everything = node.log() + rotated.read_text()
    assert ROOT.secret_key not in everything and "Signature=" not in everything


def test_a_node_whose_drive_is_full_starts_and_serves_reads(lab, request):
    if ran_isolated(request):
        return
    drive = small_drive(lab.path("drive"), 64)
    node = lab.node(dir=drive / "node", disks=lab.folders(1))
    s3 = node.fill("data", {"a": b"kept"})
    node.stop()
    lab.run("dd", "if=/dev/zero", f"of={drive}/filler", "bs=4k", code=1)
    again = lab.spawn(*node.argv, env=node.env)
    again.wait_for(lambda: "is serving S3" in again.log(), "the node to serve")
    assert read(s3, "data", "a") == b"kept"
