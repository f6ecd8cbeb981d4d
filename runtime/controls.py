"""What a program can see of an axis, and ask of it. A `Loop` offers the same for all its axes."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rstloop.errors import InputError, RstloopError, Tripped, located
from rstloop.rig import Rig
from rstloop.rst import RST, SetLike, as_set
from rstloop.runtime.attributes import CheckedAttributes
from rstloop.runtime.axis_state import AxisState
from rstloop.runtime.clocks import Clock
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.engine import Engine, Positions
from rstloop.runtime.reference import Reference, References
from rstloop.runtime.run import Sample, SampleOfTwo


class Owner(Protocol):
    """The `Loop` that an axis belongs to."""

    _clock: Clock

    @property
    def trip(self) -> Tripped | None: ...

    @property
    def running(self) -> bool: ...

    def _warn_of_unseen_trip(self) -> None: ...

    def _vet_swap(self, axis: AxisState, rst: RST) -> None: ...


class Controls:
    """With no `name`, they are of all the axes, and refuse what needs just one of several."""

    def __init__(self, engine: Engine, loop: Owner, name: str = "") -> None:
        self._engine, self._loop, self._name = engine, loop, name

    @property
    def axis_state(self) -> AxisState:
        return self._engine.axis(self._name)

    @property
    def _selected(self) -> list[AxisState]:
        """With any that follow it."""
        axes = self._engine.select(self._name)
        return axes + [
            x for x in self._engine.select() if self._name and x.rig.follows == self._name
        ]

    @property
    def rig(self) -> Rig:
        return self.axis_state.rig if self._name else self._engine.rig

    @property
    def rst(self) -> RST:
        """The set that is in control."""
        return self.axis_state.sets.coming[0]

    @property
    def latest(self) -> Sample:
        rows = self._engine.rows(self._engine.written - 1, self.axis_state.name)
        if not len(rows):
            raise self._loop.trip or RstloopError(
                "there is no sample yet.", "Start the loop first."
            )
        values = rows[list(Sample._fields)][-1].tolist()
        if not self.axis_state.rig.second_sensor:
            return Sample(*values)
        sample = SampleOfTwo(*values)
        sample.y2 = float(rows["y2"][-1])
        return sample

    def recent(self, count: int) -> np.recarray[Any, Any]:
        """Up to the last `count` samples, at most 65,535, as the log's columns: `recent(100).y`."""
        rows = self._engine.rows(self._engine.written - count, self._name)
        return rows[-count:].view(np.recarray)

    @property
    def reference(self) -> References:
        """A number, text such as "60 rpm" or "sine:5,period=2", a CSV file, or a `Profile`.

        A loop with axes also takes one under each name, and all take effect on the same tick. Or it
        takes a path: a `Toolpath`, or a G-code file.
        """
        references = {axis.name: axis.reference for axis in self._selected}
        return references.get(self._name, references)

    @reference.setter
    def reference(self, reference: References) -> None:
        self._engine.set_reference(reference, self._name)
        self._loop._warn_of_unseen_trip()

    def swap(self, rst: SetLike, at: float = 0.0, *, reference: Reference = None) -> None:
        """Vet a set and change to it smoothly, from now or from the time `at` in the log.

        This returns at once. If the set is refused, the old one goes on. On a rig with `[motion]`,
        a set with the other `measure` brings its own `reference`, or else the shaft comes to rest.
        """
        self._loop._vet_swap(axis := self.axis_state, rst := as_set(rst))
        with located(axis.name):
            axis.swap(rst, at, reference)

    @property
    def swapping(self) -> bool:
        return any(len(axis.sets.coming) > 1 for axis in self._selected)

    def excite(self, values: ArrayLike, *, longest_rest: float | None = None) -> None:
        """Add one value a tick to u, before its limits, from the next tick. It needs `excited`.

        A sensor that meanwhile keeps within a count for `longest_rest` seconds trips as a stall.
        """
        self.axis_state.excitation.play(values, longest_rest)

    @property
    def excited_until(self) -> int | None:
        """How many rows there were when the last excitation ended; None while it plays."""
        return self.axis_state.excitation.end

    def move_to(
        self, target: Positions, *, speed: float | str | None = None, together: bool = False
    ) -> None:
        """Begin a planned move, and return at once. A target outside the travel is refused.

        With `together`, the quicker axes are slowed, so that all of them arrive at the same time.
        A `speed` is then that along their line, and otherwise the most for each.
        """
        self._engine.move_to(target, self._name, speed, together)
        self._loop._warn_of_unseen_trip()

    def wait_until_there(self, timeout: float | None = None) -> bool:
        """Wait until the plan has ended, and the shaft keeps to its target. A trip is raised.

        It is False if `timeout` comes first, the loop stops, or a limit bars the way.
        """
        if not (axes := [axis for axis in self._selected if axis.is_planned]):
            self._selected[0].require_planner()
        self._wait(lambda: self.is_there or any(axis.is_barred for axis in axes), timeout)
        return self.is_there

    @property
    def is_there(self) -> bool:
        """Whether `wait_until_there` would be true at once."""
        axes = [axis for axis in self._selected if axis.is_planned]
        is_valid = self._engine.ending in (Ending.RUNNING, Ending.FINISHED)
        return bool(axes) and is_valid and all(axis.is_there for axis in axes)

    def home(self, *, wait: bool = True) -> None:
        """Find the zero as `[homing]` says, and then hold. A failure trips, and is raised."""
        if not self._loop.running:
            raise self._loop.trip or InputError(
                "the loop is not running, so it cannot home.",
                "Start it first, or make it with home=True.",
            )
        self._engine.home(self._name)
        if wait and not self._wait(lambda: not any(axis.is_homing for axis in self._selected)):
            raise RstloopError("the loop stopped before it had homed.", "Arm it, and home again.")

    @property
    def is_homing(self) -> bool:
        return self._loop.running and any(axis.is_homing for axis in self._selected)

    @property
    def is_homed(self) -> bool:
        """Whether homing or `set_position` has given the zero, since the board last started."""
        axes = [axis for axis in self._selected if axis.rig.homing] or self._selected
        is_kept = not self.is_homing and self._engine.ending != Ending.DEVICE_RESET
        return is_kept and all(axis.datum["is_homed"] for axis in axes)

    def set_position(self, position: Positions) -> None:
        """Say where the shaft is. That moves the zero and the travel, and never the shaft.

        A position loop then holds where it is. A loop that is not running acts on it when armed.
        """
        self._engine.set_position(position, self._name)
        if self._loop.running:
            self._wait(lambda: not any(axis.is_placing for axis in self._selected))
            written = self._engine.written + len(self._selected)
            self._wait(lambda: self._engine.written > written)  # `latest` and the board have it

    def _wait(self, is_done: Callable[[], bool], timeout: float | None = None) -> bool:
        if timeout is not None and not timeout >= 0:
            raise InputError(f"timeout must be a time in seconds, or None, and not {timeout}.")
        self._loop._clock.wait_until(is_done, timeout)
        done = is_done()
        if trip := self._loop.trip:
            raise trip
        return done

    @property
    def move_status(self) -> str | None:
        """How the move stands, in the words of `rstloop status`. None if it plans no moves."""
        if (axis := self.axis_state).waits_for_pendulum:
            return "waiting for the pendulum"
        if not axis.is_planned:
            return None
        if self.is_homing:
            return "homing"
        if axis.datum["must_home"] and not self.is_homed:
            return "not homed"
        if axis.is_barred:
            return "cut short" if axis.part else "held at a limit"
        return "there" if self.is_there else "on its way" if self._engine.pace else "on hold"


class Axis(Controls, CheckedAttributes):
    """One of `loop.axes`."""
