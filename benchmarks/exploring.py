"""The engineers' pages on a year of runs: `python benchmarks/exploring.py [FILE | postgresql]`.

The 100,000 runs take 2 GB and a few minutes to make. A FILE is kept for the next time, and can be
looked at with `station serve --db FILE`.
"""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from time import perf_counter, process_time

import harness  # noqa: F401
import year_of_runs
from fastapi.testclient import TestClient
from sqlalchemy import text

from station.runs import Note
from station.store import Selection, Store
from station.web.app import archive_app
from station.web.explore import measurements
from tests.postgres import Server
from tests.workspace import station

RUNS = 100_000
ROUNDS = 5
# Four months of the largest board, which has 496 measurements, are 10,000 boards.
MEASUREMENT = "/measurement?since=2026-05-01&until=2026-08-31&step=pulse&name=overshoot_pct"
VIEWS = {
    "The line": "",
    "One product's line": "?product=REF8",
    "The table by Cpk": "/measurements",
    "The same, for a lot of 500": "/measurements?lot=R26-029",
    "The list of runs": "/runs",
    "A board over its lot": "/board?serial=R13500",
    "Find": "/find?find=R1",
    "A measurement over 10,000 boards": MEASUREMENT,
    "The same, split by channel": f"{MEASUREMENT}&split=channel",
    "The same, with a limit moved": f"{MEASUREMENT}&high=17",
}


def database(where, stack):
    if where and Path(where).is_file():
        return where
    folder = Path(
        stack.enter_context(
            tempfile.TemporaryDirectory(prefix=".benchmark-", dir=Path(__file__).parent)
        )
    )
    year_of_runs.test_the_originals(made := folder / "year.db")
    if where == "postgresql":
        made, originals = stack.enter_context(Server()).new_database(), made
        assert station("sync", "--db", originals, "--to", made).status == 0
    with Store(made) as store:
        year_of_runs.multiply(store, RUNS)
        if store.is_shared:
            with store.writing() as connection:
                connection.execute(text("ANALYZE"))
    return shutil.move(made, where) if where and not store.is_shared else made


def time_views(store):
    client = TestClient(archive_app(store, None), "http://127.0.0.1")

    def report(name, address, rounds=ROUNDS, before=measurements.read_measurement.cache_clear):
        times_s = []
        for _ in range(rounds):
            before()
            started = perf_counter(), process_time()
            page = client.get(f"/explore{address}")
            times_s.append((perf_counter() - started[0], process_time() - started[1]))
            assert page.status_code == 200
            assert 'role="alert"' not in page.text
        wall_s, cpu_s = map(median, zip(*times_s, strict=True))
        print(f"{name}: {wall_s:.2f} s, {cpu_s:.2f} s of own CPU", flush=True)

    report("The first page after the start", "", rounds=1)
    for name, address in VIEWS.items():
        report(name, address)

    (run,) = store.runs(Selection(), measurements=False, latest=1)
    note = Note(run.started_at, None, "confirmed", "lot", run.lot, run.lot)
    report("The line, after a change", "", before=lambda: store.add_note(run.run_id, note))


def main(where=None):
    with ExitStack() as stack, Store(database(where, stack)) as store:
        time_views(store)


if __name__ == "__main__":
    main(*sys.argv[1:])
