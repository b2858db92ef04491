"""Coverage and suspects, from a fault dictionary of circuits that are not the virtual board's."""

import json
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from station.errors import InputError
from station.golden import Window, build_window
from tests.golden.board_models import BUTTERWORTH, CHEBYSHEV_MFB, golden_boards, with_fault


@pytest.fixture(scope="module")
def window(window):
    return replace(window, faults=BUTTERWORTH.dictionary())


def ranked(window, frame):
    return [[each.part for each in rank] for rank in window.check("ch0", frame).suspects]


def test_two_simulated_steps_give_every_other_value():
    faults = BUTTERWORTH.dictionary()
    for part, frames in faults.parts.items():
        between = faults.at_factors(part, np.array([0.5, 2]))
        assert between == pytest.approx(np.array([frames["x0.5"], frames["x2"]]), abs=1)


@pytest.mark.parametrize("model", [BUTTERWORTH, CHEBYSHEV_MFB])
@pytest.mark.slow
def test_the_wrong_part_is_among_the_first_three(model, rng):
    window = build_window(golden_boards(model.draw(rng, 12).frames(rng)), pool_channels=True)
    window = replace(window, faults=model.dictionary())
    found = []
    for part, factors in zip(model.part_names, cycle([(0.5, 1.5), (0.33, 2)])):
        for factor in factors:
            frame = model.draw(rng, 1, 1).scaled({part: factor}).captured_frames(rng)[0, 0]
            found.append(part in [name for rank in ranked(window, frame) for name in rank][:3])
    assert np.mean(found) >= 0.9


def test_equal_resistors_of_a_sallen_key_stage_are_listed_together(window, rng):
    frame = BUTTERWORTH.draw(rng, 1, 1).scaled({"R2c": 3}).frames(rng)[0, 0]
    check = window.check("ch0", frame)
    first, second = check.suspects[0]
    assert (first.part, second.part) == ("R1c", "R2c")
    assert float(first.fault[1:]) == pytest.approx(3, rel=0.15)
    assert f"), suspect R1c {first.fault} or R2c {second.fault}" in check.cause


@pytest.mark.parametrize(("kind", "size"), [("gain", 0.9), ("offset", 100), ("gain", 0.01)])
def test_no_part_is_blamed_for_what_none_can_do(window, rng, kind, size):
    for frame in with_fault(kind, size, BUTTERWORTH.draw(rng, 1, 4)).frames(rng)[0]:
        check = window.check("ch0", frame)
        assert (check.passed, check.suspects) == (False, ())


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e30])
def test_rubbish_is_ranked_without_a_crash(window, rng, scale):
    assert not window.check("ch0", rng.normal(0, scale, 64)).passed


def test_coverage_is_the_rate_at_which_faulty_boards_fail(window, rng):
    last_stage = {part: each for part, each in window.faults.parts.items() if part.endswith("c")}
    for part, shares in replace(window.faults, parts=last_stage).coverage(window.bands).items():
        assert shares["open"] is None
        for fault in ("x0.82", "x1.2", "x2"):
            frames = BUTTERWORTH.draw(rng, 50).scaled({part: float(fault[1:])}).frames(rng)
            failing = (window.band("ch0").worst_ratio(frames) > 1).mean()
            assert shares[fault] == pytest.approx(failing, abs=0.15)


def test_the_dictionary_survives_saving(window, rng):
    loaded = Window.from_text(window.to_text(), "w.json")
    frame = BUTTERWORTH.draw(rng, 1, 1).scaled({"C1c": 0.5}).frames(rng)[0, 0]
    assert ranked(loaded, frame)[0] == ["C1c"]
    assert "R1a open could not be simulated: not modelled" in loaded.warnings


@pytest.mark.parametrize(("fault", "message"), [("x2", "64 values"), ("x3", "needs the faults")])
def test_a_damaged_dictionary_is_refused(window, fault, message):
    content = json.loads(window.to_text())
    content["faults"]["parts"]["R1a"][fault] = [0.0]
    with pytest.raises(InputError, match=message):
        Window.from_text(json.dumps(content), "w.json")
