"""Running a test in namespaces of its own, where it may mount drives and cut links.

Nothing on the machine is changed, and nothing beyond it can be reached.
"""

import os
import sys
from pathlib import Path

import pytest

from .process import BINARY, require, run

INSIDE = "INKFISH_TEST_IS_ISOLATED"
UNSHARE = ["unshare", "--user", "--map-root-user", "--net", "--mount"]


def ran_isolated(request: pytest.FixtureRequest) -> bool:
    """Runs the calling test in a new namespace. Returns False to the copy that runs there."""
    if os.environ.get(INSIDE):
        run(["ip", "link", "set", "lo", "up"])
        return False
    require("ip")
    veth = "link add name near type veth peer name far\n"
    trial = run([*UNSHARE, "ip", "-batch", "-"], code=None, stdin=veth)
    if trial.returncode != 0:
        pytest.skip(f"this machine does not allow namespaces: {trial.stderr}")
    own = {name: value for name, value in os.environ.items() if name.startswith("INKFISH_")}
    test = f"{request.path}::{request.node.name}"
    argv = [*UNSHARE, sys.executable, "-m", "pytest", "-q", "-s", "-p", "no:cacheprovider", test]
    done = run(argv, own | {INSIDE: "1", "INKFISH_BIN": str(BINARY)}, code=None, timeout=900)
    print(done.stdout, done.stderr)
    assert done.returncode == 0, "it failed in its namespace; see the output"
    return True


def small_drive(path: Path, mib: int) -> Path:
    assert os.environ.get(INSIDE), "call ran_isolated first"
    path.mkdir()
    run(["mount", "-t", "tmpfs", "-o", f"size={mib}m", "tmpfs", path])
    return path
