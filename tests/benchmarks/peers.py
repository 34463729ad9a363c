"""Other S3 servers, each with one plain copy and syncing on."""

import os
from typing import NamedTuple

from harness import ROOT, Lab, Process, ports
from harness.process import Env

KEYS = {"AWS_ACCESS_KEY_ID": ROOT.access_key, "AWS_SECRET_ACCESS_KEY": ROOT.secret_key}

GARAGE = """
metadata_dir = "{folder}/meta"
data_dir = "{folder}/data"
metadata_fsync = true
data_fsync = true
compression_level = "none"
replication_factor = 1
rpc_bind_addr = "127.0.0.1:{rpc}"
rpc_public_addr = "127.0.0.1:{rpc}"
rpc_secret = "{secret}"

[s3_api]
s3_region = "us-east-1"
api_bind_addr = "127.0.0.1:{s3}"
"""


class Server(NamedTuple):
    process: Process
    endpoint: str
    keys: Env


def seaweedfs(lab: Lab) -> Server:
    """Needs `weed`."""
    folder = lab.path("seaweedfs")
    folder.mkdir()
    parts = ("master", "volume", "filer", "s3")
    port = {part + kind: lab.port() for part in parts for kind in (".port", ".port.grpc")}
    usage = lab.run("weed", "server", "-h", code=None).stderr
    server = lab.spawn(
        *("weed", "server", "-s3", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
        *("-master.telemetry=false", "-volume.max=10000", "-master.volumeSizeLimitMB=1024"),
        *(f"{flag}=0" for flag in ("-s3.port.iceberg", "-s3.port.lance") if flag in usage),
        *(f"-{flag}={number}" for flag, number in port.items()),
        env=KEYS,
    )
    server.wait_for(lambda: ports.accepts(port["s3.port"]), "SeaweedFS")
    shell = [f"-{p}=127.0.0.1:{port[p + '.port']}.{port[p + '.port.grpc']}" for p in parts[::2]]
    command = "fs.configure -locationPrefix=/buckets/ -fsync -apply\n"
    configured = lab.run("weed", "shell", *shell, stdin=command).stdout
    assert '"fsync":true' in "".join(configured.split()), configured
    return Server(server, f"http://127.0.0.1:{port['s3.port']}", KEYS)


def garage(lab: Lab) -> Server:
    """Needs `garage`."""
    folder, port = lab.path("garage"), lab.port()
    folder.mkdir()
    config = folder / "garage.toml"
    secret, key = os.urandom(32).hex(), "GK" + os.urandom(12).hex()
    config.write_text(GARAGE.format(folder=folder, rpc=lab.port(), s3=port, secret=secret))
    env = {"GARAGE_CONFIG_FILE": str(config), "RUST_LOG": "warn"}
    server = lab.spawn("garage", "server", env=env)
    server.wait_for(lambda: ports.accepts(port), "Garage")
    node = lab.run("garage", "node", "id", "--quiet", env=env).stdout.split("@")[0]
    for command in (
        f"layout assign {node} --zone here --capacity 100G",
        "layout apply --version 1",
        f"key import --yes {key} {secret}",
        f"key allow --create-bucket {key}",
    ):
        lab.run("garage", *command.split(), env=env)
    keys = {"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": secret}
    return Server(server, f"http://127.0.0.1:{port}", keys)
