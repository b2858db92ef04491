"""Boards and benches that are unlike the four virtual ones."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from station.bench.site_bench import SiteBench
from station.errors import StationError
from station.learning.conclusion import _leave_out_unsettled
from station.learning.limits import ProposedLimits
from station.survey.supplies import supply_names
from tests.learning.test_probe import learner_of, made_up, planned, probed, steps_of, without
from tests.workspace import FIXTURE, Workspace

RATE_HZ, LSB_V = 48800, 5 / 4096
# Two channels of text at 57600 baud.
SLOW_LINK_S = 12 * 10 / 57600


def test_a_link_that_fails_once_is_not_taken_for_a_short_buffer(small, monkeypatch):
    small.edit(FIXTURE, "bits = 12", "max_samples = 1024\nbits = 12")
    capture_unsettled, failures = (
        SiteBench.capture_unsettled,
        [StationError("the reply was damaged")],
    )

    def unlucky(bench, waveform, samples, *others, **keys):
        if samples == 512 and failures:
            raise failures.pop()
        return capture_unsettled(bench, waveform, samples, *others, **keys)

    monkeypatch.setattr(SiteBench, "capture_unsettled", unlucky)
    survey = probed(small)
    assert (survey.longest_capture, survey.refuses_longer) == (1024, False)


def test_a_board_that_hangs_on_a_long_capture_is_told_of_max_samples(small, monkeypatch):
    capture_unsettled, lengths = SiteBench.capture_unsettled, []

    def hanging(bench, waveform, samples, *others, **keys):
        lengths.append(samples)
        if max(lengths) > 512:
            raise StationError("the board did not answer")
        return capture_unsettled(bench, waveform, samples, *others, **keys)

    monkeypatch.setattr(SiteBench, "capture_unsettled", hanging)
    with pytest.raises(StationError, match=r"more than 512 samples.*give max_samples"):
        probed(small)


def test_a_corner_past_the_sample_rate_is_found_and_tested_with_a_meter_and_a_short_buffer(
    tmp_path, monkeypatch, brief_waits
):
    workspace = without(Workspace(tmp_path, "mcu"), "max_samples")
    workspace.edit(FIXTURE, "channels = 3", "channels = 1")
    workspace.edit(FIXTURE, "[generator]", '[instruments.dmm]\n[generator]\nmeter = "dmm"')
    workspace.write(FIXTURE, workspace.read(FIXTURE).partition("BAD-")[0])
    workspace.give_faults({"A": ["ch0 part C1 0.25"]})
    capture_unsettled = SiteBench.capture_unsettled

    def short(bench, waveform, samples, *others, **keys):
        if samples > 512:
            raise StationError("error: at most 512 samples")
        return capture_unsettled(bench, waveform, samples, *others, **keys)

    monkeypatch.setattr(SiteBench, "capture_unsettled", short)
    survey = probed(workspace)
    assert survey.channels[0].corner_hz == pytest.approx(4 * 4800, rel=0.08)
    tone_hz = steps_of(planned(workspace, survey)[1])["filter"].frequency_hz[0]
    assert tone_hz == pytest.approx(4 * 4800, rel=0.25)


@pytest.mark.parametrize("ends", [(-2046, 2047), (-2046, None), (None, None)])
def test_other_boards_may_stop_well_short_of_the_first_ones_ends(small, ends):
    plan = planned(small, made_up(lowest_code=ends[0], highest_code=ends[1]))[1]
    lowest, highest = plan.fixture.board.code_range
    assert min(lowest + 2048, 2047 - highest) > 0.01 * 4096


def test_a_converter_at_5_ksps_keeps_its_histogram(small):
    small.edit(FIXTURE, "48800", "5000")
    assert "histogram" in steps_of(planned(small, made_up(corner_hz=2000))[1])


@pytest.mark.parametrize(("samples", "stimulus"), [(512, "sine"), (4096, "ramp")])
def test_a_ramp_is_not_so_steep_that_its_turn_looks_like_a_slip(small, samples, stimulus):
    small.edit(FIXTURE, "48800", "10000")
    steps = steps_of(planned(small, made_up(longest_capture=samples))[1])
    assert steps["histogram"].stimulus == stimulus


def test_a_slow_link_still_counts_enough_codes_to_show_a_stuck_low_bit(small):
    step = steps_of(planned(small, made_up(link_s_per_sample=SLOW_LINK_S))[1])["low-bits"]
    assert step.amplitude_vpp / LSB_V > 2**6
    assert step.samples * step.captures * SLOW_LINK_S < 20


def test_a_model_that_gets_no_limit_is_left_out(small):
    choice = planned(small, made_up(link_s_per_sample=SLOW_LINK_S))[0]
    (model,) = (each for each in choice.steps if each.name == "linearity")
    unlimited = [("linearity", name, "no fit") for name in model.judged]
    choice.steps = [model]
    assert _leave_out_unsettled(
        SimpleNamespace(choice=choice, proposal=ProposedLimits(unlimited=unlimited), judged=[])
    )
    assert "linearity" not in [each.name for each in choice.steps]
    assert dict(choice.left_out)["the linearity step"] == "no fit"


def test_every_step_fits_a_buffer_of_128_samples(small):
    small.edit(FIXTURE, "bits = 12", "max_samples = 128\nbits = 12")
    steps = steps_of(planned(small, made_up(longest_capture=128, corner_hz=20e3))[1])
    assert steps.keys() == {"dc", "pulse", "sine", "filter", "linearity"}


def test_a_short_capture_holds_enough_periods_to_rebuild_an_edge_that_aliases(small):
    pulse = steps_of(planned(small, made_up(longest_capture=512, corner_hz=30e3))[1])["pulse"]
    assert pulse.samples * pulse.frequency_hz / RATE_HZ > 12


@pytest.mark.parametrize("first", [{"gain": 0.86}, {"gain": 1.14}, {"offset_lsb": 80}])
def test_stimuli_from_an_odd_first_board_suit_it_and_a_perfect_one(small, first):
    survey = made_up(**first)
    steps, channel = steps_of(planned(small, survey)[1]), survey.channels[0]
    assert steps["sine"].amplitude_vpp[0] < 5
    assert steps["histogram"].amplitude_vpp > 5 + 2 * channel.offset_lsb * LSB_V


def test_a_corners_tone_waits_out_a_brief_tail(small):
    step = steps_of(planned(small, made_up(high_pass_hz=20))[1])["filter"]
    assert step.settle_s > 3 / (2 * 3.14 * 20)


def test_a_polarity_and_a_corner_that_did_not_show_are_named_as_left_out(small):
    choice = planned(small, made_up(high_pass_hz=20, polarity=0, corner_hz=None))[0]
    assert {"the polarity of ch0, ch1", "the corner of ch0, ch1"} <= dict(choice.left_out).keys()


@pytest.mark.parametrize(
    ("name", "key", "before", "is_supply"),
    [
        ("supply", "", "*CLS", True),
        ("PSU", "", "*CLS", True),
        ("spd", "", "CH1:VOLT 12", True),
        ("spd", "", "INST OUT1;:VOLT 12", True),
        ("spd", "", "OUTP CH1,ON", True),
        ("ammeter", 'measures = "current"', "*CLS", True),
        ("dmm", "", "CONF:VOLT:DC", False),
        ("dmm", "", "VOLT:DC:RANG 10", False),
        ("supply_voltmeter", "", "*CLS", False),
        ("psu_sense", "", "*CLS", False),
        ("supply", 'measures = "voltage"', "*CLS", False),
    ],
)
def test_only_a_supply_or_an_ammeter_is_asked_for_a_current(small, name, key, before, is_supply):
    action = f'around = "board"\nswitch = "{name}"\nbefore = ["{before}"]\nafter = []'
    small.edit(
        FIXTURE, "[virtual]", f"[instruments.{name}]\n{key}\n[[actions]]\n{action}\n[virtual]"
    )
    assert supply_names(learner_of(small).fixture) == [name] * is_supply
    left_out = dict(planned(small, made_up())[0].left_out)
    assert (f"the current from {name}" in left_out) == is_supply
    assert ("measures" in left_out.get(f"a current from {name}", "")) == (not is_supply and not key)


def test_channels_are_compared_where_no_meter_takes_the_generators_errors_out(small):
    small.edit(FIXTURE, "channels = 2 ", "channels = 3 ")
    survey = made_up()
    survey.channels.append(replace(survey.channels[0], name="ch2"))
    assert "offset_mismatch_lsb" in planned(small, survey)[0].steps[0].judged
    assert not steps_of(planned(small.add_meter(), survey)[1])["dc"].compare_channels


def test_an_instrument_that_is_passed_over_is_named_at_the_first_board(small):
    small.edit(FIXTURE, "[virtual]", "[instruments.dmm]\n[virtual]")
    learn = ("learn", "--fixture", FIXTURE, "--out", "out", "--serial", "G1", "--trace", "wire.log")
    assert "no current was asked of dmm" in small.station(*learn).out
    assert "MEAS:CURR?" not in small.read("wire.log")
