"""The promises about good and bad boards. `benchmarks/golden_rates.py` measures the rates."""

from dataclasses import replace

import numpy as np
import pytest

from station.golden import FalseRejectRate, build_window
from tests import signals
from tests.golden import board_models as models
from tests.golden.board_models import BUTTERWORTH, golden_boards


def build(model, rng, **options):
    frames = model.draw(rng, 30).frames(rng)
    return build_window(golden_boards(frames), pool_channels=True, **options)


def rejected(window, frames):
    return (window.band("ch0").worst_ratio(frames) > 1).any(axis=1).mean()


def test_the_model_is_the_filter_that_it_is_meant_to_be(rng):
    for model in (BUTTERWORTH, models.BUTTERWORTH_MFB):
        lot = replace(model, gain_sigma=0, board_gain_sigma=0, offset_sigma_lsb=0, clock_sigma=0)
        lot = lot.draw(rng, 1, 1)
        lot = replace(lot, parts=np.ones_like(lot.parts))
        for frames in (lot.frames(rng), lot.captured_frames(rng)):
            assert frames[0, 0] == pytest.approx(signals.AnalogSquare().aligned(), abs=1)


@pytest.mark.parametrize(
    "model",
    [
        BUTTERWORTH,
        models.CHEBYSHEV_MFB,
        models.BESSEL,
        replace(BUTTERWORTH, uniform=True),
        replace(BUTTERWORTH, shared=0.9, board_gain_sigma=0.01),
        replace(BUTTERWORTH, duty=0.3, step_lsb=2000),
    ],
    ids=["butterworth", "chebyshev", "bessel", "uniform", "shared", "duty"],
)
@pytest.mark.slow
def test_good_boards_pass(model, rng):
    assert rejected(build(model, rng), model.draw(rng, 250).frames(rng)) <= 1 / 250


def test_the_window_follows_the_stated_rate(rng):
    window = build(BUTTERWORTH, rng, width=FalseRejectRate(0.2))
    assert 0.02 < rejected(window, BUTTERWORTH.draw(rng, 250).frames(rng)) <= 0.2


@pytest.mark.parametrize(("factors", "target"), [((0.5, 2), 0.99), ((0.82, 1.2), 0.98)])
def test_wrong_parts_are_caught(window, rng, factors, target):
    lots = [
        BUTTERWORTH.draw(rng, 30, 1).scaled({part: factor})
        for part in BUTTERWORTH.part_names
        for factor in factors
    ]
    assert rejected(window, np.vstack([lot.frames(rng) for lot in lots])) >= target


def test_captured_boards_pass_a_window_from_noiseless_runs_of_one_channel(rng, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(models, "FRAME_NOISE_LSB", 0)
        runs = golden_boards(models.BESSEL.draw(rng, 200, 1).frames(rng))
    runs = [replace(run, noise_rms=models.FRAME_NOISE_LSB) for run in runs]
    window = build_window(runs, pool_channels=True, tested_channels=8)
    assert rejected(window, models.BESSEL.draw(rng, 500).frames(rng)) <= 0.004
    assert rejected(window, models.BESSEL.draw(rng, 2).captured_frames(rng)) == 0


@pytest.mark.parametrize("model", [BUTTERWORTH, models.CHEBYSHEV_MFB, models.RC_CASCADE])
def test_boards_without_tolerances_pass_at_any_period_that_is_accepted(model, rng):
    def exact(lot):
        return replace(lot, parts=np.ones_like(lot.parts)).frames(rng)

    window = build_window(golden_boards(exact(model.draw(rng, 12))), pool_channels=True)
    for side in (-1, 1):
        accepted_hz = 763 * (1 + side * window.period_tolerance)
        moved = replace(model, frequency_hz=accepted_hz, clock_sigma=0)
        assert rejected(window, exact(moved.draw(rng, 100))) <= 0.01
        far = replace(model, frequency_hz=763 * (1 + side * 0.03))
        assert rejected(window, exact(far.draw(rng, 10))) == 1
