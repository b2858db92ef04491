import math
from datetime import UTC, datetime

import pytest

from station.config.board import Board
from station.config.limits import Limit
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import PlannedStep
from station.steps import Finding
from station.steps.dc import DcStep

STEP = DcStep(test="dc", name="dc", span_v=1.0)
BOARD = Board(channels=1, sample_rate_hz=1000, bits=12, coding="signed", full_scale_vpp=5)


def judged(finding, **limit):
    run = Run("id", "SN1", None, datetime.now(UTC))
    limits = {"offset_lsb": Limit(**limit)} if limit else {}
    record_step(run, PlannedStep(STEP, BOARD, {"ch0": limits}), {"ch0": finding})
    run.verdict, run.error = verdict_of(run.measurements)
    return run


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(-1, "PASS"), (1, "PASS"), (math.nextafter(1, 2), "FAIL"), (math.nextafter(-1, -2), "FAIL")],
)
def test_limits_are_inclusive(value, verdict):
    assert judged(Finding({"offset_lsb": value}), low=-1, high=1).verdict == verdict


@pytest.mark.parametrize("value", [math.nan, math.inf, 9.9e37, 9.91e37, None])
def test_what_is_no_number_fails_a_minimum(value):
    run = judged(Finding({"offset_lsb": value}), low=0)
    assert run.verdict == "FAIL"
    assert run.measurements[0].value is None


def test_a_measurement_that_was_not_made_fails_with_the_reason():
    (failure,) = judged(Finding(problem="flat"), high=1).failures
    assert (failure.name, failure.note) == ("offset_lsb", "flat")


def test_a_run_that_judged_nothing_does_not_pass():
    assert judged(Finding({"offset_lsb": 0})).verdict == "ERROR"


@pytest.mark.parametrize("value", [0, 5])
def test_an_unsettled_measurement_is_no_verdict_on_the_board(value):
    run = judged(Finding({"offset_lsb": value}, unsettled={"offset_lsb": "too few"}), high=1)
    assert run.verdict == "ERROR"
    assert "too few" in run.error


@pytest.mark.parametrize(("value", "marginal"), [(0.8, False), (0.9, True), (1.1, False)])
def test_marginal_marks_only_a_pass(value, marginal):
    assert judged(Finding({"offset_lsb": value}), marginal_high=0.8, high=1).marginal is marginal


def test_a_cause_is_kept_only_for_a_failure():
    assert judged(Finding({"offset_lsb": 0}, cause="dead"), high=1).causes == {}
    assert judged(Finding({"offset_lsb": 2}, cause="dead"), high=1).causes == {"ch0": "dead"}


def test_an_unsettled_measurement_with_no_limit_is_no_error():
    finding = Finding({"offset_lsb": 0, "idle_noise_rms": 1}, unsettled={"idle_noise_rms": "few"})
    run = judged(finding, high=1)
    assert (run.verdict, run.measurements[-1].note) == ("PASS", "not settled: few")


def test_a_proven_failure_stands_beside_an_unsettled_measurement():
    run = judged(Finding({"offset_lsb": 2}), high=1)
    run.measurements += judged(Finding(unsettled={"offset_lsb": "few"}), high=1).measurements
    assert verdict_of(run.measurements) == ("FAIL", None)


@pytest.mark.parametrize(("value", "marginal"), [(0.7, False), (0.8, True), (-0.8, True)])
def test_a_pass_within_its_uncertainty_is_marginal(value, marginal):
    # Two standard errors of the mean of 256 samples with 2 LSB of noise are 0.25 LSB.
    run = judged(Finding({"offset_lsb": value, "idle_noise_rms": 2}), low=-1, high=1)
    assert (run.verdict, run.marginal) == ("PASS", marginal)


def test_a_text_that_was_not_read_fails_its_limit():
    assert judged(Finding(problem="no reply"), equals="1.4").verdict == "FAIL"
