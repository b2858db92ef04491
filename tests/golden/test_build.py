from dataclasses import replace

import numpy as np
import pytest

from station.errors import InputError
from station.golden import Conditions, Envelope, FalseRejectRate, FixedBand, Sigmas, build_window
from tests.golden.board_models import BUTTERWORTH, golden_boards


def test_too_few_boards_are_refused_with_the_number_needed(golden_frames):
    with pytest.raises(InputError, match=r"0, and this window needs at least 5"):
        build_window([])
    with pytest.raises(InputError, match=r"4, .* at least 5\. A retested board counts once"):
        build_window(golden_boards(golden_frames[:4]) * 2)


@pytest.mark.parametrize("width", [FalseRejectRate(), Sigmas(6), FixedBand(200), Envelope(1)])
@pytest.mark.parametrize("pooled", [False, True])
def test_the_fewest_boards_build_a_window_that_passes_them(golden_frames, width, pooled):
    boards = golden_boards(golden_frames[: width.min_boards, :2])
    window = build_window(boards, width=width, pool_channels=pooled)
    assert all(window.check(*item).passed for board in boards for item in board.frames.items())


def test_a_retest_replaces_the_earlier_run(golden_frames):
    boards = golden_boards(golden_frames[:6, :1])
    (before_repair,) = golden_boards(golden_frames[:1, :1] / 2)
    assert build_window([before_repair, *boards]).to_text() == build_window(boards).to_text()


def test_plain_widths_are_what_they_say(golden_frames):
    rows = golden_frames[:10].reshape(-1, 64)
    mean, sigma = rows.mean(axis=0), rows.std(axis=0, ddof=1)
    for width, low, high in (
        (Sigmas(4), mean - 4 * sigma, mean + 4 * sigma),
        (FixedBand(25), mean - 25, mean + 25),
        (Envelope(2), rows.min(axis=0) - 2, rows.max(axis=0) + 2),
    ):
        window = build_window(golden_boards(golden_frames[:10]), pool_channels=True, width=width)
        band = window.band("ch0")
        assert band.low[1:] == pytest.approx(low[1:], abs=0.02)
        assert band.high[1:] == pytest.approx(high[1:], abs=0.02)
        assert window.check("ch0", rows[0]).shape_ratio is None


def test_cross_validation_shows_that_an_envelope_rejects_good_boards(golden_frames, window):
    # Whichever board holds a sample's extreme is outside the envelope of the others.
    envelope = build_window(golden_boards(golden_frames[:6, :2]), width=Envelope())
    assert envelope.cross_validation.rate == 1
    assert (window.cross_validation.boards, window.cross_validation.rejected) == (30, 0)


def test_own_windows_keep_unlike_channels_apart_and_pooling_them_warns(golden_frames):
    frames = golden_frames[:12, :2] * np.array([1, 0.5])[:, None]
    own = build_window(golden_boards(frames))
    assert own.check("ch1", golden_frames[20, 1] / 2).passed
    assert own.check("ch1", golden_frames[20, 1]).cause.startswith("gain")
    assert not own.warnings
    assert "channels differ" in build_window(golden_boards(frames), pool_channels=True).warnings[0]


def test_a_window_from_a_handful_of_boards_warns_that_it_is_wide(golden_frames, window):
    assert "only 5 boards" in build_window(golden_boards(golden_frames[:5, :2])).warnings[0]
    assert not window.warnings


def test_more_tested_channels_widen_the_window(golden_frames):
    boards = golden_boards(golden_frames[:15, :1])
    one, many = (build_window(boards, tested_channels=n).band("ch0") for n in (None, 64))
    assert (many.high > one.high).all()
    assert many.shape.limit > one.shape.limit


@pytest.mark.parametrize("scale", [1e-6, 4096])
def test_units_do_not_matter(golden_frames, window, rng, scale):
    scaled = build_window(golden_boards(golden_frames * scale), pool_channels=True)
    frame = BUTTERWORTH.draw(rng, 1).scaled({"R1b": 1.2}).frames(rng)[0, 0]
    codes, other = window.check("ch0", frame), scaled.check("ch0", frame * scale)
    assert other.window_ratio == pytest.approx(codes.window_ratio, rel=0.01)
    assert other.shape_ratio == pytest.approx(codes.shape_ratio, rel=0.01)


def test_identical_boards_leave_room_for_the_stated_noise(golden_frames, rng):
    frame = golden_frames[0, 0]
    boards = [replace(b, noise_rms=2.0) for b in golden_boards(np.tile(frame, (30, 1, 1)))]
    window = build_window(boards)
    assert window.band("ch0").worst_ratio(rng.normal(frame, 2, (200, 64))).max() <= 1
    assert not window.check("ch0", frame + 30).passed


@pytest.mark.parametrize(("count", "pooled"), [(12, True), (30, False)])
def test_bad_boards_are_named_though_they_mask_each_other(golden_frames, rng, count, pooled):
    frames = golden_frames[:count, : 8 if pooled else 2].copy()
    frames[[1, 4, 5], 0] = BUTTERWORTH.draw(rng, 3).scaled({"C2a": 2}).frames(rng)[:, 0]
    frames[9, 1] = 0
    window = build_window(golden_boards(frames), pool_channels=pooled)
    assert [(bad.board, bad.channel, bad.reason.split()[0]) for bad in window.excluded] == [
        ("SN1", "ch0", "stage"),
        ("SN4", "ch0", "stage"),
        ("SN5", "ch0", "stage"),
        ("SN9", "ch1", "dead"),
    ]
    assert len(window.boards) == count - 4
    assert not window.check("ch0", frames[1, 0]).passed


def test_too_few_good_boards_are_refused_with_the_bad_one_named(golden_frames):
    frames = golden_frames[:5].copy()
    frames[3, 0] = 0
    with pytest.raises(InputError, match=r"at least 5\. SN3 is bad on ch0: dead"):
        build_window(golden_boards(frames), pool_channels=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frames": {}}, "SN0 has no channels"),
        ({"frames": {"left": np.ones(64)}}, "SN0 has the channels left, but SN1 has ch0"),
        ({"frames": {"ch0": np.ones(32)}}, "SN0, ch0: the frame has 32 values"),
        ({"frames": {"ch0": np.full(64, np.nan)}}, "SN0, ch0: the frame is not finite"),
        ({"frames": {"ch0": np.full(64, 9.9e37)}}, "SN0, ch0: the frame is not finite"),
        ({"noise_rms": np.nan}, "SN0 has a noise of nan"),
        ({"conditions": Conditions(64, sample_rate_hz=96e3)}, "SN0 .* 96000, not 48800"),
        ({"conditions": Conditions(64, period_samples=70)}, "SN0 .* period in samples is 70"),
        ({"conditions": Conditions(64, level=2048.0)}, "SN0 .* crossing level is 2048"),
    ],
)
def test_the_odd_board_is_named(golden_frames, change, message):
    known = {"sample_rate_hz": 48800.0, "period_samples": 64.0, "level": 0.0}
    first, *rest = golden_boards(golden_frames[:6, :1], **known)
    with pytest.raises(InputError, match=message):
        build_window([replace(first, **change), *rest])


def test_flat_frames_are_refused():
    with pytest.raises(InputError, match="flat"):
        build_window(golden_boards(np.zeros((5, 1, 64))))


def test_the_window_takes_the_range_of_periods_and_levels_that_it_was_built_from(golden_frames):
    boards = [
        replace(board, conditions=Conditions(64, period_samples=63.4 + n / 5, level=2046.0 + n))
        for n, board in enumerate(golden_boards(golden_frames[:7]))
    ]
    window = build_window(boards, pool_channels=True)
    assert window.conditions.level is None
    for board in boards:
        window.refuse_other(board.conditions, ["ch0"])
    with pytest.raises(InputError, match="period"):
        window.refuse_other(Conditions(64, period_samples=64.8), ["ch0"])


@pytest.mark.parametrize("width", [FalseRejectRate, Sigmas, FixedBand, Envelope])
@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_senseless_width_is_refused(width, value):
    with pytest.raises(InputError):
        width(value)
