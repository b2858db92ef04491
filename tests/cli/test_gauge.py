import csv

import pytest

from station.runs import Verdict
from tests.quality.made_up import measured, run_of, store_runs
from tests.support import shared_file
from tests.workspace import station


def test_a_file_gives_the_published_figures():
    outcome = station("gauge", shared_file("reference/aiag_msa4_grr.csv"), "--low", -4, "--high", 4)
    assert outcome.status == 0
    assert all(figure in outcome.out for figure in ("27.86 %", "22.68 %", "0.30237"))


@pytest.mark.parametrize("by", ["operator", "station"])
def test_stored_runs_give_them_too(tmp_path, by):
    with shared_file("reference/aiag_msa4_grr.csv").open() as file:
        runs = [
            run_of(
                row["part"],
                measured(float(row["value"]), -4.0, 4.0),
                measured(None, channel="dead"),
                virtual=True,
                **{by: row["appraiser"]},
            )
            for row in csv.DictReader(file)
        ]
    runs += [run_of("1", 99.0, verdict=Verdict.ERROR, virtual=True)]
    runs += [run_of("once", measured(0.0, -4.0, 4.0), virtual=True, **{by: "A"})]
    options = "gauge", "--db", store_runs(tmp_path / "b.db", runs), "--by", by
    (found,) = station(*options, "--json").json
    assert (found["grr_study_pct"], found["grr_tolerance_pct"]) == pytest.approx(
        (27.86, 22.68), abs=0.01
    )
    assert (found["channel"], found["virtual"], found["left_out"]) == ("ch0", True, ["once"])
    text = station(*options).out
    assert all(words in text for words in ("Virtual bench", "22.68 %", "by each: once"))


def test_operators_who_shared_no_part_can_be_taken_as_one(tmp_path):
    runs = [run_of(part, value, operator=part) for part in "AB" for value in (-0.1, 0.0, 0.1)]
    db = store_runs(tmp_path / "b.db", runs)
    refused = station("gauge", "--db", db)
    assert refused.status == 2
    assert "--by none" in refused.err
    assert station("gauge", "--db", db, "--by", "none", "--json").json[0][
        "sigma_grr"
    ] == pytest.approx(0.1)


def test_virtual_runs_stay_out_of_a_real_study(tmp_path):
    runs = [run_of(part, value) for part in "AB" for value in (-0.1, 0.0, 0.1)]
    db = store_runs(tmp_path / "b.db", [*runs, run_of("A", 0.9, virtual=True)])
    outcome = station("gauge", "--db", db, "--json")
    assert outcome.json[0]["sigma_grr"] == pytest.approx(0.1)
    assert "1 run from a virtual bench" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["t.csv", "--lot", "L7"], "either a file or"),
        (["t.csv", "--low", 1, "--high", 0], "Swap them"),
        (["t.csv"], "does not exist"),
        (["--low", 1], "their own limits"),
        (["t.csv", "--stage", "hot"], "either a file or"),
        (["--db", "b.db"], "several products or stages"),
    ],
)
def test_refusals(tmp_path, options, message):
    store_runs(tmp_path / "b.db", [run_of("A", 0.0), run_of("A", 0.0, stage="hot")])
    outcome = station("gauge", *options, cwd=tmp_path)
    assert outcome.status == 2
    assert message in outcome.err
