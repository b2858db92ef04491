"""A database of 100,000 production runs: `python benchmarks/database_size.py [RUNS]`.

Fifty boards are tested, and their runs are copied under new serials, lots and times. The file
takes about 8 GB. Needs Linux, for a process's peak memory.
"""

import os
import sqlite3
import subprocess
import sys
import uuid
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from time import perf_counter, sleep

import harness

from station.runs import Verdict
from station.sequencer.plan import read_plan
from station.store import Selection, Store, schema
from station.web.choices import Choice
from station.web.display import Display
from station.web.shift import Shift
from station.web.views import records
from tests.workspace import FIXTURE, SEQUENCE

TESTED = 50
LOT_BOARDS = 1000
BOARD_TO_BOARD_S = 10


def multiply(path, total):
    """Copy the tested runs until there are `total`, the last of them a moment ago."""
    kept = "verdict, duration_s, signal_s, purpose, station, software, virtual, error, details"
    kept += ", product, revision, stage, site"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = OFF")
        for key in range(TESTED + 1, total + 1):
            serial, source = f"SN{key:06}", key % TESTED + 1
            when = datetime.now(UTC) - timedelta(seconds=BOARD_TO_BOARD_S * (total - key))
            labels = (str(uuid.uuid4()), serial, f"L{key // LOT_BOARDS}", f"{when:%F %T.%f}")
            database.execute("INSERT INTO boards VALUES (?)", [serial])
            database.execute(
                f"INSERT INTO runs (id, run_id, serial, lot, started_at, {kept}) "
                f"SELECT ?, ?, ?, ?, ?, {kept} FROM runs WHERE id = ?",
                (key, *labels, source),
            )
            for table in (schema.measurements, schema.traces):
                columns = ", ".join(table.c.keys()[1:])
                database.execute(
                    f"INSERT INTO {table} SELECT ?, {columns} FROM {table} WHERE run = ?",
                    (key, source),
                )
        database.commit()
        database.execute("PRAGMA journal_mode = WAL")
    os.sync()


def command(workspace, *arguments):
    """Return the seconds and the peak megabytes that a command takes."""
    started = perf_counter()
    process = workspace.start(*arguments, stdout=subprocess.DEVNULL, stderr=None)
    peak_mb = 0
    while process.poll() is None:
        peak_mb = max(peak_mb, harness.peak_memory_mb(process))
        sleep(0.02)
    assert process.returncode == 0
    return perf_counter() - started, peak_mb


def main(total=100_000):
    with harness.temporary_workspace() as workspace:
        path = workspace.folder / "boards.db"
        workspace.run(*(f"T{n}" for n in range(TESTED - 2)), "BAD-CAP", "BAD-CODE")
        multiply(path, total)
        print(f"{total} runs, {path.stat().st_size / total / 1000:.0f} kB a board")

        with Store(path) as full, Store(path.with_name("empty.db"), create=True) as empty:
            (run,) = full.runs(Selection(serials=["T1"]))
            traces = full.traces(run.run_id)

            def store_in(store):
                new = replace(run, run_id=str(uuid.uuid4()), serial=uuid.uuid4().hex, verdict=None)
                store.begin(new, [])
                store.finish(replace(new, verdict=Verdict.PASS), traces)

            plan = read_plan(workspace.folder / SEQUENCE, workspace.folder / FIXTURE)
            display = Display("", Shift(), Choice(lambda: plan, plan))
            calls = {
                "A board's history": lambda: list(full.runs(Selection([f"SN{total // 2:06}"]))),
                "The page's recent list and shift yield": lambda: records(full, display, ""),
                "The page's search": lambda: records(full, display, "0777"),
                "Storing a run": lambda: store_in(full),
                "Storing a run in an empty database": lambda: store_in(empty),
            }
            for name, time_s in zip(calls, harness.median_times_s(*calls.values()), strict=True):
                print(f"{name}: {1e3 * time_s:.1f} ms", flush=True)

        time_s, _ = command(workspace, "report", "--lot", "L1", "--out", "lot.html")
        print(f"`station report` on a lot of {LOT_BOARDS}: {time_s:.1f} s")
        since = datetime.now(UTC) - timedelta(seconds=BOARD_TO_BOARD_S * 10 * LOT_BOARDS)
        for kind in ("csv", "json", "junit", "stdf"):
            export = ("export", "--format", kind, "--out", os.devnull)
            _, small_mb = command(workspace, *export, "--lot", "L1")
            time_s, large_mb = command(workspace, *export, "--since", since.isoformat())
            print(
                f"{kind} export: {small_mb:.0f} MB for 1,000 runs, "
                f"{large_mb:.0f} MB and {time_s:.0f} s for about 10,000",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
