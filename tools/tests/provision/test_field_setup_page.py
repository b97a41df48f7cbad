"""The set-up page, served by a flashed board after a long press."""

import asyncio
import contextlib
import urllib.parse

import pytest
from playwright.async_api import async_playwright

from tankflex.service.transport.broker import free_port
from tankflex_provision.console import open_console


async def fetch(port, request):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer), contextlib.suppress(ConnectionError):
        writer.write(request)
        return (await reader.read()).decode()
    return ""


async def post(port, **fields):
    body = urllib.parse.urlencode(fields)
    return await fetch(port, f"POST / HTTP/1.1\r\ncontent-LENGTH: {len(body)}\r\n\r\n{body}".encode())


@pytest.fixture
def in_setup(board, until):
    """The household has a new router, and holds the button."""

    @contextlib.asynccontextmanager
    async def hold_button(speed):
        board.change(wifi=("Café & Co", "new+pass word%"), http_port=(port := free_port()), speed=10)
        with board:
            await until(lambda: "[relay closed]" in board.log())
            board.change(press_ms=10_000)
            await until(lambda: "[access point tankflex-tank]" in board.log())
            board.change(speed=speed)
            yield port

    return hold_button


async def test_a_phone_moves_the_board_to_new_wifi(site, running, in_setup, system_program, tmp_path):
    (device,) = site.devices()
    async with running(site) as remote, in_setup(speed=1) as port, async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=system_program("chromium"))
        page = await browser.new_page(viewport={"width": 390, "height": 700})
        await page.goto(f"http://127.0.0.1:{port}/", timeout=120_000)
        await page.screenshot(path=tmp_path / "setup.png")
        names = await page.eval_on_selector_all("option", "options => options.map(option => option.value)")
        assert names == ["attic", '"><script>next door']
        assert "wifi-secret" not in await page.content()
        await page.get_by_label("Wi-Fi network").fill("Café & Co")
        await page.get_by_label("Wi-Fi password").fill("new+pass word%")
        await page.get_by_label("Set-up password").fill(device.setup_password)
        await page.get_by_role("button").click()
        await page.get_by_text("Saved.").wait_for()
        await browser.close()
        assert (await remote.report(device)).why == "boost"
        assert (await remote.status(device))["settings"]["wifi_ssid"] == "Café & Co"


async def test_bad_requests_change_nothing_and_five_wrong_passwords_end_it(site, board, in_setup, until):
    key = site.devices()[0].setup_password
    async with asyncio.timeout(120), in_setup(speed=1) as port:
        for request in (
            b"x" * 10_000,
            b"POST /\r\nContent-Length: x\r\n\r\n",
            b"POST /\r\nContent-Length: 3\r\n\r\n=%z",
        ):
            assert await fetch(port, request) == ""
        assert "IPv4 address alone" in await post(port, key=key, wifi_ssid="x", host="http://<b>")
        assert "8 to 64" in await post(port, key=key, wifi_ssid="x", wifi_password="short")
        answers = [await post(port, key="guess", wifi_ssid="theirs") for _ in range(5)]
        assert ["Too many" in answer for answer in answers] == [False] * 4 + [True]
        await until(lambda: board.log().count("[start]") == 2)
        with open_console(board.port) as console:
            assert await asyncio.to_thread(console.interrupt, 60)
            assert console.value("'attic' in open('settings.json').read()")
