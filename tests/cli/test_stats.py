from datetime import timedelta

import pytest

from station.runs import Verdict
from tests.quality.made_up import START, lot_with_onset, measured, run_of, store_runs
from tests.workspace import station


def stats(db, *options):
    outcome = station("stats", "--db", db, "--json", *options)
    assert outcome.status == 0, outcome.err
    (found,) = outcome.json
    return found


def counts(share):
    return share["passed"], share["boards"]


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    return store_runs(tmp_path_factory.mktemp("lot") / "b.db", lot_with_onset(virtual=True))


def test_yield_counts_boards_by_their_first_and_last_verdicts(tmp_path):
    runs = [
        *(run_of("repaired", 2.0), run_of("repaired", 3.0), run_of("repaired", 0.0)),
        *(run_of("broke", 0.1), run_of("broke", 2.0)),
        *(run_of("cable", 9.0, verdict=Verdict.ERROR), run_of("cable", 0.2)),
        *(run_of("good", 0.3), run_of("good", verdict=Verdict.ABORTED)),
        *(run_of("good", 5.0, purpose="drift"), run_of("gold", 5.0, purpose="golden")),
    ]
    found = stats(store_runs(tmp_path / "b.db", runs))
    assert found["first_pass"] == found["final"] == {"passed": 3, "boards": 4, "yield_pct": 75}
    assert found["left_out"] == {"error": 1, "aborted": 1, "drift": 1, "golden": 1}
    assert found["failures"] == [{"name": "dc offset_lsb", "boards": 1, "channels": {"ch0": 1}}]
    (offset,) = found["measurements"]
    assert (offset["count"], offset["mean"], offset["failed"]) == (4, pytest.approx(2.6 / 4), 1)
    assert not found["virtual"]


def test_a_retest_is_never_a_first_pass_whatever_is_selected(tmp_path):
    later = START + timedelta(days=1)
    runs = [run_of("A", 2.0, lot="L1"), run_of("A", 0.0, lot="rework", started_at=later)]
    db = store_runs(tmp_path / "b.db", [*runs, run_of("B", 2.0, lot="L1", started_at=later)])
    second_day = stats(db, "--since", "2026-01-06")
    assert (counts(second_day["first_pass"]), counts(second_day["final"])) == ((0, 1), (1, 2))
    assert counts(stats(db, "--until", "2026-01-05")["final"]) == (0, 1)
    rework = stats(db, "--lot", "rework")
    assert (rework["first_pass"]["yield_pct"], rework["measurements"][0]["count"]) == (None, 1)
    assert "First tested outside" in station("stats", "--db", db, "--lot", "rework").out


def test_the_newest_limits_apply_in_whatever_order_runs_were_stored(tmp_path):
    newest = run_of("new", measured(11.0, None, 20.0), started_at=START + timedelta(days=1))
    older = [run_of(f"S{n}", measured(float(n), 0.0, 99.0)) for n in range(1, 11)]
    (found,) = stats(store_runs(tmp_path / "b.db", [newest, *older]))["measurements"]
    assert (found["low"], found["high"], found["limits_changed"]) == (None, 20, True)
    assert found["ppk"] == pytest.approx((20 - 6) / (3 * 11**0.5))
    assert found["sigma_within"] == pytest.approx(1 / 1.128, rel=1e-3)


def test_the_fault_that_was_planted_is_found(lot):
    found = stats(lot)
    assert (found["drop"]["first_serial"], found["drop"]["last_serial"]) == ("0051", "0080")
    assert (counts(found["drop"]["inside"]), counts(found["drop"]["outside"])) == (
        (15, 30),
        (49, 50),
    )
    assert found["causes"] == [
        {"name": "corner low", "boards": 15, "channels": {"ch1": 15}},
        {"name": "missing code", "boards": 1, "channels": {"ch0": 1}},
    ]
    (drifted,) = (each for each in found["measurements"] if each["drift"])
    assert (drifted["channel"], drifted["drift"]["serial"]) == ("ch1", "0051")
    assert found["time"]["step_durations_s"] == pytest.approx({"dc": 0.6, "histogram": 2.1})
    assert found["virtual"]


def test_a_suspect_part_is_counted_whatever_the_fault_looked_like(tmp_path):
    causes = (
        "shape, suspect R5 x2.1 or R6 x2.1, then C3 open",
        "corner low (-9 %), suspect R6 x1.8 or R5 x1.9; missing code 7",
    )
    runs = [run_of(str(n), 1.5, causes={"ch0": cause}) for n, cause in enumerate(causes)]
    found = stats(store_runs(tmp_path / "b.db", runs))["causes"]
    assert {bar["name"]: bar["boards"] for bar in found} == {
        "suspect R5 or R6": 2,
        "shape": 1,
        "corner low": 1,
        "missing code": 1,
    }


def test_the_table_says_the_same(lot):
    text = " ".join(station("stats", "--db", lot).out.split())
    assert "Virtual bench" in text
    assert "First-pass yield 80.0 % (64 of 80)" in text
    assert "Yield fell from 98.0 % to 50.0 % at board 51 (0051" in text
    assert "15 of the 15 boards that failed then did so on ch1" in text
    assert "histogram 2.100 s 70 % between steps 0.300 s 10 %" in text
    assert "dc offset_lsb ch0" not in text
    assert "dc offset_lsb ch0" in " ".join(station("stats", "--db", lot, "--detail").out.split())


def test_runs_without_a_verdict_give_no_yield(tmp_path):
    db = store_runs(tmp_path / "b.db", [run_of("A", verdict=Verdict.ERROR)])
    assert stats(db)["final"] == {"passed": 0, "boards": 0, "yield_pct": None}
    assert "there is no yield" in station("stats", "--db", db).out


def test_a_selection_of_nothing_is_an_error(lot):
    outcome = station("stats", "--db", lot, "--lot", "L8", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "No run in" in outcome.err
