"""Finding lots by a part of their name, and runs by their ID or by a corrected serial number."""

from itertools import islice

from sqlalchemy import select, union

from station.errors import InputError
from station.runs import Run
from station.store.counts import has_runs
from station.store.database import Store
from station.store.schema import notes, runs
from station.store.selection import Selection


def run_id_starting(store: Store, prefix: str) -> str:
    """Return the ID of the one finished run that starts so, or raise `InputError`."""
    starts_so = runs.c.run_id.istartswith(prefix, autoescape=True)
    query = select(runs.c.run_id).where(starts_so, Selection().condition())
    with store.reading() as connection:
        found = list(connection.scalars(query.order_by(runs.c.run_id).limit(2))) if prefix else []
    if not found:
        raise InputError(
            f"No finished run in {store.name} has an ID that starts with '{prefix}'. "
            "`station results --serial SN` lists a board's runs, with their IDs."
        )
    if len(found) > 1 and prefix not in found:
        raise InputError(
            f"Several runs have an ID that starts with '{prefix}'. Give more of it: "
            "`station results --detail` shows it whole."
        )
    return str(found[0])


def lots_with(store: Store, text: str, most: int, virtual: bool | None = None) -> list[str]:
    """Return the lots whose name holds `text`, in either case: itself, then the shortest."""
    names = union(select(runs.c.lot), select(notes.c.new_value).where(notes.c.corrects == "lot"))
    (lot,) = names.subquery().c
    with store.reading() as connection:
        found = connection.scalars(select(lot).where(lot.icontains(text, autoescape=True))).all()
    ranked = sorted(found, key=lambda name: (name != text, len(name), name))
    # Corrections may have moved every run out of a lot.
    in_use = (name for name in ranked if has_runs(store, Selection(lot=name, virtual=virtual)))
    return list(islice(in_use, most))


def runs_moved_from(store: Store, serial: str) -> list[Run]:
    """Return the runs that once had this serial number, and were corrected to another."""
    query = select(runs.c.run_id).join_from(notes, runs)
    with store.reading() as connection:
        had_it = query.where(notes.c.corrects == "serial", notes.c.old_value == serial)
        run_ids = list(connection.scalars(had_it))
    found = store.runs(Selection(run_ids=run_ids)) if run_ids else []
    return [run for run in found if run.serial != serial]
