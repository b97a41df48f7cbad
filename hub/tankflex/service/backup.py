"""A hub in one zip archive: the folder's files, keys included, and the database as an SQLite file of one moment."""

import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from tankflex.errors import UserError
from tankflex.service.config.folder import LOCK_FILE, RUNNING_FILE
from tankflex.service.config.private_files import give_to_owner
from tankflex.service.config.settings_file import FILE_NAME, read_settings
from tankflex.service.store import database as store
from tankflex.service.store import schema
from tankflex.service.store.database import Database, open_database

VERSION = 1
MANIFEST = "tankflex-backup.json"
_PASSING = (".broker", LOCK_FILE, RUNNING_FILE, ".backup-", store.FILE_NAME)
_ROWS_AT_ONCE = 2000


def back_up(folder: Path, target: Path) -> None:
    """The hub may be running. An earlier backup at `target` is replaced only by a whole one."""
    settings = read_settings(folder)
    if os.path.lexists(target) and not _is_backup(target):
        raise UserError(f"{target} exists and is no backup, so it was left as it is. Name another file.")
    try:
        with (
            open_database(folder, settings.store.url) as database,
            tempfile.TemporaryDirectory(prefix=".backup-", dir=target.absolute().parent) as scratch,
        ):
            snapshot, draft = Path(scratch) / store.FILE_NAME, Path(scratch) / "draft.zip"
            _snapshot(database, snapshot)
            draft.touch(0o600)
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                archive.writestr(MANIFEST, json.dumps({"version": VERSION}))
                archive.write(snapshot, store.FILE_NAME)
                for path in sorted(folder.rglob("*")):
                    name = path.relative_to(folder)
                    passing = any(part.startswith(_PASSING) for part in name.parts)
                    if path.is_file() and not passing and not _is_backup(path):
                        archive.write(path, name)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"No backup was written to {target}: {error}. Check the path and the free space.") from None


def restore(source: Path, folder: Path) -> None:
    """Into a folder that is new or empty. If it has a settings file and nothing else, that one is kept."""
    if not _is_backup(source):
        raise UserError(f"{source} cannot be read as a backup. Give a file that `tankflex backup` wrote.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if {path.name for path in folder.iterdir()} - {FILE_NAME, "lost+found"}:
            raise UserError(f"{folder} is not empty, and was left as it is. Restore into a new folder.")
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=folder) as name:
            _unpack(source, scratch := Path(name))
            if (folder / FILE_NAME).exists():
                read_settings(folder)  # so that a mistake in it is told by its own path
                shutil.copyfile(folder / FILE_NAME, scratch / FILE_NAME)
            _restore_database(scratch, read_settings(scratch).store.url)
            for path in scratch.rglob("*"):
                path.chmod(0o700 if path.is_dir() else 0o600)
                give_to_owner(path, folder)
            for path in list(scratch.iterdir()):
                path.replace(folder / path.name)
    except OSError as error:
        raise UserError(f"{folder} cannot be written: {error.strerror}. Check the path and the free space.") from None


def _unpack(source: Path, scratch: Path) -> None:
    try:
        with zipfile.ZipFile(source) as archive:
            if json.loads(archive.read(MANIFEST))["version"] > VERSION:
                raise UserError(f"{source} is from a later release. Upgrade tankflex.")
            archive.extractall(scratch)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, TypeError):
        raise UserError(f"{source} is damaged. Restore from another backup.") from None
    (scratch / MANIFEST).unlink()


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _snapshot(database: Database, path: Path) -> None:
    if database.is_sqlite:
        with closing(sqlite3.connect(database.name)) as source, closing(sqlite3.connect(path)) as copy:
            source.backup(copy)
    else:
        with open_database(path.parent, None) as other:
            _copy(database, other)


def _restore_database(scratch: Path, url: str | None) -> None:
    with open_database(scratch, None) as saved:  # which brings an earlier release's tables up to date
        if url is not None:
            with open_database(scratch, url) as server:
                _copy(saved, server)
    if url is not None:
        (scratch / store.FILE_NAME).unlink()


def _copy(source: Database, target: Database) -> None:
    with source.reading() as reading, target.writing() as writing:
        if writing.scalar(sa.select(sa.func.max(schema.counters.c.value))):
            raise UserError(
                f"The database {target.name} holds a hub already, and was left as it is. Put a {FILE_NAME} that "
                "names an empty database into the new folder, and restore again."
            )
        writing.execute(schema.counters.delete())
        for table in schema.metadata.sorted_tables:
            if table is schema.workers:  # they are those of the database that is copied
                continue
            rows = reading.execute(sa.select(table).execution_options(yield_per=_ROWS_AT_ONCE)).mappings()
            for some in rows.partitions():
                writing.execute(table.insert(), [dict(row) for row in some])
