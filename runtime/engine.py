"""The compiled loop's state, as Python sees it. `Loop` runs it on a port, `simulate` without."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from rstloop.errors import DeviceError, InputError, Refused, Tripped, located
from rstloop.files import log
from rstloop.firmware_bridge.protocol import Trait
from rstloop.limits import MAX_SILENT_TICKS
from rstloop.rig import Rig
from rstloop.rst import RST, SetLike, as_set
from rstloop.runtime.axis_engine import AxisEngine
from rstloop.runtime.compiled import doors
from rstloop.runtime.compiled.axis import AXIS
from rstloop.runtime.compiled.cycle import LOOP, RUN
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.guards import LATE_WINDOW
from rstloop.runtime.compiled.jit import Record, Records, entry_point, zeroed
from rstloop.runtime.compiled.ring import RING_ROWS
from rstloop.runtime.loading import ticks
from rstloop.runtime.orders import Change, Orders, following, setting
from rstloop.runtime.reference import Profile, Reference, References, to_profile
from rstloop.runtime.run import Summary
from rstloop.runtime.trips import trip_for
from rstloop.units import quantity

Sets: TypeAlias = SetLike | Mapping[str, SetLike]  # one for all the axes, or one for each
Positions: TypeAlias = float | str | Mapping[str, float | str]  # for every axis, or for those named

T = TypeVar("T")

_READABLE_ROWS = RING_ROWS - 1  # the loop may be writing the oldest one over


class Engine:
    """Vetted sets on a rig. Any thread may change the reference, offer a set or read rows.

    A rig without `[axes]` is run as one axis that has no name.
    """

    def __init__(
        self, rst: Sets, rig: Rig, reference_timeout: float | None = None, *, excited: bool = False
    ) -> None:
        driven = sets_on(rig, rst)
        self.rig = rig
        self.period, self.io_delay = driven[0][0].period, driven[0][0].io_delay
        loops, axes = self.state = zeroed(1, LOOP), zeroed(len(driven), AXIS)
        self.axes: list[AxisEngine] = []
        for number, (first, axis) in enumerate(driven):
            with located(self.name_of(axis)):
                self.axes.append(AxisEngine(axes[number:][:1], first, axis, excited=excited))
        self.named = self.axes if rig.axes else []
        self.orders = Orders(loops, len(driven))
        self._traits, self._knows_zeros = int(Trait.HOME_SWITCH), False  # until a device is there
        self._loops, self._loop = loops, loops[0]
        self._outbox = self._loop["run"]["sender"]["outbox"]
        self._written = entry_point(doors.rows_written, loops)
        self._mark_read = entry_point(doors.mark_read, loops, 0)
        self.columns = self.rows(0).dtype

        settings = self._loop["settings"]
        settings["period"], settings["io_delay"] = self.period, self.io_delay
        gap = min(ticks(self.link_timeout, self.period, "link_timeout"), MAX_SILENT_TICKS)
        settings["longest_gap"] = gap + 1
        settings["reference_timeout"] = ticks(reference_timeout, self.period, "reference_timeout")
        settings["heeds_reset"] = rig.guards.device_reset
        self._loop["tally"]["latencies_us"].fill(0)  # so that the loop meets no page fault

    def name_of(self, axis: Rig) -> str | None:
        return axis.axis_name if self.rig.axes else None

    def axis(self, name: str | None = None) -> AxisEngine:
        """If there is only one, it needs no name."""
        if name is None and len(self.axes) == 1:
            return self.axes[0]
        if name is None:
            names = ", ".join(axis.name for axis in self.axes)
            raise InputError(
                f"this is for one axis, and the rig has {names}.",
                f'Choose one: --axis {self.axes[0].name}, or loop.axes["{self.axes[0].name}"].',
            )
        wanted = self.rig.axis(str(name)).axis_name
        return next(axis for axis in self.axes if axis.name == wanted)

    @property
    def link_timeout(self) -> float | None:
        """Seconds of silence that mean a lost link. The device's watchdog has acted by then."""
        setting = self.rig.guards.link_timeout
        if setting is True:
            return max(0.25, 2 * self.rig.watchdog_at(self.period), 3 * self.period)
        return max(setting, 2 * self.period) if setting else None

    def configure(self, configure: Callable[[RST], None]) -> None:
        """A device needs only the timing, and whether any loop is closed. One set tells that."""
        configure(max((axis.rst for axis in self.axes), key=lambda rst: bool(rst.s.any())))

    def prepare(self, duration: float | None) -> None:
        """Make ready for the device to be armed. The loop must not be running."""
        run = np.zeros(1, RUN)[0]
        run["last_tick"] = ticks(duration, self.period, "duration") - 1
        run["lateness"]["most"] = round(self.rig.guards.late_limit * LATE_WINDOW)
        run["receiver"]["channels"] = run["sender"]["channels"] = len(self.rig.channels)
        self._loop["run"] = run
        self._loop["orders"]["age"] = 0
        for axis in self.axes:
            axis.prepare()

    def open_with(self, reference: References, home: bool, position: Positions | None) -> None:
        """The first reference, which begins once any zero is set or found."""
        if home and position is not None:
            raise InputError("home and position both set the zero.", "Keep one.")
        if position is not None:
            self.place(self.positions(position))
        self.set_reference(reference)
        if home:
            self.home(self.axes, then_hold=False)

    def positions(self, given: Positions, only: str | None = None) -> dict[AxisEngine, float]:
        found = {}
        for axis, value in self.by_axis(given, only).items():
            with located(self.name_of(axis.rig)):
                found[axis] = quantity(value, "position")
        return found

    def by_axis(self, given: T | Mapping[str, T], only: str | None = None) -> dict[AxisEngine, T]:
        """One value is for every axis, or for the `only` one."""
        if not isinstance(given, Mapping):
            return dict.fromkeys(self.axes if only is None else [self.axis(only)], given)
        if only is not None:
            raise InputError("an axis takes one reference.", "Give several to the loop.")
        return {self.axis(name): value for name, value in given.items()}

    def set_reference(self, references: References, only: AxisEngine | None = None) -> None:
        """All take effect on one tick. If one is refused, none does."""
        given: dict[AxisEngine, Reference] = self.by_axis(references, only.name if only else None)
        self.follow(given, {})

    def follow(
        self, given: Mapping[AxisEngine, Reference], paces: Mapping[AxisEngine, object]
    ) -> None:
        changes = {}
        for axis, reference in given.items():
            era = axis.era(self.written)
            with located(self.name_of(axis.rig)):
                profile = to_profile(reference, era.measure, self.period)
                if self._knows_zeros:
                    self._refuse_unhomed(axis, reference)
            changes[axis] = following(profile, self.period, era=era.number, pace=paces.get(axis, 0))
        self._give(changes)
        for axis, reference in given.items():
            axis.reference = reference

    def reference_of(self, axis: AxisEngine) -> Reference:
        era = axis.era(self.written)
        return axis.reference if self._order(axis)["era"] == era.number else era.reference

    def home(self, axes: Sequence[AxisEngine], *, then_hold: bool = True) -> None:
        """Home those of these axes that have `[homing]`."""
        if not (axes := [axis for axis in axes if axis.rig.homing]):
            raise InputError("the rig has no [homing].", "Add it, with a speed and a distance.")
        for axis in axes:
            axis.require_planner()
            self._refuse_missing_switch(axis)
        self._give({axis: self._setting(axis, then_hold, homing=1) for axis in axes})

    def place(self, positions: Mapping[AxisEngine, float]) -> None:
        """Tell the axes where their shafts are."""
        if any(map(self.is_homing, positions)):
            raise InputError("the position cannot be set while homing.", "Wait for its end.")
        changes = {}
        for axis, position in positions.items():
            holds = axis.era(self.written).measure == "position" and bool(axis.rst.S)
            changes[axis] = self._setting(axis, holds, placing=1, position=position)
        self._give(changes)

    def _setting(self, axis: AxisEngine, then_hold: bool, **fields: object) -> Change:
        if not then_hold:
            return setting(**fields)
        axis.reference = None
        return following(Profile(), self.period, era=axis.era(self.written).number, **fields)

    def is_homing(self, axis: AxisEngine) -> bool:
        return bool(self._order(axis)["homing"] != axis.homings_ended)

    def is_placing(self, axis: AxisEngine) -> bool:
        return bool(self._order(axis)["placing"] != axis.datum["placed"])

    def is_there(self, axis: AxisEngine) -> bool:
        return bool(axis.arrival["there"] == self._reference_number(axis))

    def is_barred(self, axis: AxisEngine) -> bool:
        return bool(axis.arrival["barred"] == self._reference_number(axis))

    def _reference_number(self, axis: AxisEngine) -> int:
        order, era = self._order(axis), axis.era(self.written)
        return int(order["number"] if order["era"] == era.number else -era.number)

    def _order(self, axis: AxisEngine) -> Record:
        return self.orders.standing(self.axes.index(axis))

    def _give(self, changes: Mapping[AxisEngine, Change]) -> None:
        self.orders.give({self.axes.index(axis): change for axis, change in changes.items()})

    def vet_homing(self, traits: int) -> None:
        """Before each arming, once the device and its zeros are known.

        An axis that has lost its home since the last one forgets its reference.
        """
        self._traits = traits
        for axis in self.axes:
            with located(self.name_of(axis.rig)):
                if self.is_homing(axis):
                    self._refuse_missing_switch(axis)
                if not self._knows_zeros:
                    self._refuse_unhomed(axis, axis.reference)
                elif self._waits_for_home(axis):
                    self.follow({axis: None}, {})
        self._knows_zeros = True

    def finds_its_zero(self, axis: AxisEngine) -> bool:
        """Whether the axis makes no move that depends on the zero that it had."""
        return bool(axis.datum["must_home"] or self.is_homing(axis) or self.is_placing(axis))

    def _waits_for_home(self, axis: AxisEngine) -> bool:
        will_know = axis.datum["is_homed"] or self.is_homing(axis) or self.is_placing(axis)
        return bool(axis.datum["must_home"] and not will_know)

    def _refuse_unhomed(self, axis: AxisEngine, reference: Reference) -> None:
        if reference is not None and self._waits_for_home(axis):
            raise Refused(
                "the axis may not move until it is homed.",
                "Add --home to `rstloop run`, or call home() or set_position().",
                reason="not_homed",
            )

    def _refuse_missing_switch(self, axis: AxisEngine) -> None:
        needs_one = axis.rig.homing and axis.rig.homing.to == "switch"
        if needs_one and not self._traits & Trait.HOME_SWITCH:
            raise DeviceError(
                "the board's firmware reports no home switch.",
                'Run `rstloop flash`, or home to a hard stop with to = "stop".',
            )

    @property
    def written(self) -> int:
        return int(self._written(self._loops))

    @property
    def ending(self) -> Ending:
        return Ending(self._loop["run"]["ending"])

    @property
    def trip(self) -> Tripped | None:
        reason, culprit = self.ending.name.lower(), self._loop["run"]["culprit"]
        axis = self.name_of(self.axes[culprit - 1].rig) if culprit else None
        return trip_for(reason, max(self.written - 1, 0) * self.period, axis)

    def rows(self, start: int, axis: AxisEngine | None = None) -> Records:
        """A copy of the rows from `start` on, less any that the loop has written over."""
        stop = self.written
        numbers = np.arange(max(start, stop - _READABLE_ROWS, 0), stop)
        if axis or not self.named:
            rows = (axis or self.axes[0]).rows(numbers)
        else:
            rows = log.joined({each.name: each.rows(numbers) for each in self.named})
        return np.asarray(rows)[numbers >= self.written - _READABLE_ROWS]

    def feed(self, data: bytes) -> tuple[bytes, bool]:
        """Stand in for a port: the answer to a frame or two, and whether the run goes on."""
        length, running = self._feed(*self.state, data)
        return self._outbox[:length].tobytes(), running

    def lose_link(self) -> None:
        self._loop["run"]["ending"] = Ending.LINK_LOST

    @cached_property
    def _feed(self) -> Callable[..., tuple[int, bool]]:
        return entry_point(doors.feed, *self.state, b"")

    def mark_read(self, rows: int) -> None:
        self._mark_read(self._loops, rows)

    def summary(self) -> Summary:
        tally, trip = self._loop["tally"], self.trip
        counts = {name: int(tally[name]) for name in ("late", "lost", "bad_frames", "miscounts")}
        histogram = tally["latencies_us"].copy()
        summary = Summary.of(self.written, trip.reason if trip else None, histogram, **counts)
        return replace(summary, trip_axis=trip.axis) if trip else summary


def sets_on(rig: Rig, sets: Sets) -> list[tuple[RST, Rig]]:
    """Each axis that is to be driven, with its set."""
    axes = list(rig.axes.values()) if rig.axes else [rig]
    if not isinstance(sets, Mapping):
        return [(as_set(sets), axis) for axis in axes]
    for name in sets:
        rig.axis(str(name))
    if missing := [axis.axis_name or "the rig" for axis in axes if axis.axis_name not in sets]:
        raise InputError(
            f"there is no controller for {' and '.join(missing)}.",
            "Give each axis one. To run one axis alone, use rig.axis(name) as the rig.",
        )
    driven = [(as_set(sets[str(axis.axis_name)]), axis) for axis in axes]
    for key in ("period", "io_delay"):
        if len({getattr(rst, key) for rst, _ in driven}) > 1:
            each = ", ".join(f"{axis.axis_name} has {getattr(rst, key):g}" for rst, axis in driven)
            raise Refused(
                f"the axes of a board share one {key}, and their controllers differ: {each}.",
                "Design them all with the same period and io_delay.",
                reason="misfit",
            )
    return driven
