"""What a run's warnings, notes and error mean, and when it was made whatever the clock said."""

from importlib import import_module

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

# For an older station that had the file open unseen. It gets this before it touches a board.
_REFUSE_OLDER_STATIONS = """
CREATE TRIGGER refuse_older_stations BEFORE INSERT ON runs
WHEN NEW.owner IS NOT NULL AND NEW.uptime_s IS NULL
BEGIN SELECT RAISE(ABORT, 'a newer adc-station has upgraded it, so update this one'); END
"""


def upgrade() -> None:
    # Earlier runs keep a null.
    op.add_column("runs", sa.Column("kinds", sa.JSON))
    op.add_column("runs", sa.Column("caveat", sa.Text))
    op.add_column("runs", sa.Column("boot", sa.Text))
    op.add_column("runs", sa.Column("uptime_s", sa.Double))
    op.add_column("runs", sa.Column("origin", sa.Text))
    op.add_column("runs", sa.Column("earliest_at", sa.DateTime(timezone=True)))
    op.add_column("runs", sa.Column("latest_at", sa.DateTime(timezone=True)))
    if op.get_bind().dialect.name == "sqlite":
        op.execute(_REFUSE_OLDER_STATIONS)
    # Version 0.2.0 upgraded files under an idle 0.1.0, whose next runs then had no stage.
    import_module("station.store.migrations.versions.0002_products_and_text").name_stages()
