"""`sync` and `backup`."""

from typing import Annotated

from typer import Option

from station.cli import options
from station.cli.output import activity, show
from station.errors import InputError


def sync(
    to: Annotated[str, Option(metavar="URL", help="The shared PostgreSQL database.")],
    db: options.Db = options.DEFAULT_DB,
) -> None:
    """Copy finished runs to a shared database. It is safe to repeat, or to stop.

    \b
    Example:
      station sync --db boards.db --to postgresql://line1@server/boards
    """
    from station.store import Store
    from station.store.sync import copy_runs

    source, target = Store(db), Store(to, create=True)
    if not target.is_shared:
        raise InputError("--to needs a server, as in postgresql://USER@HOST/NAME.")
    copied = 0
    with source, target, activity() as say:
        for count in copy_runs(source, target):
            copied += count
            say(f"Copied {copied} runs")
    show(f"Copied {copied} run(s). {target.name} has every finished run of {source.name}.")


def backup(out: options.Out, db: options.Db = options.DEFAULT_DB) -> None:
    """Copy the database as it is at one instant, even while boards are tested.

    \b
    Example:
      station backup --db boards.db --out boards-copy.db
    """
    from station.store import Store

    store = Store(db)
    if store.is_shared:
        raise InputError("backup copies a station's own file. For PostgreSQL, use pg_dump.")
    if out.exists():
        raise InputError(f"{out} exists, and a backup overwrites nothing. Give a new name.")
    with store:
        store.copy_to(out)
    show(f"Wrote {out}")
