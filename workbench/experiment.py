"""An experiment on a rig: signals played through its port, under its limits and its guards."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.errors import DeviceError, InputError, Refused, RstloopError, Tripped, require
from rstloop.files.log import Rows
from rstloop.files.schema import Period, convert
from rstloop.files.text import cannot_write
from rstloop.firmware_bridge.link import Link, check_port
from rstloop.gantry import refuse_one_side
from rstloop.motion_settings import MotionSettings
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.control.excitation import MOST_VALUES
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.controls import Axis
from rstloop.runtime.loop import Loop
from rstloop.runtime.run import Run
from rstloop.runtime.zero import Zero
from rstloop.workbench.other_axes import OtherAxes, no_drive, others_of, undriven, unvetoed
from rstloop.workbench.signals import by_sensor
from rstloop.workbench.tie import prove_tie

Progress: TypeAlias = Callable[[str], object]  # is given a sentence for each step

_SAME = 1e-9  # two values of a reference that differ by rounding alone
_POLL = 0.005  # seconds
_GLANCE = 0.25  # seconds between two looks at sensors that may not be tied
_TWO_SIDES = "Uncouple its sides, and take `follows` out of the rig while you measure them."
_IDLE_PERIOD = 0.005
_BITS_A_PERIOD = 300  # at a low baud rate: room for a sample and a command
IDLE_IO_DELAY = 4  # long enough that nearly every command's own latency is reported

_STALL = (
    "If the shaft turned, the sensor has failed: check the encoder's power and its wires.\n"
    "If not, the motor has no power, or the shaft is blocked. Give a travel inside any end stops."
)
_TIGHT_LIMIT = (
    "A load or a spring pulls the shaft, or the limit is tight for this motor.\n"
    "Balance the load, lower u_limits, or widen the limit under the rig's [guards]."
)
_NO_TRAVEL = (
    "With no travel, a shaft that falls or rests on a stop must keep near where it began.\n"
    "Start it at rest, or give it the travel that it has under the rig's [guards]."
)
_HOW_TO_HOME = "Home it with `rstloop run --home`; or if it has no controller, `rstloop tune` it."
_OTHER_AXIS = (
    "{0} is not the axis under test, so a load or the other's motion has moved it.\n"
    "Support it inside its travel. Or tune it first: list [axes.{0}] first in the rig, or tune it "
    "alone and name its controller there."
)


class AxisLoop(Loop):
    """A loop whose controls and rows are those of one axis, even if it runs the whole board."""

    _is_an_experiment = True

    def focus(self, name: str, link: Link | None) -> Self:
        """A `link` is one that is open already, and stays so."""
        self._name, self._lent_link = name, link
        return self

    def _open_link(self) -> contextlib.AbstractContextManager[Link]:
        return contextlib.nullcontext(self._lent_link) if self._lent_link else super()._open_link()

    @property
    def whole_rig(self) -> Rig:
        return self._engine.rig

    def as_run(self) -> Run:
        return super().as_run().axis(self._name)

    def whole_run(self, start: int) -> Run:
        """With all the axes that it runs, from that row on."""

        def cut(run: Run) -> Run:
            axes = {name: cut(axis) for name, axis in run.axes.items()}
            return replace(run, rows=run.rows[start:].view(np.recarray), axes=axes)

        return cut(super().as_run())


class Bench:
    """An axis on which runs are made one after another. Each raises its trip, if it has one.

    Inside `with`, the board's other axes are held or watched between the runs too.
    """

    def __init__(
        self,
        rig: Rig,
        lockstep: bool,
        *,
        accept_new_zero: bool = False,
        alone: bool = False,
        tuned: Mapping[str, RST] | None = None,
    ) -> None:
        """Other axes that are `tuned` are held by those sets, and not by the rig's controllers."""
        self.rig = rig.replace(**unvetoed(rig)).unplanned()
        self.folder = Path()  # of the logs
        self._given, self._lockstep, self._accepts_new_zero = rig, lockstep, accept_new_zero
        self.others = OtherAxes({} if alone else others_of(rig), tuned or {})
        self.motor_time = 0.0
        self.doubts_tie = False  # if so, it is checked until two sensors have gone far together
        self.doubts_zero = False  # the shaft was driven, and its sensor did not answer as it should
        self.to_retune: Collection[str] = ()  # held axes
        self.start = self.position = math.nan  # as first and as last seen
        self._bounds = -math.inf, math.inf
        self._cleanup = contextlib.ExitStack()
        self._link: Link | None = None
        self._between: Loop | None = None  # the loop that runs from one run to the next

    def __enter__(self) -> Self:
        self._refuse_unknown_zeros()
        # Opening a port takes long enough for an arm to fall. But "sim" starts anew for each run.
        if self.others.need_care and not self.rig.is_simulated:
            self._link = self._cleanup.enter_context(Link(self.rig, lockstep=self._lockstep))
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._cleanup:
            trip = self._end_between()
        if self.doubts_zero and not self.rig.is_simulated:
            with contextlib.suppress(DeviceError), Link(self.rig, lockstep=self._lockstep) as link:
                link.configure(no_drive(idle_period(self.rig), IDLE_IO_DELAY))
                (zero := Zero(self._given, link)).recall()
                zero.doubt()
        if raised := error or trip:
            if isinstance(raised, Tripped):
                raised.remedy = self._remedy_for(raised)
            if not error:
                raise raised

    def _refuse_unknown_zeros(self) -> None:
        """A travel means nothing without its zero, and the runs are made without `[homing]`.

        An axis that is to be held must be homed too, or it could not be sent back to its place.
        """
        rig = self._given
        bounded = [x for x in rig.channels if x.guards.travel]
        driven = [*self.others.held, *[rig] * bool(rig.guards.travel)]
        to_home = {x.axis_name: x for x in driven if must_home(x)}
        if not (any(map(must_home, [*driven, *bounded])) or (bounded and not rig.is_simulated)):
            return
        with Link(rig, lockstep=self._lockstep) as link:
            for name, axis in ({x.axis_name: x for x in bounded} | to_home).items():
                (zero := Zero(axis, link)).recall()
                if name in to_home and not zero.is_given:
                    raise Refused(
                        f"{name or 'the axis'} is not homed, so its travel is not known.",
                        _HOW_TO_HOME,
                        reason="not_homed",
                    )
                if must_home(axis) and not zero.is_given:
                    self.others.forget_travel(name)
                if zero.rely(accepted=self._accepts_new_zero, will_be_given=must_home(axis)):
                    link.configure(no_drive(idle_period(rig), IDLE_IO_DELAY))
                    zero.keep()

    @property
    def is_two_way(self) -> bool:
        low, high = self.rig.limits
        return low < 0 < high

    @property
    def reach(self) -> float:
        """The largest u that goes both ways; on a one-way drive, the largest, with its sign."""
        low, high = self.rig.limits
        return min(-low, high) if self.is_two_way else max(low, high, key=abs)

    @property
    def room(self) -> float:
        """How far the shaft is from the nearer end of its travel."""
        return min(self.room_towards(1), self.room_towards(-1))

    def room_towards(self, way: int) -> float:
        (low, high), (least, most) = self.rig.travel, self._bounds
        return min(high, most) - self.position if way > 0 else self.position - max(low, least)

    @contextlib.contextmanager
    def connected(
        self,
        rst: RST,
        name: str = "",
        rig: Rig | None = None,
        kind: type[AxisLoop] = AxisLoop,
    ) -> Iterator[AxisLoop]:
        """A loop whose output is still off. With a name, it is logged in NAME.csv."""
        log = self.folder / f"{name}.csv" if name else None
        excited = kind is AxisLoop and (self.rig.axis_name or True)
        loop = self._loop(kind, rst, rig or self.rig, log=log, keep=True, excited=excited)
        loop.reference = 0.0 if rst.T and not rst.S else None  # with no feedback, it is u
        # Both loops are made beforehand, so that the output is off only for a moment between them.
        off = no_drive(rst.period, rst.io_delay)
        following = self._loop(AxisLoop, off, self.quiet_rig) if self._link else None
        trip, self._between = self._end_between(), following
        if trip:
            raise trip
        with contextlib.closing(loop):
            self.others.hold(loop)
            loop.connect()
            try:
                yield loop
            finally:
                loop.disarm()
                self.others.let_go(loop)
                self._bounds = -math.inf, math.inf
                self.motor_time += loop.summary.samples * rst.period
            if trip := loop.trip:
                raise trip
        self.others.inspect(loop)
        self._start_between()

    @contextlib.contextmanager
    def connected_in_motion(
        self, planned: Mapping[str, tuple[RST, MotionSettings]], name: str
    ) -> Iterator[tuple[AxisLoop, dict[str, Axis]]]:
        """The same with a planner, on this axis and on others that it holds; and their controls."""
        rig = self.rig.whole
        for axis, (rst, motion) in planned.items():
            rig = rig.replace_axis(axis, motion=motion.to_raw(), guards={"following_error": False})
            self.others.replace_set(axis, rst)
        own = self.rig.axis_name
        with self.connected(planned[own][0], name, rig.axis(own)) as loop:
            yield loop, {axis: loop.by_axis[loop.whole_rig.key_of(axis)] for axis in planned}

    def _loop(self, kind: type[AxisLoop], rst: RST, rig: Rig, **options: Any) -> AxisLoop:
        sets, rig = self.others.beside(rst, rig)
        loop = kind(sets, rig, lockstep=self._lockstep, **options)
        return loop.focus(rig.key_of(self.rig.axis_name), self._link)

    def _start_between(self) -> None:
        if self._between:
            self.others.hold(self._between)
            self.others.inspect(self._between.start())

    def _end_between(self) -> Tripped | None:
        if not self._between:
            return None
        with contextlib.closing(self._between):
            self._between.disarm()
            self.others.let_go(self._between)
            return self._between.trip

    @property
    def quiet_rig(self) -> Rig:
        """For a loop that does not drive this axis, and does not mind where it goes."""
        return self.rig.replace(**undriven(self.rig), guards={"max_speed": False}).without_travel()

    def go_on_after(self, trip: Tripped, reason: Literal["oscillation", "late"]) -> None:
        """Raise the trip, unless it has this reason. Only these two mean a bad loop.

        Any other trip means a fault, and nothing may be armed after it. A held axis may oscillate
        because this one shakes it, but for one in `to_retune` the cure is a new loop of its own.
        """
        if trip.reason != reason or trip.axis in self.to_retune:
            raise trip
        self._start_between()

    def is_culprit(self, trip: Tripped) -> bool:
        """Whether it is this axis that tripped, or its link, and not another axis."""
        return trip.axis in (None, self.rig.axis_name)

    def confine(self, loop: Loop, centre: float, distance: float) -> None:
        """For the rest of this run, the travel guard also keeps the shaft within that distance."""
        low, high = self._bounds
        self._bounds = max(low, centre - distance), min(high, centre + distance)
        loop.axis_state.confine(*self._bounds)

    def _remedy_for(self, trip: Tripped) -> str:
        """These guards' usual advice is about a reference, and here there is none."""
        is_of_a_limit = trip.reason in ("travel", "overspeed")
        if not self.is_culprit(trip):
            return _OTHER_AXIS.format(trip.axis) if is_of_a_limit else trip.remedy
        if trip.reason == "travel" and not self.rig.has_travel:
            return _NO_TRAVEL
        return _TIGHT_LIMIT if is_of_a_limit else _STALL if trip.reason == "stall" else trip.remedy

    def excite(self, loop: Loop, values: Floats, longest_rest: float | None = None) -> Rows:
        """Add one value a tick to u, and return the rows of that. The loop stays armed."""
        loop.excite(values, longest_rest=longest_rest)
        if not loop.summary.samples:
            loop.arm()
        while (end := loop.excited_until) is None and not loop.wait(_POLL):
            pass
        if trip := loop.trip:
            raise trip
        if end is None or not loop.running:
            raise RstloopError("the loop was stopped before the experiment's end.")
        self.others.inspect(loop)
        rows = loop.as_run().rows[:end].view(np.recarray)
        if self.doubts_tie:
            seen = [each.position for each in by_sensor(rows, loop.rst)]
            self.doubts_tie = not prove_tie(seen, loop.rst.period, self.rig)
        self.start = float(rows.position[0]) if math.isnan(self.start) else self.start
        rows = rows[-len(values) :].view(np.recarray)
        self.position = float(rows.position[-1])
        return rows

    def idle(self, loop: Loop, seconds: float) -> Rows:
        """Let the loop run on with nothing added."""
        return self._play(loop, np.zeros(max(round(seconds / loop.rst.period), 4)))

    def _play(self, loop: Loop, values: Floats, most: int = MOST_VALUES) -> Rows:
        """`excite`, for any length. It gives the last rows."""
        for part in np.array_split(values, math.ceil(len(values) / most)):
            rows = self.excite(loop, part)
        return rows

    def wait_for_rest(self, loop: Loop, glance: float, resolution: float, longest: float) -> float:
        """Idle until the mean positions of three glances in a row agree, and return the last.

        Two could agree by chance, one on each side of where a swinging arm turns back.
        """
        places: list[float] = []
        for _ in range(math.ceil(longest / glance)):
            places.append(float(self.idle(loop, glance).position.mean()))
            if places[2:] and np.ptp(places[-3:]) < resolution:
                break
        return places[-1]

    def follow(self, loop: Loop, reference: Floats, added: Floats | None = None) -> Rows:
        """Give the loop one value of its reference a tick. It then holds the last.

        In real time the reference starts a few ticks before the excitation. The rows are its own.
        """
        if loop.rst.S and loop.rst.measure == "position":  # a shaft may have begun outside it
            (low, high), margin = self.rig.travel, QUANTUM * self.rig.count_size
            reference = np.clip(reference, low + margin, high - margin)
        loop.reference = reference
        most = (
            math.ceil(_GLANCE / loop.rst.period)
            if self.doubts_tie and added is None
            else MOST_VALUES
        )
        self._play(loop, np.zeros(len(reference)) if added is None else added, most)
        rows = loop.as_run().rows
        end = loop.excited_until or len(rows)
        asked, seen = (
            np.flatnonzero(np.abs(np.diff(x)) > _SAME) for x in (reference, rows.uc[:end])
        )
        if len(asked) and len(seen):
            end = min(end, seen[-1] + len(reference) - asked[-1])
        return rows[max(end - len(reference), 0) : end].view(np.recarray)


def refuse_unfit(rig: Rig, period: float | None) -> None:
    """What no experiment can be run on, or at."""
    require(rig, Rig, "Load a file with Rig.load.")
    check_port(rig)
    for axis in rig.by_axis.values():
        refuse_one_side(axis, _TWO_SIDES)
    if (convert(period, Period | None, key="period") or 0) > 1:
        raise InputError(f"a period of {period:g} s is too long to measure at.", "10 ms is 0.01.")


def idle_period(rig: Rig) -> float:
    """One that any board and its line can hold."""
    return max(_IDLE_PERIOD, math.ceil(_BITS_A_PERIOD / rig.baud * 1e3) / 1e3)


def must_home(rig: Rig) -> bool:
    return bool(rig.homing and rig.homing.required)


def new_folder(wish: Path) -> Path:
    """Logs are never overwritten, so each experiment has a folder of its own."""
    for number in count(1):
        folder = Path(f"{wish}-{number}") if number > 1 else wish
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
        except (OSError, ValueError) as error:
            raise cannot_write(folder, error) from None
    return folder


def open_loop(period: float, io_delay: int) -> RST:
    """u = uc. As a set it goes through the same limits and guards as any other."""
    return RST([1], [0], [1], period, io_delay=io_delay, name="open loop")


def doublet(level: float, ticks: int) -> Floats:
    """Forth, twice as long back, and forth: the shaft ends near where it began, and near rest."""
    return np.repeat([level, -level, -level, level], ticks)
