import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from station.errors import InputError
from station.golden import Envelope, Window, build_window
from tests.golden.board_models import BUTTERWORTH, golden_boards


@pytest.fixture(scope="module")
def text(window):
    return window.to_text()


def test_a_saved_window_judges_exactly_as_the_built_one(window, text, rng):
    loaded = Window.from_text(text, "w.json")
    assert loaded.to_text() == text
    assert (loaded.conditions, loaded.source) == (window.conditions, {"lot": "Los März"})
    for frame in BUTTERWORTH.draw(rng, 1).scaled({"R1a": 1.15}).frames(rng)[0]:
        assert loaded.check("ch0", frame) == window.check("ch0", frame)


@pytest.mark.parametrize("options", [{}, {"width": Envelope(3)}])
def test_own_windows_and_exclusions_survive_saving(golden_frames, options):
    frames = golden_frames[:15, :2] / 819.2
    frames[2, 1] = 0
    window = build_window(golden_boards(frames, bits=np.int64(12)), **options)
    loaded = Window.from_text(window.to_text(), "w.json")
    assert (loaded.width, loaded.excluded[0].board) == (window.width, "SN2")
    assert loaded.band("ch1").population == pytest.approx(np.delete(frames, 2, 0)[:, 1], abs=1e-5)
    assert loaded.check("ch1", frames[0, 0]) == window.check("ch1", frames[0, 0])


def test_the_file_is_small_with_one_frame_a_line(text):
    assert len(text.encode("ascii")) < 150_000
    assert sum(line.strip(" ,").count(",") == 63 for line in text.splitlines()) == 30 * 8 + 3


def test_an_editors_marks_are_accepted(text):
    assert Window.from_text("\ufeff" + text.replace("\n", "\r\n"), "w.json").to_text() == text


@pytest.mark.parametrize("content", ["", "[]", '{"version": 1}', "time,ch0\n0,1", "[" * 100_000])
def test_another_kind_of_file_is_refused(content):
    with pytest.raises(InputError, match=r"w\.json is not a golden window"):
        Window.from_text(content, "w.json")


def test_a_cut_file_is_refused(text):
    with pytest.raises(InputError, match=r"w\.json .* damaged: .* line \d+"):
        Window.from_text(text[: len(text) // 2], "w.json")


def test_a_key_that_a_merge_left_twice_is_refused(text):
    with pytest.raises(InputError, match="'limit' is given twice"):
        Window.from_text(text.replace('"limit":', '"limit": 99, "limit":'), "w.json")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("version", 4, "version 4, .* Upgrade"),
        ("version", None, "format version is None"),
        ("colour", "gold", "colour"),
        ("conditions.sample_rate", 1.0, "sample_rate"),
        ("conditions.sample_rate_hz", np.nan, "sample_rate_hz"),
        ("conditions.period_samples", -64, "period_samples"),
        ("conditions.frame_samples", 32, "240 rows of 32"),
        ("width", {"sigma": 3}, "width must be one of"),
        ("width.false_reject_rate", 2, "out of range"),
        ("pooled", False, "one group"),
        ("groups", [["ch0"]], "each channel once"),
        ("bands", [], "0 bands, and the channels need 1"),
        ("boards", ["SN1"], "8 rows"),
        ("channels.1", "ch0", "named twice"),
        ("cross_validation.rejected", 31, "cross-validation"),
        ("bands.0.high.5", np.nan, r"bands\.0\.high\.5"),
        ("bands.0.high.5", np.inf, r"bands\.0\.high\.5"),
        ("bands.0.low.5", 2000, "between low and high"),
        ("bands.0.low", [0.0], "64 values"),
        ("bands.0.population.3.5", -1500, "not the mean"),
        ("bands.0.poles.limits.2", 0, "limits"),
        ("bands.0.poles.limits", [6.0], "one for each stage"),
        ("bands.0.poles.harmonics.15", 33, "past what the frame holds"),
        ("bands.0.poles.real_poles", 1, "not a filter with 1 real poles"),
        ("bands.0.poles.coupled", True, "coupling is impossible|7 values"),
        ("bands.0.poles.extra", [0.0], "two of extra"),
        ("bands.0.poles.whitening.5", [0.0] * 6, "singular"),
        ("bands.0.shape.limit", 0, "limit"),
        ("bands.0.shape.harmonics.4", 33, "past what the frame holds"),
        ("bands.0.shape.harmonics.0", 2, "rise from 1"),
        ("bands.0.shape.axes", [], "row is missing"),
        ("bands.0.shape.centre.0", [0.0], "8 values"),
        ("bands.0.shape.whitening.7", [0.0] * 8, "singular"),
    ],
)
def test_damage_is_refused_and_located(text, place, value, message):
    content = json.loads(text)
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    reduce(getitem, parents, content)[last] = value
    with pytest.raises(InputError, match=rf"w\.json is .*{message}"):
        Window.from_text(json.dumps(content), "w.json")
