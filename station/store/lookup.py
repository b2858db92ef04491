"""Counting runs, and finding runs and lots by a part of their name or by a correction."""

from itertools import islice

from sqlalchemy import exists, func, select, union

from station.errors import InputError
from station.runs import Run
from station.store.database import Store
from station.store.schema import notes, runs
from station.store.selection import Selection


def has_runs(store: Store, selection: Selection) -> bool:
    return any(store.values(select(exists().where(selection.condition()))))


def count_runs(store: Store, selection: Selection) -> int:
    (count,) = store.values(select(func.count()).select_from(runs).where(selection.condition()))
    return int(count)


def run_id_starting(store: Store, prefix: str) -> str:
    """Return the ID of the one finished run that starts so, or raise `InputError`."""
    starts_so = runs.c.run_id.istartswith(prefix, autoescape=True)
    query = select(runs.c.run_id).where(starts_so, Selection().condition())
    found = store.values(query.order_by(runs.c.run_id).limit(2)) if prefix else []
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


def lots_with(store: Store, text: str, most: int, virtual: bool | None) -> list[str]:
    """Return the lots whose name holds `text`, in either case: itself, then the shortest."""
    names = union(select(runs.c.lot), select(notes.c.new_value).where(notes.c.corrects == "lot"))
    (lot,) = names.subquery().c
    found = store.values(select(lot).where(lot.icontains(text, autoescape=True)))
    ranked = sorted(found, key=lambda name: (name != text, len(name), name))
    # Corrections may have moved every run out of a lot.
    in_use = (name for name in ranked if has_runs(store, Selection(lot=name, virtual=virtual)))
    return list(islice(in_use, most))


def runs_moved_from(store: Store, serial: str) -> list[Run]:
    """Return the runs that once had this serial number, and were corrected to another."""
    query = select(runs.c.run_id).join_from(notes, runs)
    run_ids = store.values(query.where(notes.c.corrects == "serial", notes.c.old_value == serial))
    found = store.runs(Selection(run_ids=run_ids)) if run_ids else []
    return [run for run in found if run.serial != serial]
