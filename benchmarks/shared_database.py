"""One lot among a million runs on PostgreSQL: `python benchmarks/shared_database.py [RUNS]`.

Twenty boards are tested and synced, and the server copies their runs under new serials, lots,
stations and times. One lot of 1,000 has all its measurements. Every other run keeps its whole row,
but only two measurements and no curves. The server's folder takes under 3 GB.
"""

import os
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import harness
import psycopg
from database_size import command

from station.store import Selection, Store, schema
from tests.postgres import Server
from tests.quality.made_up import read_tally

TESTED = 20
STATIONS = 20
SITES = 4
LOT_BOARDS = 1000
# As many lots are on the line at once as there are stations, so a lot's rows are not together.
LOT_OF_RUN = f"'L' || (n / {LOT_BOARDS * STATIONS} * {STATIONS} + n / 7 % {STATIONS})"


def multiply(url, total, lot):
    kept = "duration_s, signal_s, purpose, software, virtual, error, details, stage"
    measured = ", ".join(f"source.{name}" for name in schema.measurements.c.keys()[1:])
    new = f"generate_series({TESTED + 1}, {total}) n"
    copies = f"INSERT INTO measurements SELECT runs.id, {measured} FROM runs JOIN source ON "
    copies += f"source.run = abs(hashint4(runs.id) % {TESTED}) + 1 WHERE runs.id > {TESTED}"
    with psycopg.connect(url, autocommit=True) as server:
        for statement in (
            # The copies are known to be consistent, and checking their keys would take minutes.
            "SET session_replication_role = replica",
            f"INSERT INTO boards SELECT 'SN' || n FROM {new}",
            f"""INSERT INTO runs
                    (id, run_id, serial, lot, station, site, started_at, verdict, {kept})
                SELECT n, 'run-' || n, 'SN' || n, {LOT_OF_RUN}, 'line' || n % {STATIONS},
                    n / {STATIONS} % {SITES} + 1, now() - ({total} - n) * interval '1 s',
                    CASE WHEN n % 199 = 0 THEN 'ERROR' ELSE verdict END, {kept}
                FROM {new} JOIN runs ON id = abs(hashint4(n) % {TESTED}) + 1 ORDER BY n""",
            "CREATE TEMPORARY TABLE source AS SELECT * FROM measurements",
            f"{copies} AND lot = '{lot}'",
            "DELETE FROM source WHERE position > 1",
            f"{copies} AND lot <> '{lot}'",
            """INSERT INTO notes (note_id, run, written_at, text, corrects, old_value, new_value)
                SELECT run_id, id, now(), 'mistyped', 'lot', lot, lot
                FROM runs WHERE id % 101 = 0""",
            "ANALYZE",
        ):
            server.execute(statement)
        return server.execute("SELECT pg_database_size(current_database())").fetchone()[0]


def main(total=1_000_000):
    lot = f"L{total // LOT_BOARDS // 2}"
    with harness.temporary_workspace() as workspace, Server() as server:
        url = server.new_database()
        workspace.run(*(f"T{n}" for n in range(TESTED - 1)), "BAD-CAP")
        assert workspace.station("sync", "--to", url).status == 0
        print(f"{total} runs, {multiply(url, total, lot) / 1e9:.1f} GB", flush=True)

        shift = Selection(since=datetime.now(UTC) - timedelta(hours=1), virtual=True)
        with Store(url) as store:
            calls = {
                "A board's history": lambda: list(store.runs(Selection([f"SN{total // 2}"]))),
                "The latest 20 runs": lambda: list(
                    store.runs(Selection(), measurements=False, latest=20)
                ),
                "The yield of the last hour": lambda: read_tally(store, shift),
                "The yield of a lot": lambda: read_tally(
                    store, replace(shift, since=None, lot=lot)
                ),
            }
            times_s = harness.median_times_s(*calls.values(), rounds=3)
        for name, time_s in zip(calls, times_s, strict=True):
            print(f"{name}: {1e3 * time_s:.0f} ms", flush=True)
        for arguments in (("stats",), ("report", "--out", "lot.html")):
            cpu_s = os.times().children_user + os.times().children_system
            time_s, _ = command(workspace, *arguments, "--db", url, "--lot", lot)
            cpu_s = os.times().children_user + os.times().children_system - cpu_s
            print(f"`station {arguments[0]}` on a lot: {time_s:.1f} s, {cpu_s:.1f} s of own CPU")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
