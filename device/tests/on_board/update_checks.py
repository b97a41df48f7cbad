"""Updates, and power cuts at every write to a real littlefs. signed.json holds updates that the host has signed."""

import binascii
import io
import json
import os

from board.chip.flash import BLOCK_BYTES, Flash
from board.virtual import ResetError

from bench import Bench, boot, error_of, write_settings
from tankflex_device import answers, probation, safe, settings, settings_file, switch, update  # noqa: F401

# The simulated flash hides the host's files, so every module is imported now, and stays.
settings.unload = lambda _: None

with open("signed.json") as _file:
    SIGNED = json.load(_file)
BLOCKS = 40
CHUNK = 1536


def _bench(crashed=False):
    return Bench(slots=boot(crashed), update_key=SIGNED["key"])


def _offer(bench, name, **changes):
    signed = dict(SIGNED[name], **changes)
    return bench.ask("update-offer", manifest=signed["manifest"], signature=signed["signature"])


def _send(bench, name, start=0, end=None, flip=None):
    bundle = bytearray(binascii.a2b_base64(SIGNED[name]["bundle"]))
    if flip is not None:
        bundle[flip] ^= 1
    reply = None
    for offset in range(start, end or len(bundle), CHUNK):
        data = binascii.b2a_base64(bundle[offset : offset + CHUNK]).decode()
        reply = bench.ask("update-chunk", offset=offset, data=data)
    return reply


def _install(bench, name):
    """Returns the device after its restart."""
    _send(bench, name, _offer(bench, name)["offset"])
    assert bench.ask("update-install")["error"] is None
    error_of(ResetError, bench.run, 2)
    return _bench(crashed=True)


def _update(name):
    bench = _install(_bench(), name)
    bench.run(61, 1000)
    return bench


def _holds(slot):
    """The name of the update whose files the slot has, all of them and no others."""
    found = {}
    for name in os.listdir(slot + "/pack"):
        with open(slot + "/pack/" + name, "rb") as file:
            found["pack/" + name] = binascii.crc32(file.read())
    return [name for name in ("one", "two", "three") if SIGNED[name]["crcs"] == found][0]  # noqa: RUF015


def updates_take_turns_in_the_two_slots():
    for name, slot in (("one", "b"), ("two", "a"), ("three", "b")):
        _update(name)
        assert (boot().running, _holds(slot)) == (slot, name)


def a_changed_manifest_or_signature_or_another_key_is_refused():
    bench, manifest = _bench(), SIGNED["one"]["manifest"]
    signature = binascii.a2b_base64(SIGNED["one"]["signature"])
    wrong = [b"", bytes(256), b"\xff" * 256, b"\0" + signature, signature[:-1] + bytes([signature[-1] ^ 1])]
    changes = [{"signature": binascii.b2a_base64(each).decode()} for each in wrong]
    for change in changes + [{"manifest": manifest.replace('"serial": 1', '"serial": 9')}]:
        assert "signature" in _offer(bench, "one", **change)["error"]
    assert "signature" in _offer(bench, "stranger")["error"]
    assert "no update has been offered" in _send(bench, "one")["error"]
    assert "without an update key" in _offer(Bench(slots=boot()), "one")["error"]


def a_changed_bit_in_the_bundle_is_refused_before_any_slot_is_touched():
    bench = _bench()
    for flip in (0, 2000, -1):
        assert _offer(bench, "one")["offset"] == 0
        _send(bench, "one", flip=flip)
        assert "does not match" in bench.ask("update-install")["error"]
    assert "b" not in os.listdir()


def an_older_update_cannot_be_played_again():
    bench = _update("two")
    for name in ("one", "two"):
        assert "signed before" in _offer(bench, name)["error"]


def a_transfer_goes_on_after_a_reboot_and_ignores_repeats_and_gaps():
    bench = _bench()
    _offer(bench, "one")
    _send(bench, "one", end=CHUNK)
    assert "not whole" in bench.ask("update-install")["error"]
    bench = _bench()
    assert _offer(bench, "one")["offset"] == CHUNK
    assert _send(bench, "one", end=CHUNK)["offset"] == CHUNK
    assert _send(bench, "one", start=2 * CHUNK)["offset"] == CHUNK
    assert _holds(_install(bench, "one").firmware.slots.running) == "one"


def another_update_starts_from_the_beginning():
    bench = _bench()
    _offer(bench, "one")
    _send(bench, "one", end=CHUNK)
    assert _offer(bench, "two")["offset"] == 0


def safe_mode_takes_an_update():
    boot(crashed=True)
    boot(crashed=True)
    bench = _bench(crashed=True)
    assert bench.refused_for() == "fault"
    assert _install(bench, "one").lease(60)


def _after_each_cut(prepare, act):
    """Mounts the flash as each write of `act` would leave it: not begun, half done, and done."""
    image = io.BytesIO(b"\xff" * BLOCK_BYTES * BLOCKS)
    flash = Flash(image, BLOCKS)
    flash.mount()
    prepare()
    before, flash.journal = io.BytesIO(image.getvalue()), []
    act()
    for at, data in flash.journal + [(0, b"")]:
        for length in (0, len(data) // 2):
            before.seek(at)
            before.write(data[:length])
            Flash(io.BytesIO(before.getvalue()), BLOCKS).mount()
            yield
        before.seek(at)
        before.write(data)


def a_power_cut_at_any_write_of_a_settings_save_leaves_the_old_or_the_new():
    def change_by_hub_and_by_hand():
        bench = _bench()
        assert bench.lease(600)
        bench.ask("settings", changes={"host": "second", "username": "second"})
        error_of(ResetError, bench.run, 2)
        bench = Bench(slots=boot(), stored=settings.load())
        bench.run(1)
        settings.save(bench.board, {"host": "third", "username": "third"}, settings.FILE)

    seen = []
    for _ in _after_each_cut(
        lambda: write_settings(host="first", username="first", update_key=SIGNED["key"]), change_by_hub_and_by_hand
    ):
        stored, bench = settings.load(), _bench()
        assert (stored.username, stored.update_key) == (stored.host, SIGNED["key"])
        assert (bench.board.closed, bench.board.operations, bench.switch.alarms()) == (True, 0, ())
        seen.append(stored.host)
    assert [host for at, host in enumerate(seen) if host not in seen[at - 1 : at]] == ["first", "second", "third"]
    print(len(seen), "cuts")


def a_power_cut_at_any_write_of_an_update_leaves_the_old_or_the_new():
    seen = []
    for _ in _after_each_cut(lambda: [_update("one"), _update("two")], lambda: _update("three")):
        bench = _bench()
        slots = bench.firmware.slots
        seen.append(_holds(slots.running))
        assert bench.ask("status")["serial"] == {"two": 2, "three": 3}[seen[-1]]
        assert (bench.board.closed, bench.board.operations) == (True, 0)
        assert not slots.spare or _holds(slots.spare)
        if seen[-1] == "two" and len(seen) % 25 == 0:
            assert _holds(_install(bench, "three").firmware.slots.running) == "three"
    assert (seen[0], seen[-1]) == ("two", "three")
    print(len(seen), "cuts")
