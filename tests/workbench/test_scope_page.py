"""The scope's page in headless Chromium. Each test waits for what it expects, never for a time."""

import io
import math
import os
import re
import shutil
import signal
import time

import numpy as np
import pytest
from drawings import polygon, toolpath
from helpers import RSTLOOP, background, until
from matplotlib.image import imread
from scoped import designed, keep_sockets_in, patient, served, tripping_at_once

from rstloop import configs
from rstloop.runtime import Profile, Run

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
DESIGN = (configs.FOLDER / "position.design.toml").read_text()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium and not os.environ.get("RSTLOOP_REQUIRE_TOOLS"):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="module")
def scope(browser, tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        keep_sockets_in(folder := tmp_path_factory.mktemp("run"), monkeypatch)
        with background(*RSTLOOP, "scope", "--socket", folder / "s", "--http-port", 0) as process:
            process.socket, process.link = folder / "s", process.stdout.readline().strip()
            assert process.link.startswith("http://127.0.0.1:")
            yield process


@pytest.fixture
def page(browser, scope, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with browser.new_context(viewport={"width": 1000, "height": 700}) as context:
        page = context.new_page()
        page.set_default_timeout(90_000)
        requested, errors = [], []
        page.on("request", lambda request: requested.append(request.url.removeprefix("blob:")))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(scope.link)
        yield page
        assert [url for url in requested if not url.startswith(scope.link.partition("?")[0])] == []
        assert not errors


def shows(page, selector, text):
    page.locator(selector).filter(has_text=text).locator("visible=true").first.wait_for()


def value(page, name, axis=""):
    return page.inner_text(f"[data-axis='{axis}'] .values div:has(dt:text-is('{name}')) dd")


def number(text):
    return float(text.split()[0].replace("−", "-").replace("–", "nan"))


def submit(page, form, text, is_done):
    """On a busy computer a press can come too late, so it is pressed until it acts."""
    press = """(form, text) => {
        const field = form.elements[0];
        field.value = [...field.options ?? []].find((each) => each.text === text)?.value ?? text;
        form.querySelector("button").click();
    }"""
    while not is_done():
        page.locator(form).evaluate(press, text)
        until(lambda: page.is_visible("#error") or is_done())


def is_in_view(page, selector):
    box = page.locator(selector).bounding_box()
    return 0 <= box["y"] <= page.viewport_size["height"] - box["height"]


def test_a_person_sets_swaps_and_stops_from_the_page(scope, page, tmp_path):
    with served(scope.socket, "position", patient("sim")) as loop:
        shows(page, "#state", "Running position")
        submit(page, ".set", "90", lambda: loop.latest.uc == pytest.approx(math.pi / 2))
        until(lambda: value(page, "Reference") == "90.0 deg")
        page.select_option("[name=unit]", "rev")
        until(lambda: value(page, "Reference") == "0.250 rev")
        shows(page, ".step", "0 to 0.25 rev")

        (tmp_path / "<i>gentle.toml").write_text(DESIGN.replace("25", "15"))
        (tmp_path / "wild.toml").write_text(
            "period = 0.002\nio_delay = 1\nr = [1]\ns = [1e4]\nt = [1e4]"
        )
        page.select_option("#controller", label="wild.toml")
        shows(page, ".swap", "not swapped in yet")
        submit(page, ".swap", "wild.toml", lambda: "unstable" in page.inner_text("#error"))
        until(lambda: page.input_value("#controller").endswith("/position.design.toml"))
        page.select_option("#controller", label="<i>gentle.toml")
        submit(page, ".swap", "<i>gentle.toml", lambda: loop.swapping or "<i>" in loop.rst.name)
        shows(page, "#state", "Running <i>gentle.toml")
        assert "speed" not in page.inner_text("#controller")
        until(lambda: page.is_hidden("#error"))

        page.keyboard.press("Escape")
        shows(page, "#state", "The last run has stopped")
        assert not loop.running
        until(lambda: value(page, "Command") == "off")
    page.click("#stop")
    shows(page, "#stopping", "no run to stop")
    with served(scope.socket, "position", patient("sim")):
        shows(page, "#state", "Running position")
        assert page.is_hidden("#stopping")
        until(lambda: page.input_value("#controller").endswith("/position.design.toml"))


def test_a_trip_at_the_first_sample_is_in_view_on_a_phone_and_goes_with_the_next_run(scope, page):
    page.set_viewport_size({"width": 360, "height": 640})
    with served(scope.socket, "position", tripping_at_once(), reference=1) as loop:
        loop.wait()
    shows(page, "#state", "Tripped: following_error")
    page.evaluate("scrollTo(0, 9999)")
    assert "at 0.000 s" in page.inner_text("#cause")
    assert is_in_view(page, "#cause")
    assert is_in_view(page, "#stop")
    with served(scope.socket, None, patient("robot")) as loop:
        shows(page, "#state", "Running")
        assert page.is_hidden("#trip")
        shows(page, "#earlier-trips", "following_error")
        submit(page, "[data-axis=right] .set", "-30", lambda: loop.reference["right"])
        until(lambda: value(page, "Plan", "right") == value(page, "Target", "right") == "−30.0 rpm")
        until(lambda: abs(number(value(page, "Mean output", "right")) + 30) < 2)
        until(lambda: value(page, "Target", "left") == "0.0 rpm")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_units_follow_a_swap_from_speed_to_position(scope, page):
    with served(scope.socket, None, patient("robot"), reference="30 rpm") as loop:
        shows(page, "[data-axis=left] .values", "30.0 rpm")
        page.fill("#reference-left", "60")
        loop.axes["left"].swap(designed("gearmotor-position"), reference="900 deg")
        until(lambda: value(page, "Target", "left") == "900.0 deg")
        assert page.input_value("[data-axis=left] [name=unit]") == "deg"
        assert page.input_value("#reference-left") == ""
        until(lambda: value(page, "Target", "right") == "30.0 rpm")


def test_a_sensor_with_plain_units_gets_no_degrees(scope, page):
    rig = patient("sim", counts_per_rev=None, counts_per_unit=512 / math.tau)
    with served(scope.socket, "position", rig) as loop:
        shows(page, "#state", "Running position")
        submit(page, ".set", "2", lambda: loop.latest.uc == 2)
        until(lambda: value(page, "Reference") == "2.00")
        assert page.is_hidden("[name=unit]")


def test_a_linear_axis_is_shown_and_steered_in_millimetres(scope, page):
    with served(scope.socket, "position", patient("sim", distance_per_rev="40 mm")) as loop:
        shows(page, "#state", "Running position")
        submit(page, ".set", "30", lambda: loop.latest.uc == pytest.approx(0.03))
        until(lambda: value(page, "Reference") == "30.00 mm")
        assert "deg" not in page.inner_text("[name=unit]")


def test_one_sample_in_thousands_is_drawn_read_and_saved(scope, page, tmp_path):
    values = np.zeros(5000)
    values[3001] = 1
    spike = Profile.points(np.arange(5000) * 0.002, values)
    options = {"reference": spike, "duration": 10, "lockstep": True}
    with served(scope.socket, "position", patient("sim"), **options) as loop:
        loop.wait()
        rows = loop.as_run().rows
    state = scope.link.replace("/?", "/api/state?after=999999999&")
    until(lambda: page.request.get(state).json().get("samples") == 5000)
    page.reload()
    until(lambda: value(page, "Command") == "off")
    box = page.locator("canvas").bounding_box()

    def green_columns():
        upper = imread(io.BytesIO(page.locator("canvas").screenshot()))[40:120]
        return np.flatnonzero((upper[..., 1] - upper[..., [0, 2]].max(axis=2) > 0.1).all(axis=0))

    def spike_x():
        return box["x"] + until(lambda: green_columns().tolist())[0]

    for width in (20, 60):
        x, y = spike_x(), box["y"] + 150
        page.mouse.move(x - width, y)
        page.mouse.down()
        page.mouse.move(x + width, y, steps=2)
        before = page.inner_text("#showing")
        page.mouse.up()
        until(lambda: page.inner_text("#showing") != before)  # noqa: B023
        page.mouse.move(0, 0)
        until(lambda: value(page, "Command") == "off")
    page.mouse.move(spike_x() + 1, y)
    until(lambda: value(page, "Reference") == "57.3 deg")
    assert value(page, "Cursor") == "6.002 s"
    assert number(value(page, "Command")) == pytest.approx(rows.u[3001], abs=0.005)

    downloads = []
    page.on("download", lambda download: downloads.append(download))
    start, end = map(float, re.findall(r"[\d.]+", page.inner_text("#showing")))
    page.click("#save")
    until(lambda: page.is_visible("#save") and len(downloads) == 2)
    for download in downloads:
        download.save_as(tmp_path / download.suggested_filename)
    saved = Run.load(next(tmp_path.glob("*.csv")))
    assert saved.t[[0, -1]] == pytest.approx([start, end], abs=0.003)
    assert saved.rows.tolist() == rows[round(saved.t[0] / 0.002) :][: len(saved.t)].tolist()


def test_a_pause_stands_still_and_the_step_view_follows_each_new_step(scope, page):
    with served(scope.socket, "position", patient("sim"), reference="90 deg") as loop:
        shows(page, "#state", "Running position")
        shows(page, ".step", "0 to 90 deg")
        page.click("#pause")
        shows(page, "#showing", "Paused")
        picture = page.evaluate("document.querySelector('canvas').toDataURL()")
        size = page.locator("canvas").bounding_box()
        loop.reference = "45 deg"
        shows(page, ".step", "90 to 45 deg")
        if page.locator("canvas").bounding_box() == size:  # a message may have resized it
            assert page.evaluate("document.querySelector('canvas').toDataURL()") == picture
        page.click(".step button")
        shows(page, "#showing", "Last step")
        loop.reference = "-10 deg"
        page.hover("canvas")
        until(lambda: value(page, "Reference") == "−10.0 deg")
        shows(page, ".step", re.compile(r"Overshoot[\d.]+% \(.*Rise, 10 to 90%[\d.]+ m?s \(\d"))


def test_each_kind_of_silence_is_an_alarm_and_stop_says_what_it_knows(scope, page, tmp_path):
    patient("sim").save(tmp_path / "rig.toml")
    command = ["run", "position", "--rig", "rig.toml", "--socket", scope.socket]
    with background(*RSTLOOP, *command) as run:
        shows(page, ".running #state", "Running position")
        try:
            scope.send_signal(signal.SIGSTOP)
            shows(page, ".alarm #state", "No connection")
        finally:
            scope.send_signal(signal.SIGCONT)

        shows(page, ".running #state", "Running position")
        hide = """hidden => {
            Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
            document.dispatchEvent(new Event("visibilitychange"));
            return document.title;
        }"""
        assert page.evaluate(hide, True).startswith("Not watching")
        page.evaluate(hide, False)

        shows(page, ".running #state", "Running position")
        run.send_signal(signal.SIGSTOP)
        shows(page, ".alarm #state", "The run does not answer")
        shows(page, "#warning", "type fg")
        page.click(".up")
        shows(page, "#error", "nothing was sent")
        until(lambda: value(page, "Output") == "–")
        press = "stop => (stop.click(), document.getElementById('stopping').innerText)"
        assert "not confirmed" in page.locator("#stop").evaluate(press)
        shows(page, "#stopping", "cut")
        run.send_signal(signal.SIGCONT)
        assert run.wait(60) == 0
    shows(page, "#state", "The last run has stopped")
    assert page.is_hidden("#stopping")


def test_a_network_that_swallows_requests_is_an_alarm_within_a_second(scope, page):
    """By the page's own clock, which stands still here except when it is moved."""
    with served(scope.socket, "position", patient("sim")):
        page.clock.install()
        page.reload()
        page.clock.pause_at(time.time() + 600)
        until(lambda: page.clock.run_for(100) or "Running" in page.inner_text("#state"))
        page.route("**/api/**", lambda _never_answered: None)
        page.clock.run_for(999)
        assert page.inner_text(".alarm #state") == "No connection"


def test_a_wrong_token_gets_a_page_that_says_what_to_do(scope, page):
    assert page.goto(scope.link[:-1]).status == 403
    assert "Open the whole link that `rstloop scope` printed" in page.inner_text("body")


def test_a_second_sensor_is_shown_in_its_own_unit(scope, page):
    rig = patient("pendulum", simulation={"parameters": {"lift": 0}})
    with served(scope.socket, "pendulum", rig):
        shows(page, ".set", "waiting for the pendulum")
        until(lambda: value(page, "Second sensor") == "−180.0 deg")


def test_a_typed_value_means_the_same_in_another_unit_and_a_refusal_speaks_degrees(scope, page):
    with served(scope.socket, "position", patient("sim", guards={"travel": (-2, 2)})) as loop:
        shows(page, "#state", "Running position")
        submit(page, ".set", "120", lambda: "goes to 120 deg" in page.inner_text("#error"))
        page.fill("#reference", "90")
        page.select_option("[name=unit]", "rev")
        assert page.input_value("#reference") == "0.25"
        shows(page, "#error", "For 90 rev, type it again")
        for unit in ("rad", "deg"):
            page.select_option("[name=unit]", unit)
        assert (page.input_value("#reference"), page.input_value("#size")) == ("90", "10")
        page.click("#error")
        for text, radians in {"90 degrees": math.pi / 2, "-0.25 turn": -math.pi / 2}.items():
            submit(page, ".set", text, lambda x=radians: loop.latest.uc == pytest.approx(x))
        until(lambda: page.input_value("#reference") == "")
        page.click(".set button")
        shows(page, "#error", "no set-point is typed")


def test_the_values_stay_live_while_the_plot_is_paused(scope, page):
    with served(scope.socket, "position", patient("sim")) as loop:
        shows(page, "#state", "Running position")
        page.click("#pause")
        loop.reference = "90 deg"
        until(lambda: value(page, "Reference") == "90.0 deg")
        shows(page, "#showing", "Paused")


def test_a_gantry_is_homed_moved_and_drawn_with_from_the_page(scope, page):
    rig = patient("plotter", homing={"speed": "-30 mm/s", "position": "-8 mm", "required": True})
    sides = {"y": {}, "y2": rig.to_raw()["axes"]["x"] | {"follows": "y"}}
    with served(scope.socket, None, rig.replace(axes=sides)) as loop:
        shows(page, "[data-axis=y2] .follows", "It follows y")
        assert page.is_hidden("[data-axis=y2] .set")
        page.click("[data-axis=x] .up")
        shows(page, "#error", "until it is homed")
        page.click("#home")
        shows(page, "#asked", "Home x, y?")
        assert not loop.is_homing
        page.click("#yes")
        until(lambda: loop.is_homed)
        shows(page, "[data-axis=y] .datum", "Homed. Travel −5 to 200 mm.")
        assert page.is_hidden("#error")

        place = "document.querySelector('[data-axis=y] .up').offsetTop"
        before = page.evaluate(place)
        page.fill("#reference-x", "20")
        page.fill("#reference-y", "10")
        page.click("#set-all")
        until(lambda: loop.reference == pytest.approx({"x": 0.02, "y": 0.01, "y2": 0.01}))
        shows(page, "[data-axis=x] .step", "Arrival")
        assert page.evaluate(place) == before

        loop.reference = toolpath(polygon(5, 4, centre=15 + 10j))
        shows(page, "#drawing", re.compile(r"contour error[\d.]+ mm"))
        page.click("#paces [value='0']")
        until(lambda: loop.pace == 0)


def test_presses_over_a_slow_network_all_count(scope, page):
    """Each answer takes 300 ms more, and the page's clock is the real one."""
    page.add_init_script("""{
        const direct = fetch, pause = () => new Promise((go) => setTimeout(go, 300));
        window.fetch = async (...request) => (await Promise.all([direct(...request), pause()]))[0];
    }""")
    with served(scope.socket, "position", patient("sim")) as loop:
        page.reload()
        shows(page, ".running #state", "Running position")
        page.locator(".up").evaluate("up => [1, 2, 3].forEach(() => up.click())")
        until(lambda: page.is_visible("#error") or loop.latest.uc == pytest.approx(math.pi / 6))
        assert page.is_hidden("#error") or "took over 3 s" in page.inner_text("#error")


def test_the_next_run_is_shown_live_after_a_pause_and_a_save(scope, page):
    with served(scope.socket, "position", patient("sim")):
        shows(page, "#state", "Running position")
        until(lambda: value(page, "Output") != "–")
        with page.expect_download():
            page.click("#save")
        shows(page, "#showing", "received")
        page.click("#pause")
        shows(page, "#showing", "Paused")
    with served(scope.socket, "speed", patient("sim")):
        shows(page, "#state", "Running speed")
        shows(page, "#showing", "received")
