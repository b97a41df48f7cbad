"""The first tables."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "counters",
        Column("name", Text, primary_key=True),
        Column("value", BigInteger, nullable=False),
    )
    op.create_table(
        "changes",
        Column("revision", BigInteger, primary_key=True, autoincrement=False),
        Column("at_s", Double, nullable=False),
        Column("who", Text, nullable=False),
        Column("action", Text, nullable=False),
        Column("subject", Text, nullable=False, index=True),
        Column("detail", Text, nullable=False),
    )
    op.create_table(
        "heaters",
        Column("id", Text, primary_key=True),
        Column("key", Integer, nullable=False, unique=True),
        Column("name", Text, nullable=False),
        Column("group", Text, nullable=False),
        Column("part", Integer, nullable=False, index=True),
        Column("volume_l", Double, nullable=False),
        Column("power_w", Double, nullable=False),
        Column("low_c", Double, nullable=False),
        Column("high_c", Double, nullable=False),
        Column("residents", Integer, nullable=False),
        Column("boost_until_s", Double, nullable=False),
        Column("away_until_s", Double, nullable=False),
        Column("away_taken", Boolean, nullable=False),
        Column("opt_out_until_s", Double, nullable=False),
        Column("filed", Text, nullable=False),
        Column("retired", Boolean, nullable=False),
        Column("revision", BigInteger, nullable=False, index=True),
    )
    op.create_table(
        "tokens",
        Column("id", Text, primary_key=True),
        Column("digest", Text, nullable=False),
        Column("name", Text, nullable=False),
        Column("role", Text, nullable=False),
        Column("heater", Text),
        Column("created_s", Double, nullable=False),
        Column("expires_s", Double),
        Column("revoked", Boolean, nullable=False),
        Column("revision", BigInteger, nullable=False, index=True),
    )
    op.create_table(
        "programs",
        Column("id", Text, primary_key=True),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "events",
        Column("id", Text, primary_key=True),
        Column("start_s", Double, nullable=False),
        Column("end_s", Double, nullable=False, index=True),
        Column("timed", Boolean, nullable=False),
        Column("body", Text, nullable=False),
        Column("revision", BigInteger, nullable=False),
    )
    op.create_table(
        "prices",
        Column("program", Text, primary_key=True),
        Column("start_s", BigInteger, primary_key=True),
        Column("per_kwh", Double, nullable=False),
    )
    op.create_table(
        "plans",
        Column("scope", Text, primary_key=True),
        Column("start_s", BigInteger, primary_key=True),
        Column("inputs", Text, nullable=False),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "learned",
        Column("part", Integer, primary_key=True),
        Column("group", Text, primary_key=True),
        Column("saved_s", Double, nullable=False),
        Column("arrays", LargeBinary, nullable=False),
    )
    op.create_table(
        "meters",
        Column("key", Integer, primary_key=True, autoincrement=False),
        Column("boot", Text, nullable=False),
        Column("count_wh", Double, nullable=False),
        Column("total_wh", Double, nullable=False),
    )
    op.create_table(
        "periods",
        Column("start_s", BigInteger, primary_key=True, autoincrement=False),
        Column("span_s", Integer, nullable=False),
    )
    op.create_table(
        "readings",
        Column("start_s", BigInteger, primary_key=True),
        Column("key", Integer, primary_key=True),
        Column("batch", Integer, nullable=False),
        Column("heard_s", Integer, nullable=False),
        Column("held_s", Integer, nullable=False),
        Column("energy_wh", Integer, nullable=False),
        Column("mean_dc", Integer, nullable=False),
        Column("floor_dc", Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "quarters",
        Column("scope", Text, primary_key=True),
        Column("start_s", BigInteger, primary_key=True),
        Column("batch", Integer, primary_key=True),
        Column("watched_s", Double, nullable=False),
        Column("energy_wh", Double, nullable=False),
        Column("baseline_wh", Double, nullable=False),
        Column("would_hold_wh", Double, nullable=False),
        Column("heard_s", Double, nullable=False),
        Column("held_s", Double, nullable=False),
        Column("risk_s", Double, nullable=False),
        Column("priced_s", Double, nullable=False),
        Column("cost", Double, nullable=False),
        Column("baseline_cost", Double, nullable=False),
        Column("limit_w", Double),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "alarms",
        Column("subject", Text, primary_key=True),
        Column("kind", Text, primary_key=True),
        Column("raised_s", Double, primary_key=True),
        Column("cleared_s", Double, index=True),
        Column("text", Text, nullable=False),
    )
    op.create_table(
        "scores",
        Column("start_s", BigInteger, primary_key=True),
        Column("program", Text, primary_key=True),
        Column("group", Text, primary_key=True),
        Column("session", Text, primary_key=True),
        Column("band_w", Double, nullable=False),
        Column("accuracy", Double, nullable=False),
        Column("delay", Double, nullable=False),
        Column("precision", Double, nullable=False),
    )
    op.create_table(
        "workers",
        Column("id", Text, primary_key=True),
        Column("session", Text, nullable=False),
        Column("url", Text, nullable=False),
        Column("digest", Text, nullable=False),
        Column("term_s", Double, nullable=False),
        Column("beat_s", Double, nullable=False),
        Column("linked", Boolean, nullable=False),
    )
    op.create_table(
        "parts",
        Column("part", Integer, primary_key=True, autoincrement=False),
        Column("owner", Text, nullable=False),
        Column("epoch", BigInteger, nullable=False),
    )
    op.execute("INSERT INTO counters VALUES ('revision', 0), ('heater_key', 0)")
