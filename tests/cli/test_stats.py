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


def bars(rows):
    return [(row["name"], row["boards"], row["channels"]) for row in rows]


def words(db, *options):
    return " ".join(station("stats", "--db", db, *options).out.split())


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
    # The board with the cable failed a measurement before its run ended, so its pass is a retest.
    assert found["first_pass"] == {"passed": 2, "boards": 4, "yield_pct": 50}
    assert found["final"] == {"passed": 3, "boards": 4, "yield_pct": 75}
    assert found["left_out"] == {"aborted": 1, "drift": 1, "golden": 1}
    assert bars(found["failures"]) == [("dc offset_lsb", 2, {"ch0": 2})]
    (offset,) = found["measurements"]
    assert (offset["count"], offset["mean"], offset["failed"]) == (4, pytest.approx(11.4 / 4), 2)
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


def test_the_newest_limits_apply_even_if_the_clock_was_set_back(tmp_path):
    newest = run_of("new", measured(11.0, None, 20.0), started_at=START - timedelta(days=1))
    older = [run_of(f"S{n}", measured(float(n), 0.0, 99.0)) for n in range(1, 11)]
    (found,) = stats(store_runs(tmp_path / "b.db", [*older, newest]))["measurements"]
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
    assert bars(found["causes"]) == [
        ("corner low", 15, {"ch1": 15}),
        ("missing code", 1, {"ch0": 1}),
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
    text = words(lot)
    assert "Virtual bench" in text
    assert "First-pass yield 80.0 % (64 of 80)" in text
    assert "Yield fell from 98.0 % to 50.0 % at board 51 (0051" in text
    assert "Likely cause: corner low (ch1), on 15 of the 16 boards that failed" in text
    assert "histogram 2.100 s 70 % between steps 0.300 s 10 %" in text
    assert "dc offset_lsb ch0" not in text
    assert "dc offset_lsb ch0" in words(lot, "--detail")


def test_runs_without_a_verdict_give_no_yield(tmp_path):
    db = store_runs(tmp_path / "b.db", [run_of("A", verdict=Verdict.ERROR)])
    assert stats(db)["final"] == {"passed": 0, "boards": 0, "yield_pct": None}
    assert "there is no yield" in station("stats", "--db", db).out


def test_a_selection_of_nothing_is_an_error(lot):
    outcome = station("stats", "--db", lot, "--lot", "L8", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "No run in" in outcome.err


def test_products_and_stages_keep_their_own_limits_and_yield_is_by_board(tmp_path):
    def tested(serial, value, limit, product, stage):
        return run_of(serial, measured(value, -limit, limit), product=product, stage=stage)

    runs = [tested(f"S{n}", 50.0 + n % 2, 60.0, "BIG", "final") for n in range(10)]
    runs += [tested(f"S{n}", n / 10, 1.0, "SMALL", "final") for n in range(4)]
    runs += [tested(f"S{n}", n * 3.0, 2.0, "SMALL", "hot") for n in range(2)]
    db = store_runs(tmp_path / "b.db", runs)
    found = stats(db)
    # S1 fails as SMALL, which holds it as BIG too.
    assert (counts(found["first_pass"]), counts(found["final"])) == ((13, 14), (12, 14))
    assert {(row["product"], row["stage"]): counts(row["final"]) for row in found["stages"]} == {
        ("BIG", "final"): (10, 10),
        ("SMALL", "final"): (4, 4),
        ("SMALL", "hot"): (1, 2),
    }
    assert {
        (row["product"], row["stage"]): (row["count"], row["high"], row["limits_changed"])
        for row in found["measurements"]
    } == {
        ("BIG", "final"): (10, 60, False),
        ("SMALL", "final"): (4, 1, False),
        ("SMALL", "hot"): (2, 2, False),
    }
    assert [(row["product"], row["stage"]) for row in found["failures"]] == [("SMALL", "hot")]
    assert counts(stats(db, "--product", "SMALL")["final"]) == (3, 4)
    assert counts(stats(db, "--product", "SMALL", "--stage", "final")["final"]) == (4, 4)
    assert "SMALL hot 50.0 % (1 of 2)" in words(db)


def test_a_failure_in_another_stage_and_lot_is_named(tmp_path):
    runs = [run_of("A", 2.0, stage="first", lot="L1"), run_of("A", 0.0, stage="final", lot="L2")]
    db = store_runs(tmp_path / "b.db", runs)
    found = stats(db, "--lot", "L2")
    assert counts(found["final"]) == (0, 1)
    assert [(row["stage"], row["run_id"]) for row in found["still_failing"]] == [
        ("first", runs[0].run_id)
    ]
    assert "A - first in a run outside this selection" in words(db, "--lot", "L2")


def test_virtual_runs_are_left_out_beside_real_ones_and_can_be_asked_for(tmp_path):
    runs = [run_of("A", 2.0), *(run_of(serial, 0.0, virtual=True) for serial in "AB")]
    db = store_runs(tmp_path / "b.db", runs)
    real, virtual = stats(db), stats(db, "--virtual")
    assert (counts(real["final"]), real["virtual"], real["virtual_left_out"]) == ((0, 1), False, 2)
    assert (counts(virtual["final"]), virtual["virtual"]) == ((2, 2), True)
    assert "2 runs from a virtual bench, which --virtual shows" in words(db)


def test_boards_with_no_verdict_stand_beside_each_yield(tmp_path):
    runs = [run_of(serial, 0.0) for serial in "AB"]
    runs += [run_of(serial, verdict=Verdict.ERROR, site=2) for serial in "CDD"]
    db = store_runs(tmp_path / "b.db", runs)
    found = stats(db)
    assert (found["no_verdict"], found["stages"][0]["no_verdict"]) == (2, 2)
    assert [(row["no_verdict"], row["error_runs"]) for row in found["sites"]] == [(0, 0), (2, 3)]
    assert words(db).count("100.0 % (2 of 2), and 2 boards with no verdict") == 2
    assert "not to be shipped: C, D." in words(db)


def test_statistics_split_by_site_and_the_sites_of_two_stations_differ(tmp_path):
    places = [("east", 1), ("east", 2), ("west", 1)] * 12
    runs = [
        run_of(f"S{n}", n // 3 / 100 + 0.5 * (name == "west"), station=name, site=site)
        for n, (name, site) in enumerate(places)
    ]
    db = store_runs(tmp_path / "b.db", runs)
    assert [
        (row["station"], row["site"], row["differs"], row["measurements"][0]["mean"])
        for row in stats(db, "--by-site")["sites"]
    ] == [
        ("east", 1, False, pytest.approx(0.055)),
        ("east", 2, False, pytest.approx(0.055)),
        ("west", 1, True, pytest.approx(0.555)),
    ]
    assert "Site 1 of west differs in dc offset_lsb (ch0)" in words(db)
    assert "ch0, site 1 of west 0 0.555 LSB" in words(db, "--by-site")
    assert stats(db, "--site", "2")["runs"] == 12
