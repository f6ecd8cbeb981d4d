"""A check's figures as labelled text, for the terminal and for the report alike."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

import numpy as np

from rstloop.design.analysis.assessment import Assessment
from rstloop.design.analysis.margins import Crossing
from rstloop.design.analysis.robustness import Robustness
from rstloop.design.analysis.steps import StepFigures
from rstloop.design.analysis.verdict import verdict
from rstloop.rst import RST
from rstloop.units import UNKNOWN, significant

Row = tuple[str, str]

_MOST_OTHERS = 3


def side_by_side(checks: Sequence[Assessment]) -> list[list[str]]:
    return in_columns([dict(_rows(check)) for check in checks])


def in_columns(columns: Sequence[Mapping[str, str]]) -> list[list[str]]:
    """A row for each figure that any of them has: its label, then a cell for each."""
    labels = dict.fromkeys(label for c in sorted(columns, key=len, reverse=True) for label in c)
    return [[label, *(column.get(label, "") for column in columns)] for label in labels]


def column_names(checks: Sequence[Assessment]) -> list[str]:
    """What tells several apart. One alone needs no name."""
    return short_names([check.name for check in checks]) if len(checks) != 1 else [""]


def headlines(checks: Sequence[Assessment]) -> list[str]:
    pairs = zip(column_names(checks), checks, strict=True)
    return [f"{name}: {verdict(check)}" if name else verdict(check) for name, check in pairs]


def premises(check: Assessment) -> list[str]:
    """What the verdict rests on: another's plant, or what a measured one cannot show."""
    found = []
    if check.plant_from:
        own, other = short_names([check.name, check.plant_from])
        found.append(f"Since {own} has no plant, it is checked against the plant of {other}.")
    if check.assumptions:
        found.append(" ".join(["Assumed, since a response cannot show it:", *check.assumptions]))
    return found


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def short_names(names: Sequence[str]) -> list[str]:
    """File names without their folders and endings, as far as that keeps them apart."""
    stems = [re.sub(r"(\.controller|\.design)?\.toml$", "", PurePath(x).name) for x in names]
    for candidates in (stems, list(names)):
        if all(candidates) and len(set(candidates)) == len(names):
            return candidates
    return [f"{stem or 'controller'} ({number})" for number, stem in enumerate(stems, 1)]


def frequency_table(check: Assessment) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of `check.at`."""
    at = check.at
    columns = {"rad/s": at.omega, "|S0|": np.abs(at.sensitivity), "|T0|": np.abs(at.complementary)}
    if np.isfinite(at.radius).any():
        columns |= {
            "ℓ": at.radius,
            "ℓT": at.closed_loop_radius,
            "ℓT1": at.tight_radius,
            "open-loop mismatch": at.open_loop_mismatch,
            "command mismatch": at.command_mismatch,
            "load mismatch": at.disturbance_mismatch,
        }
    return list(columns), [[f"{x:.4g}" for x in row] for row in zip(*columns.values(), strict=True)]


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "none" if math.isnan(seconds) else "unlimited"
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if abs(seconds) >= 0.9995 * size or not seconds:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e6)} µs"


def figure(value: float) -> str:
    """Three digits, with no exponent for an everyday size."""
    return f"{significant(value, 3):g}"


def _rows(check: Assessment) -> Iterator[Row]:
    """First how safe the loop is, then how it performs and what that costs, and last the detail."""
    found, controller = check.margins, check.loop.controller
    yield "stable", "yes" if found.stable else "UNDECIDED" if check.loop.undecided else "NO"
    for where, (omega, margin) in found.by_cut.items():
        yield f"modulus margin{where}", f"{margin:.3g} {_at(omega)}"
    if not (loop := check.loop).model.has_model:
        if loop.has_radius:
            least, omega = loop.least_of_cuts
            yield "at worst, within the radius", f"{max(least, 0):.3g} {_at(omega)}"
        yield "margins are taken", f"from {figure(loop.band[0])} to {figure(loop.band[1])} rad/s"
    if worst := check.worst:
        fate = "UNDECIDED" if worst.loop.undecided else "UNSTABLE"
        yield "worst member", str(worst.member)
        yield "its modulus margin", f"{worst.modulus_margin:.3g}" if worst.stable else fate
    if check.robustness:
        yield from _robust_rows(check.robustness)
    if check.steps:
        yield from _step_rows(check, check.steps)
        if math.isfinite(check.ramp_lag_s):
            yield "y trails a ramp by", duration(check.ramp_lag_s)
        yield from _effort_rows(check, check.steps)
    yield "gain margin", _crossings(found.gain_margins, " dB")
    yield "phase margin", _crossings(found.phase_margins, "°")
    yield "delay margin", duration(found.delay_margin_s)
    if check.robustness:
        yield from _shrinking_rows(check.robustness)
    timing = "in continuous time"
    if isinstance(controller, RST):
        timing = f"every {duration(controller.period)}, io_delay {controller.io_delay}"
    yield "loop", f"{check.loop.model.measure}, {timing}"


def _at(omega: float) -> str:
    return f"at {figure(omega)} rad/s" if math.isfinite(omega) else "at high frequencies"


def _crossings(crossings: tuple[Crossing, ...], unit: str) -> str:
    nearest = sorted(crossings, key=lambda crossing: abs(crossing.margin))
    words = [f"{margin:.1f}{unit} {_at(omega)}" for omega, margin in nearest]
    if len(words) > 1 + _MOST_OTHERS:
        words[_MOST_OTHERS:] = [f"{len(words) - _MOST_OTHERS} more"]
    return "; ".join(words) or "unlimited"


def _step_rows(check: Assessment, steps: StepFigures) -> Iterator[Row]:
    if not math.isnan(steps.rise_time_s):
        yield "overshoot", f"{steps.overshoot_percent:.1f}%"
        yield "rise time, 10 to 90%", duration(steps.rise_time_s)
        settles = math.isfinite(steps.settling_time_s)
        yield "settling time, 2%", duration(steps.settling_time_s) if settles else "very long"
        limited = math.isfinite(steps.bandwidth_rad_s)
        yield "bandwidth", f"{figure(steps.bandwidth_rad_s)} rad/s" if limited else "unlimited"
    error = 100 * (1 - steps.static_gain)
    yield "static error", f"{figure(error)}%" if abs(error) > 1e-6 else "none"
    stays = abs(steps.load_static_error) > 1e-9 * steps.load_peak
    end = f"{_of_y(check, steps.load_static_error)} stays" if stays else "it returns"
    yield "a unit load moves y by", f"{_of_y(check, steps.load_peak)}, and {end}"


def _of_y(check: Assessment, value: float) -> str:
    units = check.rig.units if check.rig else UNKNOWN
    return units.show(value, check.loop.model.measure, 3) if units.base else figure(value)


def _effort_rows(check: Assessment, steps: StepFigures) -> Iterator[Row]:
    labels = "one count moves u by", "one count of y2 moves u by"
    if check.rig is None:
        yield "a unit step takes u to", figure(max(steps.u_extremes, key=abs))
        gains = steps.u_per_sensor_unit, steps.u_per_second_sensor_unit
        for label, gain in zip(labels, gains, strict=True):
            if not math.isnan(gain):
                yield label, f"{figure(gain)} × the count's size"
        return
    low, high = check.rig.limits
    yield "largest unsaturated step", _of_y(check, check.largest_step)
    for label, u in zip(labels, check.u_per_counts, strict=True):
        if not math.isnan(u):
            yield label, f"{figure(u)}, {u / (high - low):.1%} of its range"


def _robust_rows(robust: Robustness) -> Iterator[Row]:
    unused = "" if robust.by_disks else ", but the verdict goes by the members"
    yield "peak of ℓ·|T0|", f"{robust.peak:.4g} {_at(robust.peak_rad_s)}{unused}"
    if robust.by_disks and not robust.same_unstable_poles:
        yield "its premise", "FAILS: the members differ in their number of unstable poles"


def _shrinking_rows(robust: Robustness) -> Iterator[Row]:
    for label, omega in (("ℓ", robust.shrinks_until_rad_s), ("ℓ/2", robust.halves_until_rad_s)):
        reach = "always" if math.isinf(omega) else f"up to {figure(omega)} rad/s"
        yield f"ℓT stays under {label}", reach if omega else "not at low frequencies"
