import re
from dataclasses import replace

import pytest

from station.history.ledger import LedgerKeeper
from station.store import Selection, Store
from station.web.explore.address import Address
from station.web.explore.measurements import measurement_view
from tests.workspace import LIMITS, Workspace, values

WINDOW = "limits/virtual-board.window.json"


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("rejudge"))
    workspace.give_faults({"SLIGHT": ["ch1 part R5 1.2"]})
    workspace.runs = workspace.run("SN1", "SN2", "SLIGHT", "BAD-DEAD").json
    assert [run["verdict"] for run in workspace.runs] == ["PASS", "PASS", "FAIL", "FAIL"]
    return workspace


def rejudge(workspace, *options):
    outcome = workspace.station("rejudge", "--json", *options)
    assert outcome.status == 0, outcome.err
    (result,) = outcome.json
    return {each["serial"]: each["after"] for each in result["changes"]}, result


@pytest.mark.parametrize("options", [("--limits", LIMITS), ("--window", WINDOW)])
@pytest.mark.slow
def test_the_same_files_change_nothing(tested, options):
    changes, result = rejudge(tested, *options)
    assert (changes, result["runs"], result["final"]["after"]["yield_pct"]) == ({}, 4, 50)


def test_a_tighter_limit_fails_the_worse_board_and_alters_no_record(tested):
    worst = {run["serial"]: min(values(run, "sine", "sinad_db")) for run in tested.runs[:2]}
    between = f"low = {sum(worst.values()) / 2}"
    tested.write(
        "limits/new.toml", tested.read(LIMITS).replace("low = 66.0, marginal_low = 66.5", between)
    )
    changes, result = rejudge(tested, "--limits", "limits/new.toml")
    assert changes == {min(worst, key=worst.get): "FAIL"}
    assert [result["first_pass"][when]["passed"] for when in ("before", "after")] == [2, 1]
    assert "fails sine sinad_db" in tested.station("rejudge", "--limits", "limits/new.toml").out
    assert tested.station("results", "--json").json == tested.runs


@pytest.mark.parametrize(
    ("step", "name", "end"),
    [
        ("sine", "sinad_db", "low"),
        # Counting noise could explain this failure, so the step leaves it unsettled.
        ("histogram", "dnl_max_lsb", "high"),
    ],
)
def test_the_page_moves_a_limit_by_the_same_rules(tested, step, name, end):
    worst = min if end == "low" else max
    between = sum(worst(values(run, step, name)) for run in tested.runs[:2]) / 2
    pattern = rf"(?m)^{name} = .*"
    tested.write(
        "limits/new.toml", re.sub(pattern, f"{name} = {{ {end} = {between} }}", tested.read(LIMITS))
    )
    changes, result = rejudge(tested, "--limits", "limits/new.toml")
    with Store(tested.folder / "boards.db") as store:
        address = Address("measurement", {"step": step, "name": name, end: str(between)})
        shown = measurement_view(store, address, LedgerKeeper(store).current().choose(Selection()))
    verdicts, after = shown["moved"].verdicts, shown["moved"].after
    assert changes
    assert {run.serial: verdicts[run.run_id] for run in shown["changed"]} == changes
    assert [after.first_pass.as_json(), after.final.as_json(), after.no_verdict] == [
        result[figure]["after"] for figure in ("first_pass", "final", "no_verdict")
    ]


def test_a_value_that_was_never_measured_still_fails(tested):
    tested.write("limits/new.toml", "[sine]\nsinad_db = { low = -999.0 }\n")
    assert rejudge(tested, "--limits", "limits/new.toml")[0] == {"SLIGHT": "PASS"}


def test_a_new_window_is_applied_to_the_stored_waveforms(workspace):
    workspace.run("A", "B", "C", options=["--lot", "G"])
    build = ("golden", "build", "--db", "boards.db", "--pool-channels", "--out", "thin.json")
    assert workspace.station(*build, "--band", 1).status == 0
    assert rejudge(workspace, "--window", "thin.json")[0] == dict.fromkeys("ABC", "FAIL")


def test_a_test_that_stopped_early_cannot_become_a_pass(workspace):
    workspace.run("BAD-CAP", options=["--stop-on-failure"])
    workspace.write(LIMITS, "[pulse]\nspikes = { high = 0 }\n")
    assert rejudge(workspace, "--limits", LIMITS)[0] == {"BAD-CAP": "ERROR"}


def test_limits_for_another_sequence_are_refused(tested):
    outcome = tested.station("rejudge", "--limits", "limits/characterize.toml")
    assert outcome.status == 2
    assert "no step in the sequence" in outcome.err


def test_a_histogram_too_short_for_a_new_limit_is_not_called_a_failure(tested):
    tested.write("limits/new.toml", tested.read(LIMITS).replace("high = 1.5 }", "high = 0.4 }"))
    changes, result = rejudge(tested, "--limits", "limits/new.toml")
    assert changes == {"SN1": "ERROR", "SN2": "ERROR"}
    assert result["no_verdict"] == {"before": 0, "after": 2}
    text = tested.station("rejudge", "--limits", "limits/new.toml").out
    assert "It would be 0.0 % (0 of 2), and 2 boards with no verdict." in text


def test_one_products_limits_are_not_tried_on_another_nor_on_virtual_runs(tested, tmp_path):
    with Store(tested.folder / "boards.db") as store:
        (good,) = store.runs(Selection(["SN1"]))
        documents = list(map(store.document, good.documents.values()))
        traces = store.traces(good.run_id)
    with Store(tmp_path / "b.db", create=True) as store:
        for n, (product, virtual) in enumerate([("P", False), ("Q", False), ("Q", True)]):
            run = replace(good, run_id=str(n), product=product, virtual=virtual)
            store.begin(replace(run, verdict=None), documents)
            store.finish(run, traces)
    options = "--db", tmp_path / "b.db", "--limits", LIMITS
    refused = tested.station("rejudge", *options)
    assert (refused.status, "Choose with --product" in refused.err) == (2, True)
    _, result = rejudge(tested, *options, "--product", "Q")
    assert (result["runs"], result["product"], result["virtual_left_out"]) == (1, "Q", 1)
