"""Windows that are built from one reel of parts, on textbook circuits."""

import json
from dataclasses import replace

import numpy as np
import pytest

from station.errors import InputError
from station.golden import FalseRejectRate, Window
from station.golden.candidates import Candidates
from station.population.reels import Tolerance
from tests.golden.board_models import BESSEL, BUTTERWORTH_MFB, RC_CASCADE, golden_boards

TOLERANCE = Tolerance(resistors=1, capacitors=5, gain=1)


def built(*lots, tolerance=TOLERANCE):
    rng = np.random.default_rng(2)
    boards = golden_boards(np.concatenate([each.frames(rng) for each in lots]))
    candidates = Candidates(boards, tolerance=tolerance)
    return candidates.window(FalseRejectRate(), pool_channels=True)


def fails(window, lot):
    return window.bands[0].worst_ratio(lot.frames(np.random.default_rng(3))) > 1


@pytest.fixture(scope="module")
def low_reel():
    return built(BESSEL.reel(np.random.default_rng(0), 12, 2, means=-1))


@pytest.mark.parametrize("model", [BUTTERWORTH_MFB, RC_CASCADE])
def test_a_reel_at_one_end_leaves_room_for_every_corner_of_the_tolerance(model, rng):
    model = replace(model, step_lsb=2500)
    # In three stages of multiple feedback, six resistors set the gain.
    tolerance = replace(TOLERANCE, gain=7 if model.stages == BUTTERWORTH_MFB.stages else 1)
    window = built(model.reel(rng, 12, 2, means=-1), tolerance=tolerance)
    corners = rng.choice([-1, 1], (30, 1, len(model.part_names)))
    others = model.reel(rng, 30, 1, corners)
    assert not fails(window, replace(others, gain=others.gain * 1.018)).any()
    for part in model.part_names[:2]:
        assert fails(window, model.reel(rng, 4, 1, means=0).scaled({part: 2})).all()


def test_what_no_part_within_tolerance_does_still_fails(low_reel, rng):
    lot = BESSEL.reel(rng, 4, 1, means=1)
    assert not fails(low_reel, lot).any()
    assert fails(replace(low_reel, bands=(replace(low_reel.bands[0], reach=None),)), lot).all()
    assert fails(low_reel, replace(lot, gain=lot.gain * 1.06)).all()
    assert fails(low_reel, replace(lot, offset_lsb=lot.offset_lsb + 60)).all()
    assert fails(low_reel, lot.scaled({"C1a": 1.2})).all()


def test_a_wrong_part_on_another_reel_is_named_by_its_stage(low_reel, rng):
    frame = BESSEL.reel(rng, 1, 1, means=1).scaled({"C2b": 0.5}).frames(rng)[0, 0]
    assert low_reel.check("ch0", frame).diagnosis.kind.startswith("filter stage")
    assert low_reel.check("ch0", 0 * frame).diagnosis.kind == "dead"


def test_only_a_window_with_room_for_reels_has_the_new_version(low_reel, window, rng):
    assert json.loads(window.to_text())["version"] == 2
    assert "reach" not in window.to_text()
    text = low_reel.to_text()
    assert json.loads(text)["version"] == 3
    frame = BESSEL.reel(rng, 1, 1, means=1).frames(rng)[0, 0]
    assert Window.from_text(text, "w").check("ch0", frame) == low_reel.check("ch0", frame)
    with pytest.raises(InputError, match="a reach, which version 2 lacks"):
        Window.from_text(text.replace('"version": 3', '"version": 2'), "w")


@pytest.mark.parametrize("tolerance", [None, TOLERANCE])
def test_honest_reels_are_learned_together_and_wrong_boards_are_not(tolerance, rng):
    first, second, third = (BESSEL.reel(rng, 6, 2, rng.uniform(-1, 1, 8)) for _ in range(3))
    window = built(first, second, third, tolerance=tolerance)
    assert len(window.boards) == 18
    with pytest.raises(InputError, match="stand apart") as refusal:
        built(first, second.scaled({"C1a": 2.2}), tolerance=tolerance)
    assert "SN0, SN1, SN2, SN3, SN4, SN5." in str(refusal.value)
    assert "SN6, SN7, SN8, SN9, SN10, SN11." in str(refusal.value)


def test_a_spread_beyond_the_tolerance_is_refused(rng):
    lot = replace(BESSEL, uniform=True).draw(rng, 12, 2)
    with pytest.raises(InputError, match="in a time constant, and 1 % resistors, 1 % capacitors"):
        built(lot, tolerance=Tolerance(resistors=1, capacitors=1, gain=1))
