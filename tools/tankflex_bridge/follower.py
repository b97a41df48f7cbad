"""Makes a relay follow its switch, and tells a person's switching from the bridge's own.

Where it cannot be told who switched the relay off, it is switched on: the heater must work when the bridge fails.
"""

from collections.abc import Callable

from tankflex_bridge.board import BridgeBoard
from tankflex_bridge.driver import BACKSTOP_S, Driver, Reading, RelayError
from tankflex_bridge.meter import CONFIRM_WITHIN_MS
from tankflex_bridge.switch import BridgedSwitch
from tankflex_device.clock import Clock
from tankflex_device.storage import Record
from tankflex_protocol.messages import ALARM_RELAY_SETTINGS, ALARM_STAYS_OFF, ALARM_STORAGE

FORMAT_VERSION = 1
OBEY_WITHIN_MS = 15_000
STAYS_OFF_AFTER_MS = 60_000
REPEAT_EVERY_MS = 60_000
CHECK_SETTINGS_EVERY_MS = 600_000
_TIMER_ERROR_MS = 3000  # a relay's timer may end this much before the bridge expects it to


class Follower:
    def __init__(
        self,
        driver: Driver,
        serial: str,
        switch: BridgedSwitch,
        board: BridgeBoard,
        clock: Clock,
        unix_s: Callable[[], float],
    ) -> None:
        self._driver, self._serial, self._switch = driver, serial, switch
        self._board, self._clock, self._unix_s = board, clock, unix_s
        self._record = Record(board, "relay")
        self._is_connected = self._has_timer = False
        self._uptime_s = (
            BACKSTOP_S + 60.0
        )  # a relay that is first seen younger than this may still be off from its boot
        self._check_settings_at_ms = 0
        self.owes_release = False
        """Whether the relay is off, or may be, by the bridge's doing."""
        self._backstop_is_off = False
        self._hold_seen = False
        self._held_ms = self._held_until_ms = 0  # of the last hold that was sent
        self._held_until_s = 0.0
        self._released_ms: int | None = None  # the first release since then
        self._repeated_ms = 0
        self._late_hold_until_ms = 0  # a hold that was not confirmed may still arrive
        self._restore()

    @property
    def is_waiting(self) -> bool:
        """Whether the relay has yet to be seen to obey."""
        return self._switch.closed != self._switch.relay_on and not self._switch.left_off

    async def exchange(self) -> None:
        """Read the relay, and send what it needs. It is read first, so that no renewal undoes a person's "on"."""
        if not self._is_connected:
            await self._connect()
        self._observe(await self._driver.read())
        if await self._command():
            self._observe(await self._driver.read())
        await self._keep_settings()

    async def disconnect(self) -> None:
        self._is_connected = False
        await self._driver.close()

    async def release_now(self) -> None:
        await self.disconnect()  # an exchange may have been cut short
        await self._connect()
        await self._driver.release()
        self._observe(await self._driver.read())

    async def _connect(self) -> None:
        identity = await self._driver.connect()
        if identity.serial != self._serial:
            raise RelayError(f"another relay has its address: {identity.model}, {identity.serial}")
        self._is_connected, self._has_timer, self._check_settings_at_ms = True, identity.has_timer, 0

    def _observe(self, reading: Reading) -> None:
        switch, now_ms = self._switch, self._clock.now_ms()
        has_restarted = reading.uptime_s is not None and reading.uptime_s < self._uptime_s
        self._uptime_s = reading.uptime_s or 0
        if reading.on:
            self._observe_on(now_ms, has_restarted)
        elif self.owes_release:
            self._hold_seen = True
        elif not switch.left_off:
            is_echo = self._awaits_current() and now_ms - (self._released_ms or 0) < CONFIRM_WITHIN_MS
            is_own = is_echo or has_restarted or now_ms < self._late_hold_until_ms
            self.owes_release = is_own and switch.mode != "watched"
            switch.left_off, self._released_ms = not self.owes_release, None
            switch.close()
            self._save()
        since_ms = now_ms - (now_ms if self._released_ms is None else self._released_ms)
        _mark(switch.faults, ALARM_STAYS_OFF, self.owes_release and since_ms >= STAYS_OFF_AFTER_MS)
        switch.record(reading)

    def _observe_on(self, now_ms: int, has_restarted: bool) -> None:
        switch = self._switch
        if switch.left_off:
            is_by_hand = True
        elif not self.owes_release:
            return
        elif self._hold_seen:
            is_by_hand = self._released_ms is None and now_ms < self._held_until_ms - _TIMER_ERROR_MS
        elif switch.closed or now_ms - self._held_ms >= OBEY_WITHIN_MS:
            is_by_hand, self._late_hold_until_ms = False, max(self._late_hold_until_ms, self._held_until_ms)
        else:
            return
        switch.close()
        switch.left_off = self.owes_release = self._hold_seen = False
        if is_by_hand and not has_restarted and switch.mode != "watched":
            switch.boost()
        self._save()

    def _awaits_current(self) -> bool:
        return self._driver.echoes_state and self._released_ms is not None and not self._switch.meter.has_drawn

    async def _command(self) -> bool:
        """Returns whether anything was sent."""
        switch, now_ms = self._switch, self._clock.now_ms()
        if not switch.closed:
            is_sent = self.owes_release and self._released_ms is None and switch.open_until_ms == self._held_until_ms
            return not is_sent and await self._hold()
        is_repeat_due = self._awaits_current() and now_ms - self._repeated_ms >= REPEAT_EVERY_MS
        if switch.left_off or not (self.owes_release or is_repeat_due):
            return False
        self._released_ms, self._repeated_ms = now_ms if self._released_ms is None else self._released_ms, now_ms
        await self._driver.release()
        return True

    async def _hold(self) -> bool:
        switch = self._switch
        await self._keep_settings()
        until_ms = switch.open_until_ms
        if switch.closed:
            return False
        if not self.owes_release or self._released_ms is not None:
            self._held_ms = self._clock.now_ms()
        self.owes_release, self._released_ms = True, None
        self._held_until_s = self._unix_s() + (until_ms - self._clock.now_ms()) / 1000
        self._save()
        await self._board.flush()
        if switch.closed:
            return False
        earlier_ms = self._late_hold_until_ms
        self._late_hold_until_ms = max(earlier_ms, until_ms)
        await self._driver.hold(max(1, (until_ms - self._clock.now_ms()) // 1000))
        self._held_until_ms, self._late_hold_until_ms = until_ms, earlier_ms
        return True

    async def _keep_settings(self) -> None:
        """Keep the backstop from ending a person's "off", and hold nothing that has lost its safety settings."""
        switch, now_ms = self._switch, self._clock.now_ms()
        if switch.mode != "watched" and switch.left_off != self._backstop_is_off:
            await self._driver.set_backstop(not switch.left_off)
            self._backstop_is_off = switch.left_off
            self._save()
        if switch.mode == "controlled" and not switch.left_off and now_ms >= self._check_settings_at_ms:
            is_safe = self._has_timer and all(each.now == each.wanted for each in await self._driver.settings())
            self._check_settings_at_ms = now_ms + CHECK_SETTINGS_EVERY_MS
            _mark(switch.faults, ALARM_RELAY_SETTINGS, not is_safe)
            if not is_safe:
                switch.close()

    def _save(self) -> None:
        fields = {
            "version": FORMAT_VERSION,
            "held_until_s": self._held_until_s if self.owes_release else None,
            "left_off": self._switch.left_off,
            "backstop_is_off": self._backstop_is_off,
        }
        try:
            self._record.save(dict(fields))
        except OSError:
            self._switch.faults.add(ALARM_STORAGE)
            self._switch.close()
        else:
            self._switch.faults.discard(ALARM_STORAGE)

    def _restore(self) -> None:
        switch = self._switch
        try:
            fields = self._record.load() or {"version": FORMAT_VERSION}
        except (OSError, ValueError):
            fields = {}
        if fields.get("version") != FORMAT_VERSION:
            self.owes_release = switch.mode != "watched"
            return
        switch.left_off, self._backstop_is_off = bool(fields.get("left_off")), bool(fields.get("backstop_is_off"))
        if isinstance(until_s := fields.get("held_until_s"), int | float):
            self.owes_release = self._hold_seen = True
            self._held_until_s = until_s
            switch.resume(round((until_s - self._unix_s()) * 1000))
            self._held_until_ms = switch.open_until_ms


def _mark(faults: set[str], name: str, stands: bool) -> None:
    (faults.add if stands else faults.discard)(name)
