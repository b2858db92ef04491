"""Whatever advice meets in earlier runs, the next board gets its own verdict."""

import sqlite3
from contextlib import closing

import pytest

from station import Station
from station.sequencer import same_board
from station.web import tester
from station.web.display import Tile
from tests.store.files import sql
from tests.workspace import FIXTURE, SEQUENCE, Workspace

PULSE = {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3, "channels": ["ch0"]}
UID = {"test": "command", "send": "uid", "expect": r"uid (?P<uid>\w+)"}
LIMITS = "[pulse]\nrepeatability_rms = { high = 3 }\n"
LAST = "(SELECT max(id) FROM runs)"


def flip_a_bit(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        (data,) = database.execute(f"SELECT data FROM traces WHERE run = {LAST}").fetchone()
        flipped = data[:40] + bytes([data[40] ^ 1]) + data[41:]
        database.execute(f"UPDATE traces SET data = ? WHERE run = {LAST}", [flipped])


def changing(table, change):
    key = "id" if table == "runs" else "run"
    return lambda path: sql(path, f"UPDATE {table} SET {change} WHERE {key} = {LAST}")


DAMAGE = {
    "a bit of the trace": flip_a_bit,
    "the type of the trace": changing("traces", "dtype = '<g8'"),
    "a fact that decodes but is no number": changing("traces", """facts = '{"noise_rms": "x"}'"""),
    "a value that is no number": changing("measurements", "value = 'x'"),
    "a verdict": changing("measurements", "verdict = 'PASR'"),
    "the kinds of its sentences": changing("runs", "kinds = '{}'"),
    "the run's JSON": changing("runs", "details = substr(details, 2)"),
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("advice") / "station")
    workspace.steps(PULSE, limits=LIMITS).give_faults({"BAD": ["ch0 noise 10"]})
    folder = workspace.folder
    with Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "boards.db") as station:
        yield station


def skipped(warnings):
    return [each for each in warnings if "was skipped, because" in each]


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.slow
def test_a_damaged_last_run_skips_advice_and_changes_no_verdict(bench, kind):
    for serial, verdict in (("GOOD", "PASS"), ("BAD", "FAIL")):
        assert bench.test("LAST").verdict == "PASS"
        DAMAGE[kind](bench.store.name)
        run = bench.test(serial)
        assert (run.verdict, run.error) == (verdict, None)
        first, *others = skipped(run.warnings)
        assert first.startswith("the check that the board was changed")
        # Only a failure is also compared with those of the last boards.
        assert len(others) <= (verdict == "FAIL")
    assert skipped(bench.test("NEXT").warnings) == []


def test_a_fault_in_the_comparison_itself_changes_no_verdict(bench, monkeypatch):
    bench.test("LAST")
    monkeypatch.setattr(same_board, "is_one_board", lambda *_: 1 / 0)
    run = bench.test("GOOD")
    assert run.verdict == "PASS"
    assert "ZeroDivisionError" in skipped(run.warnings)[0]


def test_the_page_tests_a_board_whose_earlier_run_is_damaged(bench):
    bench.test("AGAIN")
    DAMAGE["the run's JSON"](bench.store.name)
    tile = tester._with_history(bench, Tile(1, "TESTING", "AGAIN"))
    assert (tile.state, tile.earlier) == ("TESTING", ())
    assert "backup --salvage" in skipped(tile.skipped)[0]


def test_the_page_shows_a_failure_whose_trace_cannot_be_read(bench):
    run = bench.test("BAD")
    flip_a_bit(bench.store.name)
    tile = tester._judged(bench.store, Tile(1, "TESTING", "BAD"), run)
    assert (tile.state, len(skipped(tile.skipped))) == ("FAIL", 1)


def test_an_earlier_uid_that_cannot_be_read_changes_no_verdict(tmp_path):
    workspace = Workspace(tmp_path, "mcu").steps(UID)
    workspace.run("B")
    changing("runs", "uid = CAST(x'ff' AS TEXT)")(tmp_path / "boards.db")
    (run,) = workspace.run("B").json
    assert run["verdict"] == "PASS"
    assert skipped(run["warnings"])[0].startswith("the search for an earlier uid")
