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

from hub_pages import TRIES, large_hub
from playwright.async_api import Browser, async_playwright

from tankflex.service.config.folder import Running

PAGES = {"fleet": "path.area", "heaters": "tbody tr", "heaters?order=showers": "tbody tr", "heaters/h7": "path.bars"}
WATCH = """
localStorage.setItem("tankflex-token", %s);
const look = () => document.querySelector(%s) ? setTimeout(() => done(performance.now())) : requestAnimationFrame(look);
let done;
window.shownMs = new Promise((resolve) => (done = resolve));
look();
"""


async def load_ms(browser: Browser, running: Running, path: str) -> tuple[float, float]:
    """The time until it shows, and the hub's CPU time meanwhile."""
    async with await browser.new_context() as context:
        page = await context.new_page()
        await page.add_init_script(WATCH % (json.dumps(running.token), json.dumps(PAGES[path])))
        cpu_s = time.process_time()
        await page.goto(f"{running.url}/#/{path}")
        return await page.evaluate("window.shownMs"), (time.process_time() - cpu_s) * 1000


async def time_pages(folder: Path, count: int) -> None:
    async with async_playwright() as driver, large_hub(folder, count) as (running, _):
        browser = await driver.chromium.launch(executable_path=shutil.which("chromium"))
        for path in PAGES:
            tries = [await load_ms(browser, running, path) for _try in range(TRIES)]
            wall_ms, cpu_ms = map(median, zip(*tries, strict=True))
            print(f"{path:24}{wall_ms:6.0f} ms, with {cpu_ms:.0f} ms of the hub's CPU")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(time_pages(Path(name), int(sys.argv[1]) if sys.argv[1:] else 20_000))
