"""The whole loop on a port: latency, rate, start-up and memory."""

import contextlib
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, best_time
from benchmarks.timing_device import HOST, armed, sample, time_host
from rstloop.design import load_controller

RSTLOOP = [sys.executable, "-m", "rstloop"]
ROUNDS = 7
RATES_KHZ = (1, 2, 4, 5, 10, 20)
IO_DELAYS = (1, 4)


def percentiles(runs: list[np.ndarray]) -> np.ndarray:
    """p50 and p99 in µs, each the median over the rounds."""
    return np.median([np.percentile(run, [50, 99], method="lower") for run in runs], axis=0) * 1e6


def _latency() -> Iterator[Result]:
    hosts = {"ours": ["rstloop"], "c": ["c"], "pid": ["simple-pid"], "busy": ["rstloop", "--busy"]}
    runs = {name: [] for name in hosts}
    for _ in range(ROUNDS):  # in turn, so that a noisy minute harms all alike
        for name, (kind, *flags) in hosts.items():
            runs[name].append(time_host(kind, 2000, 0.001, *flags)[1])
    ours, c, pid, busy = map(percentiles, runs.values())
    for index, name in enumerate(("p50", "p99")):
        ratio = ours[index] / c[index]
        peers = f"C {c[index]:.0f} µs: {ratio:.2f}×; pyserial + simple-pid {pid[index]:.0f} µs"
        yield Result(
            f"Sample to command, {name}", f"{ours[index]:.0f} µs", peers, "1.25×", ratio <= 1.25
        )
    # At 1 kHz the peer would only fall ever further behind, which is no latency.
    peer = percentiles([time_host("simple-pid", 150, 0.04, "--busy")[1]])[1]
    better = peer / busy[1]
    beside = f"pyserial + simple-pid {peer:,.0f} µs: {better:.0f}× better"
    yield Result(
        "p99 beside a busy Python thread", f"{busy[1]:.0f} µs", beside, "100×", better >= 100
    )


def _lockstep() -> Iterator[Result]:
    def rate(kind: str) -> float:
        sent = time_host(kind, 50_000, 0)[0]
        return len(sent) / np.ptp(sent)

    ours, echo = np.median([[rate("rstloop"), rate("echo")] for _ in range(ROUNDS)], axis=0)
    peer = f"C echo {echo:,.0f}: {ours / echo:.2f}×"
    yield Result("Lock-step samples a second", f"{ours:,.0f}", peer, "0.5×", ours >= echo / 2)

    with _simulated_device() as port:
        runs = [
            [_host_report(kind, port, 30_000)[0] for kind in ("rstloop", "c")] for _ in range(3)
        ]
        short, long = (_host_report("rstloop", port, n)[1] / 1024 for n in (100_000, 1_000_000))
    ours, c = 30_000 / np.median(runs, axis=0)
    peer = f"C host {c:,.0f}: {ours / c:.2f}×"
    yield Result("The same, with the simulated motor", f"{ours:,.0f}", peer)
    peer = f"{short:.0f} MiB for a tenth of them: {long / short:.2f}×"
    yield Result(
        "Peak memory over a million samples",
        f"{long:.0f} MiB",
        peer,
        "the same",
        long < 1.05 * short,
    )


@contextlib.contextmanager
def _simulated_device() -> Iterator[str]:
    command = [*RSTLOOP, "device", "sim", "--lockstep"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as device:
        try:
            yield device.stdout.readline().strip()
        finally:
            device.terminate()


def _host_report(kind: str, port: str, samples: int) -> list[float]:
    return list(
        map(float, subprocess.check_output([*HOST, kind, port, "0.001", str(samples)]).split())
    )


def _highest_rates(kind: str) -> list[int]:
    """For each of `IO_DELAYS`. A command is late if it takes longer than that many periods."""
    highest = [0] * len(IO_DELAYS)
    for khz in RATES_KHZ:
        period = 0.001 / khz
        sent, latency = time_host(kind, 2000 * khz, period)
        for index, io_delay in enumerate(IO_DELAYS):
            if (latency > io_delay * period).mean() < 0.01 and np.ptp(sent) < 2.1:
                highest[index] = khz
    return highest


def _rates() -> Iterator[Result]:
    hosts = map(_highest_rates, ("rstloop", "c", "simple-pid"))
    for io_delay, ours, c, pid in zip(IO_DELAYS, *hosts, strict=True):
        what = f"Highest rate with under 1% late, `io_delay = {io_delay}`"
        peers = f"C {c} kHz; pyserial + simple-pid {pid} kHz"
        yield Result(what, f"{ours} kHz", peers, "10 kHz", ours >= 10)


def _warm_start() -> Result:
    def first_command(controller: Path) -> float:
        started = time.perf_counter()
        with armed(
            lambda port: [*RSTLOOP, "run", controller, "--rig", "sim", "--port", port]
        ) as fd:
            os.write(fd, sample(0))
            select.select([fd], [], [])
            return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as folder:
        load_controller("position").save(controller := Path(folder) / "position.toml")
        ours = min(first_command(controller) for _ in range(ROUNDS))
    peer = best_time(
        lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True), ROUNDS
    )
    beside = f"`import numba` {peer:.2f} s: {ours / peer:.1f}×"
    return Result(
        "Warm start to the first command", f"{ours:.2f} s", beside, "4×", ours <= 4 * peer
    )


def run() -> Iterator[Result]:
    yield from _latency()
    yield from _lockstep()
    yield from _rates()
    yield _warm_start()
