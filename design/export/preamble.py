"""The comment at the head of a header: how to call it, what was checked, and what it lacks."""

import math
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from rstloop.design.analysis.margins import Margins
from rstloop.design.analysis.summary import figure
from rstloop.design.export.c_text import comment, plain
from rstloop.design.export.proof import MOST_RESPONSE_ERROR, ProvenForm
from rstloop.design.export.target import ASSUMED_COUNTS_PER_REV, Target
from rstloop.units import significant

_LONGEST_TEXT = 60  # of a user's
_LACKS = (
    "THIS IS THE CONTROL LAW ALONE. It has none of rstloop's guards, no watchdog, no motion "
    "planner and no current limit. Nothing here stops the motor if the sensor fails or is "
    "reversed, or if the shaft is blocked."
)
_OF_A_PENDULUM = (
    " Catching the pendulum is the firmware's to do as well: wrap y2 to within half a turn of "
    "upright, keep the output off until it is let go near there, then call reset with a y2 of 0, "
    "and switch the output off when it falls."
)


def preamble(name: str, proof: ProvenForm) -> str:
    target, real = proof.trial.target, proof.form.precision.c_type
    rows, y2 = facts(proof), ", y2" * bool(target.rst.S2)
    width = max(len(label) for label, _ in rows)
    origin = plain(PurePath(target.rst.name).name)[:_LONGEST_TEXT] or "a set made in Python"
    if target.rig and target.rig.axis_name:
        origin += f", for the axis {plain(target.rig.axis_name)[:_LONGEST_TEXT]}"
    return comment(
        f"Written by rstloop export from {origin}. To change it, export it again.",
        f"   {name}_state state;\n"
        f"   {name}_reset(&state, y, u{y2});  // once, with the present output and command\n"
        f"   {real} u = {name}_step(&state, uc, y{y2});  // at each tick; uc is the reference",
        "\n".join(f"   {label:{width}}  {value}" for label, value in rows),
        " ".join(findings(proof)),
        _LACKS + _OF_A_PENDULUM * target.balances,
        f"The law is R(q) u = T(q) uc - S(q) y{' - S2(q) y2' * bool(y2)}, with observer "
        "anti-windup. It is written on the "
        f"error e and on each tick's change of {proof.form.signal}, as a chain of delays and "
        "running sums, since that needs far fewer digits.",
    )


def facts(proof: ProvenForm) -> list[tuple[str, str]]:
    """Labelled, and in ASCII."""
    target = proof.trial.target
    rst, (low, high) = target.rst, target.limits
    rows = [
        ("period", f"{rst.period:.9g} s"),
        ("io_delay", f"{rst.io_delay}: {_timing(rst.io_delay)}"),
        ("uc and y", _units(proof)),
        ("u", f"from {low:g} to {high:g}{_u_unit(target)}" if target.rig else "NOT LIMITED"),
    ]
    if (rig := target.rig) and (rig.zero_count or rig.board.invert_sensor):
        counted = f"{'-' * rig.board.invert_sensor}(count - {rig.zero_count}) * COUNT_SIZE"
        rows.append(("sensor", f"the position is {counted.replace('- -', '+ ')}"))
    if rst.S2:
        scale = ", from COUNT_SIZE2, ZERO_COUNT2 and SENSOR_SIGN2" * bool(rig)
        rows.append(("y2", f"the second sensor's {rst.measure}{scale}"))
    if rig and rig.second_sensor and target.balances and rig.second_sensor.zero_count is None:
        rows.append(("upright", "half a turn from count 0: it must hang still as counting begins"))
    if rig and rig.board.invert_motor:
        rows.append(("motor", "INVERTED: give the driver -u"))
    if rst.friction.dead_zone or rst.friction.hold_band:
        band = f"a hold band of {rst.friction.hold_band:g}"
        rows.append(("friction", f"a dead zone of {rst.friction.dead_zone:g}, and {band}"))
    return rows + list(_margins(proof.margins))


def findings(proof: ProvenForm) -> Iterator[str]:
    """What was shown of the rounded law, and what was not."""
    trial, checked, word = proof.trial, proof.checked, proof.form.precision.word
    target = trial.target
    if checked is None:
        yield "There was no plant, so THE LOOP'S STABILITY WAS NOT CHECKED."
    else:
        whose = "set's" if target.rst.plant else "rig's"
        what = "plant" if checked.loop.model.has_model else "measured response"
        yield f"The margins are those of the rounded coefficients, with the {whose} {what}."
        if not checked.passed:
            fault = "SHOWN TO BE STABLE" if checked.loop.undecided else "ROBUST"
            yield f"THE LOOP IS NOT {fault}: see rstloop check."
    through = "through saturation" if trial.saturates else "without saturating"
    if trial.closed:
        size = f"{_short(proof.stray / target.y_per_count)} counts"
        if target.rst.measure == "speed":
            size = f"{_short(proof.stray)} {target.unit}"
        yield (
            f"In {word} precision, a simulated loop stayed within {size} of the exact one, "
            f"{through}, under a load, and up to {figure(trial.reach)} {target.unit} from zero."
        )
    else:
        yield (
            f"With no model, the law was tried alone: in {word} precision, R, S and T are within "
            f"{MOST_RESPONSE_ERROR:.1%} of the exact ones, and u stayed within "
            f"{_short(proof.stray)} of the exact law's, {through}."
        )
    if trial.cut_short > 1:
        yield "It settles too slowly to be simulated to its end, so that figure is extrapolated."
    if target.rst.measure == "position":
        exact = target.count_size / float(np.finfo(proof.form.precision.number).eps)
        yield f"Past {_short(exact)} {target.unit}, y is too coarse to hold every count."
    if not target.rig:
        yield f"There was no rig, so a count was taken as 1/{ASSUMED_COUNTS_PER_REV} of a turn."


def _timing(io_delay: int) -> str:
    if io_delay == 0:
        return "apply each u at once, as soon after its sample as you can"
    ticks = "at the next tick" if io_delay == 1 else f"{io_delay} ticks after its sample"
    return f"keep each u, and apply it {ticks}, NOT at once"


def _units(proof: ProvenForm) -> str:
    target = proof.trial.target
    places = {"rad": " at the output shaft", "m": "", None: " of the sensor's scale"}
    is_known = target.rig or target.rst.units.base
    unit = target.unit + (places[target.units.base] if is_known else ", or the plant's own unit")
    if target.rst.measure == "speed":
        return f"speed in {unit}; y is the last period's mean"
    return f"position in {unit}"


def _u_unit(target: Target) -> str:
    return " V" if target.rig and target.rig.supply_voltage else ""


def _margins(found: Margins | None) -> Iterator[tuple[str, str]]:
    if found is None:
        yield "margins", "unknown"
        return
    for where, (_, margin) in found.by_cut.items():
        yield f"modulus margin{where}", f"{margin:.3g}"
    for kind, size, unit, omega in (
        ("gain", found.gain_margin_db, "dB", found.phase_crossover_rad_s),
        ("phase", found.phase_margin_deg, "deg", found.crossover_rad_s),
    ):
        at = f"{size:.1f} {unit} at {figure(omega)} rad/s"
        yield f"{kind} margin", at if math.isfinite(size) else "unlimited"
    delay = found.delay_margin_s
    yield "delay margin", f"{figure(1000 * delay)} ms" if math.isfinite(delay) else "unlimited"


def _short(value: float) -> str:
    return f"{significant(value, 2):g}"
