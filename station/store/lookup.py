"""Finding runs by the start of their ID, or by a serial number that was corrected."""

from sqlalchemy import select

from station.errors import InputError
from station.runs import Run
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


def runs_moved_from(store: Store, serial: str) -> list[Run]:
    """Return the runs that once had this serial number, and were corrected to another."""
    query = select(runs.c.run_id).join_from(notes, runs)
    with store.reading() as connection:
        had_it = query.where(notes.c.corrects == "serial", notes.c.old_value == serial)
        run_ids = list(connection.scalars(had_it))
    found = store.runs(Selection(run_ids=run_ids)) if run_ids else []
    return [run for run in found if run.serial != serial]
