"""The tables, as the newest migration leaves them. `docs/database.md` describes them."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

REVISION = "0004"


class UtcTime(TypeDecorator[datetime]):
    """A time in UTC, although SQLite keeps no zone and PostgreSQL answers in the session's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value.astimezone(UTC) if value else None

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


metadata = MetaData()

boards = Table("boards", metadata, Column("serial", Text, primary_key=True))

documents = Table(
    "documents",
    metadata,
    Column("sha256", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("text", Text, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Text, nullable=False, unique=True),
    Column("serial", Text, ForeignKey("boards.serial"), nullable=False),
    Column("verdict", Text),
    Column("started_at", UtcTime, nullable=False),
    Column("duration_s", Double, nullable=False),
    Column("signal_s", Double, nullable=False),
    Column("purpose", Text, nullable=False),
    Column("operator", Text),
    Column("lot", Text),
    Column("station", Text, nullable=False),
    Column("software", Text, nullable=False),
    Column("virtual", Boolean, nullable=False),
    Column("error", Text),
    Column("details", JSON, nullable=False),
    Column("owner", Text),
    Column("product", Text),
    Column("revision", Text),
    Column("stage", Text, nullable=False),
    Column("site", Integer, nullable=False),
    Column("uid", Text),
    # The order of testing, which `order.py` explains. The last four are set by a sync.
    Column("boot", Text),
    Column("uptime_s", Double),
    Column("origin", Text),
    Column("ordered_at", UtcTime),
    Column("earliest_at", UtcTime),
    Column("latest_at", UtcTime),
    # Null for a run of 0.2.0 or earlier, which has only its words.
    Column("kinds", JSON(none_as_null=True)),
    Column("caveat", Text),
    Index("runs_by_serial", "serial", "started_at"),
    Index("runs_by_lot", "lot", "started_at"),
    Index("runs_by_time", "started_at"),
    Index("runs_by_owner", "owner"),
    Index("runs_by_uid", "uid"),
    # PostgreSQL also has runs_in_order, on the expression that a shared database is sorted by.
)

measurements = Table(
    "measurements",
    metadata,
    Column("run", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("step", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("value", Double),
    Column("unit", Text, nullable=False),
    Column("low", Double),
    Column("high", Double),
    Column("verdict", Text),
    Column("marginal", Boolean, nullable=False),
    Column("note", Text, nullable=False),
    Column("text", Text),
    sqlite_with_rowid=False,
)

traces = Table(
    "traces",
    metadata,
    Column("run", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("step", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("facts", JSON, nullable=False),
    Column("dtype", Text, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

notes = Table(
    "notes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("note_id", Text, nullable=False, unique=True),
    Column("run", Integer, ForeignKey("runs.id"), nullable=False),
    Column("written_at", UtcTime, nullable=False),
    Column("author", Text),
    Column("text", Text, nullable=False),
    Column("corrects", Text),
    Column("old_value", Text),
    Column("new_value", Text),
    Index("notes_by_run", "run"),
    Index("notes_by_value", "new_value"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("run", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("fixture", Text, nullable=False),
    Column("failures", Integer, nullable=False, default=0),
    Column("refusal", Text),
)

sync_progress = Table(
    "sync_progress",
    metadata,
    Column("target", Text, primary_key=True),
    Column("last_run", Integer, nullable=False),
    Column("last_note", Integer, nullable=False),
    Column("runs_left", JSON, nullable=False),
    Column("notes_left", JSON, nullable=False),
)
