"""`inkfish volume serve`, and the block clients that use it."""

import json
import re
from pathlib import Path
from typing import Any

from .lab import Lab
from .node import Node
from .process import BINARY, Arg, Process


def serve_volume(lab: Lab, node: Node, name: str, *flags: Arg) -> tuple[Process, str]:
    """The server and its URL. It is on a port of its own, unless `flags` say where."""
    listen = [] if "--listen" in flags else ["--listen", f"127.0.0.1:{lab.port()}"]
    server = lab.spawn(BINARY, "volume", "serve", name, "--dir", node.dir, *listen, *flags)
    found = server.wait_for(lambda: re.search(r" at (nbd\S+)\n", server.log()), "the NBD server")
    return server, found[1]


def block_files(*folders: Path) -> list[Path]:
    return [file for folder in folders for file in folder.glob("*/blocks/*")]


def fio_argv(url: str, *options: str, **job: Arg) -> list[Arg]:
    flags = [f"--{name}={value}" for name, value in job.items()]
    fixed = ["--output-format=json", "--ioengine=nbd", f"--uri={url}", "--verify_state_save=0"]
    return ["fio", *fixed, "--group_reporting", *flags, *(options or ["--name=job"])]


def fio_result(output: str) -> Any:
    """fio says that it has connected before its JSON begins."""
    return json.JSONDecoder().raw_decode(output[output.index("{") :])[0]["jobs"][0]
