"""One step of an order-5 set."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from simple_pid import PID

from benchmarks.harness import Result, best_times
from benchmarks.peers import library, order_five
from rstloop.runtime import Controller, step

_CALLS = 20_000


@numba.njit
def _run_steps(state: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for value in y:
        total += step(state, 0.0, value)
    return total


def _calls(statement: str, **names: object) -> Callable[[], float]:
    return partial(timeit.Timer(statement, globals=names).timeit, _CALLS)


def run() -> Iterator[Result]:
    ours, theirs = (Controller(order_five(), (-12, 12)).state for _ in range(2))
    y = np.random.default_rng(0).normal(size=200_000)
    in_c = theirs.ctypes.data, y.ctypes.data, len(y)
    assert _run_steps(ours, y) == library().run_steps(*in_c), "they must do the same arithmetic"
    works = lambda: _run_steps(ours, y), lambda: library().run_steps(*in_c)
    compiled, c = np.array(best_times(*works, repeats=100)) / len(y) * 1e9

    pid = PID(1, 0.1, 0.05, sample_time=None, output_limits=(-12, 12))
    ours_in_python = _calls("c.step(0.0, 0.001)", c=Controller(order_five(), (-12, 12)))
    works = ours_in_python, _calls("pid(0.001, 0.001)", pid=pid)
    call, peer = np.array(best_times(*works, repeats=100)) / _CALLS * 1e9
    in_c = f"C {c:.1f} ns: {compiled / c:.2f}×"
    yield Result("An order-5 step inside compiled code", f"{compiled:.1f} ns", in_c)
    in_python = f"simple-pid {peer:.0f} ns: {call / peer:.2f}×"
    yield Result("`Controller.step`, called from Python", f"{call:.0f} ns", in_python)
