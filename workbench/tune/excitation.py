"""The experiment that the model comes from: many doublets, of the kinds that proved safe."""

import math
from itertools import cycle

import numpy as np

from rstloop.plant import ContinuousPlant
from rstloop.poly import Floats
from rstloop.rst import RST
from rstloop.workbench.tune.bench import Bench, Rows, doublet, open_loop
from rstloop.workbench.tune.probing import Probe

_WIDTHS = (1, 0.12, 0.5, 0.05, 0.25)  # of the proven one; the short ones show what is fast
_SECONDS = (2.5, 16.0)


def excite(bench: Bench, found: Probe, period: float, io_delay: int) -> Rows:
    seconds = min(max(20 * (found.time_constant + found.delay), _SECONDS[0]), _SECONDS[1])
    u = (_both_ways if bench.is_two_way else _one_way)(found, period, round(seconds / period))
    u = np.concatenate([np.zeros(3), u, np.zeros(io_delay + 1)])
    if math.isinf(bench.room):
        with bench.connected(open_loop(period, io_delay), "excitation") as loop:
            return bench.play(loop, u)
    tether = _tether(found, period, io_delay)
    with bench.connected(tether, "excitation") as loop:
        bench.play(loop, None, 2)
        return bench.play(loop, bench.position + u / tether.s[0])


def _both_ways(found: Probe, period: float, ticks: int) -> Floats:
    """Each doublet is followed by its mirror image. All are played once, however long that takes."""
    kinds = [(pulse, share) for share in _WIDTHS for pulse in found.pulses]
    parts: list[Floats] = []
    for pulse, share in cycle(kinds):
        shape = doublet(pulse.level, max(int(share * pulse.width / period), 1))
        parts += [shape, -shape] if pulse.width < 0.25 else [shape * (-1) ** len(parts)]
        if len(parts) >= len(kinds) and sum(map(len, parts)) >= ticks:
            break
    return np.concatenate(parts)


def _one_way(found: Probe, period: float, ticks: int) -> Floats:
    """Between two levels that both keep the shaft turning, so that friction is only an offset."""
    first, last = found.pulses[0], found.pulses[-1]
    levels = (first.level, last.level if last is not first else 0.8 * first.level)
    parts: list[Floats] = []
    for share in cycle(_WIDTHS):
        parts.append(np.repeat(levels, max(int(3 * share * first.width / period), 1)))
        if len(parts) >= len(_WIDTHS) and sum(map(len, parts)) >= ticks:
            break
    return np.concatenate(parts)


def _tether(found: Probe, period: float, io_delay: int) -> RST:
    """u = k·(uc − y), with a k so low that it only keeps the shaft from wandering off."""
    widest = max(pulse.width for pulse in found.pulses)
    slow = max(found.time_constant + found.delay + (io_delay + 1) * period, 4 * widest)
    gain = 0.1 / (found.gain * slow)
    rough = ContinuousPlant(found.gain, [found.time_constant, 1, 0], found.delay)
    return RST([1], [gain], [gain], period, io_delay=io_delay, plant=rough, name="tether")
