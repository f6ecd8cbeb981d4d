"""The experiment that the model comes from.

u keeps hopping between two levels, which shows what is fast, such as a belt's resonance. Beneath
that, the shaft makes long strokes, in which friction is only a steady load. A free shaft makes them
on doublets like those that proved safe. Any other is held by a provisional loop, which sweeps it up
and down its range.
"""

import math
from itertools import cycle

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.errors import Tripped
from rstloop.files.log import Rows
from rstloop.workbench.experiment import Bench, doublet, open_loop
from rstloop.workbench.link_survey import Timing
from rstloop.workbench.tune.probing import Probe
from rstloop.workbench.tune.provisional import bandwidth_for, centring_loop, holding_pid, stiffness
from rstloop.workbench.tune.span import Span, ramp

_WIDTHS = (1, 0.12, 0.5, 0.05, 0.25)  # of the proven one; the short ones show what is fast
_COASTING = (1, 0, -1, -1, 0, 1)  # only then does a bridge's loss differ from a dead zone
_SECONDS = (4.0, 10.0)
_STROKE = 2.0  # time constants of a doublet's quarter, after which more shows nothing new
_LONGEST_HOP = 0.016  # seconds
_SWEEPS = (0.15, 0.35)  # shares of the top speed
_HOP_SHARE = 0.22  # of the drive's reach, under a holding loop
_FIRM_GRIP, _LEAST_SWEEP = 2.5, 0.3  # a stiffness, in loads a radian; with less, sweep less far
_HOLDING_TRIES = 3


def excite(bench: Bench, found: Probe, timing: Timing, pace: float = 1.0) -> Rows:
    """A shaft that is held is swept at that share of the usual speeds."""
    seconds = min(max(20 * (found.time_constant + found.delay), _SECONDS[0]), _SECONDS[1])
    ticks, bandwidth = round(seconds / timing.period), bandwidth_for(found, bench, timing)
    if not found.way:
        return _free(bench, found, timing, ticks)
    homes: list[float] = []  # of each try. An oscillation may leave an arm anywhere.
    for attempt in range(1, _HOLDING_TRIES):
        try:
            return _held(bench, found, timing, ticks, bandwidth, pace, homes)
        except Tripped as trip:
            bench.go_on_after(trip, "oscillation")
        set_aside(bench, f"oscillating-{attempt}")
        bandwidth /= 2
    return _held(bench, found, timing, ticks, bandwidth, pace, homes)


def set_aside(bench: Bench, name: str) -> None:
    """The excitation's log, before another is made."""
    for log in bench.folder.glob("excitation.csv*"):
        log.replace(log.with_name(log.name.replace("excitation", name)))


def _free(bench: Bench, found: Probe, timing: Timing, ticks: int) -> Rows:
    u = (_both_ways if bench.is_two_way else _one_way)(found, timing.period, ticks)
    u = np.concatenate([np.zeros(3), u, np.zeros(timing.io_delay + 1)])
    rst = centring_loop(found, timing) if math.isfinite(bench.room) else open_loop(*timing)
    # The guard would blame these swings on a centring loop, which is too weak to oscillate, and on
    # the loop of an axis that they shake.
    rig = bench.rig.whole.replace(guards={"oscillation": False}).axis(bench.rig.axis_name)
    rst = rst.replace(plant=found.plant)
    with bench.connected(rst, "excitation", rig) as loop:
        if not rst.S:
            return bench.follow(loop, u)
        return bench.follow(loop, np.full(len(u), bench.idle(loop, 0).position[0]), u)


def _both_ways(found: Probe, period: float, ticks: int) -> Floats:
    """Doublets and their mirror images, with each kind at least once.

    Very short doublets would show mostly friction, since the shaft would keep passing through rest.
    """
    levels = [pulse.level for pulse in found.pulses]
    levels = levels if len(levels) > 1 else [levels[0], 0.7 * levels[0]]
    widths = [
        max(min(_STROKE * found.time_constant, _widest(x.level, found)), x.width)
        for x in found.pulses
    ]
    shortest = max(min(int(min(widths) / period), ticks // 12), 1)
    hops = _hops(levels, 8 * shortest, period)
    shapes = [
        np.append(doublet(1, shortest), doublet(-1, shortest)) * hops,
        np.repeat(_COASTING, max(shortest // 2, 1)) * max(levels),
    ] + [
        doublet(pulse.level, max(min(int(share * width / period), ticks // 16), 1))
        for share in (1, 0.5)
        for pulse, width in zip(found.pulses, widths, strict=False)
    ]
    parts: list[Floats] = []
    for shape in cycle(shapes):
        parts.append(np.append(shape, -shape) if len(shape) < ticks / 8 else shape)
        if len(parts) >= min(len(shapes), 3) and sum(map(len, parts)) >= ticks:
            break
    return np.concatenate([part * (-1) ** turn for turn, part in enumerate(parts)])


def _widest(level: float, found: Probe) -> float:
    """Within the travel and the speed. The swing grows at most with the square of the width.

    A strong pulse may have been too brief to show its speed, so the weaker ones count as well.
    """
    return min(
        x.width / math.sqrt(x.usage + 1e-9) * abs(x.level / level)
        for x in found.pulses
        if abs(x.level) <= abs(level)
    )


def _one_way(found: Probe, period: float, ticks: int) -> Floats:
    """Between two levels that both keep the shaft turning, so that friction is only an offset."""
    first, last = found.pulses[0], found.pulses[-1]
    levels = [first.level, last.level if last is not first else 0.8 * first.level]
    parts: list[Floats] = []
    for share in cycle(_WIDTHS):
        parts.append(np.repeat(levels, max(int(3 * share * first.width / period), 1)))
        if len(parts) >= len(_WIDTHS) and sum(map(len, parts)) >= 0.7 * ticks:
            break
    return np.concatenate([*parts, _hops(levels, ticks // 3, period)])


def _held(
    bench: Bench,
    found: Probe,
    timing: Timing,
    ticks: int,
    bandwidth: float,
    pace: float,
    homes: list[float],
) -> Rows:
    """It ends where the first try began, so an arm is on its stop when the output goes off."""
    period, top = timing.period, abs(found.gain * bench.reach)
    with bench.connected(holding_pid(found, timing, bandwidth), "excitation") as loop:
        homes.append(float(bench.idle(loop, 0).position[0]))
        home, start = homes[0], homes[-1]
        span = Span.about(bench, home, found, top * found.time_constant)
        bench.confine(loop, home, span.bound)
        limit, quickest = bench.rig.guards.speed_limit, span.width * bandwidth / 6
        speeds = [pace * share * min(top, limit, quickest / _SWEEPS[-1]) for share in _SWEEPS]
        near, far = sorted((span.low, span.high), key=lambda end: abs(end - home))
        settled = np.full(round(4 / bandwidth / period), near)
        load = bench.follow(loop, np.append(ramp(start, near, speeds[0] * period), settled)).u[-1]
        if bench.rig.is_rotary:  # towards upright, its weight is a spring that pulls an arm on
            grip = abs(stiffness(found, bandwidth)) / max(abs(load), bench.reach / 4)
            far = near + (far - near) * float(np.clip((grip / _FIRM_GRIP) ** 2, _LEAST_SWEEP, 1))
        strokes: list[Floats] = []
        for speed in cycle(speeds[::-1]):
            strokes += [ramp(near, far, speed * period), ramp(far, near, speed * period)]
            if sum(map(len, strokes)) >= ticks:
                break
        path, agility = np.concatenate(strokes)[: 2 * ticks], abs(found.gain) / found.time_constant
        longest = 2 * _LONGEST_HOP
        size = min(span.width / 50 / longest, 0.1 * limit) / (agility * longest)
        size = min(size, _HOP_SHARE * bench.reach)
        rows = bench.follow(loop, path, _hops([size, -size], len(path), period / 2))
        # It eases in, since this loop overshoots a ramp's end, and home may be next to a wall.
        steps = len(ramp(path[-1], home, speeds[0] * period)) + 3 * len(settled)
        angles = np.linspace(0, math.pi, steps)
        back = home + (path[-1] - home) * (1 + np.cos(angles)) / 2
        bench.follow(loop, np.append(back, settled * 0 + home))
        return rows


def _hops(levels: list[float], ticks: int, period: float) -> Floats:
    """To and fro between two levels, at random times that are the same in every run."""
    holds = np.random.default_rng(0).integers(1, max(round(_LONGEST_HOP / period), 4) + 1, ticks)
    return np.repeat(np.resize(levels, ticks), holds)[:ticks]
