"""What a run costs: the time to start, the memory, and the speed of a simulation."""

import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import control
import numpy as np

from benchmarks.harness import Result, best_time, best_times
from benchmarks.peers import with_everything
from benchmarks.timing_device import armed, sample
from rstloop import Rig
from rstloop.design import load_controller
from rstloop.firmware_bridge.simulator.child import simulated_port
from rstloop.hil_tests import simulate

FIRST_RELEASE = "eef4be5"
ROOT = Path(__file__).parents[1]
_SAMPLES = 100_000  # more than the log's ring holds


class Runner:
    """`rstloop run` from one copy of the source, on one axis or on four."""

    def __init__(self, source: Path, folder: Path, axes: int = 1) -> None:
        self._source, self._axes = source, axes
        self._cache = Path(tempfile.mkdtemp(dir=folder))
        self._rig = folder / f"{axes}.rig.toml"
        self._files = [folder / "position.toml", "--rig", self._rig]

    def _command(self, *more: object) -> list[object]:
        settings = f"PYTHONPATH={self._source}", f"NUMBA_CACHE_DIR={self._cache}"
        return ["env", *settings, sys.executable, "-P", "-m", "rstloop", "run", *self._files, *more]

    def seconds_to_first_command(self) -> float:
        """The first call has to compile."""
        started = time.perf_counter()
        with armed(lambda port: self._command("--port", port), axes=self._axes) as fd:
            os.write(fd, sample(0, self._axes))
            select.select([fd], [], [])
            return time.perf_counter() - started

    def peak_mib(self) -> float:
        flags = "--reference", "square:1,period=2", "--duration", _SAMPLES * 0.002
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with simulated_port(Rig.load(self._rig), lockstep=True) as port:
            command = self._command("--port", port, "--log", os.devnull, *flags)
            process, peak = subprocess.Popen(list(map(str, command)), **quiet), 0
            while process.poll() is None:  # a child's own figure would include its parent's
                status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2]
                peak = int(status.split()[0]) if status else peak
                time.sleep(0.05)
        assert process.returncode == 0
        return peak / 1024


def _first_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    (source := folder / "release").mkdir()
    subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
    return source


def _starting(folder: Path) -> Iterator[Result]:
    rst, rig = load_controller("position"), Rig.load("sim")
    rst.save(folder / "position.toml")
    rig.save(folder / "1.rig.toml")
    with_everything(rst, rig)[1].save(folder / "4.rig.toml")
    release = _first_release(folder)
    rounds = [
        [Runner(release, folder), Runner(ROOT, folder), Runner(ROOT, folder, 4)] for _ in "ab"
    ]
    old, one, four = np.min([[x.seconds_to_first_command() for x in each] for each in rounds], 0)
    for what, ours in (("one axis", one), ("four axes, planners and all guards", four)):
        peer = f"the first release, with one axis, {old:.1f} s: {ours / old:.2f}×"
        yield Result(f"The first start, which compiles: {what}", f"{ours:.1f} s", peer)

    first, _, all_axes = rounds[0]
    warm = min(all_axes.seconds_to_first_command() for _ in range(7))
    bare = best_time(lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True), 7)
    peer = f"`import numba` {bare:.2f} s: {warm / bare:.1f}×"
    yield Result("A later start, to the first command of four axes", f"{warm:.2f} s", peer)
    ours, old = all_axes.peak_mib(), first.peak_mib()
    peer = f"the first release, with one axis, {old:.0f} MiB: {ours / old:.2f}×"
    yield Result("Peak memory with four axes", f"{ours:.0f} MiB", peer)


def _simulating() -> Result:
    rst, rig, count = load_controller("position"), Rig.load("sim"), 50_000
    numerator, denominator = rst.sample().b * rst.T, rst.characteristic()
    loop = control.ss(
        control.tf(*([float(c) for c in p] for p in (numerator, denominator)), rst.period)
    )
    t = np.arange(count) * rst.period
    ours, theirs = best_times(
        lambda: simulate(rst, rig, "sine:5,period=1", count * rst.period),
        lambda: control.forced_response(loop, t, 5 * np.sin(2 * np.pi * t)),
        repeats=7,
    )
    peer = f"python-control's `forced_response` {count / theirs:,.0f}: {theirs / ours:.2f}×"
    return Result("`simulate`, in samples a second", f"{count / ours:,.0f}", peer)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _starting(Path(folder))
    yield _simulating()
