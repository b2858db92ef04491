"""The audio board, against theory, SciPy and ngspice."""

import numpy as np
import pytest
from scipy import signal

from station.sim.design.boards import AUDIO
from station.sim.model import rig as rig_module
from station.sim.model.filter import Modes, Part, transfer_of
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from tests.sim.boards import Clock, apply, board, capture, phasors_lsb, sample, sinad_db, values
from tests.sim.clients import db
from tests.sim.spice import gains, ngspice

RATE_HZ = 48_000
LSB_V = 5 / 2**24
MINUS_1_DBFS_VPP = 5 * 10 ** (-1 / 20)
DELAY_SAMPLES = 48


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(rig_module, "time", clock := Clock())
    return clock


@pytest.mark.parametrize(
    ("part", "change", "element"),
    [
        ("C1", 1.0, "C1 in a 4.7u"),
        ("C1", 0.01, "C1 in a 47n"),
        ("C1", "short", "Rshort in a 0.1"),
        ("R1", "open", "R1 a 0 1e15"),
        ("C2", 10.0, "C2 out 0 10n"),
    ],
)
def test_the_front_end_agrees_with_ngspice(tmp_path, part, change, element):
    lines = {"C1": "C1 in a 4.7u", "R1": "R1 a 0 16.9k", "R2": "R2 b out 2k", "C2": "C2 out 0 1n"}
    circuit = "\n".join({**lines, part: element}.values())
    netlist = f"audio\nVin in 0 AC 1\nE1 b 0 a 0 1\n{circuit}\n.end\n"
    hz, real, imaginary = ngspice(netlist, "ac dec 5 0.1 1meg", tmp_path)
    parts = {name: Part.named(name, value) for name, value in AUDIO.front_end.parts.items()}
    parts[part] = parts[part].changed(change)
    modes = Modes.of([[transfer_of(AUDIO.front_end.stages, parts)]], [0.0])
    assert gains(modes, hz) == pytest.approx(real + 1j * imaginary, abs=1e-5)


@pytest.mark.parametrize("cycles", [101, 1999])
def test_its_own_sinad_is_100_db_and_the_generator_hides_that(cycles):
    tone = {"frequency_hz": 10 * cycles, "amplitude_vpp": MINUS_1_DBFS_VPP}
    clean = sample(board("audio"), 4800, thd_dbc=-140, **tone)
    assert sinad_db(clean, cycles) == pytest.approx(100, abs=1.5)
    if 3 * cycles < 2000:
        assert sinad_db(sample(board("audio"), 4800, **tone), cycles) == pytest.approx(75, abs=0.3)


@pytest.mark.parametrize("frequency_hz", [24_100, 30_000, 47_000, 170_000, 191_000, 3_071_000])
def test_what_lies_above_nyquist_is_rejected(frequency_hz):
    codes = sample(board("audio"), 960, frequency_hz=frequency_hz, amplitude_vpp=5)
    alias_hz = abs(frequency_hz - RATE_HZ * round(frequency_hz / RATE_HZ))
    assert db(phasors_lsb(codes, alias_hz // 50) / 2**23).max() < -105


def test_a_square_wave_is_its_fourier_series_through_a_linear_phase_filter():
    unit = board("audio", channels=1)
    (codes,) = sample(unit, 4800, shape=Shape.SQUARE, frequency_hz=490, amplitude_vpp=2)
    orders = np.arange(1, 48, 2)
    parts, s = values(unit.channels[0]), 2j * np.pi * 490 * orders * unit.clock_ratio
    high_s, low_s = parts["R1"] * parts["C1"], parts["R2"] * parts["C2"]
    analog = s * high_s / (1 + s * high_s) / (1 + s * low_s)
    taps = signal.firwin(88 * 8 + 1, 22e3, window=("kaiser", signal.kaiser_beta(110)), fs=384e3)
    digital = np.abs(signal.freqz(taps, worN=490.0 * orders, fs=384e3)[1])
    expected_v = unit.channels[0].gain * 4 / (1j * np.pi * orders) * analog * digital
    ratios = phasors_lsb(codes, 49 * orders) * LSB_V / expected_v
    # What is left must be a pure delay. The last harmonics are down in the transition band.
    delayed = (ratios[0] / abs(ratios[0])) ** orders
    assert ratios[:22] == pytest.approx(delayed[:22], abs=2e-3)


def test_a_step_rings_before_it_arrives_and_is_inverted(clock):
    rig = Rig(board("audio", channels=1), paced=True)
    undershoots_v = []
    # Each capture meets the ringing at another phase.
    for level_v in range(1, 9):
        clock.sleep(4)
        apply(rig, shape=Shape.DC, offset_v=float(level_v))
        volts = capture(rig, 200)[0] * LSB_V
        assert np.argmax(volts < -0.5) == pytest.approx(DELAY_SAMPLES, abs=1)
        assert volts[100] == pytest.approx(-1, abs=0.03)
        before = volts[DELAY_SAMPLES - 12 : DELAY_SAMPLES]
        assert np.count_nonzero(np.diff(np.sign(before))) >= 6
        undershoots_v.append(before.max())
    # Gibbs's 8.9 %.
    assert max(undershoots_v) == pytest.approx(0.089, abs=0.01)


def test_a_step_dies_away_with_the_time_constant_of_2_hz(clock):
    rig = Rig(board("audio", channels=1), paced=True)
    offset_lsb = capture(rig, 2000).mean()
    assert abs(offset_lsb) < 1010
    apply(rig, shape=Shape.DC, offset_v=2.0)
    stepped_s = clock.now_s
    # Many later changes must not make the bench forget the step.
    for index in range(50):
        apply(rig, shape=Shape.DC, offset_v=2.0 + index * 1e-9)
    channel = rig.board.channels[0]
    constant_s = values(channel)["R1"] * values(channel)["C1"]
    assert 1 / (2 * np.pi * constant_s) == pytest.approx(2, rel=0.06)
    for wait_s in (0.01, 0.2, 0.3, 1.5):
        clock.sleep(wait_s)
        ages_s = clock.now_s - stepped_s + (np.arange(2500) - DELAY_SAMPLES) / RATE_HZ
        expected_v = 2 * channel.gain * np.exp(-ages_s / constant_s)
        (codes,) = capture(rig, 2500)
        assert (codes - offset_lsb) * LSB_V == pytest.approx(expected_v, rel=2e-3, abs=80e-6)


def test_a_settled_level_reads_zero_unless_the_capacitor_is_shorted():
    codes = sample(board("audio", "ch1 part C1 short"), 100, shape=Shape.DC, offset_v=1.0)
    assert codes.mean(axis=1) * LSB_V == pytest.approx([0, -1], rel=0.01, abs=0.4e-3)


def test_the_generators_noise_is_passed_up_to_the_cutoff():
    codes = sample(board("audio"), 8000, shape=Shape.NOISE, amplitude_vpp=4)
    assert codes.std(axis=1) * LSB_V == pytest.approx(2 / 4.6 * np.sqrt(21e3 / 100e3), rel=0.04)
