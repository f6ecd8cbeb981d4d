"""What the benchmarks share. Each is a module here whose `run()` yields its results."""

import multiprocessing
import timeit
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
    return best_times(work, repeats=repeats)[0]


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Of several peers. They take turns, so that a slow spell of the machine harms all alike."""
    rounds = [[timeit.timeit(work, number=1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]
