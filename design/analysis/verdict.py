"""The verdict on a loop in plain words, and what to be wary of."""

from collections.abc import Iterator

import numpy as np

from rstloop.design.analysis.assessment import Assessment
from rstloop.design.analysis.feedback import LOW_MODULUS_MARGIN
from rstloop.design.analysis.poles import controller_grows
from rstloop.rst import RST
from rstloop.typed_sets import convention_hint

_HIGH_RIPPLE = 0.2


def verdict(check: Assessment) -> str:
    if failure := _unsafe(check) or _not_robust(check):
        return failure
    if check.left_out:
        return f"Stable with the linear plant, but only a run can judge {check.left_out}."
    whom, robust = "" if check.loop.model.has_model else "the measured response", check.robustness
    if check.members:
        is_proved = robust and robust.by_disks and robust.same_unstable_poles
        whom = (
            "every plant in the family" if is_proved and not check.measured else "each member tried"
        )
    if check.sure_margin >= LOW_MODULUS_MARGIN:
        if check.on_motor and check.is_unconfirmed:
            return (
                f"Stable, but the model's modulus margin of {check.margins.modulus_margin:.2f} is "
                "not confirmed: on the motor it measures {:.2f} ± {:.2f}.".format(*check.on_motor)
            )
        return f"Stable{f' with {whom}' if whom else ''}, with margin to spare."
    if whom:
        worst, least = "the worst" if check.members else "at worst it", check.sure_margin
        return f"Stable with {whom}, but {worst} keeps a modulus margin of only {least:.3g}."
    return "Stable, but with little margin: a small error in the model could undo that."


def _unsafe(check: Assessment) -> str:
    loop = check.loop
    if loop.undecided:
        return f"Undecided: {loop.undecided}"
    if not loop.stable:
        rst = loop.controller
        hint = convention_hint(rst, loop.model) if isinstance(rst, RST) else ""
        return f"Unstable: {loop.instability}. Do not run it. {hint}".rstrip()
    if check.fails_on_rig:
        return "Unstable with the rig's own plant, though stable with the model. Do not run it."
    if check.chatters:
        return "One count of the rig's sensor can swing u from limit to limit. Do not run it."
    return ""


def _not_robust(check: Assessment) -> str:
    worst, robust = check.worst, check.robustness
    if worst and worst.loop.undecided:
        return f"Undecided with {worst.member}: {worst.loop.undecided}"
    if worst and not worst.stable:
        return f"Not robust: stable with the nominal plant, but unstable with {worst.member}."
    if robust and not robust.passed:
        return (
            f"Not shown to be robust: ℓ·|T0| reaches {robust.peak:.3g} at "
            f"{robust.peak_rad_s:.4g} rad/s, and must stay under 1. The members that were tried "
            f"are stable, the worst with a modulus margin of {robust.worst.modulus_margin:.2g}."
        )
    return ""


def cautions(check: Assessment) -> Iterator[str]:
    loop, margins = check.loop, check.margins
    where, (omega, margin) = min(margins.by_cut.items(), key=lambda cut: cut[1].margin)
    if margins.stable and margin < LOW_MODULUS_MARGIN:
        yield (
            f"the modulus margin{where} is {margin:.3g}, below {LOW_MODULUS_MARGIN}: "
            f"the loop amplifies disturbances near {omega:.3g} rad/s, and bears "
            "little error in its model there. Try other poles, or a bandwidth instead."
        )
    if margins.stable:
        yield from loop.cautions()
    if controller_grows(loop):
        yield (
            "the controller is itself unstable, so u runs away whenever the loop is opened, as by "
            "a stuck sensor. Slower poles often avoid that."
        )
    if (
        check.rig
        and (ripple := np.fmax(*check.u_per_counts) / np.ptp(check.rig.limits)) > _HIGH_RIPPLE
    ):
        yield (
            f"one count moves u by {ripple:.0%} of its range, so the motor will buzz and the drive "
            "saturate. Lower the bandwidth, lengthen the period, or use a finer sensor."
        )
    if check.on_rig and not check.on_rig.stable:
        fate = "unstable" if check.fails_on_rig else "not shown to be stable"
        yield f"the loop is {fate} with the rig's own plant. See it with --against RIG."
    if check.left_out:
        yield f"this check leaves out {check.left_out}. Try `rstloop simulate`."
