"""The smallest faults that `learn` shows, beside theory and the virtual board's real faults."""

import math

import numpy as np
import pytest

from drivers import Waveform
from station.config.board import Board
from station.learning.coverage.faults import GoodChannel
from station.learning.coverage.replay import UnknownAnswerError
from station.survey.facts import ChannelSurvey
from tests.bench_in_process import benches_in_process
from tests.workspace import FIXTURE, Workspace

LEARN = ("learn", "--fixture", FIXTURE, "--out", "out", "--json")
BOARD = Board(channels=1, sample_rate_hz=1000, bits=16, coding="signed", full_scale_vpp=2)
GOOD = GoodChannel(BOARD, ChannelSurvey("ch0", []), 1000)
LSB_V = 0.04 / 2**24


@pytest.fixture
def no_coverage():
    pass


@pytest.fixture
def load_cell(tmp_path, brief_waits, monkeypatch):
    for name in ("site_bench._METER_SETTLE_S", "readings.UNKNOWN_SETTLE_S"):
        monkeypatch.setattr(f"station.bench.{name}", 0)
    with benches_in_process():
        yield Workspace(tmp_path, "load-cell")


def test_a_moved_pole_acts_at_a_tones_true_frequency_and_not_at_its_alias():
    tone = Waveform("sine", 1123.4, 1)
    turns = np.exp(2j * np.pi * tone.frequency_hz / 1000 * np.arange(4096))
    before, after = (20000 * turns / (1 + 1j * 1123.4 / corner_hz) for corner_hz in (900, 450))
    changed = GOOD.with_moved_pole(900, 2, before.real.round().astype(int), tone)
    assert np.abs(changed - after.real).max() < 3


def test_a_gain_leaves_no_code_missing_and_a_clipped_record_shows_none():
    ramp, level = np.repeat(np.arange(-100, 100), 50), Waveform("dc")
    assert set(range(-100, 100)) <= set(GOOD.with_gain(5, ramp, level).tolist())
    with pytest.raises(UnknownAnswerError):
        GOOD.with_gain(5, np.array([0, 32767]), level)


def test_a_stuck_sign_bit_is_twos_complement():
    codes, level = np.array([-32768, -1, 0, 5]), Waveform("dc")
    assert GOOD.with_stuck_bit(0, 15, codes, level).tolist() == [0, 32767, 0, 5]
    assert GOOD.with_stuck_bit(1, 15, codes, level).tolist() == [-32768, -1, -32768, -32763]


@pytest.mark.slow
def test_real_faults_fail_from_the_sizes_that_a_resumed_learning_shows(load_cell):
    assert load_cell.station(*LEARN, stdin="A\nB\nC\n").status == 2
    rows = load_cell.station(*LEARN, stdin="D\nE\n").json[-1]["smallest_faults"]
    sizes = {each["fault"]: each["size"] for each in rows}
    page = load_cell.read("out/learning.html")
    # No tone is near the corner, so less of a filter changes next to nothing.
    assert 'too small</td>\n<td class="weak">Not caught' in page
    assert "gain_error_pct&nbsp;<span" in page

    faults = {
        f"{name}-{share}": ["board same-as A", f"ch0 {name} {size}"]
        for share in (0.7, 1.4)
        for name, size in (
            ("gain", 1 + share * sizes["gain too low"] / 100),
            ("offset", share * sizes["offset upwards"] * LSB_V),
            ("noise", math.hypot(21, share**2 * sizes["added noise, rms"])),
        )
    }
    fixture = load_cell.read(FIXTURE)
    load_cell.give_faults(faults)
    run = "run", "out/sequences/production.toml", "--fixture", FIXTURE, "--json"
    runs = load_cell.station(*run, stdin="\n".join(faults)).json
    assert [each["verdict"] for each in runs] == 3 * ["PASS"] + 3 * ["FAIL"]

    for file in (load_cell.folder / "out/learning-captures").iterdir():
        file.write_text("damaged")
    for written in ("sequences", "limits", "learning.html"):
        (load_cell.folder / "out" / written).rename(load_cell.folder / f"old-{written}")
    load_cell.write(FIXTURE, fixture)
    outcome = load_cell.station(*LEARN, "--serial", "A")
    assert (outcome.status, outcome.json[-1]["smallest_faults"]) == (0, None)
    assert "finding the smallest faults was skipped" in outcome.json[-1]["warnings"][-1]
