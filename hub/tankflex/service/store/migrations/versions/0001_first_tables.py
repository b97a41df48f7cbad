"""The tables of the first release. No database is older, and a new one is made from schema.py, so this does nothing."""

revision = "0001"
down_revision = None


def upgrade() -> None:
    pass
