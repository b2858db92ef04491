"""Boards that send other samples than they took, against the same board without the fault."""

import numpy as np
import pytest

from tests.sim.clients import Client
from tests.sim.served import command, serving


def captures(faults, *lengths):
    with serving("reference", *faults) as bench, Client(bench.addresses["daq"]) as daq:
        command(bench, "generator", "FUNC SIN;:VOLT 2")
        return [daq.capture(points) for points in lengths]


def test_a_frozen_board_repeats_its_first_capture():
    first, short, long = captures(["board frozen"], 3000, 100, 7000)
    assert np.array_equal(first, captures([], 3000)[0])
    assert np.array_equal(short, first[:, :100])
    assert np.array_equal(long, np.tile(first, 3)[:, :7000])


def test_a_lagging_board_is_one_capture_behind():
    lengths = (300, 600, 100)
    good, bad = captures([], *lengths), captures(["board lagging"], *lengths)
    assert np.array_equal(bad[0], good[0])
    assert np.array_equal(bad[1], np.tile(good[0], 2))
    assert np.array_equal(bad[2], good[1][:, :100])


def test_a_lagging_board_starts_with_the_last_capture_of_the_board_before(bench, daq):
    daq.capture(100)
    last = daq.capture(100)
    bench.load_board("SN2", ["board lagging"])
    assert np.array_equal(daq.capture(100), last)
    assert not np.array_equal(daq.capture(100), last)


@pytest.mark.parametrize("count", [256, 2500])
def test_a_stale_start_is_the_end_of_the_capture_before(count):
    good, bad = captures([], 3000, 3000), captures([f"board stale-start {count}"], 3000, 3000)
    assert np.array_equal(bad[0], good[0])
    assert np.array_equal(bad[1], np.hstack([good[0][:, -count:], good[1][:, count:]]))


@pytest.mark.parametrize(("kind", "ticks"), [("loses", 2), ("repeats", 0)])
def test_samples_slip_on_all_channels_together(kind, ticks):
    with serving("reference", f"board {kind}-samples 0.02", level_v=0) as bench:
        # The ramp climbs 1.6 % of 4 V, which is 52 LSB, for each tick of the clock.
        command(bench, "generator", f"FUNC RAMP;:VOLT 4;:FREQ {48800 * 0.016}")
        with Client(bench.addresses["daq"]) as daq:
            codes = daq.capture(20000)
    assert codes.shape == (8, 20000)
    # The filter has stopped ringing by the upper half of the ramp, and the fall is much steeper.
    steps = np.rint(np.diff(codes) / (0.016 * 4096 * 4 / 5))
    steps = steps[:, (np.abs(codes[0, 1:] - 700) < 400) & (steps[0] >= 0)]
    assert (steps == steps[0]).all()
    expected = 0.02 * steps.shape[1]
    assert np.sum(steps[0] == ticks) == pytest.approx(expected, abs=3 * expected**0.5)
