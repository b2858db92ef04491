"""Pooling only those channels that are alike."""

from dataclasses import replace

import numpy as np
import pytest

from station.golden import FalseRejectRate, Window, alike_channels
from station.golden.candidates import Candidates
from tests.golden.board_models import BESSEL, golden_boards


def mixed(rng, boards):
    """Return frames in which ch1 has half the range and ch2 a filter that is 15 % slower."""
    lot = BESSEL.draw(rng, boards, 4)
    frames = lot.frames(rng)
    frames[:, 1] /= 2
    frames[:, 2] = lot.scaled({"C": 1.15}).frames(rng)[:, 2]
    return frames


@pytest.mark.parametrize("boards", [8, 30])
def test_channels_of_another_range_or_filter_stand_alone(rng, boards):
    frames = mixed(rng, boards)
    frames[3, 0] = 0
    assert alike_channels(golden_boards(frames)) == [["ch0", "ch3"], ["ch1"], ["ch2"]]


@pytest.mark.parametrize("boards", [3, 5, 30, 200])
def test_channels_of_one_design_are_one_group(rng, boards):
    for model in (BESSEL, replace(BESSEL, shared=0.9)):
        assert len(alike_channels(golden_boards(model.draw(rng, boards).frames(rng)))) == 1


def test_a_channel_with_tighter_parts_stands_alone(rng):
    lot = BESSEL.draw(rng, 30, 3)
    lot.parts[:, 1] = 1 + (lot.parts[:, 1] - 1) / 5
    assert alike_channels(golden_boards(lot.frames(rng))) == [["ch0", "ch2"], ["ch1"]]


def test_each_group_has_one_window_which_survives_saving(rng):
    built = Candidates(golden_boards(mixed(rng, 12))).window(
        FalseRejectRate(), groups=[["ch0", "ch3"], ["ch1"], ["ch2"]]
    )
    window = Window.from_text(built.to_text(), "w.json")
    assert window.groups == (("ch0", "ch3"), ("ch1",), ("ch2",))
    assert [len(window.band(f"ch{n}").population) for n in range(4)] == [24, 12, 12, 24]
    (board,) = mixed(rng, 1)
    passed = [[window.check(f"ch{n}", frame).passed for frame in board] for n in (0, 1)]
    assert np.array_equal(passed, [[1, 0, 0, 1], [0, 1, 0, 0]])
