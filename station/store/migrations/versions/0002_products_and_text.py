"""Text values, and a run's product, revision, stage, site and unique ID."""

from pathlib import PureWindowsPath

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

runs = sa.table("runs", sa.column("stage", sa.Text), sa.column("details", sa.JSON))
documents = sa.table("documents", sa.column("sha256", sa.Text), sa.column("name", sa.Text))


def upgrade() -> None:
    op.add_column("runs", sa.Column("product", sa.Text))
    op.add_column("runs", sa.Column("revision", sa.Text))
    op.add_column("runs", sa.Column("stage", sa.Text, nullable=False, server_default=""))
    op.add_column("runs", sa.Column("site", sa.Integer, nullable=False, server_default="1"))
    op.add_column("runs", sa.Column("uid", sa.Text))
    op.create_index("runs_by_uid", "runs", ["uid"])
    op.add_column("measurements", sa.Column("text", sa.Text))
    name_stages()
    if op.get_bind().dialect.name == "postgresql":
        # An older station may be in the middle of a sync. Without a default its next run is
        # refused, and stays in its own file, where it would otherwise be stored with no stage.
        op.alter_column("runs", "stage", server_default=None)


def name_stages() -> None:
    """Give a run with no stage the name of its sequence file, whichever system's path that has."""
    connection = op.get_bind()
    sequence = runs.c.details[("documents", "sequence")].as_string()
    used = sa.select(documents).where(documents.c.sha256.in_(sa.select(sequence)))
    stages = {sha256: PureWindowsPath(name).stem for sha256, name in connection.execute(used)}
    if stages:
        stage = sa.case(stages, value=sequence, else_="")
        connection.execute(runs.update().where(runs.c.stage == "").values(stage=stage))
