"""PostgreSQL and the nodes of a NATS cluster, on loopback and open to anyone on this machine."""

import glob
import itertools
import json
import os
import pwd
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tankflex.errors import UserError
from tankflex.service.config.settings import LOOPBACK
from tankflex.service.tether import tethered
from tankflex.service.transport.broker import MOST_CONNECTIONS, free_port, nats_program

START_WITHIN_S = 120


class Postgres:
    """It refuses to run as root, so root runs it as nobody, who must be able to reach the folder."""

    def __init__(self, folder: Path) -> None:
        path = os.pathsep.join([os.environ.get("PATH", ""), *sorted(glob.glob("/usr/lib/postgresql/*/bin"))])
        if (initdb := shutil.which("initdb", path=path)) is None:
            raise UserError("PostgreSQL's server is not installed. On Debian, run `apt install postgresql`.")
        self.port, self._data, self._numbers = free_port(), folder / "data", itertools.count()
        self._programs = Path(initdb).resolve().parent
        self._as_user: dict[str, Any] = {"cwd": folder, "start_new_session": True}
        self._process: subprocess.Popen[bytes] | None = None
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._as_user |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        options = ["--auth=trust", "--username=tankflex", "--encoding=UTF8", "--locale=C", "--no-sync"]
        subprocess.run([initdb, *options, str(self._data)], check=True, capture_output=True, **self._as_user)

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def start(self, wait: bool = True) -> None:
        if self._process is None or self._process.poll() is not None:
            command = [str(self._programs / "postgres"), "-D", str(self._data), "-h", LOOPBACK, "-p", str(self.port)]
            if setpriv := shutil.which("setpriv"):  # a tether that, unlike this Python, any user can run
                command = [setpriv, "--pdeathsig", "QUIT", *command]
            self._process = subprocess.Popen([*command, "-k", "", "-F"], stderr=subprocess.DEVNULL, **self._as_user)
        deadline = time.monotonic() + START_WITHIN_S
        while wait and not self.is_ready():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise UserError("PostgreSQL did not start.")
            time.sleep(0.05)

    def is_ready(self) -> bool:
        ready = [str(self._programs / "pg_isready"), "-q", "-h", LOOPBACK, "-p", str(self.port), "-U", "tankflex"]
        return not subprocess.run(ready).returncode

    def kill(self) -> None:
        """As in a crash: nothing is shut down in order."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def new_database(self) -> str:
        """The URL of an empty database."""
        name, server = f"fleet{next(self._numbers)}", f"postgresql://tankflex@{LOOPBACK}:{self.port}"
        subprocess.run([self._programs / "createdb", f"--maintenance-db={server}/postgres", name], check=True)
        return f"{server}/{name}"


class Child:
    """A process that ends with this one. Start it from a thread that outlives it."""

    def __init__(self, folder: Path, command: Sequence[str]) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.command = list(command)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        with (self.folder / "log").open("ab") as log:
            env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            self._process = subprocess.Popen(
                tethered(self.command),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env,
                start_new_session=True,
            )

    def signal(self, number: int) -> None:
        if self._process is not None:
            self._process.send_signal(number)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def nats_node(folder: Path, mqtt_port: int, own_route: int, routes: Sequence[int]) -> Child:
    node = Child(folder, [nats_program(), "--config", str(folder / "nats.conf")])
    config = {
        "server_name": folder.name,
        "listen": f"{LOOPBACK}:-1",
        "max_connections": MOST_CONNECTIONS,
        "jetstream": {"store_dir": str(folder)},
        "mqtt": {"host": LOOPBACK, "port": mqtt_port, "stream_replicas": len(routes)},
        "cluster": {
            "name": "tankflex",
            "listen": f"{LOOPBACK}:{own_route}",
            "routes": [f"nats://{LOOPBACK}:{port}" for port in routes if port != own_route],
        },
    }
    (folder / "nats.conf").write_text(json.dumps(config, indent=2))
    return node
