"""A loop's answer to a step in its reference and in its load, over its whole family."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rstloop.design.analysis.check import Check
from rstloop.design.analysis.steps import SETTLED, Responses, responses, settling_time
from rstloop.poly import Floats
from rstloop.workbench.report.drawing import (
    GREY,
    PALE,
    RED,
    Checkable,
    add_legend,
    panels,
    say_in,
    shown,
    thinned,
)

_MOST_MEMBERS = 32


def plot_steps(*loops: Checkable) -> Figure:
    """y and u after a unit step, and y after a unit load. One loop is shown with its family."""
    figure, all_axes = panels((11, 3.5), columns=3)
    titles = ("y after a unit step", "u after a unit step", "y after a unit load")
    for axes, title in zip(all_axes, titles, strict=True):
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("time (s)")

    every = shown(loops)
    stable = [(one, responses(one.check.loop)) for one in every if one.check.margins.stable]
    if not stable:
        for axes in all_axes:
            say_in(axes, "unstable: it grows without bound")
        return figure

    step_end = max(_end(steps.t, steps.y) for _, steps in stable)
    ends = (step_end, step_end, max(_end(steps.t, steps.load_y) for _, steps in stable))
    all_axes[0].axhline(1, color=GREY, linestyle=":", linewidth=1)
    for one, steps in stable:
        _draw(all_axes, one.check, steps, ends, color=one.colour, label=one.label, linewidth=1.8)
    if len(every) == 1:
        _draw_family(all_axes, every[0].check, ends)
    for one in every:
        if not one.check.margins.stable:
            all_axes[0].plot([], [], " ", label=f"{one.label}: unstable, not drawn")
    add_legend(figure)
    return figure


def _end(t: Floats, y: Floats) -> float:
    """Well after it has settled, so that a slower member has too."""
    settled = settling_time(t, y - y[-1], SETTLED * float(np.abs(y).max()))
    return min(max(2 * settled, float(t[10])), float(t[-1]))


def _draw_family(all_axes: list[Axes], check: Check, ends: tuple[float, ...]) -> None:
    if check.robustness is None:
        return
    trials = check.robustness.trials
    stable = sorted((x for x in trials if x.stable), key=lambda x: x.modulus_margin)
    for rank, trial in enumerate(stable[:_MOST_MEMBERS]):
        colour, label = (PALE, "other members") if rank else (RED, "the member with least margin")
        style = {"color": colour, "label": label, "linewidth": 1, "zorder": 1.5 if rank else 1.8}
        _draw(all_axes, check, responses(trial.loop), ends, **style)
    if unstable := len(trials) - len(stable):
        all_axes[0].plot([], [], " ", label=f"{unstable} of {len(trials)} unstable, not drawn")


def _draw(
    all_axes: list[Axes], check: Check, steps: Responses, ends: tuple[float, ...], **style: object
) -> None:
    for axes, values, end in zip(all_axes, (steps.y, steps.u, steps.load_y), ends, strict=True):
        count = int(np.searchsorted(steps.t, end)) + 1
        t, y = thinned(steps.t[:count], values[:count])
        held = values is steps.u and check.loop.period
        (line,) = axes.plot(np.r_[t, max(end, t[-1])], np.r_[y, y[-1]])
        line.set(drawstyle="steps-post" if held else "default", **style)
        axes.set_xlim(0, end)
