"""Child processes: their environment, their logs and their end."""

import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("INKFISH_BIN", REPOSITORY / "target/debug/inkfish")).resolve()

# Generous, because tests must pass on a loaded machine. Only a failing test waits this long.
PATIENCE = 120.0

T = TypeVar("T")
Arg = str | int | Path
Env = Mapping[str, str]


def clean_env(extra: Env | None = None) -> dict[str, str]:
    """The environment less whatever could point a client at anything but the test's servers."""
    foreign = ("AWS_", "INKFISH_", "RCLONE_", "RESTIC_", "S3_")
    env = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(foreign) and not name.lower().endswith("_proxy")
    }
    env["AWS_EC2_METADATA_DISABLED"] = "true"
    env["AWS_CONFIG_FILE"] = env["AWS_SHARED_CREDENTIALS_FILE"] = os.devnull
    return env | dict(extra or {})


def wait_until(check: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Polls until `check` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while not (found := check()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return found


class Process:
    """A program in the background. It can be started again, and its log goes on."""

    def __init__(self, argv: Sequence[Arg], log: Path, env: Env | None = None) -> None:
        self.argv = [str(arg) for arg in argv]
        self.env = dict(env or {})
        self.log_path = log
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        assert not self.running, "already running"
        with self.log_path.open("ab") as log:
            self._child = subprocess.Popen(
                self.argv, env=clean_env(self.env), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    @property
    def child(self) -> subprocess.Popen[bytes]:
        assert self._child, "never started"
        return self._child

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def log(self) -> str:
        """All that it has printed, on stdout and stderr."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def wait_for(self, check: Callable[[], T | None], what: str) -> T:
        """Like `wait_until`, but fails at once if the process ends."""

        def check_while_alive() -> T | None:
            assert self.running, f"it ended while the test waited for {what}:\n{self.log()[-3000:]}"
            return check()

        return wait_until(check_while_alive, what)

    def stop(self) -> None:
        """SIGTERM, which must end it cleanly."""
        self.child.terminate()
        code = self.child.wait(PATIENCE)
        assert code == 0, f"exit code {code} after SIGTERM:\n{self.log()[-3000:]}"

    def kill(self) -> None:
        """kill -9."""
        if self.running:
            self.child.kill()
            self.child.wait()

    def freeze(self) -> None:
        """Makes it hang, with its connections open."""
        self.child.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.child.send_signal(signal.SIGCONT)

    def peak_memory(self) -> int:
        """The most bytes that it has had resident."""
        return self._status_bytes("VmHWM")

    def memory(self) -> int:
        """The bytes that it has resident now."""
        return self._status_bytes("VmRSS")

    def cpu_seconds(self) -> tuple[float, float]:
        """The processor time that it has used: its own, and the kernel's for it."""
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rpartition(")")[2].split()
        tick = os.sysconf("SC_CLK_TCK")
        return int(fields[11]) / tick, int(fields[12]) / tick

    def _status_bytes(self, field: str) -> int:
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024


def run(
    argv: Sequence[Arg],
    env: Env | None = None,
    code: int | None = 0,
    stdin: str = "",
    timeout: float = PATIENCE,
) -> subprocess.CompletedProcess[str]:
    """Runs a program to its end. It must exit with `code`, unless that is None."""
    words = [str(arg) for arg in argv]
    done = subprocess.run(
        words,
        env=clean_env(env),
        input=stdin,
        capture_output=True,
        errors="replace",
        timeout=timeout,
    )
    told = f"{' '.join(words)} exited with {done.returncode}:\n{done.stdout[-2000:]}{done.stderr}"
    assert code in (None, done.returncode) and "panicked at" not in done.stderr, told
    return done


def require(program: str) -> None:
    """Skips the test if a program from tests/packages.txt is missing. In CI that is a failure."""
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
