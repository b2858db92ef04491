"""`subtract_generator` gives a board's own THD and INL behind a generator that is far worse."""

import numpy as np
import pytest

from station.config.limits import Limit
from station.doubts import Doubt
from station.runs import Run, Trace
from station.sequencer.judge import record_step
from station.sequencer.plan import PlannedStep
from station.steps import Finding
from tests import converters as made
from tests.steps.divider_bench import (
    DividerBench,
    Sar,
    SigmaDelta,
    linearity_step,
    sine_step,
    true_thd_dbc,
)
from tests.steps.slow_boards import add_divider
from tests.workspace import Workspace, measurement

THD = {"thd_dbc": {"high": -90}}


def bench_of(kind, thd_dbc, **flaws):
    random = np.random.default_rng(5)
    return DividerBench(kind(random, thd_dbc), random, **flaws)


@pytest.mark.parametrize(
    "flaws",
    [{}, {"lag_deg": 12}, {"lag_deg": -8, "ratio": 3}, {"coupling_hz": 100}, {"movement": 0.005}],
    ids=str,
)
def test_the_thd_is_the_boards_within_its_uncertainty(flaws):
    bench = bench_of(SigmaDelta, -88, **flaws)
    finding, verdict = bench.test(sine_step(16384), **THD)
    values = finding.values
    assert abs(values["thd_dbc"] - -88) < values["thd_uncertainty_db"] < 2
    assert values["generator_thd_dbc"] == pytest.approx(-70, abs=0.3)
    # The noise is 60 LSB, beside a tone of 0.95 × 2²³.
    noise = 60 * 2**0.5 / (0.95 * 2**23)
    assert values["sinad_db"] == pytest.approx(-10 * np.log10(noise**2 + 10**-8.8), abs=1)
    assert verdict == "FAIL"


def test_a_board_whose_harmonics_cancel_the_generators_fails():
    bench = bench_of(SigmaDelta, -70, falloff=0)
    board = bench.converter
    board.bend, board.dynamic = np.array([0, 0, 1e-3]), np.zeros(2)
    # The square of a cosine has a second harmonic of half its size.
    bench.harmonics = np.append(-1e-3 * 0.95 / 2, np.zeros(7))
    assert bench.test(sine_step(8192, subtract_generator=False), **THD)[1] == "PASS"
    finding, verdict = bench.test(sine_step(8192), **THD)
    assert finding.values["thd_dbc"] == pytest.approx(true_thd_dbc(board), abs=0.2)
    assert verdict == "FAIL"


def test_a_thd_under_the_floor_is_a_bound_which_can_only_prove_a_pass():
    bench = bench_of(SigmaDelta, -135)
    finding, verdict = bench.test(sine_step(8192), **THD, h3_dbc={"high": -90})
    assert (finding.notes["thd_dbc"], finding.notes["h3_dbc"]) == ("or less", "or less")
    assert verdict == "PASS"
    assert -135 < finding.values["thd_dbc"] < -100
    assert bench.test(sine_step(8192), thd_dbc={"high": -130})[1] == "ERROR"


@pytest.mark.parametrize(("high_dbc", "verdict"), [(-99, "PASS"), (-103, "ERROR"), (-107, "FAIL")])
def test_a_bound_fails_a_limit_that_it_would_miss_even_at_best(high_dbc, verdict):
    finding = Finding(
        {"thd_dbc": -100.0},
        notes={"thd_dbc": Doubt("or less", "upper-bound")},
        trace=Trace("spectrum", np.zeros(1), {"at_best": {"thd_dbc": -106.0}}),
    )
    run, limits = Run("id", "SN", None, None), {"ch0": {"thd_dbc": Limit(high=high_dbc)}}
    record_step(run, PlannedStep(sine_step(), None, limits), {"ch0": finding})
    (thd,) = (each for each in run.measurements if each.name == "thd_dbc")
    assert (thd.verdict, thd.marginal) == (verdict, False)


@pytest.mark.parametrize("is_unipolar", [False, True])
def test_the_inl_is_the_boards(is_unipolar):
    bench = bench_of(Sar, None, is_unipolar=is_unipolar)
    finding, verdict = bench.test(linearity_step(), inl_max_lsb={"high": 4})
    truth = made.true_inl(bench.converter.edges, finding.trace.facts["tested_codes"])
    found = [finding.values["inl_min_lsb"], finding.values["inl_max_lsb"]]
    assert found == pytest.approx([truth.min(), truth.max()], abs=0.4)
    assert verdict == "PASS"


@pytest.mark.parametrize("relay", [(False,), (True,), (False, True), (False, True, False)], ids=str)
def test_a_relay_that_sticks_gives_no_verdict(relay):
    for step, limits in [
        (sine_step(4096), {"thd_dbc": {"high": -20}}),
        (linearity_step(4096), {"inl_max_ppm": {"high": 1e4}}),
    ]:
        finding, verdict = bench_of(SigmaDelta, -95, relay=relay).test(step, **limits)
        assert verdict == "ERROR"
        assert "Check its relay" in finding.unsettled["generator_thd_dbc"]


@pytest.mark.slow
def test_over_the_wire_on_a_bench_that_bends_every_assumption(tmp_path):
    workspace = Workspace(tmp_path, "daq")
    sine = {"test": "sine", "frequency_hz": 2000, "amplitude_vpp": 19, "samples": 32768}
    sine |= {"subtract_generator": True, "channels": ["ch0"]}
    workspace.steps(sine, limits="[sine]\nthd_dbc = { high = -90 }\n")
    assert "no mode 'attenuated'" in workspace.run("SN1").err
    add_divider(workspace)
    workspace.make_imperfect(generator_thd_at_vpp=10, generator_thd_wander_pct=0.5, mode_lag_s=1e-5)
    workspace.give_faults({"BAD": ["ch0 distortion -80"]})
    good, bad = workspace.run("GOOD", "BAD").json
    assert (good["verdict"], bad["verdict"]) == ("PASS", "FAIL")
    assert bad["causes"]["ch0"].startswith("distortion")
    # It has −75 dBc at 10 Vpp.
    generator = measurement(good, "sine", "generator_thd_dbc", "ch0")["value"]
    assert generator == pytest.approx(-75 + 20 * np.log10(1.9), abs=0.3)
    workspace.make_imperfect(mode_relays_stick="true")
    assert [run["verdict"] for run in workspace.run("A", "B").json] == ["ERROR", "ERROR"]
