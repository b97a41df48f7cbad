import json
import os
import subprocess
import sys

import pytest


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=120)


def test_init_prints_one_json_object(tmp_path):
    done = python(tmp_path, "-m", "tankflex_cli", "init", "my hub", "--mqtt-port", "1999", "--json")
    assert json.loads(done.stdout)["settings"] == str(tmp_path / "my hub/tankflex.toml")
    assert "port = 1999" in (tmp_path / "my hub/tankflex.toml").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hub nowhere", "tankflex init nowhere"),
        ("hub .", "tankflex.toml: fleet is missing"),
        ("hub tankflex.toml", "Give the folder"),
        ("init .", "exists already"),
        ("init tankflex.toml/hub", "cannot be made"),
        ("demo --draws nothing.csv", "nothing.csv cannot be read"),
        ("demo --draws .", "not a file"),
        ("demo --page nowhere/page.html", "--page"),
        ("demo --seed -1", "--seed"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(tmp_path, arguments, message):
    (tmp_path / "tankflex.toml").write_text("version = 1")
    done = python(tmp_path, "-m", "tankflex_cli", *arguments.split(), "--json")
    assert done.returncode > 0
    assert done.stdout == ""
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_reader_that_has_gone_brings_no_complaint():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as gone:
        command, buffered = [sys.executable, "-m", "tankflex_cli", "--version"], os.environ | {"PYTHONUNBUFFERED": ""}
        assert subprocess.run(command, stdout=gone, stderr=subprocess.PIPE, env=buffered, timeout=120).stderr == b""


def test_the_command_starts_without_the_heavy_libraries(tmp_path):
    loaded = python(tmp_path, "-c", "import sys, tankflex_cli.main; print(*sys.modules)").stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "plotly", "pydantic", "aiomqtt"} & set(loaded)
