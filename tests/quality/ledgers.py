"""Holding a ledger against `stats`, on a database that grows."""

import random
from dataclasses import replace
from datetime import timedelta

from station.doubts import Doubt
from station.history.ledger import Count, LedgerKeeper
from station.history.standing import unmixed
from station.runs import Note, Verdict
from station.store import Selection
from tests.quality.made_up import START, measured, read_tally, run_of

MIDDLE = START + timedelta(minutes=10)
SELECTIONS = [
    Selection(),
    Selection(virtual=True),
    Selection(lot="L1"),
    Selection(product="A", site=1),
    Selection(stage="final", station="x"),
    Selection(since=MIDDLE),
    Selection(until=MIDDLE, lot="L2"),
]


def add_runs(store, dice, minutes):
    """Store a mess, in which board S0 has a longer history than a pattern holds."""
    for minute in minutes:
        run = run_of(
            f"S{dice.randrange(25) if minute % 3 else 0}",
            measured(dice.choice([0.0, 0.0, 2.0]), name=dice.choice("aaaab")),
            started_at=START + timedelta(minutes=minute),
            product=dice.choice(["A"] * 6 + ["B", None]),
            stage=dice.choice(["ict", "final"]),
            lot=dice.choice(["L1", "L2", None]),
            station=dice.choice("xy"),
            site=dice.choice([1, 2]),
            virtual=dice.random() < 0.1,
            uid=dice.choice([None, "u", "v"]),
            purpose=dice.choice(["production"] * 9 + ["golden"]),
            documents={"limits": dice.choice("1112")},
            warnings=[Doubt("the same", "same-board")] * (dice.random() < 0.05),
        )
        verdict = Verdict.ERROR if dice.random() < 0.1 else run.verdict
        store.begin(replace(run, verdict=None), [])
        store.finish(replace(run, verdict=verdict), {})
    return run


def assert_agrees(keeper, store):
    for selection in SELECTIONS:
        chosen, selection = keeper.current().choose(selection), unmixed(store, selection)
        expected = read_tally(store, selection)
        run_ids = [run.run_id for run in store.outcomes(selection)]
        assert [run.run_id for run in chosen.outcomes] == run_ids
        assert chosen.count() == Count.of(expected), selection
        assert {each.board for each in chosen.with_no_verdict()} == set(expected.no_verdict)


def check_a_growing_database(store, source, grown, runs):
    """Add runs to `source`, and call `grown` to bring them into `store`."""
    dice, keeper = random.Random(5), LedgerKeeper(store)
    assert len(keeper.current().choose(Selection())) == 0
    last = add_runs(source, dice, range(runs))
    grown()
    assert_agrees(keeper, store)
    add_runs(source, dice, range(runs, runs + 8))
    source.add_note(last.run_id, Note(START, None, "typo", "serial", last.serial, "S0"))
    source.add_note(last.run_id, Note(START, None, "typo", "lot", last.lot, "L2"))
    grown()
    assert_agrees(keeper, store)
    return keeper
