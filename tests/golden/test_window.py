import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from station.errors import InputError
from station.golden import Conditions, FixedBand, Sigmas, build_window
from tests.golden.board_models import BESSEL, BUTTERWORTH, golden_boards, with_fault


def test_a_check_says_where_and_by_how_much(golden_frames):
    window = build_window(golden_boards(golden_frames[:1]), width=FixedBand(10))
    frame = window.band("ch3").reference.copy()
    frame[20] -= 9
    inside = window.check("ch3", frame)
    assert (inside.passed, inside.excess, inside.tripped, inside.cause) == (True, 0, (), "")
    frame[40] -= 25
    outside = window.check("ch3", frame)
    assert (outside.passed, outside.worst_sample, outside.tripped) == (False, 40, ("window",))
    assert (outside.window_ratio, outside.excess) == pytest.approx((2.5, 15))


def test_shape_trips_on_what_stays_inside_the_band(window):
    ripple = 3 * np.sin(2 * np.pi * 3 * np.arange(64) / 64)
    check = window.check("ch0", window.band("ch0").reference + ripple)
    assert (check.passed, check.tripped[0], check.excess) == (False, "shape", 0)
    assert check.cause == "shape"


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 9.9e37])
def test_what_is_not_finite_never_passes(window, golden_frames, value):
    frame = golden_frames[0, 0].copy()
    frame[17] = value
    check = window.check("ch0", frame)
    assert (check.passed, check.worst_sample, check.window_ratio) == (False, 17, np.inf)


@given(frame=arrays(float, 64, elements=st.floats(-1e30, 1e30)))
def test_any_rubbish_fails_with_a_cause(window, frame):
    check = window.check("ch0", frame)
    assert not check.passed
    assert check.cause
    assert "nan" not in check.cause


def test_a_frame_of_another_size_is_refused(window):
    with pytest.raises(InputError, match="32 values"):
        window.check("ch0", np.zeros(32))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frame_samples": 128}, "frame size is 128, not 64"),
        ({"sample_rate_hz": 48000.0}, "sample rate in Hz is 48000"),
        ({"period_samples": 64.5}, r"period in samples is 64\.5, not 63\.99\d+ ± 0\.064"),
        ({"stimulus": {"amplitude_vpp": 3.6}}, r"amplitude_vpp is 3\.6, not 3\.66"),
        ({"stimulus": {"shape": "sine"}}, "shape is 'sine', not 'square'"),
        ({"bits": 16}, "bits is 16, not 12"),
        ({"coding": "unsigned"}, "coding is 'unsigned'"),
        ({"level": 5.0}, "level is 5, not 0"),
    ],
)
def test_other_conditions_are_refused(window, change, message):
    with pytest.raises(InputError, match=message):
        window.refuse_other(replace(window.conditions, **change), ["ch0"])


def test_unknown_conditions_and_a_clock_error_are_accepted(window):
    window.refuse_other(Conditions(64), ["any name"])
    window.refuse_other(Conditions(64, 48800, 48800 / 763, {"edge_s": 1e-6}), ["ch0"])


def test_own_windows_refuse_a_channel_that_they_lack(golden_frames):
    window = build_window(golden_boards(golden_frames[:1, :2]), width=FixedBand(10))
    with pytest.raises(InputError, match=r"no channel 'CH1'"):
        window.refuse_other(Conditions(64), ["ch0", "CH1"])


@pytest.mark.parametrize(
    ("kind", "size", "expected", "tolerance"),
    [
        ("gain", 0.9, -10, 1),
        ("gain", 1.05, 5, 1),
        ("gain", 2, 100, 10),
        ("offset", -200, -200, 8),
        ("corner high", 1.2, 20, 5),
        ("corner low", 0.7, -30, 5),
        ("clipped", (-2048, 1300), 1300, 60),
        ("clipped", (-1600, 2047), -1600, 60),
    ],
)
def test_a_fault_is_named_with_its_size(window, rng, kind, size, expected, tolerance):
    for frame in with_fault(kind, size, BUTTERWORTH.draw(rng, 1, 3)).captured_frames(rng)[0]:
        name, amount = window.check("ch0", frame).cause.split(" (")
        assert name == kind
        assert float(re.search(r"[-+][\d.]+", amount)[0]) == pytest.approx(expected, abs=tolerance)


def test_a_part_that_leaves_the_gain_alone_is_not_called_gain(window, rng):
    # No part of a unity-gain Sallen-Key stage changes its gain at DC.
    for part in BUTTERWORTH.part_names:
        for frame in BUTTERWORTH.draw(rng, 1, 2).scaled({part: 0.5}).frames(rng)[0]:
            assert not window.check("ch0", frame).cause.startswith(("gain", "offset")), part


@pytest.mark.parametrize("model", [BUTTERWORTH, BESSEL])
def test_a_higher_q_is_peaking_though_it_quickens_the_edge(model, rng):
    boards = golden_boards(model.draw(rng, 12).frames(rng))
    window = build_window(boards, pool_channels=True, width=Sigmas(5))
    for frame in with_fault("peaking", 2, model.draw(rng, 1)).frames(rng)[0]:
        assert window.check("ch0", frame).cause.startswith("peaking (+")


def test_a_channel_with_only_crosstalk_is_dead(window, golden_frames):
    assert window.check("ch0", golden_frames[0, 0] / 100).cause.startswith("dead (1.0 %")


def test_inversion_is_named_only_where_the_frame_shows_it(window, golden_frames, rng):
    assert window.check("ch0", -golden_frames[0, 0]).cause == "inverted"
    # Aligned again on its rising edge, an inverted symmetric wave is the same wave.
    assert window.check("ch0", -np.roll(golden_frames[0, 0], 32) * 0.9).cause.startswith("gain")

    model = replace(BUTTERWORTH, duty=0.4)
    uneven = build_window(golden_boards(model.draw(rng, 12).frames(rng)), pool_channels=True)
    lot = model.draw(rng, 1, 2)
    for frame in with_fault("gain", -1, lot).captured_frames(rng)[0]:
        assert uneven.check("ch0", frame).cause == "inverted"
