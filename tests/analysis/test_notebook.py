"""What a notebook and a prompt show of a design, a check and a run."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from rstloop import ContinuousPlant, InputError, Rig
from rstloop.design import Place, check, export_header, load_design, margins, to_models
from rstloop.files.log import COLUMNS
from rstloop.files.side_file import Arming
from rstloop.runtime import Run, Summary

NAME = '<img src="x"> & $y$'
MOTOR = ContinuousPlant([1], [1, 1, 0])
PAIR = {"frequency": 1, "damping": 0.7}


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


def test_a_design_shows_the_wishes_as_typed_and_both_sides_of_its_equation(tmp_path):
    (tmp_path / "d.toml").write_text(
        "period = 0.5\nio_delay = 1\nplant = {num = [1], den = [1, 1, 0]}\n[design]\n"
        'method = "place"\npoles = [{frequency = 1, damping = 0.7}]\nobserver_poles = [-2, -2]'
    )
    headline, rows = cells(load_design(tmp_path / "d.toml"))
    shown, decay = dict(rows), np.exp(-0.5)
    assert headline.startswith("d.toml: ")
    assert shown["poles"] == "[{frequency = 1, damping = 0.7}]"
    assert json.loads(shown["A"]) == pytest.approx([1, -1 - decay, decay, 0])
    assert json.loads(shown["B"]) == pytest.approx([decay - 0.5, 1 - 1.5 * decay])
    poles = [*np.exp(0.5 * np.r_[np.roots([1, 1.4, 1]), -2, -2]), 0]
    assert json.loads(shown["A·R + B·S"]) == pytest.approx(np.poly(poles), abs=1e-7)


def test_a_design_stands_for_its_controller(tmp_path):
    in_s = Place(poles=[PAIR], observer_poles=[-2], domain="continuous")
    for design in (in_s.design(MOTOR), in_s.design(MOTOR, 0.1)):
        assert margins(design) == margins(design.rst or design.continuous, MOTOR)
    texts = []
    for given in (design, design.rst):
        export_header(given, tmp_path / "law.h", Rig(u_limits=(-5, 5), counts_per_rev=512))
        texts.append((tmp_path / "law.h").read_text())
    assert texts[0] == texts[1]


@pytest.mark.parametrize("function", [check, margins, to_models])
@pytest.mark.parametrize("given", ["position", Place(poles=[PAIR])])
def test_a_name_or_a_method_in_place_of_a_design_is_explained(function, given):
    with pytest.raises(InputError, match="load_design"):
        function(given)


def test_a_name_in_place_of_a_rig_is_explained():
    with pytest.raises(InputError, match=r"Rig\.load"):
        check(load_design("position"), rig="sim")


def test_a_check_shows_the_frequencies_that_were_asked_for():
    header, row = cells(check(load_design("position"), omega=0))[1][-2:]
    assert header == ["rad/s", "|S0|", "|T0|"]
    assert list(map(float, row)) == pytest.approx([0, 0, 1])  # it has integral action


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
