"""What a notebook and a prompt show of a design, a check and a run."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from rstloop import Rig
from rstloop.design import check, load_design
from rstloop.files.log import COLUMNS, Arming
from rstloop.runtime import Run, Summary

NAME = '<img src="x"> & $y$'


def cells(shown):
    """Parsed strictly, so that a name that became markup would fail or be missed."""
    root = ElementTree.fromstring(shown._repr_html_())
    assert root.find(".//img") is None
    return root[0][0].text, [[cell.text for cell in row] for row in root.iter("tr")]


@pytest.mark.parametrize("name", ["position", "uncertain-motor"])
def test_a_design_shows_its_law(name):
    design = replace(load_design(name), name=NAME, notes=(NAME,))
    headline, rows = cells(design)
    law = design.rst or design.continuous
    shown = [float(x) for x in dict(rows)["S"].strip("[]").split(",")]
    assert headline.startswith(NAME) and shown == pytest.approx(list(law.S), rel=1e-7)
    assert len(repr(design)) < 100


def test_a_check_shows_its_verdict_and_its_figures():
    found = check(load_design("position"))
    headline, rows = cells(found)
    assert headline == found.verdict
    assert dict(rows)["modulus margin"].startswith(f"{found.margins.modulus_margin:.3f}")


def test_a_run_shows_every_trip():
    rst = load_design("position").rst.replace(name=NAME)
    summary = Summary.of(300, "travel", np.zeros(1), late=0, lost=0, bad_frames=0, miscounts=0)
    armings = Arming(0, 100, "tripped", "stall"), Arming(0.2, 200, "tripped", "travel")
    rows = np.zeros(300, COLUMNS).view(np.recarray)
    run = Run(rows, rst, Rig.load("sim"), summary, "", "tripped", armings=armings)
    assert repr(run) == "<Run: 300 samples in 0.6 s, tripped (travel)>"
    (_, first), (_, second), (_, controller), *_ = cells(run)[1]
    assert "(stall) at 0.198 s" in first and "(travel) at 0.598 s" in second
    assert controller == f"{NAME} (position)"
