"""The sine step on a virtual digitiser, whose clock jitters or whose cores differ."""

import pytest

from drivers import Waveform
from station.history.rejudge import judged_again, stored_plan
from station.steps.tones import _cleared
from station.store import Selection, Store
from tests.bench_in_process import benches_in_process
from tests.workspace import FIXTURE, LIMITS, Workspace

TONE = {"test": "sine", "frequency_hz": 19e6, "amplitude_vpp": 3.6, "samples": 16384}


@pytest.fixture
def digitiser(tmp_path):
    with benches_in_process():
        yield Workspace(tmp_path, "digitiser")


def row(run, name, channel="ch0"):
    (found,) = (m for m in run["measurements"] if (m["name"], m["channel"]) == (name, channel))
    return found


def test_an_error_with_no_limit_is_named_as_the_cause_even_when_judged_again(digitiser, tmp_path):
    digitiser.steps(TONE, limits="[sine]\nsinad_db = { low = 66 }\nsfdr_dbc = { low = 70 }\n")
    digitiser.give_faults(
        {
            "A": ["ch0 jitter 8e-12", "ch1 core-skew 30e-12"],
            "B": ["ch0 core-gain 1.004", "ch1 core-offset 0.002"],
            "C": ["ch0 noise 6"],
        }
    )
    runs = digitiser.run("A", "B", "C").json
    causes = [cause.split(" (")[0] for run in runs for cause in run["causes"].values()]
    assert causes == ["jitter", "core skew", "core gain", "core offset", "noisy"]
    assert row(runs[0], "jitter_s")["value"] == pytest.approx(8e-12, rel=0.1, abs=0)

    with Store(str(tmp_path / "boards.db")) as store:
        for old in store.runs(Selection()):
            again = judged_again(old, stored_plan(store, old), store.traces(old.run_id))
            assert again.causes == old.causes


def test_a_bound_proves_a_pass_and_no_failure_even_when_judged_again(digitiser):
    digitiser.steps(TONE, limits="[sine]\njitter_s = { high = 0.1e-12 }\n")
    (run,) = digitiser.run("A").json
    assert run["verdict"] == "ERROR"
    assert "or less" in run["error"]

    digitiser.edit(LIMITS, "0.1e-12", "2e-12")
    (run,) = digitiser.run("B").json
    assert run["verdict"] == "PASS"
    assert row(run, "jitter_s")["note"].startswith("or less")

    digitiser.edit(LIMITS, "2e-12", "0.1e-12")
    assert "ERROR" in digitiser.station("rejudge", "--limits", LIMITS).out


@pytest.mark.parametrize(("tone_hz", "least_move_hz"), [(1025, 3), (512, 0.5)])
def test_a_tone_is_moved_until_its_image_is_off_it_and_its_harmonics(tone_hz, least_move_hz):
    tone = Waveform("sine", tone_hz, 1.0)
    moved_hz = [_cleared(tone, 4096, 4096, 3, cores).frequency_hz - tone_hz for cores in (1, 2)]
    assert moved_hz[0] == 0
    assert least_move_hz <= abs(moved_hz[1]) < 5


def test_a_slow_tone_stores_nothing_and_cores_must_be_declared(digitiser):
    digitiser.edit(FIXTURE, "cores = 2", "")
    limits = "[sine]\ncore_gain_pct = { high = 1 }\n"
    (run,) = digitiser.steps(TONE | {"frequency_hz": 0.8e6}, limits=limits).run("A").json
    assert run["verdict"] == "ERROR"
    assert "Give `cores`" in run["error"]
    assert "jitter_s" not in {each["name"] for each in run["measurements"]}
