"""Learning with a generator that makes no DC, and only audio frequencies."""

import pytest

from drivers.generators.base import ScpiGenerator
from drivers.generators.sound_card import OutputOptions, SoundCardGenerator
from drivers.transports import transport_for
from station.errors import InputError
from tests.learning.test_probe import made_up, planned, probed, steps_of
from tests.workspace import FIXTURE


@pytest.fixture
def check(monkeypatch):
    """Give the virtual bench's generator a sound card's range."""
    options = OutputOptions(full_scale_vpp=5.6)
    card = SoundCardGenerator(transport_for("generator", "card"), options=options)
    monkeypatch.setattr(ScpiGenerator, "check", lambda _generator, waveform: card.check(waveform))
    return card.check


def test_a_board_that_passes_dc_is_not_given_a_high_pass_for_want_of_a_level(small, check):
    survey = probed(small)
    assert [each.high_pass_hz for each in survey.channels] == [None, None]
    choice, plan = planned(small, survey, check)
    assert list(steps_of(plan)) == ["idle", "pulse", "sine", "filter", "histogram"]
    assert "passes no DC" in dict(choice.left_out)["the gain at DC"]
    assert "which stage of the filter is at fault" in dict(choice.left_out)
    assert not plan.fixture.board.ac_coupled


@pytest.mark.slow
def test_a_missing_code_is_proved_with_no_offset_to_aim_a_close_up(small, check):
    histogram = planned(small, made_up(dc_obstacle="no DC"), check)[0].steps[-1]
    small.steps(histogram.table, limits="[histogram]\nmissing_codes = { high = 0 }\n")
    small.give_faults({"BAD": ["ch1 missing-code 33"]})
    assert [run["verdict"] for run in small.run("GOOD", "BAD").json] == ["PASS", "FAIL"]


@pytest.mark.parametrize("rate_hz", [500, 250_000, 1_000_000])
def test_stimuli_move_into_the_generators_band(small, check, rate_hz):
    small.edit(FIXTURE, "48800", str(rate_hz))
    survey = made_up(corner_hz=None, polarity=0, dc_obstacle="no DC")
    steps = steps_of(planned(small, survey, check)[1])
    assert {"idle", "pulse", "sine", "filter"} <= steps.keys()


def test_an_uneven_safe_voltage_is_filled_evenly_about_zero(small, check):
    small.edit(FIXTURE, "safe_voltage_v = 3.0", "safe_voltage_v = [-0.5, 2.2]")
    sine = steps_of(planned(small, made_up(dc_obstacle="no DC"), check)[1])["sine"]
    assert (sine.amplitude_vpp[0], sine.offset_v) == (pytest.approx(1, rel=0.01), None)


def test_a_board_that_needs_an_offset_is_refused(small, check):
    small.edit(FIXTURE, "mid_scale_v = 0.0", "mid_scale_v = 0.4")
    with pytest.raises(InputError, match=r"an offset of 0\.4 V.*Use another generator"):
        planned(small, made_up(dc_obstacle="no DC"), check)
