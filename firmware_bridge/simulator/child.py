"""`port = "sim"`: a simulated device as a child process, which cannot outlive its parent."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rstloop.errors import DeviceError, InputError, warn
from rstloop.firmware_bridge.forks import kept_from_children
from rstloop.rig import Rig


@contextlib.contextmanager
def simulated_port(rig: Rig, lockstep: bool) -> Iterator[str]:
    """Serve the rig, and give its port's path. If the device fails meanwhile, that is raised."""
    with tempfile.TemporaryFile("w+", errors="replace") as messages:
        with tempfile.TemporaryDirectory(prefix="rstloop-") as folder:
            rig.whole.save(file := Path(folder) / "simulated.rig.toml")
            # -P keeps the user's own folder, which may have a `rstloop` in it, off the path.
            command = [sys.executable, "-P", "-m", __package__, str(file)]
            child = subprocess.Popen(
                command + ["--lockstep"] * lockstep,
                stdin=subprocess.PIPE,  # it ends when this closes, even by kill -9
                stdout=subprocess.PIPE,
                stderr=messages,
                start_new_session=True,  # Ctrl-C is for the host, which disarms it first
                bufsize=0,  # or the first report's reader could swallow the second
            )
            assert child.stdin and child.stdout
            pipes = child.stdin.fileno(), child.stdout.fileno()
            with kept_from_children(*pipes):
                first = child.stdout.readline()
        try:
            if path := _heed(first):
                with kept_from_children(*pipes):
                    yield path
        finally:
            try:
                last = child.communicate(timeout=5)[0]
            except subprocess.TimeoutExpired:
                child.kill()
                last = child.communicate()[0]
            _heed(last)
            if child.returncode > 0 or not first:  # a crash, of which it could make no report
                messages.seek(0)
                raise DeviceError("the simulated device: it ended abruptly.", messages.read())


def _heed(line: bytes) -> str:
    """Pass on the warnings and the error in one of the child's reports, and return its port."""
    report = json.loads(line) if line.endswith(b"\n") else {}
    for warning in report.get("warnings", ()):
        warn(f"the simulated device: {warning}")
    if "error" in report:
        problem, remedy, status = report["error"]
        kind = InputError if status == InputError.exit_status else DeviceError
        raise kind(f"the simulated device: {problem}", remedy)
    return str(report.get("port", ""))
