"""Python's end of one axis's queue of values that are added to u."""

import contextlib
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rstloop.algebra.poly import Floats
from rstloop.errors import InputError
from rstloop.limits import MAX_MAGNITUDE
from rstloop.runtime.compiled import entry_points
from rstloop.runtime.compiled.control.excitation import MOST_VALUES
from rstloop.runtime.compiled.jit import Records, entry_point
from rstloop.runtime.loading import ticks


class Excitation:
    """`state` is an array of one `AXIS`, and `written` tells how many rows the log has."""

    def __init__(self, state: Records, period: float, written: Callable[[], int]) -> None:
        self._state, self._period, self._written = state, period, written
        self._queue, self._lock = state[0]["excitation"], threading.RLock()
        self._offer: Callable[[Records, int], int] | None = None

    def enable(self) -> None:
        self._offer = entry_point(entry_points.offer_excitation, self._state, 0)
        self._queue["is_used"] = True

    def play(self, signal: ArrayLike, longest_rest: float | None) -> None:
        """Hand over the next signal, once the last one has been played."""
        queue, values = self._queue, _checked(signal)
        with self._lock:
            if not self._offer:
                raise InputError("this loop takes no excitation.", "Make it with excited=True.")
            if self.end is None:
                raise InputError("the last excitation is still playing.", "Wait for its end.")
            rest = ticks(longest_rest, self._period, "longest_rest") if longest_rest else 0
            queue["longest_rest"] = rest
            queue["values"][(queue["offered"] + np.arange(len(values))) % MOST_VALUES] = values
            self._offer(self._state, len(values))

    def drop(self) -> None:
        """As the run ends, so that the next arming does not play the rest."""
        self._queue["played"] = self._queue["offered"]

    @property
    def end(self) -> int | None:
        """How many rows there were when the last signal ended; None while it plays."""
        written = self._written()
        if not (self._offer and self._queue["offered"]):
            return 0
        if self._offer(self._state, 0):
            return None
        end = int(self._queue["last_row"]) + 1
        return end if written >= end else None


def _checked(signal: ArrayLike) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        values = np.asarray(signal, dtype=float)
        if values.ndim == 1 and len(values) <= MOST_VALUES and (abs(values) <= MAX_MAGNITUDE).all():
            return values
    raise InputError(f"an excitation must be a list of up to {MOST_VALUES:,} finite numbers.")
