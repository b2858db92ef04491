import pytest

from tests.quality.made_up import run_of, store_runs
from tests.workspace import FIXTURE, LIMITS, SEQUENCE

DRIFT = ("drift", SEQUENCE, "--fixture", FIXTURE, "--serial", "GOLD")
DC_ONLY = 'limits = "../limits/production.toml"\n[[steps]]\ntest = "dc"\nspan_v = 4.0\n'


@pytest.fixture
def bench(workspace):
    workspace.write(SEQUENCE, DC_ONLY)
    workspace.write(LIMITS, "[dc]\ngain_error_pct = { low = -0.8, high = 0.8 }\n")
    assert workspace.run("GOLD", options=["--golden"]).status == 0
    return workspace


def test_a_steady_bench_passes_and_a_gain_change_inside_the_limits_does_not(bench):
    bench.write(SEQUENCE, f"# Neither line changes a step.\n{DC_ONLY}record_only = true\n")
    steady = bench.station(*DRIFT)
    assert steady.status == 0
    assert "STEADY" in steady.out
    assert "Virtual bench" in steady.out

    bench.give_faults({"GOLD": ["ch4 gain 1.005"]})
    outcome = bench.station(*DRIFT, "--json")
    (found,) = outcome.json
    assert (outcome.status, found["drifted"], found["failed_runs"]) == (3, True, 0)
    (moved,) = (each for each in found["measurements"] if each["drifted"])
    assert (moved["channel"], moved["value"] - moved["baseline"]) == (
        "ch4",
        pytest.approx(0.5, abs=0.02),
    )

    golden, *checks = bench.station("results", "--json").json
    assert found["baseline_run_ids"] == [golden["run_id"]]
    assert [run["purpose"] for run in checks] == ["drift"] * 6


def test_a_golden_board_that_now_fails_is_a_fault_of_the_station(bench):
    # A clipped channel gives no gain to compare, so only its verdict shows the fault.
    bench.give_faults({"GOLD": ["ch4 gain 2"]})
    outcome = bench.station(*DRIFT)
    assert outcome.status == 3
    assert "failed now" in outcome.out


def test_without_a_comparable_baseline_nothing_is_tested(bench):
    outcomes = {
        "of OTHER": bench.station(*DRIFT[:-1], "OTHER"),
        "since that date": bench.station(*DRIFT, "--since", "2999-01-01"),
    }
    bench.edit(SEQUENCE, "4.0", "3.0")
    outcomes["with the steps of"] = bench.station(*DRIFT)
    for message, outcome in outcomes.items():
        assert outcome.status == 2
        assert message in outcome.err
    assert len(bench.station("results", "--json").json) == 1


def test_another_product_with_the_same_serial_is_no_baseline(workspace):
    workspace.edit(SEQUENCE, "REF8", "NEW")
    store_runs(workspace.folder / "boards.db", [run_of("GOLD", 0.0, product="OLD", virtual=True)])
    outcome = workspace.station(*DRIFT)
    assert outcome.status == 2
    assert "of GOLD for the product NEW" in outcome.err
