"""The set-up page: a Wi-Fi network of the board's own, for ten minutes after a long press."""

import asyncio
import hashlib

from . import settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .clock import RestartTimer

OPEN_MS = 600_000
MAX_WRONG_PASSWORDS = 5
MAX_REQUEST_BYTES = 3072
MAX_VISITORS = 4
REQUEST_WITHIN_S = 10

_HEAD = """<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content="width=device-width">
<title>tankflex set-up</title><style>body{font:17px system-ui;max-width:24em;margin:auto;padding:1em}
input,button{font:inherit;width:100%;box-sizing:border-box;padding:.5em;margin:.2em 0 1em}
button{background:#05668d;color:#fff;border:0;border-radius:4px}b{color:#b00020}</style>"""
_FORM = """<form method=post action=/><label>Wi-Fi network (2.4 GHz)
<input name=wifi_ssid list=n value="{}" required autocapitalize=off></label><datalist id=n>{}</datalist>
<label>Wi-Fi password (empty keeps the old one for the same network)<input name=wifi_password type=password></label>
<label>Hub address<input name=host value="{}" required autocapitalize=off></label>
<label>Set-up password, from the label<input name=key type=password required></label>
<button>Save and restart</button></form><p>The heater works meanwhile. This page closes after 10 minutes."""


class SetupPage:
    def __init__(self, board: "Board", stored: settings.Settings, restart: "RestartTimer") -> None:
        self._board = board
        self._settings = stored
        self._restart = restart
        self._networks: list[str] = []
        self._wrong = 0
        self._visitors = 0
        self._done = False
        restart.start(OPEN_MS)

    async def run(self) -> None:
        board, stored = self._board, self._settings
        self._networks = board.scan_wifi()
        address, port = board.open_access_point(("tankflex-" + stored.id)[:32], stored.setup_password)
        await asyncio.start_server(self._visit, address, port)
        await asyncio.Event().wait()

    def respond(self, method: bytes, body: bytes) -> tuple[int, str]:
        if self._done:
            return 410, "<p>Set-up has ended."
        if method != b"POST":
            return 200, self._form("")
        fields = _read_form(body)
        stored = self._settings
        # Digests are compared, so that the time taken says nothing of the password.
        if _digest(fields.get("key", "").strip()) != _digest(stored.setup_password):
            self._wrong += 1
            if self._wrong >= MAX_WRONG_PASSWORDS:
                self._end()
                return 403, "<p><b>Too many wrong passwords.</b> Hold the button to start again."
            return 403, self._form("That is not the set-up password.")
        ssid, password = fields.get("wifi_ssid", ""), fields.get("wifi_password", "")
        if not ssid or 0 < len(password) < 8:
            return 400, self._form("Name the Wi-Fi network. Its password has 8 to 64 characters.")
        changes: dict[str, object] = {"wifi_ssid": ssid, "host": fields.get("host", stored.host)}
        if password or ssid != stored.wifi_ssid:
            changes["wifi_password"] = password
        try:
            settings.save(self._board, changes, settings.FILE)
        except (settings.SettingsError, OSError) as error:
            return 400, self._form(str(error))
        self._end()
        return 200, "<p>Saved. The light blinks twice until the hub is reached. If that lasts, hold the button again."

    def _end(self) -> None:
        self._done = True
        self._restart.start()

    def _form(self, problem: str) -> str:
        stored = self._settings
        options = "".join(f'<option value="{_escape(name)}">' for name in self._networks)
        return f"<p><b>{_escape(problem)}</b>" + _FORM.format(_escape(stored.wifi_ssid), options, _escape(stored.host))

    async def _visit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._visitors += 1
        try:
            if self._visitors <= MAX_VISITORS:
                await asyncio.wait_for(self._serve(reader, writer), REQUEST_WITHIN_S)
        except (OSError, ValueError, asyncio.TimeoutError):
            pass
        finally:
            self._visitors -= 1
            writer.close()
            await writer.wait_closed()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        data, end, length = b"", -1, 0
        while end < 0 or len(data) < end + 4 + length:
            more = await reader.read(512)
            data += more
            if not more or len(data) > MAX_REQUEST_BYTES:
                return
            end = data.find(b"\r\n\r\n")
            after = data[: max(end, 0)].lower().split(b"\ncontent-length:")
            length = int(after[1].split(b"\r")[0].decode()) if len(after) > 1 else 0
        status, page = self.respond(data.split(b" ")[0], data[end + 4 :])
        writer.write(f"HTTP/1.0 {status} \r\nContent-Type: text/html\r\nCache-Control: no-store\r\n\r\n".encode())
        writer.write(f"{_HEAD}<h2>Water heater {self._settings.id}</h2>{page}".encode())
        await writer.drain()


def _digest(text: str) -> bytes:
    return bytes(hashlib.sha256(text.encode()).digest())


def _read_form(body: bytes) -> dict[str, str]:
    fields = {}
    for pair in body.replace(b"+", b" ").split(b"&"):
        name, _, quoted = pair.partition(b"=")
        parts = quoted.split(b"%")
        value = parts[0] + b"".join(bytes([int(part[:2].decode(), 16)]) + part[2:] for part in parts[1:])
        fields[name.decode()] = value.decode()
    return fields


def _escape(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace('"', "&quot;")
