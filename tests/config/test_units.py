"""Inputs in their own units, behind a fixture's network. The figures are worked out by hand."""

import pytest
from pydantic import ValidationError

from station.config.board import Board, Mode

LOOP = {"unit": "mA", "range": [0, 24], "units_per_v": 2.5}


def board(**keys):
    usual = {"channels": 2, "sample_rate_hz": 1e3, "bits": 8, "coding": "unsigned"}
    return Board.model_validate(usual | keys)


def test_a_range_gives_the_inputs_of_the_lowest_and_the_highest_code():
    own = board(**LOOP).ranges[0]
    assert [own.ideal_code(volts) for volts in (0, 9.6)] == pytest.approx([0, 255])
    assert own.input_of([0, 51, 255]) == pytest.approx([0, 4.8, 24])
    assert (own.unit, own.lsb) == ("mA", pytest.approx(24 / 255))


def test_an_even_range_reads_zero_at_the_middle_code():
    own = board(coding="signed", range=[-20, 20], units_per_v=10, inverting=True).ranges[0]
    assert own.ideal_code(0) == 0
    assert own.input_of(own.ideal_code(1.5)) == pytest.approx(15)


@pytest.mark.parametrize(
    ("override", "unit", "top_v", "top"),
    [
        ({"unit": "V", "range": [0, 10], "units_per_v": 1}, "V", 10, 10),
        ({"units_per_v": 5}, "mA", 4.8, 24),
        ({"range": [4, 20]}, "mA", 8, 20),
        ({"full_scale_vpp": 2.56, "mid_scale_v": 1.28}, "mA", 2.55, 6.375),
    ],
)
def test_a_channel_takes_from_the_board_what_it_does_not_give(override, unit, top_v, top):
    whole = board(**LOOP, inputs={"ch1": override})
    for own in (whole.ranges[1], whole.during_step(["ch1"], 1).ranges[0]):
        assert (own.unit, own.ideal_code(top_v)) == (unit, pytest.approx(255))
        assert own.input_of(255) == pytest.approx(top)


def test_a_gain_narrows_the_input_and_a_mode_only_what_the_generator_must_give():
    part = board(**LOOP).during_step(["ch1"], 2).in_mode(Mode("direct", units_per_v=10))
    for own in (part.ranges[0], board(**LOOP).set_up_like(part).ranges[0]):
        assert (own.input_of(255), own.ideal_code(1.2)) == pytest.approx((12, 255))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "full_scale_vpp: this key is missing. Add it, or give range"),
        (LOOP | {"mid_scale_v": 1.0}, "range: it stands in for mid_scale_v"),
        (LOOP | {"inputs": {"ch0": {"range": [0, 1], "full_scale_vpp": 1}}}, "inputs.ch0.range"),
        ({"range": [24, 0]}, "add inverting"),
        ({"range": [24]}, r"give \[lowest, highest\]"),
    ],
)
def test_a_range_that_says_two_things_or_nothing_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        board(**keys)
