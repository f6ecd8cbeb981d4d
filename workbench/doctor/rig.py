"""Checks through the device: the link, and with consent, the motor."""

from collections.abc import Iterator

import numpy as np

from rstloop.errors import DeviceError, Refused, Tripped
from rstloop.firmware_bridge.ports import arduino_ports, unsupported_board
from rstloop.rig import Rig
from rstloop.workbench.doctor.diagnosis import Diagnosis
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.link_survey import LinkSurvey, Timing, survey_link

_ROUND_PERIODS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_PERIOD = 0.02
_PAUSE = 0.48  # seconds
_MOVED = 3  # counts
_UNEVEN = 5  # times as far one way as the other
# The share of the drive's limit, the seconds, and the counts that make it the last pulse.
_FREE = (0.25, 0.3, _MOVED), (0.5, 0.3, _MOVED)
_BOUNDED = (0.125, 0.04, 8), (0.25, 0.04, 8), (0.25, 0.1, _MOVED), (0.5, 0.1, _MOVED)
_CROSSED = "If another axis turned, or counted, their wires are crossed."
_NO_ROOM = (
    "The pulses need room on both sides, since the encoder's sign is not known yet.\n"
    "Move the shaft to the middle of its travel. If that is very short, lower u_limits."
)


def examine_ports() -> Diagnosis:
    if found := arduino_ports():
        if (error := unsupported_board(found[0])) and all(map(unsupported_board, found)):
            return Diagnosis("port", "warn", error.problem, error.remedy)
        return Diagnosis("port", "ok", ", ".join(found), "Give --rig to measure the link.")
    return Diagnosis("port", "warn", "no Arduino on USB", "Plug one in, or try --rig sim.")


def examine_link(rig: Rig, lockstep: bool) -> tuple[list[Diagnosis], LinkSurvey | None]:
    try:
        survey = survey_link(Bench(next(iter(rig.by_axis.values())), lockstep, alone=True), 2.0)
    except (DeviceError, Tripped) as error:
        return [Diagnosis("device", "fail", error.problem, error.remedy)], None
    return list(_describe(survey)), survey


def _describe(survey: LinkSurvey) -> Iterator[Diagnosis]:
    summary = survey.summary
    yield Diagnosis("device", "ok", f"{survey.device.board} on {survey.device.port}")
    p50, p99, most = (summary.latency_us[key] / 1000 for key in ("p50", "p99", "max"))
    yield Diagnosis(
        "round trip", "ok", f"median {p50:.2f} ms, 99% within {p99:.2f}, at most {most:.2f}"
    )
    errors = (
        f"{survey.error_rate:.1%} of {summary.samples} samples; {summary.bad_frames} bad frames"
    )
    if survey.error_rate < 0.01:
        yield Diagnosis("errors", "ok", errors)
    else:
        yield Diagnosis(
            "errors", "warn", errors, "Use a short USB cable, away from the motor's leads."
        )
    advice = (
        f"period = {period:g} with io_delay = {delay}" for period, delay in advised_timings(survey)
    )
    if text := ", or ".join(advice):
        yield Diagnosis("can hold", "ok", text)
    else:
        yield Diagnosis("can hold", "fail", "no period up to 1 s", "The link is far too slow.")


def advised_timings(survey: LinkSurvey) -> list[Timing]:
    """At round periods, up to the first that needs an io_delay of only 1."""
    held = survey.timings(_ROUND_PERIODS)
    return held[: sum(timing.io_delay > 1 for timing in held) + 1]


def examine_motors(rig: Rig, lockstep: bool, accept_new_zero: bool = False) -> Iterator[Diagnosis]:
    """One at a time, so that a pair of crossed wires shows. A trip ends the pulses.

    An axis that has failed is only watched from then on, since its controller could run away.
    """
    for name in rig.by_axis:
        axis = rig.axis(name).replace(watchdog=None)
        subject = f"motor {axis.axis_name}".strip()
        try:
            with (bench := Bench(axis, lockstep, accept_new_zero=accept_new_zero)):
                found = _pulse(bench)._replace(subject=subject)
        except (DeviceError, Refused) as refusal:
            yield Diagnosis(subject, "fail", f"not pulsed: {refusal.problem}", refusal.remedy)
            continue
        except Tripped as trip:
            lacks_room = trip.reason == "travel" and bench.is_culprit(trip)
            yield Diagnosis(subject, "fail", trip.problem, _NO_ROOM if lacks_room else trip.remedy)
            return
        if axis.axis_name and found.verdict == "fail":
            found = found._replace(remedy=f"{found.remedy}\n{_CROSSED}")
            rig = rig.replace_axis(name, controller=None)
        yield found


def _pulse(bench: Bench) -> Diagnosis:
    """A short, gentle pulse each way, under the rig's own limits and guards."""
    limits = [limit for limit in bench.rig.limits[::-1] if limit]
    rst = open_loop(*bench.others.timing or (_PERIOD, 1))
    for share, length, enough in _BOUNDED if bench.rig.has_travel else _FREE:
        pulse, pause = (max(round(seconds / rst.period), 2) for seconds in (length, _PAUSE))
        shape = [[share * limit] * pulse + [0.0] * (pause + rst.io_delay) for limit in limits]
        with bench.connected(rst) as loop:
            rows = bench.follow(loop, np.concatenate(shape))
        counts = (rows.y / bench.rig.count_size).round().reshape(len(limits), -1)
        glance = max(round(_PERIOD / rst.period), 1)
        turned = _driven_counts(counts, pulse + rst.io_delay, glance) * np.sign(limits)
        if np.abs(turned).min() >= enough:
            break
    bench.doubts_zero = bool(np.abs(turned).min() < _MOVED) or _is_uneven(turned)
    return _interpret(turned, bool(np.ptp(counts)), share * max(map(abs, limits)))


def _is_uneven(turned: np.ndarray) -> bool:
    return bool(np.abs(turned).max() > _UNEVEN * (np.abs(turned).min() + _MOVED))


def _driven_counts(counts: np.ndarray, ticks: int, glance: int) -> np.ndarray:
    """How far each pulse moved the shaft, beyond where its coasting would have taken it."""
    coasting = np.r_[0, counts[:-1, -1] - counts[:-1, -1 - glance]] / glance
    return np.asarray(counts[:, ticks] - counts[:, 0] - coasting * ticks)


def _interpret(turned: np.ndarray, flickered: bool, volts: float) -> Diagnosis:
    seen = f"{' and '.join(f'{abs(x):.0f}' for x in turned)} counts at {volts:g} V"
    if (turned >= _MOVED).all() and _is_uneven(turned):
        remedy = "Unless a weight or unequal u_limits explain that, look for a loose encoder wire."
        return Diagnosis("motor", "warn", f"it turns much further one way: {seen}", remedy)
    if (turned >= _MOVED).all():
        return Diagnosis(
            "motor", "ok", f"it turns, the encoder counts, and their signs agree: {seen}"
        )
    if (turned <= -_MOVED).all():
        problem = f"it turns, but the encoder counts the other way: {seen}"
        remedy = "Swap the encoder's A and B, or change invert_sensor under the rig's [board]."
    elif np.abs(turned).max() >= _MOVED:
        problem = f"it does not turn both ways: {seen}"
        remedy = "Check the direction wires, and that [board] names your driver."
    elif flickered:
        problem = "the count only flickers"
        remedy = "If the shaft turned by several counts, one of the encoder's channels is dead."
    else:
        problem = f"no counts at {volts:g} V"
        remedy = (
            "If the shaft turned, check the encoder's power and wires. "
            "If not, check the motor's supply, the common ground and the driver's wires, "
            "and whether friction or a weight needs more than that."
        )
    return Diagnosis("motor", "fail", problem, remedy)
