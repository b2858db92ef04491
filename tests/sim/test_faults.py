"""Each fault, over the wire, against the same board without it."""

import numpy as np
import pytest

from station.sim import check_fault
from tests.sim.clients import LSB_V, Client, db, phasors_v
from tests.sim.served import command, serving

POINTS = 4880
TONE_HZ = 1010


def capture(faults, settings):
    """Use a new bench, since only a serial number's first load has the same noise each time."""
    with serving("reference", *faults) as bench, Client(bench.addresses["daq"]) as daq:
        setup = f"*RST;OUTP:LOAD INF;:ROSC:SOUR EXT;:FREQ {TONE_HZ};{settings};:OUTP ON"
        command(bench, "generator", setup)
        return daq.capture(POINTS)


def compare(fault, settings="VOLT 4"):
    """Return ch2 without and with a fault, having checked that no other channel changed."""
    good, bad = capture([], settings), capture([f"ch2 {fault}"], settings)
    assert np.abs(np.delete(bad - good, 2, axis=0)).max() <= 5
    return good[2], bad[2]


@pytest.mark.parametrize(
    ("fault", "ratio"),
    [
        ("gain 1.05", 1.05),
        ("inverted", -1),
        ("dead", 0),
        ("part R1 open", 0),
        ("part C1 short", 0),
        ("part C2 short", 0),
        ("delay 20e-6", np.exp(-2j * np.pi * TONE_HZ * 20e-6)),
    ],
)
def test_linear_faults_scale_the_tone(fault, ratio):
    good, bad = compare(fault)
    assert phasors_v(bad, TONE_HZ) / phasors_v(good, TONE_HZ) == pytest.approx(ratio, abs=1e-3)


def test_a_wrong_part_changes_its_stage():
    good, bad = compare("part C3 2.0", "FREQ 6000;VOLT 4")
    # At its corner this stage's 1 − x² + jx√2 becomes 1 − 2x² + jx√2.
    expected = 1j * 2**0.5 / (-1 + 1j * 2**0.5)
    assert phasors_v(bad, 6000) / phasors_v(good, 6000) == pytest.approx(expected, abs=0.05)


def test_offset():
    good, bad = compare("offset 0.05")
    assert (bad - good).mean() * LSB_V == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("stuck-bit 3 0", lambda codes: codes & ~8),
        ("stuck-bit 0 1", lambda codes: codes | 1),
        ("stuck-bit 11 1", lambda codes: codes | -2048),
        ("stuck-bit 11 0", lambda codes: codes & 2047),
        ("crossed-bits 2 3", lambda codes: codes & ~12 | (codes & 4) << 1 | (codes & 8) >> 1),
        ("crossed-bits 11 0", lambda codes: codes & 2046 | (codes < 0) | (codes & 1) * -2048),
        ("missing-code 33", lambda codes: np.where(codes == 33, 32, codes)),
    ],
)
def test_digital_faults_map_the_codes(fault, expected):
    good, bad = compare(fault, "VOLT 0.2")
    assert not np.array_equal(bad, good)
    assert np.array_equal(bad, expected(good))


def test_noise():
    _, bad = compare("noise 3.0", "FUNC DC")
    assert bad.std() == pytest.approx(3.0, rel=0.05)


def test_distortion():
    _, bad = compare("distortion -50", "VOLT 4.98")
    third = phasors_v(bad, 3 * TONE_HZ) / phasors_v(bad, TONE_HZ)
    assert db(third) == pytest.approx(-50, abs=0.3)


def test_spikes():
    good, bad = compare("spikes 0.02", "VOLT 1")
    assert np.sum(np.abs(bad - good) > 100) == pytest.approx(0.02 * POINTS, abs=30)


def test_clipping():
    _, bad = compare("clipped 1.5")
    assert [bad.min() * LSB_V, bad.max() * LSB_V] == pytest.approx([-1.5, 1.5], abs=3 * LSB_V)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [("ch1 swapped ch5", {5: 1}), ("ch6 crosstalk ch1 -40", {1: 1, 6: 0.01})],
)
def test_wiring_faults_show_when_one_channel_is_driven(bench, drive, daq, switch, fault, expected):
    bench.load_board("SN1", [fault])
    switch.do("ROUT:CLOS:EXCL (@102)")
    drive("FREQ 200;VOLT 2")
    tones_v = np.abs(phasors_v(daq.capture(POINTS), 200))
    assert tones_v == pytest.approx([expected.get(k, 0) for k in range(8)], rel=0.01, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "like 'ch0 gain 1.05'"),
        ("ch8 dead", "from ch0 to ch7"),
        ("ch1 stuckbit 3 0", "Did you mean 'stuck-bit'"),
        ("ch1 crossed-bits 3 3", "two different bits"),
        ("ch1 gain", "takes one value"),
        ("ch1 dead now", "takes no value"),
        ("ch1 gain nan", "'nan' is not a gain"),
        ("ch1 part C7 2", "C1 to C6"),
        ("ch1 part C1 opne", "or 'open', or 'short'"),
        ("ch1 part C1 0", "from 0.001"),
        ("ch1 stuck-bit 12 0", "from 0 to 11"),
        ("ch1 missing-code 3.5", "from -2048 to 2047"),
        ("ch1 crosstalk ch2 40", "from -200 to 0"),
        ("ch1 code-width 33 9", "from 0 to 8"),
        ("ch1 code-width 2047 2", "from -2047 to 2046"),
        ("board loses-samples 1", "from 0 to 0.5"),
        ("board stale-start 0", "from 1 to 65536"),
        ("board same-as", "like 'board same-as SN1'"),
        ("ch1 swapped ch1", "two different channels"),
    ],
)
def test_a_wrong_fault_is_refused_with_the_cure(text, advice):
    with pytest.raises(ValueError, match=advice):
        check_fault(text, 8)
