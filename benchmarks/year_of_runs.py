"""A year of a line that makes three products, for the benchmark of its pages.

A few boards of each kind are tested on the virtual bench, and the database copies their runs. Each
copy's values are scattered, but never across a limit, so its verdicts stay true. In June one
product gets a reel of wrong capacitors.
"""

import math
import uuid
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import count

import harness
import numpy as np
from sqlalchemy import select, text

from station.runs import room_to_limit
from station.store import schema

START = datetime(2026, 1, 5, 7, tzinfo=UTC)
WRONG_REEL = datetime(2026, 6, 8, tzinfo=UTC), datetime(2026, 6, 20, tzinfo=UTC)
GOOD = [f"GOOD{n}" for n in range(12)]
REEL = {f"REEL{n}": [f"ch2 part C3 {1.3 + 0.05 * n:.2f}"] for n in range(6)}
# By starter: its stages, its usual faults, and its share of the runs.
PRODUCTS = {
    "reference": (["fast"], ["BAD-CODE", "BAD-DEAD", "BAD-SWAP"], 0.3),
    "mcu": (["fast", "production"], ["BAD-CLOCK", "BAD-CAP", "BAD-BIT"], 0.4),
    "audio": (["fast"], ["BAD-NOISE", "BAD-COUPLING", "BAD-FIRMWARE"], 0.3),
}
LOT_BOARDS = 500


def test_the_originals(path):
    for board, (stages, faulty, _) in PRODUCTS.items():
        with harness.temporary_workspace(board) as workspace:
            reel = REEL if board == "reference" else {}
            workspace.give_faults(reel)
            serials = [word for each in (*GOOD, *faulty, *reel) for word in ("--serial", each)]
            for stage in stages:
                files = f"sequences/{stage}.toml", "--fixture", "fixtures/virtual.toml"
                outcome = workspace.station("run", *files, "--db", path, *serials)
                assert outcome.status == 1, outcome.err


def multiply(store, total):
    """Copy the runs of a store until there are `total`. The originals become golden runs."""
    with store.writing() as connection:
        if store.is_shared:
            # The copies are known to be consistent, and checking their keys would take minutes.
            connection.execute(text("SET LOCAL session_replication_role = replica"))
        connection.execute(schema.runs.update().values(purpose="golden", started_at=START))
        originals = connection.execute(select(schema.runs).order_by(schema.runs.c.id)).all()
        random = np.random.default_rng(1)
        runs = sorted(_year(originals, total, random), key=lambda run: run["started_at"])
        runs, copies = runs[: total - len(originals)], []
        for key, run in enumerate(runs, originals[-1].id + 1):
            u, v = random.triangular(-1, 0, 1, 2).tolist()
            has_curves = abs(run["started_at"] - WRONG_REEL[0]) < timedelta(days=20)
            copies.append({"run": key, "source": run["id"], "u": u, "v": v, "curves": +has_curves})
            run.update(id=key, run_id=str(uuid.UUID(bytes=random.bytes(16))))
        serials = [{"serial": serial} for serial in {run["serial"] for run in runs}]
        connection.execute(schema.boards.insert(), serials)
        connection.execute(schema.runs.insert(), runs)
        scatter = list(_scatter(connection, originals, random))
        _temporary(connection, "copies", "run int primary key, source int, curves int", copies)
        _temporary(connection, "scatter", "source int, place int", scatter)
        for statement in _COPYING:
            connection.execute(text(statement))


_COPYING = (
    """CREATE TEMPORARY TABLE originals AS SELECT measurements.*, u AS a, v AS b
       FROM measurements JOIN scatter ON source = run AND place = position""",
    "CREATE INDEX in_order ON originals (run, position)",
    """INSERT INTO measurements (run, position, step, channel, name, value, unit, low, high,
           verdict, marginal, note, text)
       SELECT copies.run, position, step, channel, name, value + a * u + b * v, unit, low, high,
           verdict, marginal, note, text
       FROM copies CROSS JOIN originals WHERE originals.run = source ORDER BY copies.run""",
    # All the curves of a year would take 5 GB, and no page reads more than those of one lot.
    """INSERT INTO traces SELECT copies.run, position, step, channel, kind, facts, dtype, data
       FROM copies JOIN traces ON traces.run = source WHERE curves = 1""",
)


def _temporary(connection, name, columns, rows):
    connection.execute(text(f"CREATE TEMPORARY TABLE {name} ({columns}, u float, v float)"))
    names = ", ".join(rows[0]), ", ".join(f":{each}" for each in rows[0])
    connection.execute(text("INSERT INTO {} ({}) VALUES ({})".format(name, *names)), rows)


def _scatter(connection, originals, random):
    """Yield, for each measurement, how far each of a copy's two random numbers moves it."""
    runs, good = {run.id: run for run in originals}, defaultdict(list)
    rows = connection.execute(select(schema.measurements)).all()

    def kind(row):
        return runs[row.run].product, runs[row.run].stage, row.step, row.name, row.channel

    for row in rows:
        if row.value is not None and runs[row.run].serial in GOOD:
            good[kind(row)].append(row.value)
    for row in rows:
        reach, angle = 0.0, random.uniform(0, 2 * math.pi)
        if row.value is not None and not row.value.is_integer() and good[kind(row)]:
            room = room_to_limit(row.value, row.low, row.high)
            reach = min(float(np.std(good[kind(row)])), math.inf if room is None else abs(room) / 2)
        u, v = reach * math.cos(angle), reach * math.sin(angle)
        yield {"source": row.run, "place": row.position, "u": u, "v": v}


def _year(originals, total, random):
    """Yield the rows of the runs. Most failed boards are repaired, and a few tests are cut off."""
    tested = {(run.product, run.stage, run.serial): run._asdict() for run in originals}
    products, lots = dict.fromkeys(run.product for run in originals), count(1)
    for product, (stages, faulty, share) in zip(products, PRODUCTS.values(), strict=True):
        boards = round(share * total / len(stages) / 1.015)
        for number in range(boards):
            if number % LOT_BOARDS == 0:
                lot = f"{product[0]}26-{next(lots):03}"
            day, part = divmod(250 * number / boards, 1)
            at = START + timedelta(weeks=day // 5, days=day % 5, hours=9 * part)
            labels = {"serial": f"{product[0]}{number + 1}", "lot": lot, "site": number % 4 + 1}
            labels |= {"station": f"line-{number // 4 % 2 + 1}", "purpose": "production"}
            labels |= {"operator": "Ann" if part < 0.5 else "Bob", "ordered_at": None}
            labels |= {"earliest_at": None, "latest_at": None, "caveat": None}
            has_reel = (product, "fast", "REEL0") in tested and WRONG_REEL[0] < at < WRONG_REEL[1]
            for stage in stages:
                kinds = [random.choice(GOOD)]
                if has_reel and random.random() < 0.6:
                    kinds.insert(0, random.choice(list(REEL)))
                elif random.random() < 0.025:
                    kinds.insert(0, random.choice(faulty))
                is_scrapped = len(kinds) == 2 and random.random() < 0.3
                for kind in kinds[: 1 if is_scrapped else 2]:
                    run = tested[product, stage, kind] | labels | {"started_at": at}
                    if kind in GOOD and random.random() < 0.0003:
                        run |= {"verdict": "ABORTED", "error": "stopped by the operator"}
                    elif kind in GOOD and random.random() < 0.0001:
                        run |= {"caveat": "same-board"}
                    yield run
                    at += timedelta(minutes=40)
                if is_scrapped:
                    break
