"""What a report says of runs: their steps, their marks, their verdicts, and several together."""

import math
import os
import re
import shutil
from dataclasses import replace
from functools import cache
from html import unescape

import numpy as np
import pytest
from numpy.lib.recfunctions import append_fields
from pytest import approx

from rstloop import RST, ContinuousPlant, Rig
from rstloop.design import load_design
from rstloop.files.log import COLUMNS
from rstloop.files.side_file import Arming
from rstloop.hil_tests import simulate
from rstloop.log_analysis.traces import Traces
from rstloop.runtime import Run, Summary
from rstloop.simulation_settings import Fault
from rstloop.workbench.report import plot_run, write_report

pytestmark = pytest.mark.filterwarnings("ignore::rstloop.RstloopWarning")

load_design = cache(load_design)
SIM = Rig.load("sim")
H = 0.002
T = np.arange(1000) * H


def lag(seconds, gain=1.0, at=0.0):
    return gain * (1 - np.exp(-np.maximum(T - at, 0) / seconds))


def made(y, uc=1.0, u=0.0, measure="position", armings=(), **told):
    """A run whose set has no plant, so that nothing but its signals speaks for it."""
    rows = np.zeros(len(y), COLUMNS).view(np.recarray)
    rows.t, rows.uc, rows.y, rows.u, rows.position = T[: len(y)], uc, y, u, y
    counts = {"late": 0, "lost": 0, "bad_frames": 0, "miscounts": 0}
    summary = replace(Summary.of(len(y), None, np.zeros(1), **counts), **told)
    rst, rig = RST([1], [1], [1], H, measure=measure), SIM.replace(counts_per_rev=1e7)
    return Run(rows, rst, rig, summary, "", "tripped" if summary.trip else "finished", (), armings)


@pytest.fixture
def read(tmp_path):
    """The grades of a report's verdicts, its text, and the rows of its tables."""

    def read(*sources, **options):
        write_report(sources, tmp_path / "page.html", **options)
        html = re.sub('(src|srcset)="[^"]*"', "", (tmp_path / "page.html").read_text("utf-8"))
        html = html.replace("\N{NO-BREAK SPACE}", " ")
        rows = [re.findall(r"<t[hd][^>]*>(.*?)</t", x) for x in re.findall("<tr>(.*)</tr>", html)]
        return re.findall(r'class="verdict (\w+)"', html), unescape(html), rows

    return read


@pytest.fixture
def no_pictures(monkeypatch):
    """They take nearly all of a report's time."""
    for part, plots in {
        "log": ["traces"],
        "loop": ["steps", "sensitivities", "nyquist", "poles"],
    }.items():
        monkeypatch.setattr(f"rstloop.workbench.report.{part}_sections.picture", lambda *_: _[1])
        for plot in plots:
            monkeypatch.setattr(
                f"rstloop.workbench.report.{part}_sections.plot_{plot}", lambda *_: None
            )


@pytest.mark.usefixtures("no_pictures")
class TestWhatItSays:
    def test_a_step_has_the_figures_of_its_lag(self, read):
        grades, _, rows = read(made(lag(0.1, at=0.2), uc=T > 0.199))
        rise, settling = 0.1 * math.log(9), 0.1 * math.log(50)
        at, step, overshoot, *times, _ = rows[1]
        assert (grades, at, step, overshoot) == (["good"], "0.2 s", "0 → 57.3 deg", "0.0%")
        assert [float(x.removesuffix(" ms")) / 1000 for x in times] == approx(
            [rise, settling], abs=H
        )

    @pytest.mark.parametrize(
        ("run", "words"),
        [
            (made(lag(0.05, gain=0.8)), "stayed 11.46 deg from its target"),
            (made(0 * T), "did not come to rest"),
            (made(lag(0.05) * (1 + 0.3 * np.sin(40 * T))), "did not come to rest"),
            (made(np.sin(40 * T), uc=0), "far from its reference"),
            (made(lag(0.05) - 0.8 * (abs(T - 1) < 0.01)), "far from its reference"),
            (made(lag(0.05) + 0.1 * (T % 0.6 > 0.5)), "left its target by 5.73 deg from 0.502 s"),
            (made(0.3 * T, uc=T), "far from its reference"),
            (made(lag(0.05), u=12), "at its limit for 100%"),
            (made(lag(0.05), miscounts=3), "miscounted in 3"),
            (made(lag(0.05), samples=2000), "lacks 1,000"),
            (made(np.where(T == 1, np.nan, lag(0.05))), "not numbers"),
            (made(T[:0]), "no samples"),
        ],
    )
    def test_a_run_that_went_wrong_with_no_trip_is_not_green(self, read, run, words):
        grades, text, _ = read(run)
        assert grades == ["doubtful"] and words in text

    def test_a_trip_of_a_later_version_is_still_red(self, read):
        assert read(made(lag(0.05), trip="overheated"))[0] == ["bad"]

    def test_every_trip_and_pause_is_told_and_drawn(self, read):
        armings = (
            Arming(0, 200, "tripped", "stall"),
            Arming(0.4, 300, "tripped", "travel", pause=3),
            Arming(1, 500, "finished", pause=0.25),
        )
        run = made(lag(0.05), armings=armings, trip="travel")
        grades, text, rows = read(run)
        assert grades == ["bad"] and "2 times, first by stall at 0.398 s" in text
        assert ["0.998 s", "trip", "travel"] in rows
        assert ["0.4 s", "pause", "the output was off for 3 s"] in rows
        drawn = plot_run(run).axes[0].collections
        marks = {x.get_label(): [ends[0, 0] for ends in x.get_segments()] for x in drawn}
        assert marks == {"trip: stall": [0.398], "trip: travel": [0.998], "pause": [0.4, 1]}

    def test_a_prediction_ends_at_a_swap(self, read):
        speed, pi = load_design("speed"), load_design("pi")
        run = simulate(speed, SIM, "square:60,period=1.2", 1.8, swaps=[(0.9, pi)])
        grades, text, rows = read(run)
        assert grades == ["good"] and "only up to the swap at 0.9 s" in text
        assert ["0.9 s", "swap", "to pi, which controls speed"] in rows
        assert (np.isnan(Traces.of_run(run).predicted[0]) == (run.t >= 0.9)).all()

    def test_a_planned_move_takes_its_plan_s_time_and_is_not_predicted(self, read, monkeypatch):
        rig = Rig.load("gearmotor").replace(motion={"speed": 10, "acceleration": 50})
        run = simulate(load_design("gearmotor-position"), rig, 8, 2)
        monkeypatch.delattr(Run, "predicted")
        grades, _, rows = read(run)
        move = dict(zip(*rows[:2], strict=True))
        assert grades == ["good"]
        assert float(move["time to arrive"].split()[0]) == approx(8 / 10 + 10 / 50, abs=0.05)
        assert rig.units.read(move["following error"]) < 3 * rig.count_size

    @pytest.mark.parametrize(
        ("name", "reference", "fault", "grade"),
        [
            ("position", "90 deg", Fault(at=1, kind="load", value=2), "doubtful"),
            ("speed", "1000 rpm", Fault(at=1, kind="load", value=-2), "doubtful"),
            ("speed", "1000 rpm", Fault(at=1, kind="stall"), "bad"),
        ],
    )
    def test_a_later_fault_changes_no_figure_of_a_step(self, read, name, reference, fault, grade):
        calm, upset = (
            simulate(load_design(name), SIM.replace(faults=faults), reference, 1.5)
            for faults in ((), (fault,))
        )
        grades, text, (header, row, *_) = read(upset)
        assert row[:5] == read(calm)[2][1][:5] and "unknown" not in str(row)
        assert grades == [grade] and header[-1] == "later departure" and "come to rest" not in text

    @pytest.mark.parametrize("end", [-1, 1])
    def test_a_move_to_the_very_end_of_the_travel_arrives(self, read, end):
        limits = {"motion": {"speed": 8, "acceleration": 40}, "guards": {"travel": (-1, 1)}}
        rig = Rig.load("gearmotor").replace(**limits)
        _, _, rows = read(simulate(load_design("gearmotor-position"), rig, end, 1))
        arrival = dict(zip(*rows[:2], strict=True))["time to arrive"]
        assert float(arrival.removesuffix(" ms")) == approx(2000 * math.sqrt(1 / 40), abs=40)

    @pytest.mark.parametrize("rpm", [60, 20])
    def test_a_coarse_speed_has_figures(self, read, rpm):
        rig = Rig.load("robot")
        sets = dict.fromkeys(rig.axes, load_design("gearmotor-speed"))
        grades, text, rows = read(simulate(sets, rig, f"{rpm} rpm", 1.5))
        move = dict(zip(*rows[:2], strict=True))
        assert grades == ["good"] and "unknown" not in text
        assert float(move["time to arrive"].split()[0]) == approx(rpm * math.tau / 2.4, abs=60)

    def test_a_position_loop_that_takes_over_and_stops_makes_no_step(self):
        rig = Rig.load("gearmotor").replace(motion={"speed": 8, "acceleration": 40})
        swaps = [(0.5, load_design("gearmotor-position"))]
        run = simulate(load_design("gearmotor-speed"), rig, 5, 2.5, swaps=swaps)
        assert [step.response.start for step in Traces.of_run(run).steps] == [0]

    def test_homing_is_marked_and_is_no_move(self, read):
        rig = Rig.load("gearmotor").replace(
            motion={"speed": 10, "acceleration": 50},
            homing={"speed": -3, "distance": 10},
            simulation={"home_switch": -1.5},
        )
        grades, _, rows = read(simulate(load_design("gearmotor-position"), rig, 2, 3, home=True))
        _, move, _, mark, *_ = rows
        assert grades == ["good"] and move[1].endswith("→ 114.6 deg") and mark[1] == "new zero"
        assert not any("unknown" in cell for cell in move)

    def test_logs_of_one_measure_are_compared_and_another_is_not(self, read, tmp_path):
        runs = {"a": made(lag(0.05)), "b": made(lag(0.2)), "c": made(lag(0.1), measure="speed")}
        for name, run in runs.items():
            run.save(tmp_path / f"{name}.csv")
        (tmp_path / "b.csv.toml").unlink()
        grades, text, rows = read(*(tmp_path / f"{name}.csv" for name in runs))
        assert grades == ["good", "plain", "good"] and rows[0] == ["", "a.csv", "b.csv"]
        assert ["its rise time", "110 ms", "440 ms"] in rows
        assert "What happened in c.csv" in text

    def test_a_bad_run_s_verdict_stands_beside_a_good_controller_s(self, read):
        rst = RST([1], [2], [2], 0.1, plant=ContinuousPlant([1], [1, 1]))
        grades, text, _ = read(rst, made(lag(0.05), trip="stall"))
        assert grades == ["good", "bad"] and text.index("Tripped") < text.index("<h2>")

    def test_a_controller_with_no_plant_borrows_one(self, read):
        grades, text, _ = read("speed", "pi")
        assert grades == ["good", "good"] and "against the plant of speed." in text


@pytest.mark.usefixtures("no_pictures")
def test_the_command_takes_an_axis_of_the_rig(cli):
    assert "left" in cli("report", "gearmotor-speed", "--rig", "robot", status=2).stderr
    assert "Stable" in cli("report", "gearmotor-speed", "--rig", "robot", "--axis", "right").stdout


def test_on_a_phone_no_picture_is_shrunk_and_nothing_juts_out(tmp_path):
    chromium = shutil.which("chromium")
    if not chromium and not os.environ.get("RSTLOOP_REQUIRE_TOOLS"):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    write_report(["position", made(lag(0.05)), made(lag(0.1))], tmp_path / "page.html")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto((tmp_path / "page.html").as_uri(), timeout=90_000)
        scales = page.evaluate("[...document.images].map(x => x.width / x.naturalWidth)")
        assert len(scales) == 7 and all(0.9 < scale < 1.1 for scale in scales)
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(("duration", "grade", "steps"), [(0.5, "doubtful", 0), (4, "good", 1)])
def test_homing_is_no_step_and_no_error_but_must_be_over(read, duration, grade, steps):
    rig = Rig.load("gearmotor").replace(
        motion={"speed": 8, "acceleration": 40},
        homing={"to": "stop", "speed": -2, "distance": 3, "position": -0.3},
        simulation={"end_stops": (-0.2, 9)},
    )
    run = simulate(load_design("gearmotor-position"), rig, 1, duration, home=True)
    grades, text, rows = read(run)
    assert grades == [grade] and ("before homing was over" in text) == (not steps)
    assert sum("→" in row[1] for row in rows) == steps
    if steps:
        error = next(row[1] for row in rows if row[0] == "uc − y, rms")
        assert rig.units.read(error) < 2 * rig.count_size


@pytest.mark.usefixtures("no_pictures")
def test_errors_of_position_and_of_speed_are_not_mixed(read):
    run = made(np.where(T < 1, 0.75, 3.0))
    rows = append_fields(run.rows, "measures_speed", 1.0 * (T >= 1), asrecarray=True, usemask=False)
    table = {row[0]: row[1] for row in read(replace(run, rows=rows))[2]}
    assert table["uc − y, rms"] == "14.32 deg and 19.1 rpm"
    assert table["uc − y, at the end"] == "-19.1 rpm"
