import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.analysis import UnmeasurableError, align_frames
from tests.signals import FS_HZ, AnalogSquare, tone

WAVE = AnalogSquare(FS_HZ / 64, harmonics=31)


@given(st.floats(0, 1))
def test_a_band_limited_frame_aligns_to_16_bits_from_any_phase(start):
    aligned = align_frames(WAVE.sampled(64, start)).aligned
    assert np.abs(aligned - WAVE.aligned()).max() < 3000 / 2**16 / 10


@given(st.integers(5, 200), st.floats(0, 1), st.floats(-0.9, 0.9))
def test_any_frame_size_and_level(size, start, level):
    result = align_frames(tone(1, size, phase=2 * np.pi * start), level=level * 0.8)
    assert result.aligned == pytest.approx(tone(1, size, phase=np.arcsin(level * 0.8)), abs=1e-6)


def test_the_shift_moves_the_crossing_onto_the_next_sample():
    result = align_frames(tone(1, 64, phase=-2 * np.pi * (10 + 1 / 3) / 64))
    assert result.shift_samples == pytest.approx(2 / 3)
    assert result.crossing_samples == pytest.approx(10 + 1 / 3)


def test_a_sample_exactly_on_the_crossing_needs_no_shift():
    result = align_frames([-2, 0, 2, 3, 2, 0, -2, -3])
    assert result.aligned == pytest.approx([0, 2, 3, 2, 0, -2, -3, -2])


def test_the_nyquist_bin_stays_real():
    frame = tone(1, 64, 100) + np.cos(np.pi * np.arange(64))
    result = align_frames(frame)
    times = result.crossing_samples + np.arange(64)
    expected = 100 * np.sin(2 * np.pi * times / 64 + 0.3) + np.cos(np.pi * times)
    assert result.aligned == pytest.approx(expected)
    assert result.aligned[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("turn", range(0, 64, 7))
def test_ringing_through_zero_is_not_taken_for_the_edge(turn):
    frame = np.r_[np.full(32, 100.0), np.full(32, -100.0)]
    frame[[5, 6, 37, 38]] *= -0.3
    crossing = align_frames(np.roll(frame, turn)).crossing_samples
    assert (crossing - turn) % 64 == pytest.approx(63.5, abs=0.1)


def test_leading_axes_are_kept_and_a_bad_frame_spoils_no_other():
    frames = np.array([WAVE.sampled(64, start) for start in np.arange(6) / 7]).reshape(2, 3, 64)
    frames[0, 1], frames[1, 0, 3], frames[1, 1] = 5, np.nan, frames[1, 1] + 9000
    result = align_frames(frames)
    reasons = [[text.split(":")[0] for text in row] for row in result.problem]
    assert reasons == [["", "flat", ""], ["non-finite", "no crossing", ""]]
    assert np.isnan(result.aligned[0, 1]).all()
    assert result.aligned[1, 2] == pytest.approx(WAVE.aligned(), abs=0.01)


def test_no_frame_that_crosses():
    assert np.isnan(align_frames(np.ones((3, 64))).shift_samples).all()


def test_an_empty_frame_is_refused():
    with pytest.raises(UnmeasurableError, match="empty"):
        align_frames([])
