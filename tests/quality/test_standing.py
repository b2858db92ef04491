"""A board's standing, and the yields. Each expected value is counted by hand from its story."""

from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.history.standing import standings, tally, unmixed
from station.runs import Note, Outcome, Verdict
from station.store import Selection, Store
from tests.quality.made_up import START, read_tally, run_of, store_runs

GOOD, BAD = 0.0, 2.0
ERROR, ABORTED = {"verdict": Verdict.ERROR}, {"verdict": Verdict.ABORTED}


def counted(tmp_path, runs, **chosen):
    with Store(store_runs(tmp_path / "a.db", runs)) as store:
        found = read_tally(store, unmixed(store, Selection(**chosen)))
    yields = [(each.passed, each.boards) for each in (found.first_pass, found.final)]
    return *yields, [each.serial for each in found.no_verdict]


@pytest.mark.parametrize(
    ("first", "second", "final"),
    [
        ({}, {}, (1, 1)),
        ({}, {"started_at": START - timedelta(days=400)}, (1, 1)),
        ({}, {"product": "P"}, (1, 1)),
        (ERROR, {}, (1, 1)),
        (ABORTED, {}, (1, 1)),
        ({}, {"stage": "characterize"}, (0, 1)),
        ({}, {"stage": "characterize", "product": "P"}, (0, 1)),
        ({}, {"virtual": True}, (0, 1)),
        ({}, {"purpose": "golden"}, (0, 1)),
        ({}, ERROR, (0, 1)),
    ],
)
def test_only_a_pass_in_the_same_stage_mends_a_failure(tmp_path, first, second, final):
    runs = [run_of("A", BAD, **first), run_of("A", GOOD, **second)]
    assert counted(tmp_path, runs) == ((0, 1), final, [])


@pytest.mark.parametrize("later", [{"started_at": START - timedelta(days=1)}, ERROR])
def test_a_later_failure_outranks_a_pass_whatever_its_clock_or_end(tmp_path, later):
    runs = [run_of("A", GOOD), run_of("A", BAD, **later)]
    assert counted(tmp_path, runs) == ((1, 1), (0, 1), [])


def test_boards_with_no_verdict_stand_beside_the_yield(tmp_path):
    runs = [run_of("A", GOOD), run_of("B", GOOD), run_of("DEAD", **ERROR), run_of("X", **ABORTED)]
    runs += [run_of("B", stage="final", **ERROR), run_of("A", **ABORTED)]
    runs += [run_of("C", GOOD), run_of("C", stage="final", **ABORTED)]
    assert counted(tmp_path, runs) == ((1, 1), (1, 1), ["B", "DEAD", "X", "C"])


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, ((1, 2), (0, 2), [])),
        ({"lot": "L2"}, ((0, 1), (0, 1), [])),
        ({"stage": "final"}, ((1, 1), (1, 1), [])),
        ({"product": "Q"}, ((1, 1), (0, 1), [])),
    ],
)
def test_a_failure_counts_from_another_lot_and_from_another_product(tmp_path, chosen, expected):
    runs = [
        run_of("A", BAD, product="P", stage="first", lot="L1"),
        run_of("A", GOOD, product="P", stage="final", lot="L2"),
        run_of("A", GOOD, product="Q", stage="first", lot="L3"),
    ]
    assert counted(tmp_path, runs, **chosen) == expected


def test_a_correction_moves_a_run_and_leaves_its_row(tmp_path):
    runs = [run_of("A", GOOD, lot="L1"), run_of("Aa", BAD, lot="L11")]
    with Store(store_runs(tmp_path / "a.db", runs)) as store:
        for name, old, new in (("lot", "L11", "L2"), ("lot", "L2", "L1"), ("serial", "Aa", "A")):
            store.add_note(runs[1].run_id, Note(START, None, "mistyped", name, old, new))
        for gone in (Selection(lot="L11"), Selection(lot="L2"), Selection(serials=["Aa"])):
            assert list(store.runs(gone)) == []
        found = list(store.runs(Selection(serials=["A"], lot="L1")))
        assert [(run.serial, run.lot, len(run.notes)) for run in found] == [
            ("A", "L1", 0),
            ("A", "L1", 3),
        ]
        assert read_tally(store, Selection(run_ids=[runs[0].run_id])).final.passed == 0
        with store.reading() as connection:
            stored = connection.exec_driver_sql("SELECT serial, lot FROM runs ORDER BY id").all()
    assert stored == [("A", "L1"), ("Aa", "L11")]


any_run = st.builds(
    run_of,
    st.sampled_from("AB"),
    st.sampled_from([GOOD, BAD]),
    product=st.sampled_from(["P", "Q", None]),
    stage=st.sampled_from("12"),
    virtual=st.booleans(),
    purpose=st.sampled_from(["production", "golden"]),
)


@settings(max_examples=80)
@given(st.lists(any_run, max_size=8), st.data())
def test_no_runs_but_a_pass_in_its_own_stage_make_a_failed_board_good(others, data):
    failure = run_of("A", BAD, product="P", stage="1")
    place = data.draw(st.integers(0, len(others)))
    mends = ("A", "1", False, "production")
    after = [r for r in others[place:] if (r.serial, r.stage, r.virtual, r.purpose) != mends]
    history = list(map(Outcome.of, [*others[:place], failure, *after]))
    (standing,) = (each for each in standings(history) if each.board == ("A", "P", False))
    own = [run for runs in standing.stages.values() for run in runs]
    chosen = data.draw(st.lists(st.sampled_from(own), unique=True))
    assert (standing.verdict, tally(chosen, history).final.passed) == ("FAIL", 0)
