"""How long the web page takes to show a large fleet, in real Chromium with an empty cache.

    python tools/benchmarks/web_page.py [HEATERS]

The real daemon runs in this process, on loopback. Reports are handed straight to it, so this does not measure MQTT.
A page's time runs from the start of navigation until a frame has shown its figures.
"""

import asyncio
import json
import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import httpx
import numpy as np
from playwright.async_api import Browser, async_playwright

from tankflex.service.clock import SystemClock
from tankflex.service.config.folder import Running
from tankflex.service.daemon import Daemon, open_daemon
from tankflex.service.transport.broker import free_port

PAGES = {"fleet": "path.area", "heaters": "tbody tr", "heaters?order=showers": "tbody tr", "heaters/h7": "path.bars"}
TRIES = 5
GROUPS = 10
WATCH = """
localStorage.setItem("tankflex-token", %s);
const look = () => document.querySelector(%s) ? setTimeout(() => done(performance.now())) : requestAnimationFrame(look);
let done;
window.shownMs = new Promise((resolve) => (done = resolve));
look();
"""


async def fill(daemon: Daemon, running: Running, count: int) -> None:
    headers = {"Authorization": f"Bearer {running.token}"}
    async with httpx.AsyncClient(base_url=running.url, headers=headers, trust_env=False, timeout=300) as http:
        for group in range(GROUPS):
            rows = "".join(f"h{number},180,3000,{number % 64}\n" for number in range(group, count, GROUPS))
            body, query = "id,volume_l,power_w,part\n" + rows, {"group": f"feeder {group}"}
            (await http.post("/api/v1/heaters/import", params=query, content=body)).raise_for_status()
    for number in range(count):
        report = {"boot": "b", "uptime_ms": 1, "power_w": 3000 * (number % 7 == 0), "energy_wh": 0}
        payload = json.dumps(report | {"closed": True, "available": True}).encode()
        daemon.hub.take(f"tankflex/v1/f/{number % 64:02d}/h{number}/report", payload, False)
    daemon.hub.step()


async def load_ms(browser: Browser, running: Running, path: str) -> tuple[float, float]:
    """The time until it shows, and the hub's CPU time meanwhile."""
    async with await browser.new_context() as context:
        page = await context.new_page()
        await page.add_init_script(WATCH % (json.dumps(running.token), json.dumps(PAGES[path])))
        cpu_s = time.process_time()
        await page.goto(f"{running.url}/#/{path}")
        return await page.evaluate("window.shownMs"), (time.process_time() - cpu_s) * 1000


async def time_pages(folder: Path, count: int) -> None:
    text = f'version = 1\nfleet = "f"\n[control]\nstep_s = 120\n[broker]\nport = {free_port()}\n[http]\nport = 0\n'
    (folder / "tankflex.toml").write_text(text)
    with open_daemon(folder, SystemClock(), np.random.default_rng(0)) as daemon:
        assert daemon.running
        serving = asyncio.create_task(daemon.run())
        async with async_playwright() as driver:
            browser = await driver.chromium.launch(executable_path=shutil.which("chromium"))
            await fill(daemon, daemon.running, count)
            online, groups = daemon.console.fleet().online, len(daemon.console.groups())
            print(f"{online:,} heaters online in {groups} groups; medians of {TRIES} tries")
            for path in PAGES:
                tries = [await load_ms(browser, daemon.running, path) for _ in range(TRIES)]
                wall_ms, cpu_ms = map(median, zip(*tries, strict=True))
                print(f"{path:24}{wall_ms:6.0f} ms, with {cpu_ms:.0f} ms of the hub's CPU")
        daemon.stop()
        await serving


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(time_pages(Path(name), int(sys.argv[1]) if sys.argv[1:] else 20_000))
