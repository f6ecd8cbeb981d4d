"""`test = "members"`, and the bounds that a report draws."""

from pathlib import Path

import numpy as np
from pytest import approx

from rstloop import RST, ContinuousPlant
from rstloop.design import check, load_design
from rstloop.workbench.report import plot_sensitivities, plot_steps

SAVED = Path(__file__).parents[1] / "formats" / "1" / "optimal.controller.toml"


def test_members_pass_a_loop_that_only_the_disks_fail():
    """An integrator on a lag is stable at any small gain, but a disk of radius 2 holds gain −1."""
    rst, plant = RST([1, -1], [0.01], [0.01], 0.1), ContinuousPlant([1], [1, 1])
    disks, members = (
        check(rst, plant, {"gain": [0.5, 3], "test": test}) for test in ("disks", "members")
    )
    assert not disks.passed and members.passed
    assert members.to_json()["robust_peak"] == approx(2, rel=1e-3)
    assert members.to_json()["robust_test"] == "members"
    assert "each member tried" in members.verdict


def test_members_fail_a_loop_that_is_unstable_only_between_the_corners():
    """|L| peaks at 2.5 at a resonance. Half a period of delay turns the peak onto −1."""
    rst, plant = RST([1], [0.1], [1], 0.01), ContinuousPlant([100], [1, 0.4, 100], delay=0.47)
    ends = [ContinuousPlant([100], [1, 0.4, 100], delay=delay) for delay in (0.47, 1.1)]
    assert all(check(rst, end).passed for end in ends)
    found = check(rst, plant, {"delay": [0.47, 1.1], "test": "members"})
    assert not found.passed
    assert 0.63 < found.worst.member.values["delay"] < 0.95


def test_a_saved_design_keeps_its_test_and_is_drawn_under_its_bounds():
    found = check(load_design(SAVED))
    assert found.passed and not found.robustness.by_disks

    def bounds(axes):
        drawn = [line for line in axes.lines if line.get_label() == "a bound of the design"]
        return np.array([[*line.get_xdata(), line.get_ydata()[0]] for line in drawn])

    sensitivity, _, _, to_u = plot_sensitivities(found).axes
    assert bounds(sensitivity)[1, 1:] == approx([1.26, 1])
    assert bounds(to_u)[0] == approx([50.2, np.pi / 0.05, 10 ** (9.9 / 20)])
    step, _, load = plot_steps(found).axes
    assert bounds(step)[:, [0, 2]] == approx(np.array([[0, 1.095], [1, 0.9]]))
    assert bounds(load)[:, 0] == approx([1.3, 1.3])
