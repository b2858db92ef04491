"""Small databases, and ways to damage them."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np

from station.runs import Document, Measurement, Run, Trace, Verdict
from station.store import Selection, Store

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
LIMITS = Document("limits.toml", "# µ")
PAGE_BYTES = 4096


def fill(path, count, hand_off_as=None):
    """Store runs of serials that every station shares."""
    with Store(path, create=True) as store:
        store.hand_off_as = hand_off_as
        for n in range(count):
            run = Run(f"{path.stem}-{n}", f"SN{n * 7 % 25}", None, NOON + timedelta(seconds=n))
            run.documents = {"limits": LIMITS.sha256}
            store.begin(run, [LIMITS])
            run.verdict = Verdict.PASS
            run.measurements = [Measurement("dc", f"ch{k}", "x", n + k / 3, "") for k in range(3)]
            store.finish(run, {("pulse", "ch0"): Trace("pulse", np.arange(n + 1.0), {})})
    return path


def contents(*locations):
    found = {}
    for location in locations:
        with Store(location) as store:
            for run in list(store.runs(Selection())):
                traces = {key: it.values.tolist() for key, it in store.traces(run.run_id).items()}
                found[run.run_id] = (run, traces, store.document(run.documents["limits"]))
    return found


def sql(path, *statements):
    """Return the rows of the last statement."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return [database.execute(statement).fetchall() for statement in statements][-1]


def garble_page(path, held):
    """Overwrite the page that holds these bytes."""
    sql(path, "VACUUM")  # Pages that were split keep stale copies of rows.
    data = bytearray(path.read_bytes())
    start = data.index(held) // PAGE_BYTES * PAGE_BYTES
    data[start : start + PAGE_BYTES] = b"\xff" * PAGE_BYTES
    path.write_bytes(data)
