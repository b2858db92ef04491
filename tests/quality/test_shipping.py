"""What it takes for a board to ship. Each expected standing follows from its story."""

import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from station.doubts import Doubt
from station.history.shipping import fitness, standing_of, standings_after
from station.runs import Document, Measurement, Verdict
from station.store import Selection, Store
from tests.quality.made_up import START, measured, read_tally, run_of, store_runs
from tests.reports.test_board_report import board, certificate, heading
from tests.support import ROOT
from tests.workspace import LIMITS, RUN, SEQUENCE, station

GOOD, BAD = 0.0, 2.0
DC = '[[steps]]\ntest = "dc"\nspan_v = 4.0\n'
SAME = {"warnings": [Doubt("it is the one before", "same-board")]}
CHANGED = {"warnings": [Doubt("it was written to", "changed-board")], "verdict": Verdict.ABORTED}
WRONG = {"error": Doubt("it is another", "wrong-board"), "verdict": Verdict.ERROR}
REFUSED = Measurement("dc", "ch0", "reply", None, "", verdict=Verdict.FAIL, text="error")


def stored_under(path, *tests):
    """Store board A's runs, each given as its measurements and the texts of its files."""
    with Store(path, create=True) as store:
        for number, (measurements, texts) in enumerate(tests):
            texts = {"sequence": DC, "limits": str(number)} | texts
            files = {role: Document(role, text) for role, text in texts.items()}
            hashes = {role: file.sha256 for role, file in files.items()}
            run = run_of("A", *measurements, documents=hashes, started_at=START, stage="final")
            verdict, run.verdict = run.verdict, None
            store.begin(run, files.values())
            run.verdict = verdict
            store.finish(run, {})
        return fitness(store, run)


@pytest.mark.parametrize(
    ("failure", "retest", "files", "standing", "is_looser"),
    [
        (BAD, measured(GOOD), {}, "PASS", False),
        (BAD, measured(GOOD, -0.5, 0.5), {}, "PASS", False),
        (BAD, measured(GOOD), {"sequence": f"{DC}samples = 64\nsettle_s = 1\n"}, "PASS", False),
        (BAD, measured(BAD, high=3), {}, "PASS", True),
        (BAD, measured(BAD, high=None), {}, "PASS", True),
        (BAD, measured(GOOD), {"window dc": "another"}, "PASS", True),
        (BAD, measured(BAD, None, None), {}, "HOLD", False),
        (BAD, measured(GOOD, channel="ch1"), {}, "HOLD", False),
        (BAD, measured(GOOD, name="gain_error_pct"), {}, "HOLD", False),
        (BAD, measured(GOOD), {"sequence": DC.replace("4.0", "0.4")}, "HOLD", False),
        (REFUSED, measured(GOOD), {}, "PASS", False),
        (REFUSED, REFUSED._replace(verdict=Verdict.PASS), {}, "PASS", True),
        (REFUSED, measured(GOOD, channel="ch1"), {}, "HOLD", False),
    ],
)
def test_a_pass_clears_only_what_it_judged(tmp_path, failure, retest, files, standing, is_looser):
    found = stored_under(tmp_path / "a.db", ([failure], {}), ([retest], files))
    assert (found.standing, bool(found.remarks)) == (standing, is_looser)
    assert ("did not judge dc ch0" in found.notice) == (standing == "HOLD")


@pytest.mark.parametrize(
    ("retests", "standing", "is_looser"),
    [
        (["blind", "blind"], "HOLD", False),
        (["blind", "same"], "PASS", False),
        (["same", "blind"], "PASS", False),
        (["loose", "loose"], "PASS", True),
        (["loose", "same"], "PASS", False),
        (["same", "loose"], "PASS", False),
    ],
)
def test_a_failure_is_followed_until_its_own_limit_is_passed(
    tmp_path, retests, standing, is_looser
):
    kinds = {"same": GOOD, "loose": measured(BAD, high=3), "blind": measured(GOOD, name="other")}
    found = stored_under(tmp_path / "a.db", ([BAD], {}), *(([kinds[each]], {}) for each in retests))
    assert (found.standing, bool(found.remarks)) == (standing, is_looser)


def test_a_certificate_says_that_the_limits_were_looser(tmp_path):
    stored_under(tmp_path / "b.db", ([BAD], {}), ([measured(BAD, high=3)], {}))
    page = board(tmp_path, [])
    assert heading(page) == "PASS"
    assert "looser limits or another window for dc ch0 offset_lsb" in certificate(page)


@pytest.mark.parametrize(
    ("runs", "standings"),
    [
        ([(GOOD, {}), (GOOD, {"verdict": Verdict.ABORTED})], ["PASS", "PASS"]),
        ([(GOOD, {}), (GOOD, CHANGED), (GOOD, {})], ["PASS", "NO VERDICT", "PASS"]),
        ([(BAD, {}), (GOOD, CHANGED)], ["FAIL", "FAIL"]),
        ([(GOOD, {}), (GOOD, CHANGED | {"purpose": "golden"})], ["PASS", "NO VERDICT"]),
        ([(GOOD, {}), (BAD, CHANGED | {"purpose": "drift", "stage": "x"})], ["PASS", "NO VERDICT"]),
        ([(GOOD, {}), (BAD, {"purpose": "golden"})], ["PASS", "PASS"]),
        ([(GOOD, {}), (GOOD, SAME), (GOOD, {})], ["PASS", "HOLD", "PASS"]),
        ([(BAD, {}), (GOOD, SAME)], ["FAIL", "HOLD"]),
        ([(GOOD, {}), (BAD, WRONG)], ["PASS", "PASS"]),
        ([(BAD, WRONG)], ["NO VERDICT"]),
        ([(BAD, {"stage": "ict"}), (GOOD, {})], ["FAIL", "HOLD"]),
        ([(BAD, {"product": "P"}), (GOOD, {"product": "Q"})], ["FAIL", "HOLD"]),
        ([(GOOD, CHANGED | {"product": "P"}), (GOOD, {"product": "Q"})], ["NO VERDICT", "HOLD"]),
        (
            [(BAD, {"product": "P", "uid": "1"}), (GOOD, {"product": "Q", "uid": "2"})],
            ["FAIL", "PASS"],
        ),
    ],
)
@pytest.mark.slow
def test_each_run_has_its_boards_standing_once_it_is_counted(tmp_path, runs, standings):
    db = store_runs(tmp_path / "a.db", [run_of("A", value, **fields) for value, fields in runs])
    assert [run["standing"] for run in station("results", "--db", db, "--json").json] == standings
    (last,) = station("results", "--db", db, "--json", "--last", 1).json
    assert last["standing"] == standings[-1]


def test_a_board_that_measured_as_the_one_before_ships_once_it_is_confirmed(tmp_path):
    runs = [run_of("A", GOOD, **SAME)]
    assert heading(board(tmp_path, runs)) == "HOLD"
    db = ("--db", tmp_path / "b.db")
    assert station("stats", "--json", *db).json[0]["final"]["passed"] == 0
    assert "A was HOLD, and is now PASS" in station("confirm", "A", "--author", "op-3", *db).out
    page = board(tmp_path, [])
    assert heading(page) == "PASS"
    assert "serial confirmed: this is not the board" in certificate(page)
    assert "nothing to confirm" in station("confirm", "A", *db).err


def test_a_run_as_the_wrong_product_can_be_declared_void(tmp_path):
    runs = [run_of("A", BAD, product="P"), run_of("A", GOOD, product="Q")]
    assert heading(board(tmp_path, runs, "--product", "Q")) == "HOLD"
    void = ("correct", runs[0].run_id, "--void", "--reason", "It is a Q")
    assert "A (Q) was HOLD, and is now PASS" in station(*void, "--db", tmp_path / "b.db").out
    page = board(tmp_path, [])
    assert heading(page) == "PASS"
    assert "(FAIL) was declared void" in certificate(page)


@pytest.mark.parametrize("stage", ["final", "another"])
def test_a_board_does_not_ship_on_an_old_pass_while_it_is_tested(tmp_path, stage):
    db = store_runs(tmp_path / "b.db", [run_of("A", GOOD, stage="final")])
    with Store(db, create=True) as store:
        store.begin(run_of("A", verdict=None, stage=stage, started_at=START), [])
        assert standing_of(store, "A", virtual=False) is None
        assert read_tally(store, Selection()).final.passed == 0
        page = board(tmp_path, [])
    assert heading(page) == "NO VERDICT"
    assert "under way, or its station was killed" in certificate(page)


def test_a_failure_that_was_found_outlives_a_kill(workspace):
    dc, wait = {"test": "dc", "span_v": 2.0, "samples": 64}, {"test": "prompt", "text": "Is it on?"}
    workspace.steps(dc, wait, limits="[dc]\ngain_error_pct = { low = -5, high = 5 }\n")
    assert workspace.station(*RUN, "--serial", "A", stdin="y\n").status == 0
    workspace.give_faults({"A": ["ch0 dead"]})
    with workspace.start(*RUN, "--serial", "A", stdin=subprocess.PIPE) as process:
        heard = ""
        while "Is it on?" not in heard:
            heard += (letter := process.stderr.read(1))
            assert letter, heard
        process.kill()
    assert ": FAIL" in workspace.station("results", "--serial", "A").out
    workspace.station(*RUN, "--serial", "B", stdin="y\n")
    _, killed = workspace.station("results", "--serial", "A", "--json").json
    assert (killed["verdict"], killed["standing"]) == ("ABORTED", "FAIL")
    assert list(killed["causes"]) == ["ch0"]


def test_a_test_that_leaves_out_the_failed_step_holds_the_board(workspace):
    workspace.quick().edit(LIMITS, "66.0", "99.0")
    assert workspace.run("A").json[0]["standing"] == "FAIL"
    workspace.edit(LIMITS, "99.0", "66.0")
    workspace.edit(SEQUENCE, "frequency_hz = 1000", "frequency_hz = 500")
    (run,) = workspace.run("A").json
    assert (run["verdict"], run["standing"]) == ("PASS", "HOLD")


def test_the_sentences_of_release_0_2_0_count(tmp_path):
    shutil.copy(ROOT / "tests/released/0.2.0/doubts.db", db := tmp_path / "old.db")
    with closing(sqlite3.connect(db)) as plain:
        query = "SELECT run_id FROM runs WHERE details LIKE '%same board as%'"
        repeats = [run_id for (run_id,) in plain.execute(query)]
        plain.execute(f"UPDATE runs SET purpose = 'production' WHERE run_id IN ({query})")
        plain.commit()
    with Store(db) as store:
        found = standings_after(store, Selection(run_ids=repeats))
    assert {found[run_id] for run_id in repeats} == {"HOLD"}
