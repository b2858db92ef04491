"""Notes on runs, an order of testing that survives a wrong clock, and what is still to hand off."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("ordered_at", sa.DateTime(timezone=True)))
    if op.get_bind().dialect.name == "postgresql":
        # Without this, listing the latest runs of a shared database sorts all of them.
        op.execute("CREATE INDEX runs_in_order ON runs (coalesce(ordered_at, started_at), id)")
    op.create_table(
        "notes",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("note_id", sa.Text, nullable=False, unique=True),
        sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), nullable=False),
        sa.Column("written_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("author", sa.Text),
        sa.Column("text", sa.Text, nullable=False),
        sa.Column("corrects", sa.Text),
        sa.Column("old_value", sa.Text),
        sa.Column("new_value", sa.Text),
    )
    op.create_index("notes_by_run", "notes", ["run"])
    op.create_index("notes_by_value", "notes", ["new_value"])
    op.create_table(
        "outbox",
        sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("fixture", sa.Text, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("refusal", sa.Text),
    )
    op.create_table(
        "sync_progress",
        sa.Column("target", sa.Text, primary_key=True),
        sa.Column("last_run", sa.Integer, nullable=False),
        sa.Column("last_note", sa.Integer, nullable=False),
        sa.Column("runs_left", sa.JSON, nullable=False),
        sa.Column("notes_left", sa.JSON, nullable=False),
    )
