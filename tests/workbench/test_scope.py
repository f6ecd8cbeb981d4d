import os
import shutil

import pytest
from helpers import RSTLOOP, background, until

from rstloop.workbench.scope.app import make_app
from rstloop.workbench.scope.watcher import Watcher


@pytest.fixture
def page(running):
    """The scope of the running loop, in headless Chromium."""
    chromium = shutil.which("chromium")
    if not chromium and not os.environ.get("RSTLOOP_REQUIRE_TOOLS"):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with background(*RSTLOOP, "scope", "--http-port", 0) as scope, sync_playwright() as playwright:
        link = scope.stdout.readline().strip()
        assert link.startswith("http://127.0.0.1:")
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_default_timeout(90_000)
        requested, errors = [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(link)
        yield page
        assert [url for url in requested if not url.startswith(link.partition("?")[0])] == []
        assert not errors


def test_a_person_sets_swaps_and_stops_from_the_page(running, page):
    page.fill("#reference", "90 deg")
    page.click("#set button")
    until(lambda: page.evaluate("document.getElementById('plot').data?.[1].y.at(-1) > 1.5"))
    page.select_option("#controller", label="<i>gentle.toml")
    assert "speed" not in page.inner_text("#controller")
    page.click("#swap button")
    page.get_by_text("Running <i>gentle.toml").wait_for()
    page.click("#stop")
    page.get_by_text("The output is off").wait_for()
    assert running.wait(30) == 0


def test_a_trip_shows_with_its_cause_also_on_a_phone(running, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.fill("#reference", "99")
    page.click("#set button")
    page.get_by_text("Tripped: travel").wait_for()
    assert "left the rig's travel" in page.inner_text("#trip")
    until(lambda: page.evaluate("document.documentElement.scrollWidth <= 360"))


def test_nothing_moves_without_the_token_or_from_another_origin(running):
    watcher = Watcher(str(running.socket))
    client = make_app(watcher, "secret").test_client()
    move = {"json": {"reference": "5"}}
    refused = [
        client.get("/"),
        client.get("/api/state?token=sécret"),
        client.post("/api/set", **move),
        client.post("/api/set?token=secret", headers={"Origin": "http://localhost:1"}, **move),
        client.post("/api/set?token=secret", headers={"Origin": "null"}, **move),
        client.post("/api/set?token=secret", headers={"Sec-Fetch-Site": "cross-site"}, **move),
        client.get("/api/stop?token=secret"),
        client.post("/api/set?token=secret", json={"reference": "rig.toml"}),
        client.post("/api/swap?token=secret", json={"controller": "position"}),
    ]
    assert [response.status_code for response in refused] == [403] * 6 + [405, 400, 400]
    assert running.remote.status()["latest"]["uc"] == 0
    own = {"Origin": "http://localhost"}
    assert client.post("/api/set?token=secret", headers=own, **move).status_code == 200
    until(lambda: running.remote.status()["latest"]["uc"] == 5)
    watcher.close()
