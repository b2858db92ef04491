"""Probing, against the virtual boards' design values."""

import math
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from drivers import UnsupportedError
from station import Station
from station.learning.learner import Learner
from station.learning.probing.board import probe_board
from station.learning.probing.response import droop_hz, half_power_hz, plateau_gain
from station.learning.sequence_text import sequence_text
from station.learning.step_choice import choose_steps
from station.runs import Document
from station.sequencer.plan import load_plan
from station.survey.facts import ChannelSurvey, Survey, UnfitBoardError
from station.survey.voltages import Span, Voltages
from tests.workspace import FIXTURE, Workspace


def learner_of(workspace):
    return Learner(workspace.folder / FIXTURE, workspace.folder / "out")


def voltages_of(learner, check=lambda waveform: None):
    return Voltages(learner.fixture.board, Span(*learner.fixture.safe_voltage_v), check)


def probed(workspace, sent=None):
    learner = learner_of(workspace)
    with Station.from_plan(learner.bare_plan, None) as station:
        generator = station.executor.rack.generator.started()
        if sent is not None:
            apply = generator.apply
            generator.apply = lambda waveform: (sent.append(waveform), apply(waveform))
        return probe_board(station.executor, voltages_of(learner, generator.check), "A", print)


def planned(workspace, survey, check=lambda waveform: None):
    """Return the choice, and its sequence as `run` reads it."""
    learner = learner_of(workspace)
    plugins = learner.bare_plan.plugins
    choice = choose_steps(survey, learner.fixture, voltages_of(learner, check), plugins.tests)
    sequence = Document(str(learner.folder / "sequences/a.toml"), sequence_text(choice, "P"))
    return choice, load_plan(sequence, learner.fixture_document, purpose="golden", plugins=plugins)


def without(workspace, *keys):
    workspace.write(FIXTURE, re.sub(rf"(?m)^({'|'.join(keys)}) .*", "", workspace.read(FIXTURE)))
    return workspace


@pytest.mark.slow
def test_a_microcontrollers_buffer_ends_and_corner_are_found_unstated(
    tmp_path, monkeypatch, brief_waits
):
    workspace, sent = without(Workspace(tmp_path, "mcu"), "usable_codes", "max_samples"), []
    # Each refusal of a long capture is waited for in full. Another test shows the second try.
    monkeypatch.setattr("station.learning.probing.board._TRIES_OF_A_LENGTH", 1)
    workspace.edit(FIXTURE, "[daq]", "[daq]\ntimeout_s = 1.0")
    survey = probed(workspace, sent)
    for channel in survey.channels:
        assert channel.corner_hz == pytest.approx(1 / (2 * math.pi * 3.32e3 * 10e-9), rel=0.07)
        assert 3 <= channel.lowest_code <= 8
    board = planned(workspace, survey)[1].fixture.board
    assert board.max_samples == 2048
    # Good boards miss up to 8 codes at each end, and at most 2 % of the range should go untested.
    assert 8 < board.usable_codes[0] == 4095 - board.usable_codes[1] < 0.02 * 4096
    assert all(-0.1 <= low <= high <= 3.4 for low, high in (each.extremes_v for each in sent))


@pytest.mark.slow
def test_a_late_generator_and_an_inverting_ac_coupled_board_are_found(tmp_path, monkeypatch):
    # Each tone waits for the generator, and no corner is judged here.
    monkeypatch.setattr("station.learning.probing.sweep._SWEEP_STEP", 6)
    monkeypatch.setattr("station.learning.probing.sweep._TOP_FREQUENCIES", (0.31, 0.56))
    # Only the signal's arrival is wanted of a watch, and not the end of its tail.
    monkeypatch.setattr("station.bench.settling._CAPTURE_TIMES_S", (0.04, 0.1, 0.15, 0.25, 0.4))
    workspace = without(Workspace(tmp_path, "audio"), "inverting", "ac_coupled").paced()
    workspace.edit(FIXTURE, "bits = 24", "bits = 24\nmax_samples = 4096")
    survey = probed(workspace.make_imperfect(generator_settle_s=0.1))
    high_pass_hz = 1 / (2 * math.pi * 16.9e3 * 4.7e-6)
    assert [each.high_pass_hz for each in survey.channels] == pytest.approx(
        [high_pass_hz] * 2, rel=0.1
    )
    plan = planned(workspace, survey)[1]
    assert plan.fixture.board.inverting
    assert plan.steps[0].sources[survey.channels[0].name].offset_error_lsb == 0
    assert min(each.step.settle_s for each in plan.steps) > 0.1
    # A tail of 1 % of full scale takes eight time constants to sink to 48 LSB.
    (sine,) = (each.step for each in plan.steps if each.step.name == "sine")
    assert sine.settle_s > 7 / (2 * math.pi * high_pass_hz)


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        (
            ["ch0 gain 0.5", "ch1 dead", "ch2 inverted", "ch3 offset 0.5"],
            "ch0: its full scale measures 10 V.*ch1: dead.*ch2: inverted.*"
            r"ch3: it reads mid-scale at -0\.5[^;]*$",
        ),
        (["board clock 1.2"], "it samples at 585"),
    ],
)
def test_a_board_unlike_its_fixture_is_refused_before_any_large_signal(small, faults, words):
    small.edit(FIXTURE, "channels = 2 ", "channels = 5 ")
    small.give_faults({"A": faults})
    with pytest.raises(UnfitBoardError, match=words):
        probed(small, sent := [])
    assert max(abs(volts) for each in sent for volts in each.extremes_v) <= 0.2 * 2.5


@pytest.mark.parametrize(
    ("fault", "words"),
    [("ch1 stuck-bit 0 1", "ch1: stuck bit 0"), ("ch0 clipped 2.0", "ch0: it reaches only codes")],
)
def test_a_faulty_converter_is_refused(small, fault, words):
    small.give_faults({"A": [fault]})
    with pytest.raises(UnfitBoardError, match=words):
        probed(small)


@pytest.mark.parametrize("order", [1, 2, 8])
def test_a_corner_between_two_points_of_the_sweep_is_found(order):
    sweep_hz = 100 * 2 ** (np.arange(14) / 2)
    gains = np.abs(signal.freqs(*signal.butter(order, 1900, analog=True), sweep_hz)[1])
    assert half_power_hz(sweep_hz, gains) == pytest.approx(1900, rel=0.01)
    assert half_power_hz(sweep_hz[::-1], gains[::-1]) is None
    assert plateau_gain(0.9 * gains) == pytest.approx(0.9, rel=0.01)


def test_a_square_waves_droop_gives_its_high_pass():
    square = signal.square(2 * np.pi * 20 * np.arange(96000) / 48000)
    coupled = signal.lfilter(*signal.butter(1, 3, "high", fs=48000), square)[-14400:]
    assert droop_hz(coupled, 48000) == pytest.approx(3, rel=0.03)


def made_up(**changes):
    """The survey of a plain board of two channels."""
    keys = {key: changes.pop(key) for key in ChannelSurvey.__annotations__ if key in changes}
    channel = ChannelSurvey("", [1, 1], 1, 0, 1, None, 6e3, 0.5, 68, -80, -2048, 2047)
    channels = [replace(channel, name=name, **keys) for name in ("ch0", "ch1")]
    return replace(Survey("A", "", 1, 0, 32768, False, 0, [100, 200], channels), **changes)


def steps_of(plan):
    return {each.step.name: each.step for each in plan.steps}


def test_a_slow_link_gets_a_model_and_is_told_what_that_misses(small):
    # Two channels of text at 57600 baud.
    choice, plan = planned(small, made_up(link_s_per_sample=12 * 10 / 57600))
    assert "linearity" in steps_of(plan).keys() - {"histogram"}
    assert "single missing codes" in dict(choice.left_out)


@pytest.mark.parametrize("corner_hz", [300, 2000, 20000])
@pytest.mark.parametrize("high_pass_hz", [None, 0.5, 10])
def test_the_stimuli_lie_in_the_pass_band(small, corner_hz, high_pass_hz):
    steps = steps_of(planned(small, made_up(corner_hz=corner_hz, high_pass_hz=high_pass_hz))[1])
    assert 3 * (high_pass_hz or 0) < steps["sine"].frequency_hz[0] < corner_hz / 3
    assert steps["pulse"].frequency_hz < corner_hz / 4


@pytest.mark.parametrize("safe_v", ["1.0", "[-0.3, 2.2]", "[0.5, 2.0]", "2.5"])
def test_no_step_leaves_a_safe_voltage_that_is_inside_the_range(small, safe_v):
    small.edit(FIXTURE, "safe_voltage_v = 3.0", f"safe_voltage_v = {safe_v}")
    plan = planned(small, made_up())[1]
    low_v, high_v = plan.fixture.safe_voltage_v
    assert {"pulse", "sine", "histogram"} <= steps_of(plan).keys()
    for each in plan.steps:
        for waveform in each.step.stimuli(each.board):
            assert low_v <= waveform.extremes_v[0] <= waveform.extremes_v[1] <= high_v


def test_what_the_generator_cannot_make_is_left_out_with_its_reason(small):
    def check(waveform):
        if waveform.shape == "dc" or waveform.amplitude_vpp > 2:
            raise UnsupportedError("the generator cannot do that")

    choice, plan = planned(small, made_up(), check)
    assert dict(choice.left_out)["the dc step"] == "the generator cannot do that"
    assert 1.8 < steps_of(plan)["sine"].amplitude_vpp[0] <= 2


def test_a_users_names_stay_text_in_the_sequence(small):
    small.edit(FIXTURE, "channels = 2 ", 'channels = ["a.b", "ü+"] ')
    small.edit(FIXTURE, "[generator]", '[board.inputs."a.b"]\nfull_scale_vpp = 2.0\n[generator]')
    survey = made_up()
    survey.channels[0].name, survey.channels[1].name = "a.b", "ü+"
    steps = tomllib.loads(sequence_text(planned(small, survey)[0], "P"))["steps"]
    assert [each["channels"] for each in steps if each["test"] == "dc"] == [["a.b"], ["ü+"]]
