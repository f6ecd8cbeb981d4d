"""One axis's part of the compiled loop's state, as Python sees it."""

import contextlib
import threading

import numpy as np
from numpy.typing import ArrayLike

from rstloop.algebra.poly import Floats
from rstloop.errors import InputError, Refused, located
from rstloop.files.log import columns_with
from rstloop.limits import MAX_MAGNITUDE
from rstloop.rig import Rig
from rstloop.rst import RST, SetLike, as_set
from rstloop.runtime.compiled import doors
from rstloop.runtime.compiled.axis import ARMED
from rstloop.runtime.compiled.excitation import MOST_VALUES
from rstloop.runtime.compiled.jit import Records, entry_point
from rstloop.runtime.compiled.ring import RING_ROWS
from rstloop.runtime.compiled.sets import BANKS
from rstloop.runtime.loading import load_bank, load_guards, load_swap, ticks
from rstloop.runtime.reference import Reference
from rstloop.vetting import vet


class AxisEngine:
    """A vetted set on one channel of a board. `state` is an array of one `AXIS`."""

    def __init__(self, state: Records, rst: RST, rig: Rig, *, excited: bool) -> None:
        self.rig, self.name, self.period = rig, rig.axis_name or "", rst.period
        self.channel = [each.axis_name for each in rig.channels].index(rig.axis_name)
        self.columns = columns_with(*["excitation"] * excited)
        self.reference: Reference = None  # as it was given
        self._plant = vet(rst, rig)
        self._state, self._axis = state, state[0]
        self._sets = [rst]  # every one that was accepted
        self._last_due_row = 0
        self._lock = threading.Lock()
        self._offer_sets = entry_point(doors.offer_sets, state, 0)
        if excited:
            self._offer_excitation = entry_point(doors.offer_excitation, state, 0)
            self._axis["excitation"]["is_used"] = True

        settings, sets = self._axis["settings"], self._axis["sets"]
        settings["channel"], settings["period"] = self.channel, rst.period
        settings["measures_speed"] = rst.measure == "speed"
        settings["count_size"], settings["supply"] = rig.count_size, rig.supply
        sets["low"], sets["high"] = rig.limits
        load_bank(sets["banks"][0], rst, rig, self._plant)
        self._axis["sensor"]["counts"] = rig.zero_count * (-1 if rig.board.invert_sensor else 1)
        # Touch every page that the loop will write, so that it meets no page fault.
        self._axis["rows"].view(np.uint8).fill(0)

    def prepare(self) -> None:
        """Make ready for the device to be armed. The loop must not be running."""
        armed = np.zeros(1, ARMED)[0]
        load_guards(armed, self.rst, self.rig)
        self._axis["armed"] = armed
        self._axis["reference"]["age"] = 0
        self._axis["excitation"]["rest"]["ticks"] = 0

    def excite(self, signal: ArrayLike, longest_rest: float | None, written: int) -> None:
        """Hand over the next signal, once the last one has been played."""
        excitation, values = self._axis["excitation"], _checked_excitation(signal)
        with self._lock:
            if not excitation["is_used"]:
                raise InputError("this loop takes no excitation.", "Make it with excited=True.")
            if self.excited_until(written) is None:
                raise InputError("the last excitation is still playing.", "Wait for its end.")
            rest = ticks(longest_rest, self.period, "longest_rest") if longest_rest else 0
            excitation["longest_rest"] = rest if self.rig.guards.stall_limit else 0
            places = (excitation["offered"] + np.arange(len(values))) % MOST_VALUES
            excitation["values"][places] = values
            self._offer_excitation(self._state, len(values))

    def excited_until(self, written: int) -> int | None:
        """How many rows there were when the last excitation ended; None while it plays."""
        excitation = self._axis["excitation"]
        if not excitation["offered"]:
            return 0
        if self._offer_excitation(self._state, 0):
            return None
        end = int(excitation["last_row"]) + 1
        return end if written >= end else None

    def swap(self, given: SetLike, at: float, written: int) -> None:
        """Queue a set, to start taking over `at` that time of the log, or as soon as it can."""
        rst = as_set(given)
        with located(rst.name):
            _refuse_other_timing(rst, self._sets[0])
        plant = vet(rst, self.rig, running=self._plant)
        due_row = ticks(at, self.period, "at") if at else 0
        with self._lock:
            if len(self._sets) - self._swaps_done >= BANKS:
                raise InputError(f"{BANKS - 1} swaps are waiting already, which is the limit.")
            if max(due_row, written) < self._last_due_row:
                raise InputError("a swap at a later time is waiting.", "Give swaps in their order.")
            bank = self._axis["sets"]["banks"][len(self._sets) % BANKS]
            load_bank(bank, rst, self.rig, plant)
            load_swap(bank, rst, due_row)
            self._plant, self._last_due_row = plant, due_row
            self._sets.append(rst)
            self._offer_sets(self._state, 1)

    @property
    def _swaps_done(self) -> int:
        return int(self._offer_sets(self._state, 0))

    @property
    def rst(self) -> RST:
        """The set that is in control."""
        return self._sets[self._swaps_done]

    @property
    def sets(self) -> list[RST]:
        """Every set that has been in control, in order."""
        return self._sets[: self._swaps_done + 1]

    @property
    def swapping(self) -> bool:
        return len(self.sets) < len(self._sets)

    def rows(self, numbers: np.ndarray) -> Records:
        """A copy of those rows, of which the loop may since have written some over."""
        copied = self._axis["rows"][numbers % RING_ROWS]
        rows = np.empty(len(numbers), self.columns)
        rows["t"] = np.round(numbers * self.period, 12)
        for name in (self.columns.names or ())[1:]:
            rows[name] = copied[name]
        return rows


def _refuse_other_timing(rst: RST, running: RST) -> None:
    for key in ("period", "io_delay", "measure"):
        if getattr(rst, key) != getattr(running, key):
            raise Refused(
                f"does not fit the running loop: its {key} is {getattr(rst, key)}, "
                f"not {getattr(running, key)}.",
                "Only a set with the same period, io_delay and measure can be swapped in.",
                reason="misfit",
            )


def _checked_excitation(signal: ArrayLike) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        values = np.asarray(signal, dtype=float)
        if values.ndim == 1 and len(values) <= MOST_VALUES and (abs(values) <= MAX_MAGNITUDE).all():
            return values
    raise InputError(f"an excitation must be a list of up to {MOST_VALUES:,} finite numbers.")
