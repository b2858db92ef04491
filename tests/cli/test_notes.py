import sqlite3
from contextlib import closing

import pytest

from tests.cli.test_report import MARKUP, report
from tests.quality.made_up import run_of, store_runs
from tests.workspace import station


@pytest.fixture
def db(tmp_path):
    runs = [
        run_of("A", 0.0, lot="L7", stage="final", uid="aa"),
        run_of("B", 0.0, lot="L77", stage="final", uid="bb"),
        run_of("B", 2.0, lot="L77", stage="final", uid="aa", site=2),
        run_of("A", 0.0, lot="L7", stage="final", virtual=True),
        *(run_of("C", 0.0, stage="ict", product=product) for product in "XY"),
    ]
    for run, run_id in zip(runs, ["a1", "b1", "b2f0", "a2", "c1", "c2"], strict=True):
        run.run_id = run_id
    return store_runs(tmp_path / "b.db", runs)


def stored(db, table):
    with closing(sqlite3.connect(db)) as connection:
        return connection.execute(f"SELECT * FROM {table}").fetchall()


def results(db, *options):
    return station("results", "--db", db, *options)


def test_a_note_goes_to_the_real_boards_latest_run_and_stays_text(db):
    outcome = station("note", "A", MARKUP, "--author", "repair", "--db", db)
    assert outcome.out.endswith("Standing of A: PASS (final PASS)\n")
    real, virtual = results(db, "--serial", "A", "--json").json
    assert [(note["text"], note["author"]) for note in real["notes"]] == [(MARKUP, "repair")]
    assert virtual["notes"] == []
    for text in (results(db).out, results(db, "--detail").out, report(db, "--serial", "A").text):
        assert f"{MARKUP} (repair, " in text


def test_a_corrected_serial_moves_the_verdict_and_shows_on_both_boards(db):
    before = stored(db, "runs")
    outcome = station("correct", "b2", "--serial", "A", "--reason", "wrong label", "--db", db)
    assert "A was PASS (final PASS), and is now FAIL (final FAIL)" in outcome.out
    assert "B was FAIL (final FAIL), and is now PASS (final PASS)" in outcome.out
    assert (stored(db, "runs"), outcome.err) == (before, "")
    gained, lost = (report(db, "--serial", serial).text for serial in "AB")
    assert "✗ FAIL Run b2f0 was made as B" in gained
    assert "✓ PASS A correction moved 1 run from B to A, of which 1 failed" in lost
    assert all("serial corrected from B to A: wrong label" in text for text in (gained, lost))
    assert "Run b2f0 (FAIL) was moved from B to A" in results(db, "--serial", "B").out


def test_a_serial_with_no_run_left_still_has_a_report(db):
    outcome = station("correct", "b1", "b2", "--serial", "A", "--reason", "typo", "--db", db)
    assert "and is now untested" in outcome.out
    assert "read the uid bb, but A has aa" in outcome.err
    assert "NO VERDICT A correction moved 2 runs from B to A" in report(db, "--serial", "B").text


def test_a_whole_lot_is_corrected_at_once(db):
    outcome = station("correct", "--from-lot", "L77", "--lot", "L7", "--reason", "typo", "--db", db)
    assert outcome.out == "Corrected 2 of 2 run(s) to lot L7.\nNo board's standing changes.\n"
    assert [run["serial"] for run in results(db, "--lot", "L7", "--json").json] == list("ABBA")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["note", "Z", "text"], "No run in"),
        (["note", "A", " "], "is blank"),
        (["note", "A", "\x1b[2J"], "printable"),
        (["note", "C", "text"], "tested as X and as Y"),
        (["correct", "a1"], "Nothing to correct"),
        (["correct", "--lot", "L8"], "Give either"),
        (["correct", "a1", "--from-lot", "L7", "--lot", "L8"], "Give either"),
        (["correct", "a1", "b", "--lot", "L8"], "Several runs"),
        (["correct", "%", "--lot", "L8"], "No finished run"),
        (["correct", "", "--lot", "L8"], "No finished run"),
        (["correct", "--from-lot", "L9", "--lot", "L8"], "No run in"),
        (["correct", "a1", "b1", "--serial", "D"], "would become one board"),
    ],
)
def test_a_refusal_writes_nothing(db, command, message):
    reason = ["--reason", "typo"] if command[0] == "correct" else []
    outcome = station(*command, *reason, "--db", db)
    assert (outcome.status, stored(db, "notes")) == (2, [])
    assert message in outcome.err


def test_results_show_what_varies_and_end_with_the_standing_by_all_runs(db):
    def columns(*options):
        return set(results(db, *options).out.splitlines()[0].split()) & {"product", "stage", "site"}

    assert columns() == {"product", "stage", "site"}
    assert columns("--stage", "final") == {"site"}
    assert columns("--product", "X") == set()
    passed_only = results(db, "--serial", "B", "--site", 1).out
    assert passed_only.count("FAIL") == 2
    assert passed_only.endswith("Standing of B: FAIL (final FAIL)\n")
    assert [run["run_id"] for run in results(db, "--virtual", "--json").json] == ["a2"]
