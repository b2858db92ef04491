"""`sync` and `backup`: copying a station's database."""

from collections.abc import Collection
from typing import Annotated, NoReturn

from typer import Option

from station.cli import options
from station.cli.output import activity, show, tell
from station.errors import InputError, StationError


def sync(
    to: Annotated[str, Option(metavar="URL", help="The shared PostgreSQL database.")],
    db: options.Db = options.DEFAULT_DB,
) -> None:
    """Copy finished runs and notes to a shared database. It is safe to repeat, or to stop.

    \b
    Example:
      station sync --db boards.db --to postgresql://line1@server/boards
    """
    from station.store import Store
    from station.store.sync import Sync

    source, target = Store(db), Store(to, create=True)
    if not target.is_shared:
        raise InputError("--to needs a server, as in postgresql://USER@HOST/NAME.")
    copy = Sync(source, target)
    with source, target, activity() as say:
        for copied in copy.batches():
            say(f"Copied {copied} runs")
    done = f"Copied {copy.runs_copied} run(s) and {copy.notes_copied} note(s)."
    if copy.skipped:
        show(done)
        _name_skipped(copy.skipped.values(), source.name)
    show(f"{done} {target.name} has every finished run of {source.name}.")


def backup(
    out: options.Out,
    db: options.Db = options.DEFAULT_DB,
    salvage: Annotated[
        bool, Option("--salvage", help="Copy what can be read of a damaged database.")
    ] = False,
) -> None:
    """Copy the database as it is at one instant, and verify the copy. Testing can go on.

    \b
    Example:
      station backup --db boards.db --out boards-copy.db
    """
    from station.store import Store
    from station.store.backup import back_up, salvage_runs

    store = Store(db)
    if store.is_shared:
        raise InputError("backup copies a station's own file. For PostgreSQL, use pg_dump.")
    if out.exists():
        raise InputError(f"{out} exists, and a backup overwrites nothing. Give a new name.")
    if not salvage:
        with activity() as say:
            back_up(store, out, say)
        show(f"Wrote {out}, and verified it.")
        return
    with activity() as say:
        copy = salvage_runs(store, out, say)
    show(f"Wrote {out}, with {copy.runs_copied} run(s) and {copy.notes_copied} note(s).")
    if copy.skipped:
        _name_skipped(copy.skipped.values(), store.name)


def _name_skipped(skipped: Collection[str], database: str) -> NoReturn:
    for each in skipped:
        tell(f"Skipped {each}")
    raise StationError(
        f"{len(skipped)} record(s) of {database} are damaged, and all the rest were copied. "
        "Test those boards again, since the copy may lack their latest verdict."
    )
