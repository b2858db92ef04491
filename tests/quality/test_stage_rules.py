"""A stage that requires another, and one that limits retests."""

from datetime import UTC, datetime

import pytest

from station.runs import Note
from station.store import Store
from tests.workspace import FIXTURE, SEQUENCE, SINE_ONLY


def test_a_stage_takes_only_boards_that_have_passed_the_one_it_requires(workspace):
    workspace.quick().write("sequences/final.toml", 'requires = "production"\n' + SINE_ONLY)
    workspace.run("SN1", "BAD-DEAD")
    serials = "NEW1\nNEW2\nNEW3\nBAD-DEAD\nSN1\n"
    final = ("run", "sequences/final.toml", "--fixture", FIXTURE, "--json")
    *new, failed, passed = workspace.station(*final, stdin=serials).json
    assert {(run["verdict"], run["signal_s"]) for run in (*new, failed)} == {("ERROR", 0)}
    assert "has not passed 'production'" in new[0]["error"]
    assert "failed 'production'" in failed["error"]
    assert passed["verdict"] == "PASS"


@pytest.mark.slow
def test_retests_are_limited_until_a_repair_is_noted(workspace):
    workspace.quick().write(SEQUENCE, "max_retests = 1\n" + SINE_ONLY)
    runs = workspace.run(*["BAD-DEAD"] * 3).json
    assert [run["verdict"] for run in runs] == ["FAIL", "FAIL", "ERROR"]
    workspace.run("BAD-DEAD", options=["--golden"])
    assert runs[-1]["run_id"][:8] in workspace.station("note", "BAD-DEAD", "replaced U3").out
    runs = workspace.run(*["BAD-DEAD"] * 3).json
    assert [run["verdict"] for run in runs] == ["FAIL", "FAIL", "ERROR"]
    (golden,) = workspace.run("BAD-DEAD", options=["--golden"]).json
    # Where version 0.2.0 would have put it.
    with Store(workspace.folder / "boards.db") as store:
        store.add_note(golden["run_id"], Note(datetime.now(UTC), None, "replaced U4"))
    assert workspace.run("BAD-DEAD").json[0]["verdict"] == "FAIL"
