"""What the benchmarks share. Each is a module here whose `run()` yields its results."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    """One row of the table: a figure of ours, beside its peer from the same run."""

    what: str
    ours: str
    peer: str = ""


def in_parallel(work: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
    """`map`, on every core: for long campaigns that time nothing."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, *arguments)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, in seconds: the one that the machine disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
