"""What a run's warnings, notes and error mean, so that no program has to read their words."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    # Earlier runs keep a null, and so do those of an older station that still has the file open.
    op.add_column("runs", sa.Column("kinds", sa.JSON))
