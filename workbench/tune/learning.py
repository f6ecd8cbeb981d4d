"""The machine's load, learned from planned moves in closed loop.

What the feedforward lacks acts as a load d at the plant's input. With the loop's sensitivity S and
its response G to a load, the following error e and the command u give

    G·d = S·e + G·(u − u_ff),

whatever the limits, the hold band and the monitor did to u. That is regressed on G times the terms
of the plan, so nothing that was measured is differentiated, or is a regressor.

G hides a steady load, which the integrator takes up. But what that still holds at the end of a move
throws the next one off. So the slow part of u − u_ff is regressed on that of the terms too.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import Floats
from rstloop.design.analysis.measured import close_loop
from rstloop.feedforward import Feedforward
from rstloop.limits import MAX_AXES
from rstloop.machine import Learned
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.plan.load import POSE
from rstloop.runtime.machine_load import values_of
from rstloop.runtime.run import Run
from rstloop.units import significant
from rstloop.workbench.tune.moves import is_saturated

_RIGID = ("sign(v)", "a", "v")
_TORQUE_FRICTION = ("sign(v) * abs(torque)",)
_WEAK_SUPPLY = ("a * v * v", "a * abs(v)", "abs(a) * v")
_DRAG = ("v * abs(v)",)  # of a fan. A position loop never goes fast for long enough.
_RIDGE = 1e-3  # one for all the terms, which does better than choosing among them
_SLOW = 0.15  # seconds of a mean, in which the counts and any cogging hardly show
_TAIL = 0.05  # seconds after a move that still count
_MEMORY = 2.0  # seconds within which the loop forgets a load
_MOST_DETENTS, _COUNTS_A_DETENT = 64, 8
_DETENTS_LEAVE = 0.5  # of the squared residual, at most. A looser test invents them.
_PASSES = 3  # the torque is itself a sum of terms


def learn(run: Run, name: str) -> Learned:
    """For the axis of that name."""
    moves = _Moves(run, name)
    rig, rst = moves.rig, moves.rst
    names = list(_candidates(rig, rst, list(run.by_axis.values())))
    sizes, left = _fit(moves, names)
    if rig.counts_per_rev and rst.measure == "position":
        most = min(_MOST_DETENTS, int(rig.counts_per_rev / _COUNTS_A_DETENT))
        turns = [detents * rig.gear_ratio / rig.per_radian for detents in range(2, most + 1)]
        if best := min(turns, key=lambda n: _left_by_wave(moves, left, n), default=0):
            cogging = [f"{wave}({k * best:.10g} x)" for k in (1, 2) for wave in ("sin", "cos")]
            with_cogging, less = _fit(moves, names + cogging)
            sizes = with_cogging if less @ less < _DETENTS_LEAVE * left @ left else sizes
    assert rig.motion
    speed, acceleration, _ = rig.motion.limits
    terms = {name: significant(size, 4) for name, size in sizes.items() if size}
    return Learned(speed=speed, acceleration=acceleration, terms=terms)


def shares_of(run: Run, name: str) -> dict[str, Floats]:
    """The u that each learned term of that axis gave, at each row."""
    moves = _Moves(run, name)
    terms = learned.terms if (learned := moves.rst.machine.learned) else {}
    return dict(zip(terms, (moves.values(terms) * list(terms.values())).T, strict=True))


def _candidates(rig: Rig, rst: RST, axes: Sequence[Run]) -> Iterator[str]:
    """The first is constant: on a drive that goes one way, it is the friction.

    Two links of an arm share weight and inertia by their angles, whichever way each counts.
    """
    low, high = rig.limits
    yield from ("1", *_RIGID, *_TORQUE_FRICTION, *_WEAK_SUPPLY) if low < 0 < high else _RIGID
    yield from _DRAG * (rst.measure == "speed")
    has_poses = rig.is_rotary and rst.measure == "position"
    if has_poses:
        yield from ("sin(x)", "cos(x)")
    for other in (axis.rig for axis in axes if axis.rig.axis_name != rig.axis_name):
        if other.motion:
            yield f"{other.axis_name}.a"
        if has_poses and other.is_rotary:
            x, a = f"{other.axis_name}.x", f"{other.axis_name}.a"
            for wave in ("sin", "cos"):
                yield from (f"{wave}(x + {x})", f"{wave}(x - {x})")
                yield from (f"a * {wave}({x})", f"{a} * {wave}({x})", f"{a} * {wave}(x)")


def _fit(moves: "_Moves", names: list[str]) -> tuple[dict[str, float], Floats]:
    """The size of each term, and the residual. G hides the first, so the mean of d gives that."""
    sizes, seen, load = dict.fromkeys(names, 0.0), moves.load_seen, moves.load[moves.is_moving]
    ridge = _RIDGE * len(seen) * moves.noise_gain * np.eye(len(names))
    for _ in range(_PASSES):
        values = moves.values(sizes)
        scales = np.abs(values).max(axis=0) + 1e-300
        columns = moves.seen(values / scales)
        slow = moves.slow(values / scales)
        scaled = np.linalg.solve(
            columns.T @ columns + slow.T @ slow + ridge,
            columns.T @ seen + slow.T @ moves.slow(moves.load),
        )
        sizes = dict(zip(names, (scaled / scales).tolist(), strict=True))
        left, steady = (
            load - values[moves.is_moving] @ (scaled / scales),
            values[moves.is_moving, 0],
        )
        sizes[names[0]] += float(left @ steady / (steady @ steady))
    return sizes, seen - columns @ scaled


def _left_by_wave(moves: "_Moves", left: Floats, turns: float) -> float:
    columns = moves.seen(np.cos(turns * moves.own_poses["x"][:, None] + [0, math.pi / 2]))
    return float(np.sum((left - columns @ np.linalg.lstsq(columns, left, rcond=None)[0]) ** 2))


@dataclass(frozen=True, eq=False)
class _Moves:
    """One axis in one run, which begins at rest."""

    run: Run
    name: str

    @cached_property
    def _own(self) -> Run:
        return self.run.axis(self.name)

    @property
    def rig(self) -> Rig:
        return self._own.rig

    @property
    def rst(self) -> RST:
        return self._own.rst

    @cached_property
    def _poses(self) -> np.ndarray:
        poses = np.zeros((len(self.run.rows), MAX_AXES), POSE)
        for axis in self.run.by_axis.values():
            pose = poses[:, axis.rig.channel_number]
            pose["x"], pose["v"], pose["a"] = _plan_of(axis)
        return poses

    @property
    def own_poses(self) -> np.ndarray:
        return self._poses[:, self.rig.channel_number]

    @property
    def _channels(self) -> list[str]:
        return [axis.axis_name for axis in self.rig.channels]

    @cached_property
    def is_moving(self) -> np.ndarray:
        """Or has just been, with drive to spare. A resting shaft's friction tells nothing."""
        tail = np.ones(round(_TAIL / self.rst.period) + 1)
        moving, saturated = (
            np.convolve(x, tail)[: len(self.run.rows)]
            for x in (self.own_poses["v"] != 0, is_saturated(self._own.u, self.rig))
        )
        return np.asarray((moving > 0) & (saturated < len(tail) / 2))

    def values(self, learned: Mapping[str, float]) -> Floats:
        """A column for each of those terms, as the loop would have it if they had these sizes."""
        rst, motion = self.rst, self.rig.motion
        assert motion
        sizes = rst.machine.replace(learned=None).terms(0.0)
        sizes |= {name: sizes.get(name, 0.0) + size for name, size in learned.items()}
        where = self._channels, self.rig.axis_name
        gain, mass = motion.limits[1] * rst.period, _feedforward(self._own).mass(rst.period)
        values = values_of(sizes, self._poses, *where, gain, mass)
        return np.reshape([values[name] for name in learned], (-1, len(self._poses))).T

    @cached_property
    def load(self) -> Floats:
        """u − u_ff, whose slow part is d."""
        rows, dead_zone = self._own.rows, self.rst.friction.dead_zone
        return np.asarray(rows.u - np.clip(rows.u, -dead_zone, dead_zone) - rows.feedforward)

    @cached_property
    def load_seen(self) -> Floats:
        """G·d."""
        error = (self._own.uc - self._own.y)[:, None]
        return (self.seen(error, self._responses[1]) + self.seen(self.load[:, None]))[:, 0]

    def seen(self, columns: Floats, response: Complexes | None = None) -> Floats:
        """Through G, while the plan moves. The loop has long got over the first values."""
        response = self._responses[0] if response is None else response
        spectra = rfft(columns - columns[0], self._length, axis=0) * response[:, None]
        return np.asarray(irfft(spectra, self._length, axis=0)[: len(columns)][self.is_moving])

    def slow(self, columns: Floats) -> Floats:
        """Their means while the plan moves, which weigh as much as G does at its peak."""
        ticks, weight = max(round(_SLOW / self.rst.period), 1), np.abs(self._responses[0]).max()
        return np.asarray(weight * uniform_filter1d(columns[self.is_moving], ticks, axis=0))

    @cached_property
    def noise_gain(self) -> float:
        """The sum of the squares of G's pulse response."""
        return float(np.mean(np.abs(self._responses[0]) ** 2))

    @cached_property
    def _length(self) -> int:
        return int(next_fast_len(len(self.run.rows) + round(_MEMORY / self.rst.period), True))

    @cached_property
    def _responses(self) -> tuple[Complexes, Complexes]:
        """G, from a command, and S."""
        loop = close_loop(self.rst)
        omega = np.fft.rfftfreq(self._length, self.rst.period) * math.tau
        return loop.closed(1j * omega)[2] * np.exp(-1j * omega * loop.lag), loop.sensitivity(omega)


def _feedforward(run: Run) -> Feedforward:
    assert run.rst.plant and run.rig.motion
    rst = run.rst
    return Feedforward.of(rst.sample(), rst.period, run.rig.motion.limits, io_delay=rst.io_delay)


def _plan_of(run: Run) -> tuple[Floats, Floats, Floats]:
    """x, v and a as the loop had them, from the y_d of its log, which trails them.

    With the sensor on a belt's load, this v only comes near the motor's, which the loop uses.
    """
    if "feedforward" not in (run.rows.dtype.names or ()):
        return run.rows.position, 0 * run.t, 0 * run.t
    period, ticks = run.rst.period, np.arange(len(run.rows))
    is_speed, lead = run.rst.measure == "speed", _feedforward(run).trail.sum() - 1
    steps = run.uc * period if is_speed else np.diff(run.uc, prepend=run.uc[0])
    steps = np.where(np.abs(steps) > 1e-9 * run.rig.count_size, steps, 0.0)
    before, after = (np.interp(ticks + lead + k, ticks, steps) for k in (0, 1))
    x = np.interp(ticks + lead, ticks, run.rows.position if is_speed else run.uc)
    return x, (before + after) / 2 / period, (after - before) / period**2
