"""The filter and the waveforms through it, against ngspice, SciPy and Fourier series."""

import re
from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal

from station.sim.design.boards import REFERENCE
from station.sim.faults import parse_fault
from station.sim.model.board import Board
from station.sim.model.capture import Acquisition, Drive, ScanTiming
from station.sim.model.filter import Modes, Part, transfer_of
from station.sim.model.generator import Generator, Shape
from station.sim.model.waveforms import Signal, Tones
from tests.sim.clients import FS_HZ, LSB_V, db
from tests.sim.spice import gains, ngspice
from tests.support import ROOT

NETLIST = (ROOT / "fixtures" / "virtual-board.cir").read_text()


def nominal(delay_s=0.0, **changes):
    values, stages = REFERENCE.front_end.parts, REFERENCE.front_end.stages
    parts = {name: Part.named(name, values[name]).changed(changes.get(name, 1)) for name in values}
    return Modes.of([[transfer_of(stages, parts)]], [delay_s])


def test_the_nominal_filter_is_a_sixth_order_butterworth():
    frequencies_hz = np.geomspace(10, 50e3, 60)
    _, ideal = signal.freqs(*signal.butter(6, 6000, analog=True), frequencies_hz)
    # Stock values are up to 1.2 % from the ideal ones.
    assert np.abs(gains(nominal(), frequencies_hz) / ideal - 1).max() < 0.02


@pytest.mark.parametrize(
    ("part", "change", "element"),
    [
        ("R1", 1.0, r"\g<0>"),
        ("C3", 2.0, r"C3 \1 9.4n"),
        ("R6", 0.5, r"R6 \1 4.88k"),
        ("R1", "open", ""),
        ("C5", "open", ""),
        ("C2", "open", ""),
        ("R3", "short", r"Vshort \1 0"),
        ("C4", "short", r"Vshort \1 0"),
        ("C1", "short", r"Rshort \1 0.1"),
    ],
)
def test_the_model_agrees_with_ngspice_on_the_netlist(tmp_path, part, change, element):
    netlist = re.sub(rf"(?m)^{part} (\S+ \S+) \S+$", element, NETLIST)
    hz, real, imaginary = ngspice(netlist, "ac dec 10 100 100k", tmp_path)
    # The model's broken parts keep a little resistance or capacitance.
    tolerance = 1e-3 if isinstance(change, str) else 1e-8
    assert gains(nominal(**{part: change}), hz) == pytest.approx(
        real + 1j * imaginary, abs=tolerance
    )


def test_a_pulse_agrees_with_a_transient_run_of_ngspice(tmp_path):
    # 30 % of 1 ms between the middles of edges that take 1 µs from 10 % to 90 %.
    netlist = NETLIST.replace("DC 0 AC 1", "PULSE(-1 2 0 1.25u 1.25u 298.75u 1m)")
    times_s, expected_v = ngspice(netlist, "tran 0.2u 3m 2m", tmp_path)
    pulse = Generator(
        output=True,
        shape=Shape.PULSE,
        amplitude_vpp=3,
        offset_v=0.5,
        pulse_duty_pct=30,
        rise_s=1e-6,
        fall_s=1e-6,
    )
    output_v = pulse.signal(1.0).through(nominal(), times_s)[0]
    assert output_v == pytest.approx(expected_v, abs=0.1 * LSB_V)


@pytest.mark.parametrize(
    "changes", [{}, {"C2": "open", "C6": "open"}, {"R1": "short"}, {"C3": "short"}]
)
@pytest.mark.parametrize(
    ("settings", "sine_series"),
    [
        ({"shape": Shape.SQUARE}, lambda n: 4 / (np.pi * n) * (n % 2)),
        ({"shape": Shape.RAMP}, lambda n: -2 / (np.pi * n)),
        ({"shape": Shape.RAMP, "ramp_symmetry_pct": 0}, lambda n: 2 / (np.pi * n)),
    ],
)
def test_samples_hold_every_harmonic_even_past_nyquist(changes, settings, sine_series):
    modes, orders = nominal(20e-6, **changes), np.arange(1, 600)
    times_s = np.arange(100) / FS_HZ
    generator = Generator(output=True, frequency_hz=3001, amplitude_vpp=2, **settings)
    harmonics = sine_series(orders) * gains(modes, 3001 * orders)
    expected_v = (harmonics @ np.exp(2j * np.pi * 3001 * np.outer(orders, times_s))).imag
    output_v = generator.signal(1.0).through(modes, times_s)[0]
    assert output_v == pytest.approx(expected_v, abs=0.3 * LSB_V)


@pytest.mark.parametrize("delay_s", [0, 200e-6])
@pytest.mark.parametrize("by_relay", [False, True])
def test_a_capture_across_a_change_holds_the_step_response(by_relay, delay_s):
    board = Board(REFERENCE, 0, "SN1", 1, [parse_fault(f"ch0 delay {delay_s}", 1, REFERENCE)])
    channel = board.channels[0]
    level, pins = Signal((Tones(((0.0, 2.0),)),)), frozenset({0})
    before = Drive(level, frozenset(), 0.0) if by_relay else Drive(Signal(), pins, 0.0)
    random = np.random.default_rng(0)
    first_s = np.random.default_rng(0).random() / FS_HZ
    change_s = first_s + 10 / FS_HZ - delay_s
    codes = Acquisition(board, 100, ScanTiming.of(board), 0.0, random).samples(
        0, 100, [before, Drive(level, pins, change_s)]
    )

    denominator = np.ones(1)
    for names in map(astuple, REFERENCE.front_end.stages):
        r1, r2 = (1 / channel.parts[name].conductance_s for name in names[:2])
        c1, c2 = (channel.parts[name].capacitance_f for name in names[2:])
        denominator = np.polymul(denominator, [r1 * r2 * c1 * c2, c2 * (r1 + r2), 1])
    per_sample = denominator * float(FS_HZ) ** np.arange(6, -1, -1)
    _, step = signal.step(([2.0], per_sample), T=np.arange(90.0))
    expected_v = channel.gain * np.r_[np.zeros(10), step] + channel.offset_v
    assert codes[:, 0] * LSB_V == pytest.approx(expected_v, abs=2.5 * LSB_V)


def test_boards_spread_as_the_data_sheet_says():
    boards = [Board(REFERENCE, 0, f"SN{index}", 4) for index in range(60)]
    channels = [channel for board in boards for channel in board.channels]
    resistors = [1 / each.parts["R1"].conductance_s / 7500 - 1 for each in channels]
    capacitors = [each.parts["C6"].capacitance_f / 1e-9 - 1 for each in channels]
    for errors, tolerance in [
        (resistors, 0.01),
        (capacitors, 0.05),
        ([each.gain - 1 for each in channels], 0.003),
        ([each.offset_v / LSB_V for each in channels], 3),
        ([board.clock_ratio - 1 for board in boards], 30e-6),
    ]:
        assert np.abs(errors).max() <= tolerance
        assert np.std(errors) == pytest.approx(tolerance / 3, rel=3 / np.sqrt(2 * len(errors)))
    assert abs(np.corrcoef(resistors, capacitors)[0, 1]) < 0.2
    corners = [board.filters(frozenset(range(4))).response(6000) for board in boards]
    assert db(corners).mean() == pytest.approx(-3.01, abs=0.15)


def test_code_edges_are_uneven_but_within_the_data_sheet():
    inputs_lsb = np.arange(-2049, 2049, 0.01)
    for channel in Board(REFERENCE, 0, "SN1", 8).channels:
        codes = channel.converter.convert(inputs_lsb)
        assert set(np.diff(codes).tolist()) == {0, 1}
        edges_lsb = inputs_lsb[1:][np.diff(codes) == 1]
        assert 0.05 < np.abs(np.diff(edges_lsb) - 1).max() < 0.35
        assert np.abs(edges_lsb - np.arange(-2047.5, 2047)).max() < 0.5
