"""MicroPython's WebAssembly port under Node.js: an interpreter whose words have 32 bits, as a board's do."""

import json
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

PACKAGE = "@micropython/micropython-webassembly-pyscript"
_WITHIN_S = 300
_RUNNER = f"""
import {{ loadMicroPython }} from "{PACKAGE}/micropython.mjs";
import {{ readFileSync }} from "node:fs";
const {{ files, pieces }} = JSON.parse(readFileSync(0));
const python = await loadMicroPython();
for (const [name, hex] of Object.entries(files)) {{
  python.FS.mkdirTree("/" + name.split("/").slice(0, -1).join("/"));
  python.FS.writeFile("/" + name, Buffer.from(hex, "hex"));
}}
try {{
  pieces.forEach((piece) => python.runPython(piece));
}} catch (error) {{
  console.log(error.message);
  process.exitCode = 1;
}}
"""


def is_installed(prefix: Path) -> bool:
    return bool(shutil.which("node")) and (prefix / "node_modules" / PACKAGE).is_dir()


def run(prefix: Path, files: Mapping[str, bytes], pieces: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Run pieces of code in turn, on a new interpreter that has these files. `prefix` is where npm installed it.

    This port collects garbage only between two pieces.
    """
    order = json.dumps({"files": {name: data.hex() for name, data in files.items()}, "pieces": pieces})
    command = ["node", "--liftoff-only", "--input-type=module", "-e", _RUNNER]  # optimising costs more than it gains
    return subprocess.run(command, input=order, cwd=prefix, capture_output=True, text=True, timeout=_WITHIN_S)
