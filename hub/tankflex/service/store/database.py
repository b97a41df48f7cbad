"""Opens SQLite or PostgreSQL, brings its tables up to date, and turns its failures into one error."""

import logging
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tankflex.errors import UserError
from tankflex.service.config.private_files import give_to_owner
from tankflex.service.store import schema

log = logging.getLogger(__name__)

FILE_NAME = "tankflex.db"
SCRUB_WITHIN_S = 30
LOCK_WAIT_S = 5
_MIGRATION_LOCK = 0x74616E6B


class StoreError(UserError):
    """The database cannot be used just now."""


class Database:
    def __init__(self, place: Path | str) -> None:
        """A path is an SQLite file, and text is a PostgreSQL URL."""
        self.is_sqlite = isinstance(place, Path)
        self.session = f"tankflex-{secrets.token_hex(8)}"
        """The name of this process's connections on a server."""
        self.engine = _sqlite(place) if isinstance(place, Path) else _postgresql(place, self.session)
        self.name = str(place) if self.is_sqlite else f"{self.engine.url.database} on {self.engine.url.host}"

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One view of all tables, which no writer disturbs."""
        with self._explained(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction that is on the disk once the block has ended."""
        with self._explained(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def autocommitting(self) -> Iterator[sa.Connection]:
        with self._explained(), self.engine.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """An INSERT that can be given an ON CONFLICT clause."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def upsert(self, table: sa.Table) -> sa.Insert:
        insert = self.insert(table)
        others = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
        return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=others)

    def execute_many(self, connection: sa.Connection, insert: sa.Insert, rows: Sequence[tuple[Any, ...]]) -> None:
        """Rows have every column, in the table's order. SQLite is handed them as they are, in a third of the time."""
        if rows and self.is_sqlite:
            connection.exec_driver_sql(str(insert.compile(self.engine)), rows)
        elif rows:
            names = insert.table.c.keys()
            connection.execute(insert, [dict(zip(names, row, strict=True)) for row in rows])

    def version(self) -> str | None:
        with self.reading() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            return connection.scalar(sa.text("SELECT version_num FROM alembic_version"))  # type: ignore[no-any-return]

    def refuse_later(self, version: str | None) -> None:
        if version is not None and version > schema.HEAD:
            raise UserError(f"The database {self.name} is from a later release. Upgrade tankflex.")

    def migrate(self) -> None:
        """Make the tables, or bring them up to date: all steps or none, and one process at a time."""
        version = self.version()
        if version == schema.HEAD:
            return
        self.refuse_later(version)
        from alembic import command, config  # slow to import, and seldom needed

        settings = config.Config()
        settings.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        with self.writing() as connection:
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            settings.attributes["connection"] = connection
            if not sa.inspect(connection).has_table("alembic_version"):
                schema.metadata.create_all(connection, checkfirst=False)
                counters = [{"name": name, "value": 0} for name in ("revision", "heater_key")]
                connection.execute(schema.counters.insert(), counters)
                command.stamp(settings, "head")
            command.upgrade(settings, "head")

    def scrub(self) -> None:
        """Leave no copy of deleted rows in SQLite's files. That must wait for every reader that began before."""
        deadline_s = time.monotonic() + SCRUB_WITHIN_S
        while self.is_sqlite:
            with self._explained(), self.engine.connect() as connection:
                if not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar():
                    return
            if time.monotonic() > deadline_s:
                raise StoreError(
                    f"The data is erased, but {self.name} keeps a copy while another program reads it. "
                    "Close that program, and erase again."
                )
            time.sleep(0.1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            reason = str(getattr(error, "orig", error)).strip().partition("\n")[0].rstrip(".")
            if "full" in reason or "space" in reason or "I/O" in reason:
                cure = "Free some space on its disk."
            elif "lock" in reason:
                cure = "Close the other program that is writing to it."
            elif "malformed" in reason or "not a database" in reason:
                cure = "Restore it from a backup."
            else:
                cure = "Check its permissions." if self.is_sqlite else "Check the server, and store.url."
            raise StoreError(f"The database {self.name} cannot be used: {reason}. {cure}") from error


@contextmanager
def open_database(folder: Path, url: str | None) -> Iterator[Database]:
    database = Database(url or folder / FILE_NAME)
    try:
        database.migrate()
        yield database
    finally:
        database.close()


def _sqlite(path: Path) -> sa.Engine:
    if not path.exists():  # closing a file that is open in SQLite would drop this process's locks on it
        try:
            path.touch(0o600)  # it shows when people are at home
            give_to_owner(path, path.parent)
        except OSError as error:
            raise StoreError(f"{path} cannot be made: {error.strerror}. Run this as the folder's owner.") from None
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": LOCK_WAIT_S}, hide_parameters=True
    )

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        connection.isolation_level = None  # the driver's own transactions leave out reads and changes of tables
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "secure_delete=ON", "journal_size_limit=67108864"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql(url: str, session: str) -> sa.Engine:
    # A hub that is paused inside a transaction must not keep its locks from the others for long.
    options = f"-c lock_timeout={LOCK_WAIT_S}s -c idle_in_transaction_session_timeout=60s"
    try:
        if url.partition("?")[0].count("@") > 1:  # the password's tail would be taken for the host, and shown
            raise UserError("store.url has more than one @. In a password, write it as %40.")
        address = sa.make_url(url).set(drivername="postgresql+psycopg")
        if "application_name" in address.query:
            log.warning("The application_name in store.url is not used: hubs find each other by their own.")
        # Without keep-alives, a wait for an answer that the network has swallowed lasts two hours.
        usual: dict[str, object] = {
            "connect_timeout": LOCK_WAIT_S,
            "tcp_user_timeout": 30_000,
            "keepalives_idle": 10,
            "keepalives_interval": 5,
        }
        usual["client_encoding"] = "utf8"  # a server that was set up with no locale would send text as bytes
        arguments = {name: value for name, value in usual.items() if name not in address.query}
        arguments |= {"options": " ".join([options, *address.normalized_query.get("options", ())])}
        arguments |= {"application_name": session}
        return sa.create_engine(address, connect_args=arguments, pool_pre_ping=True, hide_parameters=True)
    except ImportError:
        raise UserError("PostgreSQL needs an extra package. Run `pip install 'tankflex[postgres]'`.") from None
    except (sa.exc.ArgumentError, ValueError):
        raise UserError("store.url cannot be read. Write it as postgresql://user:password@host/database.") from None
