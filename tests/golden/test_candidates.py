"""Populations that cannot support a window are refused."""

import numpy as np
import pytest

from station.errors import InputError
from station.golden import FalseRejectRate, FixedBand
from station.golden.candidates import Candidates
from tests.golden.board_models import BUTTERWORTH, FRAME_NOISE_LSB, golden_boards


def build(frames, pooled=True, **facts):
    candidates = Candidates(golden_boards(frames), **facts)
    return candidates.window(FalseRejectRate(), pool_channels=pooled), candidates.warnings


def retested(frames, order, rng):
    return rng.normal(frames[order], FRAME_NOISE_LSB)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    "order", [[0] * 30, [0] * 18 + list(range(1, 13)), list(range(3)) * 10, list(range(10)) * 3]
)
def test_boards_that_were_tested_again_and_again_are_refused(golden_frames, rng, order, pooled):
    with pytest.raises(InputError, match=r"no spread: .* one board.* a different board"):
        build(retested(golden_frames, order, rng), pooled)


def test_a_few_repeats_are_named(golden_frames, rng):
    _, (warning,) = build(retested(golden_frames[:, :2], [0, 0, *range(18)], rng))
    assert "SN0, SN1, SN2" in warning


def test_a_fixed_band_needs_no_spread(golden_frames, rng):
    boards = golden_boards(retested(golden_frames, [0] * 5, rng))
    assert len(Candidates(boards).window(FixedBand(50), pool_channels=True).boards) == 5


def test_boards_that_differ_only_in_gain_are_different_boards(golden_frames, rng):
    frames = retested(golden_frames[:, :2], [0] * 20, rng) * rng.normal(1, 0.002, (20, 2, 1))
    window, warnings = build(frames, pooled=False)
    assert (len(window.boards), warnings) == (20, [])


@pytest.mark.parametrize(("simulated", "apart"), [(False, 6), (True, 2)])
def test_a_window_is_not_built_by_dropping_part_of_the_population(rng, simulated, apart):
    lots = BUTTERWORTH.draw(rng, 20 - apart, 1), BUTTERWORTH.draw(rng, apart, 1).scaled({"C": 2})
    with pytest.raises(InputError, match=f"{apart} of the 20 .* stand apart"):
        build(np.vstack([lot.frames(rng) for lot in lots]), simulated=simulated)
