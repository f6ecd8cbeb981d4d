"""A path on a rig, as straight lines: all of it is checked here, before anything moves.

Where an axis stands at first is not known beforehand. So its coordinates count from there until the
path sends it to a position, and the loop itself finds the way to that one.

Lengths are in metres. Beside linear axes, a degree counts as a millimetre, as it does in G-code.
"""

import math
from collections.abc import Iterable
from struct import Struct
from typing import NamedTuple

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.errors import InputError, located, suggest
from rstloop.limits import MAX_AXES, MAX_MAGNITUDE, MAX_SEGMENTS
from rstloop.motion_settings import PathSettings, nearest_turn
from rstloop.rig import Rig
from rstloop.runtime.compiled.jit import Record, Records
from rstloop.runtime.compiled.plan.segments import DRAW, END, HOME, JOIN, SEGMENT, SETTLE
from rstloop.runtime.homing import parking_place
from rstloop.runtime.paths.arcs import centre_for, chords
from rstloop.runtime.paths.toolpath import Arc, Dwell, Home, Move, Tool, Toolpath, Value, too_long
from rstloop.runtime.planning import arrival_tolerance
from rstloop.units import Units

CHORD = 0.25  # of the tolerance, within which short segments are merged

_RADIAN = math.degrees(1e-3)
_ROUNDING = 1e-9  # of a position
# From these, in its own order, to the bytes of a `SEGMENT`. Its other fields are 0.
_FIELDS = {"kind": "q", "axes": "q", "line": "q", "tool": "?", "start": f"{MAX_AXES}d"}
_FIELDS |= dict.fromkeys(("feed", "error", "duration"), "d")
_pack = Struct("".join(_FIELDS.get(x, f"{SEGMENT[x].itemsize}x") for x in SEGMENT.names or ())).pack


class Column(NamedTuple):
    """What a path does with one axis."""

    rig: Rig
    scale: float  # from the path's lengths to the axis's unit
    relative_rows: int  # the first segments, which count from where the axis begins
    homes_first: bool
    assumed_at: int  # the line of an arc that is right only if the axis begins at 0; or 0


class Trace(NamedTuple):
    """Its `segments` have their starts and feeds, with time in seconds."""

    path: Toolpath
    segments: Records
    columns: dict[str, Column]
    tolerance: float
    jerk: float

    def points(self, name: str) -> Floats:
        """In that axis's unit."""
        number = list(self.columns).index(name)
        return np.asarray(self.segments["start"][:, number] * self.columns[name].scale)

    def beginnings(self, name: str, travel: tuple[float, float]) -> tuple[float, float]:
        """The lowest and the highest place at which the axis may begin."""
        column = self.columns[name]
        relative, near = self.points(name)[: column.relative_rows], arrival_tolerance(column.rig)
        slack = _ROUNDING * np.abs(relative).max(initial=0.0)
        low, high = (-near, near) if column.assumed_at else (-math.inf, math.inf)
        low = max(low, travel[0] - slack - relative[relative < 0].min(initial=math.inf))
        return low, min(high, travel[1] + slack - relative[relative > 0].max(initial=-math.inf))

    def refuse_leaving(self, name: str, travel: tuple[float, float], start: float | None) -> None:
        """`start` is where the axis begins, if that is known."""
        column, points, (low, high) = self.columns[name], self.points(name), travel
        show, rows = column.rig.units.show, column.relative_rows
        if column.assumed_at and abs(start or 0) > arrival_tolerance(column.rig):
            raise InputError(
                f"{self.path.where(column.assumed_at)}: the arc starts where {name} is 0, "
                f"and {name} is at {show(start or 0)}.",
                "Move to the arc's start first, with G0.",
            )
        slack, relative = _ROUNDING * np.abs(points).max(), points[:rows].copy()
        points[:rows] += math.nan if start is None else start
        is_below, is_above = points < low - slack, points > high + slack
        is_below[:rows] &= relative < 0  # an axis that begins outside may come back
        is_above[:rows] &= relative > 0
        if len(outside := np.flatnonzero(is_below | is_above)):
            lines = self.segments["line"]
            row = max(
                outside[lines[outside - 1] == lines[outside[0] - 1]], key=lambda k: abs(points[k])
            )
            raise InputError(
                f"{self.path.where(lines[row - 1])}: {name} goes to {show(points[row])}, "
                f"which is outside its travel, from {show(low)} to {show(high)}.",
                "Move or shrink the drawing, or widen the travel under the rig's [guards].",
            )


class Part(NamedTuple):
    """One axis's part of a path."""

    record: Record  # a `PATH`, which points into the table
    table: Records
    trace: Trace
    name: str  # of its column


def trace(path: Toolpath, rig: Rig) -> Trace:
    """`rig` is the whole one."""
    tracer, line = _Tracer(path, rig), 0
    try:
        for step in path.steps:
            tracer.line = line = step.line
            match step:
                case Move():
                    tracer.move(step)
                case Dwell(seconds=seconds):
                    tracer.add(DRAW, duration=seconds or _ROUNDING)
                case Tool(is_on=is_on):
                    tracer.is_on = is_on
                    tracer.add(DRAW, duration=_ROUNDING)
                case Home(axes=names):
                    tracer.home(names)
    except InputError:
        with located(path.where(line)):
            raise
    return tracer.finished()


class _Tracer:
    def __init__(self, path: Toolpath, rig: Rig) -> None:
        self._path, self._axes = path, _axes_of(path, rig)
        self._numbers = {name: number for number, name in enumerate(self._axes)}
        self._units = [axis.units for axis in self._axes.values()]
        self._sizes = list(map(_size_of, self._units))
        self._modulos = [x.modulo for x in self._axes.values()]
        self._tolerance, self._jerk = _settings(rig, list(self._axes.values()))
        self._point = [0.0] * MAX_AXES
        self._relative_rows: dict[int, int] = {}  # of the axes whose place is known by now
        self._homes_first: set[int] = set()
        self._assumed_at: dict[int, int] = {}
        self._rows, self._count, self._has_moved = bytearray(), 0, False
        self.line, self.is_on = 0, False
        self.add(SETTLE)

    def add(
        self,
        kind: int,
        axes: Iterable[int] = (),
        feed: float = math.inf,
        error: float = 0.0,
        duration: float = 0.0,
    ) -> None:
        """A segment from the point that has been reached."""
        bits = sum(1 << number for number in axes) if axes else 0
        self._rows += _pack(kind, bits, self.line, self.is_on, *self._point, feed, error, duration)
        self._count += 1
        if self._count > MAX_SEGMENTS:
            raise too_long()

    def move(self, move: Move) -> None:
        self._has_moved, feed = True, self._feed(move)
        if move.arc and len(self._relative_rows) < len(self._numbers):
            self._know_the_start(move)
        end, found = self._point.copy(), []
        for name, value in move.to.items():
            number = self._numbers[name]
            length = self._length(value, number)
            if move.is_relative:
                length += end[number]
            elif number not in self._relative_rows:
                found.append(number)
            else:
                modulo = self._modulos[number] * self._sizes[number]
                length = nearest_turn(length, end[number], modulo)
            end[number] = length
        if found:
            self._join(found, end, feed)
        elif move.arc:
            self._arc(move.arc, end, feed)
        elif end != self._point:
            self.add(DRAW, feed=feed)
            self._point = end

    def home(self, names: tuple[str, ...]) -> None:
        end, numbers = self._point.copy(), []
        for name, axis in self._axes.items():
            if name in names and not axis.homing:
                raise InputError(f"{name} has no [homing].", "Add it to the rig, or remove this.")
            if axis.homing and (name in names or not names):
                numbers.append(number := self._numbers[name])
                end[number] = parking_place(axis) * self._sizes[number]
        if not numbers:
            raise InputError("the rig has no [homing].", "Add it, or remove this.")
        self._homes_first |= set() if self._has_moved else set(numbers)
        was_on, self.is_on = self.is_on, False
        self.add(HOME, numbers)
        self.add(SETTLE)
        self._join(numbers, end, math.inf)
        self.is_on = was_on

    def finished(self) -> Trace:
        self.is_on = False
        self.add(END)
        segments = np.frombuffer(self._rows, SEGMENT)
        columns = {
            name: Column(
                self._axes[name],
                1 / self._sizes[n],
                self._relative_rows.get(n, self._count),
                n in self._homes_first,
                self._assumed_at.get(n, 0),
            )
            for name, n in self._numbers.items()
        }
        return Trace(self._path, segments, columns, self._tolerance, self._jerk)

    def _join(self, numbers: list[int], end: list[float], feed: float) -> None:
        self.add(JOIN, numbers, feed)
        self._point = end
        for number in numbers:
            self._relative_rows.setdefault(number, self._count)
        self.add(JOIN)  # which waits until they are there

    def _know_the_start(self, move: Move) -> None:
        """An arc to a position needs to know where it starts, and can only mean from the zero."""
        numbers = {self._numbers[name] for name in move.to} - self._relative_rows.keys()
        if numbers and not move.is_relative:
            self._assumed_at |= dict.fromkeys(numbers, move.line)
            self._join(list(numbers), self._point, math.inf)

    def _arc(self, arc: Arc, end: list[float], feed: float) -> None:
        """The other axes move evenly meanwhile, which makes a helix."""
        x, y, point = self._numbers["x"], self._numbers["y"], self._point
        first, last = complex(point[x], point[y]), complex(end[x], end[y])
        if arc.centre:
            centre = first + complex(self._length(arc.centre[0], x), self._length(arc.centre[1], y))
        else:
            centre = centre_for(first, last, self._length(arc.radius, x), arc.is_clockwise)
        points, sag = chords(first, last, centre, arc.is_clockwise, CHORD * self._tolerance)
        others = [n for n in range(MAX_AXES) if end[n] != point[n] and n not in (x, y)]
        for done, following in enumerate(points):
            self.add(DRAW, (), feed, sag)
            point[x], point[y] = following.real, following.imag
            for n in others:
                point[n] += (end[n] - point[n]) / (len(points) - done)
        self._point = end

    def _length(self, value: Value | None, number: int) -> float:
        if not (type(value) is float and abs(value) <= MAX_MAGNITUDE):  # which is read at once
            value = self._units[number].read(value)
        return value * self._sizes[number]

    def _feed(self, move: Move) -> float:
        """It is in the unit of the move's linear axes, if it has any."""
        if (feed := move.feed) is None:
            return math.inf
        numbers = [self._numbers[name] for name in (*move.to, *(("x",) if move.arc else ()))]
        number = max(numbers, key=self._sizes.__getitem__, default=0)
        feed = feed if type(feed) is float else self._units[number].read(feed, "speed")
        if not feed >= _ROUNDING:
            raise InputError(f"the feed must be above 0, not {move.feed}.")
        return feed * self._sizes[number]


def _axes_of(path: Toolpath, rig: Rig) -> dict[str, Rig]:
    """Those that the path moves or homes. One that follows another goes with it."""
    leaders = rig.leaders if rig.axes else {}
    homed, named = [name for name, axis in leaders.items() if axis.homing], set[str]()
    for step in path.steps:
        names: Iterable[str] = ()
        if type(step) is Move:
            names = (*step.to, "x", "y") if step.arc else step.to
        elif type(step) is Home:
            names = step.axes or homed
        if not named.issuperset(names):
            named.update(names)
            for name in sorted(named - leaders.keys()):
                raise InputError(
                    f"{path.where(step.line)}: the rig has no axis {name:.40} for a path.",
                    f"{suggest(name, leaders)} If Z lifts a pen, give the rig's [path] a tool_z."
                    if leaders
                    else "Give the rig its axes, as [axes.x] and [axes.y].",
                )
    planned = {name: axis for name, axis in leaders.items() if axis.motion}
    if not (axes := {name: axis for name, axis in leaders.items() if name in named} or planned):
        raise InputError("a path needs a rig with [axes] and [motion].")
    return axes


def _settings(rig: Rig, axes: list[Rig]) -> tuple[float, float]:
    """The tolerance, which by default is two counts of the coarsest axis, and the jerk."""
    given = rig.path or PathSettings()
    units = next((x for x in rig.by_axis.values() if x.is_linear), axes[0]).units
    tolerance = max(2 * x.count_size * _size_of(x.units) for x in axes)
    with located("path"):
        if given.tolerance is not None:
            tolerance = units.read(given.tolerance) * _size_of(units)
        jerk = math.inf if given.jerk is None else units.read(given.jerk, "jerk") * _size_of(units)
    return tolerance, jerk


def _size_of(units: Units) -> float:
    return _RADIAN if units.base == "rad" else 1.0
