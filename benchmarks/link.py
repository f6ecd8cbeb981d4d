"""The whole loop on a port: its latency and its rate."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Result
from benchmarks.timing_device import time_host

RSTLOOP = [sys.executable, "-m", "rstloop"]
ROUNDS = 7
PERIOD = 0.001
RATES_KHZ = (1, 2, 4, 5, 10, 20)
IO_DELAYS = (1, 4)
_TRIES = 3  # of each rate, for a second


def percentiles(runs: list[np.ndarray]) -> np.ndarray:
    """p50 and p99 in µs, each the median over the rounds."""
    return np.median([np.percentile(run, [50, 99], method="lower") for run in runs], axis=0) * 1e6


def _in_turn(*hosts: str, rounds: int = ROUNDS) -> list[list[np.ndarray]]:
    """Each host's latencies. They take turns, so that a noisy minute harms all alike."""
    runs = [[] for _ in hosts]
    for _ in range(rounds):
        for own, (kind, *flags) in zip(runs, map(str.split, hosts), strict=True):
            own.append(time_host(kind, 2000, PERIOD, *flags)[1])
    return runs


def _latency() -> Iterator[Result]:
    hosts = "rstloop", "rstloop --four", "c", "simple-pid", "rstloop --busy"
    one, four, c, pid, busy = map(percentiles, _in_turn(*hosts))
    for i, name in enumerate(("p50", "p99")):
        peers = f"C {c[i]:.0f} µs: {one[i] / c[i]:.2f}×; pyserial + simple-pid {pid[i]:.0f} µs"
        yield Result(f"Sample to command, {name}", f"{one[i]:.0f} µs", peers)
        peer = f"C with one axis {c[i]:.0f} µs: {four[i] / c[i]:.2f}×"
        yield Result("The same with four axes, planners and all guards", f"{four[i]:.0f} µs", peer)
    # At 1 kHz the peer would only fall ever further behind, which is no latency.
    peer = percentiles([time_host("simple-pid", 150, 0.04, "--busy")[1]])[1]
    beside = f"pyserial + simple-pid {peer:,.0f} µs"
    yield Result("p99 beside a busy Python thread", f"{busy[1]:.0f} µs", beside)


@contextlib.contextmanager
def _every_core_busy() -> Iterator[None]:
    spinners = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"])
        for _ in os.sched_getaffinity(0)
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def _under_load() -> Iterator[Result]:
    with _every_core_busy():
        ours, c = map(np.concatenate, _in_turn("rstloop --four", "c", rounds=5))
    tails = [1e6 * np.percentile(run, 99.9, method="lower") for run in (ours, c)]
    peer = f"C with one axis {tails[1]:,.0f} µs: {tails[0] / tails[1]:.2f}×"
    yield Result("With every core busy and four axes, p99.9", f"{tails[0]:,.0f} µs", peer)
    late, peer_late = ((run > PERIOD).mean() for run in (ours, c))
    yield Result("The same, late with `io_delay = 1`", f"{late:.2%}", f"C {peer_late:.2%}")


def _lockstep() -> Result:
    def rate(kind: str) -> float:
        sent = time_host(kind, 10_000, 0)[0]
        return len(sent) / np.ptp(sent)

    ours, echo = np.median([[rate("rstloop"), rate("echo")] for _ in range(5)], axis=0)
    peer = f"C echo {echo:,.0f}: {ours / echo:.2f}×"
    return Result("Lock-step samples a second", f"{ours:,.0f}", peer)


def _highest_rates(kind: str) -> list[int]:
    """For each of `IO_DELAYS`. A command is late if it takes longer than that many periods."""
    highest = [0] * len(IO_DELAYS)
    for khz in sorted(RATES_KHZ * _TRIES):
        period = 0.001 / khz
        sent, latency = time_host(kind, 1000 * khz, period)
        for index, io_delay in enumerate(IO_DELAYS):
            if (latency > io_delay * period).mean() < 0.01 and np.ptp(sent) < 1.05:
                highest[index] = khz
    return highest


def _rates() -> Iterator[Result]:
    hosts = map(_highest_rates, ("rstloop", "c"))
    for io_delay, ours, c in zip(IO_DELAYS, *hosts, strict=True):
        what = f"Highest rate with under 1% late, `io_delay = {io_delay}`"
        yield Result(what, f"{ours} kHz", f"C {c} kHz")


def run() -> Iterator[Result]:
    yield from _latency()
    yield from _under_load()
    yield _lockstep()
    yield from _rates()
