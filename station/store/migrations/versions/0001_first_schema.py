"""Boards, runs, measurements, traces and configuration files."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table("boards", sa.Column("serial", sa.Text, primary_key=True))
    op.create_table(
        "documents",
        sa.Column("sha256", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("text", sa.Text, nullable=False),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Text, nullable=False, unique=True),
        sa.Column("serial", sa.Text, sa.ForeignKey("boards.serial"), nullable=False),
        sa.Column("verdict", sa.Text),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("duration_s", sa.Double, nullable=False),
        sa.Column("signal_s", sa.Double, nullable=False),
        sa.Column("purpose", sa.Text, nullable=False),
        sa.Column("operator", sa.Text),
        sa.Column("lot", sa.Text),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("software", sa.Text, nullable=False),
        sa.Column("virtual", sa.Boolean, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("details", sa.JSON, nullable=False),
        sa.Column("owner", sa.Text),
        sa.Index("runs_by_serial", "serial", "started_at"),
        sa.Index("runs_by_lot", "lot", "started_at"),
        sa.Index("runs_by_time", "started_at"),
        sa.Index("runs_by_owner", "owner"),
    )
    op.create_table(
        "measurements",
        sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("step", sa.Text, nullable=False),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("unit", sa.Text, nullable=False),
        sa.Column("low", sa.Double),
        sa.Column("high", sa.Double),
        sa.Column("verdict", sa.Text),
        sa.Column("marginal", sa.Boolean, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "traces",
        sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("step", sa.Text, nullable=False),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("facts", sa.JSON, nullable=False),
        sa.Column("dtype", sa.Text, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
