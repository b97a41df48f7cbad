"""The whole demo as a user runs it, and pages in real Chromium."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import httpx
import plotly.graph_objects as go
import pytest
from playwright.sync_api import sync_playwright

from tankflex_sim.board.interpreter import find_interpreter
from tankflex_sim.page import Headline, write_page

DEMO = [sys.executable, "-m", "tankflex_cli", "demo", "--headless", "--json"]


@contextlib.contextmanager
def opened_offline(chromium, path):
    """The page, which must load without an error and ask for nothing but itself."""
    faults = []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_context(offline=True, viewport={"width": 390, "height": 800}).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)
        page.wait_for_selector(".scatterlayer .trace", state="attached", timeout=120_000)
        yield page
    assert faults == []


def test_the_demo_cuts_the_peak_keeps_comfort_and_draws_its_page(tmp_path, system_program, subtests):
    done = subprocess.run([*DEMO, "--seed", "2027"], cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert "hub:" not in done.stderr
    assert "held" in done.stderr
    result = json.loads(done.stdout)
    assert result["heaters"] >= 500
    assert result["firmware_devices"] >= 2
    assert result["firmware_operations"] >= 2
    assert result["interpreter"] == find_interpreter().name
    assert result["repaid"]
    assert result["energy_wh"] == pytest.approx(result["energy_free_wh"], rel=0.04)
    assert result["peak_w"] <= 0.56 * result["peak_free_w"]
    assert 0 < result["cold_l"] <= result["cold_free_l"] + 0.002 * result["drawn_l"]

    with subtests.test("page"), opened_offline(system_program("chromium"), tmp_path / "tankflex-demo.html") as page:
        highest_kw = page.evaluate("document.querySelector('.js-plotly-plot').data.map(line => Math.max(...line.y))")
        assert highest_kw == pytest.approx([result[key] / 1000 for key in ("peak_free_w", "peak_w", "limit_w")], 1e-4)
        assert page.locator(".scatterlayer .trace").count() == 6
        assert f"{result['cold_l']:,.0f} L" in page.inner_text("table")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@contextlib.contextmanager
def interrupted(command, folder, number, **more):
    """The demo, once it is under way. The signal must then end it, and leave nothing behind."""
    environment = {**os.environ, "TMPDIR": str(folder), **more}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True) as demo:
        try:
            assert any("held" in line for line in demo.stderr)
            yield
        finally:
            demo.send_signal(number)
        # The hub shares this pipe, so its end shows that the hub has gone too.
        assert "Traceback" not in demo.stderr.read()
    assert demo.returncode > 0
    assert list(folder.iterdir()) == []


def test_a_headless_demo_opens_no_browser_and_ends_cleanly_on_sigterm(tmp_path):
    with interrupted(DEMO, tmp_path, signal.SIGTERM, BROWSER="sh -c 'touch opened' %s"):
        assert not (tmp_path / "opened").exists()


def test_the_demo_opens_its_live_page_signed_in_and_ends_cleanly_on_ctrl_c(tmp_path):
    with interrupted(DEMO[:-2], tmp_path, signal.SIGINT, BROWSER="sh -c 'echo \"$0\" > opened' %s"):
        url, token = (tmp_path / "opened").read_text().strip().split("/#token=")
        (tmp_path / "opened").unlink()
        with httpx.Client(base_url=url, trust_env=False, timeout=120) as http:
            assert "<title>tankflex" in http.get("/").text
            fleet = http.get("/api/v1/fleet", headers={"Authorization": f"Bearer {token}"}).json()
        assert fleet["online"] == fleet["heaters"] >= 500
        assert fleet["limit_w"] > 0


def test_text_on_a_page_stays_text(tmp_path, system_program):
    text = "</script><em>Küche</em> & co"
    figure = go.Figure(go.Scatter(y=[1, 2], name=text))
    parts = {"headlines": [Headline(text, text, text)], "figures": [(text, figure)], "table": [[text], [text]]}
    write_page(tmp_path / "page.html", text, text, notes=[text], **parts)
    with opened_offline(system_program("chromium"), tmp_path / "page.html") as page:
        assert page.title() == text
        assert page.inner_text("main").count(text) == 9
        assert page.locator("em").count() == 0
