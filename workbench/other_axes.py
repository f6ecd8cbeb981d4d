"""The other axes of a board, while an experiment drives one.

Those that have a controller are held by it, where they first stood. The rest get no drive, and
their guards watch them. A board has one timing, so the experiment takes that of the held axes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rstloop.design.files.loading import load_controller
from rstloop.errors import Refused, Tripped, located
from rstloop.files.catalog import locate
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.loop import Loop

_LOAD_TICKS = 20  # over which a sensor's counts average out of u


class OtherAxes:
    def __init__(self, rigs: dict[str, Rig], tuned: Mapping[str, RST]) -> None:
        self._rigs, self._tuned = rigs, [name for name in tuned if name in rigs]
        self._sets: dict[str, RST] = {}
        for name, rig in rigs.items():
            with located(name):
                if rst := tuned.get(name) or _holding_set(rig):
                    self._sets[name] = rst
        self.held = [rigs[name] for name in self._sets]
        self.need_care = bool(self._sets) or any(map(_has_limits, rigs.values()))
        self.timing = next(((rst.period, rst.io_delay) for rst in self._sets.values()), None)
        self._unplaced: set[str] = set()
        self._places: dict[str, float] = {}
        self._loads: dict[str, float] = {}  # in u's units

    def replace_set(self, name: str, rst: RST) -> None:
        if name in self._sets:
            self._sets[name] = rst

    def forget_travel(self, name: str) -> None:
        """Of an axis that is not homed, so that nobody knows where its travel is."""
        self._unplaced.add(name)

    def refuse_other_timing(self, period: float | None, io_delay: int | None = None) -> None:
        for name, rst in self._sets.items():
            if period not in (None, rst.period) or io_delay not in (None, rst.io_delay):
                raise Refused(
                    f"{name} must be held meanwhile, and the axes of a board share one timing: its "
                    f"controller has period = {rst.period:g} and io_delay = {rst.io_delay}.",
                    f"Use the same; or support {name}, and give it controller = false in the rig.",
                    reason="misfit",
                )

    def beside(self, rst: RST, rig: Rig) -> tuple[dict[str, RST], Rig]:
        """The sets and the rig that are to run, with `rst` on the axis `rig`."""
        if not self.need_care:
            return {rig.axis_name: rst}, rig
        idle = [name for name in self._rigs if name not in self._sets]
        sets = dict.fromkeys(idle, no_drive(rst.period, rst.io_delay)) | self._sets
        changes = {name: unvetoed(self._rigs[name]) for name in self._tuned}
        whole = rig.whole.replace(axes=changes | {x: undriven(self._rigs[x]) for x in idle})
        for name in self._unplaced:
            whole = whole.replace_axis(name, homing=None, guards={"travel": False})
        return sets | {rig.axis_name: rst}, whole

    def hold(self, loop: Loop) -> None:
        """Take over from the last loop, so that a load need not wind the integrators up again."""
        for name, place in self._places.items():
            loop.axes[name].reference = place
        for name, load in self._loads.items():
            loop.axes[name].axis_state.start_from(load)

    def let_go(self, loop: Loop) -> None:
        """Note what held them, in a loop that has ended. On "sim", the next starts anew.

        The last row is left out, since a trip's has no u.
        """
        for name in self._sets:
            u = loop.axes[name].recent(_LOAD_TICKS + 1).u[:-1]
            if len(u) == _LOAD_TICKS and not self._rigs[name].is_simulated:
                self._loads[name] = float(u.mean())

    def inspect(self, loop: Loop) -> None:
        """A guard lets an axis be armed outside its travel, so it misses one that left unarmed."""
        for name, rig in self._rigs.items() if self.need_care else ():
            axis, (low, high) = loop.axes[name], rig.travel
            if name in self._unplaced:
                continue
            rows = axis.recent(max(loop.summary.samples, 1))
            past = np.maximum(low - rows.position, rows.position - high)
            if past.max(initial=0) > QUANTUM * rig.count_size:
                raise Tripped(
                    f"{name} was at {rig.units.show(rows.position[past.argmax()])}, outside "
                    "its travel. Every axis is switched off.",
                    reason="travel",
                    axis=name,
                )
            if name in self._sets and axis.rst.measure == "position" and len(rows):
                self._places.setdefault(name, float(np.clip(rows.uc[-1], low, high)))


def _holding_set(axis: Rig) -> RST | None:
    """A rig may name a file before `tune` has written it, or an open loop, which holds nothing."""
    if not (axis.controller and locate(axis.controller, "controller", "design").exists()):
        return None
    return rst if (rst := load_controller(str(axis.controller))).S else None


def _has_limits(axis: Rig) -> bool:
    return axis.has_travel or bool(axis.guards.max_speed)


def role_of(axis: Rig) -> str:
    if _holding_set(axis):
        return "is held by its controller until the end"
    if _has_limits(axis):
        return "has no controller's file to hold it, so it is only watched"
    return "has no controller's file to hold it, and no limits, so it is left alone"


def no_drive(period: float, io_delay: int) -> RST:
    return RST([1], [0], [0], period, io_delay=io_delay, name="no drive")


def unvetoed(rig: Rig) -> dict[str, Any]:
    """A real rig's plant is somebody's guess, and must not veto the runs that replace it.

    But a current limit cannot do without the motor's constants.
    """
    return {} if rig.is_simulated or rig.current_limit else {"plant": None}


def undriven(rig: Rig) -> dict[str, Any]:
    """The changes after which nothing in a rig keeps u from 0, or vetoes an open loop."""
    changes = {"u_limits": (-rig.supply, rig.supply), "current_limit": None}
    return changes if rig.is_simulated else changes | {"plant": None}


def others_of(rig: Rig) -> dict[str, Rig]:
    """The axes of its board that it does not drive."""
    driven = [axis.axis_name for axis in rig.by_axis.values()]
    return {axis.axis_name: axis for axis in rig.channels if axis.axis_name not in driven}
