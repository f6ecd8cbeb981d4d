"""One knob: all of the poles from a bandwidth W.

Four things are promised. The command response is 3 dB down within 10% of W, and overshoots by
under 5%. The loop crosses over at W/2 or above, with a modulus margin of at least 0.5.
"""

import math
from dataclasses import replace
from typing import Annotated, TypeAlias

import msgspec
import numpy as np

from rstloop.design.common_factors import common_roots, without_all
from rstloop.design.factors import Factors, rest_of
from rstloop.design.following import follow
from rstloop.design.layouts import Layout, Layouts
from rstloop.design.placement import realisable
from rstloop.design.process import Law, Process
from rstloop.design.roots import roots
from rstloop.errors import InputError, warn
from rstloop.limits import MAX_ORDER, MAX_PERIOD, MIN_PERIOD
from rstloop.plant import ContinuousPlant, Plant
from rstloop.poly import Poly
from rstloop.rst import RST
from rstloop.schema import IoDelay, Positive, convert

NoiseFilter: TypeAlias = Annotated[float, msgspec.Meta(ge=1, le=1000)]

# Each is a little stricter than the promise, since the sketch sees only a grid of frequencies.
_MODULUS_MARGIN = 0.505
_CROSSOVER = 0.505
_OVERSHOOT = 0.045
_BANDWIDTH_ERROR = 0.08
_AMPLE_MARGIN = 0.6  # worth a slower integral action, but not a noisier controller


class Unreachable(InputError):
    """No layout of the poles keeps the four promises at this bandwidth."""


def for_bandwidth(
    plant: Plant,
    bandwidth: float,
    period: float,
    *,
    io_delay: int = 0,
    integral: bool = True,
    noise_filter: float | None = None,
) -> RST:
    """The controller that keeps the four promises at `bandwidth`, in rad/s.

    `noise_filter` puts the corner of the sensor's filter at that multiple of the bandwidth: 2
    filters hard, and 100 hardly at all. By default it is 5, or if the margin needs it 10, 25 or
    100. Where the promises cannot be kept this raises `Unreachable`, whereas `Place(bandwidth=W)`
    warns, and designs for the nearest bandwidth at which they can.
    """
    bandwidth = convert(float(bandwidth), Positive, key="bandwidth")
    if noise_filter is not None:
        convert(float(noise_filter), NoiseFilter, key="noise_filter")
    process = Process.discrete(plant, period, convert(io_delay, IoDelay, key="io_delay"))
    process.require_static_gain()
    process, fixed = _minimal(process, Factors(r=process.domain.integrator**integral))
    found = _search(process, bandwidth, fixed, noise_filter)
    if found is None:
        raise Unreachable(
            f"a bandwidth of {bandwidth:.4g} rad/s cannot be had with a safe margin.",
            "Ask for less, shorten the period, or filter the noise less.",
        )
    return _law(process, *found).to_rst(plant, period, io_delay)


def nearest_law(process: Process, wish: float, fixed: Factors, noise_filter: float | None) -> Law:
    """The law for this bandwidth or, with a warning, for the nearest that can be had."""
    process, fixed = _minimal(process, fixed)
    if found := _search(process, wish, fixed, noise_filter):
        return _law(process, *found)
    if found := _nearest(process, wish, fixed, noise_filter):
        warn(
            f"a bandwidth of {wish:g} rad/s cannot be had with a modulus margin of 0.5, a "
            "crossover at half of it and little overshoot. This design has "
            f"{found[0].axis.bandwidth:g} rad/s, the nearest that can.",
            "Delays, the period, unstable zeros and resonances set that limit.",
        )
        return _law(process, *found)
    return _law(process, *_safest(process, wish, fixed, noise_filter))


def suggest_period(plant: Plant, bandwidth: float, io_delay: int = 0) -> float:
    """A round period that costs little phase at the bandwidth, and sees every resonance."""
    longest, shortest = 0.1 / (bandwidth * (1 + io_delay)), MIN_PERIOD
    if isinstance(plant, ContinuousPlant):
        lively = [abs(p) for p in roots(plant.den) if p.real > -0.4 * abs(p)]
        longest = min([longest, *(0.2 / float(speed) for speed in lively)])
        shortest = max(shortest, 5 * plant.delay / MAX_ORDER)
    period = min(max(longest, shortest), MAX_PERIOD)
    decade = math.floor(math.log10(period) + 1e-9)
    rounds = (float(f"{digit}e{decade}") for digit in (5, 2, 1))
    return next(h for h in rounds if h <= period * (1 + 1e-8))


def _minimal(process: Process, fixed: Factors) -> tuple[Process, Factors]:
    """The plant without the stable modes that no controller can move."""
    hidden = list(filter(process.domain.is_stable, common_roots(process.a, process.b)))
    if not hidden:
        return process, fixed
    b, a = without_all(process.b, hidden), without_all(process.a, hidden)
    return replace(process, b=b, a=a), replace(fixed, zeros=Poly(1), poles=Poly(1))


@np.errstate(all="ignore")  # a hopeless layout may overflow, and is then rated as failing
def _search(
    process: Process, bandwidth: float, fixed: Factors, noise_filter: float | None
) -> tuple[Layouts, Layout] | None:
    if bandwidth * (process.domain.period or 0) >= math.pi:
        return None
    layouts, best = Layouts(process, bandwidth, fixed), None
    for layout in layouts.each(noise_filter):
        if best and (best.modulus_margin >= _AMPLE_MARGIN or not _alike(best, layout)):
            break
        margin = best.modulus_margin + 0.02 if best else _MODULUS_MARGIN
        is_sound = layout.modulus_margin >= margin and layout.crossover >= _CROSSOVER
        if is_sound and _follows(layouts, layout):
            best = layout
    return (layouts, best) if best else None


def _alike(one: Layout, other: Layout) -> bool:
    return one.choice._replace(integral=0) == other.choice._replace(integral=0)


def _follows(layouts: Layouts, layout: Layout) -> bool:
    response = layouts.zeros, layout.model + layout.fast
    is_on_time = abs(layouts.sketch.bandwidth(*response) - 1) <= _BANDWIDTH_ERROR
    return is_on_time and layouts.sketch.overshoot(*response) <= _OVERSHOOT


def _nearest(
    process: Process, wish: float, fixed: Factors, noise_filter: float | None
) -> tuple[Layouts, Layout] | None:
    """Step down, or else up, to a bandwidth that can be had; then bisect towards the wish."""
    top = min(wish, math.pi / process.domain.period) if process.domain.period else wish
    for factor, steps in ((1 / 3, 7), (3, 3)):
        for bad in (top * factor**k for k in range(steps)):
            good = float(f"{bad * factor:.3g}")
            if found := _search(process, good, fixed, noise_filter):
                for _ in range(5):
                    middle = float(f"{math.sqrt(good * bad):.3g}")
                    better = _search(process, middle, fixed, noise_filter)
                    good, bad, found = (middle, bad, better) if better else (good, middle, found)
                return found
    return None


@np.errstate(all="ignore")
def _safest(
    process: Process, wish: float, fixed: Factors, noise_filter: float | None
) -> tuple[Layouts, Layout]:
    layouts = Layouts(process, wish, fixed)
    best = max(layouts.each(noise_filter), key=lambda one: one.modulus_margin, default=None)
    if best is None or layouts.axis.step >= math.pi:
        raise Unreachable(
            f"no bandwidth near {wish:g} rad/s can be had with this plant and period.",
            "Ask for less, or list the poles yourself.",
        )
    warn(
        f"no bandwidth near {wish:g} rad/s can be had with a modulus margin of 0.5, a crossover at "
        f"half of it and little overshoot. The safest design for it has a margin of "
        f"{best.modulus_margin:.2g}, and crosses over at {best.crossover * wish:.3g} rad/s.",
        "An unstable pole near an unstable zero, or behind a delay, does this: change the plant.",
    )
    return layouts, best


def _law(process: Process, layouts: Layouts, layout: Layout) -> Law:
    """Solve for the chosen layout, now in extended precision."""
    axis, delay = layouts.axis, Poly(1).shifted(layouts.delay)
    fixed = replace(layouts.fixed, poles=delay)
    fast, ao = axis.to_poly(layout.fast) * delay, axis.to_poly(layout.observer)
    ac = axis.to_poly(layout.dominant) * fast
    law = realisable(process, ac, ao, fixed)
    if layout.choice.feedback != 1:
        model, steady = axis.to_poly(layout.model) * fast, process.domain.steady
        static_gain = rest_of(process.b, fixed.zeros)(steady)
        law = follow(law, ac * ao * delay, Poly(model(steady) / static_gain), model)
        law = replace(law, t=law.t.raised_to(law.r.degree)) if axis.step else law
    corner = layout.choice.noise_filter * axis.bandwidth
    note = (
        f"The poles were picked for a bandwidth of {axis.bandwidth:.4g} rad/s, with noise filtered "
        f"from {corner:.4g} rad/s (noise_filter = {layout.choice.noise_filter:.3g})."
    )
    return replace(law, notes=(note,))
